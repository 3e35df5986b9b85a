"""A learner's parameters: how they are stored, compared, and written in names."""

import ast
import hashlib
import json
import re
from collections.abc import Mapping, Sequence

import numpy as np

from der_env.model.estimate import Json

_UNSAFE_IN_A_FOLDERS_NAME = re.compile(r"[^A-Za-z0-9_.=,+-]+")
_MOST_NAME_CHARACTERS = 80  # so that a path stays well within the limits of every system
_HASH_CHARACTERS = 8


def read_value(text: str) -> object:
    """The Python literal that ``text`` is, or else the text itself."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def as_stored(params: Mapping[str, object]) -> Json:
    """A copy of the parameters as a file will give them back, in which a tuple is a list.

    Raises:
        TypeError: If ``params`` is not a dict whose keys are text.
        ValueError: If JSON can't hold a value.
    """
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise TypeError(f"params must be a dict of values by name, got {params!r}")
    stored = {}
    for name, value in params.items():
        try:
            stored[name] = json.loads(json.dumps(value, allow_nan=False, default=_from_numpy))
        except (TypeError, ValueError):
            raise ValueError(
                f"the parameter {name} can't be recorded, because it is {value!r}. Use finite "
                "numbers, text, True, False and None, or lists and dicts of those"
            ) from None
    return stored


def _from_numpy(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError


def _with_whole_numbers(value: object) -> object:
    """A stored value in which 12.0 has become 12, and every dict is in the order of its keys."""

    def read_number(text: str) -> float:
        number = float(text)
        return int(number) if number.is_integer() else number

    return json.loads(json.dumps(value, sort_keys=True), parse_float=read_number)


def identity(value: object) -> str:
    """Text that is equal for equal stored values. 12 and 12.0 are equal, but 1 and True are not."""
    return json.dumps(_with_whole_numbers(value))


def written(name: str, value: object) -> str:
    """``name=value``, as ``--param`` takes it. So text has quotes only if it needs them."""
    is_plain_text = isinstance(value, str) and read_value(value) == value
    return f"{name}={value if is_plain_text else repr(value)}"


def those_that_differ(params: Json, others: Sequence[Json]) -> list[str]:
    """``name=value`` for each of ``params`` that any of the ``others`` doesn't share."""
    return [
        written(name, value)
        for name, value in params.items()
        if any(name not in other or identity(other[name]) != identity(value) for other in others)
    ]


def in_a_folders_name(params: Json) -> str:
    """Such as ``hidden=128,rate=0.001``. Other parameters give another name.

    A sweep finds its earlier runs by this name, so later releases must give the same.
    """
    full = ",".join(written(name, _with_whole_numbers(params[name])) for name in sorted(params))
    safe = _UNSAFE_IN_A_FOLDERS_NAME.sub("_", full)[:_MOST_NAME_CHARACTERS]
    if safe == full:
        return full
    digest = hashlib.sha256(identity(params).encode()).hexdigest()
    return f"{safe}-{digest[:_HASH_CHARACTERS]}"
