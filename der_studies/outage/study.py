"""``outage_study``: checking its arguments, running its stages, and what it returns."""

import copy
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Floats, Ints
from der_env.kernels.machine.threads import cores
from der_env.model import checks
from der_env.model.estimate import Json
from der_env.model.requests import Requests
from der_env.model.version import __version__
from der_env.render.table import as_html, as_text
from der_files.series_file import iso_times
from der_studies.given import (
    GivenFleet,
    GivenSeries,
    GivenSupply,
    as_demand,
    as_fleet,
    check_all_stay,
)
from der_studies.json_form import as_json
from der_studies.outage import ceiling, wording
from der_studies.outage.cautions import cautions_for
from der_studies.outage.ceiling import OutageCeiling
from der_studies.outage.rules import PlayedRules, best_rule, has_both_kinds, play_rules
from der_studies.outage.simulation import OutageSimulation, Replay
from der_studies.outage.site import Site, step_hours_of
from der_studies.outage.sizing import size_site
from der_studies.outage.summary import (
    FORMAT_VERSION,
    OutageInputs,
    OutageSummary,
    RuleSurvival,
    left_out,
)
from der_studies.outage.survival import SurvivalCurve

if TYPE_CHECKING:
    import pandas as pd

_USUAL_GOAL_HOURS = 72.0
# These two limit the time. At either, each rule takes a minute or two if no outage ends early.
_MOST_STEPS = 1_000_000_000
_MOST_DEVICE_STEPS = 10_000_000_000
_HOW_TO_SHRINK = "lower --hours (hours=), or take longer steps with --resample 1h (resample=)"
_CSV_NUMBERS = "%.10g"  # enough for any survival, and it drops the noise of float64


@dataclass(frozen=True, eq=False, repr=False)
class OutageStudy:
    """What ``outage_study`` returns. Printing it gives the tables, and ``to_dict`` the figures.

    An outage starts at every step of the demand, so a *start* is the number of a step, from 0.

    Attributes:
        survival_hours: Under each of ``"fuel-first"``, ``"time-to-go"`` and ``"reserve"``, how long
            the outage at each start lasts. That includes the part of the last step that is met. If
            any generator has ``no_load_kw``, the rule ``"cycle"`` is here too.
        window_hours: For how long the outage at each start was followed. A survival that equals
            this is only a lower bound. ``chance`` and the tables allow for that.
        reserve_hours: The reserve that the rule ``"reserve"`` keeps in each store, in hours at the
            store's rating. It is ``None`` if that rule is the time-to-go rule: either no reserve
            did better, or the site lacks stores or generators.
        ceiling_starts: The starts whose ceilings were found.
        ceiling_hours: For each of those starts, how long perfect foresight would last.
        requests: The critical load less the supply. An env that charges accepts it as ``requests``.
        worst_outage: The steps of the outage that fails soonest under the reserve rule, or ``None``
            if none fails. It has ``start``, ``survival_hours``, and for each step ``request_kw``,
            ``most_kw``, ``stored_kwh`` and ``fuel_kwh``.
        cycle_reserve_hours: The reserve that the rule ``"cycle"`` keeps, if it has one.
    """

    _summary: Json
    survival_hours: dict[str, Floats]
    window_hours: Floats
    reserve_hours: float | None
    ceiling_starts: Ints
    ceiling_hours: Floats
    requests: Requests
    worst_outage: Replay | None
    # A study that was pickled by 0.4.0 has these defaults.
    cycle_reserve_hours: float | None = None
    _best_rules_worst_outage: Replay | None = None

    @property
    def best_rule(self) -> str:
        """The rule with the best chance of lasting the goal. The mean survival breaks a tie."""
        return best_rule(self.survival_hours, self.window_hours, self._summary["goal_hours"])

    def chance(self, rule: str, hours: float) -> float:
        """The chance that an outage lasts at least so long, if every start is equally likely.

        Args:
            rule: One of the names in ``survival_hours``, such as ``"reserve"``.
            hours: The time to last.

        Returns:
            The share of the starts that last. If the series ends during some outages, this is the
            Kaplan–Meier estimate of that share.

        Raises:
            ValueError: If the rule is unknown, or if the outages weren't followed for long enough
                to tell.
        """
        if rule not in self.survival_hours:
            hint = checks.suggestion(str(rule), self.survival_hours)
            raise ValueError(f"there is no rule {rule!r}; {hint}")
        curve = SurvivalCurve.of(self.survival_hours[rule], self.window_hours)
        chance = curve.chance(checks.number("hours", hours))
        if chance is None:
            raise ValueError(
                f"the chance of lasting {hours:g} h is unknown, since no outage that was still "
                f"being survived was followed past {curve.longest_hours:g} h; give the study more "
                "hours, or a longer series"
            )
        return chance

    def to_dict(self) -> Json:
        """All the figures, as ``der-bench outage --json`` prints them.

        Returns:
            A new dict that JSON can hold, with a ``format_version``.
        """
        return copy.deepcopy(self._summary)

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each start.

        Returns:
            A pandas DataFrame, indexed by the time of each start, or by its hours into the series
            if the demand has no dates. Its columns are ``window_hours``, each rule's survival as in
            ``fuel_first_survival_hours``, and ``ceiling_hours``, which is NaN except at the
            ``ceiling_starts``.
        """
        import pandas as pd

        columns = {"window_hours": self.window_hours}
        for rule, hours in self.survival_hours.items():
            columns[f"{rule.replace('-', '_')}_survival_hours"] = hours
        columns["ceiling_hours"] = np.full(self.window_hours.size, np.nan)
        columns["ceiling_hours"][self.ceiling_starts] = self.ceiling_hours
        return pd.DataFrame(columns, self.requests.to_frame().index)

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, wording.tables(self._summary)))

    def _repr_html_(self) -> str:
        return "".join(map(as_html, wording.tables(self._summary)))


def advised_worst_outage(study: OutageStudy) -> Replay | None:
    """The outage that fails soonest under the rule whose instructions the tables give."""
    is_from_0_4_0 = "best_rule" not in study._summary
    return study.worst_outage if is_from_0_4_0 else study._best_rules_worst_outage


def starts_as_csv(study: OutageStudy) -> str:
    """The table of ``to_frame``, as the ``starts.csv`` that ``der-bench outage`` writes."""
    starts, times = study.to_frame(), iso_times(study.requests)
    if times is not None:  # without offsets, two starts would share the hour that the clocks repeat
        starts = starts.set_axis(times).rename_axis(starts.index.name)
    return str(starts.to_csv(float_format=_CSV_NUMBERS, lineterminator="\n"))


def _checked_goal(goal_hours: float | None, hours: float) -> float:
    if goal_hours is None:
        return min(_USUAL_GOAL_HOURS, hours)
    goal_hours = checks.number("goal_hours", goal_hours, checks.MIN_STEP_HOURS)
    if goal_hours > hours:
        raise ValueError(
            f"the goal is {goal_hours:g} h, but outages are followed for only {hours:g} h; raise "
            "--hours (hours=)"
        )
    return goal_hours


def _checked_reserve(reserve_hours: float | None, site: Site) -> float | None:
    if reserve_hours is None:
        return None
    if not has_both_kinds(site.fleet):
        raise ValueError(
            "reserve_hours needs both a store and a generator, which is a device whose charging "
            "efficiency is 0"
        )
    return checks.number("reserve_hours", reserve_hours)


def _checked_chance(chance: float | None, site: Site, goal_hours: float) -> float | None:
    if chance is None:
        return None
    chance = checks.number("chance", chance, 0.0, 1.0)
    series_hours = site.n_starts * site.step_hours
    if not site.wraps and series_hours < goal_hours:
        raise ValueError(
            f"a series of {series_hours:g} h can't show the chance of lasting {goal_hours:g} h; "
            "lower --goal-hours (goal_hours=)"
        )
    return chance


def _check_size(site: Site) -> None:
    steps = float(site.window_steps.sum(dtype=np.float64))
    try:
        checks.within_limit("starts × steps of an outage", steps, _MOST_STEPS)
        checks.within_limit("starts × steps × devices", steps * len(site.fleet), _MOST_DEVICE_STEPS)
    except ValueError as too_large:
        raise ValueError(f"{too_large}; {_HOW_TO_SHRINK}") from None


def outage_study(
    fleet: GivenFleet,
    demand: GivenSeries,
    *,
    supply: GivenSupply = (),
    hours: float = 336,
    goal_hours: float | None = None,
    critical_share: float = 1.0,
    starting_charge: GivenSeries | None = None,
    minimum_kwh: ArrayLike = 0.0,
    reserve_hours: float | None = None,
    ceiling_starts: int = 100,
    chance: float | None = None,
    threads: int = 1,
    progress: bool = False,
    so_far: Callable[[OutageStudy], object] | None = None,
) -> OutageStudy:
    """Find how long a site lasts on its own stores and generators, whenever the grid fails.

    The study starts an outage at every step of the demand, and runs the site by three rules. Under
    ``fuel-first`` the generators serve before the stores. Under ``time-to-go`` the devices that
    could run longest serve first. Under ``reserve`` the stores serve first, but hold back a reserve
    for peaks. If any generator burns fuel at no load, there is also ``cycle``, under which a
    generator runs hard for an hour and charges the stores. ``docs/outages.md`` has the method.

    Args:
        fleet: A ``Fleet``, a path or a DataFrame. A device whose ``charge_efficiency`` is 0 is a
            generator, and its energy is what its fuel can deliver. Any other device is a store.
            The study models ``charge_power_kw``, ``standby_kw`` and ``no_load_kw``.
        demand: The site's load: ``Requests``, kW for each hour, a Series, a path or a DataFrame. If
            it covers whole years, an outage that reaches its end goes on from its start.
        supply: Solar or wind that keeps running in an outage: one series that covers the demand's
            times, or a list of them. A surplus charges the stores.
        hours: The longest time for which an outage is followed. It must be a whole number of the
            demand's steps.
        goal_hours: How long the site is meant to last. By default, that is 72 h, or ``hours`` if
            that is shorter.
        critical_share: The share of the demand that must be served in an outage, from 0 to 1.
        starting_charge: The share of its capacity that every store holds as an outage starts, from
            0 to 1. It is one number, or a series with the demand's times. By default, the stores
            start with the fleet's ``energy_kwh``, as the generators always do.
        minimum_kwh: For each device, the energy that must always stay in it, and that the fleet's
            energies leave out. ``read_fleet`` sets such a minimum aside if it is given a
            ``minimum_column``. With this argument, ``starting_charge`` and the operator's set
            points are shares of the whole capacity. Without it, they are shares of the usable part.
        reserve_hours: The reserve that ``reserve`` and ``cycle`` keep in each store, in hours at
            the store's rating. By default, the study tries several for each, and chooses by the
            chance of lasting the goal and then by the mean survival.
        ceiling_starts: For how many evenly spaced starts to find the ceiling, which is the survival
            with perfect foresight. With 0, the ceiling is left out.
        chance: A chance of lasting the goal, such as 0.95. The study then also finds how many times
            the stores, or else the fuel, it takes to reach that chance.
        threads: The most threads to use. Results don't depend on it.
        progress: Whether to show progress on standard error.
        so_far: A function, such as ``print``, that is given the study as it stands before each slow
            stage, which are the ceiling and the sizing.

    Returns:
        The survival from each start under each rule, and the ceilings. Print it for the tables, or
        call its ``to_dict`` for the figures.

    Raises:
        ValueError: If a file can't be read, an argument is out of range, a series doesn't match the
            demand's times, or the fleet has departures. Also if starts × steps of an outage is over
            1 billion, or over 10 billion once it is multiplied by the number of devices.
        TypeError: If an input is of none of the forms above.

    Warns:
        UserWarning: If pairing a series with the demand took an assumption, if a critical share is
            taken of a demand that goes negative, or if a store is named like a generator. Also if a
            generator's efficiency is below 1, or a starting charge is below a minimum charge. Also
            if a supply looks like solar, and doesn't centre on the middle of the demand's day.
    """
    hours = checks.number("hours", hours, checks.MIN_STEP_HOURS)
    goal_hours = _checked_goal(goal_hours, hours)
    n_ceiling_starts = checks.whole_number("ceiling_starts", ceiling_starts, least=0)
    threads = min(checks.whole_number("threads", threads), cores())

    fleet, demand = as_fleet(fleet), as_demand(demand)
    check_all_stay(fleet, "an outage study")
    step_hours = step_hours_of(demand)
    longest_steps = checks.whole_multiple("hours", hours, "the demand's step", step_hours)
    checks.within_limit("the steps of an outage", longest_steps, checks.MAX_STEPS)
    site = Site.of(
        fleet,
        demand,
        supply=supply,
        critical_share=critical_share,
        starting_charge=starting_charge,
        minimum_kwh=minimum_kwh,
        longest_steps=longest_steps,
    )
    reserve_hours = _checked_reserve(reserve_hours, site)
    chance = _checked_chance(chance, site, goal_hours)
    _check_size(site)
    if n_ceiling_starts > 0:
        ceiling.check_size(site)
    cautions = cautions_for(site)
    for message in cautions:  # before the slow work
        warnings.warn(message, stacklevel=2)

    simulation = OutageSimulation(site, threads, progress)
    played = play_rules(simulation, goal_hours, reserve_hours)
    study = _study_of_rules(simulation, played, goal_hours, cautions)

    starts = ceiling.choose_starts(site, n_ceiling_starts)
    if starts.size:
        if so_far:
            so_far(study)
        ceiling_hours = ceiling.ceiling_hours(simulation, starts, played.outcomes)
        section = OutageCeiling.of(site, starts, ceiling_hours, played.outcomes)
        summary = study._summary | {"ceiling": as_json(section)}
        study = replace(study, _summary=summary, ceiling_starts=starts, ceiling_hours=ceiling_hours)
    if chance is not None:
        if so_far:
            so_far(study)
        sizing = size_site(simulation, played, goal_hours, chance)
        study = replace(study, _summary=study._summary | {"sizing": as_json(sizing)})
    return study


def _study_of_rules(
    simulation: OutageSimulation, played: PlayedRules, goal_hours: float, cautions: list[str]
) -> OutageStudy:
    """The study as it stands once the rules are played, with no ceiling and no sizing."""
    site, outcomes = simulation.site, played.outcomes
    survival_hours = {name: each.survival_hours for name, each in outcomes.items()}
    summary = OutageSummary(
        format_version=FORMAT_VERSION,
        version=__version__,
        starts=site.n_starts,
        step_hours=site.step_hours,
        hours=site.longest_steps * site.step_hours,
        goal_hours=goal_hours,
        wraps_round=site.wraps,
        inputs=OutageInputs.of(site),
        left_out=left_out(site.fleet),
        rules={name: RuleSurvival.of(site, each, goal_hours) for name, each in outcomes.items()},
        reserve=played.choices.get("reserve"),
        ceiling=None,
        sizing=None,
        warnings=cautions,
        best_rule=best_rule(survival_hours, site.window_hours, goal_hours),
        cycle=played.choices.get("cycle"),
    )

    @functools.cache  # the best rule is often the reserve rule itself
    def worst_outage_under(rule: str) -> Replay | None:
        start = summary.rules[rule].worst_start
        return None if start is None else simulation.replay(outcomes[rule], start)

    return OutageStudy(
        as_json(summary),
        survival_hours=survival_hours,
        window_hours=site.window_hours,
        reserve_hours=summary.reserve.hours if summary.reserve else None,
        ceiling_starts=np.zeros(0, np.int64),
        ceiling_hours=np.zeros(0),
        requests=replace(site.demand, request_kw=site.request_kw, firm_kw=0.0, origin=None),
        worst_outage=worst_outage_under("reserve"),
        cycle_reserve_hours=summary.cycle.hours if summary.cycle else None,
        _best_rules_worst_outage=worst_outage_under(summary.advised_rule),
    )
