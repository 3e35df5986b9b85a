"""Gymnasium's render modes: text, an array of pixels, or a window."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from der_env.arrays import Array
from der_env.render.snapshot import Snapshot
from der_env.render.text import as_text

if TYPE_CHECKING:
    from der_env.render.picture import Canvas

RENDER_MODES = ["rgb_array", "ansi", "human"]
RENDER_FPS = 4


class Renderer:
    """Renders an env's episodes in one mode. Matplotlib loads only with the first picture."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise ValueError(f"render_mode must be None or one of {RENDER_MODES}, got {mode!r}")
        self._mode = mode
        self._canvas: Canvas | None = None

    def __reduce__(self) -> tuple[type["Renderer"], tuple[str | None]]:
        """A copy or a pickle keeps only the mode, and makes its own figure when it needs one."""
        return Renderer, (self._mode,)

    def render(self, snapshot: Callable[[int], Snapshot], env: int) -> str | Array | None:
        """Render one env's episode.

        Args:
            snapshot: Takes an env's snapshot. It is called only if there is a render mode, since
                an env records nothing otherwise.
            env: The env's index in its batch.

        Returns:
            Text for ``"ansi"``, pixels for ``"rgb_array"``, and otherwise ``None``.
        """
        if self._mode is None:
            warnings.warn("render() needs a render_mode, given when the env is made", stacklevel=3)
            return None
        shot = snapshot(env)
        if self._mode == "ansi":
            return as_text(shot)
        if self._canvas is None:
            from der_env.render.picture import Canvas

            self._canvas = Canvas(window=self._mode == "human")
        if self._mode == "rgb_array":
            return self._canvas.pixels(shot)
        shown_on_screen = self._canvas.show(shot, 1 / RENDER_FPS)
        if not shown_on_screen:
            print(as_text(shot))
        return None

    def close(self) -> None:
        """Close any window. A later ``render`` opens a new one."""
        if self._canvas is not None:
            self._canvas.close()
            self._canvas = None
