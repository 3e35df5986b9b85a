"""Arguments of an env that were set on one of its wrappers instead.

SB3's ``DummyVecEnv.set_attr`` and ``SubprocVecEnv.set_attr`` set an attribute on the outermost
wrapper, where ``get_attr`` finds it and no env ever would. A curriculum would then do nothing, with
no sign. An env has no link to its wrappers, but they are all on the stack when it is reset.

Released behaviour needs this module to walk the call stack. It is no pattern for new code.
"""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

import gymnasium as gym

from der_env.episodes.view import BatchView
from der_env.model.arguments import ARGUMENTS

_ARGUMENTS = frozenset(ARGUMENTS)
# These libraries' wrappers have no attributes of their own with such names.
_LIBRARIES = ("gymnasium.", "stable_baselines3.")
# A user's wrapper might have its own "fleet" or "efficiency", but hardly one of these.
_UNMISTAKABLE = {"mean_kw_per_device", "sd_kw_per_device", "time_to_go_hours", "net_load"}


def take_stray_arguments(wrappers: Iterable[object], env: object) -> dict[str, Any]:
    """Removes the env's arguments from those of ``wrappers`` that wrap it, and returns them.

    A user's own wrapper keeps its attributes, and gets a warning if one is plainly misplaced.
    """
    taken: dict[str, Any] = {}
    for wrapper in wrappers:
        if not isinstance(wrapper, gym.Wrapper) or _ARGUMENTS.isdisjoint(vars(wrapper)):
            continue
        if wrapper.unwrapped is not env or not isinstance(env, BatchView):
            continue
        names = _ARGUMENTS.intersection(vars(wrapper))
        if type(wrapper).__module__.startswith(_LIBRARIES):
            taken |= {name: vars(wrapper).pop(name) for name in names}
            continue
        for name in names & _UNMISTAKABLE:
            if str(getattr(wrapper, name)) != str(getattr(env, name)):
                warnings.warn(
                    f"{name} is set on {type(wrapper).__name__}, where it changes no episode. Set "
                    f"it on env.unwrapped; with SB3, use env_method('change_laws', {name}=...)",
                    stacklevel=3,
                )
    return taken


def callers_of_reset() -> list[object]:
    """The objects whose ``reset`` led to the env's. Only ``env.reset`` itself may call this."""
    callers = []
    frame: FrameType | None = sys._getframe(2)
    while frame is not None:  # to the top, since decorators and helpers may come between
        if frame.f_code.co_name == "reset":
            callers.append(frame.f_locals.get("self"))
        frame = frame.f_back
    return callers
