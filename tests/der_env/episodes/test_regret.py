"""Each action's regret, against a hand-worked case, linear programs and the episodes' ceilings."""

import copy

import gymnasium as gym
import numpy as np
import oracles
import pytest
from gymnasium.utils.env_checker import check_env
from playing import IDS, differentiable_env, fixed, same, steps

from baselines import evaluate, make_agent, play_episode
from der_env import Fleet, Requests
from der_env.multi_agent import parallel_env

SOLVED = [name for name in IDS if "Departures" not in name and "charge" not in name.lower()]


def regrets(env, agent, seed=0):
    """The episode's regrets, and its ceiling less its return."""
    rewards, infos, _ = zip(*steps(env, agent, seed), strict=True)
    core = env.unwrapped
    best = -core.least_unserved_kwh() if "unserved_kwh" in infos[0] else core.ceiling_hours()
    return np.array([info["regret"] for info in infos]), best - sum(rewards)


@pytest.mark.parametrize(
    ("action", "hours", "kwh"), [([1, -1], 0, 0), ([0, 0], 1.5, 0.5), ([-1, 1], 2, 1)]
)
def test_two_devices_by_hand(action, hours, kwh):
    """Of 3 h and 1 h, at 1 kW each. The second request needs both, for the whole hour."""
    for env_id, lost in (("DERFleet-v0", hours), ("DERFleetUnserved-v1", kwh)):
        env = fixed([1, 1], [3, 1], [1, 2, 1], env_id=env_id, regret="reward")
        assert env.reset()[1]["regret"] == 0
        _, reward, _, _, info = env.step(np.float32(action))
        assert (info["regret"], reward, info["survival_hours"]) == pytest.approx((lost, -lost, 1))
        assert env.step(np.zeros(2))[4]["regret"] == pytest.approx(0)  # it has no choice left


@pytest.mark.parametrize("env_id", SOLVED)
@pytest.mark.parametrize("step_hours", [1, 0.25])
def test_regrets_sum_to_the_ceiling_less_the_return(env_id, step_hours):
    env = gym.make(env_id, regret="info", step_hours=step_hours)
    for seed in range(4):
        found, lost = regrets(env, "lpf", seed)
        assert found.min() >= 0 and found.sum() == pytest.approx(lost, abs=1e-6)
        assert regrets(env, "optimal", seed)[0].max() < 1e-4


@pytest.mark.parametrize("env_id", ["DERFleet-v0", "DERFleetUnserved-v1"])
def test_each_regret_matches_linear_programs(env_id):
    laws = {"fleet": Fleet([1, 1, 2], [1, 1.5, 9]), "step_hours": 0.5, "horizon_hours": 5}
    laws |= {"mean_kw_per_device": 0.6, "sd_kw_per_device": 0.4}
    env, total = gym.make(env_id, regret="info", **laws), 0

    def still_possible(energy, step):
        given = env.unwrapped.fleet.power_kw, energy, env.unwrapped.requests_kw[step:], 0.5
        return oracles.survival(*given) if env_id == "DERFleet-v0" else -oracles.unserved(*given)

    for seed in range(3):
        env.reset(seed=seed)
        before, played = env.unwrapped.energy_kwh, list(steps(env, "random", seed))
        for k, (reward, info, energy) in enumerate(played):
            after = still_possible(energy, k + 1) if k + 1 < len(played) else 0
            assert info["regret"] == pytest.approx(
                still_possible(before, k) - reward - after, abs=1e-6
            )
            before, total = energy, total + info["regret"]
    assert total > 0.1


@pytest.mark.parametrize("unit", [1, 0.1, np.float32(0.7), 1e4 / 3])
def test_rounding_at_an_exact_fit_is_no_ones_regret(unit):
    """Whole numbers make ties, after which a rounding error could seem to lose every later hour."""
    rng = np.random.default_rng(0)
    for _ in range(60):
        power = rng.integers(1, 4, 3)
        asked = rng.integers(0, power.sum() + 1, 8) * (rng.random(8) < 0.7)
        amounts = (np.asarray(x, type(unit)) * unit for x in (power, power * rng.integers(0, 4, 3)))
        requests = Requests(np.asarray(asked, type(unit)) * unit, 1.0)
        env = fixed(*amounts, requests, step_hours=1 / 3, regret="info")
        assert regrets(env, "optimal")[0].max() < 1e-4
        found, lost = regrets(env, "pop")
        assert found.min() >= 0 and found.sum() == pytest.approx(lost, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", ["DERFleet-v0", "DERFleetUnserved-v1"])
def test_every_interface_gives_the_single_envs_regret(env_id, mode):
    from der_env.sb3 import DERFleetVecEnv

    given = {"regret": "reward", "max_episode_steps": 15}
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **given)
    theirs = gym.vector.SyncVectorEnv([lambda: gym.make(env_id, **given)] * 3, autoreset_mode=mode)
    for_sb3, total = DERFleetVecEnv(env_id, 3, seed=0, **given), 0
    same(ours.reset(seed=0)[1]["regret"], theirs.reset(seed=0)[1]["regret"])
    for_sb3.reset()
    for k, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (60, 3, 10))):
        (_, reward, *_, info), expected = ours.step(action), theirs.step(action)
        same([reward, info["regret"]], [expected[1], expected[4]["regret"]])
        _, earned, _, infos = for_sb3.step(action)
        if mode == "SameStep":
            same([earned, [-row["regret"] for row in infos]], [np.float32(reward), reward])
        if k == 20:
            for envs in (ours, theirs, for_sb3):
                envs.set_attr("horizon_hours", 6)
                envs.set_attr("mean_kw_per_device", 0.5)
        total -= reward.sum()
    assert total > 1


def test_it_changes_nothing_else():
    plain, env = gym.make("DERFleet-v0"), gym.make("DERFleet-v0", regret="info")
    for (a, without, before), (b, info, after) in zip(
        steps(plain, "lpf"), steps(env, "lpf"), strict=True
    ):
        assert a == b and info.keys() - without.keys() == {"regret"}
        same(before, after)
    check_env(gym.make("DERFleet-v0", regret="reward").unwrapped, skip_render_check=True)
    rewarded = gym.make("DERFleet-v0", regret="reward")
    scores = [
        evaluate(lambda obs: obs[:10], each, episodes=5).returns for each in (plain, rewarded)
    ]
    same(scores[0]["<lambda>"], scores[1]["<lambda>"])
    devices = parallel_env(regret="info")
    assert devices.reset(seed=0)[1]["device_0"]["regret"] == 0


def test_a_copy_has_the_regrets_of_its_own_future():
    env = gym.make("DERFleet-v0", regret="info").unwrapped
    first = env.reset(seed=0)[0]
    for twin in (copy.deepcopy(env), env.redrawn_copy(1), env.redrawn_copy(2)):
        agent, obs, lost, done = make_agent("lpf", env), first, 0, False
        while not done:
            obs, _, done, _, info = twin.step(agent.predict(obs)[0])
            lost += info["regret"]
        assert lost == pytest.approx(twin.ceiling_hours() - info["survival_hours"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make("DERFleetRecharge-v0", regret="info"), "optimal for every future"),
        (lambda: gym.make_vec("DERFleetDepartures-v0", regret="reward"), "nor charge"),
        (lambda: gym.make("DERFleet-v0", regret=True), "must be 'info', 'reward' or None"),
        (
            lambda: gym.make("DERFleet-v0", regret="info", horizon_hours=10**7),
            "could take .* hours",
        ),
        (
            lambda: gym.make_vec("DERFleet-v0", 999, regret="info", horizon_hours=10**5),
            "fewer envs",
        ),
        pytest.param(
            lambda: differentiable_env(regret="info"), "no gradient", marks=pytest.mark.slow
        ),
        (lambda: gym.make("DERFleet-v0").unwrapped.change_laws(regret="info"), "make a new env"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_an_episodes_frame_has_its_regrets():
    expected = regrets(gym.make("DERFleet-v0", regret="info"), "lpf", 3)[0]
    rule = make_agent("lpf", gym.make("DERFleet-v0"))
    for agent, env in (("lpf", "DERFleet-v0"), (rule.predict, gym.make_vec("DERFleet-v0", 2))):
        assert list(play_episode(agent, env, seed=3)["regret"]) == pytest.approx(expected)
    assert "regret" not in play_episode("pop", "DERFleetDepartures-v0")
    with pytest.warns(UserWarning, match="could take minutes"):
        assert "regret" not in play_episode("pop", horizon_hours=200_000)
