"""The demand at which a system just meets a standard, and the fleet's credit there."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from der_env.analysis.adequacy import risk
from der_env.analysis.adequacy.credits import credit_entries
from der_env.analysis.adequacy.grid import Grid
from der_env.analysis.adequacy.intervals import FEWEST_SHORT, enough, entry, reach, scaled
from der_env.analysis.adequacy.simulation import ALONE, HELPED, Case, Simulation
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.years import DAY, DAYS, DRAINED_KWH, HOURS

_PILOT_SHARE, _FEWEST_PILOT = 0.04, 200  # of the passes, for a first guess
# For the notice of how long both searches will take, in multiples of their first, cheap plays.
_LIKELY_PLAYS = 24
# A search ends within the smaller of these shares: of the grid's size, and of the fleet's rating.
_GRID_TOLERANCE, _RATING_TOLERANCE = 1e-7, 1e-5
_FLOAT_TOLERANCE = 1e-14  # of the grid's size: a finer change of demand is lost in rounding


@dataclass(frozen=True)
class Standard:
    name: str  # of the annual figure that it limits
    value: float
    entry: int
    most: float  # in a pass

    @classmethod
    def of(cls, text: object, grid: Grid) -> "Standard":
        pattern = r"(\d*\.?\d+(?:e-?\d+)?) *(h|hours?|d|days?)"
        match = re.fullmatch(pattern, text.strip().lower()) if isinstance(text, str) else None
        if not match or float(match[1]) == 0:
            raise ValueError(
                "target must be the hours or the days of lost load a year, above zero and with "
                f"their unit, as in '2.4h' or '0.1d'; got {text!r}"
            )
        value, calendar = float(match[1]), grid.calendar
        if match[2][0] == "h":
            name, k, every = "lole_hours", HOURS, float(calendar.hours.sum())
        else:
            days = np.unique(calendar.dates[DAY]).size
            name, k, every = "lold_days", DAYS, days * max(1.0, grid.step_hours / 24)
        most = value * calendar.years * (1 + 1e-12)
        if most >= every:
            raise ValueError(f"the target {text} would be met even if every step were short")
        return cls(name, value, k, most)


class _Point(NamedTuple):
    kw: float
    each_pass: Floats
    drained_kwh: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.each_pass.mean())

    @property
    def error(self) -> float:
        """Two standard errors, as a share of the mean."""
        return 2 * float(self.each_pass.std()) / self.mean / math.sqrt(self.each_pass.size)


def _slope(low: _Point, high: _Point, most: float) -> float:
    """Of the risk where it is ``most``, by the demand. Risk grows about exponentially."""
    rise = most * math.log(high.mean / low.mean) if low.mean else high.mean
    return rise / (high.kw - low.kw)


class _Search:
    """For the most extra demand with which ``case`` meets the standard in the first passes.

    ``low`` meets it and ``high`` doesn't. Risk rises in jumps, so there is no slope to follow. But
    a pass with the same risk at both ends has it in between, so ever fewer are played again.
    """

    def __init__(
        self,
        simulation: Simulation,
        case: Case,
        standard: Standard,
        count: int,
        tolerance_kw: float,
    ) -> None:
        self.simulation, self.case, self.standard = simulation, case, standard
        self.tolerance_kw = tolerance_kw
        self.passes = np.arange(count)
        self.low, self.high = (_Point(kw, np.zeros(count)) for kw in (-math.inf, math.inf))

    def _try(self, shifts: list[float], among: Ints) -> list[_Point]:
        cases, known = [self.case._replace(extra_kw=kw) for kw in shifts], self.low.each_pass
        found = self.simulation.run("target", cases, (self.standard.entry, DRAINED_KWH), among)
        points = [
            _Point(kw, known.copy(), float(drained.mean()))
            for kw, drained in zip(shifts, found[:, 1], strict=True)
        ]
        for point, played in zip(points, found[:, 0], strict=True):
            point.each_pass[among] = played
            if self.low.kw < point.kw < self.high.kw:
                meets = point.mean <= self.standard.most
                self.low, self.high = (point, self.high) if meets else (self.low, point)
        return points

    def surround(self, guess_kw: float, stride_kw: float) -> None:
        self._try([guess_kw - stride_kw, guess_kw + stride_kw], self.passes)
        while math.isinf(self.width_kw):
            rising, stride_kw = math.isinf(self.high.kw), 2 * stride_kw
            self._try(
                [self.low.kw + stride_kw if rising else self.high.kw - stride_kw], self.passes
            )

    @property
    def width_kw(self) -> float:
        return self.high.kw - self.low.kw

    @property
    def slope(self) -> float:
        return _slope(self.low, self.high, self.standard.most)

    def broad_slope(self) -> float:
        """Over at least the risk's own error, or large units could put it on a flat stretch."""
        low, high, stride_kw = self.low, self.high, self.width_kw
        while high.mean - low.mean < min(2 * high.error, 0.5) * high.mean:
            low, high = self._try([low.kw - stride_kw, high.kw + stride_kw], self.passes)
            stride_kw *= 2
        return _slope(low, high, self.standard.most)

    @property
    def guess_kw(self) -> float:
        low, most = self.low.mean, self.standard.most
        return self.low.kw + (most * math.log(most / low) if low else most) / self.slope

    def _between(self, shifts: list[float]) -> None:
        self._try(shifts, np.flatnonzero(self.low.each_pass != self.high.each_pass))

    def aim(self) -> None:
        self._between([self.guess_kw + side * self.width_kw / 25 for side in (-1, 1)])

    def narrow(self, ratio: float) -> None:
        """Until the risks at the ends are within ``ratio``, or the ends all but meet."""
        while self.high.mean > ratio * self.low.mean:
            if self.width_kw <= self.tolerance_kw + _FLOAT_TOLERANCE * abs(self.low.kw):
                return
            self._between([self.low.kw + self.width_kw * third for third in (1 / 3, 2 / 3)])


def _scale_kw(grid: Grid) -> float:
    return max(grid.generators.total_kw, float(np.abs(grid.demand_kw).max()))


def _tolerance_kw(grid: Grid, rating_kw: float) -> float:
    """The credit is the difference of two shifts, so both must be exact beside the rating."""
    wanted_kw = min(_GRID_TOLERANCE * _scale_kw(grid), _RATING_TOLERANCE * rating_kw)
    return max(wanted_kw, _FLOAT_TOLERANCE * _scale_kw(grid))


def _can_resolve(simulation: Simulation, standard: Standard, alone: _Point, kw: float) -> bool:
    """Whether enough passes can tell that the demand has risen by ``kw`` from the point ``alone``.

    Risk rises in jumps, one for each shortfall that a pass gains. If a fleet's whole rating spans
    only a few jumps, its credit is the luck of those few, and its interval wouldn't show that.
    """
    if kw <= simulation.grid.slight_kw:
        return False
    if simulation.grid.certain:
        return True
    raised = simulation.run("target", [ALONE._replace(extra_kw=alone.kw + kw)], [standard.entry])
    return int(np.count_nonzero(raised[0, 0] != alone.each_pass)) >= FEWEST_SHORT


def _shift(
    simulation: Simulation,
    case: Case,
    standard: Standard,
    guess_kw: float,
    stride_kw: float,
    tolerance_kw: float,
) -> tuple[_Point, float]:
    """The point that just meets the standard, and the slope around it."""
    count = min(simulation.passes, max(_FEWEST_PILOT, int(_PILOT_SHARE * simulation.passes)))
    pilot = _Search(simulation, case, standard, count, tolerance_kw)
    pilot.surround(guess_kw, stride_kw)
    pilot.narrow(3.0)
    error = max(1.5 * pilot.high.error, 0.15)
    search = _Search(simulation, case, standard, simulation.passes, tolerance_kw)
    least_kw = 0.05 * stride_kw
    search.surround(pilot.guess_kw, max(min(error, 1.0) * standard.most / pilot.slope, least_kw))
    ends = search.low, search.high
    slope = search.broad_slope()
    search.aim()
    search.narrow(1.0)
    drained = np.interp(search.low.kw, [p.kw for p in ends], [p.drained_kwh for p in ends])
    return search.low._replace(drained_kwh=float(drained)), slope


def at_target(
    simulation: Simulation, standard: Standard, rating_kw: float
) -> tuple[dict[str, Any], float]:
    """The JSON's ``target``, and how much emptier the fleet ends a pass there."""
    grid, peaks = simulation.grid, simulation.highest_kw
    simulation.begin_stage("Finding the credit at the target", _LIKELY_PLAYS)
    tolerance_kw = _tolerance_kw(grid, rating_kw)
    stride_kw = max(0.5 * float(peaks.std()), 1e-3 * _scale_kw(grid))
    guess_kw = -float(np.quantile(peaks, 0.75))
    alone, alone_slope = _shift(simulation, ALONE, standard, guess_kw, stride_kw, tolerance_kw)
    guess_kw = alone.kw + min(0.5 * rating_kw, stride_kw)
    helped, slope = _shift(simulation, HELPED, standard, guess_kw, stride_kw, tolerance_kw)

    found: dict[str, Any] = {standard.name: standard.value}
    sure = all(enough(point.each_pass, grid.certain) for point in (alone, helped))
    if not sure:
        unknown = entry("shift_kw", None, None) | entry("shift_without_fleet_kw", None, None)
        return found | unknown | credit_entries("credit", None, None, 1.0) | {"annual": None}, 0.0
    for name, point, rise in (
        ("shift", helped, slope),
        ("shift_without_fleet", alone, alone_slope),
    ):
        found |= entry(f"{name}_kw", point.kw, scaled(reach(point.each_pass), -1 / rise), -math.inf)
    if _can_resolve(simulation, standard, alone, rating_kw):
        credit_kw = min(max(helped.kw - alone.kw, 0.0), rating_kw)
        ends = reach(alone.each_pass / alone_slope - helped.each_pass / slope, paired=True)
        found |= credit_entries("credit", credit_kw, ends, rating_kw)
    else:
        found |= credit_entries("credit", None, None, rating_kw)
    short, case = np.flatnonzero(helped.each_pass), HELPED._replace(extra_kw=helped.kw)
    played = simulation.run("target", [case], among=short)[0]
    results = np.zeros((len(played), simulation.passes))
    results[:, short] = played
    return found | {"annual": risk.annual(results, grid, helped.kw)}, helped.drained_kwh
