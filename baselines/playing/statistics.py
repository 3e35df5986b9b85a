"""Whose normalisation statistics an agent plays with.

If the env has statistics that have seen data, those are used. Otherwise the model's own are. A
model that is known to need statistics is refused if neither has them.
"""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from baselines.agents.normalised import Normalised, saw_normalised
from baselines.playing.layers import Layer
from der_env.model.labels import counted

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

RunningStatistics: TypeAlias = Any
"""A ``RunningMeanStd`` of any library. It is recognised by having these attributes."""
_RUNNING_ATTRIBUTES = ("mean", "var", "count", "update", "__dict__")

_FEW_OBSERVATIONS = 100  # statistics from fewer get a warning


class UntrainedStatistics(ValueError):
    """A wrapper's statistics have seen no training data, so no agent can have learned with them."""


def is_normaliser(layer: Layer) -> bool:
    """Whether a layer is a ``VecNormalize``.

    This asks the class, because SB3's wrappers pass on the attributes of the layers inside them.
    """
    return hasattr(type(layer), "normalize_obs")


def statistics_of(layer: Layer) -> list[RunningStatistics]:
    """The running statistics that a layer holds, as attributes or in dicts."""
    held: list[object] = []
    for value in vars(layer).values():
        held += value.values() if isinstance(value, dict) else [value]
    return [value for value in held if all(hasattr(value, name) for name in _RUNNING_ATTRIBUTES)]


def _observation_statistics(layer: Layer) -> list[RunningStatistics]:
    """The statistics that a layer applies to observations.

    The mean of observations is an array, while the mean of rewards is one number.
    """
    if not vars(layer).get("norm_obs", True):
        return []
    return [running for running in statistics_of(layer) if np.ndim(running.mean) > 0]


def _is_untrained(layer: Layer) -> bool:
    """Whether a layer's statistics are still new, or have seen only a reset or two."""
    n_envs = getattr(layer, "num_envs", None) or 1
    for running in _observation_statistics(layer):
        saw_only_resets = round(running.count) in (n_envs, 2 * n_envs)
        # Statistics that a user set by hand have a mean, though they have counted nothing.
        is_new = running.count < 1 and not np.any(running.mean)
        if saw_only_resets or is_new:
            return True
    return False


def has_statistics(layers: list[Layer]) -> bool:
    """Whether a ``VecNormalize`` among the layers normalises observations, and has seen data."""
    normalisers = filter(is_normaliser, layers)
    return any(layer.norm_obs and not _is_untrained(layer) for layer in normalisers)


def _check_trained(name: str, layer: Layer, whose: str, warnings: set[str]) -> None:
    """Statistics are frozen while scoring, so they must already be those of the training."""
    seen = min((round(running.count) for running in _observation_statistics(layer)), default=0)
    problem = f"{whose} {type(layer).__name__} has seen only {counted(seen, 'observation')}"
    advice = f"pass the env that {name} was trained in, or env=VecNormalize.load(path, env)"
    if _is_untrained(layer):
        raise UntrainedStatistics(f"{problem}, so it isn't what {name} learned with; {advice}")
    if 0 < seen < _FEW_OBSERVATIONS:
        warnings.add(f"{problem}, and is frozen while scoring; {advice}")


def settle_normalisation(
    name: str, model: Any, own: "VecNormalize | None", layers: list[Layer], warnings: set[str]
) -> tuple[Any, "VecNormalize | None"]:
    """Decides which statistics a model plays with.

    Args:
        name: The model's name, for messages.
        model: The model, or any other agent.
        own: The ``VecNormalize`` that the model was trained behind, if that is known.
        layers: All the layers of the env that it is to play in.
        warnings: Gets any reason to doubt the score.

    Returns:
        The agent to play, and any ``VecNormalize`` that must lend its statistics to the env's.
    """
    if own is None or not own.norm_obs or has_statistics(layers):
        for layer in layers:
            _check_trained(name, layer, "this env's", warnings)
        if saw_normalised(model) and not any(map(_observation_statistics, layers)):
            raise ValueError(
                f"{name} was trained behind VecNormalize, and its statistics are missing; pass "
                "env=VecNormalize.load(path, env), or keep them beside its zip as vecnormalize.pkl"
            )
        return model, None

    # The model's own statistics apply: in the env's VecNormalize if it has one, or else outside.
    borrower = next(filter(is_normaliser, layers), None)
    for layer in layers:
        if layer is not borrower:
            _check_trained(name, layer, "this env's", warnings)
    _check_trained(name, own, "the model's", warnings)
    if borrower is None:
        return Normalised(model, own), None
    return model, own
