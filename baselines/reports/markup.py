"""A table as Markdown or LaTeX. Whatever a user's names hold, they come out as text."""

import math
import re
from typing import NamedTuple

from baselines.reports.latex_text import MINUS, TIE, escaped, width_ems, wrapped
from der_env.render.table import TextTable

_NUMBER = r"-?\d[\d,]*(\.\d+)?"
# Such as -0.1, or -0.1 [-0.3, 0.1], or -0.1 ± 0.2.
_ESTIMATE = re.compile(rf"{_NUMBER}( \[{_NUMBER}, {_NUMBER}\]| ± {_NUMBER})?", re.ASCII)

_LETTER_OR_DIGIT = r"[^\W_]"  # a character of a word, other than an underscore
_MARKDOWN_SPECIAL = re.compile(
    r"[\\`*\[\]<>|~&$]"
    # An underscore can mark emphasis, unless it stands between two letters or digits.
    rf"|(?<!{_LETTER_OR_DIGIT})_|_(?!{_LETTER_OR_DIGIT})"
)
_STARTS_A_MARKDOWN_BLOCK = re.compile(r"^\s*\d*([#+=.)-])")  # a heading, a list or a rule

# The room on a page of LaTeX's article class. Its text is 345 points wide and 550 high.
_CAPTION_EMS = 34.5  # in the normal size
_PLAIN_EMS = 37.2  # in \small
_PLAIN_GAP_EMS = 1.3  # between columns, as LaTeX sets them
_WRAPPED_EMS = 38.8  # in \footnotesize, which also fits the class's options 11pt and 12pt
_WRAPPED_GAP_EMS = 0.7  # so that six columns fit
_PAGE_LINES = 44  # of 12 points, with room left for the rules and the space around a caption

_WIDEST_WHOLE_WORD_EMS = 8.0  # fits an interval or a rung's name; a wider word may be broken
_ROW_SPACING_LINES = 0.25  # shows where one wrapped row ends and the next begins


def _markdown_text(text: str) -> str:
    if _ESTIMATE.fullmatch(text):
        return text
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)


def _markdown_paragraph(text: str) -> str:
    """A paragraph may begin with a user's name, and its first characters have more meanings."""
    paragraph = _markdown_text(text).lstrip()
    if match := _STARTS_A_MARKDOWN_BLOCK.match(paragraph):
        return paragraph[: match.start(1)] + "\\" + paragraph[match.start(1) :]
    return paragraph


def _markdown_row(cells: list[str]) -> str:
    return "| " + " | ".join(map(_markdown_text, cells)) + " |"


def as_markdown(table: TextTable) -> str:
    """The title in bold, the table, and a paragraph for each note."""
    rule = "|" + "---|" * len(table.headings)
    lines = [_markdown_row(table.headings), rule, *map(_markdown_row, table.rows)]
    title = f"**{_markdown_text(table.title)}**"
    return "\n\n".join([title, "\n".join(lines), *map(_markdown_paragraph, table.notes)])


class _Tabular(NamedTuple):
    """A ``tabular`` with the commands that set its size, and its height in lines of text."""

    source: list[str]
    height_lines: float


def _latex_cell(text: str) -> str:
    if _ESTIMATE.fullmatch(text):
        return text.replace("-", escaped(MINUS)).replace("±", escaped("±"))
    return escaped(text)


def _latex_prose(text: str) -> str:
    """Text for a paragraph. TeX breaks its lines, but must be told where a long word may."""
    words = [wrapped(word, _CAPTION_EMS / 2) for word in text.split(" ")]
    return " ".join(r"\allowbreak{}".join(map(escaped, pieces)) for pieces in words)


def _prose_lines(text: str) -> int:
    return math.ceil(width_ems(f"Table 10: {text}") / _CAPTION_EMS)


def _as_typeset(cell: str) -> str:
    """An estimate gets true minus signs, and may break only before its interval."""
    if _ESTIMATE.fullmatch(cell):
        return cell.replace("-", MINUS).replace(" ", TIE).replace(f"{TIE}[", " [")
    return cell


def _tabular_source(columns: str, headings: list[str], rows: list[list[str]]) -> list[str]:
    heading_row, *body = ["    " + " & ".join(cells) + r" \\" for cells in (headings, *rows)]
    return [
        rf"  \begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"    \hline",
        heading_row,
        r"    \hline",
        *body,
        r"    \hline",
        r"  \end{tabular}",
    ]


def _plain_tabular(table: TextTable) -> _Tabular | None:
    """The whole table with a line for each row, or ``None`` if that is too wide for a page."""
    columns = zip(table.headings, *table.rows, strict=True)
    widths = [max(width_ems(_as_typeset(cell)) for cell in column) for column in columns]
    if sum(widths) + _PLAIN_GAP_EMS * (len(widths) - 1) > _PLAIN_EMS:
        return None
    headings, *rows = [list(map(_latex_cell, cells)) for cells in (table.headings, *table.rows)]
    source = [r"  \small", *_tabular_source("l" * len(headings), headings, rows)]
    return _Tabular(source, height_lines=1 + len(rows))


class _Column(NamedTuple):
    """A column's heading and cells, with the least width that it needs and the most it can use."""

    cells: tuple[str, ...]
    least_ems: float
    most_ems: float


def _measured(heading: str, *body: str) -> _Column:
    words = [word for cell in (heading, *body) for word in _as_typeset(cell).split(" ")]
    widest_word_ems = max(map(width_ems, words))
    # The heading is left out, since wrapping it costs a line only once.
    widest_cell_ems = max((width_ems(_as_typeset(cell)) for cell in body), default=0.0)
    return _Column(
        cells=(heading, *body),
        least_ems=min(widest_word_ems, _WIDEST_WHOLE_WORD_EMS),
        most_ems=max(widest_word_ems, widest_cell_ems),
    )


def _spare_ems(columns: list[_Column]) -> float:
    gaps_ems = _WRAPPED_GAP_EMS * (len(columns) - 1)
    return _WRAPPED_EMS - gaps_ems - sum(column.least_ems for column in columns)


def _column_groups(table: TextTable) -> list[list[_Column]]:
    """The columns in groups that fit across a page. Each begins with the first, the rows' names."""
    names, *others = [_measured(*cells) for cells in zip(table.headings, *table.rows, strict=True)]
    groups = [[names]]
    for column in others:
        if _spare_ems([*groups[-1], column]) < 0:
            groups.append([names])
        groups[-1].append(column)
    return groups


def _shared_widths(columns: list[_Column]) -> list[float]:
    """Each column gets its least width, and the same share of what more it could use."""
    wanted_ems = sum(column.most_ems - column.least_ems for column in columns)
    if wanted_ems <= _spare_ems(columns):
        return [column.most_ems for column in columns]
    share = _spare_ems(columns) / wanted_ems
    return [column.least_ems + share * (column.most_ems - column.least_ems) for column in columns]


def _wrapped_row(cells: tuple[str, ...], widths: list[float]) -> tuple[list[str], float]:
    """The LaTeX of each cell, and the row's height in lines."""
    sources = []
    n_lines = 1
    for cell, width in zip(cells, widths, strict=True):
        lines = wrapped(_as_typeset(cell), width)
        sources.append(r"\newline ".join(map(escaped, lines)) if lines[1:] else _latex_cell(cell))
        n_lines = max(n_lines, len(lines))
    return sources, n_lines + _ROW_SPACING_LINES


def _wrapped_tabulars(columns: list[_Column], room_lines: int) -> list[_Tabular]:
    """The columns with their cells wrapped, in parts that each have the headings and fit a page."""
    widths = _shared_widths(columns)
    all_cells = zip(*(column.cells for column in columns), strict=True)
    (headings, heading_lines), *rows = [_wrapped_row(cells, widths) for cells in all_cells]

    parts: list[list[list[str]]] = [[]]
    heights = [heading_lines]
    for cells, row_lines in rows:
        if parts[-1] and heights[-1] + row_lines > room_lines:
            parts.append([])
            heights.append(heading_lines)
        parts[-1].append(cells)
        heights[-1] += row_lines

    settings = [
        r"  \footnotesize",
        rf"  \setlength{{\tabcolsep}}{{{_WRAPPED_GAP_EMS / 2}em}}",
        rf"  \renewcommand{{\arraystretch}}{{{1 + _ROW_SPACING_LINES}}}",
    ]
    paragraphs = "".join(f"p{{{width:.2f}em}}" for width in widths)
    return [
        _Tabular([*settings, *_tabular_source(paragraphs, headings, part)], height)
        for part, height in zip(parts, heights, strict=True)
    ]


def _as_float(caption: str, tabular: _Tabular) -> str:
    lines = [
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{{_latex_prose(caption)}}}",
        r"  \smallskip",
        *tabular.source,
        r"\end{table}",
    ]
    return "\n".join(lines)


def _as_running_text(table: TextTable, tabulars: list[_Tabular]) -> str:
    """The parts, and then the notes.

    They are not floats, since a float can't break across pages and LaTeX holds only a few dozen.
    """
    title = _latex_prose(table.title)
    lines = []
    for index, tabular in enumerate(tabulars):
        lines += [r"\par\bigskip\noindent", r"\begin{minipage}{\linewidth}", r"  \centering"]
        if index == 0:
            # Outside a float, \caption must be told what it numbers.
            lines.append(r"  \expandafter\def\csname @captype\endcsname{table}")
            lines.append(rf"  \caption{{{title}.}}")
        else:
            lines.append(rf"  \tablename~\thetable, continued: {title}.\par")
        lines += [r"  \smallskip", *tabular.source, r"\end{minipage}"]
    lines += [r"\begin{flushleft}", r"  \small"]
    lines += [rf"  {_latex_prose(note)}\par" for note in table.notes]
    lines.append(r"\end{flushleft}")
    return "\n".join(lines)


def as_latex(table: TextTable) -> str:
    """LaTeX that needs no package, and keeps within the pages of a plain ``article``.

    A table that fits on a page is a ``table`` environment, whose caption has the title and the
    notes. Its cells are wrapped if it would be too wide. A larger table comes in parts.
    """
    caption = " ".join([f"{table.title}.", *table.notes])
    beside_caption_lines = _PAGE_LINES - _prose_lines(caption)
    plain = _plain_tabular(table)
    if plain and plain.height_lines <= beside_caption_lines:
        return _as_float(caption, plain)

    beside_title_lines = _PAGE_LINES - _prose_lines(table.title)
    tabulars = [
        tabular
        for columns in _column_groups(table)
        for tabular in _wrapped_tabulars(columns, beside_title_lines)
    ]
    if len(tabulars) == 1 and tabulars[0].height_lines <= beside_caption_lines:
        return _as_float(caption, tabulars[0])
    return _as_running_text(table, tabulars)
