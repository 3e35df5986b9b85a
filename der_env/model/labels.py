"""Text for output: users' names, made safe for each place that shows them, and amounts."""

import re
from collections.abc import Sequence

_CONTROL = re.compile(
    "["
    "\x00-\x1f\x7f-\x9f"  # control characters, such as a newline or an escape
    "\u2028\u2029"  # the line and paragraph separators
    "\u202a-\u202e\u2066-\u2069"  # marks that change the direction of text
    "\ud800-\udfff"  # surrogates, which UTF-8 can't encode
    "]"
)
_SMALLEST_IN_MEGA = 10_000  # in kW or kWh


def plain(text: str) -> str:
    """The text with its control characters spelled out, since they could drive a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def plot_label(text: str) -> str:
    """The text as a label that Matplotlib shows as it is written.

    Matplotlib would read ``$…$`` as mathematics, and would leave ``_name`` out of a legend.
    """
    text = plain(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def csv_cell(text: str) -> str:
    """The text as a cell of a CSV file, after an apostrophe if a spreadsheet would run it."""
    text = plain(text)
    starts_like_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if starts_like_formula else text


def quantity(kilo: float, unit: str) -> str:
    """A value in kW or kWh as text, such as ``3,103.8 kW`` or ``13.008 MWh``.

    ``unit`` is ``W`` or ``Wh``. A large value is given in mega, which is easier to read.
    """
    if abs(kilo) >= _SMALLEST_IN_MEGA:
        return f"{_digits(kilo / 1000)} M{unit}"
    return f"{_digits(kilo)} k{unit}"


def _digits(value: float) -> str:
    if abs(value) >= 1000:
        return f"{value:,.1f}".removesuffix(".0")
    return f"{value:.5g}"


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as ``1 device`` or ``1,200 devices``."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def device_labels(names: Sequence[str] | None, count: int, taken: Sequence[str] = ()) -> list[str]:
    """A label for each device: its name, with its number if the name is missing or repeated.

    Args:
        names: The devices' names, if they have any.
        count: The number of devices.
        taken: Labels that are in use already, such as a table's other headings.
    """
    labels = []
    seen = set(taken)
    for number, name in enumerate(names or [""] * count, start=1):
        label = name or f"device {number}"
        labels.append(f"{label} (device {number})" if label in seen else label)
        seen.add(label)
    return labels
