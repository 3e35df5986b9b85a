"""Borrowing a user's env, and giving it back as it was.

A copy won't do, because a wrapper's function, or the agent itself, may hold the env or any part of
it. So the very objects play, and afterwards each gets back what it held. Released behaviour needs
this module to change other objects' attributes. It is no pattern for new code.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from baselines.playing import workers
from baselines.playing.layers import RECORDERS, Layer, chain, library_name, rewrap
from baselines.playing.memory import remember
from baselines.playing.stack import Stack
from baselines.playing.statistics import is_normaliser, statistics_of
from der_env.episodes.batch import Batch
from der_env.episodes.view import batch_of

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

# The attributes that make a VecNormalize treat observations as another one does.
_NORMALISATION = ("obs_rms", "norm_obs", "norm_obs_keys", "clip_obs", "epsilon")


def _freeze(layer: Layer, afterwards: contextlib.ExitStack) -> None:
    """Stops a layer's running statistics from learning from the scoring episodes."""
    attributes, statistics = layer.__dict__, statistics_of(layer)
    switches = ["_update_running_mean", "update_running_mean"]  # Gymnasium's
    if statistics or is_normaliser(layer):
        switches.append("training")  # SB3's; on other layers the name could mean anything
    for switch in switches:
        if attributes.get(switch) is True:
            attributes[switch] = False
    # A user's own wrapper may have no such switch, so its statistics ignore updates instead.
    for running in statistics:
        if "update" not in vars(running):  # they may be too large to have been remembered
            afterwards.callback(running.__dict__.pop, "update", None)
        running.update = lambda *args, **kwargs: None


def _lend_statistics(stack: Stack, lender: "VecNormalize") -> None:
    borrower = next(filter(is_normaliser, stack.outer))
    for name in _NORMALISATION:
        setattr(borrower, name, getattr(lender, name, None))


def _without_recorders(env: Layer) -> Layer:
    kept = [layer for layer in chain(env) if library_name(layer) not in RECORDERS]
    for wrapper, inside in itertools.pairwise(kept):
        rewrap(wrapper, inside)
    return kept[0]


def _close_window(env: Layer) -> None:
    shown: Layer = getattr(env, "_env", env)  # our VecEnv shows the vector env that it holds
    if shown.render_mode == "human":
        shown.render_mode = None


@contextlib.contextmanager
def borrowed(
    stack: Stack, lender: "VecNormalize | None" = None
) -> Iterator[tuple[Layer, list[Batch]]]:
    """Yields the env to play, and the batches that hold its episodes.

    Meanwhile its statistics are frozen, or are those of ``lender``. It records and shows nothing.
    If it is a trial's env, it counts no steps, and a seed starts the same episode as in any env.
    Nor does ``training_episodes`` limit its episodes.
    """
    stack.check_can_be_played()
    *wrappers, core = stack.outer
    has_workers = workers.has_workers(core)
    left_alone: list[object] = [stack.scenario]
    if has_workers:
        left_alone += vars(core).values()  # its pipes and processes, which scoring never uses

    with contextlib.ExitStack() as afterwards:
        afterwards.callback(remember(stack.layers, left_alone))
        for layer in stack.layers:
            _freeze(layer, afterwards)
        if lender is not None:
            _lend_statistics(stack, lender)
        if has_workers:
            core = workers.stand_in(core, stack.scenario, stack.step_limit)
            if wrappers:
                rewrap(wrappers[-1], core)
        if "envs" in vars(core):
            core.envs = [_without_recorders(layers[0]) for layers in stack.inner]

        our_envs = [core] if has_workers else stack.our_envs
        for env in our_envs:
            _close_window(env)
        batches = [batch_of(env) for env in our_envs]
        for batch in batches:
            afterwards.callback(setattr, batch, "counter", batch.counter)
            batch.counter = None
            if batch.difficulties:
                afterwards.enter_context(batch.difficulties.episodes_unlimited())
        outermost = wrappers[0] if wrappers else core
        yield _without_recorders(outermost), batches
