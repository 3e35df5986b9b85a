"""Taking an env apart into its layers, and telling which of them an agent could notice."""

from typing import Any, TypeAlias

import gymnasium as gym

Layer: TypeAlias = Any
"""A wrapper or an env, from any library or from the user."""

_KNOWN_LIBRARIES = ("gymnasium.", "stable_baselines3.", "minari.", "der_env.")

# These layers are taken out while scoring. Most of them write files or show windows.
RECORDERS = {
    "Monitor",
    "VecMonitor",
    "RecordVideo",
    "VecVideoRecorder",
    "DataCollector",
    "HumanRendering",
    "RenderCollection",
    "Autoreset",
}
_CHECKERS = {"OrderEnforcing", "PassiveEnvChecker", "VecCheckNan"}
_BOOKKEEPERS = {"RecordEpisodeStatistics", "TimeLimit", "DictInfoToList"}
_OUR_ENVS = {"DERFleetEnv", "DERFleetVectorEnv", "DERFleetVecEnv", "DERFleetParallelEnv"}
_VECTORISERS = {"SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv", "SubprocVecEnv"}
# These layers change no observation and no action, so an agent can't tell that they are there.
TRANSPARENT = RECORDERS | _CHECKERS | _BOOKKEEPERS | _OUR_ENVS | _VECTORISERS


def refusal(problem: str, instead: str) -> ValueError:
    return ValueError(f"evaluate can't score this env faithfully: {problem}. Pass {instead}")


def library_name(layer: Layer) -> str | None:
    """The name of a layer's class, if a known library made that class.

    A user's own class or subclass gets ``None``, because it may do anything, whatever its name.
    """
    kind = type(layer)
    return kind.__name__ if kind.__module__.startswith(_KNOWN_LIBRARIES) else None


def _link_of(layer: Layer) -> str | None:
    """The name of the attribute that holds what a wrapper wraps. ``None`` if it is no wrapper."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return "env"
    is_sb3_wrapper = "venv" in getattr(layer, "__dict__", ())
    return "venv" if is_sb3_wrapper else None


def rewrap(wrapper: Layer, inside: Layer) -> None:
    """Makes a wrapper wrap another layer."""
    setattr(wrapper, str(_link_of(wrapper)), inside)


def chain(env: Layer) -> list[Layer]:
    """An env's layers, from the outermost wrapper to the *core*, which wraps nothing."""
    layers = [env]
    while link := _link_of(layers[-1]):
        layers.append(getattr(layers[-1], link))
    return layers


def inner_chains(core: Layer) -> list[list[Layer]]:
    """The chain of each single env that a core holds in this process. It may hold none."""
    attributes = getattr(core, "__dict__", {})
    if "single" in attributes:  # our PettingZoo env
        return [chain(attributes["single"])]
    return [chain(env) for env in attributes.get("envs", ())]


def _may_be_noticed(layer: Layer) -> bool:
    has_replaced_method = "step" in vars(layer) or "reset" in vars(layer)
    return has_replaced_method or library_name(layer) not in TRANSPARENT


def changers(layers: list[Layer]) -> list[Layer]:
    """The layers that may change what an agent sees or does."""
    return [layer for layer in layers if _may_be_noticed(layer)]
