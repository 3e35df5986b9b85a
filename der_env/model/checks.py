"""Checks on what users pass in, and the limits on its size."""

import difflib
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

import numpy as np

from der_env.kernels.machine.arrays import Flags, Floats

MAX_DEVICES = 10_000_000
MAX_DEVICES_TIMES_ENVS = 50_000_000
MAX_STEPS = 20_000_000
MAX_STEPS_TIMES_ENVS = 200_000_000
MAX_VALUE = 1e15  # keeps every sum and ratio far from overflow
MIN_RATING_KW = 1e-12
MIN_STEP_HOURS = 1e-4


def within_limit(what: str, size: float, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{what} is {size:,.0f}, above the limit of {limit:,}")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, and all of them."""
    choices = list(choices)
    close = difflib.get_close_matches(word, choices, n=1)
    return (f"did you mean {close[0]!r}? " if close else "") + f"Choose from: {', '.join(choices)}"


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def seed(value: object) -> int:
    whole = whole_number("seed", value, 0)
    within_limit("seed", whole, 2**63)
    return whole


def number(name: str, value: object, least: float = 0.0, most: float = MAX_VALUE) -> float:
    if (
        isinstance(value, bool | np.timedelta64)
        or not isinstance(value, Real)
        or not least <= float(value) <= most
    ):
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, got {value!r}")
    return float(value)


def number_range(
    name: str, value: object, least: float = 0.0, most: float = MAX_VALUE
) -> tuple[float, float]:
    """A (low, high) pair; one number stands for both."""
    ends = list(value) if isinstance(value, list | tuple | np.ndarray) else [value, value]
    if len(ends) != 2:
        raise ValueError(f"{name} must be one number or a (low, high) pair, got {len(ends)} values")
    low, high = (number(name, end, least, most) for end in ends)
    if low > high:
        raise ValueError(f"{name} must be (low, high) with low <= high, got {value!r}")
    return low, high


def whole_multiple(name: str, hours: float, unit_name: str, unit_hours: float) -> int:
    """How many ``unit_hours`` make ``hours``. A minute may be written as 0.016667."""
    count = round(hours / unit_hours)
    if count < 1 or not math.isclose(count * unit_hours, hours, rel_tol=1e-4):
        raise ValueError(
            f"{name} ({hours:g} h) must be a whole multiple of {unit_name} ({unit_hours:g} h)"
        )
    return count


def vector(name: str, values: object, size: int | None = None) -> Floats:
    """A read-only float64 copy. Given the ``size``, one number stands for every entry."""
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):  # type: ignore[arg-type]
            raise TypeError("complex or masked values")
        if (
            np.asarray(values).dtype.kind in "mM"
            or getattr(getattr(values, "dtype", 0), "kind", "") == "M"
        ):
            raise TypeError("it holds times")
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a sequence of numbers: {error}") from None
    if array.ndim == 0 and size is not None:
        array = np.full(size, array)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat sequence of numbers, got shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(
            f"{name} has length {array.size}, but the first argument has length {size}"
        )
    array.flags.writeable = False
    return array


def require(
    name: str,
    values: Floats,
    good: Flags,
    rule: str,
    item: str = "device",
    labels: Sequence[str] | None = None,
) -> None:
    """Name the first entry that breaks the rule."""
    if not good.all():
        i = int(np.argmin(good))
        label = f" ({labels[i]!r})" if labels else ""
        raise ValueError(f"{name} must be {rule}, but {item} {i}{label} has {values[i]:g}")
