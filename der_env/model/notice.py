"""Telling the user about long work. Every estimate of a run time goes through ``expect``.

There are two ways to get the estimate. Work that can be done in pieces is timed as it goes, by a
``Pace``. Work that must be judged beforehand is estimated from its size by its owner.
"""

import logging
import time
from collections.abc import Iterator

WORTH_SAYING_SECONDS = 5.0
# Longer work that grows quickly with an argument, as MPC's does, is more likely a mistake than not.
MOST_SECONDS = 2 * 3600.0
_PIECE_SECONDS = 0.1  # between looks at Ctrl-C and at any progress bar
_MOST_GROWTH = 8.0  # from one piece's size to the next, since a tiny piece is timed badly
_TRIAL_SECONDS = 1.0  # of work, before its pace is trusted


def roughly(seconds: float) -> str:
    """A time of two seconds or more, to one digit."""
    unit, size = "seconds", 1
    if seconds >= 2 * 3600:
        unit, size = "hours", 3600
    elif seconds >= 2 * 60:
        unit, size = "minutes", 60
    return f"roughly {float(f'{seconds / size:.1g}'):,.0f} {unit}"


def check(work: str, seconds: float, how_to_shorten: str) -> None:
    """Refuses work that could take over two hours."""
    if seconds > MOST_SECONDS:
        limit = f"the limit is {MOST_SECONDS / 3600:g} hours"
        raise ValueError(f"{work} could take {roughly(seconds)} ({limit}); {how_to_shorten}")


def expect(work: str, seconds: float, how_to_shorten: str | None = None) -> None:
    """Says how long the work will take, unless it is quick.

    The notice is a warning on the ``der_env`` logger, which Python prints on standard error. If
    ``how_to_shorten`` is given, work of over two hours is refused instead.
    """
    if how_to_shorten is not None:
        check(work, seconds, how_to_shorten)
    if seconds >= WORTH_SAYING_SECONDS:
        message = f"{work} will take {roughly(seconds)}; Ctrl-C stops it."
        logging.getLogger("der_env").warning(message)


class Pace:
    """Times work as it is done, and calls ``expect`` once, as soon as the pace is known.

    Args:
        work: What is being done, as the subject of a sentence.
        how_to_shorten: As for ``expect``.
    """

    def __init__(self, work: str, how_to_shorten: str | None = None) -> None:
        self._work, self._how_to_shorten = work, how_to_shorten
        self._timing_since: float | None = None
        self._timed_share, self._done_share, self._told = 0.0, 0.0, False

    def pieces(self, count: int, share: float = 1.0, least: int = 1) -> Iterator[slice]:
        """Splits ``count`` items into pieces that each take about a tenth of a second.

        Args:
            count: How many items there are.
            share: The share of the whole work that they are likely to be.
            least: The fewest items that a piece should have.
        """
        done, size = 0, least
        while done < count:
            piece, began = slice(done, min(done + size, count)), time.perf_counter()
            yield piece
            seconds = max(time.perf_counter() - began, 1e-6)
            self.record(share * (piece.stop - done) / count)
            done = piece.stop
            size = max(least, int(size * min(_PIECE_SECONDS / seconds, _MOST_GROWTH)))

    def record(self, share: float) -> None:
        """Notes that this further share of the work is done. ``pieces`` does so by itself."""
        self._done_share += share
        if self._timing_since is None:  # the first piece may have had to compile a kernel
            self._timing_since = time.perf_counter()
            return
        self._timed_share += share
        seconds = time.perf_counter() - self._timing_since
        if seconds >= _TRIAL_SECONDS and not self._told:
            self._told = True
            left_seconds = (1 - self._done_share) * seconds / self._timed_share
            expect(self._work, left_seconds, self._how_to_shorten)
