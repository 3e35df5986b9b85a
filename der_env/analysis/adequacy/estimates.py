"""Risk indices and capacity credits, with 95% intervals from the spread between years."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from der_env.analysis.adequacy.simulation import Case, Simulation
from der_env.kernels import years as kernels
from der_env.kernels.machine.arrays import Floats

FEWEST_YEARS = 20  # with a shortfall, for an interval to mean something
_TAIL = 0.05
_MOST_PASSES = 60


def half_width(each_year: Floats) -> float:
    return (
        1.96 * float(each_year.std(ddof=1)) / math.sqrt(each_year.size)
        if each_year.size > 1
        else 0.0
    )


def _around(
    name: str, value: float | None, half: float | None, most: float = math.inf
) -> dict[str, Any]:
    if value is None or half is None:
        return {name: value, f"{name}_ci": None}
    return {name: value, f"{name}_ci": [max(0.0, value - half), min(most, value + half)]}


def _tail(each_year: Floats) -> Floats:
    """Values whose mean is that of the worst 5% of years, and whose spread gives its error."""
    edge = np.quantile(each_year, 1 - _TAIL, method="inverted_cdf")
    return edge + np.maximum(each_year - edge, 0.0) / _TAIL


def enough(kwh: Floats, certain: bool) -> bool:
    return certain or int(np.count_nonzero(kwh)) >= FEWEST_YEARS


def indices(results: Floats, certain: bool) -> dict[str, Any]:
    """From one case's (entries, years)."""
    hours, kwh, events = results[kernels.HOURS], results[kernels.KWH], results[kernels.EVENTS]
    sure = enough(kwh, certain)
    found: dict[str, Any] = {
        "years_with_shortfall": int(np.count_nonzero(kwh)),
        "too_few_shortfalls": not sure,
    }
    series = {"lole_hours": hours, "eue_kwh": kwh, "events_per_year": events}
    series |= {"worst_5_percent_lole_hours": _tail(hours), "worst_5_percent_eue_kwh": _tail(kwh)}
    for name, each_year in series.items():
        found |= _around(name, float(each_year.mean()), half_width(each_year) if sure else None)
    if not (sure and events.any()):
        return found | _around("event_hours", None, None)
    length = float(hours.sum() / events.sum())
    return found | _around(
        "event_hours", length, half_width(hours - length * events) / float(events.mean())
    )


@dataclass
class Credit:
    """A search for the kW, up to ``most_kw``, at which ``case`` leaves ``target`` unserved.

    The kW are extra demand if ``sign`` is 1, and firm capacity if it is -1. ``target`` has a
    value for each year, on the same outages, so that most of the chance cancels.
    """

    case: Case
    sign: int
    most_kw: float
    target: Floats
    kw: float = math.nan
    half_kw: float | None = None

    def __post_init__(self) -> None:
        self._bracket, self._last_miss = [0.0, self.most_kw], math.inf
        self.kw, self._nudge_kw = 0.5 * self.most_kw, 1e-4 * self.most_kw

    def trials(self) -> list[Case]:
        """At the present guess, and with a little more demand."""
        return [
            self.case._replace(extra_kw=self.sign * self.kw + more)
            for more in (0.0, self._nudge_kw)
        ]

    def learn(self, here: Floats, nudged: Floats) -> None:
        """Newton's method on the logarithm of the mean, or bisection where that does badly."""
        mean, wanted = float(here.mean()), float(self.target.mean())
        slope = (float(nudged.mean()) - mean) / self._nudge_kw
        self._bracket[(mean > wanted) == (self.sign > 0)] = self.kw
        (low, high), miss = self._bracket, abs(mean - wanted)
        if (
            wanted > 0 and miss <= 1e-6 * slope * self.most_kw
        ) or high - low <= 1e-6 * self.most_kw:
            self.half_kw = half_width(here - self.target) / slope if slope > 0 else 0.0
            return
        guess = math.nan
        if min(mean, wanted, slope) > 0 and miss < 0.5 * self._last_miss:
            guess = self.kw + self.sign * math.log(wanted / mean) * mean / slope
        self.kw, self._last_miss = guess if low < guess < high else 0.5 * (low + high), miss


def solve(simulation: Simulation, credits: Sequence[Credit]) -> None:
    """All searches share each pass over the years."""
    for number in range(1, _MOST_PASSES + 1):
        if not (searching := [credit for credit in credits if credit.half_kw is None]):
            return
        cases = [case for credit in searching for case in credit.trials()]
        kwh = simulation.run(
            f"capacity credit, pass {number}", cases, slice(kernels.KWH, kernels.KWH + 1)
        )[:, 0]
        for credit, here, nudged in zip(searching, kwh[::2], kwh[1::2], strict=True):
            credit.learn(here, nudged)


def credit_entries(name: str, credit: Credit | None) -> dict[str, Any]:
    if credit is None or credit.half_kw is None:
        return _around(f"{name}_kw", None, None) | _around(f"{name}_share", None, None)
    kw, half, most = credit.kw, credit.half_kw, credit.most_kw
    return _around(f"{name}_kw", kw, half, most) | _around(
        f"{name}_share", kw / most, half / most, 1.0
    )
