"""A table as LaTeX that needs no package, and that keeps within the pages of a plain ``article``.

Without packages LaTeX can't break a table across pages, so the breaks are chosen here. Widths are
estimates, in units of one digit.
"""

import math
import textwrap
from collections.abc import Sequence

from baselines.reports.latex_text import MINUS, TIE, drawable, escaped
from baselines.reports.markdown import ESTIMATE
from der_env.render.table import TextTable

_Cell = list[str]  # its lines
_Row = list[_Cell]

# The text of an article is 345 points wide and 550 high.
_PLAIN_WIDTH, _PLAIN_GAP = 74, 2.6  # in \small, with LaTeX's own gap between columns
_COMPACT_WIDTH, _COMPACT_GAP = 78, 1.2  # in \footnotesize, with the gap that is set below
_PROSE_WIDTH = 66  # of a caption, which is in the normal size
_PAGE_LINES = 40  # with room left for the rules, and for the space between wrapped rows
_COMPACT = [
    r"\footnotesize",
    r"\setlength{\tabcolsep}{0.28em}",
    r"\renewcommand{\arraystretch}{1.1}",
]
# The lengths at which cells may be wrapped, with the best first. The last still fits an interval.
_WRAP_LENGTHS = range(76, 15, -4)
_LONGEST_WORD = 30  # in a note; TeX is told that it may break a longer one

# The rough widths of characters in LaTeX's own font. They err on the wide side.
_NARROW_CHARACTERS = f"fijlrt.,:;'()[]|- {TIE}"
_WIDE_CHARACTERS = f"mw=+±<>%&@#—{MINUS}"  # and the capitals
_WIDEST_CHARACTERS = "MW"
_NARROW, _USUAL, _WIDE, _WIDEST = 0.7, 1.05, 1.6, 2.0


def as_latex(table: TextTable) -> str:
    """A ``table`` environment, whose caption has the title and the notes, if that fits a page.

    Its cells are wrapped if it would be too wide. A larger table comes in parts.
    """
    texts = [list(map(_as_typeset, row)) for row in (table.headings, *table.rows)]
    rows = [[[text] for text in row] for row in texts]
    if _width(rows, _PLAIN_GAP) <= _PLAIN_WIDTH:
        settings, groups = [r"\small"], [rows]
    else:
        settings, groups = _COMPACT, _groups_of_columns(texts)

    caption = " ".join([f"{table.title}.", *table.notes])
    if len(groups) == 1 and _height(groups[0]) + _prose_lines(caption) <= _PAGE_LINES:
        return _as_float(caption, settings, groups[0])
    room_lines = _PAGE_LINES - _prose_lines(table.title)
    parts = [part for group in groups for part in _parts(group, room_lines)]
    return _as_running_text(table, settings, parts)


def _as_float(caption: str, settings: list[str], rows: list[_Row]) -> str:
    body = _captioned(rf"\caption{{{_prose(caption)}}}", settings, rows)
    return "\n".join([r"\begin{table}", *body, r"\end{table}"])


def _as_running_text(table: TextTable, settings: list[str], parts: list[list[_Row]]) -> str:
    """The parts, and then the notes. They are no floats, as LaTeX holds only a few dozen."""
    title = _prose(table.title)
    # Outside a float, \caption must be told that it numbers a table.
    first_caption = rf"\expandafter\def\csname @captype\endcsname{{table}}\caption{{{title}.}}"
    later_caption = rf"\tablename~\thetable, continued: {title}.\par"
    lines = []
    for index, part in enumerate(parts):
        body = _captioned(later_caption if index else first_caption, settings, part)
        lines += [r"\par\bigskip\noindent\begin{minipage}{\linewidth}", *body, r"\end{minipage}"]
    notes = _indented([rf"{_prose(note)}\par" for note in table.notes])
    return "\n".join([*lines, r"\begin{flushleft}\small", *notes, r"\end{flushleft}"])


def _captioned(caption: str, settings: list[str], rows: list[_Row]) -> list[str]:
    return _indented([r"\centering", caption, r"\smallskip", *settings, *_tabular(rows)])


def _as_typeset(text: str) -> str:
    """An estimate gets true minus signs, and may be wrapped only before its interval."""
    if ESTIMATE.fullmatch(text):
        return text.replace("-", MINUS).replace(", ", f",{TIE}")
    return drawable(text)


def _text_width(text: str) -> float:
    return sum(map(_character_width, text))


def _character_width(character: str) -> float:
    if character in _NARROW_CHARACTERS:
        return _NARROW
    if character in _WIDEST_CHARACTERS:
        return _WIDEST
    return _WIDE if character.isupper() or character in _WIDE_CHARACTERS else _USUAL


def _width(rows: Sequence[_Row], gap: float) -> float:
    widths = [
        max(_text_width(line) for cell in column for line in cell)
        for column in zip(*rows, strict=True)
    ]
    return sum(widths) + gap * (len(widths) - 1)


def _height(rows: Sequence[_Row]) -> int:
    return sum(max(map(len, row)) for row in rows)


def _lines(text: str, length: int) -> _Cell:
    # A parameter that is too long for a line is broken before its value, and not within it.
    words = [word.replace("=", "= ") if len(word) > length else word for word in text.split(" ")]
    return textwrap.wrap(" ".join(words), length, break_on_hyphens=False) or [""]


def _wrapped(texts: list[list[str]], columns: list[int], length: int) -> list[_Row]:
    """Those columns, with each cell in lines of ``length`` characters at most."""
    body = [[_lines(row[column], length) for column in columns] for row in texts[1:]]
    headings = []
    for place, column in enumerate(columns):  # a heading makes its column no wider than it must
        heading = texts[0][column]
        needed = [*heading.split(" "), *(line for row in body for line in row[place])]
        headings.append(_lines(heading, min(length, max(1, *map(len, needed)))))
    return [headings, *body]


def _groups_of_columns(texts: list[list[str]]) -> list[list[_Row]]:
    """The table as groups of columns that each fit across a page, and begin with the first."""

    def fits(columns: list[int], length: int) -> bool:
        return _width(_wrapped(texts, columns, length), _COMPACT_GAP) <= _COMPACT_WIDTH

    shortest = _WRAP_LENGTHS[-1]
    groups = [[0]]
    for column in range(1, len(texts[0])):
        if not fits([*groups[-1], column], shortest):
            groups.append([0])
        groups[-1].append(column)

    wrapped_groups = []
    for group in groups:
        fitting_lengths = (length for length in _WRAP_LENGTHS if fits(group, length))
        wrapped_groups.append(_wrapped(texts, group, next(fitting_lengths, shortest)))
    return wrapped_groups


def _parts(rows: list[_Row], room_lines: int) -> list[list[_Row]]:
    """The rows in parts that each fit down a page, and begin with the headings."""
    headings, *body = rows
    parts = [[headings]]
    for row in body:
        if len(parts[-1]) > 1 and _height([*parts[-1], row]) > room_lines:
            parts.append([headings])
        parts[-1].append(row)
    return parts


def _tabular(rows: list[_Row]) -> list[str]:
    headings, *body = [" & ".join(map(_cell, row)) + r" \\" for row in rows]
    lines = _indented([r"\hline", headings, r"\hline", *body, r"\hline"])
    return [r"\begin{tabular}{@{}" + "l" * len(rows[0]) + "@{}}", *lines, r"\end{tabular}"]


def _cell(lines: _Cell) -> str:
    if len(lines) == 1:
        return escaped(lines[0])
    stacked = r"\\".join(map(escaped, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{stacked}\end{{tabular}}"


def _prose(text: str) -> str:
    words = [textwrap.wrap(word, _LONGEST_WORD) for word in drawable(text).split(" ")]
    return " ".join(r"\allowbreak{}".join(map(escaped, pieces)) for pieces in words)


def _prose_lines(text: str) -> int:
    return math.ceil(_text_width(f"Table 10: {drawable(text)}") / _PROSE_WIDTH)


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
