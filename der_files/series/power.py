"""Turning raw values into each step's mean power, in kW.

A running total becomes the energy used between readings, and energy becomes power. A time that
marks the end of its interval is moved to the start.

A series of shares is the exception. It holds a state of charge, which is a reading at one moment
and not a mean. So each of its steps gets the latest reading as that step starts.
"""

from dataclasses import dataclass, replace

import numpy as np

from der_env.arrays import Floats
from der_env.model.zones import DAY, HOUR
from der_files.amounts import parse_amount
from der_files.series.rows import RawRows, is_running_total
from der_files.tables.table import Table
from der_files.times.clock import on_shown_clock
from der_files.times.ordering import advice_on_repeat
from der_files.times.resampling import Spans, resample, spans_of_rows
from der_files.times.timeline import Timeline


@dataclass(frozen=True)
class MeanPower:
    """The mean power in each step of a series.

    Attributes:
        timeline: The steps. Each wall time is the start of its step.
        parts_kw: (columns, steps), with NaN for a gap.
        step_hours: The length of a step, or ``None`` if neither the times nor an option give it.
    """

    timeline: Timeline
    parts_kw: Floats
    step_hours: float | None


def mean_power(table: Table, rows: RawRows) -> MeanPower:
    """The mean power in each interval of ``--resample``, or without that option, in each row."""
    if _is_state_of_charge(rows) and rows.stamps_are_ends:
        rows = _with_readings_at_starts(table, rows)
    if table.options["resample"]:
        return _resampled_power(table, rows)
    return _power_of_each_row(table, rows)


def _is_state_of_charge(rows: RawRows) -> bool:
    return rows.unit.kind == "share"


def _with_readings_at_starts(table: Table, rows: RawRows) -> RawRows:
    """Gives each interval the reading that ended the interval before it."""
    table.note("a charge is a reading at its own time; the first also stands for the step before")
    previous = np.maximum(np.arange(rows.values.shape[1]) - 1, 0)
    # The rows' numbers move with their values, so that an error names the right cell.
    timeline = replace(rows.timeline, rows=rows.timeline.rows[previous])
    return replace(rows, timeline=timeline, values=rows.values[:, previous])


def _power_of_each_row(table: Table, rows: RawRows) -> MeanPower:
    timeline, values = rows.timeline, rows.values
    if is_running_total(table):
        values = np.where(timeline.breaks(), np.nan, _energy_between(values))
        # A step starts at one reading, but an error about the step names the next reading's row.
        timeline = replace(
            timeline.take(slice(None, -1)),
            rows=timeline.rows[1:],
            step_seconds=timeline.step_seconds,
        )
    if rows.stamps_are_ends:
        timeline = _moved_to_starts(timeline)
    if rows.unit.kind == "energy" and rows.step_hours:
        values = values * (1 / rows.step_hours)
    return MeanPower(timeline, values * rows.unit.factor, rows.step_hours)


def _moved_to_starts(timeline: Timeline) -> Timeline:
    """Moves the wall times from the ends of their intervals. The offsets and steady times stay."""
    seconds_after_start = timeline.step_seconds
    are_bare_dates = timeline.step_seconds >= DAY and not (timeline.wall % DAY).any()
    if are_bare_dates:  # A date that ends an interval is its last day, and so a day before its end.
        seconds_after_start -= DAY
    return replace(timeline, wall=timeline.wall - seconds_after_start)


def _energy_between(readings: Floats) -> Floats:
    """The rise of running totals from each row to the next, or NaN where a meter was reset.

    ``readings`` is (meters, rows). A meter that never rises counts exports, and so may fall, as
    long as the sum of the meters doesn't.
    """
    rise = np.diff(readings)
    ever_rises = (rise > 0).any(axis=1, keepdims=True)
    was_reset = (rise < 0) & ever_rises
    sum_falls = rise.sum(axis=0) < 0
    return np.where(was_reset | sum_falls, np.nan, rise)


def _resampled_power(table: Table, rows: RawRows) -> MeanPower:
    interval_hours = parse_amount(table.options["resample"], "--resample", "time", "15min")
    interval_seconds = max(1, round(HOUR * interval_hours))
    timeline, values = rows.timeline, rows.values
    if is_running_total(table):
        # A missing reading loses no energy, since the next reading includes it.
        known = ~np.isnan(values.sum(axis=0))
        timeline = timeline.take(known)
        _refuse_repeated_times(table, timeline)
        spans = Spans(starts=timeline.steady[:-1], lengths=np.diff(timeline.steady))
        values = _energy_between(values[:, known])
    else:
        _refuse_repeated_times(table, timeline)
        spans = spans_of_rows(timeline, interval_seconds, stamps_are_ends=rows.stamps_are_ends)
    power = values * (HOUR / spans.lengths) if rows.unit.kind == "energy" else values

    resampled, means = resample(
        timeline,
        spans,
        power,
        interval_seconds=interval_seconds,
        clock_shift_seconds=_shift_to_shown_clock(table, timeline),
        at_starts=_is_state_of_charge(rows),
        most_rows=table.options["most_rows"],
    )
    _note_resampling(table, rows, spans, resampled)
    _warn_of_split_days(table, timeline, interval_seconds)
    return MeanPower(resampled, means * rows.unit.factor, interval_seconds / HOUR)


def _refuse_repeated_times(table: Table, timeline: Timeline) -> None:
    repeats = np.flatnonzero(np.diff(timeline.steady) <= 0) + 1
    if repeats.size:
        advice = advice_on_repeat(table, timeline, repeats[0])
        raise table.error(f"its time repeats; {advice}", row=timeline.rows[repeats[0]])


def _shift_to_shown_clock(table: Table, timeline: Timeline) -> float:
    """The seconds by which the clock of ``--timezone`` is ahead of the file's, at the first row."""
    shown, _ = on_shown_clock(timeline.wall[:1], timeline.offset[:1], table.options["timezone"])
    return float(shown[0] - timeline.wall[0]) if timeline.dated else 0.0


def _note_resampling(table: Table, rows: RawRows, spans: Spans, resampled: Timeline) -> None:
    how = "read at the start of" if _is_state_of_charge(rows) else "averaged over"
    note = (
        f"{how} each {resampled.step_seconds / HOUR:g} h; "
        f"a row held for up to {spans.lengths.max() / HOUR:.4g} h"
    )
    starts_late = resampled.steady[0] > spans.starts[0]
    ends_early = resampled.steady[-1] + resampled.step_seconds < spans.ends[-1]
    if starts_late or ends_early:
        note += ", and an incomplete first or last interval was left out"
    table.note(note)


def _warn_of_split_days(table: Table, timeline: Timeline, interval_seconds: float) -> None:
    """Rows of a day or more are counted on the calendar, where every day has 24 h."""
    splits_days = interval_seconds < DAY <= timeline.step_seconds
    known_offsets = timeline.offset[~np.isnan(timeline.offset)]
    if splits_days and np.unique(known_offsets).size > 1:
        table.warnings.append(
            "every day was split into 24 h, although the clocks change in this series, so a day "
            "of 23 or 25 h is an hour out"
        )
