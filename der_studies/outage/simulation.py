"""Playing the outages of a site under a rule, on several threads.

The kernel is called for a piece of the starts at a time, so that Ctrl-C gets its turn. Each outage
stands alone, so the pieces and the threads change no result.
"""

import functools
from dataclasses import dataclass

import numpy as np

from der_env.arrays import Flags, Floats, Ints
from der_env.kernels import state as at
from der_env.kernels.machine.threads import share_out
from der_env.model.fleet import is_store
from der_env.model.notice import Pace
from der_studies.kernels import WORK_ROWS, packed
from der_studies.outage import kernels
from der_studies.outage.kernels import OutageRule
from der_studies.outage.site import Site
from der_studies.outage.survival import SurvivalCurve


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
    """

    def __init__(self, site: Site, threads: int) -> None:
        self.site, self._threads = site, threads
        self._rows, self._is_store = packed(site.fleet, site.step_hours), is_store(site.fleet)
        self._minimum_hours = site.minimum_kwh * site.fleet.efficiency / site.fleet.power_kw
        self.begin_stage("Simulating the outages", likely_plays=1)

    def begin_stage(self, work: str, likely_plays: int) -> None:
        """Starts timing a stage of the study, so that the user is told if it will take long.

        Args:
            work: What the stage does, as the subject of a sentence.
            likely_plays: How many times the stage is likely to play all the outages.
        """
        self._pace, self._likely_plays = Pace(work), likely_plays

    def play(self, rule: OutageRule) -> Outcome:
        """Plays every outage, with the site as it is."""
        return self._play(rule, self._rows, self.site.window_steps)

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
            stores_multiple: Multiplies each store's rating and energy.
            fuel_multiple: Multiplies each generator's fuel, but not its rating.
        """
        rows = self._rows.copy()
        rows[at.POWER, self._is_store] *= stores_multiple
        rows[at.INITIAL_TIME_TO_GO, ~self._is_store] *= fuel_multiple
        rows[at.CAPACITY_HOURS, ~self._is_store] *= fuel_multiple
        return self._play(rule, rows, np.minimum(self.site.window_steps, most_steps))

    def replay(self, outcome: Outcome, start: int) -> Replay:
        """Plays one outage again, and records each step."""
        site, dt = self.site, self.site.step_hours
        with_stores = self._grouped_with_stores(outcome.rule)
        groups = _grouped(self._rows, self._minimum_hours, with_stores)
        kernels.begin_outage(groups, self._series(site.window_steps), start)

        power_kw, hours = self._rows[at.POWER], np.empty(len(site.fleet))
        request_kw, most_kw, stored_kwh, fuel_kwh = [], [], [], []
        for step_kw in site.requests_from(start).tolist():
            hours[with_stores] = groups.stores.rows[at.TIME_TO_GO]
            hours[~with_stores] = groups.generators.rows[at.TIME_TO_GO]
            energy_kwh = power_kw * hours
            request_kw.append(step_kw)
            most_kw.append(np.minimum(power_kw, energy_kwh / dt).sum())
            stored_kwh.append(energy_kwh[self._is_store].sum())
            fuel_kwh.append(energy_kwh[~self._is_store].sum())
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

    def _play(self, rule: OutageRule, rows: Floats, window_steps: Ints) -> Outcome:
        series, with_stores = self._series(window_steps), self._grouped_with_stores(rule)
        survival_hours = np.empty(self.site.n_starts)

        def play_part(offset: int, first: int, stop: int) -> None:
            # Each thread needs groups of its own.
            groups = _grouped(rows, self._minimum_hours, with_stores)
            kernels.play_outages(
                groups, rule, series, offset + first, offset + stop, survival_hours
            )

        share_of_stage = 1 / self._likely_plays
        for piece in self._pace.pieces(self.site.n_starts, share_of_stage, least=self._threads):
            play_piece = functools.partial(play_part, piece.start)
            share_out(play_piece, piece.stop - piece.start, self._threads)
        window_hours = window_steps.astype(float) * self.site.step_hours
        return Outcome(rule, survival_hours, SurvivalCurve.of(survival_hours, window_hours))

    def _grouped_with_stores(self, rule: OutageRule) -> Flags:
        """Which devices the kernel is to treat as its group of stores."""
        return np.ones_like(self._is_store) if rule.is_one_group else self._is_store

    def _series(self, window_steps: Ints) -> kernels.Series:
        charge_share = self.site.charge_share
        return kernels.Series(
            self.site.request_kw,
            self.site.step_hours,
            window_steps,
            sets_charge=charge_share is not None,
            charge_share=np.zeros(self.site.n_starts) if charge_share is None else charge_share,
        )


def _grouped(rows: Floats, minimum_hours: Floats, with_stores: Flags) -> kernels.Groups:
    """A copy of the devices in two groups, with the working space that the kernels need."""

    def group(members: Flags) -> kernels.Group:
        own_rows = np.ascontiguousarray(rows[:, members])
        work = np.zeros((WORK_ROWS, own_rows.shape[1]))
        return kernels.Group(own_rows, minimum_hours[members], work)

    return kernels.Groups(
        stores=group(with_stores),
        generators=group(~with_stores),
        together=np.zeros(rows.shape),
        no_order=np.zeros((1, 0), np.int64),
    )
