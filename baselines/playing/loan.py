"""Borrowing a user's wrapped env, and giving it back as it was.

A copy won't do: a wrapper's function, or the agent itself, may hold the original env. So the
objects stay, and for the length of the loan each one's attributes are copies.
"""

import contextlib
import copy
import itertools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from baselines.playing.stack import RECORDERS, Stack, chain, library_name, link_of
from der_env.episodes.batch import Batch
from der_env.episodes.view import batch_of


def _copy_state(layer: Any, memo: dict[int, Any]) -> None:
    for name, value in vars(layer).items():
        known = len(memo)
        try:
            if not callable(value) or hasattr(value, "state_dict"):
                vars(layer)[name] = copy.deepcopy(value, memo)
        except Exception:  # an open file, say: it stays as it is
            for half_made in list(memo)[known:]:
                del memo[half_made]


def _freeze(layer: Any) -> None:
    state = vars(layer)
    for flag in ("training", "_update_running_mean", "update_running_mean"):
        if state.get(flag) is True:
            state[flag] = False
    for value in state.values():  # a user's own wrapper around a RunningMeanStd
        if all(hasattr(value, name) for name in ("mean", "var", "count", "update", "__dict__")):
            value.update = lambda *args, **kwargs: None


def _without_recorders(env: Any) -> Any:
    kept = [layer for layer in chain(env) if library_name(layer) not in RECORDERS]
    for layer, below in itertools.pairwise(kept):
        setattr(layer, str(link_of(layer)), below)
    return kept[0]


def _stand_in(stack: Stack) -> Any:
    """A native vector env in the place of bare envs in other processes."""
    core, scenario = stack.outer[-1], stack.scenario
    arguments: dict[str, Any] = scenario.given | {"max_episode_steps": stack.step_limit}
    if isinstance(core, gym.vector.VectorEnv):
        mode = core.metadata["autoreset_mode"]
        return gym.make_vec(scenario.env_id, core.num_envs, autoreset_mode=mode, **arguments)
    from der_env.sb3 import DERFleetVecEnv

    return DERFleetVecEnv(scenario.env_id, core.num_envs, **arguments)


@contextlib.contextmanager
def borrowed(stack: Stack) -> Iterator[tuple[Any, list[tuple[Batch, int]]]]:
    """The env to play, with frozen statistics, and the batch and row behind each of its envs."""
    core, remote = stack.outer[-1], hasattr(stack.outer[-1], "processes")
    layers = [layer for layer in stack.layers if not (remote and layer is core)]
    saved = [(layer, dict(vars(layer))) for layer in layers]
    memo: dict[int, Any] = {id(kept): kept for kept in (*stack.layers, stack.scenario)}
    try:
        for layer in layers:
            _copy_state(layer, memo)
            _freeze(layer)
        if remote:
            core = _stand_in(stack)
            setattr(stack.outer[-2], str(link_of(stack.outer[-2])), core)
        if stack.inner:
            core.envs = [_without_recorders(each[0]) for each in stack.inner]
        owners = [each[-1] for each in stack.inner] or [core]
        for owner in owners:
            shown = getattr(owner, "_env", owner)
            shown.render_mode = None if shown.render_mode == "human" else shown.render_mode
        batches = list(map(batch_of, owners))
        yield (
            _without_recorders(stack.outer[0]),
            [(b, row) for b in batches for row in range(b.size)],
        )
    finally:
        for layer, state in saved:
            vars(layer).clear()
            vars(layer).update(state)
