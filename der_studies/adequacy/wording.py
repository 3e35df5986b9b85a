"""A study's JSON as tables, for the terminal, a notebook and the HTML report.

The tables are made from the JSON, and not from the findings, so that both always say the same.
"""

from dataclasses import dataclass

from der_env.kernels.rules import TOP_UP_HOURS
from der_env.model.estimate import Estimate, Json
from der_env.model.labels import counted, quantity
from der_env.render.table import TextTable, estimate
from der_studies.given import UNDATED_YEAR_HOURS
from der_studies.phrases import (
    describe_round_trip,
    describe_supply,
    option_rows,
    to_the_minute,
)

_TOO_FEW = "too few shortfalls to tell"
_SIDES = {"without_fleet": "without the fleet", "with_fleet": "with the fleet"}
_LOLE_HEADING = "LOLE (h a year)"
_RISK_TERMS = [
    "LOLE (loss-of-load expectation) and LOLD (loss-of-load days) count the time with a shortfall.",
    "EUE is the expected unserved energy. NEUE normalises it, to parts per million of the demand.",
    "The least EUE is a bound that no dispatch beats, unless stores charge each other.",
]
_RULE_NOTES = {
    "time-to-go": "time-to-go uses the stores that could run longest first.",
    "pop": "pop (proportion of power) runs every store at the same share of its rating.",
    "lpf": "lpf (lowest power first) uses the stores with the smallest ratings first.",
}
_CREDIT_TERMS = (
    "EFC is the equivalent firm capacity, and ELCC is the effective load-carrying capability."
)
_LEAST_FLEET_IN_MEGA_KW = 10_000  # a fleet this large has its tables in MW and MWh
# The most decimals that are shown. A figure gets fewer if its interval is wide.
_RISK_DECIMALS, _CREDIT_DECIMALS = 4, 2


def _cell(figure: Estimate, decimals: int) -> str:
    if figure.interval is None:
        return "none seen" if figure.value == 0 else _TOO_FEW
    return estimate(figure.value, figure.interval, decimals)


@dataclass(frozen=True)
class _Units:
    """The units of power and energy in a study's tables. ``per_kilo`` converts from kW and kWh."""

    power: str
    energy: str
    per_kilo: float

    @classmethod
    def of(cls, study: Json) -> "_Units":
        if study["fleet_power_kw"] >= _LEAST_FLEET_IN_MEGA_KW:
            return cls("MW", "MWh", 1e-3)
        return cls("kW", "kWh", 1.0)

    @property
    def eue_heading(self) -> str:
        return f"EUE ({self.energy} a year)"

    def risk_cell(self, section: Json, name: str) -> str:
        """For a count, a time or an energy. A power needs ``power_cell``, to get its unit."""
        figure = Estimate.in_json(section, name)
        if name.endswith("_kwh"):
            figure = figure.times(self.per_kilo)
        return _cell(figure, _RISK_DECIMALS)

    def power_cell(self, section: Json, name: str) -> str:
        return _cell(Estimate.in_json(section, name).times(self.per_kilo), _CREDIT_DECIMALS)

    def credit_cells(self, section: Json, name: str) -> list[str]:
        """The credit as a power, and as a percentage of the rating."""
        percent = Estimate.in_json(section, f"{name}_share").times(100)
        percent_cell = _cell(percent, _CREDIT_DECIMALS) if percent.interval else ""
        return [self.power_cell(section, f"{name}_kw"), percent_cell]


def _describe_pass(study: Json) -> str:
    inputs = study["inputs"]
    length = f"{study['hours_per_year']:,g} h in steps of {study['step_hours']:g} h"
    if inputs["first_step"] is None:
        return f"{length}, with no dates, so {UNDATED_YEAR_HOURS:,} h is a year"
    return (
        f"{length}, {to_the_minute(inputs['first_step'])} to {to_the_minute(inputs['last_step'])}"
    )


def _describe_years(inputs: Json) -> str:
    years = round(inputs["calendar_years"], 2)
    return "1 year" if years == 1 else f"{years:,.10g} years"


def _describe_charge(inputs: Json) -> str:
    energy, warm_ups = quantity(inputs["start_kwh"], "Wh"), inputs["warm_ups"]
    if warm_ups == 0:
        return f"{energy} at the start of each pass"
    passes = "pass" if warm_ups == 1 else "passes"
    return f"as left by {warm_ups:,} warm-up {passes}, from {energy}"


def _describe_losses(inputs: Json) -> str:
    lossless = inputs["lossless_stores"]
    if inputs["stores"] == 0:
        return "none, since nothing in it charges"
    if lossless == inputs["stores"]:
        return "none: stores with no efficiency are lossless (see --round-trip)"
    text = describe_round_trip(inputs["round_trip"])
    if lossless:
        text += f"; {lossless:,} with no efficiency count as lossless"
    return text


def _inputs_table(study: Json) -> TextTable:
    inputs = study["inputs"]
    demand, peak = quantity(inputs["demand_kwh"], "Wh"), quantity(inputs["peak_kw"], "W")
    units, capacity = counted(inputs["generating_units"], "unit"), inputs["generating_kw"]
    devices, rating = counted(inputs["stores"], "store"), quantity(study["fleet_power_kw"], "W")
    with_tank = inputs.get("generators_with_tank")  # a pickled study from 0.3.0 has no such entry
    if with_tank:
        devices += f" and {counted(with_tank, 'generator')} with a tank"

    rows = [["a pass", _describe_pass(study)]]
    if inputs["first_step"]:
        # A pickled study from 0.3.0 has no entry for the zone.
        clock = inputs.get("timezone") or "the demand's own clock, which names no time zone"
        rows.append(["days and times", f"those of {clock}"])
    rows += [
        ["counts as", _describe_years(inputs)],
        ["demand", f"{demand}, with a peak of {peak}"],
        ["supply taken off", describe_supply(inputs)],
        ["generators", f"{units}, {quantity(capacity, 'W')}, failing independently"],
        ["fleet", f"{devices}, {rating}, {quantity(inputs['full_kwh'], 'Wh')} deliverable"],
        ["its charge", _describe_charge(inputs)],
        ["its losses", _describe_losses(inputs)],
        ["its dispatch", "time-to-go; stores charge at their discharge rating, and never fail"],
    ]
    if with_tank:
        rows.append(["its fuel", "as given at the start of each pass, and not refilled within it"])
    rows += option_rows(study)
    return TextTable("Inputs and assumptions", ["what", "as studied"], rows)


def _risk_notes(study: Json) -> list[str]:
    notes = [*_RISK_TERMS, "Brackets are 95% intervals. They cover outages only, not weather."]
    for side, words in _SIDES.items():
        if bound := study[side]["annual"]["short_year_chance_below"]:
            notes.append(
                f"No year was short {words}: at 95%, the chance of one is below {100 * bound:.2g}%."
            )
    if any(study[side]["too_few_shortfalls"] for side in _SIDES):
        notes.append("More --years would tell more.")
    if event := study["worst_event"]:
        when = to_the_minute(event["start"]) if event["start"] else f"step {event['step']:,}"
        words = _SIDES["with_fleet" if event["with_fleet"] else "without_fleet"]
        unserved = quantity(event["unserved_kwh"], "Wh")
        notes.append(f"The worst event {words} left {unserved} unserved, from {when}.")
    return notes


def _risk_table(study: Json, units: _Units) -> TextTable:
    # Where a figure is given both for a pass and for a year, the table shows the year's.
    without_fleet, with_fleet = (study[side] | study[side]["annual"] for side in _SIDES)

    def row(label: str, name: str, if_undefined: str = _TOO_FEW) -> list[str]:
        """``if_undefined`` is shown where enough passes were short, and yet there is no figure."""
        cells = [label]
        for side in (without_fleet, with_fleet):
            is_undefined = side[name] is None and not side["too_few_shortfalls"]
            cells.append(if_undefined if is_undefined else units.risk_cell(side, name))
        return cells

    # Where a pass is one year, planners expect to read of years.
    passes = "years" if study["inputs"]["calendar_years"] == 1 else "passes"
    short_passes = [f"{side['years_with_shortfall']:,}" for side in (without_fleet, with_fleet)]
    rows = [
        row(_LOLE_HEADING, "lole_hours"),
        row("LOLD (days a year)", "lold_days"),
        row(units.eue_heading, "eue_kwh"),
        ["  the least EUE", "", units.risk_cell(with_fleet, "least_eue_kwh")],
        row("NEUE (ppm of demand)", "neue_ppm", "no demand"),
        row("events a year", "events"),
        row("an event's duration (h)", "event_hours", "none"),
        row("worst 5% of years (h)", "worst_5_percent_lole_hours", "no whole year"),
        row(f"worst 5% of years ({units.energy})", "worst_5_percent_eue_kwh", "no whole year"),
        [f"{passes} with a shortfall", *short_passes],
    ]
    title = f"Risk over {study['years']:,} {passes}, from seed {study['seed']}"
    return TextTable(title, ["", *_SIDES.values()], rows, _risk_notes(study))


def _years_table(study: Json, units: _Units) -> TextTable:
    rows = []
    for label, without_fleet in study["without_fleet"]["by_year"].items():
        with_fleet = study["with_fleet"]["by_year"][label]
        row = [label if with_fleet["whole"] else f"{label} ({with_fleet['hours']:,g} h)"]
        for name in ("lole_hours", "eue_kwh"):
            row += [units.risk_cell(without_fleet, name), units.risk_cell(with_fleet, name)]
        rows.append(row)
    headings = ["year"]
    for figure in ("LOLE (h)", f"EUE ({units.energy})"):
        headings += [f"{figure} without", "with the fleet"]
    notes = ["The spread between these rows is the demand's and the weather's."]
    return TextTable("Each year of the demand", headings, rows, notes)


def _loss_of_load(annual: Json | None) -> str:
    """The risk at which a credit holds, to three digits. It is empty if that is not known."""
    if annual is None or Estimate.in_json(annual, "lole_hours").interval is None:
        return ""
    hours, days = (float(f"{annual[name]:.3g}") for name in ("lole_hours", "lold_days"))
    return f"{hours:,g} h, {days:,g} {'day' if days == 1 else 'days'}"


def _target_row(target: Json, units: _Units) -> list[str]:
    if "lole_hours" in target:
        standard = f"{target['lole_hours']:g} h"
    else:
        standard = f"{target['lold_days']:g} days"
    cells = units.credit_cells(target, "credit")
    return [f"ELCC at the target of {standard}", *cells, _loss_of_load(target["annual"])]


def _target_notes(target: Json, units: _Units) -> list[str]:
    if target["shift_kw"] is None:
        return ["Too few passes fall short at the target. More --years would tell more."]
    with_fleet = f"{units.power_cell(target, 'shift_kw')} {units.power}"
    without_fleet = f"{units.power_cell(target, 'shift_without_fleet_kw')} {units.power}"
    notes = [
        f"The target is just met with demand moved by {with_fleet}; without the fleet, by "
        f"{without_fleet}.",
        "All other figures are for the demand as given.",
    ]
    if target["credit_kw"] is None:
        notes.append(
            "The fleet is so small beside the grid that too few passes show its credit at the "
            "target. Use a larger fleet of the same kind, or more --years."
        )
    else:
        notes.insert(0, "Quote the ELCC at the target: a credit holds only at the risk beside it.")
    return notes


def _credits_table(study: Json, units: _Units) -> TextTable:
    rows = [
        [
            "EFC: firm capacity that it replaces",
            *units.credit_cells(study, "efc"),
            _loss_of_load(study["with_fleet"]["annual"]),
        ],
        [
            "ELCC: extra demand that it carries",
            *units.credit_cells(study, "elcc"),
            _loss_of_load(study["without_fleet"]["annual"]),
        ],
    ]
    if "target" in study:
        rows.append(_target_row(study["target"], units))
        notes = [_CREDIT_TERMS, *_target_notes(study["target"], units)]
    else:
        notes = [
            _CREDIT_TERMS,
            "A credit holds only at the risk beside it. Quote the ELCC at your reliability "
            "standard, which --target gives.",
        ]
    title = f"Capacity credit of the fleet's {quantity(study['fleet_power_kw'], 'W')}"
    headings = ["", units.power, "% of rating", "at a yearly loss of load of"]
    return TextTable(title, headings, rows, notes + study["warnings"])


def _rules_table(study: Json, units: _Units) -> TextTable:
    figures = "lole_hours", "eue_kwh", "extra_eue_kwh"
    rows = [
        [rule, *(units.risk_cell(risk["annual"], name) for name in figures)]
        for rule, risk in study["agents"].items()
    ]
    notes = [note for rule, note in _RULE_NOTES.items() if rule in study["agents"]]
    if "heuristic" in study["agents"]:
        notes.append(
            f"heuristic cross-charges: stores with over {TOP_UP_HOURS:g} h to go top up the others."
        )
    headings = ["rule", _LOLE_HEADING, units.eue_heading, "more EUE than time-to-go"]
    return TextTable("Dispatch rules, on the same outages", headings, rows, notes)


def _added_store_table(study: Json, units: _Units) -> TextTable:
    added = study["added_store"]
    rows = [
        [f"{each['hours']:g} h", *units.credit_cells(each, "efc")] for each in added["durations"]
    ]
    title = f"EFC of one more store of {quantity(added['power_kw'], 'W')}"
    risk = _loss_of_load(study["with_fleet"]["annual"])
    notes = [f"The store is added at a yearly loss of load of {risk}."] if risk else []
    return TextTable(title, ["duration", units.power, "% of rating"], rows, notes)


def tables(study: Json) -> list[TextTable]:
    """``study`` is what ``Adequacy.to_dict`` returns."""
    units = _Units.of(study)
    found = [_inputs_table(study), _risk_table(study, units)]
    if study["inputs"]["calendar_years"] != 1:
        found.append(_years_table(study, units))
    found.append(_credits_table(study, units))
    if "agents" in study:
        found.append(_rules_table(study, units))
    if "added_store" in study:
        found.append(_added_store_table(study, units))
    return found
