"""Finding the shift: the most constant demand that can be added while a standard is still met.

Here "risk" is the mean over the passes of what the standard limits: hours or days of lost load.

**Method.** Risk never falls as demand rises, but it rises in jumps, so it has no slope to follow.
The search keeps a bracket instead: a low end that meets the standard, and a high end that doesn't.
A pass with the same risk at both ends has that risk everywhere between them. So as the bracket
narrows, ever fewer passes need to be played again, and only the first, wide steps cost much. The
search has four phases, to keep those steps few:

1. A pilot search on a few of the passes finds the shift roughly.
2. All passes are played on either side of the pilot's answer, which brackets the true shift.
3. Risk grows about exponentially with demand. The search plays close to either side of where that
   puts the shift, which as a rule leaves a narrow bracket.
4. The bracket is cut in three until its ends all but meet.

The constants below decide only how fast the search is, unless their comments say otherwise.
"""

import math
from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats, Ints
from der_studies.adequacy.kernels.passes import DRAINED_KWH
from der_studies.adequacy.simulation import AdequacySimulation, Case
from der_studies.adequacy.standard import Standard

# The pilot plays few enough of the passes to cost little, and enough of them to see shortfalls.
_PILOT_SHARE = 0.04
_FEWEST_PILOT_PASSES = 200
# The pilot ends once its ends' risks are within this ratio, which is close enough to interpolate.
_PILOT_RISK_RATIO = 3.0

# The first full bracket should hold the shift, or all passes must be played once more. So it allows
# for the pilot's risk being off by this many times its own relative error, within these limits.
_PILOT_ERROR_FACTOR = 1.5
_LEAST_PILOT_ERROR, _MOST_PILOT_ERROR = 0.15, 1.0
_LEAST_STRIDE_SHARE = 0.05  # of the pilot's first stride, in case the pilot ended on one large jump

# Phase 3 plays at one part in this many of the bracket's width, on each side of its guess.
_AIMING_PARTS = 25

# The slope sets the width of the shift's interval. With large units, risk rises in a staircase, and
# a narrow bracket could lie on one stair. So the slope is taken over a rise of at least this many
# times the risk's own relative error, though never over more than this share of the risk.
_SLOPE_ERROR_FACTOR = 2
_MOST_SLOPE_RISE = 0.5

FLOAT_RESOLUTION = 1e-14  # of a demand: a finer change of it is lost in rounding


@dataclass(frozen=True)
class Shift:
    """The most extra demand with which a case meets a standard.

    Attributes:
        kw: That demand. It is negative if the system fails the standard as it is.
        each_pass: Each pass's lost load there, in the standard's unit.
        slope: How fast the risk rises there, for each kW.
        drained_kwh: How much emptier the fleet ends a pass than it began, on average.
    """

    kw: float
    each_pass: Floats
    slope: float
    drained_kwh: float


@dataclass(frozen=True)
class _Point:
    """Each pass's lost load at one extra demand.

    ``drained_kwh`` is a mean over the passes that were played for this point, which may be few.
    """

    kw: float
    each_pass: Floats
    drained_kwh: float = 0.0

    @property
    def risk(self) -> float:
        return float(self.each_pass.mean())

    @property
    def relative_error(self) -> float:
        """Two standard errors, as a share of the risk."""
        return 2 * float(self.each_pass.std()) / self.risk / math.sqrt(self.each_pass.size)


def _slope_at(risk: float, low: _Point, high: _Point) -> float:
    """The slope at ``risk`` of an exponential through two points, or of a line if one is zero."""
    if low.risk == 0:
        return high.risk / (high.kw - low.kw)
    return risk * math.log(high.risk / low.risk) / (high.kw - low.kw)


class _Bracket:
    """Two extra demands around the shift, judged on the first ``n_passes`` passes.

    Attributes:
        low: The highest point so far that meets the standard.
        high: The lowest point so far that doesn't.
    """

    def __init__(
        self, simulation: AdequacySimulation, case: Case, standard: Standard, n_passes: int
    ) -> None:
        self._simulation, self._case, self._standard = simulation, case, standard
        self._all_passes = np.arange(n_passes)
        self.low = _Point(-math.inf, np.zeros(n_passes))
        self.high = _Point(math.inf, np.zeros(n_passes))

    @property
    def width_kw(self) -> float:
        return self.high.kw - self.low.kw

    @property
    def slope(self) -> float:
        return _slope_at(self._standard.most_in_pass, self.low, self.high)

    @property
    def guess_kw(self) -> float:
        """Where the curve of ``_slope_at`` reaches the standard."""
        limit = self._standard.most_in_pass
        if self.low.risk == 0:
            return self.low.kw + limit / self.slope
        return self.low.kw + limit * math.log(limit / self.low.risk) / self.slope

    def _play(self, extras_kw: list[float], among: Ints) -> list[_Point]:
        """Plays some passes at these extra demands, and narrows the bracket where it can.

        The passes that are not ``among`` those are taken to be as they are at the low end.
        """
        entry, as_at_low_end = self._standard.entry, self.low.each_pass
        cases = [self._case.with_extra(kw) for kw in extras_kw]
        found = self._simulation.run("target", cases, (entry, DRAINED_KWH), among)
        points = []
        for kw, outcomes in zip(extras_kw, found, strict=True):
            each_pass = as_at_low_end.copy()
            each_pass[among] = outcomes[entry]
            point = _Point(kw, each_pass, float(outcomes[DRAINED_KWH].mean()))
            points.append(point)
            if not self.low.kw < kw < self.high.kw:
                continue
            if point.risk <= self._standard.most_in_pass:
                self.low = point
            else:
                self.high = point
        return points

    def _play_inside(self, extras_kw: list[float]) -> None:
        undecided = np.flatnonzero(self.low.each_pass != self.high.each_pass)
        self._play(extras_kw, among=undecided)

    def surround(self, guess_kw: float, stride_kw: float) -> None:
        """Finds both ends: first a stride to each side of the guess, then in doubling strides."""
        self._play([guess_kw - stride_kw, guess_kw + stride_kw], self._all_passes)
        while math.isinf(self.width_kw):
            stride_kw *= 2
            if math.isinf(self.high.kw):
                self._play([self.low.kw + stride_kw], self._all_passes)
            else:
                self._play([self.high.kw - stride_kw], self._all_passes)

    def broad_slope(self) -> float:
        """The slope over a stretch that is wide enough to hold several jumps."""
        low, high, stride_kw = self.low, self.high, self.width_kw
        while True:
            least_share = min(_SLOPE_ERROR_FACTOR * high.relative_error, _MOST_SLOPE_RISE)
            if high.risk - low.risk >= least_share * high.risk:
                return _slope_at(self._standard.most_in_pass, low, high)
            low, high = self._play([low.kw - stride_kw, high.kw + stride_kw], self._all_passes)
            stride_kw *= 2

    def aim(self) -> None:
        """Plays just below and just above the guess."""
        margin_kw = self.width_kw / _AIMING_PARTS
        self._play_inside([self.guess_kw - margin_kw, self.guess_kw + margin_kw])

    def narrow(self, tolerance_kw: float, risk_ratio: float = 1.0) -> None:
        """Cuts the bracket in three until it is within the tolerance, or its risks the ratio."""
        while self.high.risk > risk_ratio * self.low.risk:
            if self.width_kw <= tolerance_kw + FLOAT_RESOLUTION * abs(self.low.kw):
                return
            self._play_inside([self.low.kw + self.width_kw * third for third in (1 / 3, 2 / 3)])


def find_shift(
    simulation: AdequacySimulation,
    case: Case,
    standard: Standard,
    guess_kw: float,
    stride_kw: float,
    tolerance_kw: float,
) -> Shift:
    """The shift, to within ``tolerance_kw``. ``stride_kw`` is how far off the guess may be."""
    pilot_passes = max(_FEWEST_PILOT_PASSES, int(_PILOT_SHARE * simulation.n_passes))
    pilot = _Bracket(simulation, case, standard, min(pilot_passes, simulation.n_passes))
    pilot.surround(guess_kw, stride_kw)
    pilot.narrow(tolerance_kw, _PILOT_RISK_RATIO)

    pilot_error = _PILOT_ERROR_FACTOR * pilot.high.relative_error
    pilot_error = min(max(pilot_error, _LEAST_PILOT_ERROR), _MOST_PILOT_ERROR)
    pilot_error_kw = pilot_error * standard.most_in_pass / pilot.slope
    bracket = _Bracket(simulation, case, standard, simulation.n_passes)
    bracket.surround(pilot.guess_kw, max(pilot_error_kw, _LEAST_STRIDE_SHARE * stride_kw))
    wide_low, wide_high = bracket.low, bracket.high
    slope = bracket.broad_slope()

    bracket.aim()
    bracket.narrow(tolerance_kw)

    # Only the wide ends were played in every pass, so only they know how far the fleet drains.
    drained_kwh = np.interp(
        bracket.low.kw, [wide_low.kw, wide_high.kw], [wide_low.drained_kwh, wide_high.drained_kwh]
    )
    return Shift(bracket.low.kw, bracket.low.each_pass, slope, float(drained_kwh))
