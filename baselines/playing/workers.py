"""Vector envs whose envs run in other processes.

Those envs can't be put back as they were, so they are never played. If they have no wrapper that an
agent could notice, one of our own vector envs with the same arguments stands in for them.
"""

import re
from typing import Any

import gymnasium as gym

from baselines.playing.layers import TRANSPARENT, Layer, library_name, refusal
from der_env.episodes.scenario import Scenario

_INSTEAD = "one env with the same wrappers, or a DummyVecEnv or SyncVectorEnv of them"
# An env prints as "<TimeLimit<DERFleetEnv<DERFleet-v0>>>". This finds the classes, but not the id.
_CLASS_NAME = re.compile(r"<(\w+)(?![\w-])")


def has_workers(core: Layer) -> bool:
    """Whether it is a ``SubprocVecEnv``, an ``AsyncVectorEnv`` or the like."""
    return "processes" in getattr(core, "__dict__", ())


def ask_workers(core: Layer) -> list[tuple[Scenario, int | None]]:
    """Each worker's scenario and step limit.

    Asking for something that can't be pickled would kill a worker. So the wrappers are learned from
    each env's text, and only plain values are fetched.
    """
    if not library_name(core):
        raise refusal(f"{type(core).__name__} runs its envs in other processes", _INSTEAD)
    call = core.env_method if hasattr(core, "env_method") else core.call
    names_in_each = [_CLASS_NAME.findall(text) for text in call("__str__")]
    for names in names_in_each:
        for name in names:
            # Of two wrappers of one class, only the outer one could be asked about its settings.
            if name not in TRANSPARENT or names.count(name) > 1:
                raise refusal(f"{name} runs in another process", _INSTEAD)

    has_limit = ["TimeLimit" in names for names in names_in_each]
    if all(has_limit):
        limits = list(core.get_attr("_max_episode_steps"))
    elif any(has_limit):
        raise refusal("the envs in this vector env differ from one another", "one of them")
    else:
        limits = [None for _ in has_limit]
    return list(zip(core.get_attr("scenario"), limits, strict=True))


def stand_in(core: Layer, scenario: Scenario, step_limit: int | None) -> Layer:
    """A vector env in this process, of the same library and size as ``core``."""
    arguments: dict[str, Any] = scenario.given | {"max_episode_steps": step_limit}
    if isinstance(core, gym.vector.VectorEnv):
        mode = core.metadata["autoreset_mode"]
        return gym.make_vec(scenario.env_id, core.num_envs, autoreset_mode=mode, **arguments)
    from der_env.sb3 import DERFleetVecEnv

    return DERFleetVecEnv(scenario.env_id, core.num_envs, **arguments)


def stand_in_warning(name: str) -> str:
    return (
        f"{name} plays in a stand-in for the envs in other processes; if it reads them, as with "
        f"get_attr, it sees other episodes and its score is wrong, so pass {_INSTEAD}"
    )
