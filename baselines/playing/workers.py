"""Envs in other processes. They can't be given back as they were, so a native env stands in."""

import re
import warnings
from typing import Any

import gymnasium as gym

from baselines.playing.layers import UNSEEN, library_name, refusal
from der_env.episodes.scenario import Scenario

_INSTEAD = "one env with the same wrappers, or a DummyVecEnv or SyncVectorEnv of them"


def has_workers(core: Any) -> bool:
    return "processes" in getattr(core, "__dict__", ())


def ask_workers(core: Any) -> tuple[list[Scenario], list[int | None]]:
    """Each one's scenario and step limit. What can't be pickled would kill a worker, so only text
    and plain values are fetched.
    """
    call = core.env_method if hasattr(core, "env_method") else core.call
    names = [re.findall(r"<(\w+)(?![\w-])", text) for text in call("__str__")]
    if not library_name(core):
        raise refusal(f"{type(core).__name__} runs its envs in other processes", _INSTEAD)
    for layers in names:
        if hidden := [name for name in layers if name not in UNSEEN or layers.count(name) > 1]:
            raise refusal(f"{hidden[0]} runs in another process", _INSTEAD)
    timed = ["TimeLimit" in layers for layers in names]
    if any(timed) and not all(timed):
        raise refusal("the envs in this vector env differ from one another", "one of them")
    limits = list(core.get_attr("_max_episode_steps")) if all(timed) else [None]
    return list(core.get_attr("scenario")), limits


def stand_in(core: Any, scenario: Scenario, step_limit: int | None) -> Any:
    arguments: dict[str, Any] = scenario.given | {"max_episode_steps": step_limit}
    if isinstance(core, gym.vector.VectorEnv):
        mode = core.metadata["autoreset_mode"]
        return gym.make_vec(scenario.env_id, core.num_envs, autoreset_mode=mode, **arguments)
    from der_env.sb3 import DERFleetVecEnv

    return DERFleetVecEnv(scenario.env_id, core.num_envs, **arguments)


def warn_of_stand_in(name: str) -> None:
    warnings.warn(
        f"{name} plays in a stand-in for the envs in other processes; if it reads them, as with "
        f"get_attr, it sees other episodes and its score is wrong, so pass {_INSTEAD}",
        stacklevel=5,
    )
