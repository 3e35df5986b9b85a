"""A report card as a picture: a grid of scores, each on a colour that shows how good it is."""

import itertools
import math
import textwrap
from collections.abc import Sequence

import matplotlib
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from baselines.experiments import tables
from baselines.experiments.ladder import card_table
from baselines.experiments.ladder.card import Card, Column, Line
from der_env.model.labels import counted, plot_label

CAPTION = (
    "Each cell is a learner's mean gap closed on one rung, with its 95% interval over seeds. Blue "
    "is near the optimal policy, and red is no better than running every device alike."
)

# Red to blue stays apart under colour blindness. A score below 0 gets the colour of 0.
_COLOURS = ScalarMappable(Normalize(0.0, 1.0), matplotlib.colormaps["RdYlBu"])
_PALE_SCORES = (0.18, 0.85)  # between these the colour is pale, and needs black text
_EMPTY_COLOUR = "#eeeeee"

# The grid's unit is one cell.
_GAP_BETWEEN_DIFFICULTIES = 0.25
_GAP_BEFORE_REFERENCES = 0.2
_CELL_WIDTH_INCHES = 1.45  # fits a negative score with its interval
_CELL_HEIGHT_INCHES = 0.38
_SIDES_INCHES = 4.4  # for the rungs' labels and the colour bar
_TITLE_INCHES = 0.5
_HEADING_LINE_INCHES = 0.17
_BETWEEN_GRIDS_INCHES = 0.3
_LEAST_HEIGHT_INCHES = 2.6  # which the colour bar's label needs
_HEADING_CHARACTERS = 17  # in a line
_NOTE_CHARACTERS_PER_INCH = 13  # in the small font of the notes below the grids
_MOST_COLUMNS = 8  # in a grid; with more, the text is too small once the picture fits a screen


def _line_tops(card: Card) -> list[float]:
    tops = [0.0]
    for above, line in itertools.pairwise(card.lines):
        is_new_difficulty = line.rung.difficulty != above.rung.difficulty
        tops.append(tops[-1] + 1 + (_GAP_BETWEEN_DIFFICULTIES if is_new_difficulty else 0))
    return tops


def _column_lefts(columns: Sequence[Column]) -> list[float]:
    return [
        index + (_GAP_BEFORE_REFERENCES if column.is_reference else 0.0)
        for index, column in enumerate(columns)
    ]


def _draw_cell(axes: Axes, card: Card, column: Column, line: Line, left: float, top: float) -> None:
    row = column.row_in(line)
    score = row.score.value if row else None
    fill: str | tuple[float, float, float, float] = _EMPTY_COLOUR
    ink = "black"
    if score is not None:
        fill = _COLOURS.cmap(min(max(score, 0.0), 1.0))
        lowest_pale, highest_pale = _PALE_SCORES
        ink = "black" if lowest_pale < score < highest_pale else "white"
    text = card_table.cell(card, column, line).replace(" (", "\n(")
    axes.add_patch(Rectangle((left, top), 1, 1, facecolor=fill, edgecolor="white", linewidth=1.5))
    size = "x-small" if "\n" in text else "medium"
    axes.text(left + 0.5, top + 0.5, text, ha="center", va="center", color=ink, fontsize=size)


def _heading(card: Card, column: Column) -> str:
    # A setting that is too long for a line gives its value a line, so that no number is broken.
    words = [
        word.replace("=", "=\n") + "\n" if len(word) > _HEADING_CHARACTERS else word
        for word in card_table.heading(column).split(" ")
    ]
    parts = " ".join(words).replace(" (", "\n(").splitlines()
    lines = [line for part in parts for line in textwrap.wrap(part.strip(), _HEADING_CHARACTERS)]
    if column.runs and card.has_unequal_budgets:  # the table says so in its notes
        budget = counted(column.runs[0].budget, "step")
        if budget not in column.label:
            lines.append(budget)
    if column.is_reference and "(reference)" not in column.label:
        lines.append("(reference)")
    return "\n".join(map(plot_label, lines))


def _draw_grid(axes: Axes, card: Card, columns: Sequence[Column], width: float) -> None:
    lefts, tops = _column_lefts(columns), _line_tops(card)
    for column, left in zip(columns, lefts, strict=True):
        for line, top in zip(card.lines, tops, strict=True):
            _draw_cell(axes, card, column, line, left, top)

    axes.set(xlim=(lefts[0], lefts[0] + width), ylim=(tops[-1] + 1, 0))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, top=True, labeltop=True, labelbottom=False)
    headings = [_heading(card, column) for column in columns]
    axes.set_xticks([left + 0.5 for left in lefts], headings)
    for tick_label, column in zip(axes.get_xticklabels(), columns, strict=True):
        tick_label.set_fontweight("normal" if column.is_reference else "bold")
    line_labels = [f"{card.label_of(line)}: {line.rung.meaning}" for line in card.lines]
    axes.set_yticks([top + 0.5 for top in tops], line_labels)


def card_figure(card: Card) -> Figure:
    """The card as one grid, or with many learners as several grids, one below the other."""
    n_grids = math.ceil(len(card.columns) / _MOST_COLUMNS)
    n_across = math.ceil(len(card.columns) / n_grids)
    starts = range(0, len(card.columns), n_across)
    groups = [card.columns[start : start + n_across] for start in starts]
    # All the grids are as wide as the widest, so that their cells have one size.
    width = max(lefts[-1] + 1 - lefts[0] for lefts in map(_column_lefts, groups))

    heading_lines = max(len(_heading(card, column).splitlines()) for column in card.columns)
    cells_inches = _CELL_HEIGHT_INCHES * (_line_tops(card)[-1] + 1)
    grid_inches = _HEADING_LINE_INCHES * heading_lines + cells_inches + _BETWEEN_GRIDS_INCHES
    width_inches = _SIDES_INCHES + _CELL_WIDTH_INCHES * n_across
    height_inches = max(_TITLE_INCHES + grid_inches * len(groups), _LEAST_HEIGHT_INCHES)
    note_lines = [
        plot_label(line)
        for note in tables.notes_on_marks(card.learners)
        for line in textwrap.wrap(note, int(width_inches * _NOTE_CHARACTERS_PER_INCH))
    ]
    height_inches += _HEADING_LINE_INCHES * len(note_lines)
    figure = Figure(figsize=(width_inches, height_inches), dpi=110, layout="constrained")
    figure.suptitle(card_table.title(card))
    if note_lines:
        figure.supxlabel("\n".join(note_lines), x=0.01, ha="left", fontsize="small")

    for number, columns in enumerate(groups, start=1):
        _draw_grid(figure.add_subplot(len(groups), 1, number), card, columns, width)
    figure.colorbar(_COLOURS, ax=figure.axes[0], extend="min", aspect=30, label="1 is optimal")
    return figure
