"""Saving what an env's layers hold, to put it back into the same objects later.

Everything that a layer can reach is saved, with these exceptions, which are left alone:

* Foreign objects, which are not the env's state: a model that is being trained, an array that is
  mapped from a file, and a sparse tensor.
* The contents and the position of an open file.
* The whole of any attribute that holds something that can't be copied, such as a lock.
* Large objects of a user's own class, such as a replay buffer. Copying one could exhaust the
  memory. An array or a container is saved at any size only if the nearest object that holds it
  belongs to Gymnasium, to SB3's wrappers or to our own envs.
* A value that can't be looked into, such as a ``bytearray``, unless it is itself an attribute of a
  layer. There, a copy takes its place.
"""

import collections
import copy
import logging
import mmap
import random
import sys
import types
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

Undo = Callable[[], object]

# The most that is copied for one attribute of a user's wrapper. It holds the stacked frames of
# thousands of envs, and is small beside the memory that training takes.
MOST_BYTES = 32 * 2**20
_BYTES_AN_OBJECT = 400  # about what it takes to remember an object, beside its contents
_ENV_LIBRARIES = (
    "der_env.",
    "gymnasium.",
    "stable_baselines3.common.vec_env.",
    "stable_baselines3.common.running_mean_std",
)
_CONTAINERS = (dict, list, set, collections.deque, tuple)
_CONSTANTS = (
    *(str, bytes, int, float, complex, types.NoneType, np.generic),
    *(type, logging.Logger, types.ModuleType, types.FunctionType, types.MethodType),
)


class _TooLarge(Exception):
    """An attribute holds more than ``MOST_BYTES``, in parts that are each smaller."""


def _is_of_env_library(value: object) -> bool:
    return type(value).__module__.startswith(_ENV_LIBRARIES)


def _is_tensor(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def _is_mapped(array: np.ndarray) -> bool:
    """Whether its memory is a file's, or is shared with another process."""
    owner: object = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return isinstance(owner, mmap.mmap)


def _is_foreign(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return _is_mapped(value)
    if _is_tensor(value):
        return value.layout != sys.modules["torch"].strided or value.is_meta or value.is_nested
    return hasattr(type(value), "learn") and hasattr(type(value), "predict")  # as SB3's models have


def _own_bytes(value: Any) -> int:
    """What saving the value takes, without the objects that it holds."""
    if isinstance(value, np.ndarray) or _is_tensor(value):
        return int(value.nbytes) + _BYTES_AN_OBJECT
    return sys.getsizeof(value) + _BYTES_AN_OBJECT


def _refill(container: Any, held: Any) -> None:
    container.clear()
    if isinstance(container, dict | set):
        container.update(held)
    else:
        container.extend(held)


def _restore_tensor(tensor: Any, saved: Any) -> None:
    if not tensor.equal(saved):  # any write would spoil a backward pass that is yet to come
        tensor.detach().copy_(saved)


def _open(value: Any) -> tuple[list[Undo], Iterable[object]] | None:
    """How to restore the value itself, and its parts. ``None`` if it can't be looked into."""
    if isinstance(value, np.ndarray):
        return [partial(np.copyto, value, value.copy())] if value.flags.writeable else [], ()
    if isinstance(value, dict):
        return [partial(_refill, value, dict(value))], list(value.values())
    if isinstance(value, list | set | collections.deque):
        return [partial(_refill, value, list(value))], value
    if isinstance(value, tuple):
        return [], value
    if isinstance(value, np.random.Generator):
        return [partial(setattr, value.bit_generator, "state", value.bit_generator.state)], ()
    if isinstance(value, np.random.RandomState):
        return [partial(value.set_state, value.get_state())], ()
    if isinstance(value, random.Random):
        return [partial(value.setstate, value.getstate())], ()
    if _is_tensor(value):
        return [partial(_restore_tensor, value, value.detach().clone())], ()
    return ([], [vars(value)]) if hasattr(value, "__dict__") else None


@dataclass
class _Saving:
    """Saves one attribute of a layer.

    Attributes:
        earlier: By id, the objects that are saved already, or that must not be.
        seen: By id, the objects that this attribute adds to those.
    """

    earlier: dict[int, object]
    seen: dict[int, object] = field(default_factory=dict)
    undos: list[Undo] = field(default_factory=list)
    room_bytes: int = MOST_BYTES

    def save(self, value: object, any_size: bool) -> object:
        """What to put back in the value's place: itself, or a copy if it can't be looked into."""
        known = id(value) in self.earlier or id(value) in self.seen
        if known or isinstance(value, _CONSTANTS) or _is_foreign(value):
            return value
        if not (isinstance(value, (*_CONTAINERS, np.ndarray)) or _is_tensor(value)):
            any_size = _is_of_env_library(value)  # it owns the containers and arrays below it
        if not any_size:
            if (size := _own_bytes(value)) > MOST_BYTES:
                return value
            self.room_bytes -= size
            if self.room_bytes < 0:
                raise _TooLarge
        if (opened := _open(value)) is None:
            return copy.copy(value)
        self.seen[id(value)] = value
        undos, parts = opened
        self.undos += undos
        for part in parts:
            self.save(part, any_size)
        return value


def _run_all(undos: list[tuple[str, Undo]]) -> None:
    """One undo that fails must not keep the others from running."""
    failures = {}
    for attribute, undo in undos:
        try:
            undo()
        except Exception as error:  # a user's object can raise anything
            failures[attribute] = error
    for attribute, failure in failures.items():
        warnings.warn(f"{attribute} could not be put back after scoring: {failure!r}", stacklevel=2)


def remember(layers: list[Any], constants: list[Any]) -> Callable[[], None]:
    """A function that gives ``layers`` back all that they hold now, apart from ``constants``."""
    earlier = {id(each): each for each in (*layers, *constants)}
    undos: list[tuple[str, Undo]] = []
    for layer in layers:
        kind, held = type(layer).__name__, dict(vars(layer))
        for name, value in held.items():
            saving = _Saving(earlier)
            try:
                held[name] = saving.save(value, any_size=_is_of_env_library(layer))
            except Exception:  # it is too large, or it holds a lock, say: it goes on as it is
                earlier[id(value)] = value
                continue
            earlier |= saving.seen
            undos += [(f"{kind}.{name}", undo) for undo in saving.undos]
        undos.append((kind, partial(_refill, vars(layer), held)))
    return partial(_run_all, undos)
