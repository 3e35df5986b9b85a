"""A study's summary as tables, and the doubts that its reader should know of."""

from typing import Any

from der_env.analysis.adequacy.calendar import UNDATED_YEAR_HOURS
from der_env.kernels.rules import TOP_UP_HOURS
from der_env.model.labels import plain, quantity
from der_env.render.table import Table, estimate

Found = dict[str, Any]

_UNKNOWN = "too few shortfalls to tell"
_MUCH_EMPTIER = 0.1  # of the energy that the fleet is given
_PLACES = {"demand": "the demand as given", "elcc": "the ELCC's demand", "target": "the target"}
_SIDES = {"without_fleet": "without the fleet", "with_fleet": "with the fleet"}


def doubts(inputs: Found, drained_kwh: dict[str, float]) -> list[str]:
    """``drained_kwh`` is how much emptier the fleet ends a pass than it began, at each demand."""
    found, years = [], inputs["calendar_years"]
    place = max(drained_kwh, key=drained_kwh.__getitem__)
    if drained_kwh[place] > _MUCH_EMPTIER * inputs["start_kwh"] > 0:
        cure = (
            "repeat --warm-up (warm_up=2)" if inputs["warm_ups"] else "use --warm-up (warm_up=True)"
        )
        found.append(
            f"At {_PLACES[place]}, the fleet ends a pass with {quantity(drained_kwh[place], 'Wh')} "
            f"less than it began, on average. That free energy flatters it: {cure}."
        )
    if abs(years - round(years)) > 0.02:
        found.append(
            f"The demand spans {years:.2f} years. A part counts by its length, whatever its "
            "season, so figures for a year may be biased: give whole years."
        )
    return found


def _cell(found: Found, key: str, scale: float = 1.0, decimals: int = 4) -> str:
    if found[key] is None or found[f"{key}_ci"] is None:
        return "none seen" if found[key] == 0 else _UNKNOWN
    return estimate(found[key] * scale, [end * scale for end in found[f"{key}_ci"]], decimals)


def _moment(text: str) -> str:
    return text[:16].replace("T", " ")


def _count(number: float, noun: str, plural: str = "s") -> str:
    return f"{number:,.10g} {noun}{plural * (number != 1)}"


class _Wording:
    def __init__(self, summary: Found) -> None:
        self.summary, self.inputs = summary, summary["inputs"]
        self.scale, self.prefix = (1e-3, "M") if summary["fleet_power_kw"] >= 10_000 else (1.0, "k")
        self.lole, self.eue = "LOLE (h a year)", f"EUE ({self.prefix}Wh a year)"
        self.one_year = self.inputs["calendar_years"] == 1

    def cell(self, found: Found, key: str) -> str:
        return _cell(found, key, self.scale if "kwh" in key else 1.0)

    def credit(self, found: Found, key: str) -> list[str]:
        share = _cell(found, f"{key}_share", 100, 2) if found[f"{key}_kw_ci"] else ""
        return [_cell(found, f"{key}_kw", self.scale, 2), share]

    def _losses(self) -> str:
        low, high = (f"{100 * share:.3g}%" for share in self.inputs["round_trip"])
        lossless, stores = self.inputs["lossless_stores"], self.inputs["stores"]
        if lossless == stores:
            return "none: stores with no efficiency are lossless (see --round-trip)"
        trip = f"a round trip of {low}" + f" to {high}" * (high != low)
        return trip + f"; {lossless:,} with no efficiency count as lossless" * (lossless > 0)

    def assumptions(self) -> Table:
        given, summary = self.inputs, self.summary
        span = f"{summary['hours_per_year']:,g} h in steps of {summary['step_hours']:g} h, "
        if given["first_step"]:
            span += f"{_moment(given['first_step'])} to {_moment(given['last_step'])}"
        else:
            span += f"with no dates, so {UNDATED_YEAR_HOURS:,} h is a year"
        energy = {name: quantity(kwh, "Wh") for name, kwh in given.items() if name.endswith("_kwh")}
        supply = f"{energy['supply_kwh']}, leaving a peak of {quantity(given['net_peak_kw'], 'W')}"
        start = f"{energy['start_kwh']} at the start of each pass"
        if given["warm_ups"]:
            start = f"as left by {_count(given['warm_ups'], 'uncounted pass', 'es')}, from "
            start += energy["start_kwh"]
        fleet = quantity(summary["fleet_power_kw"], "W")
        units = _count(given["generating_units"], "unit")
        rows = [
            ["a pass", span],
            ["counts as", _count(round(given["calendar_years"], 2), "year")],
            ["demand", f"{energy['demand_kwh']}, with a peak of {quantity(given['peak_kw'], 'W')}"],
            ["supply taken off", supply if given["supply_kwh"] else "none"],
            [
                "generators",
                f"{units}, {quantity(given['generating_kw'], 'W')}, failing independently",
            ],
            [
                "fleet",
                f"{_count(given['stores'], 'store')}, {fleet}, {energy['full_kwh']} deliverable",
            ],
            ["its charge", start],
            ["its losses", self._losses()],
            ["its dispatch", "time-to-go; stores charge at their discharge rating, and never fail"],
        ]
        if given["first_step"]:
            clock = given["timezone"] or "the demand's own clock, which names no time zone"
            rows.insert(1, ["days and times", f"those of {clock}"])
        files = summary.get("files", {})
        rows += [[f"--{name.replace('_', '-')}", _listed(value)] for name, value in files.items()]
        return Table("Inputs and assumptions", ["what", "as studied"], rows)

    def _risk_notes(self) -> list[str]:
        notes = ["Brackets are 95% intervals. They cover outages only, not weather."]
        for side, words in _SIDES.items():
            if bound := self.summary[side]["annual"]["short_year_chance_below"]:
                notes.append(
                    f"No year was short {words}: at 95%, the chance of one is below "
                    f"{100 * bound:.2g}%."
                )
        if any(self.summary[side]["too_few_shortfalls"] for side in _SIDES):
            notes.append("More --years would tell more.")
        if event := self.summary["worst_event"]:
            when = _moment(event["start"]) if event["start"] else f"step {event['step']:,}"
            words = _SIDES["with_fleet" if event["with_fleet"] else "without_fleet"]
            size = quantity(event["unserved_kwh"], "Wh")
            notes.append(f"The worst event {words} left {size} unserved, from {when}.")
        return notes

    def risk(self) -> Table:
        summary, unit = self.summary, f"{self.prefix}Wh"
        alone, helped = (summary[side] | summary[side]["annual"] for side in _SIDES)

        def row(label: str, key: str, unless: str = _UNKNOWN) -> list[str]:
            """``unless`` is why a figure can be lacking, in spite of enough shortfalls."""
            cells = [label]
            for side in (alone, helped):
                lacking = side[key] is None and not side["too_few_shortfalls"]
                cells.append(unless if lacking else self.cell(side, key))
            return cells

        short = "years" if self.one_year else "passes"
        rows = [
            row(self.lole, "lole_hours"),
            row("LOLD (days a year)", "lold_days"),
            row(self.eue, "eue_kwh"),
            ["  least without cross-charging", "", self.cell(helped, "least_eue_kwh")],
            row("NEUE (ppm of demand)", "neue_ppm", "no demand"),
            row("events a year", "events"),
            row("an event's duration (h)", "event_hours", "none"),
            row("worst 5% of years (h)", "worst_5_percent_lole_hours", "no whole year"),
            row(f"worst 5% of years ({unit})", "worst_5_percent_eue_kwh", "no whole year"),
            [
                f"{short} with a shortfall",
                *(f"{side['years_with_shortfall']:,}" for side in (alone, helped)),
            ],
        ]
        title = f"Risk over {summary['years']:,} {short}, from seed {summary['seed']}"
        return Table(title, ["", *_SIDES.values()], rows, self._risk_notes())

    def by_year(self) -> Table:
        sides, rows = [self.summary[side]["by_year"] for side in _SIDES], []
        for label, year in sides[0].items():
            cells = [self.cell(s[label], key) for key in ("lole_hours", "eue_kwh") for s in sides]
            rows.append([label + f" ({year['hours']:,g} h)" * (not year["whole"]), *cells])
        eue = f"EUE ({self.prefix}Wh)"
        headings = [
            "year",
            "LOLE (h) without",
            "with the fleet",
            f"{eue} without",
            "with the fleet",
        ]
        notes = ["The spread between these rows is the demand's and the weather's."]
        return Table("Each year of the demand", headings, rows, notes)

    def _holds_at(self, annual: Found | None) -> str:
        if not annual or annual["lole_hours_ci"] is None:
            return ""
        hours, days = (f"{float(f'{annual[key]:.3g}'):,g}" for key in ("lole_hours", "lold_days"))
        return f"{hours} h, {days} {'day' if days == '1' else 'days'}"

    def _target_notes(self, target: Found) -> list[str]:
        if target["shift_kw"] is None:
            return ["Too few passes fall short at the target. More --years would tell more."]
        helped, alone = (
            f"{_cell(target, key, self.scale, 2)} {self.prefix}W"
            for key in ("shift_kw", "shift_without_fleet_kw")
        )
        notes = [
            f"The target is just met with demand moved by {helped}; without the fleet, by {alone}.",
            "All other figures are for the demand as given.",
        ]
        if target["credit_kw"] is None:
            notes.append(
                "The fleet is so small beside the grid that too few passes show its credit at the "
                "target. Use a larger fleet of the same kind, or more --years."
            )
        return notes

    def credits(self) -> Table:
        summary, target = self.summary, self.summary.get("target")
        rows = [
            [label, *self.credit(summary, key), self._holds_at(summary[side]["annual"])]
            for label, key, side in (
                ("EFC: firm capacity that it replaces", "efc", "with_fleet"),
                ("ELCC: extra demand that it carries", "elcc", "without_fleet"),
            )
        ]
        notes = ["A credit holds only at its risk. For the credit at a standard, give --target."]
        if target:
            hours, days = target.get("lole_hours"), target.get("lold_days")
            label = f"ELCC at the target of {hours or days:g} {'h' if hours else 'days'}"
            rows.append([label, *self.credit(target, "credit"), self._holds_at(target["annual"])])
            notes = self._target_notes(target)
        title = f"Capacity credit of the fleet's {quantity(summary['fleet_power_kw'], 'W')}"
        headings = ["", f"{self.prefix}W", "% of rating", "at a yearly loss of load of"]
        return Table(title, headings, rows, notes + summary["warnings"])

    def rules(self) -> Table:
        keys = "lole_hours", "eue_kwh", "extra_eue_kwh"
        rows = [
            [name, *(self.cell(found["annual"], key) for key in keys)]
            for name, found in self.summary["agents"].items()
        ]
        notes = [
            f"heuristic cross-charges: stores with over {TOP_UP_HOURS:g} h to go top up the others."
        ]
        headings = ["rule", self.lole, self.eue, "more EUE than time-to-go"]
        crosses = "heuristic" in self.summary["agents"]
        return Table("Dispatch rules, on the same outages", headings, rows, notes * crosses)

    def added_store(self) -> Table:
        added = self.summary["added_store"]
        rows = [[f"{each['hours']:g} h", *self.credit(each, "efc")] for each in added["durations"]]
        title = f"EFC of one more store of {quantity(added['power_kw'], 'W')}"
        risk = self._holds_at(self.summary["with_fleet"]["annual"])
        notes = [f"The store is added at a yearly loss of load of {risk}."] if risk else []
        return Table(title, ["duration", f"{self.prefix}W", "% of rating"], rows, notes)


def _listed(value: object) -> str:
    return plain(", ".join(map(str, value)) if isinstance(value, list) else str(value))


def tables(summary: Found) -> list[Table]:
    words = _Wording(summary)
    found = [words.assumptions(), words.risk()]
    if not words.one_year:
        found.append(words.by_year())
    found.append(words.credits())
    if "agents" in summary:
        found.append(words.rules())
    if "added_store" in summary:
        found.append(words.added_store())
    return found
