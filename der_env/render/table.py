"""Estimates in a table, as text or HTML."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from rich.cells import cell_len


@dataclass(frozen=True)
class TextTable:
    """Cells that are already text, with a title above them and any notes below."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


def decimals_for(interval: Sequence[float] | None, most: int, least: int = 0) -> int:
    """How many decimals show two digits of an interval's width, from ``least`` to ``most``."""
    width = interval[1] - interval[0] if interval else 0.0
    if width > 0:
        leading_power_of_ten = math.floor(math.log10(width))
        return min(most, max(least, 1 - leading_power_of_ten))
    return most


def estimate(
    value: float | None, interval: Sequence[float] | None, most: int, least: int = 0
) -> str:
    """A cell such as ``0.71 [0.65, 0.76]``, with from ``least`` to ``most`` decimals.

    The interval is left out if there is none, or if its two ends would look the same.
    """
    if value is None:
        return "undefined"
    style = f"z,.{decimals_for(interval, most, least)}f"  # z shows -0.0 as 0.0
    mean = format(value, style)
    if not interval:
        return mean
    low, high = (format(end, style) for end in interval)
    return mean if low == high else f"{mean} [{low}, {high}]"


def as_html(table: TextTable) -> str:
    """The table and a paragraph of its notes, with all their text escaped."""
    heading_row = _html_row("th", table.headings)
    rows = "".join(_html_row("td", cells) for cells in table.rows)
    notes = "<br>".join(map(html.escape, table.notes))
    caption = f"<caption>{html.escape(table.title)}</caption>"
    return f"<table>{caption}{heading_row}{rows}</table><p>{notes}</p>"


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def as_text(table: TextTable) -> str:
    """The table in aligned columns. Cells are never cut or wrapped, however narrow the terminal."""
    columns = zip(table.headings, *table.rows, strict=True)
    widths = [max(map(cell_len, column)) for column in columns]
    underlines = ["-" * width for width in widths]
    lines = [table.title, ""]
    lines += [_text_row(cells, widths) for cells in (table.headings, underlines, *table.rows)]
    if table.notes:
        lines += ["", *table.notes]
    return "\n".join(lines)


def _text_row(cells: list[str], widths: list[int]) -> str:
    # str.ljust would misalign the characters that take two columns of a terminal.
    padded = [
        cell + " " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)
    ]
    return "  ".join(padded).rstrip()
