"""What the env classes share. Each is a view of a batch, or holds an env that is."""

import contextlib
import copy
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Generic, Self, TypeVar, Unpack

import numpy as np
from gymnasium.error import ResetNeeded

from der_env.episodes.arguments import change_scenario
from der_env.episodes.attributes import HasArguments
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.episodes.showing import snapshot
from der_env.model import checks
from der_env.model.arguments import EnvArguments, FleetArgument
from der_env.render.snapshot import Snapshot

Fleets = TypeVar("Fleets")
"""What ``fleet`` reads as: one ``Fleet`` in a single env, and a tuple of them in a vector env."""

# The options of ``reset``. These two are arguments, which then hold for that one reset.
_ARGUMENT_OPTIONS = ("fleet", "requests")
_OPTIONS = (*_ARGUMENT_OPTIONS, "window")


class NoEpisode(ResetNeeded, AttributeError):
    """It is also an ``AttributeError``, so that ``hasattr`` works before the first reset."""


def _checked_windows(given: Any, scenario: Scenario, n_envs: int) -> list[int]:
    """A window for each env, from the option ``window``: one number, or one for each env."""
    if scenario.windows is None:
        raise ValueError(
            "window needs requests that are windows of a series, from read_request_windows"
        )
    windows = list(given) if np.ndim(given) else [given] * n_envs
    if len(windows) != n_envs:
        raise ValueError(f"window has {len(windows)} entries for {n_envs} envs")
    last = len(scenario.windows) - 1
    for window in windows:
        if checks.whole_number("window", window, 0) > last:
            raise ValueError(f"window is {window}, and they run from 0 to {last}")
    return windows


class BatchView(HasArguments, Generic[Fleets]):
    """The base of the single env and of the vector env."""

    _batch: Batch

    @property
    def scenario(self) -> Scenario:
        return self._batch.scenario

    def change_laws(self, **arguments: Unpack[EnvArguments]) -> None:
        self._batch.use(change_scenario(self.scenario, **arguments))

    @property
    def fleet(self) -> Fleets:
        """The running episode's fleet as it began, with efficiency already applied to its energies.

        A vector env has one for each env. Setting it gives the coming episodes their fleet.
        """
        return self._running_fleets()

    @fleet.setter
    def fleet(self, fleet: "FleetArgument | None") -> None:
        self.change_laws(fleet=fleet)

    def redrawn_copy(self, seed: int | None = None) -> Self:
        """A copy for a planner, which can try actions in it without learning the true future.

        Args:
            seed: Fixes the copy's future.

        Returns:
            An env with the same past and present, whose coming requests are drawn anew.

        Raises:
            ResetNeeded: Before the first reset.
            ValueError: If the requests are one fixed trace, so that there is no other future.
        """
        self._started_batch()
        twin = copy.deepcopy(self)
        twin._batch.redraw_futures(np.random.default_rng(seed))
        return twin

    def _running_fleets(self) -> Fleets:
        raise NotImplementedError

    def _started_batch(self) -> Batch:
        if not self._batch.started:
            raise NoEpisode("there is no episode yet: call reset() first")
        return self._batch

    def _looking_ahead(self, member: str) -> Batch:
        """The batch, for a member that shows the future. A trial notes that its learner used it."""
        batch = self._started_batch()
        if batch.looks_ahead:
            batch.looks_ahead.names.add(member)
        return batch

    def _snapshot(self, env: int) -> Snapshot:
        return snapshot(self._started_batch(), env)

    @contextlib.contextmanager
    def _with_reset_options(self, options: Mapping[str, Any]) -> Iterator[None]:
        """Within this, a reset starts the episodes that ``options`` ask for."""
        for name in options:
            if name not in _OPTIONS:
                hint = checks.suggestion(str(name), _OPTIONS)
                warnings.warn(f"reset ignores the option {name!r}; {hint}", stacklevel=4)
        batch, usual_scenario = self._batch, self.scenario
        usual_windows = batch.pinned_windows.copy()
        changes = {
            name: options[name] for name in _ARGUMENT_OPTIONS if options.get(name) is not None
        }
        scenario = change_scenario(usual_scenario, **changes) if changes else usual_scenario
        try:
            if options.get("window") is not None:
                batch.pinned_windows[:] = _checked_windows(options["window"], scenario, batch.size)
            if changes:
                batch.use(scenario)
            yield
        finally:
            batch.pinned_windows[:] = usual_windows
            if changes:
                batch.use(usual_scenario)


class Holder(HasArguments, Generic[Fleets]):
    """The base of a class that holds an env. It reads and changes that env's arguments."""

    @property
    def _held(self) -> BatchView[Fleets]:
        raise NotImplementedError

    @property
    def scenario(self) -> Scenario:
        return self._held.scenario

    def change_laws(self, **arguments: Unpack[EnvArguments]) -> None:
        self._held.change_laws(**arguments)

    @property
    def fleet(self) -> Fleets:
        """The ``fleet`` of the env that is held."""
        return self._held.fleet

    @fleet.setter
    def fleet(self, fleet: "FleetArgument | None") -> None:
        self.change_laws(fleet=fleet)


def batch_of(env: Any) -> Batch:
    """The batch inside any of the project's envs, for the project's own scoring and training."""
    return env._batch
