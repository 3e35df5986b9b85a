"""A series as the text of a CSV file, which the readers take with no options."""

import numpy as np

from der_env.model.requests import Requests
from der_env.model.zones import iso_offset

Columns = dict[str, list[str]]  # each column's cells, by its heading


def iso_times(series: Requests) -> list[str] | None:
    """The times in ISO form, with any offset from UTC, or ``None`` if the series has no dates."""
    wall_times, zone = series.wall_times(), series.zone
    if wall_times is None:
        return None
    texts = wall_times.astype(str).tolist()
    if zone is None:
        return texts
    offsets = zone.offset_seconds.tolist()
    suffixes = {offset: iso_offset(offset) for offset in set(offsets)}
    return [text + suffixes[offset] for text, offset in zip(texts, offsets, strict=True)]


def _month_and_day_columns(series: Requests) -> Columns:
    """For a file that gave every row a month, but no full date. Otherwise, no columns."""
    month_days = series.origin.month_days if series.origin else None
    if month_days is None or not month_days.all():  # 0 stands for an unknown date
        return {}
    months, days = np.divmod(month_days, 100)  # each value is 100 × month + day
    month_column = {"month": list(map(str, months))}
    return month_column | {"day": list(map(str, days))} if days.all() else month_column


def _time_columns(series: Requests) -> Columns:
    """All that is known of the times: dates, or else elapsed hours, or else only the order."""
    times = iso_times(series)
    if times is not None:
        return {"start_time": times}
    if series.step_hours is None:
        return {"row": [str(number) for number in range(1, len(series) + 1)]}
    hours = series.clock_hours()[0] + series.step_hours * np.arange(len(series))
    return _month_and_day_columns(series) | {"hours": [f"{value:.12g}" for value in hours]}


def series_as_csv(series: Requests) -> str:
    # Fifteen digits keep all that a file had, and drop the noise of converting its unit.
    columns = _time_columns(series) | {"power_kw": [f"{kw:.15g}" for kw in series.request_kw]}
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows)
