"""What planners quote from a study: calendar years, targets, supply, warm-up, and a real system."""

import json
import runpy
import warnings
from datetime import datetime

import numpy as np
import oracles
import pandas as pd
import pytest
from playing import ROOT
from scipy import stats

from der_env import Fleet, Generators, Requests, adequacy_study, read_requests
from der_env.model.estimate import Estimate
from der_studies.adequacy.credits import find_credits
from der_studies.adequacy.grid import Grid
from der_studies.adequacy.intervals import estimate_mean, has_enough_shortfalls, margins_of_mean
from der_studies.adequacy.kernels.passes import UNSERVED_KWH
from der_studies.adequacy.risk import annual_risk, risk_of_rule
from der_studies.adequacy.simulation import WITH_FLEET, WITHOUT_FLEET, AdequacySimulation, Case
from der_studies.adequacy.standard import Standard
from der_studies.adequacy.target import find_credit_at_target
from der_studies.json_form import as_json
from der_studies.kernels import POP

FIRM, NOTHING = Generators([5], np.inf, 1), Fleet([1], [0], capacity_kwh=0)
SMALL = Fleet([4], [6]), 20 + 6 * np.sin(np.arange(48) / 4), Generators([5], 80, 8, 7)
DATA = ROOT / "examples" / "data"
pytestmark = pytest.mark.filterwarnings("ignore:.*free energy")


def study(*system, **options):
    return json.loads(json.dumps(adequacy_study(*system, **options).to_dict(), allow_nan=False))


def weather_years():
    """Without 29 February and 2021. Shortfalls of 2 kW: 4 h over a midnight, none, and 1 + 1 h."""
    times = pd.date_range("2020-01-01", "2023-12-31 23:00", freq="h")
    demand = pd.Series(1.0, times[(times.year != 2021) & (times.strftime("%m%d") != "0229")])
    demand["2020-07-01 22:00":"2020-07-02 01:00"] = 7
    demand[pd.to_datetime(["2023-01-05 08:00", "2023-01-05 18:00"])] = 7
    return demand


@pytest.mark.parametrize("as_file", [False, True])
def test_risk_goes_by_calendar_year(tmp_path, as_file):
    demand = weather_years().rename("demand (kW)")
    if as_file:
        demand.to_csv(demand := tmp_path / "demand.csv", index_label="time")
    result = adequacy_study(Fleet([2], [2]), demand, FIRM, years=2)
    alone, helped = (result.to_dict()[side] for side in ("without_fleet", "with_fleet"))
    assert (alone["lole_hours"], alone["events_per_year"]) == (6, 3)
    keys = "lole_hours", "lold_days", "eue_kwh", "events", "worst_5_percent_eue_kwh", "neue_ppm"
    expected = [2, 1, 4, 1, 8, 12e6 / (3 * 8760 + 36)]
    assert [alone["annual"][key] for key in keys] == pytest.approx(expected)
    rows = {name: (y["lole_hours"], y["lold_days"]) for name, y in alone["by_year"].items()}
    assert rows == {"2020": (4, 2), "2022": (0, 0), "2023": (2, 1)}
    assert [year["eue_kwh"] for year in helped["by_year"].values()] == pytest.approx([6, 0, 0])
    text = str(result)
    assert "from 2020-07-01 23:00" in text and "\n2022 " in text and "outages only" in text
    assert "lossless" in text and "charge at their discharge rating" in text


def test_other_gaps_are_still_refused():
    demand = weather_years().rename("kW")
    for lost in ("2023-02-28", "2022-12"):
        for read in (Requests, read_requests):
            with pytest.raises(ValueError, match="follows"):
                read(demand.drop(demand[lost].index))


@pytest.mark.parametrize(
    ("start", "hours", "years"),
    [
        (None, 48, 1),
        (None, 17_520, 2),
        (datetime(2023, 7, 1), 8784, 1),
        (datetime(2020, 1, 1), 8784, 1),
    ],
)
def test_what_counts_as_a_year(start, hours, years):
    found = study(NOTHING, Requests(np.full(hours, 6), 1, start), FIRM, years=1)["with_fleet"]
    assert found["annual"]["lole_hours"] == found["annual"]["worst_5_percent_lole_hours"]
    assert found["annual"]["lole_hours"] == hours / years


def test_part_years_are_warned_of():
    with pytest.warns(UserWarning, match="1.50 years"):
        adequacy_study(NOTHING, np.ones(13_140), FIRM, years=1)


def main_estimates(passes, seed):
    """A few figures of ``SMALL``'s study, which take a third as long as all of them."""
    simulation = AdequacySimulation(Grid.of(*SMALL[1:]), [SMALL[0]], passes, seed)
    outcomes = simulation.assess().outcomes
    credits, kwh = find_credits(simulation, outcomes, {}), outcomes[WITH_FLEET][UNSERVED_KWH]
    return {
        "efc_kw": credits.efc.kw,
        "elcc_kw": credits.elcc.kw,
        "eue_kwh": estimate_mean(kwh, has_enough_shortfalls(kwh, is_certain=False)),
        "years_with_shortfall": np.count_nonzero(kwh),
    }


@pytest.fixture(scope="module")
def truth():
    return main_estimates(500_000, seed=10**6)


@pytest.mark.slow
@pytest.mark.parametrize("passes", [270, 540])
def test_intervals_cover_with_30_to_60_short_years(truth, passes):
    studies = [main_estimates(passes, seed) for seed in range(600)]
    whole = study(*SMALL, years=passes, seed=0)
    assert 28 < np.mean([each["years_with_shortfall"] for each in studies]) < 62
    for section, key in ((whole, "efc_kw"), (whole, "elcc_kw"), (whole["with_fleet"], "eue_kwh")):
        assert studies[0][key] == Estimate.in_json(section, key)
        low, high = np.array([each[key].interval for each in studies if each[key].interval]).T
        value = truth[key].value
        assert 0.92 <= np.mean((low <= value) & (value <= high)) < 0.99, key
    assert np.mean(high < value) < 0.03  # the miss on EUE that would flatter a fleet


def test_with_no_short_year_there_is_an_upper_bound():
    result = adequacy_study(Fleet([99], [9999]), *SMALL[1:], years=1000)
    bound = result.to_dict()["with_fleet"]["annual"]["short_year_chance_below"]
    assert (1 - bound) ** 1000 == pytest.approx(0.05) and "below 0.3%" in str(result)
    assert result.to_dict()["without_fleet"]["annual"]["short_year_chance_below"] is None


def test_a_credit_does_not_depend_on_a_rating_that_is_never_used():
    system = 24 + 6 * np.sin(np.arange(48) / 4), SMALL[2]
    small, huge = (study(Fleet([kw], [40]), *system, years=2000) for kw in (100, 1e9))
    for key in ("efc_kw", "efc_kw_ci", "elcc_kw"):
        assert huge[key] == pytest.approx(small[key], rel=1e-4)
    alone = study(NOTHING, system[0] - huge["efc_kw"], system[1], years=2000)["without_fleet"]
    assert alone["eue_kwh"] == pytest.approx(huge["with_fleet"]["eue_kwh"], rel=1e-4)


def test_warming_up_takes_away_the_free_energy():
    """Each pass asks for 4 kWh and gives back 1, so the store's 8 kWh last two passes."""
    system = Fleet([2], [8]), [7, 7, 4], FIRM
    with pytest.warns(UserWarning, match="kWh less.*use --warm-up"):
        assert study(*system, years=1)["with_fleet"]["eue_kwh"] == 0
    assert study(*system, years=1, warm_up=2)["with_fleet"]["eue_kwh"] == pytest.approx(2)
    with warnings.catch_warnings(action="error"):
        assert study(*system, years=1, warm_up=3)["with_fleet"]["eue_kwh"] == pytest.approx(3)


def test_the_warning_looks_at_the_elccs_demand_too():
    """As given, the store refills. With d more it loses 2 d a pass, and 1 kWh may go unserved."""
    system = Fleet([20], [20]), [6, 4], FIRM
    with pytest.warns(UserWarning, match="At the ELCC's demand"):
        assert study(*system, years=1)["elcc_kw"] == pytest.approx(21 / 2, rel=1e-5)
    assert study(*system, years=1, warm_up=True)["elcc_kw"] == pytest.approx(21 / 4, rel=1e-5)


def test_warming_up_leaves_the_counted_outages_as_they_are():
    cold, warm = (study(*SMALL, years=500, warm_up=count) for count in (0, 1))
    assert warm["without_fleet"] == cold["without_fleet"]


def test_a_target_by_hand():
    """Alone, a second hour is short beyond -1 kW. The store gives 2 kW, so with it, beyond +1."""
    system = Fleet([2], [100]), [8, 6, 3, 2], FIRM
    found = study(*system, years=1, target="1h")["target"]
    keys = "shift_kw", "shift_without_fleet_kw", "credit_kw"
    assert [found[key] for key in keys] == pytest.approx([1, -1, 2], abs=1e-5)
    found = study(*system, years=1, target="0.5 days")["target"]
    assert [found[key] for key in keys] == pytest.approx([-1, -3, 2], abs=1e-5)


@pytest.mark.parametrize(("target", "key"), [("2.4h", "lole_hours"), ("0.1d", "lold_days")])
def test_the_system_just_meets_its_target(target, key):
    fleet, demand, units = SMALL
    found, limit = study(*SMALL, years=3000, target=target)["target"], float(target[:-1])
    for side, shift in (("with_fleet", "shift_kw"), ("without_fleet", "shift_without_fleet_kw")):
        at, beyond = (
            study(fleet, demand + found[shift] + more, units, years=3000)[side]["annual"]
            for more in (-1e-9, 1e-4)
        )
        assert at[key] <= limit < beyond[key]
        if side == "with_fleet":
            assert found["annual"]["eue_kwh"] == pytest.approx(at["eue_kwh"])
    assert study(*SMALL, years=10, target=target)["target"]["credit_kw"] is None


def test_a_target_is_for_each_year_of_the_demand():
    """Of two years' peaks of 9, 8, 7 and 6 kW, two may be short at 1 h a year. So 7 must be met."""
    demand = np.zeros(17_520)
    demand[[10, 20, 9000, 9010]] = 9, 8, 7, 6
    found = study(NOTHING, demand, FIRM, years=1, target="1h")["target"]
    assert found["shift_without_fleet_kw"] == pytest.approx(-2, abs=1e-5)
    assert found["annual"]["lole_hours"] == 1


def at_target(fleet, target, seed):
    """The entry ``target`` of a study of 400 passes, without the search for the other credits."""
    demand = 20 + 6 * np.sin(np.arange(480) / 4) + np.random.default_rng(0).normal(0, 2, 480)
    grid = Grid.of(demand, Generators(0.8 * np.sqrt(np.arange(1, 16)), 80, 8))
    simulation = AdequacySimulation(grid, [fleet], 400, seed)
    simulation.assess()
    found, _ = find_credit_at_target(simulation, Standard.of(target, grid))
    return as_json(found)


@pytest.mark.slow
def test_the_interval_of_the_credit_at_a_target_matches_the_spread_over_seeds():
    """Both shifts have the same outages, so the credit is far surer than either of them."""
    found = [at_target(Fleet([1], [2]), "6h", seed) for seed in range(40)]
    credits = np.array([each["credit_kw"] for each in found])
    half_width = np.mean([np.ptp(each["credit_kw_ci"]) / 2 for each in found])
    assert 0.6 < half_width / (1.96 * credits.std(ddof=1)) < 1.5


@pytest.mark.slow
def test_the_interval_of_the_credit_at_a_target_leans_downwards():
    """The fleet leaves only rare, long shortfalls, and a sample tends to hold too few of those."""
    found = [at_target(Fleet([20], [40]), "1h", seed) for seed in range(10)]
    below = np.mean([each["credit_kw"] - each["credit_kw_ci"][0] for each in found])
    above = np.mean([each["credit_kw_ci"][1] - each["credit_kw"] for each in found])
    assert below > 1.03 * above


def test_a_paired_interval_widens_when_few_passes_carry_its_variance():
    """Four of 1,000 differences are large. Their kurtosis of 250 leaves 8 degrees of freedom."""
    differences = np.tile([1e-6, -1e-6], 500)
    differences[:4] = 1, -1, 1, -1
    error = differences.std(ddof=1) / np.sqrt(1000)
    assert margins_of_mean(differences)[1] == pytest.approx(
        stats.t.ppf(0.975, 999) * error, rel=1e-3
    )
    assert margins_of_mean(differences, paired=True)[1] == pytest.approx(
        stats.t.ppf(0.975, 8) * error, rel=0.03
    )


def test_round_off_is_no_difference_between_two_rules():
    """With one store all rules are the same, so any difference is round-off."""
    grid, pop = Grid.of(*SMALL[1:]), Case(rule=POP)
    assessment = AdequacySimulation(grid, [SMALL[0]], 200, 0).assess([pop])
    assessment.outcomes[pop][UNSERVED_KWH] *= 1 + 1e-15
    assert risk_of_rule(assessment, pop, grid).extra_eue_kwh == Estimate(0.0, (0.0, 0.0))


def large_grid(mttf_hours):
    """43 GW."""
    hours = np.arange(720)
    demand = 36e6 + 5e6 * np.sin(hours / 3.82) + np.random.default_rng(0).normal(0, 5e5, 720)
    return demand, Generators([1e6], mttf_hours, 40, 43)


def test_a_tiny_store_on_a_large_grid_gets_all_its_rating_or_no_figure():
    store = Fleet([2], [96])
    certain = study(store, *large_grid(np.inf), years=1, target="2.4h")["target"]
    assert certain["credit_share"] == pytest.approx(1, abs=1e-4)
    result = adequacy_study(store, *large_grid(1000), years=500, target="2.4h")
    found = result.to_dict()
    assert found["target"]["credit_kw"] is None and "so small beside the grid" in str(result)
    assert (found["efc_share"], found["elcc_share"]) == pytest.approx((1, 1), abs=1e-4)
    assert study(Fleet([1e-3], [1]), *large_grid(1000), years=100)["efc_kw"] is None


def test_a_tiny_stores_credit_at_a_target_is_exact_beside_its_rating():
    """The peaks stand alone, so a store carries as many kW for an hour as it holds kWh."""
    found = study(Fleet([2], [0.6]), *large_grid(np.inf), years=1, target="2.4h")["target"]
    assert found["credit_kw"] == pytest.approx(0.6, abs=1e-4)


def test_a_small_stores_share_does_not_depend_on_how_small_it_is():
    shares = [
        study(Fleet([kw], [kw]), *large_grid(1000), years=200)["efc_share"] for kw in (0.1, 200)
    ]
    assert 0.1 < shares[0] == pytest.approx(shares[1], rel=1e-3)


def test_supply_is_taken_off_and_neue_is_of_gross_demand():
    found = study(NOTHING, [10, 10], FIRM, years=1, supply=[[1, 0], np.array([2, 6])])
    assert found["with_fleet"]["annual"]["neue_ppm"] == pytest.approx(1e6 * 2 / 20)
    assert study(NOTHING, [10, 10], FIRM, years=1, supply=[3, 6]) == found


def test_one_round_trip_for_all():
    system = Fleet([2, 2], [0, 0], [1, 0.8], capacity_kwh=9), [1, 9], FIRM
    found = study(*system, years=1, round_trip=0.5)
    assert found["with_fleet"]["eue_kwh"] == pytest.approx(2)
    assert found["inputs"]["round_trip"] == pytest.approx([0.5, 0.5])


def test_the_least_eue_is_a_linear_programs_for_each_run():
    fleet, demand = (
        Fleet([1, 2, 3], [0, 0, 1], 0.9, capacity_kwh=[9, 3, 1]),
        Requests(SMALL[1] + 6, 0.5),
    )
    least = 0.0
    for index in range(12):
        request = Grid.of(demand, SMALL[2]).draw_pass(0, index)[0]
        for run in np.split(request, np.flatnonzero(np.diff(request > 0)) + 1):
            if run[0] > 0:
                least += oracles.unserved(fleet.power_kw, 0.9 * fleet.capacity_kwh, run, 0.5) / 12
    found = study(fleet, demand, SMALL[2], years=12)["with_fleet"]
    assert 0 < least == pytest.approx(found["least_eue_kwh"]) and least < found["eue_kwh"]


def test_the_cross_charging_rule_refills_the_short_store():
    found = study(Fleet([2, 1], [2, 100]), [8, 5, 5, 8], FIRM, years=1, agents=["heuristic"])
    assert (found["with_fleet"]["eue_kwh"], found["agents"]["heuristic"]["eue_kwh"]) == (2, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": 2.4}, "with their unit"),
        ({"target": "2h"}, "every step"),
        ({"supply": [[1, 1, 1]]}, "supply 1 must match.*3 steps"),
        ({"supply": Requests([1, 1], 0.5)}, "must match.*0.5 h"),
        ({"supply": Requests([1, 1], 1, datetime(2024, 1, 1))}, "2024-01-01T00:00:00 where"),
        ({"round_trip": 0.95}, "efficiency must be at least the round trip"),
        ({"warm_up": -1}, "warm_up"),
    ],
)
def test_what_is_refused(changes, message):
    demand = Requests([1, 1], 1, datetime(2025, 1, 1))
    with pytest.raises(ValueError, match=message):
        adequacy_study(Fleet([1], [1], 0.9), demand, FIRM, **changes)


@pytest.mark.slow
def test_the_command_takes_supply_files(bench, tmp_path):
    times = pd.read_csv(DATA / "demand.csv")["Time"]
    pd.DataFrame({"Time": times, "Sun (kW)": 200}).to_csv(tmp_path / "a.csv", index=False)
    both = pd.DataFrame({"Time": times, "Demand (MW)": 9, "Wind (MW)": 0.3})
    both.to_csv(tmp_path / "b.csv", index=False)
    names = "fleet", "requests", "generators"
    paths = [DATA / f"{name}.csv" for name in ("fleet", "demand", "generators")]
    line = ["adequacy", "--years", 100, "--json", "--firm", "0.5MW", "--warm-up", "--target", "9h"]
    line += [word for name, path in zip(names, paths, strict=True) for word in (f"--{name}", path)]
    line += ["--round-trip", 0.8, "--supply", tmp_path / "a.csv", "--supply", tmp_path / "b.csv"]
    assert "the supply is column 'Wind (MW)'" in bench(*line, "--years", 1)[2]
    found = json.loads(bench(*line, "--supply-column", "Wind")[1])
    options = {"supply": np.full(8760, 1000), "round_trip": 0.8, "warm_up": True, "target": "9h"}
    expected = study(*paths, years=100, **options)
    for key in ("demand_kwh", "supply_kwh", "round_trip", "warm_ups"):
        assert found["inputs"][key] == pytest.approx(expected["inputs"][key])
    assert found["target"]["credit_kw"] == pytest.approx(expected["target"]["credit_kw"], rel=1e-4)


@pytest.fixture(scope="module")
def gmlc():
    found = runpy.run_path(ROOT / "examples" / "rts_gmlc.py")
    return found["demand"], found["generators"], found["supply"]


GMLC_RISKS = [(0, 0.001898, 0.2338), (1000, 1.32294, 234.110), (1107.7, 2.400, 428.5)]


@pytest.fixture(scope="module")
def gmlc_simulated(gmlc):
    """The annual risk at each added demand. Drawing the outages is slow, so all share them."""
    grid = Grid.of(*gmlc)
    cases = {mw: WITHOUT_FLEET.with_extra(1000 * mw) for mw, _, _ in GMLC_RISKS}
    outcomes = AdequacySimulation(grid, [NOTHING], 60_000, seed=0).run("", list(cases.values()))
    return {mw: as_json(annual_risk(each, grid)) for mw, each in zip(cases, outcomes, strict=True)}


@pytest.mark.slow
@pytest.mark.parametrize(("added_mw", "lole", "eue_mwh"), GMLC_RISKS)
def test_rts_gmlc_by_convolution_and_by_simulation(gmlc, gmlc_simulated, added_mw, lole, eue_mwh):
    demand, units, supply = gmlc
    assert (len(units), units.total_kw, len(demand)) == (73, 8_076_000, 8784)
    assert demand.request_kw.sum() == pytest.approx(37_655_799_000, rel=1e-7)
    gross = Requests(demand.request_kw + 1000 * added_mw, 1, demand.start)
    net_kw = gross.request_kw - sum(series.request_kw for series in supply)
    assert oracles.convolved(net_kw, units) == pytest.approx((lole, 1000 * eue_mwh), rel=5e-4)
    annual = gmlc_simulated[added_mw]
    for key, value in (("lole_hours", lole), ("eue_kwh", 1000 * eue_mwh)):
        assert (
            abs(annual[key] - value)
            < np.ptp(annual[f"{key}_ci"])
            < (0.15 if added_mw else 2) * value
        )


@pytest.mark.slow
def test_rts_gmlc_at_its_target(gmlc):
    demand, units, supply = gmlc
    found = study(Fleet([1e5], [1e6]), demand, units, supply=supply, target="2.4h")["target"]
    assert found["shift_without_fleet_kw"] == pytest.approx(1_107_700, abs=9000)
    assert 0.95 < found["credit_share"] <= 1
