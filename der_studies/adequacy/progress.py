"""Showing how many of a stage's passes are done, on standard error."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 3.0


@contextlib.contextmanager
def showing_progress(shown: bool, label: str, passes: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of passes that are done.

    A terminal gets a bar. A log file gets a line every few seconds.
    """
    if not shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console, last_line_time = Console(stderr=True), time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=passes)

        def report(done: int) -> None:
            nonlocal last_line_time
            bar.update(task, completed=done)
            is_due = time.monotonic() - last_line_time > _SECONDS_BETWEEN_LINES
            if is_due and not console.is_terminal:
                logging.getLogger("der_env").warning(f"{label}: {done:,} of {passes:,} passes")
                last_line_time = time.monotonic()

        yield report
