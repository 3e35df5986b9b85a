"""Showing how much of a study's stage is done, on standard error."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 3.0


@contextlib.contextmanager
def showing_progress(
    shown: bool, label: str, total: int, noun: str
) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of parts that are done. ``noun`` names them.

    A terminal gets a bar. A log file gets a line every few seconds, if there is news.
    """
    if not shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console, last_line_time, last_done = Console(stderr=True), time.monotonic(), -1
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=total)

        def report(done: int) -> None:
            nonlocal last_line_time, last_done
            bar.update(task, completed=done)
            is_due = time.monotonic() - last_line_time > _SECONDS_BETWEEN_LINES
            if is_due and done != last_done and not console.is_terminal:
                logging.getLogger("der_env").warning(f"{label}: {done:,} of {total:,} {noun}")
                last_line_time, last_done = time.monotonic(), done

        yield report
