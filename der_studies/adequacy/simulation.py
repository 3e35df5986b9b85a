"""Playing a study's passes in several cases, on several threads.

The kernel is called for a small piece of the passes at a time, so that Ctrl-C and the progress bar
get their turn. A pass depends only on the seed and its index, so the pieces and the threads change
no result, and any pass can be played again.
"""

import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.ceilings.capability import vertices
from der_env.kernels import state as at
from der_env.kernels.machine.threads import share_out
from der_env.model.fleet import Fleet, full_hours
from der_env.model.notice import Pace
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.kernels import passes as kernels
from der_studies.kernels import CHARGE_GAIN, CHARGE_KW, ROWS, TIME_TO_GO, WORK_ROWS, packed
from der_studies.progress import showing_progress


@dataclass(frozen=True)
class Case:
    """One way to meet a pass.

    Attributes:
        has_fleet: Whether a fleet helps the generators.
        rule: How the fleet is dispatched: one of the rules in ``der_studies.kernels``.
        fleet: Which of the simulation's fleets it is. The first is the user's own.
        extra_kw: A constant that is added to the demand. A negative one acts as firm capacity.
    """

    has_fleet: bool = True
    rule: int = TIME_TO_GO
    fleet: int = 0
    extra_kw: float = 0.0

    def with_extra(self, extra_kw: float) -> "Case":
        return replace(self, extra_kw=extra_kw)


WITH_FLEET = Case()
WITHOUT_FLEET = Case(has_fleet=False)

Outcomes = dict[int, Floats]
"""One case's results. For each entry that ``kernels.passes`` names, a value for each pass."""

ALL_ENTRIES = range(kernels.OUTCOME_ENTRIES)


@dataclass(frozen=True)
class Assessment:
    """All that is recorded of the passes at the demand as it is given.

    Attributes:
        outcomes: By case.
        by_year: For ``WITH_FLEET`` and ``WITHOUT_FLEET``: (passes, calendar years, entries).
        short_passes: For the same two cases: how many passes are short at each step.
        least_unserved_kwh: For each pass, a bound that no dispatch without cross-charging beats.
    """

    outcomes: dict[Case, Outcomes]
    by_year: dict[Case, Floats]
    short_passes: dict[Case, Ints]
    least_unserved_kwh: Floats


# Takes the records of some passes, and those passes' positions in the results.
_Keep = Callable[[kernels.Records, Ints], None]


def _stacked(fleets: Sequence[Fleet], step_hours: float) -> Floats:
    """(fleets, rows, devices). A smaller fleet is filled up with devices that hold nothing."""
    stacked = np.zeros((len(fleets), ROWS, max(map(len, fleets))))
    divisors = [at.POWER, at.ROUND_TRIP, CHARGE_KW, CHARGE_GAIN]  # the kernels divide by these
    stacked[:, divisors] = 1.0
    for rows, fleet in zip(stacked, fleets, strict=True):
        rows[:, : len(fleet)] = packed(fleet, step_hours)
    return stacked


class AdequacySimulation:
    """The passes of one study.

    Args:
        grid: The demand and the generators.
        fleets: The user's fleet, and then any variants of it.
        n_passes: How many passes the study has.
        seed: Fixes their outages.
        threads: How many threads play passes.
        progress: Whether to show progress on standard error.
        warm_ups: How many passes are played before each pass, only to set the fleet's charge.

    Attributes:
        fleet: The user's fleet.
        rating_kw: The sum of its ratings.
        peak_request_kw: Each pass's highest request. It is infinite until that pass is played.
    """

    def __init__(
        self,
        grid: Grid,
        fleets: Sequence[Fleet],
        n_passes: int,
        seed: int,
        threads: int = 1,
        progress: bool = False,
        warm_ups: int = 0,
    ) -> None:
        self.grid, self.fleet = grid, fleets[0]
        self.rating_kw = float(self.fleet.power_kw.sum())
        self.n_passes, self.seed, self.warm_ups = n_passes, seed, warm_ups
        self.peak_request_kw = np.full(n_passes, np.inf)
        self._threads, self._progress = threads, progress
        self._rows = _stacked(fleets, grid.step_hours)
        self._smallest_first = np.argsort(self._rows[:, at.POWER], axis=1, kind="stable")
        self._full_curve = vertices(self.fleet.power_kw, full_hours(self.fleet))
        self._area = kernels.Area(
            np.uint64(seed),
            grid.units,
            grid.demand_kw,
            grid.calendar.year_of_step,
            grid.calendar.day_of_step,
            grid.step_hours,
            grid.roundoff_kw,
        )
        self.begin_stage("Simulating the passes", likely_plays=1)

    def begin_stage(self, work: str, likely_plays: float) -> None:
        """Starts timing a stage of the study, so that the user is told if it will take long.

        Args:
            work: What the stage does, as the subject of a sentence.
            likely_plays: How many times the stage is likely to play a case through all the passes.
        """
        self._pace, self._likely_plays = Pace(work), likely_plays

    def assess(self, other_cases: Sequence[Case] = ()) -> Assessment:
        """The first stage: plays all passes with and without the fleet, and in any other cases."""
        main_cases = [WITHOUT_FLEET, WITH_FLEET]
        cases = list(dict.fromkeys([*main_cases, *other_cases]))
        outcomes = np.zeros((len(cases), len(ALL_ENTRIES), self.n_passes))
        yearly_shape = self.n_passes, len(self.grid.calendar), kernels.YEARLY_ENTRIES
        by_year = {case: np.zeros(yearly_shape) for case in main_cases}
        short_passes = {case: np.zeros(self.grid.steps, np.int64) for case in main_cases}
        least_unserved_kwh = np.zeros(self.n_passes)
        lock = threading.Lock()

        def keep(records: kernels.Records, positions: Ints) -> None:
            outcomes[:, :, positions] = records.outcomes.transpose(1, 2, 0)
            least_unserved_kwh[positions] = records.least_unserved_kwh
            for case in main_cases:
                by_year[case][positions] = records.by_year[:, cases.index(case)]
                with lock:  # all threads add to the same counts
                    short_passes[case] += records.short_passes[cases.index(case)]

        work = f"Finding the risk in {self.n_passes:,} passes, before the credits,"
        self.begin_stage(work, likely_plays=len(cases))
        self._play_in_pieces("risk", cases, np.arange(self.n_passes), keep, with_bound=True)
        by_case = {case: dict(enumerate(rows)) for case, rows in zip(cases, outcomes, strict=True)}
        return Assessment(by_case, by_year, short_passes, least_unserved_kwh)

    def run(
        self,
        label: str,
        cases: Sequence[Case],
        entries: Sequence[int] = ALL_ENTRIES,
        among: Ints | None = None,
    ) -> list[Outcomes]:
        """Each case's outcomes, for a search.

        Args:
            label: For the progress bar.
            cases: The cases to play.
            entries: The entries to keep. Keeping few saves memory.
            among: The indices of the passes to play, if not all.
        """
        indices = np.arange(self.n_passes) if among is None else among
        outcomes = np.zeros((len(cases), len(entries), indices.size))

        def keep(records: kernels.Records, positions: Ints) -> None:
            outcomes[:, :, positions] = records.outcomes[:, :, list(entries)].transpose(1, 2, 0)

        self._play_in_pieces(label, cases, indices, keep, with_bound=False)
        return [dict(zip(entries, rows, strict=True)) for rows in outcomes]

    def replay(self, index: int, first: int, stop: int) -> Floats:
        """(steps, devices): the user's fleet's dispatch in one pass, from ``first`` to ``stop``."""
        dispatch_kw = np.zeros((stop - first, self._rows.shape[2]))
        cases = self._kernel_cases([WITH_FLEET])
        kernels.replay_pass(self._area, cases, index, first, self._new_workspace(), dispatch_kw)
        return dispatch_kw[:, : len(self.fleet)]

    def _play_in_pieces(
        self, label: str, cases: Sequence[Case], indices: Ints, keep: _Keep, with_bound: bool
    ) -> None:
        """A pass in which the generators are known to be enough is skipped, and keeps its zeros."""
        most_extra_kw = max(case.extra_kw for case in cases)
        positions = np.flatnonzero(self.peak_request_kw[indices] + most_extra_kw > 0)

        def play_part(piece: Ints, first: int, stop: int) -> None:
            part = piece[first:stop]
            keep(self._play(cases, indices[part], with_bound), part)

        share_of_stage = len(cases) / self._likely_plays * indices.size / self.n_passes
        with showing_progress(self._progress, label, positions.size, "passes") as report:
            for span in self._pace.pieces(positions.size, share_of_stage, least=self._threads):
                piece = positions[span]
                share_out(functools.partial(play_part, piece), piece.size, self._threads)
                report(span.stop)

    def _play(self, cases: Sequence[Case], indices: Ints, with_bound: bool) -> kernels.Records:
        """One call of the kernel. It has arrays of its own, so threads can make calls at once."""
        n_years = len(self.grid.calendar)
        records = kernels.Records(
            outcomes=np.zeros((indices.size, len(cases), kernels.OUTCOME_ENTRIES)),
            by_year=np.zeros((indices.size, len(cases), n_years, kernels.YEARLY_ENTRIES)),
            short_passes=np.zeros((len(cases), self.grid.steps), np.int64),
            peak_request_kw=np.zeros(indices.size),
            least_unserved_kwh=np.zeros(indices.size),
        )
        level_kw, energy_kwh = self._full_curve
        bound = kernels.Bound(
            with_bound, level_kw, energy_kwh, np.zeros_like(level_kw), np.zeros_like(level_kw)
        )
        kernels.play_passes(
            self._area, self._kernel_cases(cases), bound, indices, self._new_workspace(), records
        )
        self.peak_request_kw[indices] = records.peak_request_kw
        return records

    def _kernel_cases(self, cases: Sequence[Case]) -> kernels.Cases:
        has_fleet = np.array([case.has_fleet for case in cases])
        which_fleet = [case.fleet for case in cases]
        return kernels.Cases(
            has_fleet,
            rule=np.array([case.rule for case in cases], np.int64),
            extra_kw=np.array([case.extra_kw for case in cases], float),
            rows=self._rows[which_fleet],
            smallest_first=self._smallest_first[which_fleet],
            warm_ups=self.warm_ups if has_fleet.any() else 0,
        )

    def _new_workspace(self) -> kernels.Workspace:
        request_kw, block_peaks_kw = self.grid.new_draw_arrays()
        return kernels.Workspace(
            request_kw,
            block_peaks_kw,
            short_steps=np.empty(self.grid.steps, np.int64),
            short_kw=np.empty(self.grid.steps),
            serving=np.zeros((WORK_ROWS, self._rows.shape[2])),
        )
