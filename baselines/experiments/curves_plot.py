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
from der_env.kernels.machine.arrays import Floats
from der_env.model.labels import plot_label
from der_env.render import style

CAPTION = (
    "Each line is a learner's mean over seeds, on validation episodes, and its band is the 95% "
    "interval. Dashed lines are reference results. Scores far below 0 are off the scale."
)

_PANEL_INCHES = (7.0, 4.2)  # with its legend
_MOST_COLUMNS = 2
_TITLE_CHARACTERS = 48  # in a line
_LEGEND_CHARACTERS = 28  # in a line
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


def _draw_row(axes: Axes, row: Row, curve: MeanCurve, colour: str) -> None:
    axes.plot(
        curve.steps,
        curve.mean,
        color=colour,
        linestyle="--" if row.is_reference else "-",
        linewidth=1.3 if row.is_reference else 2.4,
        marker="o" if curve.steps.size == 1 else None,  # a line of one point can't be seen
        zorder=2 if row.is_reference else 3,
        label=_wrapped(row.label, _LEGEND_CHARACTERS),
    )
    axes.fill_between(curve.steps, curve.low, curve.high, color=colour, alpha=0.15, linewidth=0)


def _draw_board(axes: Axes, board: Board, palette: dict[str, str]) -> None:
    points = (point for row in board.rows for run in row.runs for point in run.curve)
    of_returns = any(point.score is None for point in points)
    curves = [mean_curve(row, of_returns) for row in board.rows]
    for row, curve in zip(board.rows, curves, strict=True):
        _draw_row(axes, row, curve, palette[row.label])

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
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def learning_curves(boards: Sequence[Board]) -> Figure:
    """A panel for each board. A learner has the same colour in all of them."""
    n_columns = min(len(boards), _MOST_COLUMNS)
    n_rows = math.ceil(len(boards) / n_columns)
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * n_columns, height * n_rows), dpi=110, layout="constrained")
    labels = dict.fromkeys(row.label for board in boards for row in board.rows)
    palette = style.colours(list(labels))
    for number, board in enumerate(boards, start=1):
        _draw_board(figure.add_subplot(n_rows, n_columns, number), board, palette)
    return figure
