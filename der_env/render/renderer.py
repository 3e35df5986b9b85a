"""The render modes."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from der_env.render.snapshot import Snapshot
from der_env.render.text import as_text

if TYPE_CHECKING:
    from der_env.render.picture import Canvas

RENDER_MODES = ["rgb_array", "ansi", "human"]
RENDER_FPS = 4


class Renderer:
    """Draws in one mode. Matplotlib loads with the first picture, and a copy starts without one."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise ValueError(f"render_mode must be None or one of {RENDER_MODES}, got {mode!r}")
        self._mode = mode
        self._canvas: Canvas | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._mode,)

    def render(self, snapshot: Callable[[int], Snapshot], env: int) -> Any:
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
        if not self._canvas.show(shot, 1 / RENDER_FPS):
            print(as_text(shot))  # there is no screen
        return None

    def close(self) -> None:
        if self._canvas is not None:
            self._canvas.close()
            self._canvas = None
