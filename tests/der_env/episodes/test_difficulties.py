"""The ladder's ids, and the four arguments that make learning harder."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import oracles
import pytest
from gymnasium.utils.env_checker import check_env
from playing import RUNG_IDS, differentiable_env, fixed, same
from scipy import stats

from baselines import evaluate, make_agent
from der_env import Fleet
from der_env.multi_agent import parallel_env

ALL_FOUR = {"reward_noise": 0.5, "distractors": 7, "training_episodes": 5, "meter_steps": 3}


def play(env, seed, agent="optimal"):
    """An episode's observations, rewards and last info."""
    agent, state = make_agent(agent, env), None
    obs, info = env.reset(seed=seed)
    observations, rewards, done = [obs], [], False
    while not done:
        action, state = agent.predict(obs, state)
        obs, reward, terminated, truncated, info = env.step(action)
        assert obs in env.observation_space
        observations.append(obs)
        rewards.append(reward)
        done = terminated or truncated
    return np.array(observations), np.array(rewards), info


def drawn(env):
    """The running episode's fleet and requests, as one value."""
    inner = env.unwrapped
    return inner.fleet.power_kw.tobytes() + inner.requests_kw.tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("env_id", RUNG_IDS)
def test_a_rung_passes_both_checkers_and_its_spec_survives_json(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)
        check_for_sb3(gym.make(env_id))
    spec = gym.envs.registration.EnvSpec.from_json(gym.make(env_id).spec.to_json())
    same(gym.make(spec).reset(seed=1)[0], gym.make(env_id).reset(seed=1)[0])


@pytest.mark.parametrize("env_id", RUNG_IDS)
def test_optimal_reaches_the_ceiling_from_the_observations_alone(env_id):
    env = gym.make(env_id)
    _, _, info = play(env, seed=3)
    fleet, step_hours = env.unwrapped.fleet, env.unwrapped.step_hours
    hourly_kw = env.unwrapped.requests_kw[:: round(1 / step_hours)]
    by_linear_program = oracles.survival(fleet.power_kw, fleet.energy_kwh, hourly_kw, 1.0)
    assert info["survival_hours"] == pytest.approx(by_linear_program, abs=1e-5)

    scored = evaluate("optimal", env_id, episodes=200)
    assert scored.returns["optimal"] == pytest.approx(scored.ceiling, abs=1e-5)
    if "Size" not in env_id:
        assert scored.ceiling == pytest.approx(evaluate("pop", episodes=200).ceiling, abs=1e-9)


@pytest.mark.parametrize(
    ("difficulty", "argument", "easy", "hard"),
    [
        ("Noise", "reward_noise", 0.3, 1),
        ("Size", "n_devices", 20, 30),
        ("Horizon", "step_hours", 1 / 4, 1 / 12),
        ("Distractors", "distractors", 100, 500),
        ("Data", "training_episodes", 64, 8),
        ("Memory", "meter_steps", 4, "start"),
    ],
)
def test_a_rung_is_the_plain_id_with_the_regret_and_one_argument(difficulty, argument, easy, hard):
    for level, value in (("Easy", easy), ("Hard", hard)):
        rung = play(gym.make(f"DERFleet{difficulty}{level}-v0"), 0, "random")
        plain = play(gym.make("DERFleet-v0", regret="reward", **{argument: value}), 0, "random")
        same(rung[0], plain[0])
        same(rung[1], plain[1])


def test_a_seed_gives_the_same_fleet_and_requests_with_a_difficulty_or_without():
    plain = gym.make("DERFleet-v0")
    hard = gym.make("DERFleet-v0", reward_noise=1, distractors=9, meter_steps=2)
    for seed in (0, None, None):
        survivals = [play(env, seed, "pop")[2]["survival_hours"] for env in (plain, hard)]
        assert drawn(plain) == drawn(hard) and survivals[0] == survivals[1]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "sb3"])
def test_vector_envs_play_what_single_envs_do(mode):
    """With all four arguments at once, through several episodes' ends."""
    if mode == "sb3":
        from der_env.sb3 import DERFleetVecEnv

        envs = DERFleetVecEnv("DERFleetDense-v0", 3, seed=4, **ALL_FOUR)
        obs = envs.reset()
    else:
        envs = gym.make_vec("DERFleetDense-v0", 3, autoreset_mode=mode, **ALL_FOUR)
        obs, _ = envs.reset(seed=4)
    singles = gym.vector.SyncVectorEnv(
        [lambda: gym.make("DERFleetDense-v0", **ALL_FOUR)] * 3,
        autoreset_mode="SameStep" if mode == "sb3" else mode,
    )
    same(obs, singles.reset(seed=4)[0])
    ends = 0
    for action in np.random.default_rng(0).uniform(-1, 1, (70, 3, 10)).astype(np.float32):
        obs, reward, *_, info = envs.step(action)
        expected_obs, expected_reward, terminated, _, expected_info = singles.step(action)
        same(obs, expected_obs)
        assert reward == pytest.approx(expected_reward, abs=1e-6)
        for env in np.flatnonzero(terminated) if mode != "NextStep" else ():
            last = info[env]["terminal_observation"] if mode == "sb3" else info["final_obs"][env]
            same(last, expected_info["final_obs"][env])
        ends += terminated.sum()
    assert ends > 6


def test_a_partial_reset_shows_the_other_envs_as_they_were():
    envs = gym.make_vec("DERFleet-v0", 2, **ALL_FOUR)
    envs.reset(seed=0)
    before = envs.step(np.zeros((2, 10)))[0]
    after, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    same(after[1], before[1])
    assert before[0, 20:30].any() and not after[0, 20:30].any()


def test_a_copy_goes_on_alike_and_a_redrawn_one_has_other_noise():
    env = gym.make("DERFleet-v0", **ALL_FOUR).unwrapped
    env.reset(seed=0)
    env.step(np.zeros(10))
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env.redrawn_copy(0)]
    obs, reward = env.step(np.zeros(10))[:2]
    for twin in copies[:2]:
        twin_obs, twin_reward = twin.step(np.zeros(10))[:2]
        assert (twin_obs == obs).all() and twin_reward == reward
    redrawn_obs, redrawn_reward = copies[2].step(np.zeros(10))[:2]
    assert redrawn_reward != reward and (redrawn_obs[-7:] != obs[-7:]).all()
    same(redrawn_obs[:30], obs[:30])


def test_the_noise_is_normal_and_new_at_every_step_and_in_every_episode():
    """There is only one episode here, so the noise must not come from the episode's own key."""
    envs = gym.make_vec("DERFleetDense-v0", 400, reward_noise=0.7, training_episodes=1)
    envs.reset(seed=0)
    noise, terminated = [], np.zeros(400, bool)
    while not terminated.any():
        _, reward, terminated, _, info = envs.step(np.zeros((400, 10)))
        noise.append(reward + info["regret"])
    assert stats.kstest(np.ravel(noise), "norm", args=(0, 0.7)).pvalue > 0.01
    between_steps = np.corrcoef(noise) - np.eye(len(noise))
    assert np.abs(between_steps).max() < 0.2  # including the step that fails
    assert not envs.step(np.zeros((400, 10)))[1].any()  # the step that is spent on a reset


def test_noise_changes_neither_the_true_values_nor_a_score():
    envs = [gym.make("DERFleet-v0", reward_noise=sd).unwrapped for sd in (0, 5)]
    for env in envs:
        env.reset(seed=0)
    for _ in range(8):  # Q* is capped at V*, so only a step with negative noise would show it
        same(*(env.true_values(np.zeros(10), futures=5, seed=0).q for env in envs))
        for env in envs:
            env.step(np.zeros(10))
    same(*(evaluate(lambda obs: obs[:10], env, episodes=5).returns["<lambda>"] for env in envs))


def test_distractors_are_uniform_and_tell_nothing():
    envs = gym.make_vec("DERFleet-v0", 500, distractors=4)
    plain = gym.make_vec("DERFleet-v0", 500)
    first, _ = envs.reset(seed=0)
    same(first[:, :21], plain.reset(seed=0)[0])
    second = envs.step(np.zeros((500, 10)))[0]
    distractors = np.hstack([first[:, 21:], second[:, 21:]])
    same(envs.scenario.decode(first)["distractors"], first[:, 21:])
    assert stats.kstest(distractors.ravel(), "uniform").pvalue > 0.01
    everything = np.hstack([distractors, first[:, :21], envs.requests_kw])
    assert np.abs(np.corrcoef(everything.T) - np.eye(everything.shape[1]))[:8].max() < 0.2


def test_every_seed_repeats_the_same_few_episodes_and_scoring_uses_none_of_them():
    def episodes(env, seed, count):
        env.reset(seed=seed)
        return [drawn(env) for _ in range(count) if env.reset()]

    env = gym.make("DERFleetDataHard-v0")
    pool = episodes(env, 0, 400)
    _, counts = np.unique(pool, return_counts=True)
    assert len(counts) == 8 and stats.chisquare(counts).pvalue > 0.01
    other_order = episodes(env, 2**50, 100)
    assert set(other_order) == set(pool) and other_order != pool[:100]

    scored_in = []

    def agent(obs):
        scored_in.append(drawn(env))
        return obs[:10]

    scores = evaluate(agent, env, episodes=20)
    same(scores.returns["agent"], evaluate(lambda obs: obs[:10], episodes=20).returns["<lambda>"])
    assert len(set(scored_in)) == 20 and not set(scored_in) & set(pool)
    assert "repeats the same 8 episodes. Scoring lifts that limit" in str(scores)
    assert episodes(env, 0, 20) == pool[:20]  # the env has its limit back


def test_the_meter_by_hand():
    """The two devices have 4 h and 2 h to go. The action gives the first 1 kW, and the second 2."""
    env = fixed([2, 4], [8, 8], [3, 3, 3], step_hours=0.5, meter_steps=2)
    seen = [env.reset()[0], *(env.step([0, 0])[0] for _ in range(3))]
    # The times-to-go, the ratings, the last outputs, the request, and whether there is a reading.
    assert np.array(seen) == pytest.approx(
        np.array(
            [
                [0.4, 0.2, 0.5, 1, 0, 0, 0.5, 1],
                [0, 0, 0.5, 1, 0.5, 0.5, 0.5, 0],
                [0.35, 0.15, 0.5, 1, 0.5, 0.5, 0.5, 1],
                [0, 0, 0.5, 1, 0.5, 0.5, 0, 0],
            ]
        )
    )
    assert list(env.unwrapped.scenario.decode(seen[1])) == [
        *("time_to_go", "rating", "last_output", "request", "metered")
    ]


def test_nothing_hidden_leaks_into_the_observation():
    """Two fleets differ only in their energies, and their futures in the last request."""
    cases = [([9, 9], [1, 1, 1, 1]), ([7, 5], [1, 1, 1, 2])]
    envs = [fixed([1, 2], *case, meter_steps="start", distractors=3) for case in cases]
    first, second = (env.reset(seed=0)[0] for env in envs)
    assert (first[:2] != second[:2]).all()
    same(first[2:], second[2:])
    for _ in range(2):
        same(*(env.step([0.2, -0.3])[0] for env in envs))


@pytest.mark.parametrize("name", ["optimal", "linear", "lpf", "mpc", "pretrained"])
def test_a_shipped_agent_keeps_its_estimate_in_the_state_and_not_on_itself(name):
    env, plain = gym.make("DERFleetMemoryHard-v0"), gym.make("DERFleet-v0")
    obs, _ = env.reset(seed=1)
    plain_obs, _ = plain.reset(seed=1)
    state = None
    for _ in range(6):
        action, state = make_agent(name, env).predict(obs, state)
        assert state[0] == pytest.approx(10 * plain_obs[:10], abs=1e-5)
        obs, plain_obs = env.step(action)[0], plain.step(action)[0]
    with pytest.raises(ValueError, match=r"agent\.predict\(obs, state\)"):
        make_agent(name, env).predict(obs)


def test_the_estimate_follows_envs_that_reset_at_different_steps():
    envs = gym.make_vec("DERFleetMemoryHard-v0", 16, autoreset_mode="SameStep")
    agent, state = make_agent("optimal", envs), None
    obs, _ = envs.reset(seed=0)
    for _ in range(60):
        ceilings = envs.ceiling_hours()
        action, state = agent.predict(obs, state)
        obs, _, failed, _, info = envs.step(action)
        if failed.any():
            assert info["final_info"]["survival_hours"][failed] == pytest.approx(ceilings[failed])


def test_they_combine_with_a_users_own_fleet_and_requests():
    """One device outlasts the horizon, so its reading is clipped."""
    arguments = {
        "fleet": Fleet([1, 2, 4], [500, 9, 6]),
        "requests": lambda rng, fleet, hours: rng.uniform(0, 4, len(hours)),
        "horizon_hours": 12,
    }
    scored = evaluate("optimal", "DERFleetHorizonEasy-v0", episodes=50, **arguments, **ALL_FOUR)
    assert scored.returns["optimal"] == pytest.approx(scored.ceiling, abs=1e-5)
    assert scored.ceiling == pytest.approx(evaluate("pop", episodes=50, **arguments).ceiling)

    unserved = evaluate("optimal", "DERFleetUnserved-v1", episodes=50, **ALL_FOUR)
    assert unserved.returns["optimal"] == pytest.approx(unserved.ceiling, abs=1e-4)


def test_each_device_of_the_parallel_env_sees_the_new_parts():
    env = parallel_env(**ALL_FOUR)
    env.reset(seed=0)
    observations, *_ = env.step(dict.fromkeys(env.agents, 0.0))
    same(observations["device_2"], env.state()[[2, 12, 22, *range(30, 39)]])
    assert observations["device_2"] in env.observation_space("device_2")


def changed(name, value):
    setattr(gym.make("DERFleet-v0", **ALL_FOUR).unwrapped, name, value)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: gym.make("DERFleet-v0", reward_noise=-1), "reward_noise must be a number"),
        (lambda: gym.make("DERFleet-v0", distractors=2.0), "distractors must be a whole"),
        (lambda: gym.make("DERFleet-v0", distractors=10**9), "above the limit"),
        (lambda: gym.make_vec("DERFleet-v0", 10**4, distractors=10**5), "distractors × num_envs"),
        (lambda: gym.make("DERFleet-v0", training_episodes=0), "at least 1"),
        (lambda: gym.make("DERFleet-v0", meter_steps=0), "give 'start'"),
        (lambda: gym.make("DERFleetRecharge-v0", meter_steps=2), "leave or charge"),
        (lambda: gym.make("DERFleetDepartures-v0", meter_steps=2), "leave or charge"),
        (lambda: fixed([1], [1], [1], training_episodes=2), "only one episode"),
        (lambda: fixed([1], [1], [1], env_id="DERFleetDataHard-v0"), "only one episode"),
        (lambda: gym.make("DERFleetMemoryHard-v0", meter_steps=None), "can't switch off"),
        (lambda: gym.make("DERFleetDense-v0", regret=None), "can't switch off"),
        pytest.param(
            lambda: differentiable_env("DERFleetDense-v0"),
            "regret, which DERFleetDense-v0 has,",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda: differentiable_env(reward_noise=1),
            "reward_noise has no gradient",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda: differentiable_env(distractors=1),
            "distractors has no gradient",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda: differentiable_env(meter_steps=1),
            "meter_steps has no gradient",
            marks=pytest.mark.slow,
        ),
        *((lambda name=name: changed(name, 2), f"{name} can't change") for name in ALL_FOUR),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_other_changes_keep_the_difficulties():
    env = gym.make("DERFleetHorizonHard-v0", **ALL_FOUR).unwrapped
    env.change_laws(mean_kw_per_device=0.1)
    obs, _ = env.reset(options={"fleet": Fleet(np.ones(10), np.ones(10))})
    assert obs.shape == (39,) and env.step_hours == 1 / 12
    assert {name: getattr(env, name) for name in ALL_FOUR} == ALL_FOUR


def test_a_plain_sequence_of_requests_stays_hourly_on_the_horizon_rungs():
    """A device of 1 kW and 2.5 kWh lasts 2.5 h at 1 kW."""
    env = gym.make("DERFleetHorizonHard-v0", fleet=Fleet([1], [2.5]), requests=[1, 1, 1]).unwrapped
    for options in (None, {"requests": [1, 1, 1, 1]}):
        env.reset(options=options)
        assert env.ceiling_hours() == pytest.approx(2.5)
