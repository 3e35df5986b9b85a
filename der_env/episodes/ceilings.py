"""An episode's ceiling: the best that any dispatch could do in it, from its start.

In a *solved* task, where devices only discharge and never leave, the capability curve gives the
ceiling in microseconds. With departures or charging it takes linear programs that know all the
requests in advance. Those can be slow, so the rest of this module limits their size, estimates
their time, and shares them among the cores. They need SciPy and HiGHS, which are slow to import,
and so load on first use.
"""

import functools
from collections.abc import Callable, Sequence

from der_env.arrays import Floats
from der_env.ceilings import capability
from der_env.episodes.episode import Episode
from der_env.episodes.samplers import DailyRequests
from der_env.episodes.scenario import Scenario
from der_env.kernels import state as at
from der_env.kernels.machine.threads import cores
from der_env.model import notice
from der_env.model.fleet import Fleet
from der_env.model.labels import counted

SAMPLE = 8  # how many episodes are examined to estimate the time that many will take
_QUICK_DEVICE_STEPS = 50_000  # the most devices × steps whose linear programs a step waits for


def ceiling_hours(episode: Episode) -> float:
    """The longest survival that is possible in the episode."""
    if episode.scenario.task.solved:
        return capability.best_survival_hours(*_curve_problem(episode))
    from der_env.ceilings.foresight import foresight_hours

    return foresight_hours(*_foresight_problem(episode))


def least_unserved_kwh(episode: Episode) -> float:
    """The least unserved energy that is possible. Tasks with departures or charging refuse this."""
    if not episode.scenario.task.solved:
        raise ValueError(f"{episode.scenario.env_id} has no bound on unserved energy")
    return capability.least_unserved_kwh(*_curve_problem(episode))


def _curve_problem(episode: Episode) -> tuple[Floats, Floats, Floats, float]:
    """The arguments for ``capability``. The arrays are views, since a ``Fleet`` is slow to make."""
    rows, step_hours = episode.state.devices[episode.env], episode.state.step_hours
    return rows[at.POWER], rows[at.INITIAL_TIME_TO_GO], episode.requests_kw(), step_hours


def _foresight_problem(episode: Episode) -> tuple[Fleet, Floats, float, bool]:
    """The arguments for ``foresight``, unless the episode is too large."""
    check(episode.scenario, episode.step_limit)
    cross_charges = episode.scenario.task.cross_charges
    return episode.fleet(), episode.requests_kw(), episode.state.step_hours, cross_charges


# By a measure's ``bound``, which is also the name of the env's method.
BOUNDS = {"ceiling_hours": ceiling_hours, "least_unserved_kwh": least_unserved_kwh}


def best_return(episode: Episode) -> float:
    """The best return that is possible: the ceiling in hours, or minus the least unserved kWh."""
    measure = episode.scenario.task.measure
    return measure.sign * BOUNDS[measure.bound](episode)


def useful_threads(scenario: Scenario, count: int) -> int:
    """How many threads ``best_returns`` uses for ``count`` episodes of this scenario."""
    if scenario.task.solved:
        return 1
    from der_env.ceilings.foresight import most_at_once

    return max(1, min(cores(), count, most_at_once(scenario.n_devices, scenario.steps)))


def best_returns(episodes: Sequence[Episode], after_each: Callable[[], object]) -> list[float]:
    """``best_return`` for each of one scenario's episodes. Slow ceilings use every core."""
    if episodes and (threads := useful_threads(episodes[0].scenario, len(episodes))) > 1:
        from der_env.ceilings.solver import side_by_side

        jobs = [functools.partial(best_return, episode) for episode in episodes]
        return side_by_side(jobs, threads, after_each)
    found = []
    for episode in episodes:
        found.append(best_return(episode))
        after_each()
    return found


def check(scenario: Scenario, step_limit: int | None = None) -> None:
    """Refuse episodes that are too large to have a ceiling. Call it before slow work."""
    if scenario.task.solved:
        return
    from der_env.ceilings.foresight import check_size

    check_size(scenario.n_devices, min(scenario.steps, step_limit or scenario.steps))


def is_quick(scenario: Scenario) -> bool:
    """Whether a step may wait for the ceiling, to forgive a shortfall that is only rounding."""
    if scenario.task.solved:
        return True
    if scenario.task.cross_charges and isinstance(scenario.requests, DailyRequests):
        # Randomly drawn requests never ask for exactly what the fleet has, and even a rare wait
        # for these programs would take longer than all the steps together.
        return False
    return scenario.n_devices * scenario.steps <= _QUICK_DEVICE_STEPS


def announce_work(sample: Sequence[Episode], count: int, threads: int = 1) -> None:
    """Say how long the ceilings of ``count`` episodes like these will take, if that is long."""
    if sample[0].scenario.task.solved:
        return
    from der_env.ceilings.foresight import likely_seconds

    estimates = [likely_seconds(*_foresight_problem(episode)) for episode in sample[:SAMPLE]]
    mean_seconds = sum(estimates) / len(estimates)
    if mean_seconds > 0:
        work = f"Finding the ceiling of {counted(count, 'episode')}"
        notice.expect(work, count * mean_seconds / threads)
