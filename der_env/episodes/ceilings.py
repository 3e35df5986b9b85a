"""The best that can be done in an episode, by the method that its task names."""

from collections.abc import Sequence

from der_env.analysis import capability, notice
from der_env.episodes.episode import Episode
from der_env.episodes.samplers import DailyRequests
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Floats
from der_env.model.fleet import Fleet
from der_env.model.labels import counted

SAMPLE = 8  # episodes that are enough to tell how long many will take
_QUICK_DEVICE_STEPS = 50_000


class _Capability:
    """From the capability curve, in microseconds at any size."""

    def hours(self, episode: Episode) -> float:
        return capability.best_survival_hours(*episode.arrays())

    def unserved_kwh(self, episode: Episode) -> float:
        return capability.least_unserved_kwh(*episode.arrays())

    def check(self, n_devices: int, steps: int) -> None:
        pass

    def is_quick(self, n_devices: int, steps: int) -> bool:
        return True

    def seconds(self, episode: Episode) -> float:
        return 0.0


class _Foresight:
    """From linear programs. SciPy and HiGHS are slow to import, so that waits for the first use."""

    def _problem(self, episode: Episode) -> tuple[Fleet, Floats, float, bool]:
        crosses = episode.scenario.task.cross_charges
        return episode.fleet(), episode.requests_kw(), episode.state.step_hours, crosses

    def hours(self, episode: Episode) -> float:
        from der_env.analysis.foresight import foresight_hours

        check(episode.scenario, episode.step_limit)
        return foresight_hours(*self._problem(episode))

    def unserved_kwh(self, episode: Episode) -> float:
        raise ValueError(f"{episode.scenario.env_id} has no bound on unserved energy")

    def check(self, n_devices: int, steps: int) -> None:
        from der_env.analysis.foresight import check_size

        check_size(n_devices, steps)

    def is_quick(self, n_devices: int, steps: int) -> bool:
        return n_devices * steps <= _QUICK_DEVICE_STEPS

    def seconds(self, episode: Episode) -> float:
        from der_env.analysis.foresight import likely_seconds

        check(episode.scenario, episode.step_limit)
        return likely_seconds(*self._problem(episode))


_METHODS: dict[str, _Capability | _Foresight] = {
    "capability": _Capability(),
    "foresight": _Foresight(),
}


def ceiling_hours(episode: Episode) -> float:
    return _METHODS[episode.scenario.task.ceiling].hours(episode)


def least_unserved_kwh(episode: Episode) -> float:
    return _METHODS[episode.scenario.task.ceiling].unserved_kwh(episode)


BOUNDS = {"ceiling_hours": ceiling_hours, "least_unserved_kwh": least_unserved_kwh}


def best_return(episode: Episode) -> float:
    measure = episode.scenario.task.measure
    return measure.sign * BOUNDS[measure.bound](episode)


def check(scenario: Scenario, step_limit: int | None = None) -> None:
    """Refuse episodes that are too large to have a ceiling. Call it before slow work."""
    steps = min(scenario.steps, step_limit or scenario.steps)
    _METHODS[scenario.task.ceiling].check(scenario.n_devices, steps)


def is_quick(scenario: Scenario) -> bool:
    """Whether a step may wait for the ceiling, to forgive a shortfall that is only rounding."""
    if scenario.task.cross_charges and isinstance(scenario.requests, DailyRequests):
        return False  # drawn requests make no ties, and the rare wait would outweigh all the steps
    return _METHODS[scenario.task.ceiling].is_quick(scenario.n_devices, scenario.steps)


def announce_work(sample: Sequence[Episode], count: int) -> None:
    """Say how long the ceilings of ``count`` episodes like these will take, if that is long."""
    seconds = _METHODS[sample[0].scenario.task.ceiling].seconds
    if each := sum(map(seconds, sample[:SAMPLE])) / len(sample[:SAMPLE]):
        notice.expect(f"Finding the ceiling of {counted(count, 'episode')}", count * each)
