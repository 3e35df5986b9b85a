"""Estimates in a table, as text or HTML."""

import html
import math
from dataclasses import dataclass, field

from rich.cells import cell_len


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


def decimals_for(interval: list[float] | None, most: int) -> int:
    """Enough to show two digits of the interval's width."""
    width = interval[1] - interval[0] if interval else 0.0
    return min(most, max(0, 1 - math.floor(math.log10(width)))) if width > 0 else most


def estimate(value: float | None, interval: list[float] | None, most: int) -> str:
    if value is None:
        return "undefined"
    decimals = decimals_for(interval, most)
    mean, low, high = (f"{number:z,.{decimals}f}" for number in (value, *(interval or [value] * 2)))
    return mean if low == high else f"{mean} [{low}, {high}]"


def as_html(table: Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join([row("th", table.headings), *(row("td", cells) for cells in table.rows)])
    notes = "<br>".join(map(html.escape, table.notes))
    return f"<table><caption>{html.escape(table.title)}</caption>{body}</table><p>{notes}</p>"


def as_text(table: Table) -> str:
    """Cells are never cut or wrapped, however narrow the terminal."""
    widths = [
        max(map(cell_len, column)) for column in zip(table.headings, *table.rows, strict=True)
    ]
    lines = [
        "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in (table.headings, ["-" * width for width in widths], *table.rows)
    ]
    return "\n".join([table.title, "", *lines, *([""] if table.notes else []), *table.notes])
