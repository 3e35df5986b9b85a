"""Meeting the same years in several ways, a little at a time."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from der_env.analysis.adequacy.grid import Grid
from der_env.kernels import years as kernels
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints
from der_env.kernels.machine.threads import share_out
from der_env.model.fleet import Fleet, full_hours, round_trip

_CHUNK_SECONDS = 0.1  # between looks at Ctrl-C and the progress bar
_LINE_SECONDS = 3.0  # between lines of progress, where there is no terminal


class Case(NamedTuple):
    """A rule, which of the fleets it runs, and a constant that is added to demand."""

    rule: int
    fleet: int = 0
    extra_kw: float = 0.0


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
    from rich.console import Console
    from rich.progress import Progress

    console, said = Console(stderr=True), time.monotonic()
    with Progress(
        console=console, transient=True, disable=not (shown and console.is_terminal)
    ) as bar:
        task = bar.add_task(label, total=total)

        def reached(done: int) -> None:
            nonlocal said
            bar.update(task, completed=done)
            if shown and not console.is_terminal and time.monotonic() - said > _LINE_SECONDS:
                logging.getLogger("der_env").warning(f"{label}: {done:,} of {total:,} years")
                said = time.monotonic()

        yield reached


class Simulation:
    """``counts`` has, for the first two cases of the first run, the years short at each step."""

    def __init__(
        self,
        grid: Grid,
        fleets: Sequence[Fleet],
        years: int,
        seed: int,
        threads: int,
        progress: bool,
    ) -> None:
        self.grid, self.years, self.seed, self.threads, self.progress = (
            grid,
            years,
            seed,
            threads,
            progress,
        )
        self.devices = _packed(fleets)
        self.orders = np.argsort(self.devices[:, at.POWER], axis=1, kind="stable")
        self.counts = np.zeros((2, grid.demand_kw.size), np.int64)
        self._highest = np.full(years, np.inf)  # each year's peak request, once it is known
        self._lock = threading.Lock()

    def _work(self) -> Floats:
        return np.zeros((kernels.WORK_ROWS, self.devices.shape[2]))

    def run(self, label: str, cases: Sequence[Case], entries: slice = slice(None)) -> Floats:
        """(cases, entries, years). A year depends only on the seed and its index."""
        grid, table, first_run = self.grid, np.array(cases, float), np.isinf(self._highest[0])
        years = np.flatnonzero(
            self._highest + table[:, kernels.EXTRA_KW].max() > 0
        )  # the rest lack nothing
        found = np.zeros((len(cases), len(range(kernels.RESULTS)[entries]), self.years))
        fixed = grid.step_hours, grid.slight_kw

        def play(chunk: Ints, first: int, stop: int) -> None:
            some = chunk[first:stop]
            results, highest = (
                np.empty((some.size, len(cases), kernels.RESULTS)),
                np.empty(some.size),
            )
            counts = np.zeros_like(self.counts if first_run else self.counts[:1, :0])
            kernels.play_years(
                np.uint64(self.seed),
                some,
                grid.units,
                grid.demand_kw,
                table,
                self.devices.copy(),
                self.orders,
                *fixed,
                *grid.buffers(),
                self._work(),
                counts,
                results,
                highest,
            )
            found[:, :, some], self._highest[some] = (
                results[:, :, entries].transpose(1, 2, 0),
                highest,
            )
            with self._lock:
                self.counts[:, : counts.shape[1]] += counts

        done, size = 0, self.threads
        with _progress(self.progress, label, years.size) as reached:
            while done < years.size:
                began, chunk = time.perf_counter(), years[done : done + size]
                share_out(functools.partial(play, chunk), chunk.size, self.threads)
                done += chunk.size
                pace = _CHUNK_SECONDS / max(time.perf_counter() - began, 1e-6)
                size = max(self.threads, int(size * min(pace, 8.0)))
                reached(done)
        return found

    def replay(self, year: int, first: int, stop: int) -> tuple[Floats, Floats]:
        """Some steps of a year: the request, and each device's output under the time-to-go rule."""
        grid, (request_kw, peaks) = self.grid, self.grid.year(self.seed, year)
        log, case = (
            np.zeros((stop - first, self.devices.shape[2])),
            np.array(Case(kernels.TIME_TO_GO), float),
        )
        kernels.play_year(
            case,
            self.devices.copy(),
            self.orders,
            request_kw,
            peaks,
            grid.step_hours,
            grid.slight_kw,
            self._work(),
            np.zeros(kernels.RESULTS),
            np.zeros(0, np.int64),
            first,
            log,
        )
        return request_kw[first:stop].copy(), log
