"""From a table to a series in time: demand, supply, or whatever ``der-bench convert`` is given.

``reading.read_series`` does it in this order:

1. ``across`` turns a table with a row for each day into one with a row for each interval.
2. ``roles/intervals`` picks the columns of values, and ``times/`` puts the rows in order.
3. ``filling`` fills the gaps, if the user asked for that.
4. Energy becomes power, and the rows are averaged onto another step if the user asked for that.

The result, a ``whole.WholeSeries``, may still have gaps. Only the window that is used is checked.
"""
