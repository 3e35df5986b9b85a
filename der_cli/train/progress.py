"""Showing the runs that are training: live in a terminal, and else in a line now and then."""

import contextlib
import time
from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.live import Live
from rich.text import Text

from der_cli.shell import say
from der_env.model.labels import plain
from train.job import Job
from train.sweep import Watch

# For each run, without a terminal. A run that is still starting will soon have more to show.
_SECONDS_WHILE_STARTING = 5
_SECONDS_BETWEEN_LINES = 30


def progress_line(job: Job) -> str:
    parts = ["starting" if job.steps is None else f"{job.steps:,} of {job.plan.budget:,} steps"]
    if job.score is not None:
        parts.append(f"score {job.score:z.3f}")
    if job.seconds_left is not None:
        minutes, seconds = divmod(round(job.seconds_left), 60)
        hours, minutes = divmod(minutes, 60)
        parts.append(f"{hours}:{minutes:02}:{seconds:02} left")
    if job.log:
        parts.append(f"log in {job.log}")
    return plain(f"{job.name}: {', '.join(parts)}")


@contextlib.contextmanager
def progress_display() -> Iterator[Watch]:
    """Yields the function that shows the jobs that are training, in place of the last ones."""
    console = Console(stderr=True)
    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    next_line_times: dict[str, float] = {}

    def show_live(jobs: Sequence[Job]) -> None:
        if jobs:
            live.start()  # only now, since the ceilings have a progress bar of their own
        live.update(Text("\n".join(map(progress_line, jobs))), refresh=live.is_started)

    def say_now_and_then(jobs: Sequence[Job]) -> None:
        now = time.monotonic()
        for job in jobs:
            if now >= next_line_times.get(job.name, now):
                say(progress_line(job))
                wait = _SECONDS_WHILE_STARTING if job.steps is None else _SECONDS_BETWEEN_LINES
                next_line_times[job.name] = now + wait

    try:
        yield show_live if console.is_interactive else say_now_and_then
    finally:
        live.stop()
