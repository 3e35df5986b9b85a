"""Checks on what users pass in, and the limits on its size.

A check takes the argument's ``name``, for its message, and raises ``ValueError`` if the value is
bad. Most checks return the value as the type that the rest of the package expects.
"""

import difflib
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

import numpy as np

from der_env.arrays import Flags, Floats

MAX_DEVICES = 10_000_000
MAX_DEVICES_TIMES_ENVS = 50_000_000
MAX_STEPS = 20_000_000
MAX_STEPS_TIMES_ENVS = 200_000_000
MAX_SEED = 2**63
MAX_VALUE = 1e15  # keeps every sum and ratio far from overflow
# Ratings and efficiencies are divisors, so they must stay above zero. The one exception is a
# charging efficiency of exactly 0, which marks a device that never charges.
MIN_RATING_KW = 1e-12
MIN_EFFICIENCY = 1e-12
MIN_STEP_HOURS = 1e-4
# Durations that differ by less than this share are equal, so a minute may be written as 0.016667.
STEP_TOLERANCE = 1e-4


def within_limit(what: str, size: float, limit: int) -> None:
    """Refuse a size above its limit. ``what`` is the subject of the message."""
    if size > limit:
        raise ValueError(f"{what} is {size:,.0f}, above the limit of {limit:,}")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, and then every choice."""
    choices = list(choices)
    listing = f"Choose from: {', '.join(choices)}"
    nearest = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {nearest[0]!r}? {listing}" if nearest else listing


def whole_number(name: str, value: object, least: int = 1) -> int:
    """The value as an int of at least ``least``. Floats and booleans are refused."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def seed(value: object) -> int:
    """The value as an int from 0 to ``MAX_SEED``."""
    whole = whole_number("seed", value, least=0)
    within_limit("seed", whole, MAX_SEED)
    return whole


def number(name: str, value: object, least: float = 0.0, most: float = MAX_VALUE) -> float:
    """The value as a float from ``least`` to ``most``. NaN is refused."""
    if (
        isinstance(value, bool | np.timedelta64)  # Python and NumPy count these as integers
        or not isinstance(value, Real)
        or not least <= float(value) <= most
    ):
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, got {value!r}")
    return float(value)


def number_range(
    name: str, value: object, least: float = 0.0, most: float = MAX_VALUE
) -> tuple[float, float]:
    """The value as a (low, high) pair. A single number stands for both ends."""
    ends = list(value) if isinstance(value, list | tuple | np.ndarray) else [value, value]
    if len(ends) != 2:
        raise ValueError(f"{name} must be one number or a (low, high) pair, got {len(ends)} values")
    low, high = (number(name, end, least, most) for end in ends)
    if low > high:
        raise ValueError(f"{name} must be (low, high) with low <= high, got {value!r}")
    return low, high


def whole_multiple(name: str, hours: float, unit_name: str, unit_hours: float) -> int:
    """How many ``unit_hours`` make ``hours``, which must be a whole number of them."""
    count = round(hours / unit_hours)
    if count < 1 or not math.isclose(count * unit_hours, hours, rel_tol=STEP_TOLERANCE):
        raise ValueError(
            f"{name} ({hours:g} h) must be a whole multiple of {unit_name} ({unit_hours:g} h)"
        )
    return count


def same_step(name: str, stated_hours: float, actual_hours: float) -> None:
    """Refuse a stated length of step that is not how far apart the requests are."""
    if not math.isclose(stated_hours, actual_hours, rel_tol=STEP_TOLERANCE):
        raise ValueError(
            f"{name} is {stated_hours:g}, but the requests are {actual_hours:g} h apart"
        )


def dtype_kind(value: object) -> str:
    """The letter for the dtype of a NumPy or pandas object, or "" for any other object.

    The letter is "M" for dates and times, and "m" for durations.
    """
    dtype = getattr(value, "dtype", None)
    return getattr(dtype, "kind", "")


def _as_floats(values: object) -> Floats:
    """A float64 copy. Values whose meaning NumPy would silently change raise ``TypeError``."""
    if np.iscomplexobj(values) or np.ma.is_masked(values):  # type: ignore[arg-type]
        raise TypeError("complex or masked values")
    # NumPy turns pandas' times with a zone into objects, so only their own dtype shows them.
    if np.asarray(values).dtype.kind in "mM" or dtype_kind(values) == "M":
        raise TypeError("it holds times")
    return np.array(values, dtype=np.float64)


def vector(name: str, values: object, size: int | None = None) -> Floats:
    """A flat, read-only float64 copy. Given the ``size``, one number stands for every entry."""
    try:
        array = _as_floats(values)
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
    """Refuse an array in which any entry breaks a rule, and name the first such entry.

    Args:
        name: The argument that holds the values.
        values: The array.
        good: For each entry, whether it keeps the rule.
        rule: The words that follow "must be" in the message.
        item: What each entry belongs to, such as a device or a step.
        labels: The name of each item, if the items have names.
    """
    if not good.all():
        i = int(np.argmin(good))
        label = f" ({labels[i]!r})" if labels else ""
        raise ValueError(f"{name} must be {rule}, but {item} {i}{label} has {values[i]:g}")
