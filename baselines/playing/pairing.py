"""How an agent meets the env that it is scored in, and whether it was trained in one like it."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.agents.normalised import Normalised, saw_normalised
from baselines.agents.rules import Agent, Misfit
from baselines.playing.stack import Stack, chain, changers, is_normaliser, library_name
from baselines.playing.wrapped import Wrapped
from der_env.episodes.scenario import Scenario

_TRANSLATORS = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation)
_REWARDS_ONLY = {"NormalizeReward", "TransformReward", "ClipReward", "ClipAction"}


def _training_wrappers(model: Any) -> list[Any]:
    """Those that an SB3 model still holds, and that may have changed what it saw or did."""
    env = model.get_env() if hasattr(model, "get_vec_normalize_env") else None
    if env is None:
        return []
    layers = chain(env)
    layers += chain(vars(layers[-1]).get("envs", [None])[0])
    return [
        layer
        for layer in changers(layers)
        if not isinstance(layer, gym.RewardWrapper)
        and library_name(layer) not in _REWARDS_ONLY
        and (not is_normaliser(layer) or layer.norm_obs)
    ]


def _check_wrappers(name: str, trained: list[Any], given: list[Any]) -> None:
    kinds = {type(layer).__name__ for layer in given}
    for depth, layer in enumerate(trained):
        kind = type(layer).__name__
        if kind in kinds or (depth == 0 and is_normaliser(layer)):
            continue
        problem = (
            f"{name} was trained behind {kind}, which this env lacks; pass env=model.get_env()"
        )
        if isinstance(layer, _TRANSLATORS) or library_name(layer):
            raise ValueError(problem)
        warnings.warn(f"{problem}, unless it changes only rewards", stacklevel=5)


def _resized(model: Any, spaces: tuple[Any, Any]) -> Any:
    """A ``SetPolicy`` for a fleet of another size. Any other model stays as it is."""
    policy = getattr(model, "policy", model)
    if not getattr(policy, "any_size", False) or policy.action_space.shape == spaces[1].shape:
        return model
    return policy.resized(*spaces)


def _check_spaces(name: str, model: Any, spaces: tuple[Any, Any]) -> None:
    for what, space in zip(("observation_space", "action_space"), spaces, strict=True):
        own = getattr(model, what, space)
        # Gymnasium compares dtypes too, and float64 for float32 changes nothing that matters.
        boxes = isinstance(own, gym.spaces.Box) and isinstance(space, gym.spaces.Box)
        alike = (
            boxes
            and own.shape == space.shape
            and np.allclose([own.low, own.high], [space.low, space.high])
        )
        if not (alike or own == space):
            raise Misfit(
                f"{name} has the {what.replace('_', ' ')} {own}, and this env has {space}; pass "
                "the env with the wrappers that it was trained behind"
            )


def pair(
    name: str, agent: Any, stack: Stack | None, scenario: Scenario, spaces: tuple[Any, Any]
) -> Any:
    """The agent as ``Episodes`` plays it: on the bare env if it can, or else ``Wrapped``."""
    if isinstance(agent, Agent):  # the project's own agents read the bare observation
        return agent.on(scenario)
    given = stack.changers if stack else []
    model, normaliser = agent, None
    if isinstance(agent, Normalised):
        model, normaliser = agent.model, agent.normaliser
    elif hasattr(agent, "get_vec_normalize_env"):
        normaliser = agent.get_vec_normalize_env()
    _check_wrappers(name, _training_wrappers(model), given)
    if hasattr(model, "set_training_mode") or hasattr(model, "get_vec_normalize_env"):  # SB3's
        model = _resized(model, spaces)
        _check_spaces(name, model, spaces)
    theirs = next(filter(is_normaliser, given), None)
    if normaliser is None and theirs is None and saw_normalised(model):
        raise ValueError(
            f"{name} was trained behind VecNormalize, and its statistics are missing; pass "
            "env=VecNormalize.load(path, env), or keep them beside its zip as vecnormalize.pkl"
        )
    for layer in given:
        unfed = getattr(vars(layer).get("obs_rms"), "count", 1) < 1
        if unfed and not (layer is theirs and normaliser is not None):
            warnings.warn(
                f"this {type(layer).__name__} has seen no data, and is frozen while scoring; pass "
                f"the env that {name} was trained in",
                stacklevel=4,
            )
    if theirs is None and normaliser is not None:
        model, normaliser = Normalised(model, normaliser), None
    return Wrapped(model, stack, normaliser) if stack and given else model
