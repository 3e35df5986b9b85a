"""Capacity credits at the demand as it is given: searches for equal unserved energy."""

import math
from collections.abc import Sequence
from typing import Any

from der_env.analysis.adequacy.intervals import Reach, entry, reach, scaled
from der_env.analysis.adequacy.simulation import Case, Simulation
from der_env.kernels.machine.arrays import Floats
from der_env.kernels.years import DRAINED_KWH, HOURS, KWH

_MOST_ROUNDS = 80
_LIKELY_ROUNDS = 4  # for the notice of how long the searches will take
_TOLERANCE, _NUDGE = 1e-6, 1e-4  # of the credit itself, which a rating may dwarf


class Credit:
    """A search for the kW, up to ``most_kw``, at which ``case`` leaves what ``like`` did unserved.

    The kW are extra demand if ``sign`` is 1, and firm capacity if it is -1. ``start`` and ``like``
    are (entries, passes), of ``case`` as it is and of its rival. They have the same outages, so
    that most of the chance cancels.
    """

    def __init__(
        self, case: Case, sign: int, most_kw: float, start: Floats, like: Floats, slight_kw: float
    ) -> None:
        self.case, self.sign, self.most_kw, self._target = case, sign, most_kw, like[KWH]
        # The grid's round-off is no limit on a credit that is small beside the grid.
        slight_kw = min(slight_kw, _TOLERANCE * most_kw)
        self._bracket, self._last_miss, self._slight_kw = [0.0, most_kw], math.inf, slight_kw
        self.ends: Reach | None = None
        self.drained_kwh = 0.0
        worse, better = (like, start) if sign > 0 else (start, like)
        more, less, hours = (float(x.mean()) for x in (worse[KWH], better[KWH], worse[HOURS]))
        if more - less <= slight_kw * hours:
            self.kw, self.ends = 0.0, (0.0, 0.0)
        else:  # a kW of firm capacity saves a kWh in each hour that is short
            guess = math.log(more / max(less, 1e-3 * more)) * more / hours
            self.kw = min(guess, 0.9 * most_kw)

    def trials(self) -> list[Case]:
        """At the present guess, and with a little more demand."""
        return [self.case._replace(extra_kw=(self.sign + more) * self.kw) for more in (0.0, _NUDGE)]

    def learn(self, here: Floats, nudged: Floats, drained: Floats) -> None:
        """Newton's method on the logarithm of the mean, or bisection where that does badly."""
        mean, wanted = float(here.mean()), float(self._target.mean())
        slope = (float(nudged.mean()) - mean) / (_NUDGE * self.kw)
        self._bracket[(mean > wanted) == (self.sign > 0)] = self.kw
        (low, high), miss = self._bracket, abs(mean - wanted)
        tolerance = _TOLERANCE * self.kw + self._slight_kw
        if (wanted > 0 and miss <= tolerance * slope) or high - low <= tolerance:
            per_kwh = -self.sign / slope if slope > 0 else 0.0
            self.ends = scaled(reach(here - self._target, paired=True), per_kwh)
            self.drained_kwh = float(drained.mean())
            return
        guess = math.nan
        if min(mean, wanted, slope) > 0 and miss < 0.5 * self._last_miss:
            guess = self.kw + self.sign * math.log(wanted / mean) * mean / slope
        high = min(high, 8 * self.kw)
        self.kw, self._last_miss = guess if low < guess < high else 0.5 * (low + high), miss


def solve(simulation: Simulation, credits: Sequence[Credit]) -> None:
    """All searches share each round over the passes."""
    trials = sum(len(credit.trials()) for credit in credits if credit.ends is None)
    simulation.begin_stage("Finding the capacity credits", _LIKELY_ROUNDS * trials)
    for number in range(1, _MOST_ROUNDS + 1):
        if not (searching := [credit for credit in credits if credit.ends is None]):
            return
        cases = [case for credit in searching for case in credit.trials()]
        found = simulation.run(f"capacity credit, round {number}", cases, (KWH, DRAINED_KWH))
        for credit, here, nudged in zip(searching, found[::2], found[1::2], strict=True):
            credit.learn(here[0], nudged[0], here[1])


def credit_entries(name: str, kw: float | None, ends: Reach | None, most: float) -> dict[str, Any]:
    if kw is None or ends is None:
        return entry(f"{name}_kw", None, None) | entry(f"{name}_share", None, None)
    share = entry(f"{name}_share", kw / most, scaled(ends, 1 / most), most=1.0)
    return entry(f"{name}_kw", kw, ends, most=most) | share


def entries_of(name: str, credit: Credit | None) -> dict[str, Any]:
    if credit is None:
        return credit_entries(name, None, None, 1.0)
    return credit_entries(name, credit.kw, credit.ends, credit.most_kw)
