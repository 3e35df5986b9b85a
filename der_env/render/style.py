"""What all figures share: their colours, size, axes and legend, and saving them.

Figures are made without pyplot, so they need no display and leave no global state behind.
"""

import io
from collections import Counter
from collections.abc import Sequence
from typing import Any, overload

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# These colours stay apart under colour blindness.
BLUE = "#0072b2"
GREEN = "#009e73"
ORANGE = "#e69f00"
VERMILION = "#d55e00"

# Each baseline keeps its own colour in every figure. Other agents take the spare colours in turn.
_BASELINE_COLOURS = {
    "optimal": BLUE,
    "time-to-go": BLUE,
    "pop": ORANGE,
    "lpf": "#cc79a7",
    "random": "#999999",
    "heuristic": "#56b4e9",
    "mpc": "#882255",
    "linear": "#332288",
}
_SPARE_COLOURS = (
    GREEN,
    VERMILION,
    "#5d3a9b",
    "#7f5200",
    "#117777",
    "#aa3377",
    "#3388dd",
    "#999933",
    "#ee99aa",
    "#555555",
)
# Once the colours run out, these tell apart the lines that share one. The first line has none.
_MARKERS = ("", "s", "^", "X", "*", "D", "v", "P")

_LEAST_SHARE_FOR_PANELS = 2 / 3  # of a figure's width; a legend of short names takes the rest
_LEGEND_MARGIN_INCHES = 0.2  # above and below together

_LEAST_KW_SHOWN_IN_MEGA = 10_000  # as in ``labels.quantity``, so that axes and text agree
_TRUETYPE = 42  # many publishers refuse the Type 3 fonts that Matplotlib embeds by default


def colours(names: Sequence[str]) -> dict[str, str]:
    """A colour for each of the agents ``names``, and for every baseline."""
    palette = dict(_BASELINE_COLOURS)
    other_names = [name for name in names if name not in _BASELINE_COLOURS]
    for k, name in enumerate(other_names):
        palette[name] = _SPARE_COLOURS[k % len(_SPARE_COLOURS)]
    return palette


def markers(names: Sequence[str]) -> dict[str, str]:
    """A marker for each of the agents ``names``, which differs where their ``colours`` don't."""
    palette = colours(names)
    times_used: Counter[str] = Counter()
    chosen = {}
    for name in names:
        chosen[name] = _MARKERS[times_used[palette[name]] % len(_MARKERS)]
        times_used[palette[name]] += 1
    return chosen


def kilo_or_mega(largest_kw: float) -> tuple[float, str]:
    """For an axis up to ``largest_kw``: the factor on kW or kWh, and the new unit's prefix."""
    if largest_kw >= _LEAST_KW_SHOWN_IN_MEGA:
        return 1e-3, "M"
    return 1.0, "k"


@overload
def new_figure() -> tuple[Figure, Axes]: ...
@overload
def new_figure(columns: int, **options: Any) -> tuple[Figure, Any]: ...
def new_figure(columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure with one row of panels, and what ``Figure.subplots`` returns for ``options``.

    That is the axes of a single panel, or an array of the axes of several.
    """
    width_inches = 8 if columns == 1 else 11
    figure = Figure(figsize=(width_inches, 4.2), dpi=110, layout="constrained")
    return figure, figure.subplots(1, columns, **options)


def finish(axes: Axes, **labels: object) -> None:
    """Give a panel the common style. ``labels`` are its titles and limits, as for ``Axes.set``."""
    axes.set(**labels)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)


def add_legend(figure: Figure, lines: Sequence[Artist] | None = None) -> None:
    """Put the legend to the right of the panels, where it covers no data.

    It names ``lines``, or by default all that has a label. If it is large, the figure grows, so
    that the legend isn't cut off and the panels aren't squeezed.
    """
    legend = figure.legend(handles=lines, loc="outside right upper", frameon=False)
    box = legend.get_window_extent()
    legend_width, legend_height = box.width / figure.dpi, box.height / figure.dpi
    width, height = figure.get_size_inches()
    # Panels that grow as tall as the legend grow as wide too, or they would be a narrow strip.
    panels_width = max(_LEAST_SHARE_FOR_PANELS * width, legend_height)
    figure.set_size_inches(
        max(width, panels_width + legend_width), max(height, legend_height + _LEGEND_MARGIN_INCHES)
    )


def as_png(figure: Figure) -> bytes:
    """The content of a PNG file, without the note of Matplotlib's version."""
    file = io.BytesIO()
    figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


def as_pdf(figure: Figure) -> bytes:
    """The content of a PDF file, for a paper. It has no date, so equal figures give equal files."""
    file = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": _TRUETYPE}):
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()
