"""Model predictive control."""

import copy
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from playing import IDS, ROOT, same, total

from baselines import evaluate, make_agent
from baselines.agents.mpc.forecasts import expected_requests
from der_env import Fleet

RECHARGE, CROSSING = "DERFleetRecharge-v0", "DERFleetCrossCharge-v0"


def clairvoyant(env):
    inner = env.unwrapped

    def truth(obs, hours):
        steps = np.round((inner.elapsed_hours + hours) / inner.step_hours).astype(int)
        padded = np.append(inner.requests_kw, np.zeros(steps[-1] + 1))
        return padded[steps] / inner.fleet.power_kw.sum()

    return make_agent("mpc", env, forecast=truth, look_ahead_hours=inner.horizon_hours, margin=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        ("DERFleet-v0", {"horizon_hours": 24}),
        ("DERFleetUnserved-v1", {"step_hours": 0.5}),
        ("DERFleetDepartures-v0", {"horizon_hours": 24}),
        (RECHARGE, {"horizon_hours": 36, "net_load": (0.1, 0.3, 0.15)}),
        (CROSSING, {"horizon_hours": 36, "time_to_go_hours": (0.5, 50)}),
    ],
)
def test_given_the_true_requests_it_reaches_the_ceiling(env_id, arguments):
    env = gym.make(env_id, n_devices=5, **arguments)
    result = evaluate({"told": clairvoyant(env), "pop": "pop"}, env, episodes=8)
    assert result.returns["told"] == pytest.approx(result.ceiling, abs=2e-3)
    assert (result.ceiling - result.returns["pop"]).mean() > 0.1


@pytest.mark.parametrize("env_id", IDS)
def test_it_plays_every_id_as_a_plain_loop_would(env_id):
    env = gym.make(env_id, n_devices=6, horizon_hours=24, time_to_go_hours=(0.5, 8))
    result, agent = evaluate("mpc", env, episodes=3), make_agent("mpc", env)
    assert result.returns["mpc"] == pytest.approx([total(env, agent, seed) for seed in range(3)])
    assert (result.returns["mpc"] <= result.ceiling + 1e-4).all()


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "episodes"), [(RECHARGE, 3), (CROSSING, 12)])
def test_it_is_ahead_of_the_hand_rule(env_id, episodes):
    """On cross-charging, a few episodes would not show a plan that keeps no margin."""
    result = evaluate("mpc", env_id, episodes=episodes)
    assert result.scores["mpc"]["over_heuristic_hours"] > 0
    assert "mpc" not in evaluate(None, env_id, episodes=2, horizon_hours=4).returns


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["DERFleet-v0", RECHARGE])
def test_the_built_in_forecast_is_the_mean_of_what_comes(env_id):
    envs = gym.make_vec(env_id, 3000)
    seen, hours = envs.scenario.decode(envs.reset(seed=0)[0]), np.array([1.0, 5.0, 17.0])
    rating = np.array([fleet.power_kw.sum() for fleet in envs.fleet])
    came = np.array(envs.get_attr("requests_kw"))[:, [1, 5, 17]] / rating[:, None]
    error = expected_requests(envs.scenario, seen, hours, 0.0) - came
    assert error.mean(axis=0) == pytest.approx(0, abs=0.01)
    assert error.std() < 0.13


def test_with_no_law_the_present_request_persists():
    env = gym.make(RECHARGE, fleet=Fleet([1, 3], [5, 5]), requests=[-1, 3, 3])
    seen = env.unwrapped.scenario.decode(env.reset()[0][None])
    same(expected_requests(env.unwrapped.scenario, seen, np.arange(1.0, 3), 0.1), [[-0.25, -0.25]])


def test_it_plays_batches_and_survives_copying():
    envs = gym.make_vec(CROSSING, 3)
    agent, obs = make_agent("mpc", envs), envs.reset(seed=0)[0]
    actions = agent.predict(obs)[0]
    for other in (copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))):
        same([other.predict(row)[0] for row in obs], actions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forecast": [0.2] * 24}, "must be a function"),
        ({"forecast": lambda obs, hours: 0.2}, r"shape \(\), not"),
        ({"forecast": lambda obs, hours: hours * np.nan}, "finite"),
        ({"forecast": lambda obs, hours: -0.1 + 0 * hours}, "no surplus"),
        ({"forecast": lambda obs, hours: 900 + 0 * hours}, "not kW"),
        ({"look_ahead_hours": 0.5}, "look_ahead_hours must be"),
        ({"margin": -1}, "margin must be"),
        ({"name": "pop", "margin": 0}, "are for 'mpc'"),
    ],
)
def test_bad_options_are_named(options, message):
    env = gym.make("DERFleet-v0")
    with pytest.raises((TypeError, ValueError), match=message):
        total(env, make_agent(env=env, **{"name": "mpc"} | options))


def test_a_users_forecast_is_refused_behind_a_wrapper():
    env = gym.wrappers.NormalizeObservation(gym.make("DERFleet-v0"))
    with pytest.raises(ValueError, match="without wrappers"):
        evaluate(clairvoyant(env), env, episodes=2)


@pytest.mark.slow
def test_hours_of_work_are_refused_before_any_agent_plays(bench):
    def never(obs):
        raise AssertionError

    with pytest.raises(ValueError, match=r"hours .* fewer episodes"):
        evaluate([never, "mpc"], RECHARGE, episodes=1_000_000)
    status, _, said = bench("run", "--agents", "mpc", "--env-arg", "n_devices=200000")
    assert status == 1 and "fewer devices" in said


@pytest.mark.slow
def test_the_estimate_counts_only_the_steps_that_will_be_played(caplog):
    """Played to the horizon, each of these would take long enough to be announced or refused."""
    long = {"episodes": 40, "horizon_hours": 100_000}
    cut = evaluate("mpc", "DERFleetUnserved-v1", max_episode_steps=2, n_devices=50, **long)
    fails_early = evaluate("mpc", episodes=2, horizon_hours=500_000)
    assert cut.returns["mpc"].size == 40 and fails_early.returns["mpc"].max() < 50
    assert not caplog.text
    with pytest.raises(ValueError, match=r"could take roughly .* hours"):
        evaluate("mpc", "DERFleetUnserved-v1", n_devices=50, **long)


def test_the_manuals_forecast_is_true_at_any_step():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/agents.md").read_text(), re.DOTALL)
    definition = re.search(r"def truth.*?\n\n", next(b for b in blocks if "truth" in b), re.DOTALL)
    env = gym.make(RECHARGE, horizon_hours=4, step_hours=1 / 3).unwrapped
    exec(definition[0], names := {"np": np, "env": env})
    env.reset(seed=0)
    env.step(np.ones(10))
    expected = np.append(env.requests_kw[2:], [0, 0]) / env.fleet.power_kw.sum()
    same(names["truth"](None, np.arange(1, 13) / 3), expected)


def test_a_device_that_is_leaving_is_no_reserve():
    """The second hour asks for 1 kW, and the margin for all that is left beyond it.

    The first device leaves before then. The other two must each keep a full hour ready, so the
    one that has only that much must rest now, though its energy is worth less to the plan.
    """
    from baselines.agents.mpc.program import Devices, Program
    from baselines.agents.tasks import Tuning

    scenario = gym.make("DERFleetDepartures-v0", n_devices=3).unwrapped.scenario
    program = Program(scenario, Tuning(margin=1 / 3, evenness=-1), 1, np.ones(3), np.zeros(3))
    devices = Devices(np.array([9.0, 1.0, 5.0]), np.full(3, np.inf), np.array([1.0, 9.0, 9.0]))
    shares = program.first_step(devices, np.array([2 / 3, 1 / 3]))
    assert shares == pytest.approx([1, 0, 1], abs=1e-6)


@pytest.mark.slow
def test_an_episode_start_makes_it_forget_its_earlier_plans():
    """Identical devices tie, and a solver that starts from an earlier plan breaks ties its way."""
    env = gym.make(RECHARGE, fleet=Fleet([2] * 6, [8] * 6, capacity_kwh=12))
    used = make_agent("mpc", env)
    for seed in range(4):
        total(env, used, seed)
        first = env.reset(seed=9)[0]
        fresh = make_agent("mpc", env).predict(first)[0]
        same(used.predict(first, episode_start=np.array([True]))[0], fresh)


def test_a_fleet_that_differs_only_in_efficiency_gets_its_own_plan():
    """A surplus goes to the store that keeps the most of it."""
    agent = None
    for efficiency, filled in (([1, 0.3], 0), ([0.3, 1], 1)):
        fleet = Fleet([1, 1], [3, 3], capacity_kwh=9, charge_efficiency=efficiency)
        env = gym.make(RECHARGE, fleet=fleet, requests=[-1, 1, 1])
        agent = agent or make_agent("mpc", env, look_ahead_hours=1, forecast=lambda _, h: 0 * h)
        first = env.reset()[0]
        info = env.step(agent.predict(first)[0])[4]
        assert info["dispatch_kw"][filled] == pytest.approx(-1, abs=1e-5)
