"""Playing the outages of a site under a rule, on several threads.

The kernel is called for a piece of the starts at a time, so that Ctrl-C gets its turn. Each outage
stands alone, so the pieces and the threads change no result.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from der_env.arrays import Flags, Floats, Ints
from der_env.kernels import state as at
from der_env.kernels.machine.threads import share_out
from der_env.model.fleet import is_store
from der_env.model.notice import Pace
from der_studies.kernels import CHARGE_KW, NO_LOAD_KW, WORK_ROWS, packed
from der_studies.outage import kernels
from der_studies.outage.kernels import OutageRule
from der_studies.outage.site import Site
from der_studies.outage.survival import SurvivalCurve
from der_studies.progress import showing_progress


@dataclass(frozen=True)
class Outcome:
    """How long each outage lasts under one rule, and the curve of those times."""

    rule: OutageRule
    survival_hours: Floats
    curve: SurvivalCurve


@dataclass(frozen=True)
class Replay:
    """One outage, step by step, up to and with the step that fails.

    Attributes:
        start: The step of the demand at which the outage begins.
        survival_hours: How long it lasts.
        request_kw: The critical load less the supply, in each step.
        most_kw: The most power that the devices could hold through each step.
        stored_kwh: The energy that the stores could deliver, as each step begins.
        fuel_kwh: The energy that the generators could deliver, as each step begins.
    """

    start: int
    survival_hours: float
    request_kw: Floats
    most_kw: Floats
    stored_kwh: Floats
    fuel_kwh: Floats


class OutageSimulation:
    """The outages of one site.

    Args:
        site: The site.
        threads: How many threads play outages.
        progress: Whether to show progress on standard error.
    """

    def __init__(self, site: Site, threads: int, progress: bool = False) -> None:
        self.site, self.threads, self.progress = site, threads, progress
        self._rows, self._is_store = packed(site.fleet, site.step_hours), is_store(site.fleet)
        self._minimum_hours = site.minimum_kwh * site.fleet.efficiency / site.fleet.power_kw
        self._pace, self._likely_plays = Pace("Simulating the outages"), 1
        self._show_progress: Callable[[], object] = lambda: None

    @contextlib.contextmanager
    def stage(
        self, work: str, parts: int, noun: str, plays_in_part: int = 1
    ) -> Iterator[Callable[[], None]]:
        """Times a stage of the study, and shows its progress. Yields what to call after each part.

        Args:
            work: What the stage does, as the subject of a sentence.
            parts: How many parts it has.
            noun: What those are, in the plural.
            plays_in_part: How many times each part is likely to play all the outages.
        """
        self._pace, self._likely_plays = Pace(work), parts * plays_in_part
        parts_done = 0

        def part_is_done() -> None:
            nonlocal parts_done
            parts_done += 1

        with showing_progress(self.progress, work, parts, noun) as report:
            self._show_progress = lambda: report(parts_done)
            yield part_is_done
        self._show_progress = lambda: None

    def play(self, rule: OutageRule) -> Outcome:
        """Plays every outage, with the site as it is."""
        return self._play(rule, self._rows, self._series(self.site.window_steps))

    def play_resized(
        self,
        rule: OutageRule,
        most_steps: int,
        *,
        stores_multiple: float = 1,
        fuel_multiple: float = 1,
    ) -> Outcome:
        """Plays every outage for up to ``most_steps``, with more or less storage or fuel.

        Args:
            rule: The rule.
            most_steps: The most steps to follow an outage for.
            stores_multiple: Multiplies each store's ratings, energy and standby power.
            fuel_multiple: Multiplies each generator's fuel, but not its rating.
        """
        rows = self._rows.copy()
        rows[at.POWER, self._is_store] *= stores_multiple
        rows[CHARGE_KW, self._is_store] *= stores_multiple
        rows[at.INITIAL_TIME_TO_GO, ~self._is_store] *= fuel_multiple
        rows[at.CAPACITY_HOURS, ~self._is_store] *= fuel_multiple
        more_standby_kw = (stores_multiple - 1) * self.site.fleet.standby_kw[self._is_store].sum()
        series = self._series(np.minimum(self.site.window_steps, most_steps))
        return self._play(
            rule, rows, series._replace(request_kw=series.request_kw + more_standby_kw)
        )

    def replay(self, outcome: Outcome, start: int) -> Replay:
        """Plays one outage again, and records each step."""
        site, dt = self.site, self.site.step_hours
        groups = self._grouped(self._rows)
        kernels.begin_outage(groups, self._series(site.window_steps), start)

        stores, generators = groups.stores.rows, groups.generators.rows
        request_kw, most_kw, stored_kwh, fuel_kwh = [], [], [], []
        for step_kw in site.requests_from(start).tolist():
            request_kw.append(step_kw)
            most_kw.append(kernels.most_kw(groups, dt))
            stored_kwh.append(stores[at.POWER] @ stores[at.TIME_TO_GO])
            fuel_kwh.append(generators[at.POWER] @ generators[at.TIME_TO_GO])
            if not kernels.take_step(groups, outcome.rule, step_kw, dt):
                break
        return Replay(
            start,
            survival_hours=float(outcome.survival_hours[start]),
            request_kw=np.array(request_kw),
            most_kw=np.array(most_kw),
            stored_kwh=np.array(stored_kwh),
            fuel_kwh=np.array(fuel_kwh),
        )

    def _play(self, rule: OutageRule, rows: Floats, series: kernels.Series) -> Outcome:
        survival_hours = np.empty(self.site.n_starts)

        def play_part(offset: int, first: int, stop: int) -> None:
            groups = self._grouped(rows)  # each thread needs its own
            kernels.play_outages(
                groups, rule, series, offset + first, offset + stop, survival_hours
            )

        share_of_stage = 1 / self._likely_plays
        for piece in self._pace.pieces(self.site.n_starts, share_of_stage, least=self.threads):
            play_piece = functools.partial(play_part, piece.start)
            share_out(play_piece, piece.stop - piece.start, self.threads)
            self._show_progress()
        window_hours = series.window_steps.astype(float) * self.site.step_hours
        return Outcome(rule, survival_hours, SurvivalCurve.of(survival_hours, window_hours))

    def _series(self, window_steps: Ints) -> kernels.Series:
        charge_share = self.site.charge_share
        return kernels.Series(
            self.site.request_kw,
            self.site.step_hours,
            window_steps,
            sets_charge=charge_share is not None,
            charge_share=np.zeros(self.site.n_starts) if charge_share is None else charge_share,
        )

    def _grouped(self, rows: Floats) -> kernels.Groups:
        """A copy of the devices in two groups, with the working space that the kernels need."""

        def group(members: Flags) -> kernels.Group:
            own_rows = np.ascontiguousarray(rows[:, members])
            return kernels.Group(own_rows, work=np.zeros((WORK_ROWS, own_rows.shape[1])))

        n_generators = int((~self._is_store).sum())
        return kernels.Groups(
            stores=group(self._is_store),
            generators=group(~self._is_store),
            minimum_hours=self._minimum_hours[self._is_store],
            burns_at_no_load=bool(rows[NO_LOAD_KW].any()),
            run_hours=np.zeros(n_generators),
            is_running=np.zeros(n_generators, bool),
            together=np.zeros((kernels.TOGETHER_ROWS, rows.shape[1])),
            no_order=np.zeros((1, 0), np.int64),
        )
