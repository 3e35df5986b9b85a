"""What an outage study tells the site's operator: how to follow the best rule, and its risks."""

from der_env.model.labels import plain, quantity
from der_studies.outage.rules import ReserveChoice, SetPoint
from der_studies.outage.summary import OutageSummary

_MOST_SET_POINTS = 8  # that are listed; the JSON has them all
# The best rule's worst outage gets a warning if it is this much shorter than fuel-first's.
_NOTABLE_HOURS = 1.0
# Another candidate is suggested if it gives up no more than this chance, and its worst outage lasts
# over so many times as long as the chosen rule's.
_NEARLY_THE_SAME_CHANCE = 0.005
_MUCH_LONGER = 1.5


def rule_label(reserve_hours: float | None) -> str:
    return "the time-to-go rule" if reserve_hours is None else f"a reserve of {reserve_hours:g} h"


def _set_point_lines(set_points: list[SetPoint]) -> list[str]:
    lines = [
        f"- {plain(store.name)}: a state of charge of {100 * store.state_of_charge:.3g}%, or "
        f"{quantity(store.stored_kwh, 'Wh')}"
        for store in set_points[:_MOST_SET_POINTS]
    ]
    if len(set_points) > _MOST_SET_POINTS:
        lines.append(f"- and {len(set_points) - _MOST_SET_POINTS:,} more, which --json lists")
    return lines


def _fuel_first_steps() -> list[str]:
    return [
        "Fuel-first does best here, so follow that rule in an outage:",
        "1. Serve the load from the generators.",
        "2. Draw on the stores only for what the generators can't give.",
        "3. Charge the stores from any surplus.",
    ]


def _time_to_go_steps(study: OutageSummary) -> list[str]:
    opening = "The time-to-go rule does best here, so follow that rule in an outage:"
    if study.reserve and study.reserve.hours is None:
        opening = (
            "None of the reserves beats the time-to-go rule, so follow that rule in an outage:"
        )
    rating = "its rating plus its fuel at no load" if study.inputs.no_load_kw else "its rating"
    return [
        opening,
        f"1. Divide each device's deliverable energy by {rating}, to get its hours left.",
        "2. Run the devices with the most hours left, so that they come down together.",
        "3. Charge the stores from any surplus, those with the fewest hours left first.",
    ]


def _cycle_steps(hours: float, set_points: list[SetPoint]) -> list[str]:
    opening, floor = ["In an outage, follow the cycle rule, with no reserve:"], ""
    if hours > 0:
        opening = [
            f"In an outage, follow the cycle rule, with a reserve in each store of {hours:g} h at "
            "its rating:",
            *_set_point_lines(set_points),
        ]
        floor = " from above the reserve"
    return [
        *opening,
        "1. Serve the load from the stores, and charge them from any surplus.",
        f"2. When the stores can't serve it{floor}, start a generator.",
        "3. Run it as hard as the load and the stores' charging allow.",
        f"4. After an hour, stop it as soon as the stores can serve the load{floor}.",
    ]


def _reserve_steps(hours: float, set_points: list[SetPoint]) -> list[str]:
    if hours == 0:
        return [
            "In an outage, keep no reserve:",
            "1. Serve the load from the stores, and charge them from any surplus.",
            "2. Run the generators only for what the stores can't give.",
        ]
    return [
        f"In an outage, keep a reserve in each store of {hours:g} h at its rating:",
        *_set_point_lines(set_points),
        "1. Serve the load from the stores down to the reserve, and charge them from any surplus.",
        "2. Run the generators for the rest of the load.",
        "3. Draw on the reserve only for what the generators can't give.",
        "4. While no store is above its reserve, refill the reserves with the generators' spare "
        "power.",
    ]


def _instruction(study: OutageSummary) -> list[str]:
    """The best rule, as steps that an operator can follow."""
    rule, choice = study.advised_rule, study.choice_of(study.advised_rule)
    if rule == "fuel-first":
        return _fuel_first_steps()
    if choice is None or choice.hours is None or choice.set_points is None:
        return _time_to_go_steps(study)
    steps = _cycle_steps if rule == "cycle" else _reserve_steps
    return steps(choice.hours, choice.set_points)


def _chance_of_goal(study: OutageSummary, rule: str) -> float:
    """An unknown chance counts as 0."""
    chances = {entry.hours: entry.chance for entry in study.rules[rule].chances}
    return chances[study.goal_hours] or 0.0


def _drawbacks(study: OutageSummary) -> list[str]:
    """Where the usual practice, of running the generators first, does better than the advice."""
    notes = []
    # The best rule has the best chance, so this holds only in a study that 0.4.0 stored.
    if _chance_of_goal(study, "fuel-first") > _chance_of_goal(study, study.advised_rule):
        notes.append("Beware: at this site, fuel-first has a better chance of lasting the goal.")
    least_hours = study.rules[study.advised_rule].least_hours
    usual_hours = study.rules["fuel-first"].least_hours
    if least_hours is None:  # no outage fails under the advised rule
        return notes
    if usual_hours is None:
        notes.append(
            f"Beware: its worst outage lasts {least_hours:,.1f} h, and none fails under fuel-first."
        )
    elif least_hours < usual_hours - _NOTABLE_HOURS:
        notes.append(
            f"Beware: its worst outage lasts {least_hours:,.1f} h, against {usual_hours:,.1f} h "
            "under fuel-first."
        )
    return notes


def _safer_choice(reserve: ReserveChoice) -> list[str]:
    """A candidate that has nearly the chosen one's chance, and a much longer worst outage."""
    chosen = next(each for each in reserve.candidates if each.reserve_hours == reserve.hours)
    if chosen.least_hours is None or chosen.chance is None:
        return []
    least_chance = chosen.chance - _NEARLY_THE_SAME_CHANCE
    least_hours_by_reserve = {
        each.reserve_hours: each.least_hours
        for each in reserve.candidates
        if each.least_hours is not None and (each.chance or 0.0) >= least_chance
    }
    safest, least_hours = max(least_hours_by_reserve.items(), key=lambda item: item[1])
    if least_hours <= _MUCH_LONGER * chosen.least_hours:
        return []
    return [
        f"Consider {rule_label(safest)} instead. Its chance is nearly the same, "
        f"and its worst outage lasts {least_hours:,.1f} h."
    ]


def for_operator(study: OutageSummary) -> list[str]:
    """The lines of advice, for a site that has both stores and generators."""
    lines = _instruction(study)
    if study.inputs.no_load_kw and study.inputs.generators.count > 1:
        lines.append(
            "Start only as many generators as it takes, those that could run longest first."
        )
    lines += _drawbacks(study)
    if choice := study.choice_of(study.advised_rule):
        lines += _safer_choice(choice)
    return lines
