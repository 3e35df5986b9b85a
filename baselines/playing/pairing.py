"""Where an agent plays, and what can be known to make it unfit for that env."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.agents.mpc.agent import MPC
from baselines.agents.normalised import Normalised
from baselines.agents.rules import Agent, Misfit
from baselines.playing import statistics, workers
from baselines.playing.bare import PerDevice, is_stock
from baselines.playing.caller import parameters_of
from baselines.playing.drivers import masks_of
from baselines.playing.layers import chain, changers, inner_chains, library_name
from baselines.playing.loop import InEnv
from baselines.playing.stack import Stack
from der_env.episodes.scenario import Scenario

_TRANSLATORS = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation)
_HARMLESS = {"NormalizeReward", "ClipAction"}


def _check_wrappers(name: str, trained_in: Any, given: list[Any]) -> None:
    """A model that still holds its env must meet the wrappers of that env again."""
    outer, kinds = chain(trained_in), {type(layer).__name__ for layer in given}
    for depth, layer in enumerate(changers(outer + next(iter(inner_chains(outer[-1])), []))):
        kind, normalises = type(layer).__name__, statistics.is_normaliser(layer)
        # Its own normaliser can be applied for it, if that comes last.
        spared = (depth == 0 or not layer.norm_obs) if normalises else kind in _HARMLESS
        if kind in kinds or spared or isinstance(layer, gym.RewardWrapper):
            continue
        problem = (
            f"{name} was trained behind {kind}, which this env lacks; pass env=model.get_env()"
        )
        if isinstance(layer, _TRANSLATORS) or library_name(layer):
            raise ValueError(problem)
        warnings.warn(f"{problem}, unless it changes only rewards", stacklevel=5)


def _fitted(name: str, model: Any, spaces: tuple[Any, Any]) -> Any:
    """An SB3 model that has these spaces. A ``SetPolicy`` takes on the fleet's size."""
    policy = getattr(model, "policy", model)
    if getattr(policy, "any_size", False) and policy.action_space.shape != spaces[1].shape:
        return policy.resized(*spaces)
    for what, space in zip(("observation_space", "action_space"), spaces, strict=True):
        own = getattr(model, what, space)
        # Gymnasium compares dtypes too, and float64 for float32 changes nothing that matters.
        boxes = all(isinstance(x, gym.spaces.Box) and x.shape == own.shape for x in (own, space))
        if own != space and not (
            boxes and np.allclose([own.low, own.high], [space.low, space.high])
        ):
            raise Misfit(
                f"{name} has the {what.replace('_', ' ')} {own}, and this env has {space}; pass "
                "the env with the wrappers that it was trained behind"
            )
    return model


def pair(
    name: str,
    agent: Any,
    stack: Stack | None,
    scenario: Scenario,
    spaces: tuple[Any, Any],
    deterministic: bool,
) -> Any:
    """The agent as ``Episodes`` plays it: ``InEnv``, unless a bare batch must give the same."""
    owner = getattr(agent, "__self__", None)
    if owner is not None and agent == getattr(owner, "predict", None):
        agent = agent if isinstance(owner, Agent) else owner
    takes, ours = parameters_of(agent), isinstance(agent, Agent)
    if not deterministic and (agent.check_fits if ours else "deterministic" not in takes):
        warnings.warn(f"deterministic=False has no effect on {name}", stacklevel=4)
    if isinstance(agent, MPC) and agent.forecast:  # the user's function may look at their env
        if stack and (stack.changers or stack.by_device):
            raise ValueError(
                f"{name} has your forecast, so it plays in your env, and it needs that env's own "
                "observations and actions; pass a Gymnasium env without wrappers"
            )
        return InEnv(agent.on(scenario), stack)
    if ours:  # the project's own agents read the bare observation
        return agent.on(scenario)
    if "action_masks" in takes and not (stack and masks_of(stack)):
        warnings.warn(f"{name} takes action_masks, and this env has no such method", stacklevel=4)
    given, model, own = stack.changers if stack else [], agent, None
    if isinstance(agent, Normalised):
        model, own = agent.model, agent.normaliser
    elif hasattr(agent, "get_vec_normalize_env") and agent.get_env() is not None:
        own = agent.get_vec_normalize_env()
        _check_wrappers(name, agent.get_env(), given)
    if hasattr(model, "set_training_mode") or hasattr(model, "get_vec_normalize_env"):
        model = _fitted(name, model, spaces)
    if stack and workers.has_workers(stack.outer[-1]) and not is_stock(model):
        workers.warn_of_stand_in(name)
    model, lender = statistics.settle(name, model, own, stack.layers if stack else [])
    if given or not deterministic or not is_stock(model):
        return InEnv(model, stack, lender, deterministic)
    return PerDevice(model) if stack and stack.by_device else model
