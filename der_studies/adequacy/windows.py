"""Episodes for an env, cut from the shortfalls of a grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.model import checks
from der_env.model.requests import Requests, RequestWindows, floored
from der_studies.adequacy.grid import Grid
from der_studies.given import GivenGenerators, GivenSeries

# The search for events gives up at the first of these limits.
_MOST_SEARCHED_STEPS = 3_000_000_000  # for both samplers together: some ten seconds
_MOST_SEARCHED_PASSES = 200_000  # for each sampler
_FEWEST_EVENTS = 100  # a sampler with fewer is refused, unless fewer were asked for

# Training takes the passes with even indices, and scoring the odd ones, so they share no outage.
_TRAINING, _SCORING = 0, 1
_SAMPLERS = 2


class _Events(NamedTuple):
    request_kw: Floats  # (events, steps), from the start of each event
    first_steps: Ints  # the step of the demand at which each event begins


def _find_events(grid: Grid, seed: int, sampler: int, wanted: int, window_steps: int) -> _Events:
    """Draws passes until they hold the ``wanted`` number of events, or the search gives up."""
    windows: list[Floats] = []
    first_steps: list[int] = []
    most_passes = min(_MOST_SEARCHED_STEPS // (_SAMPLERS * grid.steps), _MOST_SEARCHED_PASSES)
    for k in range(most_passes):
        request_kw, peak_kw = grid.draw_pass(seed, sampler + _SAMPLERS * k)
        if peak_kw <= grid.roundoff_kw:
            continue
        is_short = request_kw > grid.roundoff_kw
        starts = np.flatnonzero(np.diff(is_short, prepend=False) & is_short)
        room = wanted - len(first_steps)
        if starts.size > room:  # choose at random, since the earliest would favour one season
            starts = np.sort(np.random.default_rng([seed, k]).choice(starts, room, replace=False))
        padded_kw = np.append(request_kw, np.zeros(window_steps))
        windows += [padded_kw[start : start + window_steps].copy() for start in starts]
        first_steps += starts.tolist()
        if len(first_steps) == wanted:
            break
    if len(first_steps) < min(wanted, _FEWEST_EVENTS):
        raise ValueError(
            f"the generators fell short only {len(first_steps)} times in {most_passes:,} passes "
            "over the demand, which is too few to draw episodes from; check the units of the "
            "demand and the capacities"
        )
    return _Events(np.array(windows), np.array(first_steps))


def _as_sampler(
    events: _Events, series: Requests, first_index: int, demand: Requests
) -> RequestWindows:
    """The events lie end to end in ``series``, from ``first_index`` on."""
    count, window_steps = events.request_kw.shape
    times = demand.wall_times()
    return RequestWindows(
        series,
        starts=first_index + window_steps * np.arange(count),
        clock_hours=demand.clock_hours()[events.first_steps],
        length=window_steps,
        start_times=None if times is None else times[events.first_steps],
    )


def shortfall_windows(
    requests: GivenSeries,
    generators: GivenGenerators,
    *,
    hours: float = 24,
    events: int = 5000,
    seed: int = 0,
    surplus: bool = False,
    explain: Callable[[str], object] | None = None,
) -> tuple[RequestWindows, RequestWindows]:
    """Turn a grid's shortfalls into episodes, to train an agent on and to score it on.

    A window begins as the generators fall short of demand. Its requests are the demand less the
    capacity that is up, and past the end of the demand they are zero.

    Args:
        requests: The demand, in any form that ``adequacy_study`` takes.
        generators: ``Generators``, a path or a DataFrame.
        hours: The length of a window. It must be a whole number of the demand's steps.
        events: How many windows each sampler gets. It gets fewer if the grid seldom falls short,
            or if so many would be too long a series for an env.
        seed: Fixes the outages.
        surplus: Whether a surplus is shown as a negative request. The ids that charge get the
            surplus either way.
        explain: A function, such as ``print``, that is given an account of what was drawn.

    Returns:
        Two request samplers for an env's ``requests`` argument. The first is for training, and the
        second, which comes from other outages, is for scoring.

    Raises:
        ValueError: If a file can't be read, an argument is out of range, or the generators fall
            short too seldom to give 100 windows.
        TypeError: If an input is of none of the forms above.
    """
    grid = Grid.of(requests, generators)
    window_hours = checks.number("hours", hours, checks.MIN_STEP_HOURS)
    window_steps = checks.whole_multiple(
        "hours", window_hours, "the demand's step", grid.step_hours
    )
    most_steps = checks.MAX_STEPS // _SAMPLERS  # both samplers share one series
    checks.within_limit("a window's steps", window_steps, most_steps // _FEWEST_EVENTS)
    wanted = min(checks.whole_number("events", events), most_steps // window_steps)
    seed = checks.seed(seed)

    to_train_on = _find_events(grid, seed, _TRAINING, wanted, window_steps)
    to_score_on = _find_events(grid, seed, _SCORING, wanted, window_steps)
    request_kw = np.concatenate([to_train_on.request_kw.ravel(), to_score_on.request_kw.ravel()])
    series = Requests(request_kw, grid.step_hours)
    if not surplus:
        series = floored(series)
    training = _as_sampler(to_train_on, series, 0, grid.demand)
    scoring = _as_sampler(to_score_on, series, to_train_on.request_kw.size, grid.demand)
    if explain:
        explain(
            f"Shortfall events, as windows of {hours:g} h: {len(training):,} to train on, and "
            f"{len(scoring):,} from other passes to score on."
        )
    return training, scoring
