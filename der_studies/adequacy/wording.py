"""A study's figures as tables, for the terminal, a notebook and the HTML report."""

from collections.abc import Callable
from dataclasses import dataclass

from der_env.kernels.rules import TOP_UP_HOURS
from der_env.model.estimate import UNKNOWN, Estimate, Json
from der_env.model.labels import counted, quantity
from der_env.render.table import TextTable, estimate
from der_studies.adequacy.credits import AddedStore
from der_studies.adequacy.risk import AnnualRisk, Risk
from der_studies.adequacy.summary import AdequacyInputs, AdequacySummary
from der_studies.adequacy.target import AtTarget
from der_studies.given import UNDATED_YEAR_HOURS
from der_studies.json_form import from_json
from der_studies.phrases import (
    describe_round_trip,
    option_rows,
    supply_rows,
    to_the_minute,
)

_TOO_FEW = "too few shortfalls to tell"
_WITHOUT_FLEET, _WITH_FLEET = "without the fleet", "with the fleet"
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


def _cell(figure: Estimate | None, decimals: int = _RISK_DECIMALS) -> str:
    """A figure that the case doesn't have is blank. Energies and powers go through ``_Units``."""
    if figure is None:
        return ""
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
    def of(cls, study: AdequacySummary) -> "_Units":
        if study.fleet_power_kw >= _LEAST_FLEET_IN_MEGA_KW:
            return cls("MW", "MWh", 1e-3)
        return cls("kW", "kWh", 1.0)

    @property
    def eue_heading(self) -> str:
        return f"EUE ({self.energy} a year)"

    def energy_cell(self, kwh: Estimate | None) -> str:
        return "" if kwh is None else _cell(kwh.times(self.per_kilo))

    def power_cell(self, kw: Estimate) -> str:
        return _cell(kw.times(self.per_kilo), _CREDIT_DECIMALS)

    def credit_cells(self, kw: Estimate, share: Estimate) -> list[str]:
        """The credit as a power, and as a percentage of the rating."""
        percent_cell = _cell(share.times(100), _CREDIT_DECIMALS) if share.interval else ""
        return [self.power_cell(kw), percent_cell]


def _describe_pass(study: AdequacySummary) -> str:
    inputs = study.inputs
    length = f"{study.hours_in_pass:,g} h in steps of {study.step_hours:g} h"
    if inputs.first_step is None or inputs.last_step is None:
        return f"{length}, with no dates, so {UNDATED_YEAR_HOURS:,} h is a year"
    return f"{length}, {to_the_minute(inputs.first_step)} to {to_the_minute(inputs.last_step)}"


def _describe_charge(inputs: AdequacyInputs) -> str:
    energy, warm_ups = quantity(inputs.start_kwh, "Wh"), inputs.warm_ups
    if warm_ups == 0:
        return f"{energy} at the start of each pass"
    passes = "pass" if warm_ups == 1 else "passes"
    return f"as left by {warm_ups:,} warm-up {passes}, from {energy}"


def _describe_losses(inputs: AdequacyInputs) -> str:
    lossless = inputs.lossless_stores
    if inputs.round_trip is None:
        return "none, since nothing in it charges"
    if lossless == inputs.stores:
        return "none: stores with no efficiency are lossless (see --round-trip)"
    text = describe_round_trip(inputs.round_trip)
    if lossless:
        text += f"; {lossless:,} with no efficiency count as lossless"
    return text


def _inputs_table(study: AdequacySummary) -> TextTable:
    inputs = study.inputs
    demand, peak = quantity(inputs.demand_kwh, "Wh"), quantity(inputs.peak_kw, "W")
    units, capacity = counted(inputs.generating_units, "unit"), inputs.generating_kw
    devices, rating = counted(inputs.stores, "store"), quantity(study.fleet_power_kw, "W")
    if inputs.generators_with_tank:
        devices += f" and {counted(inputs.generators_with_tank, 'generator')} with a tank"
    years = round(inputs.calendar_years, 2)

    rows = [["a pass", _describe_pass(study)]]
    if inputs.first_step:
        clock = inputs.timezone or "the demand's own clock, which names no time zone"
        rows.append(["days and times", f"those of {clock}"])
    charging = "their discharge rating"
    if inputs.charge_kw is not None:
        charging = f"up to {quantity(inputs.charge_kw, 'W')} together"
    rows += [
        ["counts as", "1 year" if years == 1 else f"{years:,.10g} years"],
        ["demand", f"{demand}, with a peak of {peak}"],
        *supply_rows(inputs.supply_kwh, inputs.net_peak_kw, inputs.solar_centre_hours),
        ["generators", f"{units}, {quantity(capacity, 'W')}, failing independently"],
        ["fleet", f"{devices}, {rating}, {quantity(inputs.full_kwh, 'Wh')} deliverable"],
        ["its charge", _describe_charge(inputs)],
        ["its losses", _describe_losses(inputs)],
        ["its dispatch", f"time-to-go; stores charge at {charging}, and never fail"],
    ]
    if inputs.generators_with_tank:
        rows.append(["its fuel", "as given at the start of each pass, and not refilled within it"])
    rows += option_rows(study.files)
    return TextTable("Inputs and assumptions", ["what", "as studied"], rows)


def _risk_notes(study: AdequacySummary) -> list[str]:
    notes = [*_RISK_TERMS, "Brackets are 95% intervals. They cover outages only, not weather."]
    for side, words in ((study.without_fleet, _WITHOUT_FLEET), (study.with_fleet, _WITH_FLEET)):
        if bound := side.annual.short_year_chance_below:
            notes.append(
                f"No year was short {words}: at 95%, the chance of one is below {100 * bound:.2g}%."
            )
    if study.without_fleet.too_few_shortfalls or study.with_fleet.too_few_shortfalls:
        notes.append("More --years would tell more.")
    if event := study.worst_event:
        when = to_the_minute(event.start) if event.start else f"step {event.step:,}"
        words = _WITH_FLEET if event.with_fleet else _WITHOUT_FLEET
        unserved = quantity(event.unserved_kwh, "Wh")
        notes.append(f"The worst event {words} left {unserved} unserved, from {when}.")
    return notes


def _risk_column(risk: Risk, units: _Units, passes: str) -> dict[str, str]:
    """The cells for the system with the fleet or without it, by the labels of their rows."""

    def unless_undefined(
        figure: Estimate | None, words: str, as_cell: Callable[[Estimate | None], str] = _cell
    ) -> str:
        """``words`` are shown where enough passes were short, and yet there is no figure."""
        is_undefined = figure == UNKNOWN and not risk.too_few_shortfalls
        return words if is_undefined else as_cell(figure)

    annual = risk.annual
    worst_hours, worst_kwh = annual.worst_5_percent_lole_hours, annual.worst_5_percent_eue_kwh
    return {
        _LOLE_HEADING: _cell(annual.lole_hours),
        "LOLD (days a year)": _cell(annual.lold_days),
        units.eue_heading: units.energy_cell(annual.eue_kwh),
        "  the least EUE": units.energy_cell(annual.least_eue_kwh),
        "NEUE (ppm of demand)": unless_undefined(annual.neue_ppm, "no demand"),
        "events a year": _cell(annual.events),
        "an event's duration (h)": unless_undefined(risk.event_hours, "none"),
        "worst 5% of years (h)": unless_undefined(worst_hours, "no whole year"),
        f"worst 5% of years ({units.energy})": unless_undefined(
            worst_kwh, "no whole year", units.energy_cell
        ),
        f"{passes} with a shortfall": f"{risk.short_passes:,}",
    }


def _risk_table(study: AdequacySummary, units: _Units) -> TextTable:
    # Where a pass is one year, planners expect to read of years.
    passes = "years" if study.inputs.calendar_years == 1 else "passes"
    without_fleet = _risk_column(study.without_fleet, units, passes)
    with_fleet = _risk_column(study.with_fleet, units, passes)
    rows = [[label, without_fleet[label], with_fleet[label]] for label in with_fleet]
    title = f"Risk over {study.n_passes:,} {passes}, from seed {study.seed}"
    return TextTable(title, ["", _WITHOUT_FLEET, _WITH_FLEET], rows, _risk_notes(study))


def _years_table(study: AdequacySummary, units: _Units) -> TextTable:
    rows = []
    for label, without_fleet in study.without_fleet.by_year.items():
        with_fleet = study.with_fleet.by_year[label]
        rows.append(
            [
                label if with_fleet.is_whole else f"{label} ({with_fleet.hours:,g} h)",
                _cell(without_fleet.lole_hours),
                _cell(with_fleet.lole_hours),
                units.energy_cell(without_fleet.eue_kwh),
                units.energy_cell(with_fleet.eue_kwh),
            ]
        )
    headings = ["year"]
    for figure in ("LOLE (h)", f"EUE ({units.energy})"):
        headings += [f"{figure} without", _WITH_FLEET]
    notes = ["The spread between these rows is the demand's and the weather's."]
    return TextTable("Each year of the demand", headings, rows, notes)


def _loss_of_load(annual: AnnualRisk | None) -> str:
    """The risk at which a credit holds, to three digits. It is empty if that is not known."""
    if annual is None or annual.lole_hours.interval is None:
        return ""
    hours, days = (float(f"{each.value:.3g}") for each in (annual.lole_hours, annual.lold_days))
    return f"{hours:,g} h, {days:,g} {'day' if days == 1 else 'days'}"


def _target_row(target: AtTarget, units: _Units) -> list[str]:
    if target.lole_hours is not None:
        standard = f"{target.lole_hours:g} h"
    else:
        standard = f"{target.lold_days:g} days"
    cells = units.credit_cells(target.credit_kw, target.credit_share)
    return [f"ELCC at the target of {standard}", *cells, _loss_of_load(target.annual)]


def _target_notes(target: AtTarget, units: _Units) -> list[str]:
    if target.shift_kw.value is None:
        return ["Too few passes fall short at the target. More --years would tell more."]
    with_fleet = f"{units.power_cell(target.shift_kw)} {units.power}"
    without_fleet = f"{units.power_cell(target.shift_without_fleet_kw)} {units.power}"
    notes = [
        f"The target is just met with demand moved by {with_fleet}; without the fleet, by "
        f"{without_fleet}.",
        "All other figures are for the demand as given.",
    ]
    if target.credit_kw.value is None:
        notes.append(
            "The fleet is so small beside the grid that too few passes show its credit at the "
            "target. Use a larger fleet of the same kind, or more --years."
        )
    else:
        notes.insert(0, "Quote the ELCC at the target: a credit holds only at the risk beside it.")
    return notes


def _credits_table(study: AdequacySummary, units: _Units) -> TextTable:
    rows = [
        [
            "EFC: firm capacity that it replaces",
            *units.credit_cells(study.efc_kw, study.efc_share),
            _loss_of_load(study.with_fleet.annual),
        ],
        [
            "ELCC: extra demand that it carries",
            *units.credit_cells(study.elcc_kw, study.elcc_share),
            _loss_of_load(study.without_fleet.annual),
        ],
    ]
    if study.target:
        rows.append(_target_row(study.target, units))
        notes = [_CREDIT_TERMS, *_target_notes(study.target, units)]
    else:
        notes = [
            _CREDIT_TERMS,
            "A credit holds only at the risk beside it. Quote the ELCC at your reliability "
            "standard, which --target gives.",
        ]
    title = f"Capacity credit of the fleet's {quantity(study.fleet_power_kw, 'W')}"
    headings = ["", units.power, "% of rating", "at a yearly loss of load of"]
    return TextTable(title, headings, rows, notes + study.warnings)


def _rules_table(rules: dict[str, Risk], units: _Units) -> TextTable:
    rows = [
        [
            rule,
            _cell(risk.annual.lole_hours),
            units.energy_cell(risk.annual.eue_kwh),
            units.energy_cell(risk.annual.extra_eue_kwh),
        ]
        for rule, risk in rules.items()
    ]
    notes = [note for rule, note in _RULE_NOTES.items() if rule in rules]
    if "heuristic" in rules:
        notes.append(
            f"heuristic cross-charges: stores with over {TOP_UP_HOURS:g} h to go top up the others."
        )
    headings = ["rule", _LOLE_HEADING, units.eue_heading, "more EUE than time-to-go"]
    return TextTable("Dispatch rules, on the same outages", headings, rows, notes)


def _added_store_table(added: AddedStore, with_fleet: Risk, units: _Units) -> TextTable:
    rows = [
        [f"{each.hours:g} h", *units.credit_cells(each.efc_kw, each.efc_share)]
        for each in added.durations
    ]
    title = f"EFC of one more store of {quantity(added.power_kw, 'W')}"
    risk = _loss_of_load(with_fleet.annual)
    notes = [f"The store is added at a yearly loss of load of {risk}."] if risk else []
    return TextTable(title, ["duration", units.power, "% of rating"], rows, notes)


def tables(content: Json) -> list[TextTable]:
    """``content`` is what ``Adequacy.to_dict`` returns, with any ``files`` of a command."""
    study = from_json(content, AdequacySummary)
    units = _Units.of(study)
    found = [_inputs_table(study), _risk_table(study, units)]
    if study.inputs.calendar_years != 1:
        found.append(_years_table(study, units))
    found.append(_credits_table(study, units))
    if study.rules:
        found.append(_rules_table(study.rules, units))
    if study.added_store:
        found.append(_added_store_table(study.added_store, study.with_fleet, units))
    return found
