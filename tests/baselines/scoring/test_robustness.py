"""The score ``robustness``, and an agent's worst case."""

import json
import shlex
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from playing import ROOT
from trials import brief_trial, finished_trial, linear_rule, step_through, stored

from baselines import compare, evaluate, run_suite, worst_case
from baselines.scoring.episodes import Episodes
from baselines.scoring.risks import Risks
from der_env import Fleet, Requests, RequestWindows, read_fleet
from der_env.episodes.arguments import scenario_for

BY_HAND = {"fleet": Fleet([1, 1], [3, 1]), "requests": [1, 0]}


def test_scores_by_hand():
    """Optimal leaves the second device 1 h, and the others leave it 0.5 h and 0.75 h."""
    agents = {"pop": "pop", "optimal": "optimal", "half": lambda obs: np.array([0.5, -0.5])}
    scores = evaluate(agents, episodes=2, **BY_HAND).scores
    assert [each["energy_at_risk"] for each in scores.values()] == [0.5 / 4, 0, 0.25 / 4]
    assert [each["robustness"] for each in scores.values()] == [0, 1, 0.5]


@pytest.mark.parametrize("env_id", ["DERFleet-v0", "DERFleetUnserved-v1", "DERFleetMemoryHard-v0"])
def test_optimal_scores_1_and_an_interval_holds_the_ratio_of_means(env_id):
    result = evaluate(["optimal", "linear", "pop"], env_id, episodes=100)
    assert result.scores["optimal"]["robustness"] == pytest.approx(1, abs=1e-5)
    linear, risks = result.scores["linear"], result.energy_at_risk
    assert linear["robustness"] == pytest.approx(1 - risks["linear"].sum() / risks["pop"].sum())
    low, high = linear["robustness_ci"]
    assert low < linear["robustness"] < high < low + 0.2
    assert "robustness_low" in result.to_frame() and "no other states" in str(result)


@pytest.mark.slow
def test_it_is_undefined_missing_or_absent():
    alike = evaluate("lpf", fleet=Fleet([1, 2], [3, 6]), requests=[1, 1], episodes=1)
    assert alike.scores["lpf"]["robustness"] is None and alike.scores["lpf"]["energy_at_risk"] > 0
    assert "pop puts no energy at risk" in str(alike)
    assert evaluate("pop", fleet=Fleet([1], [0]), episodes=2).scores["pop"]["energy_at_risk"] == 0
    others = alike.with_returns({"other": np.ones(1)})
    assert str(others).splitlines()[5].endswith("–") and "robustness" not in others.scores["other"]
    leaving = evaluate("pop", "DERFleetDepartures-v0", episodes=2)
    assert leaving.energy_at_risk is None and "obustness" not in str(leaving)
    with pytest.raises(ValueError, match="a worst case needs one policy that is optimal"):
        worst_case("pop", "DERFleetDepartures-v0")


def test_a_limit_on_the_futures_is_stated():
    vast = {"fleet": Fleet([1, 1], [50, 12]), "requests": [1], "episodes": 1}
    for function in (evaluate, worst_case):
        assert "Only futures of under 10 h count" in str(function("pop", **vast))
        assert "Only futures" not in str(function("pop", time_scale_hours=50, **vast))
    assert worst_case("pop", time_scale_hours=50, **vast).witness_hours == 12


def doubled(env):
    return gym.wrappers.TransformObservation(env, lambda obs: 2 * obs, None)


ENVS = {
    "wrapped": lambda: doubled(gym.make("DERFleet-v0", energy_at_risk="reward")),
    "next step": lambda: gym.wrappers.vector.TransformObservation(
        gym.make_vec("DERFleet-v0", 4), lambda obs: 2 * obs
    ),
    "same step": lambda: gym.vector.SyncVectorEnv(
        [lambda: doubled(gym.make("DERFleet-v0"))] * 3, autoreset_mode="SameStep"
    ),
}


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("kind", ENVS)
def test_a_users_env_gives_each_episode_its_own_risk(kind, batched):
    def agent(obs):
        return linear_rule(obs / 2, gain=14)

    options = {"episodes": 10, "seed": 5}
    bare = evaluate("linear", batch_size=3, **options).energy_at_risk["linear"]
    env = ENVS[kind]()
    risks = evaluate(agent, env, batched=batched, **options).energy_at_risk["agent"]
    assert risks == pytest.approx(bare, abs=1e-5)
    found = worst_case(agent, env, batched=batched, **options)
    assert (found.seed, found.share) == (5 + risks.argmax(), risks.max())


def test_only_the_steps_within_a_time_limit_count():
    requests = {"fleet": Fleet([1, 1], [5, 2]), "requests": [1, 1]}
    for limit, risk_kwh in ((1, 0.5), (2, 1)):
        env = gym.make("DERFleet-v0", max_episode_steps=limit, **requests)
        assert worst_case(lambda obs: np.zeros(2), env, episodes=1).energy_at_risk_kwh == risk_kwh


def test_following_an_episode_takes_no_more_memory_if_it_is_long():
    def peak_bytes(steps):
        scenario = scenario_for("DERFleet-v0", horizon_hours=steps, mean_kw_per_device=0)
        batch, _ = Episodes(scenario, 50).start(0, 50)
        actions = np.zeros(batch.action_shape, np.float32)
        tracemalloc.start()
        follower = Risks(50).follow(batch)
        for _ in range(steps):
            follower.after_step(batch, batch.step(actions)[1])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(2)  # any compiling is done here
    assert peak_bytes(200) < 1.1 * peak_bytes(10)


def test_the_suite_has_a_table_of_it(monkeypatch):
    monkeypatch.setattr("baselines.scoring.suite.ROWS", {"standard": 20, "3-devices": 20})
    result = run_suite(["linear", linear_rule])
    each = [row.scores["linear"]["robustness"] for row in result.scenarios.values()]
    overall = result.scores["linear"]
    assert [overall["mean_robustness"], overall["worst_robustness"]] == pytest.approx(
        [np.mean(each), min(each)]
    )
    assert result.scores["linear_rule"]["mean_robustness"] is None
    assert float(result.table("robustness").rows[0][2].split()[0]) == round(each[0], 2)
    assert "Suite version 1: robustness" in str(result)


def test_a_trial_stores_it_and_a_comparison_shows_it(tmp_path):
    for seed, gain in enumerate((5, 7)):
        finished_trial(tmp_path / f"mine{seed}", gain, seed=seed)
    expected = evaluate(linear_rule, episodes=40).scores["linear_rule"]["robustness"]
    assert stored(tmp_path / "mine0")["robustness"] == pytest.approx(expected)
    fewer = evaluate(linear_rule, episodes=9).scores["linear_rule"]["robustness"]
    assert compare(tmp_path, episodes=9).to_frame().robustness[0] == pytest.approx(fewer)

    with brief_trial(tmp_path / "signal", name="signal") as trial:
        trial.make(energy_at_risk="info")
        step_through(trial)
    results = compare(tmp_path)
    assert "signal was trained with the energy at risk, which uses the theorem" in str(results)
    by_learner = results.to_frame().groupby("learner").robustness.mean()
    lead = results.differences().set_index("learner").robustness_lead["mine"]
    assert lead == pytest.approx(by_learner["mine"] - by_learner["signal"]) and lead > 0

    content = stored(tmp_path / "mine1")
    path = tmp_path / "mine1/trial.json"
    for damage in ({"robustness": 0.999}, {"risks": content["risks"][1:]}, {"zero_risks": None}):
        path.write_text(json.dumps(content | damage))
        with pytest.raises(ValueError, match="is damaged"):
            compare(tmp_path)

    # A mean over only some of the seeds would mislead.
    new_keys = ("robustness", "risks", "zero_risks", "energy_at_risk")
    path.write_text(json.dumps({key: content[key] for key in content if key not in new_keys}))
    lines = str(compare(tmp_path)).splitlines()
    assert lines[4].split()[:2] == ["mine", "2"] and lines[4].endswith("–")
    assert "A dash means that the result was stored without its robustness." in lines


def test_the_reward_of_training_is_no_part_of_the_problem_but_keeps_rows_apart(tmp_path):
    finished_trial(tmp_path / "a")
    finished_trial(tmp_path / "b", energy_at_risk="reward")
    (table,) = compare(tmp_path).to_dict()["tables"]
    caveats = {row["learner"]: row["caveats"] for row in table["learners"]}
    assert table["label"] == "DERFleet-v0" and caveats["mine (energy_at_risk=None)"] == []
    assert "uses the theorem" in caveats["mine (energy_at_risk=reward)"][0]


def test_a_worst_case_by_hand():
    found = worst_case("pop", **BY_HAND)
    assert str(found) == (
        "pop is most exposed in the episode with seed 0, where 12.5% of the fleet's energy is at "
        "risk. After hour 1, a request of 2 kW for 1 h leaves it at least 0.5 kWh short; the "
        "optimal policy meets it."
    )
    assert list(found.requests.request_kw) == [1, 2] and list(found.fleet.energy_kwh) == [3, 1]
    fleets, curves = found.plot().axes
    assert [list(patch.get_data().values) for patch in fleets.patches[::2]] == [[2, 1], [2.5, 0.5]]
    at_the_end = [np.interp(1, *line.get_data()) for line in curves.lines]
    assert at_the_end == [2, 1.5, 2]


def test_the_optimal_policy_has_no_worst_case():
    for found in (worst_case("optimal", episodes=200), worst_case("optimal", **BY_HAND)):
        assert not found.is_exposed and "no request could ever" in str(found)
        assert len(found.requests) and found.plot()


@pytest.mark.usefixtures("undrawn")
def test_a_fleet_that_fails_at_once_gets_no_all_clear_and_no_witness(bench, tmp_path):
    data = ROOT / "examples/data"
    files = ["--fleet", data / "fleet.csv", "--requests", data / "demand.csv", "--hours=12"]
    status, sentence, _ = bench("worst-case", "--agent=pop", *files, "--out", tmp_path / "none")
    assert status == 0 and "no state to judge" in sentence and "--firm" in sentence
    assert {path.suffix for path in (tmp_path / "none").iterdir()} == {".json", ".png"}
    files += ["--firm=11MW", "--start=2025-07-20 12:00", "--out", tmp_path / "firm"]
    assert "which begins at 2025-07-20 12:00" in bench("worst-case", "--agent=pop", *files)[1]
    assert read_fleet(tmp_path / "firm/fleet.csv").names == read_fleet(data / "fleet.csv").names
    assert "takes one agent" in bench("worst-case", "--agent=pop,lpf")[2]
    with pytest.raises(TypeError, match="takes one agent"):
        worst_case(["pop"])


WINDOWS = RequestWindows(Requests(np.linspace(1, 3, 12), 0.5), np.array([0, 2, 4]), np.zeros(3), 8)


@pytest.mark.parametrize(
    ("agent", "env_id", "arguments"),
    [
        ("pretrained", "DERFleet-v0", {}),
        ("random", "DERFleetDistractorsEasy-v0", {}),
        ("linear", "DERFleetMemoryEasy-v0", {}),
        ("linear", "DERFleetDataHard-v0", {}),
        ("linear", "DERFleetHorizonHard-v0", {}),
        ("linear", "DERFleetVaried-v0", {}),
        ("linear", "DERFleetUnserved-v1", {"efficiency": (0.5, 0.9), "time_scale_hours": 30}),
        ("lpf", "DERFleet-v0", {"n_devices": 200, "horizon_hours": 2}),
        ("pop", "DERFleet-v0", {"requests": WINDOWS, "episodes": "all"}),
    ],
)
def test_replaying_the_witness_makes_the_agent_fail_and_the_optimal_policy_survive(
    agent, env_id, arguments
):
    found = worst_case(agent, env_id, **{"episodes": 20} | arguments)
    replay = {"episodes": 1, "seed": found.seed, **found.env_args}
    hours = evaluate([agent, "optimal"], **replay).returns
    assert found.after_hours <= hours[agent] < hours["optimal"]
    assert hours["optimal"] == pytest.approx(found.after_hours + found.witness_hours, abs=1e-12)
    unserved_kwh = -evaluate(agent, "DERFleetUnserved-v1", **replay).returns[agent]
    assert unserved_kwh >= found.energy_at_risk_kwh - 1e-6


@pytest.mark.usefixtures("undrawn")
def test_the_command_saves_files_that_run_replays(bench, tmp_path):
    out = tmp_path / "my case"
    line = ["worst-case", "--agent=linear", "--episodes=9", "--env=DERFleetHorizonHard-v0"]
    line += ["--env-arg=time_scale_hours=15", "--env-arg=meter_steps=start", "--out", out]
    status, sentence, said = bench(*line)
    assert status == 0 and "short; the optimal policy meets it" in sentence
    assert "Warning" not in said and "already exists" in bench(*line)[2]
    found = json.loads((out / "worst_case.json").read_text())
    command = shlex.split(said.partition("To replay it: der-bench ")[2])
    scores = json.loads(bench(*command, "--json")[1])["agents"]
    hours = found["after_hours"] + found["witness_hours"]
    assert scores["optimal"]["survival_hours"] == pytest.approx(hours)
    assert found["after_hours"] <= scores["linear"]["survival_hours"] < hours - 0.01


@pytest.mark.usefixtures("undrawn")
@pytest.mark.filterwarnings("always")
def test_the_command_says_if_the_replay_does_not_make_the_agent_fail(bench, tmp_path):
    """The replay is longer than the episode, so it must show times-to-go on another scale."""
    (tmp_path / "fleet.csv").write_text("power_kw,energy_kwh\n1,9\n1,14\n1,27\n")
    (tmp_path / "requests.csv").write_text("power_kw\n" + 4 * "1.5\n")
    files = ["--fleet", tmp_path / "fleet.csv", "--requests", tmp_path / "requests.csv"]
    status, _, said = bench("worst-case", "--agent=linear", *files, "--out", tmp_path / "out")
    assert status == 0 and "Warning: linear doesn't" in said
    assert "time_scale_hours is at least the longest time-to-go, 27 h" in said
    advised = ["--env-arg=time_scale_hours=27", "--out", tmp_path / "again"]
    status, _, said = bench("worst-case", "--agent=linear", *files, *advised)
    assert status == 0 and "To replay it" in said and "arning" not in said
