"""Dates, the columns that hold them, and values along a timeline.

The times of a series pass through these modules, in this order:

1. ``time_columns`` recognises the columns that hold times, and ``choosing`` picks those to use.
2. ``row_times`` reads each row's time from them. It uses ``dates`` for a column of timestamps,
   ``spellings`` for the text of one timestamp, and ``periods`` for numbered periods of a day.
3. ``tidying`` mends times that pass midnight without a new date, or are a few seconds late.
4. ``interval_ends`` decides whether each time is the start or the end of its row's interval.
5. ``ordering`` sorts the rows into a ``timeline.Timeline``, with the help of ``clock_changes``.
6. ``resampling`` averages values onto another step, if the user asked for that.

``clock`` deals with time zones, and ``preamble`` with those that are named above the headings.
``departures`` reads the plug-out times of a fleet.

All times here are floats, in seconds since 1970, and are of three kinds:

- A *wall time* is what a local clock shows. It jumps when the clocks change.
- An *instant* is a time in UTC: the wall time minus its *offset*. An unknown offset is NaN.
- A *steady time* is on a clock that never jumps, so its differences say how far apart rows are. It
  exists even where the offsets are unknown, and need not be in UTC.

A time of day without a date, and an elapsed time, are counted from the midnight that began 1970.
"""
