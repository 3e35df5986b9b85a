"""An outage study's figures as tables, for the terminal, a notebook and the report."""

from der_env.model.estimate import Json
from der_env.model.labels import counted, quantity
from der_env.render.table import TextTable
from der_studies.json_form import from_json
from der_studies.outage import advice
from der_studies.outage.ceiling import MeanSurvival, OutageCeiling
from der_studies.outage.rules import ReserveCandidate, ReserveChoice
from der_studies.outage.sizing import Sizing
from der_studies.outage.summary import DeviceTotals, OutageInputs, OutageSummary, RuleSurvival
from der_studies.phrases import (
    describe_round_trip,
    option_rows,
    supply_rows,
    to_the_minute,
)

_RULE_NOTES = {
    "fuel-first": "the generators serve first, and the stores give only what they can't.",
    "time-to-go": "whichever device could run longest at its rating serves first.",
    "reserve": "the stores serve first, but hold some energy back, as the next table says.",
    "cycle": "the stores serve first, and when they can't, a generator runs hard and charges them.",
}
_NO_RESERVE_NOTE = "the same as time-to-go here, since that did best in the next table."
_ONE_KIND_NOTE = "The three rules differ only where a site has both stores and generators."
_CYCLE_WITHOUT_STORES_NOTE = "Without stores, the fourth only keeps a generator on for an hour."
_RESERVE_TITLES = {"reserve": "The reserve", "cycle": "The reserve under the cycle rule"}


def _percent(share: float | None, decimals: int = 1) -> str:
    """Only exactly all is shown as 100%, and only exactly none as 0%."""
    if share is None:
        return "unknown"
    last_digit = 0.01 / 10**decimals  # as a share: 0.001 for a percentage with one decimal
    rounds_to_all = share >= 1 - last_digit / 2
    rounds_to_none = share < last_digit / 2
    if rounds_to_all and share < 1:
        return f"over {1 - last_digit:.{decimals}%}"
    if rounds_to_none and share > 0:
        return f"under {last_digit:.{decimals}%}"
    return f"{share:.{decimals}%}"


def _least(section: RuleSurvival | ReserveCandidate) -> str:
    hours = section.least_hours
    return "none failed" if hours is None else f"{hours:,.1f}"


def _mean(section: RuleSurvival | ReserveCandidate | OutageCeiling | MeanSurvival) -> str:
    mean = f"{section.mean_hours:,.1f}"
    return f"at least {mean}" if section.mean_is_lower_bound else mean


def describe_start(start: int, iso_time: str | None, step_hours: float) -> str:
    """When an outage begins: its date and time, or else how far it is into the series."""
    if iso_time is None:
        return f"hour {start * step_hours:,.10g} of the series"
    return to_the_minute(iso_time)


# Inputs


def _describe_outages(study: OutageSummary) -> str:
    inputs = study.inputs
    text = f"{study.starts:,}, one starting every {study.step_hours:g} h"
    if inputs.first_step is None or inputs.last_step is None:
        return f"{text}, with no dates"
    first, last = to_the_minute(inputs.first_step), to_the_minute(inputs.last_step)
    text += f", from {first} to {last}"
    return f"{text} ({inputs.timezone})" if inputs.timezone else text


def _describe_charge(inputs: OutageInputs) -> str:
    shares = inputs.starting_charge
    if shares is None:
        return f"{quantity(inputs.stores.given_kwh, 'Wh')}, as the fleet gives it"
    least, mean, most = (f"{100 * each:.3g}%" for each in (shares.least, shares.mean, shares.most))
    text = f"{mean} of their capacity"
    if least != most:
        text = f"from {least} to {most} of their capacity, and {mean} on average"
    if inputs.minimum_stored_kwh:
        text += f", less a minimum charge of {quantity(inputs.minimum_stored_kwh, 'Wh')}"
    return text


def _store_rows(inputs: OutageInputs) -> list[list[str]]:
    stores = inputs.stores
    if inputs.round_trip is None:  # only stores have one
        return [["stores", "none"]]
    rating, energy = quantity(stores.power_kw, "W"), quantity(stores.full_kwh, "Wh")
    losses = describe_round_trip(inputs.round_trip)
    charging = "their rating" if inputs.charge_kw is None else quantity(inputs.charge_kw, "W")
    return [
        ["stores", f"{stores.count:,}, with {rating} and {energy} deliverable when full"],
        ["their starting charge", _describe_charge(inputs)],
        ["their charging", f"at up to {charging}, with {losses}"],
    ]


def _describe_generators(generators: DeviceTotals) -> str:
    if generators.count == 0:
        return "none (a generator is a device whose charging efficiency is 0)"
    rating, fuel = quantity(generators.power_kw, "W"), quantity(generators.given_kwh, "Wh")
    return f"{generators.count:,}, with {rating} and fuel for {fuel} as each outage starts"


def _loss_rows(inputs: OutageInputs) -> list[list[str]]:
    rows = []
    if inputs.no_load_kw:
        burned = quantity(inputs.no_load_kw, "Wh")
        rows.append(["their fuel at no load", f"{burned} for each hour in which they all run"])
    if inputs.standby_kw:
        standby = quantity(inputs.standby_kw, "W")
        rows.append(["standby power", f"{standby}, which the critical load above includes"])
    return rows


def _inputs_table(study: OutageSummary) -> TextTable:
    inputs = study.inputs
    if study.wraps_round:
        window = f"up to {study.hours:,g} h; the series is whole years, so its end joins its start"
    else:
        window = f"up to {study.hours:,g} h, or to the end of the series, which is not whole years"
    energy, peak = quantity(inputs.critical_kwh, "Wh"), quantity(inputs.critical_peak_kw, "W")
    load = f"{100 * inputs.critical_share:g}% of the demand: {energy}, with a peak of {peak}"
    rows = [
        ["outages", _describe_outages(study)],
        ["each is followed for", window],
        ["critical load", load],
        *supply_rows(inputs.supply_kwh, inputs.net_peak_kw, inputs.solar_centre_hours),
        *_store_rows(inputs),
        ["generators", _describe_generators(inputs.generators)],
        *_loss_rows(inputs),
        *option_rows(study.files),
    ]
    notes = ["The study leaves these out:", *(f"- {what}" for what in study.left_out)]
    notes += [f"Warning: {text}" for text in study.warnings]
    return TextTable("Inputs and assumptions", ["what", "as studied"], rows, notes)


# Survival


def _rule_notes(study: OutageSummary) -> list[str]:
    if study.reserve is None:
        if "cycle" in study.rules:
            return [_ONE_KIND_NOTE, _CYCLE_WITHOUT_STORES_NOTE]
        return [_ONE_KIND_NOTE]
    meanings = dict(_RULE_NOTES)
    if study.reserve.hours is None:
        meanings["reserve"] = _NO_RESERVE_NOTE
    return [f"{name}: {meanings[name]}" for name in study.rules]


def _survival_notes(study: OutageSummary) -> list[str]:
    rules, notes = study.rules, _rule_notes(study)
    if study.reserve and study.best_rule:
        judged = "by its chance of lasting the goal, and then by its mean"
        notes.append(f"The best rule is {study.best_rule}, {judged}.")
    worst = rules[study.advised_rule]
    if worst.worst_start is not None:
        when = describe_start(worst.worst_start, worst.worst_start_time, study.step_hours)
        under_rule = f" under the {study.advised_rule} rule" if study.reserve else ""
        notes.append(f"The worst outage{under_rule} starts at {when}.")
    if any(rule.lasted_whole_outage for rule in rules.values()):
        notes.append(f"Some outages are survived for all {study.hours:,g} h. See --hours.")
    most_cut_short = max(rule.reached_end_of_series for rule in rules.values())
    if most_cut_short:
        notes.append(
            f"The series ends during {most_cut_short:,} of the outages. Each counts for as long as "
            "it was seen (the Kaplan–Meier estimate)."
        )
    return notes


def _survival_table(study: OutageSummary) -> TextTable:
    rules = list(study.rules.values())
    rows = [["least (h)", *map(_least, rules)], ["mean (h)", *map(_mean, rules)]]
    for entries in zip(*(rule.chances for rule in rules), strict=True):
        hours = entries[0].hours
        label = f"chance of lasting {hours:,g} h"
        if hours == study.goal_hours:
            label += " (the goal)"
        rows.append([label, *(_percent(entry.chance) for entry in entries)])
    headings = ["survival", *study.rules]
    return TextTable("How long the site lasts", headings, rows, _survival_notes(study))


# The reserve


def _reserve_table(rule: str, reserve: ReserveChoice, for_operator: list[str]) -> TextTable:
    rows = []
    for candidate in reserve.candidates:
        hours = candidate.reserve_hours
        label = advice.rule_label(hours)
        if hours == reserve.hours:
            label += " (chosen)" if reserve.chosen_on_this_series else " (given)"
        chance = _percent(candidate.chance, decimals=2)  # a small lead can decide the choice
        rows.append([label, chance, _mean(candidate), _least(candidate)])

    notes = list(for_operator)
    if reserve.chosen_on_this_series:
        notes += [
            "The choice went by the chance, and then by the mean, on this same series.",
            "On another series the rule may do less well. To test it there, give --reserve-hours.",
        ]
    headings = ["candidate", f"lasts {reserve.judged_hours:,g} h", "mean (h)", "least (h)"]
    return TextTable(_RESERVE_TITLES[rule], headings, rows, notes)


# The ceiling, and the size that is needed


def _ceiling_table(study: OutageSummary, ceiling: OutageCeiling) -> TextTable:
    rows = [["perfect foresight", _mean(ceiling), ""]]
    for name, rule in ceiling.rules.items():
        share = "undefined"
        if ceiling.mean_hours > 0:
            share = _percent(rule.mean_hours / ceiling.mean_hours)
        rows.append([name, _mean(rule), share])

    notes = ["No dispatch can outlast perfect foresight, which knows the load and supply to come."]
    if study.inputs.no_load_kw:
        notes.append(
            "It burns fuel at no load only in proportion to output, so none need reach it."
        )
    if ceiling.lasted_whole_window:
        notes.append(
            f"In {ceiling.lasted_whole_window:,} of these outages it had not failed when the "
            "study stopped following them, so its true mean is longer."
        )
    title = f"How good the dispatch is, in {counted(ceiling.starts, 'evenly spaced outage')}"
    return TextTable(title, ["dispatch", "mean (h)", "share of foresight's mean"], rows, notes)


def _stores_cell(multiple: float | None, stores: DeviceTotals, sizing: Sizing) -> str:
    if multiple is None:
        return _no_multiple_cell(stores, sizing)
    rating = quantity(multiple * stores.power_kw, "W")
    energy = quantity(multiple * stores.stored_when_full_kwh, "Wh")
    return f"{multiple:.2f} times ({rating}, {energy})"


def _fuel_cell(multiple: float | None, generators: DeviceTotals, sizing: Sizing) -> str:
    if multiple is None:
        return _no_multiple_cell(generators, sizing)
    return f"{multiple:.2f} times ({quantity(multiple * generators.given_kwh, 'Wh')})"


def _no_multiple_cell(devices: DeviceTotals, sizing: Sizing) -> str:
    if devices.count == 0:
        return "the site has none"
    return f"{sizing.most_multiple} times is not enough"


def _footnote(
    study: OutageSummary, rule: str, with_this_size: str, reserve_hours: float | None
) -> str:
    """For a size that is enough only if the reserve changes too."""
    label = advice.rule_label(reserve_hours)
    if rule == study.advised_rule:
        return f"* {with_this_size}, the site needs {label}, in place of the instructions above."
    return f"* {with_this_size}, the {rule} rule needs {label}, in place of the one chosen."


def _sizing_table(study: OutageSummary, sizing: Sizing) -> TextTable:
    inputs = study.inputs
    rows, notes = [], []
    for rule, needs in sizing.rules.items():
        stores_cell = _stores_cell(needs.stores_multiple, inputs.stores, sizing)
        fuel_cell = _fuel_cell(needs.fuel_multiple, inputs.generators, sizing)
        if reserve := study.choice_of(rule):
            with_stores, with_fuel = needs.reserve_hours_with_stores, needs.reserve_hours_with_fuel
            if needs.stores_multiple is not None and with_stores != reserve.hours:
                stores_cell += " *"
                notes.append(_footnote(study, rule, "With these stores", with_stores))
            if needs.fuel_multiple is not None and with_fuel != reserve.hours:
                fuel_cell += " *"
                notes.append(_footnote(study, rule, "With this fuel", with_fuel))
        rows.append([rule, stores_cell, fuel_cell])

    notes += [
        "Either change is enough alone. Below 1, the site has more than it needs.",
        "The stores grow in both rating and energy. The generators' ratings stay as they are.",
        "The stores' energy is their whole capacity. The fuel's is the electricity that it yields.",
        "Each size was checked. The search assumes that more never hurts, so it may miss a smaller "
        "size that is also enough.",
    ]
    if inputs.standby_kw or inputs.charge_kw is not None:
        notes.append("Any charge rating and standby power grow with the stores too.")
    rating_kw = inputs.generators.power_kw
    fuel_falls_short = any(each.fuel_multiple is None for each in sizing.rules.values())
    if fuel_falls_short and 0 < rating_kw < inputs.net_peak_kw:
        notes.append(
            f"Fuel adds no power: the generators give {quantity(rating_kw, 'W')}, and the peak is "
            f"{quantity(inputs.net_peak_kw, 'W')}."
        )
    goal = f"{study.goal_hours:,g} h with a chance of {100 * sizing.chance:g}%"
    headings = ["rule", "the stores", "or the fuel"]
    return TextTable(f"What it takes to last {goal}", headings, rows, notes)


def tables(content: Json) -> list[TextTable]:
    """The tables for which the study has figures, in the order in which they are shown.

    ``content`` is what ``OutageStudy.to_dict`` returns, with any ``files`` of a command.
    """
    study = from_json(content, OutageSummary)
    shown = [_inputs_table(study), _survival_table(study)]
    if study.reserve:
        # The operator's instructions come once, under the last of these tables.
        instructions = advice.for_operator(study)
        shown.append(_reserve_table("reserve", study.reserve, [] if study.cycle else instructions))
        if study.cycle:
            shown.append(_reserve_table("cycle", study.cycle, instructions))
    if study.ceiling:
        shown.append(_ceiling_table(study, study.ceiling))
    if study.sizing:
        shown.append(_sizing_table(study, study.sizing))
    return shown
