"""Reading series of wind, solar or hydro, for the times of a demand."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from der_env.files.roles import kinds
from der_env.files.series.reading import read_series
from der_env.files.series.whole import WholeSeries, summary_of
from der_env.model import matching
from der_env.model.headings import parse_unit
from der_env.model.requests import Requests, instants_of


def _window(series: WholeSeries, demand: Requests) -> slice:
    """The steps that go with the demand. Gaps outside them do no harm."""
    options, wanted = series.table.options, demand.wall_times()
    if wanted is None or not series.dated:
        return series.window(options["start"], options["hours"])
    own, zone = series.clock(slice(None))
    if zone is not None and (instants := instants_of(demand)) is not None:
        own, wanted = own - zone.offset_seconds, instants
    first = matching.first_step(own, wanted.astype(np.int64))
    window = slice(0, len(series))  # unless it covers the demand; pairing says how they differ
    if first is not None and first + len(demand) <= len(series):
        window = slice(first, first + len(demand))
    series.check(window)
    return window


def _doubt_negative_columns(series: WholeSeries, window: slice) -> None:
    """Among several columns, one with a minus sign would hide in their sum."""
    totals = series.parts_kw[:, window].sum(axis=1)
    for column, total in zip(series.columns, totals, strict=True):
        if total < 0 <= totals.sum():
            name = series.table.name(column)
            series.table.doubts.append(f"column {name} {matching.NEGATIVE_SUPPLY}")


def _check_unit_was_used(every: Sequence[WholeSeries]) -> None:
    """``--supply-unit`` is for columns that state no unit, so it must fit at least one."""
    table = every[0].table
    if text := table.options["unit"]:
        given = parse_unit(text, table.flag("unit"), "power", "energy")
        units = {(unit.kind, unit.factor) for series in every for unit in series.units}
        if (given.kind, given.factor) not in units:
            problem = f"it is in {every[0].units[0].name}, but {table.flag('unit')} says"
            raise table.error(f"{problem} {given.name}; leave that out", every[0].columns[0])


def read_supplies(files: Sequence[Mapping[str, Any]], demand: Requests) -> list[Requests]:
    """Each of ``files`` is a ``path``, with any of the options for reading a series."""
    every, found = [], []
    for options in files:
        series = read_series(kinds.SUPPLY, options, demand.origin)
        matching.check_step(series.table.source, series.step_hours, demand)
        window = _window(series, demand)
        _doubt_negative_columns(series, window)
        supply = series.requests(window, series.total_kw[window])
        if supply.zone:
            series.table.note(f"times are shown in {supply.zone.name}")
        series.table.report(summary_of(supply, "value"))
        every.append(series)
        found.append(supply)
    if every:
        _check_unit_was_used(every)
    return found
