"""The picture of an episode, as pixels or in a window."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from der_env.kernels.machine.arrays import Array, Floats
from der_env.model.labels import plot_label
from der_env.render.snapshot import Snapshot

_FIGURE: dict[str, Any] = {"figsize": (9.6, 5.44), "dpi": 100}  # multiples of 16 pixels, for video
_MAX_BARS = 1000
_BLUE, _ORANGE, _RED = "#0072b2", "#e69f00", "#d55e00"


def _bars(axes: Any, shot: Snapshot, values: Floats, colour: str) -> None:
    if shot.labels:
        axes.bar(np.arange(values.size), values, color=colour)
        return
    edges = np.linspace(0, values.size, min(values.size, _MAX_BARS) + 1).astype(int)
    means = np.add.reduceat(values * shot.power_kw, edges[:-1])
    axes.stairs(means / np.add.reduceat(shot.power_kw, edges[:-1]), edges, fill=True, color=colour)


def _draw(figure: Figure, shot: Snapshot) -> None:
    figure.clear()
    long_labels = any(len(label) > 3 for label in shot.labels)
    grid = figure.add_gridspec(
        2, 2, left=0.08, right=0.98, top=0.9, bottom=0.24 if long_labels else 0.11, wspace=0.28
    )
    stored = figure.add_subplot(grid[0, 0])
    output = figure.add_subplot(grid[1, 0], sharex=stored)
    history = figure.add_subplot(grid[:, 1])
    figure.suptitle(shot.title)

    _bars(stored, shot, shot.time_to_go, _BLUE)
    stored.set(ylabel="time-to-go (h)", ylim=(0, 1.05 * shot.longest_hours))
    stored.tick_params(labelbottom=False)
    _bars(output, shot, 100 * shot.dispatch_kw / shot.power_kw, _ORANGE)
    output.set(ylabel="output (% of rating)", ylim=(-105 if shot.charges else 0, 105))
    output.set_xlabel("devices, longest first time-to-go on the left")
    if shot.labels:
        labels = [plot_label(label) for label in shot.labels]
        output.set_xticks(range(len(labels)), labels, rotation=90 * long_labels, fontsize=8)

    history.step(shot.edges_hours, shot.available_kw, where="post", color=_BLUE, label="available")
    if shot.request_kw.size:
        history.stairs(shot.request_kw, shot.edges_hours, baseline=None, color="k", label="request")
    if shot.failed:
        history.plot(shot.edges_hours[-1], shot.request_kw[-1], "X", ms=10, c=_RED, label="failure")
    top = max(shot.power_kw.sum(), shot.request_kw.max(initial=0.0))
    bottom = min(-0.6 * top if shot.charges else 0.0, shot.request_kw.min(initial=0.0))
    history.set(xlabel="time (h)", ylabel="power (kW)", xlim=(0, shot.horizon_hours))
    history.set_ylim(bottom, 1.2 * top)
    history.legend(loc="upper right", ncols=3, frameon=False, fontsize=9)


class Canvas:
    """One figure, reused for every frame."""

    def __init__(self, window: bool) -> None:
        self._pyplot: Any = None
        if window:
            from matplotlib import pyplot

            self._pyplot = pyplot
        self._figure: Figure = self._pyplot.figure(**_FIGURE) if window else Figure(**_FIGURE)

    def pixels(self, shot: Snapshot) -> Array:
        _draw(self._figure, shot)
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def show(self, shot: Snapshot, seconds: float) -> bool:
        """Returns whether there is a screen to show it on."""
        if self._figure.canvas.required_interactive_framework is None:
            return False
        _draw(self._figure, shot)
        self._pyplot.pause(seconds)
        return True

    def close(self) -> None:
        if self._pyplot is not None:
            self._pyplot.close(self._figure)
