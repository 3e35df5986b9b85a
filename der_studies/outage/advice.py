"""What an outage study tells the site's operator: how to follow the reserve rule, and its risks."""

from der_env.model.labels import plain, quantity
from der_studies.outage.rules import ReserveChoice, SetPoint
from der_studies.outage.summary import OutageSummary

_MOST_SET_POINTS = 8  # that are listed; the JSON has them all
# The reserve rule's worst outage gets a warning if it is this much shorter than fuel-first's.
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


def _instruction(reserve: ReserveChoice) -> list[str]:
    """The reserve rule, as steps that an operator can follow."""
    if reserve.hours is None or reserve.set_points is None:
        return [
            "None of the reserves beats the time-to-go rule, so follow that rule in an outage:",
            "1. Divide each device's deliverable energy by its rating, to get its hours left.",
            "2. Run the devices with the most hours left, so that they come down together.",
            "3. Charge the stores from any surplus, those with the fewest hours left first.",
        ]
    if reserve.hours == 0:
        return [
            "In an outage, keep no reserve:",
            "1. Serve the load from the stores, and charge them from any surplus.",
            "2. Run the generators only for what the stores can't give.",
        ]
    return [
        f"In an outage, keep a reserve in each store of {reserve.hours:g} h at its rating:",
        *_set_point_lines(reserve.set_points),
        "1. Serve the load from the stores down to the reserve, and charge them from any surplus.",
        "2. Run the generators for the rest of the load.",
        "3. Draw on the reserve only for what the generators can't give.",
        "4. While no store is above its reserve, refill the reserves with the generators' spare "
        "power.",
    ]


def _chance_of_goal(study: OutageSummary, rule: str) -> float:
    """An unknown chance counts as 0."""
    chances = {entry.hours: entry.chance for entry in study.rules[rule].chances}
    return chances[study.goal_hours] or 0.0


def _drawbacks(study: OutageSummary) -> list[str]:
    """Where the usual practice, of running the generators first, does better than the reserve."""
    notes = []
    if _chance_of_goal(study, "fuel-first") > _chance_of_goal(study, "reserve"):
        notes.append("Beware: at this site, fuel-first has a better chance of lasting the goal.")
    least_hours = study.rules["reserve"].least_hours
    usual_hours = study.rules["fuel-first"].least_hours
    if least_hours is None:  # no outage fails under the reserve rule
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


def for_operator(study: OutageSummary, reserve: ReserveChoice) -> list[str]:
    """The lines of advice, for a site that has both stores and generators."""
    return _instruction(reserve) + _drawbacks(study) + _safer_choice(reserve)
