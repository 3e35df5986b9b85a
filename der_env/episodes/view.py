"""What the single env and the vector env share: laws that can change, and choosing an episode."""

import contextlib
import copy
import operator
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded

from der_env.episodes.arguments import ARGUMENTS, change_scenario
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.episodes.showing import snapshot
from der_env.model import checks
from der_env.render.snapshot import Snapshot

_OPTIONS = ("fleet", "requests", "window")


class NoEpisode(ResetNeeded, AttributeError):
    """Also an AttributeError, so that ``hasattr`` works before the first reset."""


class BatchView:
    """Each of the env's arguments is an attribute. Setting one changes the coming episodes."""

    _batch: Batch

    @property
    def scenario(self) -> Scenario:
        """The constants, and the laws of the coming episodes."""
        return self._batch.scenario

    def change_laws(self, **arguments: Any) -> None:
        """Draw the coming episodes with these arguments, if the spaces can stay as they are."""
        self._batch.use(change_scenario(self.scenario, **arguments))

    def redrawn_copy(self, seed: int | None = None) -> Self:
        """A copy for a planner: the same past and present, and newly drawn future requests."""
        self._episodes()
        twin = copy.deepcopy(self)
        twin._batch.redraw_futures(np.random.default_rng(seed))
        return twin

    def _episodes(self) -> Batch:
        if not self._batch.started:
            raise NoEpisode("there is no episode yet: call reset() first")
        return self._batch

    def _snapshot(self, env: int) -> Snapshot:
        return snapshot(self._episodes(), env)

    @contextlib.contextmanager
    def _choosing(self, options: Mapping[str, Any]) -> Iterator[None]:
        """Within this, a reset starts the episodes that ``options`` ask for."""
        for name in options:
            if name not in _OPTIONS:
                hint = checks.suggestion(str(name), _OPTIONS)
                warnings.warn(f"reset ignores the option {name!r}; {hint}", stacklevel=4)
        batch, usual = self._batch, self.scenario
        own = {name: options[name] for name in _OPTIONS[:2] if options.get(name) is not None}
        chosen = change_scenario(usual, **own) if own else usual
        pinned = batch.pinned_windows.copy()
        try:
            if options.get("window") is not None:
                batch.pinned_windows[:] = _windows(options["window"], chosen, batch.size)
            if own:
                batch.use(chosen)
            yield
        finally:
            batch.pinned_windows[:] = pinned
            if own:
                batch.use(usual)


def _windows(given: Any, scenario: Scenario, size: int) -> Any:
    if scenario.windows is None:
        raise ValueError(
            "window needs requests that are windows of a series, from read_request_windows"
        )
    listed = list(given) if np.ndim(given) else [given] * size
    if len(listed) != size:
        raise ValueError(f"window has {len(listed)} entries for {size} envs")
    for window in listed:
        if checks.whole_number("window", window, 0) >= len(scenario.windows):
            raise ValueError(
                f"window is {window}, and they run from 0 to {len(scenario.windows) - 1}"
            )
    return listed


def law(name: str, getter: Any = None) -> Any:
    """The property for an argument. It reads as its value, or ``None`` where it plays no part."""

    def read(view: BatchView) -> Any:
        return view.scenario.value_of(name)

    def write(view: BatchView, value: Any) -> None:
        view.change_laws(**{name: value})

    return property(getter or read, write)


class Holder:
    """For a class that holds an env: its laws are that env's, to read and to change."""

    @property
    def _held(self) -> BatchView:
        raise NotImplementedError

    @property
    def scenario(self) -> Scenario:
        return self._held.scenario

    def change_laws(self, **arguments: Any) -> None:
        """Draw the coming episodes with these arguments, if the spaces can stay as they are."""
        self._held.change_laws(**arguments)


for _name in ARGUMENTS:
    setattr(BatchView, _name, law(_name))
    setattr(Holder, _name, law(_name, operator.attrgetter(f"_held.{_name}")))


def batch_of(env: Any) -> Batch:
    """For the project's own scoring and training."""
    return env._batch
