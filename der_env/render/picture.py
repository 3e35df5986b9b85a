"""The picture of an episode, as pixels or in a window.

On the left are two bar charts of the devices: their time-to-go, and their output in the last step.
On the right are the requests and the available power so far.
"""

from types import ModuleType

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from der_env.arrays import Array, Floats
from der_env.model.labels import plot_label
from der_env.render.snapshot import Snapshot
from der_env.render.style import BLUE, ORANGE, VERMILION

# Together these give 960 × 544 pixels. Video encoders want multiples of 16.
_SIZE_INCHES = (9.6, 5.44)
_DPI = 100
_MAX_BARS = 1000  # a larger fleet has several neighbouring devices in each bar
_LONGEST_LEVEL_LABEL = 3  # in characters; if any label is longer, all are turned on end
_SURPLUS_ROOM = 0.6  # the least room below zero for surplus, as a share of the highest power
_LEGEND_ROOM = 1.2  # the top of the power axis, as a multiple of the highest power


def _draw(figure: Figure, shot: Snapshot) -> None:
    figure.clear()
    long_labels = any(len(label) > _LONGEST_LEVEL_LABEL for label in shot.labels)
    grid = figure.add_gridspec(
        2, 2, left=0.08, right=0.98, top=0.9, bottom=0.24 if long_labels else 0.11, wspace=0.28
    )
    time_to_go_axes = figure.add_subplot(grid[0, 0])
    output_axes = figure.add_subplot(grid[1, 0], sharex=time_to_go_axes)
    history_axes = figure.add_subplot(grid[:, 1])
    figure.suptitle(shot.title)
    _draw_time_to_go(time_to_go_axes, shot)
    _draw_output(output_axes, shot, label_degrees=90 if long_labels else 0)
    _draw_history(history_axes, shot)


def _draw_time_to_go(axes: Axes, shot: Snapshot) -> None:
    _draw_bars(axes, shot, shot.time_to_go, BLUE)
    axes.set(ylabel="time-to-go (h)", ylim=(0, 1.05 * shot.longest_hours))
    axes.tick_params(labelbottom=False)


def _draw_output(axes: Axes, shot: Snapshot, label_degrees: int) -> None:
    _draw_bars(axes, shot, 100 * shot.dispatch_kw / shot.power_kw, ORANGE)
    axes.set(ylabel="output (% of rating)", ylim=(-105 if shot.charges else 0, 105))
    axes.set_xlabel("devices, longest first time-to-go on the left")
    if shot.labels:
        labels = [plot_label(label) for label in shot.labels]
        axes.set_xticks(range(len(labels)), labels, rotation=label_degrees, fontsize=8)


def _draw_bars(axes: Axes, shot: Snapshot, values: Floats, colour: str) -> None:
    """A bar for each labelled device, or for a large fleet one filled outline."""
    if shot.labels:
        axes.bar(np.arange(values.size), values, color=colour)
        return
    # Each part of the outline is the mean of a group of neighbours, weighted by their ratings.
    edges = np.linspace(0, values.size, min(values.size, _MAX_BARS) + 1).astype(int)
    group_starts = edges[:-1]
    weighted_sums = np.add.reduceat(values * shot.power_kw, group_starts)
    group_power_kw = np.add.reduceat(shot.power_kw, group_starts)
    axes.stairs(weighted_sums / group_power_kw, edges, fill=True, color=colour)


def _draw_history(axes: Axes, shot: Snapshot) -> None:
    axes.step(shot.edges_hours, shot.available_kw, where="post", color=BLUE, label="available")
    if shot.request_kw.size:
        axes.stairs(shot.request_kw, shot.edges_hours, baseline=None, color="k", label="request")
    if shot.failed:
        axes.plot(
            shot.edges_hours[-1], shot.request_kw[-1], "X", ms=10, c=VERMILION, label="failure"
        )
    highest_kw = max(shot.power_kw.sum(), shot.request_kw.max(initial=0.0))
    usual_bottom_kw = -_SURPLUS_ROOM * highest_kw if shot.charges else 0.0
    bottom_kw = min(usual_bottom_kw, shot.request_kw.min(initial=0.0))
    axes.set(xlabel="time (h)", ylabel="power (kW)", xlim=(0, shot.horizon_hours))
    axes.set_ylim(bottom_kw, _LEGEND_ROOM * highest_kw)
    axes.legend(loc="upper right", ncols=3, frameon=False, fontsize=9)


class Canvas:
    """One figure, reused for every frame.

    Args:
        window: Whether the figure is for a window. Only then is pyplot imported, which keeps
            global state and chooses a backend for the whole process.
    """

    def __init__(self, window: bool) -> None:
        self._pyplot: ModuleType | None = None
        if window:
            from matplotlib import pyplot

            self._pyplot = pyplot
            self._figure = pyplot.figure(figsize=_SIZE_INCHES, dpi=_DPI)
        else:
            self._figure = Figure(figsize=_SIZE_INCHES, dpi=_DPI)

    def pixels(self, shot: Snapshot) -> Array:
        """The picture as a new uint8 array of (height, width, RGB)."""
        _draw(self._figure, shot)
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def show(self, shot: Snapshot, seconds: float) -> bool:
        """Show the picture in the window for ``seconds``. Returns False if there is no screen."""
        if self._pyplot is None or self._figure.canvas.required_interactive_framework is None:
            return False
        _draw(self._figure, shot)
        self._pyplot.pause(seconds)
        return True

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._pyplot is not None:
            self._pyplot.close(self._figure)
