"""Laws that were set on a wrapper instead of on the env.

SB3's ``DummyVecEnv.set_attr`` and ``SubprocVecEnv.set_attr`` set an attribute on the outermost
wrapper, where ``get_attr`` finds it and no env ever would. A curriculum would then do nothing, with
no sign. An env has no link to its wrappers, but they are all on the stack when it is reset.
"""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

import gymnasium as gym

from der_env.episodes.arguments import ARGUMENTS
from der_env.episodes.view import BatchView

_LAWS = frozenset(ARGUMENTS)
_LIBRARIES = ("gymnasium.", "stable_baselines3.")  # whose wrappers have no such names of their own
_UNMISTAKABLE = {"mean_kw_per_device", "sd_kw_per_device", "time_to_go_hours", "net_load"}


def take_laws_off(wrappers: Iterable[Any], env: Any) -> dict[str, Any]:
    """The laws that were set on these wrappers of ``env``. They lose the attributes."""
    found: dict[str, Any] = {}
    for wrapper in wrappers:
        if not isinstance(wrapper, gym.Wrapper) or _LAWS.isdisjoint(vars(wrapper)):
            continue
        ours = wrapper.unwrapped is env and isinstance(env, BatchView)
        names = _LAWS.intersection(vars(wrapper)) if ours else frozenset()
        if type(wrapper).__module__.startswith(_LIBRARIES):
            found |= {name: vars(wrapper).pop(name) for name in names}
            continue
        for name in names & _UNMISTAKABLE:
            if str(getattr(wrapper, name)) != str(getattr(env, name)):
                warnings.warn(
                    f"{name} is set on {type(wrapper).__name__}, where it changes no episode. Set "
                    f"it on env.unwrapped; with SB3, use env_method('change_laws', {name}=...)",
                    stacklevel=3,
                )
    return found


def resetting() -> list[Any]:
    """For ``env.reset`` to call: the objects whose ``reset`` led to it."""
    callers = []
    frame: FrameType | None = sys._getframe(2)
    while frame is not None:  # to the top, since decorators and helpers may come between
        if frame.f_code.co_name == "reset":
            callers.append(frame.f_locals.get("self"))
        frame = frame.f_back
    return callers
