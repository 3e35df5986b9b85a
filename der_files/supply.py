"""Reading the series that go with a demand, for its times: supplies, and a starting charge."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from der_env.model.labels import counted
from der_env.model.requests import Requests, instants_of
from der_files import matching
from der_files.amounts import parse_unit
from der_files.roles import kinds
from der_files.roles.units import is_same_unit
from der_files.series.reading import read_series
from der_files.series.whole import WholeSeries, summary_of

_HOURS_IN_LEAP_YEAR = 8784


def read_supplies(files: Sequence[Mapping[str, Any]], demand: Requests) -> list[Requests]:
    """Each file's supply, cut to the demand's times if it covers them.

    Args:
        files: For each file, its ``path`` and any of the options for reading a series,
            including ``typical``.
        demand: The demand that the supplies will be paired with.
    """
    whole_series = []
    supplies = []
    for options in files:
        series = read_series(kinds.SUPPLY, options, demand.origin)
        matching.check_step(series.table.source, series.step_hours, demand)
        window = _window_for(series, demand)
        _warn_of_negative_columns(series, window)
        supply = series.requests(window, series.total_kw[window])
        if options.get("typical"):
            supply = series.as_typical_year(window, supply)
        if supply.zone:
            series.table.note(f"times are shown in {supply.zone.name}")
        series.table.report(summary_of(supply, "value"))
        whole_series.append(series)
        supplies.append(supply)
    if whole_series:
        _check_unit_was_used(whole_series)
    return supplies


def read_starting_charge(options: Mapping[str, Any], demand: Requests) -> Requests:
    """A series of the stores' charge, cut to the demand's times if it covers them.

    The result holds shares of the capacity where a supply would hold kW, so that it can be paired
    with the demand in the same way.

    Args:
        options: The file's ``path``, and any of the options for reading a series.
        demand: The demand that the series will be paired with.
    """
    series = read_series(kinds.STARTING_CHARGE, options, demand.origin)
    if len(series.columns) > 1:
        raise series.table.error(f"{series.table.flag('column')} must name one column")
    matching.check_step(series.table.source, series.step_hours, demand)
    window = _window_for(series, demand)
    shares = series.total_kw[window]
    series.table.report(
        f"{counted(shares.size, 'starting charge')}, from {shares.min():.1%} to {shares.max():.1%}"
    )
    return series.requests(window, shares)


def _may_be_typical_year(series: WholeSeries) -> bool:
    has_days = series.month_days is not None and (series.month_days % 100).any()
    fits_in_a_year = len(series) * (series.step_hours or 1.0) <= _HOURS_IN_LEAP_YEAR
    return bool(has_days and series.time_columns and fits_in_a_year)


def _window_for(series: WholeSeries, demand: Requests) -> slice:
    """The supply's steps that go with the demand, checked for gaps. Other gaps do no harm."""
    options = series.table.options
    demand_times = demand.wall_times()
    if options.get("typical") or (demand.dated and _may_be_typical_year(series)):
        return series.window(None, None)  # --start and --hours are the demand's
    if demand_times is None or not series.dated:
        return series.window(options["start"], options["hours"])

    supply_seconds, supply_zone = series.clock(slice(None))
    if supply_zone is not None:
        demand_instants = instants_of(demand)
        if demand_instants is not None:  # both zones are known, so compare the times in UTC
            supply_seconds = supply_seconds - supply_zone.offset_seconds
            demand_times = demand_instants

    first = matching.first_step(supply_seconds, demand_times.astype(np.int64))
    if first is not None and first + len(demand) <= len(series):
        window = slice(first, first + len(demand))
    else:
        # The supply doesn't cover the demand. Pairing the two will say how their times differ.
        window = slice(0, len(series))
    series.check(window)
    return window


def _warn_of_negative_columns(series: WholeSeries, window: slice) -> None:
    """A column whose total is negative would go unnoticed, if the other columns outweigh it."""
    column_totals = series.parts_kw[:, window].sum(axis=1)
    for column, total in zip(series.columns, column_totals, strict=True):
        if total < 0 and column_totals.sum() >= 0:
            name = series.table.name(column)
            series.table.warnings.append(f"column {name} {matching.NEGATIVE_SUPPLY}")


def _check_unit_was_used(whole_series: Sequence[WholeSeries]) -> None:
    """``--supply-unit`` is for columns that state no unit, so some column must end up in it."""
    first = whole_series[0]
    unit_text = first.table.options["unit"]
    if not unit_text:
        return
    flag = first.table.flag("unit")
    given = parse_unit(unit_text, flag, "power", "energy")
    if not any(is_same_unit(unit, given) for series in whole_series for unit in series.units):
        problem = f"it is in {first.units[0].name}, but {flag} says {given.name}"
        raise first.table.error(f"{problem}; leave that out", first.columns[0])
