"""Meeting the same passes over the demand in several ways, a little at a time."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from der_env.analysis.adequacy.grid import Grid
from der_env.analysis.capability import vertices
from der_env.analysis.notice import Pace
from der_env.kernels import years as kernels
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.machine.threads import share_out
from der_env.kernels.serving import TIME_TO_GO, WORK_ROWS
from der_env.model.fleet import Fleet, full_hours, round_trip

_LINE_SECONDS = 3.0  # between lines of progress, where there is no terminal


class Case(NamedTuple):
    """A rule, which of the fleets it runs, and a constant that is added to demand."""

    rule: int
    fleet: int = 0
    extra_kw: float = 0.0


ALONE, HELPED, LEAST = Case(kernels.NO_FLEET), Case(TIME_TO_GO), Case(kernels.LEAST)


def _packed(fleets: Sequence[Fleet]) -> Floats:
    """As the kernels take them. Smaller fleets are filled up with devices that hold nothing."""
    devices = np.zeros((len(fleets), at.ROUND_TRIP + 1, max(map(len, fleets))))
    devices[:, [at.POWER, at.ROUND_TRIP]] = 1.0
    for rows, fleet in zip(devices, fleets, strict=True):
        rows[at.POWER, : len(fleet)] = fleet.power_kw
        rows[at.INITIAL_TIME_TO_GO, : len(fleet)] = fleet.time_to_go_hours
        rows[at.CAPACITY_HOURS, : len(fleet)] = full_hours(fleet)
        rows[at.ROUND_TRIP, : len(fleet)] = round_trip(fleet)
    return devices


@contextlib.contextmanager
def _progress(shown: bool, label: str, total: int) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console, said = Console(stderr=True), time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)

        def reached(done: int) -> None:
            nonlocal said
            bar.update(task, completed=done)
            if not console.is_terminal and time.monotonic() - said > _LINE_SECONDS:
                logging.getLogger("der_env").warning(f"{label}: {done:,} of {total:,} passes")
                said = time.monotonic()

        yield reached


def _curve(fleet: Fleet) -> Floats:
    levels, energy = vertices(fleet.power_kw, full_hours(fleet))
    curve = np.zeros((kernels.CURVE_ROWS, levels.size))
    curve[kernels.LEVEL_KW], curve[kernels.ENERGY_KWH] = levels, energy
    return curve


class Tallies(NamedTuple):
    """For a run's first two cases. An array with no room in it is left alone."""

    yearly: Floats  # (passes, cases, calendar years, entries)
    counts: Ints  # (cases, steps): the passes that are short at each step


class Simulation:
    """A pass depends only on the seed and its index."""

    def __init__(
        self,
        grid: Grid,
        fleets: Sequence[Fleet],
        passes: int,
        seed: int,
        threads: int = 1,
        progress: bool = False,
        warm_ups: int = 0,
    ) -> None:
        self.grid, self.passes, self.seed = grid, passes, seed
        self.threads, self.progress, self.warm_ups = threads, progress, warm_ups
        self.devices, self.curve = _packed(fleets), _curve(fleets[0])
        self.orders = np.argsort(self.devices[:, at.POWER], axis=1, kind="stable")
        self.highest_kw = np.full(passes, np.inf)  # each pass's peak request, once it is known
        self._lock = threading.Lock()
        self.begin_stage("Simulating the passes", likely_plays=1)

    def begin_stage(self, work: str, likely_plays: float) -> None:
        """The user is told how long each stage of a study will take, if that is long.

        ``likely_plays`` is how many times the stage is likely to play a case in all the passes
        that ask anything of it. For a stage of one ``run``, it is the number of cases.
        """
        self._pace, self._likely_plays = Pace(work), likely_plays

    def new_tallies(self, passes: int, room: bool = True) -> Tallies:
        years, steps = (len(self.grid.calendar), self.grid.demand_kw.size) if room else (0, 0)
        return Tallies(np.zeros((passes, 2, years, kernels.YEARLY)), np.zeros((2, steps), np.int64))

    def _play(
        self, cases: Sequence[Case], passes: Ints, tallies: Tallies, log_from: int, log: Floats
    ) -> Floats:
        """(passes, cases, entries)."""
        grid, fleets = self.grid, [case.fleet for case in cases]
        results = np.empty((passes.size, len(cases), kernels.RESULTS))
        highest = np.empty(passes.size)
        kernels.play_passes(
            np.uint64(self.seed),
            passes,
            self.warm_ups if any(case.rule >= 0 for case in cases) else 0,
            grid.units,
            grid.demand_kw,
            grid.calendar.dates,
            grid.step_hours,
            grid.slight_kw,
            np.array(cases, float),
            self.devices[fleets],
            self.orders[fleets],
            self.curve.copy(),
            *grid.buffers(),
            np.zeros((WORK_ROWS, self.devices.shape[2])),
            results,
            highest,
            *tallies,
            log_from,
            log,
        )
        self.highest_kw[passes] = highest
        return results

    def run(
        self,
        label: str,
        cases: Sequence[Case],
        entries: Sequence[int] = range(kernels.RESULTS),
        among: Ints | None = None,
        tallies: Tallies | None = None,
    ) -> Floats:
        """(cases, entries, passes), for all passes or those ``among``.

        A pass in which nothing can be asked of a fleet is skipped, and has zeros.
        """
        among = np.arange(self.passes) if among is None else among
        asks = self.highest_kw[among] + max(case.extra_kw for case in cases) > 0
        places, found = np.flatnonzero(asks), np.zeros((len(cases), len(entries), among.size))

        def play(chunk: Ints, first: int, stop: int) -> None:
            some = chunk[first:stop]
            own = self.new_tallies(some.size, room=tallies is not None)
            results = self._play(cases, among[some], own, 0, np.zeros((0, 0)))
            found[:, :, some] = results[:, :, list(entries)].transpose(1, 2, 0)
            if tallies:
                with self._lock:
                    tallies.yearly[some] = own.yearly
                    tallies.counts[:] += own.counts

        share = len(cases) / self._likely_plays * among.size / self.passes
        with _progress(self.progress, label, places.size) as reached:
            for piece in self._pace.pieces(places.size, share, least=self.threads):
                chunk = places[piece]
                share_out(functools.partial(play, chunk), chunk.size, self.threads)
                reached(piece.stop)
        return found

    def replay(self, index: int, first: int, stop: int) -> Floats:
        """Each device's output in some steps of a pass, under the time-to-go rule."""
        log = np.zeros((stop - first, self.devices.shape[2]))
        self._play([HELPED], np.array([index]), self.new_tallies(1, room=False), first, log)
        return log
