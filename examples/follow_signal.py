"""Follow a live signal for an hour, with batteries that report their charge to the nearest 1%.

Rounded readings make the plain rule switch batteries fully on and off. ``blend_hours`` stops that.
Half-way through, one battery stops reporting, and is left out of the dispatch.
"""

import numpy as np

import der_env

STEP_HOURS = 4 / 3600
STEPS = 900
N_BATTERIES = 1000
CHARGE_EFFICIENCY = 0.9

rng = np.random.default_rng(0)
power_kw = rng.uniform(3, 7, N_BATTERIES)
capacity_kwh = power_kw * rng.uniform(1, 3, N_BATTERIES)
starting_kwh = capacity_kwh * rng.uniform(0.4, 0.9, N_BATTERIES)
# The signal asks for power most of the time. Where it is negative, it asks the fleet to charge.
signal_kw = power_kw.sum() * (0.2 + 0.3 * np.sin(2 * np.pi * np.arange(STEPS) / STEPS))


def telemetry(energy_kwh: np.ndarray, step: int) -> np.ndarray:
    """Each battery's reported share of its capacity, or NaN if it sent no reading."""
    charge = np.round(energy_kwh / capacity_kwh, 2)
    if step >= STEPS // 2:
        charge[0] = np.nan
    return charge


def set_points(
    charge: np.ndarray, request_kw: float, blend_hours: float | None
) -> tuple[np.ndarray, float]:
    """Every battery's output, and the part of the request that can't be met."""
    reporting = ~np.isnan(charge)
    fleet = der_env.Fleet(
        power_kw[reporting],
        charge[reporting] * capacity_kwh[reporting],
        capacity_kwh=capacity_kwh[reporting],
        charge_efficiency=CHARGE_EFFICIENCY,
    )
    answer = der_env.dispatch(fleet, request_kw, STEP_HOURS, blend_hours=blend_hours)
    output_kw = np.zeros(N_BATTERIES)  # a silent battery is asked for nothing
    output_kw[reporting] = answer.output_kw
    return output_kw, answer.short_kw


for blend_hours in (None, 0.1):
    energy_kwh, outputs_kw, missed_kwh = starting_kwh, [], 0.0
    for step, request_kw in enumerate(signal_kw):
        output_kw, short_kw = set_points(telemetry(energy_kwh, step), request_kw, blend_hours)
        outputs_kw.append(output_kw)
        missed_kwh += abs(short_kw) * STEP_HOURS

        # These lines stand in for the real batteries.
        drawn_kw = np.where(output_kw < 0, CHARGE_EFFICIENCY * output_kw, output_kw)
        energy_kwh = np.clip(energy_kwh - drawn_kw * STEP_HOURS, 0, capacity_kwh)

    jumps = (np.abs(np.diff(outputs_kw, axis=0)) > power_kw / 2).sum()
    print(
        f"blend_hours={blend_hours}: {jumps:,} jumps of over half a rating, "
        f"and {missed_kwh:.1f} kWh of the signal missed"
    )
