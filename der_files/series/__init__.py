"""From a table to a series in time: demand, supply, or whatever ``der-bench convert`` is given.

``reading.read_series`` does it in this order:

1. ``across`` turns a table with a row for each day into one with a row for each interval.
2. ``roles/intervals`` picks the columns of values, and ``times/`` reads the times.
3. ``rows`` puts the values in the order of time. They are still *raw*: power, energy or a meter's
   running total, in the file's unit, and perhaps stamped with the ends of their intervals.
4. ``filling`` fills the gaps in those raw values, if the user asked for that.
5. ``power`` turns them into each step's mean power in kW, on another step if the user asked.

The result, a ``whole.WholeSeries``, may still have gaps. Only the window that is used is checked.

A *row* is a row of the table, and a *step* is one interval of the series. The two differ once rows
are sorted, dropped, filled in or averaged. The length of a step goes by these names:

- ``options["request_hours"]`` is what the user gave, if anything. It supplies a length that the
  times don't show, and must agree with one that they do show.
- ``step_hours`` is the length as users are told it, or ``None`` if nothing gives it. ``--resample``
  changes it.
- ``Timeline.step_seconds`` is the same length in seconds, for arithmetic on times. Where
  ``step_hours`` is ``None``, it is an hour.
- ``WholeSeries.file_step_hours`` is what ``step_hours`` was before ``--resample``.
"""
