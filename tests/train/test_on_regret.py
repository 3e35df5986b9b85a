"""Training on the regret, and the report of where an agent loses."""

import json

import pytest

from baselines import evaluate, make_agent
from baselines.scoring.episodes import Episodes
from baselines.scoring.losses import affordable, losses
from der_env import Fleet
from der_env.episodes.arguments import scenario_for


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_run_on_the_regret_learns_and_is_scored_on_the_plain_id(der_train, tmp_path):
    line = ["run", "--policy", "mlp", "--env-arg", "regret=reward", "--out", tmp_path / "r"]
    line += ["--set=validation_episodes=20", "--set=validations=2"]
    status, table, _ = der_train(*line, "--steps", 150_000, "--episodes", 200)
    scores = json.loads((tmp_path / "r/scores.json").read_text())
    assert status == 0 and table.startswith("DERFleet-v0, 200") and "not model-free" in table
    gap = evaluate({"a": tmp_path / "r"}, episodes=200).scores["a"]["gap_closed"]
    assert scores["trained_on_regret"] and scores["agents"]["ppo-mlp"]["gap_closed"] == gap > 0.5
    assert "takes no regret" in der_train("run", "--algo", "apg", "--env-arg", "regret=reward")[2]


def test_losses_by_hand():
    """Sharing the second request, of half the rating, costs 1.5 h."""
    scenario = scenario_for("DERFleet-v0", fleet=Fleet([1, 1], [3, 1]), requests=[0, 1, 2, 1])
    found = losses(Episodes(scenario, 1), make_agent("pop", scenario), 1)
    assert (list(found.edges_hours), list(found.by_time)) == ([0, 1, 2, 3, 4], [0, 1.5, 0, 0])
    assert found.by_request[10] == found.by_request.sum() == 1.5
    assert list(found.steps.nonzero()[0]) == [0, 10, 19]


@pytest.mark.parametrize("env_id", ["DERFleet-v0", "DERFleetUnserved-v1"])
def test_losses_sum_to_the_mean_gap_to_the_ceiling(env_id):
    episodes = Episodes(scenario_for(env_id, step_hours=0.25), 30, batch_size=7)
    agent = make_agent("lpf", episodes.scenario)
    found, gap = (
        losses(episodes, agent, affordable(episodes)),
        episodes.ceiling - episodes.returns(agent),
    )
    assert [found.by_time.sum(), found.by_request.sum()] == pytest.approx([gap.mean()] * 2)
    assert affordable(Episodes(scenario_for("DERFleetRecharge-v0"), 30)) == 0


def test_the_regret_is_named_as_an_argument_and_not_as_a_file():
    summary = evaluate("pop", regret="reward", episodes=2).to_dict()
    assert summary["env_args"] == {"regret": "reward"} and "files" not in summary
