"""Adequacy studies: against convolution, hand-worked cases, the env, and published figures."""

import json
import signal
import subprocess
import sys
import tracemalloc

import gen_adequacy
import gymnasium as gym
import numpy as np
import pytest
from oracles import convolved
from playing import ROOT, same, steps

from baselines import evaluate
from der_env import Fleet, Generators, Requests, adequacy_study, shortfall_windows
from der_studies.adequacy.grid import Grid

STORES = Fleet([60_000] * 5, [240_000, 187_500, 135_000, 82_500, 30_000])
FIRM = Generators([5], np.inf, 1)
DATA = ROOT / "examples" / "data"
FILES = [
    "--fleet",
    DATA / "fleet.csv",
    "--requests",
    DATA / "demand.csv",
    "--generators",
    DATA / "generators.csv",
]
pytestmark = pytest.mark.filterwarnings("ignore:.*free energy")


@pytest.fixture(scope="module")
def rts():
    system = gen_adequacy.ieee_rts()
    rows = [
        (1000 * u.unit_capacity, 1 / u.unit_fail_rate, 1 / u.unit_repair_rate, u.unit_count)
        for u in system.gen_list
    ]
    return 1000 * system.load_profile, Generators(*zip(*rows, strict=True))


@pytest.fixture(scope="module")
def rts_study(rts):
    return adequacy_study(STORES, *rts, years=50_000).to_dict()


def close(found, key, value, error=0.0):
    """Within three standard errors, of this estimate and of the other together."""
    own = np.ptp(found[f"{key}_ci"]) / 3.92
    return abs(found[key] - value) <= 3 * np.hypot(own, error) and own < 0.02 * value


@pytest.mark.slow
def test_the_ieee_test_system(rts, rts_study):
    lole, eue = convolved(*rts)
    assert (lole, eue) == pytest.approx((9.394175, 1_176_298), rel=1e-6)
    found = rts_study
    alone, helped = found["without_fleet"], found["with_fleet"]
    assert close(alone, "lole_hours", lole) and close(alone, "eue_kwh", eue)
    assert close(helped, "lole_hours", 3.221, 0.020) and close(helped, "eue_kwh", 625_500, 4800)
    assert close(found, "efc_kw", 76_000, 600) and found["efc_share"] == found["efc_kw"] / 300_000
    assert found["hours_per_year"] == 8736


def test_three_units():
    units, demand = Generators([10_000], 10, 1 / 0.9, 3), [20_000, 22_000, 20_000, 16_000]
    assert convolved(demand, units) == pytest.approx((0.355, 1590))
    found = adequacy_study(Fleet([1], [0], capacity_kwh=0), demand, units, years=100_000).to_dict()
    for side in (found["without_fleet"], found["with_fleet"]):
        assert close(side, "lole_hours", 0.355) and close(side, "eue_kwh", 1590)
    assert (found["efc_kw"], found["elcc_kw"]) == pytest.approx((0, 0), abs=1e-3)


@pytest.mark.parametrize(
    ("fleet", "deficits"), [(Fleet([10, 10], [16, 14]), [10, 20]), (Fleet([1, 1], [1, 2]), [1, 2])]
)
def test_the_rule_leaves_nothing_unserved(fleet, deficits):
    found = adequacy_study(fleet, 5 + np.array(deficits), FIRM, years=1, agents=["lpf"]).to_dict()
    assert (found["with_fleet"]["lole_hours"], found["with_fleet"]["eue_kwh"]) == (0, 0)
    assert found["without_fleet"]["eue_kwh"] == sum(deficits)
    assert found["agents"]["lpf"]["eue_kwh"] == pytest.approx({10: 4, 1: 1}[deficits[0]])


def test_every_figure_by_hand():
    """Deficits of 4, 2 and, after a surplus of 2, 3 kW for half an hour each; 2 kW and 1.5 kWh."""
    demand, fleet = Requests([9, 7, 3, 8], 0.5), Fleet([2], [1.5], charge_efficiency=0.5)
    study = adequacy_study(fleet, demand, FIRM, years=2, durations=[8])
    found = study.to_dict()
    keys = "lole_hours", "eue_kwh", "events_per_year", "event_hours", "worst_5_percent_eue_kwh"
    assert [found["without_fleet"][key] for key in keys] == pytest.approx([1.5, 4.5, 2, 0.75, 4.5])
    assert [found["with_fleet"][key] for key in keys] == pytest.approx([1.5, 2.5, 2, 0.75, 2.5])
    # 4.5 - 1.5 c = 2.5. And with d more, 2.5 + 1.5 d + 0.25 d that isn't recharged = 4.5.
    assert (found["efc_kw"], found["elcc_kw"]) == pytest.approx((4 / 3, 8 / 7), abs=1e-4)
    same(study.shortfall_chance["with_fleet"], [1, 1, 0, 1])
    assert study.worst_event.dispatch_kw[:, 0] == pytest.approx([2, 1, -2, 1])
    assert "2 h in steps of 0.5 h" in str(study)
    assert "added at a yearly loss of load of 1.5 h, 1 day" in str(study)


@pytest.mark.parametrize("rule", ["time-to-go", "pop", "lpf", "heuristic"])
def test_it_matches_the_env_on_the_same_traces(rule):
    rng = np.random.default_rng(0)
    power = rng.uniform(1, 3, 11)
    full = power * rng.uniform(0.2, 5, 11)
    full[0] = 99 * power[0]  # long enough to top up others
    fleet = Fleet(
        power,
        full * rng.uniform(0, 1, 11),
        rng.uniform(0.8, 1, 11),
        capacity_kwh=full,
        charge_efficiency=rng.uniform(0.5, 1, 11),
    )
    demand, units = Requests(40 + 15 * np.sin(np.arange(150) / 7), 0.5), Generators([7], 20, 5, 8)
    unserved = []
    for year in range(6):
        env = gym.make(
            "DERFleetCrossCharge-v0" if rule == "heuristic" else "DERFleetRecharge-v0",
            fleet=fleet,
            requests=Grid.of(demand, units).draw_pass(3, year)[0],
            step_hours=0.5,
        )
        env.unwrapped._batch.carry_on()
        given = np.array([info["dispatch_kw"].sum() for _, info, _ in steps(env, rule)])
        unserved.append(0.5 * np.maximum(env.unwrapped.requests_kw - given, 0).sum())
    found = adequacy_study(fleet, demand, units, years=6, seed=3, agents=[rule]).to_dict()
    assert found["agents"][rule]["eue_kwh"] == pytest.approx(np.mean(unserved), rel=1e-5)
    assert 0 < np.mean(unserved) < 0.8 * found["without_fleet"]["eue_kwh"]


def test_outages_last():
    grid = Grid.of(Requests(np.ones(400_000), 0.5), Generators([1], 30, 10))
    down = grid.draw_pass(0, 0)[0] > 0
    assert (
        down.mean(),
        down[1:][~down[:-1]].mean(),
        1 - down[1:][down[:-1]].mean(),
    ) == pytest.approx((0.25, 0.5 / 30, 0.5 / 10), rel=0.05)


@pytest.mark.slow
def test_the_intervals_cover_as_often_as_they_say():
    system = Fleet([4], [6]), 24 + 6 * np.sin(np.arange(48) / 4), Generators([5], 50, 8, 7)
    truth = adequacy_study(*system, years=100_000, seed=10**6).to_dict()
    studies = [adequacy_study(*system, years=600, seed=seed).to_dict() for seed in range(100)]
    for side, key in (
        ("", "efc_kw"),
        ("", "elcc_kw"),
        *(("with_fleet", key) for key in ("eue_kwh", "event_hours", "worst_5_percent_eue_kwh")),
    ):
        intervals = np.array([found.get(side, found)[f"{key}_ci"] for found in studies])
        value = truth.get(side, truth)[key]
        assert 0.85 <= np.mean((intervals[:, 0] <= value) & (value <= intervals[:, 1])) < 1, key


@pytest.mark.slow
def test_a_year_depends_only_on_the_seed_and_its_index(rts):
    one, two = (adequacy_study(STORES, *rts, years=500, threads=threads) for threads in (1, 2))
    assert one.to_dict() == two.to_dict()
    same(one.shortfall_chance["with_fleet"], two.shortfall_chance["with_fleet"])
    kwh = one.unserved_kwh["with_fleet"]
    same(adequacy_study(STORES, *rts, years=50).unserved_kwh["with_fleet"], kwh[:50])
    assert not np.array_equal(
        adequacy_study(STORES, *rts, years=50, seed=1).unserved_kwh["with_fleet"], kwh[:50]
    )
    assert one.to_dict()["with_fleet"]["worst_5_percent_eue_kwh"] == pytest.approx(
        np.sort(kwh)[-25:].mean()
    )
    tracemalloc.start()
    adequacy_study(STORES, *rts, years=3000)
    assert tracemalloc.get_traced_memory()[1] < 3_000_000  # the years' steps would take 200 MB
    tracemalloc.stop()


def test_too_few_shortfalls_are_said_so(rts):
    study = adequacy_study(STORES, 0.8 * rts[0], rts[1], years=200)
    found = study.to_dict()
    assert found["efc_kw"] is found["elcc_kw"] is found["with_fleet"]["eue_kwh_ci"] is None
    assert "too few shortfalls to tell" in str(study)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"years": 0}, "years"),
        ({"years": 10**7}, "limit"),
        ({"years": 10**6, "requests": np.zeros(10**5)}, "years × steps"),
        ({"agents": ["optimal"]}, "time-to-go"),
        ({"generators": Generators([1], 9, 0.5, names=["A"])}, "mttr_hours must be at least.*'A'"),
        ({"fleet": Fleet([1], [1], departure_hours=2)}, "every store stays"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        adequacy_study(**{"fleet": STORES, "requests": [1], "generators": FIRM} | changes)


@pytest.mark.slow
def test_shortfalls_as_episodes(rts, rts_study):
    train, test = shortfall_windows(*rts, hours=12, events=3000)
    windows = [
        np.array([part.series.request_kw[k : k + 12] for k in part.starts])
        for part in (train, test)
    ]
    assert all((each[:, 0] > 0).all() for each in windows) and not np.array_equal(*windows)
    lasts = np.cumprod(windows[0] > 0, axis=1).sum(axis=1)
    assert lasts.mean() == pytest.approx(rts_study["without_fleet"]["event_hours"], rel=0.1)
    result = evaluate(["optimal", "pop"], fleet=STORES, requests=test, episodes=300)
    assert result.scores["optimal"]["gap_closed"] == pytest.approx(1, abs=1e-4)


def test_a_grid_that_is_never_short_gives_no_episodes(monkeypatch):
    monkeypatch.setattr("der_studies.adequacy.windows._MOST_SEARCHED_PASSES", 1000)
    with pytest.raises(ValueError, match="only 0 times"):
        shortfall_windows([1], FIRM)


@pytest.mark.slow
def test_the_command_and_its_report(bench, tmp_path):
    status, out, said = bench(
        "adequacy", *FILES, "--years", 400, "--agents", "pop,lpf", "--json", "--out", tmp_path
    )
    found = json.loads(out)
    assert status == 0 and "9 generating units, 18.5 MW" in said
    expected = adequacy_study(*FILES[1::2], years=400).to_dict()
    assert [found[key] for key in ("efc_kw", "elcc_kw")] == pytest.approx(
        [expected[key] for key in ("efc_kw", "elcc_kw")]
    )
    assert found["agents"]["lpf"]["extra_eue_kwh_ci"][0] > 0
    shares = [each["efc_share"] for each in found["added_store"]["durations"]]
    assert shares == sorted(shares) and 0 < shares[0] < shares[-1] <= 1
    assert (tmp_path / "report.html").read_text().count('src="data:image/png') == 3
    assert "--generators" in bench("adequacy", *FILES[:4])[2]


@pytest.mark.slow
def test_agents_train_and_are_scored_on_shortfalls(bench, der_train, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # it is slow
    status = der_train(
        "run",
        *FILES,
        "--hours",
        8,
        "--algo",
        "apg",
        "--steps",
        5000,
        "--episodes",
        40,
        "--out",
        tmp_path,
    )[0]
    scores = json.loads(bench("run", *FILES, "--hours", 8, "--episodes", 40, "--json")[1])
    assert status == 0 and 0 < scores["ceiling_hours"] <= 8
    assert (
        json.loads((tmp_path / "scores.json").read_text())["ceiling_hours"]
        == scores["ceiling_hours"]
    )


@pytest.mark.slow
def test_it_shows_progress_and_stops_on_ctrl_c(tmp_path):
    der_bench = (  # which otherwise works for three seconds before its first line
        "from der_studies import progress; progress._SECONDS_BETWEEN_LINES = 0.2\n"
        "from der_cli.bench.app import main; main()"
    )
    line = [sys.executable, "-c", der_bench, "adequacy", *FILES]
    line += ["--years", "2000000", "--out", tmp_path / "out"]
    process = subprocess.Popen(line, stderr=subprocess.PIPE, text=True)
    assert any("of 2,000,000 passes" in said for said in process.stderr)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=20)[1]
    assert process.returncode == 130 and not list(tmp_path.iterdir())
