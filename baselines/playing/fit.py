"""Checks on an SB3 model before it plays: whether it fits an env, and what it can see."""

from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from baselines.agents.base import Misfit
from baselines.agents.envs import Spaces, check_same_layout
from baselines.agents.normalised import Normalised
from baselines.playing.layers import Layer, chain, changers, inner_chains, library_name
from baselines.playing.statistics import is_normaliser

Model: TypeAlias = Any
"""An SB3 algorithm or policy. SB3 is optional, so these are recognised by their methods."""

# A model that was trained behind one of these surely needs it again.
_TRANSLATORS = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation)
# A model scores the same without these, since the env clips actions itself.
_HARMLESS = {"NormalizeReward", "ClipAction"}
_LIBRARY_MODULES = ("stable_baselines3.", "sb3_contrib.", "torch.nn.", "baselines.")


def is_sb3_algorithm(agent: object) -> bool:
    return hasattr(agent, "get_vec_normalize_env")


def is_sb3_policy(agent: object) -> bool:
    return hasattr(agent, "set_training_mode")


def is_sbx_model(agent: object) -> bool:
    """SBX has SB3's algorithms in JAX."""
    return type(agent).__module__.startswith("sbx.")


def _is_library_code(part: object) -> bool:
    if not type(part).__module__.startswith(_LIBRARY_MODULES):
        return False
    has_replaced_method = "predict" in vars(part) or "forward" in vars(part)
    return not has_replaced_method


def is_stock(agent: object) -> bool:
    """Whether it is an SB3 model with none of its user's code, so it sees only its arguments."""
    parts: list[object] = [agent]
    if isinstance(agent, Normalised):
        parts = [agent.model, agent.normaliser]
    policy: Model = getattr(parts[0], "policy", parts[0])
    if not (is_sb3_policy(policy) and hasattr(policy, "modules")):
        return False
    return all(_is_library_code(part) for part in [*parts, *policy.modules()])


def _can_do_without(layer: Layer, is_outermost: bool) -> bool:
    if is_normaliser(layer):
        # Scoring can apply the model's own statistics for it, but only as the very last change.
        return is_outermost or not layer.norm_obs
    return type(layer).__name__ in _HARMLESS or isinstance(layer, gym.RewardWrapper)


def check_wrappers(
    name: str, trained_in: Layer, scored_behind: list[Layer], warnings: set[str]
) -> None:
    """A model that still holds its training env must meet that env's wrappers again."""
    layers = chain(trained_in)
    if held_envs := inner_chains(layers[-1]):
        layers += held_envs[0]
    present = {type(layer).__name__ for layer in scored_behind}
    for depth, layer in enumerate(changers(layers)):
        kind = type(layer).__name__
        if kind in present or _can_do_without(layer, is_outermost=depth == 0):
            continue
        problem = (
            f"{name} was trained behind {kind}, which this env lacks; pass env=model.get_env()"
        )
        if isinstance(layer, _TRANSLATORS) or library_name(layer):
            raise ValueError(problem)
        warnings.add(f"{problem}, unless it changes only rewards")


def _are_alike(first: gym.Space[Any], second: gym.Space[Any]) -> bool:
    """Gymnasium's equality compares dtypes too, but float64 for float32 changes nothing here."""
    if first == second:
        return True
    if not (isinstance(first, gym.spaces.Box) and isinstance(second, gym.spaces.Box)):
        return False
    if first.shape != second.shape:
        return False
    return bool(np.allclose([first.low, first.high], [second.low, second.high]))


def fitted(name: str, model: Model, spaces: Spaces) -> Model:
    """The model, if it has these spaces. A ``SetPolicy`` is resized for the fleet instead."""
    policy: Model = getattr(model, "policy", model)
    if hasattr(model, "observation_space") and hasattr(model, "action_space"):
        check_same_layout(name, Spaces(model.observation_space, model.action_space), spaces)
    if getattr(policy, "any_size", False) and policy.action_space.shape != spaces.action.shape:
        return policy.resized(spaces.observation, spaces.action)
    for kind, space in (("observation", spaces.observation), ("action", spaces.action)):
        own = getattr(model, f"{kind}_space", space)
        if not _are_alike(own, space):
            raise Misfit(
                f"{name} has the {kind} space {own}, and this env has {space}; pass the env with "
                "the wrappers that it was trained behind"
            )
    return model
