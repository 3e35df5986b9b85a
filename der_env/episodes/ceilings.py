"""An episode's ceiling: the best that any dispatch could do in it, from its start.

Each task names the method that finds its ceiling. Where devices only discharge and never leave, the
capability curve gives it directly. With departures or charging it takes linear programs that know
all the requests in advance. Those can be slow, so a method also says how large an episode it
accepts and how long it is likely to take.
"""

import functools
from collections.abc import Callable, Sequence

from der_env.ceilings import capability
from der_env.episodes.episode import Episode
from der_env.episodes.samplers import DailyRequests
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Floats
from der_env.kernels.machine.threads import cores
from der_env.model import notice
from der_env.model.fleet import Fleet
from der_env.model.labels import counted

SAMPLE = 8  # how many episodes are examined to estimate the time that many will take
_QUICK_DEVICE_STEPS = 50_000  # the most devices × steps whose linear programs a step waits for


class _Capability:
    """Ceilings from the capability curve, which is quick at any size."""

    def _problem(self, episode: Episode) -> tuple[Floats, Floats, Floats, float]:
        return (
            episode.power_kw(),
            episode.initial_time_to_go_hours(),
            episode.requests_kw(),
            episode.state.step_hours,
        )

    def ceiling_hours(self, episode: Episode) -> float:
        return capability.best_survival_hours(*self._problem(episode))

    def least_unserved_kwh(self, episode: Episode) -> float:
        return capability.least_unserved_kwh(*self._problem(episode))

    def check_size(self, n_devices: int, steps: int) -> None:
        pass

    def is_quick(self, n_devices: int, steps: int) -> bool:
        return True

    def likely_seconds(self, episode: Episode) -> float:
        return 0.0


class _Foresight:
    """Ceilings from linear programs. SciPy and HiGHS are slow to import, so they load on use."""

    def _problem(self, episode: Episode) -> tuple[Fleet, Floats, float, bool]:
        cross_charges = episode.scenario.task.cross_charges
        return episode.fleet(), episode.requests_kw(), episode.state.step_hours, cross_charges

    def ceiling_hours(self, episode: Episode) -> float:
        from der_env.ceilings.foresight import foresight_hours

        check(episode.scenario, episode.step_limit)
        return foresight_hours(*self._problem(episode))

    def least_unserved_kwh(self, episode: Episode) -> float:
        raise ValueError(f"{episode.scenario.env_id} has no bound on unserved energy")

    def check_size(self, n_devices: int, steps: int) -> None:
        from der_env.ceilings.foresight import check_size

        check_size(n_devices, steps)

    def is_quick(self, n_devices: int, steps: int) -> bool:
        return n_devices * steps <= _QUICK_DEVICE_STEPS

    def likely_seconds(self, episode: Episode) -> float:
        from der_env.ceilings.foresight import likely_seconds

        check(episode.scenario, episode.step_limit)
        return likely_seconds(*self._problem(episode))


# By the task's ``ceiling``.
_METHODS: dict[str, _Capability | _Foresight] = {
    "capability": _Capability(),
    "foresight": _Foresight(),
}


def _method(scenario: Scenario) -> _Capability | _Foresight:
    return _METHODS[scenario.task.ceiling]


def ceiling_hours(episode: Episode) -> float:
    """The longest survival that is possible in the episode."""
    return _method(episode.scenario).ceiling_hours(episode)


def least_unserved_kwh(episode: Episode) -> float:
    """The least unserved energy that is possible. Tasks with departures or charging refuse this."""
    return _method(episode.scenario).least_unserved_kwh(episode)


# By a measure's ``bound``, which is also the name of the env's method.
BOUNDS = {"ceiling_hours": ceiling_hours, "least_unserved_kwh": least_unserved_kwh}


def best_return(episode: Episode) -> float:
    """The best return that is possible: the ceiling in hours, or minus the least unserved kWh."""
    measure = episode.scenario.task.measure
    return measure.sign * BOUNDS[measure.bound](episode)


def useful_threads(scenario: Scenario, count: int) -> int:
    """How many threads ``best_returns`` uses for ``count`` episodes of this scenario."""
    if scenario.task.solved:  # these ceilings take microseconds each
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
    steps = min(scenario.steps, step_limit or scenario.steps)
    _method(scenario).check_size(scenario.n_devices, steps)


def is_quick(scenario: Scenario) -> bool:
    """Whether a step may wait for the ceiling, to forgive a shortfall that is only rounding."""
    if scenario.task.cross_charges and isinstance(scenario.requests, DailyRequests):
        # Randomly drawn requests never ask for exactly what the fleet has, and even a rare wait
        # for these programs would take longer than all the steps together.
        return False
    return _method(scenario).is_quick(scenario.n_devices, scenario.steps)


def announce_work(sample: Sequence[Episode], count: int, threads: int = 1) -> None:
    """Say how long the ceilings of ``count`` episodes like these will take, if that is long."""
    method = _method(sample[0].scenario)
    estimates = [method.likely_seconds(episode) for episode in sample[:SAMPLE]]
    mean_seconds = sum(estimates) / len(estimates)
    if mean_seconds > 0:
        work = f"Finding the ceiling of {counted(count, 'episode')}"
        notice.expect(work, count * mean_seconds / threads)
