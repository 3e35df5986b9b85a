"""The suite's report: its scores, its scenarios and a figure, as one HTML page."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.reports import page
from baselines.scoring.suite import SCORES, SuiteResult, first_seed, row_label
from der_env import __version__
from der_env.episodes.named import NAMED
from der_env.model.labels import plot_label
from der_env.render.style import add_legend, colours, finish, new_figure
from der_env.render.table import TextTable

_CAPTION = (
    "0 is running every device at the same share of its rating, and 1 is the ceiling. Lines are "
    "95% intervals."
)
_LOWEST_GAP_SHOWN = -0.5  # a lower score is drawn there as a triangle
_ROW_SPREAD = 0.6  # the share of a row's height over which its agents are spread


def _draw_scores(axes: Axes, result: SuiteResult, agent: str, colour: str, offset: float) -> None:
    """Draw an agent's score in each scenario that it played, ``offset`` below the row's middle."""
    legend_entry: str | None = plot_label(agent)
    for row, comparison in enumerate(result.scenarios.values()):
        if agent not in comparison.scores:
            continue
        score = comparison.scores[agent]
        gap = score["gap_closed"]
        height = row + offset
        axes.plot(score["gap_closed_ci"], [height, height], color=colour)
        axes.plot(
            max(gap, _LOWEST_GAP_SHOWN),
            height,
            "o" if gap > _LOWEST_GAP_SHOWN else "<",
            markersize=5,
            color=colour,
            label=legend_entry,
        )
        legend_entry = None  # the legend names each agent once


def _figure(result: SuiteResult) -> Figure:
    """Each agent's gap closed, with its interval, in each scenario."""
    scenarios, agents = result.scenarios, list(result.scores)
    figure, axes = new_figure()
    figure.set_figheight(1.2 + 0.4 * len(scenarios))  # in inches

    palette = colours(agents)
    for k, agent in enumerate(agents):
        offset = _ROW_SPREAD * ((k + 0.5) / len(agents) - 0.5)
        _draw_scores(axes, result, agent, palette[agent], offset)
    axes.set_yticks(range(len(scenarios)), [row_label(row) for row in scenarios])

    lowest_drawn = min(axes.dataLim.x0, 0.99)  # the axis needs a width even if every score is 1
    xlabel = "gap closed"
    if lowest_drawn < _LOWEST_GAP_SHOWN:
        xlabel += f" (a triangle is below {_LOWEST_GAP_SHOWN})"
    left = max(lowest_drawn, _LOWEST_GAP_SHOWN)
    margin = 0.03 * (1 - left)
    finish(
        axes,
        xlabel=xlabel,
        xlim=(left - margin, 1 + margin),
        ylim=(len(scenarios) - 0.5, -0.5),  # the first scenario is at the top
    )
    add_legend(figure)
    return figure


def suite_report(result: SuiteResult) -> str:
    """The text of the page."""
    rows = [
        [row, NAMED[row].description, f"{comparison.ceiling.size:,}", str(first_seed(row))]
        for row, comparison in result.scenarios.items()
    ]
    descriptions = TextTable("The scenarios", ["name", "what", "episodes", "first seed"], rows)
    return page.as_html(
        title=f"der-fleet {__version__} suite",
        tables=[*map(result.table, SCORES), descriptions],
        figures=[("Gap closed by scenario", _CAPTION, _figure(result))],
        records={},
    )
