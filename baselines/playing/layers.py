"""Telling an env's wrappers apart."""

from typing import Any

import gymnasium as gym

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "minari.", "der_env.")
# These write files or show windows.
RECORDERS = {"Monitor", "VecMonitor", "RecordVideo", "VecVideoRecorder", "DataCollector"}
RECORDERS |= {"HumanRendering", "RenderCollection", "Autoreset"}
# An agent can't tell that these are there.
UNSEEN = RECORDERS | {"OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"}
UNSEEN |= {"TimeLimit", "VecCheckNan", "DictInfoToList"}
UNSEEN |= {"DERFleetEnv", "DERFleetVectorEnv", "DERFleetVecEnv", "DERFleetParallelEnv"}
UNSEEN |= {"SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv", "SubprocVecEnv"}


def refusal(problem: str, instead: str) -> ValueError:
    return ValueError(f"evaluate can't score this env faithfully: {problem}. Pass {instead}")


def library_name(layer: Any) -> str:
    """Its class's name if a library made it. A user's class, or subclass, may do anything."""
    return type(layer).__name__ if type(layer).__module__.startswith(_LIBRARIES) else ""


def link_of(layer: Any) -> str | None:
    """The attribute that holds what a wrapper wraps."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return "env"
    return "venv" if "venv" in getattr(layer, "__dict__", ()) else None


def chain(env: Any) -> list[Any]:
    """From the outermost wrapper to what is no wrapper."""
    layers = [env]
    while link := link_of(layers[-1]):
        layers.append(getattr(layers[-1], link))
    return layers


def inner_chains(core: Any) -> list[list[Any]]:
    """Of the single envs that ``core`` holds in this process, if any."""
    held = getattr(core, "__dict__", {})
    return list(map(chain, [held["single"]] if "single" in held else held.get("envs", ())))


def changers(layers: list[Any]) -> list[Any]:
    """The layers that may change what an agent sees or does."""
    return [
        layer
        for layer in layers
        if library_name(layer) not in UNSEEN or vars(layer).keys() & {"step", "reset"}
    ]
