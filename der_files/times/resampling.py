"""Averaging a series onto even intervals, as ``--resample`` asks, conserving energy.

Each row's power holds for a span of time. The time axis is cut wherever a span or a new interval
begins or ends, so that each piece lies in one interval and has one power. An interval's mean power
is then the energy of its pieces, divided by its length.
"""

from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats
from der_env.model import checks
from der_files.times.timeline import EVEN_SHARE, HOLE_STEPS, ON_TIME_STEPS, Timeline


@dataclass(frozen=True)
class Spans:
    """When each row's value begins to hold, in steady time, and for how many seconds it holds."""

    starts: Floats
    lengths: Floats

    @property
    def ends(self) -> Floats:
        return self.starts + self.lengths


def _is_even(timeline: Timeline) -> bool:
    """Whether nearly every row comes one step after the row before it."""
    gaps = np.diff(timeline.steady)
    on_time = np.abs(gaps - timeline.step_seconds) <= ON_TIME_STEPS * timeline.step_seconds
    return bool(gaps.size > 0 and np.mean(on_time) >= EVEN_SHARE)


def spans_of_rows(timeline: Timeline, interval_seconds: float, *, stamps_are_ends: bool) -> Spans:
    """The span of each row: until the next row, or since the previous row if the times are ends.

    In an even series, a row beside a hole lasts only the usual step, so that the hole stays a gap.

    One outer row has no neighbour to bound it. In an even series it lasts the usual step too.
    Otherwise it lasts to the edge of the new interval, of ``interval_seconds``, that it is in.
    """
    gaps = np.diff(timeline.steady)
    if _is_even(timeline):
        gaps = np.where(gaps >= HOLE_STEPS * timeline.step_seconds, timeline.step_seconds, gaps)
        outer_length = timeline.step_seconds
    elif stamps_are_ends:
        outer_length = timeline.wall[0] % interval_seconds or interval_seconds
    else:
        outer_length = -timeline.wall[-1] % interval_seconds or interval_seconds

    if stamps_are_ends:
        lengths = np.insert(gaps, 0, outer_length)
        return Spans(timeline.steady - lengths, lengths)
    return Spans(timeline.steady, np.append(gaps, outer_length))


def resample(
    timeline: Timeline,
    spans: Spans,
    power: Floats,
    *,
    interval_seconds: float,
    clock_shift_seconds: float,
    at_starts: bool,
    most_rows: int | None,
) -> tuple[Timeline, Floats]:
    """The mean power in each interval that lies wholly between the first span and the last.

    Args:
        timeline: The rows' times. Span ``k`` belongs to its step ``k``.
        spans: When each power holds.
        power: (columns, spans), in any unit.
        interval_seconds: The length of the new intervals.
        clock_shift_seconds: The intervals are aligned with midnight on a clock that is this far
            ahead of the file's.
        at_starts: Whether to give each interval the value that holds as it starts, in place of the
            mean. That suits a level, such as a state of charge.
        most_rows: The most intervals that there may be, if they are to be written to a file.

    Returns:
        The starts of the new intervals, and the mean power as (columns, intervals). A mean is NaN
        if any part of its interval is unknown.
    """
    span_ends = spans.ends
    wall_minus_steady = timeline.wall - timeline.steady
    start_on_clock = spans.starts[0] + wall_minus_steady[0] + clock_shift_seconds
    first_edge = spans.starts[0] + -start_on_clock % interval_seconds
    count = int((span_ends[-1] - first_edge) // interval_seconds)
    if count < 1:
        raise ValueError("the rows don't cover one whole interval of --resample")
    if most_rows is not None and count > most_rows:
        raise ValueError(
            f"--resample would make {count:,} rows, and a file of over {most_rows:,} can't be read "
            "back; choose a longer step, or keep fewer rows with --where"
        )
    checks.within_limit("the number of resampled rows", count, checks.MAX_STEPS)
    edges = first_edge + interval_seconds * np.arange(count + 1)
    interval_starts = edges[:-1]

    cuts = np.unique(np.concatenate([edges, spans.starts, span_ends]).clip(edges[0], edges[-1]))
    piece_starts = cuts[:-1]
    span_of_piece = np.searchsorted(spans.starts, piece_starts, side="right") - 1
    is_covered = piece_starts < span_ends[span_of_piece]
    piece_energy = np.where(is_covered, power[:, span_of_piece], np.nan) * np.diff(cuts)
    first_pieces = np.searchsorted(cuts, interval_starts)
    values = np.add.reduceat(piece_energy, first_pieces, axis=1) / interval_seconds
    if at_starts:
        has_gap = np.isnan(values)  # a gap anywhere in an interval still makes it unknown
        first_values = power[:, span_of_piece[first_pieces]]
        values = np.where(has_gap, np.nan, first_values)

    # An interval takes its row and its offset from its first span. If it has a gap, it takes them
    # from the last span with a gap in or after it, so that an error can name the row to blame.
    is_unknown = np.isnan(piece_energy).any(axis=0)
    blamed_span = np.maximum.reduceat(np.where(is_unknown, span_of_piece, -1), first_pieces)
    source = np.where(blamed_span >= 0, blamed_span, span_of_piece[first_pieces])
    resampled = Timeline(
        rows=timeline.rows[source],
        wall=interval_starts + wall_minus_steady[source],
        offset=timeline.offset[source],
        steady=interval_starts,
        step_seconds=interval_seconds,
    )
    return resampled, values
