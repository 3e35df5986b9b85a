"""Saving what objects hold, to put it back into the same objects later."""

import collections
import copy
import logging
import random
import types
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

Undo = Callable[[], Any]


def _refill(container: Any, held: Any) -> None:
    container.clear()
    (container.update if isinstance(container, dict | set) else container.extend)(held)


def _open(value: Any) -> tuple[Undo | None, Iterable[Any]] | None:
    """How to restore the value itself, and its parts. ``None`` if it can't be looked into."""
    if isinstance(value, np.ndarray):
        return partial(np.copyto, value, value.copy()) if value.flags.writeable else None, ()
    if isinstance(value, dict):
        return partial(_refill, value, dict(value)), value.values()
    if isinstance(value, list | set | collections.deque):
        return partial(_refill, value, list(value)), value
    if isinstance(value, tuple):
        return None, value
    if isinstance(value, np.random.Generator):
        return partial(setattr, value.bit_generator, "state", value.bit_generator.state), ()
    if isinstance(value, np.random.RandomState):
        return partial(value.set_state, value.get_state()), ()
    if isinstance(value, random.Random):
        return partial(value.setstate, value.getstate()), ()
    if hasattr(type(value), "copy_"):  # a tensor
        saved = value.detach().clone()
        return lambda: value.equal(saved) or value.detach().copy_(saved), ()
    if isinstance(value, type | types.ModuleType | types.FunctionType | logging.Logger):
        return None, ()
    return (None, [vars(value)]) if hasattr(value, "__dict__") else None


def _save(value: Any, seen: dict[int, Any], undos: list[Undo]) -> Any:
    """What to put back in the value's place: itself, or a copy if it can't be looked into."""
    if id(value) in seen:
        return value
    if (opened := _open(value)) is None:
        return copy.copy(value)
    seen[id(value)] = value
    undo, parts = opened
    undos.extend([undo] if undo else [])
    for part in parts:
        _save(part, seen, undos)
    return value


def remember(layers: list[Any], constants: list[Any]) -> Undo:
    """A function that gives ``layers`` back all that they hold now, apart from ``constants``."""
    seen, undos = {id(each): each for each in (*layers, *constants)}, []
    for layer in layers:
        held = dict(vars(layer))
        for name, value in held.items():
            own: list[Undo] = []
            known = len(seen)
            try:
                held[name] = _save(value, seen, own)
            except Exception:  # it holds a lock, say, so it goes on as it is
                while len(seen) > known:
                    seen.popitem()
                continue
            undos += own
        undos.append(partial(_refill, vars(layer), held))

    def restore() -> None:
        for undo in undos:
            undo()

    return restore
