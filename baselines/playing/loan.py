"""Borrowing a user's env, and giving it back as it was.

A copy won't do: a wrapper's function, or the agent itself, may hold the env or any part of it. So
the very objects play, and afterwards each gets back what it held.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from baselines.playing import workers
from baselines.playing.layers import RECORDERS, chain, library_name, link_of
from baselines.playing.memory import remember
from baselines.playing.stack import Stack
from baselines.playing.statistics import is_normaliser, statistics_of
from der_env.episodes.batch import Batch
from der_env.episodes.view import batch_of


def _freeze(layer: Any, afterwards: contextlib.ExitStack) -> None:
    """Stops a layer's running statistics from learning from the scoring episodes."""
    state, statistics = vars(layer), statistics_of(layer)
    flags = ["_update_running_mean", "update_running_mean"]
    for flag in [*flags, "training"] if statistics or is_normaliser(layer) else flags:
        if state.get(flag) is True:
            state[flag] = False
    for each in statistics:  # for a user's own wrapper around them
        if "update" not in vars(each):  # they may be too large to have been remembered
            afterwards.callback(vars(each).pop, "update", None)
        each.update = lambda *args, **kwargs: None


def _without_recorders(env: Any) -> Any:
    kept = [layer for layer in chain(env) if library_name(layer) not in RECORDERS]
    for layer, below in itertools.pairwise(kept):
        setattr(layer, str(link_of(layer)), below)
    return kept[0]


@contextlib.contextmanager
def borrowed(stack: Stack, normaliser: Any = None) -> Iterator[tuple[Any, list[Batch]]]:
    """The env to play, with frozen statistics or ``normaliser``'s, and the batches behind it."""
    top, core = stack.outer[0], stack.outer[-1]
    apart = list(vars(core).values()) if workers.has_workers(core) else []
    stack.check_can_be_played()
    with contextlib.ExitStack() as afterwards:
        afterwards.callback(remember(stack.layers, [stack.scenario, *apart]))
        for layer in stack.layers:
            _freeze(layer, afterwards)
        if normaliser is not None:
            layer = next(filter(is_normaliser, stack.outer))
            for name in ("obs_rms", "norm_obs", "norm_obs_keys", "clip_obs", "epsilon"):
                setattr(layer, name, getattr(normaliser, name, None))
        if workers.has_workers(core):
            core = workers.stand_in(core, stack.scenario, stack.step_limit)
            if len(stack.outer) > 1:
                setattr(stack.outer[-2], str(link_of(stack.outer[-2])), core)
            else:
                top = core
        if "envs" in vars(core):
            core.envs = [_without_recorders(each[0]) for each in stack.inner]
        owners = [each[-1] for each in stack.inner] or [core]
        for owner in owners:
            shown = getattr(owner, "_env", owner)
            if shown.render_mode == "human":
                shown.render_mode = None
        yield _without_recorders(top), list(map(batch_of, owners))
