"""Rendering: a snapshot of an episode, and its text form. ``picture`` draws the others."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from der_env.arrays import Floats
from der_env.batch import Batch
from der_env.kernels import state as at
from der_env.text import plain

if TYPE_CHECKING:
    from der_env.picture import Canvas

RENDER_MODES = ["rgb_array", "ansi", "human"]
RENDER_FPS = 4
_TEXT_ROWS, _TEXT_WIDTH = 20, 48


@dataclass(frozen=True)
class Snapshot:
    """An episode so far. Devices are in the order of their first time-to-go, longest first."""

    title: str
    labels: list[str]
    power_kw: Floats
    time_to_go: Floats
    dispatch_kw: Floats
    longest_hours: float
    horizon_hours: float
    charges: bool
    failed: bool
    edges_hours: Floats  # of the steps played
    request_kw: Floats  # in each of those steps
    available_kw: Floats  # at each edge


def snapshot(batch: Batch, env: int) -> Snapshot:
    scenario, devices, ledger = batch.scenario, batch.devices[env], batch.ledger[:, env]
    n, task = scenario.n_devices, scenario.task
    failed = bool(int(ledger[at.ENDED]) & at.TERMINATED)
    played = int(ledger[at.STEP]) + failed
    edges = np.arange(played + 1.0) * scenario.step_hours
    if failed:
        edges[-1] = ledger[at.SURVIVAL_HOURS]
    status = f"{'failed at ' if failed else ''}{edges[-1]:.2f} h"
    if task.carries_on:
        status += f", {ledger[at.UNSERVED_KWH]:,.2f} kWh unserved"
    order = np.argsort(-devices[at.INITIAL_TIME_TO_GO], kind="stable")
    labels = []
    if n <= _TEXT_ROWS:
        names = batch.fleet(env).names
        labels = [plain(names[i])[:16] if names else str(i) for i in order]
        if task.departs:
            gone = devices[at.LEAVES_AT_STEP, order] <= ledger[at.STEP]
            labels = [f"{name} (left)" if g else name for name, g in zip(labels, gone, strict=True)]
    fullest = devices[at.CAPACITY_HOURS if task.charges else at.INITIAL_TIME_TO_GO]
    return Snapshot(
        title=f"{scenario.env_id}: {status}",
        labels=labels,
        power_kw=devices[at.POWER, order],
        time_to_go=devices[at.TIME_TO_GO, order],
        dispatch_kw=batch.log[env, :n][order],
        longest_hours=float(fullest.max()) or 1.0,
        horizon_hours=scenario.horizon_hours,
        charges=task.charges,
        failed=failed,
        edges_hours=edges,
        request_kw=batch.requests_kw(env)[:played],
        available_kw=batch.log[env, n : n + played + 1].copy(),
    )


def _sparkline(values: Floats, top: float) -> str:
    heights = np.clip(np.ceil(8 * values[-_TEXT_WIDTH:] / top), 0, 8)
    return "".join(" ▁▂▃▄▅▆▇█"[int(height)] for height in heights)


def as_text(shot: Snapshot) -> str:
    """One line a device, or, for a large fleet, one a group of neighbours."""
    n = shot.power_kw.size
    lines = [shot.title, f"{'device' if shot.labels else 'devices, by rank':<23} time-to-go"]
    lines[-1] += f"{'output':>34} of rating"
    for k, group in enumerate(np.array_split(np.arange(n), min(n, _TEXT_ROWS))):
        label = shot.labels[k] if shot.labels else f"{group[0] + 1}-{group[-1] + 1}"
        power = shot.power_kw[group]
        hours = float(np.average(shot.time_to_go[group], weights=power))
        bar = "█" * round(20 * hours / shot.longest_hours)
        output = shot.dispatch_kw[group].sum()
        lines.append(
            f"{label:<23} {hours:8.2f} h {bar:<20} {output:10.2f} kW {output / power.sum():8.0%}"
        )
    top = float(max(shot.available_kw.max(), shot.request_kw.max(initial=0.0))) or 1.0
    available = shot.available_kw[-shot.request_kw.size :]
    for name, values in (("available", available), ("request", shot.request_kw)):
        if values.size:
            lines.append(f"{name:<10}{values[-1]:12,.2f} kW {_sparkline(values, top)}")
    return "\n".join(lines) + "\n"


class Renderer:
    """Draws in one mode. Matplotlib loads with the first picture, and a copy starts without one."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise ValueError(f"render_mode must be None or one of {RENDER_MODES}, got {mode!r}")
        self._mode = mode
        self._canvas: Canvas | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._mode,)

    def render(self, batch: Batch, env: int) -> Any:
        if self._mode is None:
            warnings.warn("render() needs a render_mode, given when the env is made", stacklevel=3)
            return None
        shot = snapshot(batch, env)
        if self._mode == "ansi":
            return as_text(shot)
        if self._canvas is None:
            from der_env.picture import Canvas

            self._canvas = Canvas(window=self._mode == "human")
        if self._mode == "rgb_array":
            return self._canvas.pixels(shot)
        if not self._canvas.show(shot, 1 / RENDER_FPS):
            print(as_text(shot))  # there is no screen
        return None

    def close(self) -> None:
        if self._canvas is not None:
            self._canvas.close()
            self._canvas = None
