"""Learning curves over seeds, with a panel for each board."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.experiments.boards import Board, Row
from baselines.experiments.statistics import mean_over_seeds
from der_env.arrays import Floats
from der_env.model.labels import plot_label
from der_env.render import style

CAPTION = (
    "Each line is a learner's mean over seeds, on validation episodes, and its band is the 95% "
    "interval. Dashed lines are reference results. Scores far below 0 are off the scale."
)

_PANEL_INCHES = (7.0, 4.2)  # with its share of the legend
_MOST_COLUMNS = 2
_TITLE_CHARACTERS = 48  # in a line
_LEGEND_CHARACTERS = 64  # in a line, which fits a name with three or four settings
# With more of the user's learners in a panel, bold lines and bands would hide each other.
_MOST_BOLD_LINES = 8
_MARKER_SPACING = 0.15  # along a line, as a share of the panel's diagonal
_MOST_STEP_INTERVALS = 6  # between ticks; with more, labels such as 1.25 M touch each other
# An untrained agent can score far below 0, and showing that would flatten all the rest. So an axis
# reaches only this far below 0, or below the worst learner's last score if that is lower.
_MARGIN_BELOW = 0.15
_TOP = 1.03  # a little above the ceiling, so that its line stands clear of the frame


class MeanCurve(NamedTuple):
    """A learner's mean at each of ``steps``, and the ends of its interval."""

    steps: Floats
    mean: Floats
    low: Floats
    high: Floats


def mean_curve(row: Row, of_returns: bool) -> MeanCurve:
    """The mean over a row's runs of their scores, or of their returns.

    Runs may be validated at different steps, so each is interpolated to all those steps. The curve
    covers only the steps that every run does, or else its mean would jump where a run ends.
    """
    runs = [run for run in row.runs if run.curve]
    if not runs:
        nothing = np.empty(0)
        return MeanCurve(steps=nothing, mean=nothing, low=nothing, high=nothing)
    steps_by_run = [np.array([point.steps for point in run.curve], float) for run in runs]
    first = max(steps[0] for steps in steps_by_run)
    last = min(steps[-1] for steps in steps_by_run)
    steps = np.unique(np.concatenate(steps_by_run))
    steps = steps[(first <= steps) & (steps <= last)]

    values_by_run = []
    for run, own_steps in zip(runs, steps_by_run, strict=True):
        values = [point.mean_return if of_returns else point.score for point in run.curve]
        values_by_run.append(np.interp(steps, own_steps, np.array(values, float)))
    estimates = [mean_over_seeds(values) for values in np.transpose(values_by_run).tolist()]
    mean = np.array([each.value for each in estimates], float)
    ends = np.array([each.interval or (each.value, each.value) for each in estimates], float)
    low, high = ends.reshape(-1, 2).T
    return MeanCurve(steps, mean, low, high)


def _wrapped(text: str, width: int) -> str:
    return "\n".join(map(plot_label, textwrap.wrap(text, width)))


def _draw_row(
    axes: Axes, row: Row, curve: MeanCurve, colour: str, marker: str, is_crowded: bool
) -> None:
    is_one_point = curve.steps.size == 1
    axes.plot(
        curve.steps,
        curve.mean,
        color=colour,
        linestyle="--" if row.is_reference else "-",
        linewidth=1.3 if row.is_reference or is_crowded else 2.4,
        marker=marker or ("o" if is_one_point else ""),  # a line of one point can't be seen
        markevery=_MARKER_SPACING if curve.steps.size > 1 else None,
        zorder=2 if row.is_reference else 3,
        label=_wrapped(row.label, _LEGEND_CHARACTERS),
    )
    alpha = 0.05 if is_crowded else 0.15
    axes.fill_between(curve.steps, curve.low, curve.high, color=colour, alpha=alpha, linewidth=0)


def _draw_board(axes: Axes, board: Board, palette: dict[str, str], markers: dict[str, str]) -> None:
    points = (point for row in board.rows for run in row.runs for point in run.curve)
    of_returns = any(point.score is None for point in points)
    curves = [mean_curve(row, of_returns) for row in board.rows]
    is_crowded = sum(not row.is_reference for row in board.rows) > _MOST_BOLD_LINES
    for row, curve in zip(board.rows, curves, strict=True):
        _draw_row(axes, row, curve, palette[row.label], markers[row.label], is_crowded)

    if not of_returns:
        axes.axhline(1.0, color="k", linewidth=0.8, label="ceiling")
        reference = board.shown_reference
        if reference and "heuristic" in reference.rules:
            level = reference.rules["heuristic"].score.value or 0.0
            axes.axhline(
                level, color="k", linestyle=":", linewidth=1, label="heuristic (test score)"
            )
        last_scores = [curve.mean[-1] for curve in curves if curve.mean.size]
        axes.set_ylim(min([0.0, *last_scores]) - _MARGIN_BELOW, _TOP)

    style.finish(
        axes,
        title=_wrapped(board.label, _TITLE_CHARACTERS),
        xlabel="environment steps",
        ylabel=f"{'mean return' if of_returns else board.score_name} on validation episodes",
        xlim=(0, None),
    )
    axes.locator_params(axis="x", nbins=_MOST_STEP_INTERVALS)
    axes.xaxis.set_major_formatter(EngFormatter())


def learning_curves(boards: Sequence[Board]) -> Figure:
    """A panel for each board. A learner looks the same in all of them, so they share a legend."""
    n_columns = min(len(boards), _MOST_COLUMNS)
    n_rows = math.ceil(len(boards) / n_columns)
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * n_columns, height * n_rows), dpi=110, layout="constrained")
    labels = list(dict.fromkeys(row.label for board in boards for row in board.rows))
    palette, markers = style.colours(labels), style.markers(labels)
    for number, board in enumerate(boards, start=1):
        _draw_board(figure.add_subplot(n_rows, n_columns, number), board, palette, markers)

    # The dashes count, since a name can be the user's in one panel and a reference's in another.
    lines = [line for axes in figure.axes for line in axes.lines]
    distinct = {(line.get_label(), line.get_linestyle()): line for line in lines}
    style.add_legend(figure, list(distinct.values()))
    return figure
