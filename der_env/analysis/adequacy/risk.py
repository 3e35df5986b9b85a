"""Risk indices: for a pass, for a calendar year, and for each year of the demand."""

from typing import Any

import numpy as np

from der_env.analysis.adequacy.grid import Grid
from der_env.analysis.adequacy.intervals import enough, entry, mean_entry, reach, scaled
from der_env.kernels.machine.arrays import Floats
from der_env.kernels.years import DAYS, EVENTS, HOURS, KWH

_TAIL = 0.05
_TAILS = {"worst_5_percent_lole_hours": HOURS, "worst_5_percent_eue_kwh": KWH}


def _tail(values: Floats) -> Floats:
    """Values whose mean is that of the worst 5%, and whose spread gives its error."""
    edge = np.quantile(values, 1 - _TAIL, method="inverted_cdf")
    return edge + np.maximum(values - edge, 0.0) / _TAIL


def _counted(kwh: Floats, certain: bool) -> dict[str, Any]:
    return {
        "years_with_shortfall": int(np.count_nonzero(kwh)),
        "too_few_shortfalls": not enough(kwh, certain),
    }


def _figures(results: Floats, years: float, demand_kwh: float, sure: bool) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, k in (
        ("lole_hours", HOURS),
        ("lold_days", DAYS),
        ("eue_kwh", KWH),
        ("events", EVENTS),
    ):
        found |= mean_entry(name, results[k] / years, sure)
    if demand_kwh <= 0:
        return found | entry("neue_ppm", None, None)
    return found | mean_entry("neue_ppm", 1e6 * results[KWH] / demand_kwh, sure)


def annual(results: Floats, grid: Grid, extra_kw: float = 0.0) -> dict[str, Any]:
    """From one case's (entries, passes)."""
    years, sure = grid.calendar.years, enough(results[KWH], grid.certain)
    found = _figures(results, years, float(grid.gross_kwh(extra_kw).sum()), sure)
    unseen = not (sure or results[KWH].any())
    bound = 1 - 0.05 ** (1 / (years * results.shape[1]))
    return found | {"short_year_chance_below": bound if unseen else None}


def for_a_pass(results: Floats, grid: Grid) -> dict[str, Any]:
    hours, events = results[HOURS], results[EVENTS]
    found, sure = _counted(results[KWH], grid.certain), enough(results[KWH], grid.certain)
    for name, k in (("lole_hours", HOURS), ("eue_kwh", KWH), ("events_per_year", EVENTS)):
        found |= mean_entry(name, results[k], sure)
    for name, k in _TAILS.items():
        found |= mean_entry(name, _tail(results[k]), sure)
    length, ends = None, None
    if sure and events.any():
        length = float(hours.sum() / events.sum())
        ends = scaled(reach(hours - length * events, paired=True), 1 / float(events.mean()))
    return found | entry("event_hours", length, ends) | {"annual": annual(results, grid)}


def in_full(results: Floats, yearly: Floats, grid: Grid) -> dict[str, Any]:
    """Also with what needs ``yearly``, which is (passes, calendar years, entries)."""
    found, calendar = for_a_pass(results, grid), grid.calendar
    years = results.T[:, None] if calendar.years == 1 else yearly[:, calendar.whole]
    for name, k in _TAILS.items():
        if years.size:  # the years of one pass share their stores, so a pass is one sample
            each_pass = _tail(years[:, :, k]).mean(axis=1)
            found["annual"] |= mean_entry(name, each_pass, not found["too_few_shortfalls"])
        else:
            found["annual"] |= entry(name, None, None)
    found["by_year"] = {}
    for y, demand_kwh in enumerate(calendar.by_year(grid.gross_kwh()).tolist()):
        own = yearly[:, y].T
        found["by_year"][calendar.labels[y]] = (
            {"hours": float(calendar.hours[y]), "whole": bool(calendar.whole[y])}
            | _counted(own[KWH], grid.certain)
            | _figures(own, 1.0, demand_kwh, enough(own[KWH], grid.certain))
        )
    return found
