"""Measure what ``blend_hours`` costs in survival, and how much switching it prevents.

``der_env.dispatch`` runs the fleets of some episodes in steps of 4 s, until it reports a shortfall.
Every device starts full, and reports its charge either exactly or to the nearest 1%.
"""

import numpy as np

import der_env
from der_env.arrays import Floats
from der_env.render.table import TextTable, as_text

STEPS_IN_HOUR = 900
# Whether the readings are rounded, and ``blend_hours``.
SETTINGS = [(False, None), (False, 0.3), (False, 1.0), (True, None), (True, 0.3), (True, 1.0)]


def follow(
    fleet: der_env.Fleet, requests_kw: Floats, is_rounded: bool, blend_hours: float | None
) -> tuple[float, int]:
    """The hours survived, and the jumps of over half a rating while the request was steady."""
    step_hours, power_kw, full_kwh = 1 / STEPS_IN_HOUR, fleet.power_kw, fleet.energy_kwh
    energy_kwh, last_kw, jumps = full_kwh, np.zeros(len(fleet)), 0
    for step, request_kw in enumerate(np.repeat(requests_kw, STEPS_IN_HOUR)):
        reported_kwh = np.round(energy_kwh / full_kwh, 2) * full_kwh if is_rounded else energy_kwh
        reported = der_env.Fleet(power_kw, reported_kwh)
        answer = der_env.dispatch(reported, request_kw, step_hours, blend_hours)
        if answer.short_kw > 0:
            return step * step_hours, jumps
        if step % STEPS_IN_HOUR:  # the request changes on the hour
            jumps += int((np.abs(answer.output_kw - last_kw) > power_kw / 2).sum())
        last_kw = answer.output_kw
        energy_kwh = np.maximum(energy_kwh - last_kw * step_hours, 0.0)
    return float(requests_kw.size), jumps


def measure(name: str, env: der_env.DERFleetEnv, n_episodes: int) -> TextTable:
    """The env must have hourly steps."""
    episodes, ceilings = [], []
    for seed in range(n_episodes):
        env.reset(seed=seed)
        episodes.append((env.fleet, env.requests_kw.copy()))
        ceilings.append(env.ceiling_hours())

    rows = []
    for is_rounded, blend_hours in SETTINGS:
        results = [follow(fleet, trace, is_rounded, blend_hours) for fleet, trace in episodes]
        hours, jumps = np.array(results).T
        lost_minutes = 60 * (ceilings - hours)
        rows.append(
            [
                "to 1%" if is_rounded else "exact",
                str(blend_hours),
                f"{jumps.sum() / hours.sum():,.0f}",
                f"{lost_minutes.mean():.1f}",
                f"{lost_minutes.max():.1f}",
            ]
        )
    title = f"{name}: {n_episodes} episodes, whose mean ceiling is {np.mean(ceilings):.1f} h"
    headings = ["readings", "blend_hours", "jumps an hour", "minutes lost, mean", "and at worst"]
    return TextTable(title, headings, rows)


if __name__ == "__main__":
    large = der_env.DERFleetEnv(env_id="DERFleetHighVariance-v0")
    print(as_text(measure("The paper's 1000 devices", large, n_episodes=10)), end="\n\n")
    # A heavy load needs the power of nearly empty devices, so there an inexact rule can lose time.
    heavy = der_env.DERFleetEnv(scenario="heavy")
    print(as_text(measure("10 devices under a heavy load", heavy, n_episodes=40)))
