"""Running statistics of observations: the env's if it has any, else the model's own."""

import warnings
from typing import Any

import numpy as np

from baselines.agents.normalised import Normalised, saw_normalised

_FEW = 100  # observations


def is_normaliser(layer: Any) -> bool:
    """Whether it is a ``VecNormalize``. Asks the class, since wrappers answer for those below."""
    return hasattr(type(layer), "normalize_obs")


def statistics_of(layer: Any) -> list[Any]:
    """Each ``RunningMeanStd`` that a wrapper holds, whichever library's it is."""
    held = vars(layer).values()
    parts = [part for x in held for part in (x.values() if isinstance(x, dict) else [x])]
    names = ("mean", "var", "count", "update", "__dict__")
    return [part for part in parts if all(hasattr(part, name) for name in names)]


def _of_observations(layer: Any) -> list[Any]:
    """Those of rewards have one mean."""
    applied = vars(layer).get("norm_obs", True)
    return [each for each in statistics_of(layer) if applied and np.ndim(each.mean)]


def _unfed(layer: Any) -> bool:
    """Whether it has seen two steps at most. Statistics that were set by hand have no count."""
    envs = getattr(layer, "num_envs", None) or 1
    return any(
        round(each.count) in (envs, 2 * envs) or (each.count < 1 and not np.any(each.mean))
        for each in _of_observations(layer)
    )


def has_statistics(layers: list[Any]) -> bool:
    """Whether a ``VecNormalize`` among them has seen data."""
    return any(is_normaliser(each) and each.norm_obs and not _unfed(each) for each in layers)


def _check_fed(name: str, layer: Any, whose: str) -> None:
    seen = min((round(each.count) for each in _of_observations(layer)), default=0)
    problem = (
        f"{whose} {type(layer).__name__} has seen only {seen:,} observation{'s' * (seen != 1)}"
    )
    advice = f"pass the env that {name} was trained in, or env=VecNormalize.load(path, env)"
    if _unfed(layer):
        raise ValueError(f"{problem}, so it isn't what {name} learned with; {advice}")
    if 0 < seen < _FEW:
        warnings.warn(f"{problem}, and is frozen while scoring; {advice}", stacklevel=2)


def settle(name: str, model: Any, own: Any, layers: list[Any]) -> tuple[Any, Any]:
    """The agent to play behind ``layers``, and a normaliser that lends them its statistics."""
    needed = own is not None and own.norm_obs and not has_statistics(layers)
    theirs = next(filter(is_normaliser, layers), None)
    for layer in layers:
        if not (needed and layer is theirs):
            _check_fed(name, layer, "this env's")
    if needed:
        _check_fed(name, own, "the model's")
        return (Normalised(model, own), None) if theirs is None else (model, own)
    if saw_normalised(model) and not any(map(_of_observations, layers)):
        raise ValueError(
            f"{name} was trained behind VecNormalize, and its statistics are missing; pass "
            "env=VecNormalize.load(path, env), or keep them beside its zip as vecnormalize.pkl"
        )
    return model, None
