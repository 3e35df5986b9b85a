"""A study's summary as tables."""

from typing import Any

from der_env.model.labels import quantity
from der_env.render.table import Table, estimate

_UNKNOWN = "too few shortfalls to tell"


def _cell(found: dict[str, Any], key: str, scale: float = 1.0, decimals: int = 4) -> str:
    if found[key] is None or found[f"{key}_ci"] is None:
        return "none" if found.get("too_few_shortfalls") is False else _UNKNOWN
    return estimate(found[key] * scale, [end * scale for end in found[f"{key}_ci"]], decimals)


def _credit(label: str, found: dict[str, Any], key: str, scale: float) -> list[str]:
    return [
        label,
        _cell(found, f"{key}_kw", scale, 2),
        _cell(found, f"{key}_share", 100, 2) * bool(found[f"{key}_kw_ci"]),
    ]


def tables(summary: dict[str, Any]) -> list[Table]:
    scale, prefix = (1e-3, "M") if summary["fleet_power_kw"] >= 10_000 else (1.0, "k")
    hours, sides = summary["hours_per_year"], (summary["without_fleet"], summary["with_fleet"])
    labels = {
        "lole_hours": "LOLE (h a year)",
        "eue_kwh": f"EUE ({prefix}Wh a year)",
        "events_per_year": "events a year",
        "event_hours": "an event's duration (h)",
        "worst_5_percent_lole_hours": "worst 5% of years (h)",
        "worst_5_percent_eue_kwh": f"worst 5% of years ({prefix}Wh)",
    }
    rows = [
        [label, *(_cell(side, key, scale if "kwh" in key else 1.0) for side in sides)]
        for key, label in labels.items()
    ]
    rows.append(
        ["years with a shortfall", *(f"{side['years_with_shortfall']:,}" for side in sides)]
    )
    notes = [
        f"A year is one pass over the demand: {hours:,g} h ({hours / 24:,.4g} days), in steps of "
        f"{summary['step_hours']:g} h.",
        "Brackets are 95% intervals.",
    ]
    notes += ["More years would tell more."] * any(side["too_few_shortfalls"] for side in sides)
    title = f"Risk over {summary['years']:,} years, from seed {summary['seed']}"
    found = [Table(title, ["", "without the fleet", "with the fleet"], rows, notes)]

    credits = [
        _credit("EFC: firm capacity that it replaces", summary, "efc", scale),
        _credit("ELCC: extra demand that it carries", summary, "elcc", scale),
    ]
    headings = [f"{prefix}W", "% of rating"]
    found.append(
        Table(
            f"Capacity credit of the fleet's {quantity(summary['fleet_power_kw'], 'W')}",
            ["", *headings],
            credits,
        )
    )
    if agents := summary.get("agents"):
        rows = [
            [
                name,
                _cell(each, "lole_hours"),
                _cell(each, "eue_kwh", scale),
                _cell(each, "extra_eue_kwh", scale),
            ]
            for name, each in agents.items()
        ]
        found.append(
            Table(
                "Dispatch rules, on the same years",
                ["rule", labels["lole_hours"], labels["eue_kwh"], "more EUE than time-to-go"],
                rows,
            )
        )
    if added := summary.get("added_store"):
        rows = [_credit(f"{each['hours']:g} h", each, "efc", scale) for each in added["durations"]]
        found.append(
            Table(
                f"EFC of one more store of {quantity(added['power_kw'], 'W')}",
                ["duration", *headings],
                rows,
            )
        )
    return found
