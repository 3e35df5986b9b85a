"""Keeping names that users chose as text, wherever they are shown."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    """With control characters, which could drive a terminal, spelled out."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def plot_label(text: str) -> str:
    """Matplotlib reads ``$…$`` as mathematics, and leaves ``_name`` out of a legend."""
    text = plain(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def csv_cell(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    text = plain(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def quantity(kilo: float, unit: str) -> str:
    """A value in kW or kWh (``unit`` is ``W`` or ``Wh``), in mega where that is easier to read."""
    value, prefix = (kilo / 1000, "M") if abs(kilo) >= 10_000 else (kilo, "k")
    digits = f"{value:,.1f}".removesuffix(".0") if abs(value) >= 1000 else f"{value:.5g}"
    return f"{digits} {prefix}{unit}"


def counted(number: int, noun: str) -> str:
    """``1 device``, or ``1,200 devices``."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
