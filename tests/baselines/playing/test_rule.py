"""The rule of ``evaluate``: a score is what a plain loop gives in the env that was passed."""

import functools
import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from playing import same
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from baselines import evaluate, make_agent, play_episode, run_suite
from der_env.differentiable import DifferentiableEnv
from der_env.env import DERFleetEnv
from der_env.multi_agent import parallel_env
from der_env.sb3 import DERFleetVecEnv

pytestmark = pytest.mark.slow

MAKE = functools.partial(gym.make, "der_env:DERFleet-v0")
COUNT = 5


def plain_loop(ask, env):
    """``ask(obs, state, first)`` gives the action and the next state."""
    hours = []
    for seed in range(COUNT):
        obs, state, first, done = env.reset(seed=seed)[0], None, True, False
        while not done:
            action, state = ask(obs, state, first)
            obs, _, terminated, truncated, info = env.step(action)
            first, done = False, terminated or truncated
        hours.append(info["survival_hours"])
    return pytest.approx(hours, abs=1e-4)


def scored(agent, env, **options):
    return evaluate({"a": agent}, env, episodes=COUNT, **options).returns["a"]


def longest_first(obs):
    return 4 * (obs[..., :10] - obs[..., :10].mean(axis=-1, keepdims=True))


def stateless(act):
    return lambda obs, state, first: (act(obs), None)


def like_sb3(model, seen=lambda obs: obs):
    return lambda obs, state, first: model.predict(seen(obs), state, np.array([first]), True)


@functools.cache
def network(algorithm):
    recurrent = algorithm is RecurrentPPO
    settings = {"lstm_hidden_size": 16} if recurrent else {}
    policy = "MlpLstmPolicy" if recurrent else "MlpPolicy"
    model = algorithm(policy, MAKE(), seed=0, policy_kwargs=settings)
    model.policy.action_net.weight.data *= 300  # so that what it sees and recalls matters
    return model


class Forgetful:
    """Keeps its memory on itself, across episodes too."""

    calls = 0

    def __call__(self, obs):
        self.calls += 1
        return longest_first(obs) * np.cos(self.calls)


class Recalling:
    """Takes only batches, and keeps each env's first observation in SB3's state."""

    def predict(self, obs, state=None, episode_start=None):
        state = obs[:, :10] if episode_start.all() else state
        return 5 * (obs[:, :10] - 0.7 * state) - 0.5, state


def smoothed(obs, state=0.0):
    state = 0.8 * state + longest_first(obs)
    return state, state


def state_first(state):
    return longest_first(state)


def recalling(obs, state, first):
    action, state = Recalling().predict(obs[None], state, np.array([first]))
    return action[0], state


# Each makes the agent that is scored, and the same agent as the plain loop asks it.
AGENTS = {
    "function": lambda: (longest_first, stateless(longest_first)),
    "observation named state": lambda: (state_first, stateless(longest_first)),
    "memory on itself": lambda: (Forgetful(), stateless(Forgetful())),
    "function with state": lambda: (smoothed, lambda o, s, first: smoothed(o, 0 if first else s)),
    "batches with state": lambda: (Recalling(), recalling),
    "ppo": lambda: (network(PPO), like_sb3(network(PPO))),
    "ppo's predict": lambda: (network(PPO).predict, like_sb3(network(PPO))),
    "ppo's policy": lambda: (network(PPO).policy, like_sb3(network(PPO))),
    "recurrent": lambda: (network(RecurrentPPO), like_sb3(network(RecurrentPPO))),
}


class Contrary(DERFleetEnv):
    def step(self, action):
        return super().step(-action)


class Mirrored(DERFleetEnv):
    def reset(self, **arguments):
        obs, info = super().reset(**arguments)
        return 1 - obs, info

    def step(self, action):
        obs, *rest = super().step(action)
        return 1 - obs, *rest


def patched():
    env = DERFleetEnv()
    step = env.step
    env.step = lambda action: step(-action)
    return env


def squared():
    return wrappers.TransformObservation(MAKE(), np.square, None)


def sb3_workers():
    return SubprocVecEnv([lambda: MAKE(sd_kw_per_device=0.2, max_episode_steps=15)] * 2, "fork")


# Each makes the env that is passed, and one env like those in it.
ENVS = {
    "id": (lambda: "DERFleet-v0", MAKE),
    "bare": (MAKE, MAKE),
    "wrapped": (squared, squared),
    "subclass that steps": (Contrary, Contrary),
    "subclass that shows": (Mirrored, Mirrored),
    "patched": (patched, patched),
    "native": (lambda: gym.make_vec("DERFleet-v0", 3), MAKE),
    "native, wrapped": (
        lambda: wrappers.vector.TransformObservation(gym.make_vec("DERFleet-v0", 3), np.square),
        squared,
    ),
    "sync of subclasses": (lambda: gym.vector.SyncVectorEnv([Contrary] * 2), Contrary),
    "ours for sb3": (lambda: DERFleetVecEnv(num_envs=3), MAKE),
    "dummy, wrapped": (lambda: DummyVecEnv([squared] * 3), squared),
    "workers": (sb3_workers, lambda: MAKE(sd_kw_per_device=0.2, max_episode_steps=15)),
    "differentiable": (lambda: DifferentiableEnv(num_envs=2), MAKE),
}


@functools.cache
def plain_score(kind, make_env):
    """Many of the envs that are passed hold the same env, so each plain loop is played once."""
    _, ask = AGENTS[kind]()
    return plain_loop(ask, make_env())


@pytest.mark.filterwarnings("ignore:.*plays in a stand-in")
@pytest.mark.parametrize(("kind", "where"), list(itertools.product(AGENTS, ENVS)))
def test_the_score_is_the_plain_loops(kind, where):
    (agent, _), (passed, one) = AGENTS[kind](), ENVS[where]
    env = passed()
    found = scored(agent, env, batch_size=2)
    if where == "workers":
        env.close()
    assert found == plain_score(kind, one)


def test_survival_ends_at_the_first_shortfall_in_an_env_that_carries_on():
    found = scored(longest_first, DifferentiableEnv(num_envs=2, carry_on=True))
    assert found == plain_loop(stateless(longest_first), MAKE())


def test_these_agents_and_envs_can_be_told_apart():
    found = [scored(AGENTS[kind]()[0], "DERFleet-v0") for kind in AGENTS]
    assert len({tuple(hours) for hours in found}) == len(AGENTS) - 3  # three are another's twin
    recurrent = network(RecurrentPPO)
    amnesiac = stateless(lambda obs: recurrent.predict(obs, deterministic=True)[0])
    assert found[-1] != plain_loop(amnesiac, MAKE())
    assert len({tuple(scored(network(PPO), env())) for env in (MAKE, squared, Contrary)}) == 3


@pytest.mark.parametrize("own", [False, True])
def test_recurrent_state_is_kept_behind_a_normaliser(own):
    env = VecNormalize(DERFleetVecEnv(num_envs=3), clip_obs=0.8)
    model = RecurrentPPO("MlpLstmPolicy", env, n_steps=64, batch_size=192, n_epochs=1, seed=0)
    model.learn(1).policy.action_net.weight.data *= 300
    true = plain_loop(like_sb3(model, env.normalize_obs), MAKE())
    assert scored(model, "DERFleet-v0" if own else env) == true
    assert scored(model, VecNormalize(DERFleetVecEnv(num_envs=2))) == true  # with clip_obs too


def test_an_agent_may_read_its_env_and_plan_in_copies_of_it():
    env = MAKE()

    def reader(obs):
        hours = env.unwrapped.energy_kwh / env.unwrapped.fleet.power_kw
        return 0.4 * (hours - hours.mean())

    def planner(obs):
        def after(action):
            return env.unwrapped.redrawn_copy(0).step(action)[4]["available_kw"]

        return max([longest_first(obs), -longest_first(obs)], key=after)

    class Reading(torch.nn.Tanh):
        def forward(self, values):
            return values * float(env.unwrapped.energy_kwh[0] - 2)

    model = PPO("MlpPolicy", MAKE(), seed=0, policy_kwargs={"activation_fn": Reading})
    env.reset(seed=77)
    for agent, ask in (
        (reader, stateless(reader)),
        (planner, stateless(planner)),
        (model, like_sb3(model)),
    ):
        assert scored(agent, env) == plain_loop(ask, env)


def test_an_agent_may_hold_what_a_wrapper_changes_in_place():
    class Log(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.seen, self.last, self.ticks = [], torch.zeros(1), itertools.count()
            self.noise = np.random.default_rng(0)

        def step(self, action):
            self.seen.append((next(self.ticks), self.noise.random()))
            self.last += 1
            return self.env.step(action)

    def agent_for(env):
        seen, last = env.seen, env.last
        return lambda obs: longest_first(obs) * np.cos(len(seen) + float(last))

    env, twin = Log(MAKE()), Log(MAKE())
    assert scored(agent_for(env), env) == plain_loop(stateless(agent_for(twin)), twin)
    assert (env.seen, float(env.last), next(env.ticks), env.noise.random()) == (
        [],
        0,
        *twin.seen[0],
    )


def test_an_agent_that_could_read_workers_is_warned_and_they_work_afterwards(recwarn):
    env = sb3_workers()
    env.reset()
    scored(network(PPO), env)
    assert not any("stand-in" in str(each.message) for each in recwarn)
    with pytest.warns(UserWarning, match="stand-in for the envs in other processes"):
        scored(longest_first, env)
    assert len(env.get_attr("energy_kwh")) == 2
    env.close()
    with pytest.raises(ValueError, match="Contrary runs in another process"):
        scored(longest_first, SubprocVecEnv([Contrary], "fork"))


class OneDevice(gym.ActionWrapper):
    action_space = gym.spaces.Discrete(10)

    def action(self, device):
        return np.eye(10)[device]


def masked():
    def longest(env):
        hours = env.unwrapped.energy_kwh / env.unwrapped.fleet.power_kw
        return hours >= np.sort(hours)[-2]

    return ActionMasker(OneDevice(MAKE()), longest)


@pytest.mark.parametrize("vector", [lambda make: make(), lambda make: DummyVecEnv([make] * 2)])
def test_masks_reach_an_agent_that_takes_them(vector):
    model, env = MaskablePPO("MlpPolicy", masked(), seed=0), masked()

    def act(obs):
        return model.predict(obs, deterministic=True, action_masks=env.action_masks())[0]

    true = plain_loop(stateless(act), env)
    assert scored(model, vector(masked)) == true
    with pytest.warns(UserWarning, match="takes action_masks, and this env has no such method"):
        assert scored(model.policy, OneDevice(MAKE())) != true


def test_sampling_is_asked_for_and_recorded():
    model = network(PPO)
    torch.manual_seed(0)
    result = evaluate({"a": model}, episodes=COUNT, deterministic=False)
    torch.manual_seed(0)
    assert result.returns["a"] == plain_loop(stateless(lambda obs: model.predict(obs)[0]), MAKE())
    assert result.to_dict()["sampled_actions"] and "sampled" in str(result)
    assert play_episode(model).met_hours.sum() == pytest.approx(scored(model, MAKE())[0], abs=1e-4)
    assert not play_episode(model, deterministic=False).equals(play_episode(model))
    for agent in (longest_first, "pretrained"):
        with pytest.warns(UserWarning, match="deterministic=False has no effect"):
            scored(agent, "DERFleet-v0", deterministic=False)
    with pytest.raises(TypeError, match="True or False"):
        run_suite("pop", deterministic="no")


def test_a_state_that_cannot_come_back_is_not_dropped_silently():
    with pytest.warns(UserWarning, match="name the parameter 'state', not 'memory'"):
        scored(lambda obs, memory=0.0: smoothed(obs, memory), "DERFleet-v0")


def test_each_device_has_its_own_state():
    def first_seen(own, state=None):
        state = own[0] if state is None else state
        return 5 * (own[0] - 0.7 * state) - 0.5, state

    assert scored(first_seen, parallel_env()) == plain_loop(recalling, MAKE())


def test_shipped_agents_use_the_bare_env_and_the_table_says_so():
    env = Contrary()
    rule = make_agent("optimal", env)
    result = evaluate({"ours": rule, "yours": rule.predict}, env, episodes=COUNT)
    assert result.returns["ours"] == pytest.approx(result.ceiling, abs=1e-4)
    assert result.returns["yours"] == plain_loop(like_sb3(rule), env)
    assert result.to_dict()["wrappers"] == ["Contrary"] and "through Contrary" in str(result)


def test_statistics_that_were_passed_win_and_blank_ones_are_refused(tmp_path):
    env = VecNormalize(DERFleetVecEnv(num_envs=4))
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=128, seed=0).learn(128)
    model.policy.action_net.weight.data *= 100
    model.save(tmp_path / "model.zip")
    true = plain_loop(like_sb3(model, env.normalize_obs), MAKE())

    blank = VecNormalize(DERFleetVecEnv(num_envs=64))
    loaded = PPO.load(tmp_path / "model.zip", env=blank)
    assert scored(loaded, env) == true
    for resets in range(2):
        for where in ("DERFleet-v0", blank):
            with pytest.raises(ValueError, match=f"has seen only {64 * resets} observations"):
                scored(loaded, where)
        blank.reset()

    for _ in range(5):  # other statistics, on the model and beside its zip
        blank.step(np.zeros((64, 10)))
    blank.save(tmp_path / "vecnormalize.pkl")
    assert scored(loaded, env) == true != scored(loaded, "DERFleet-v0")
    assert scored(tmp_path / "model.zip", env, trust_pickle=True) == true


def test_gymnasiums_statistics_are_refused_after_one_reset_unless_set_by_hand():
    env = wrappers.NormalizeObservation(MAKE())
    env.obs_rms.mean += 0.5
    with warnings.catch_warnings(action="error"):
        same(scored(longest_first, env).round(4), scored(longest_first, MAKE()).round(4))
    env = wrappers.NormalizeObservation(MAKE())
    env.reset(seed=0)
    with pytest.raises(ValueError, match="NormalizeObservation has seen only 1 observation,"):
        scored(longest_first, env)
    for _ in range(4):
        env.step(np.zeros(10))
    with pytest.warns(UserWarning, match="has seen only 5 observations"):
        scored(longest_first, env)


def test_one_devices_action_may_be_a_bare_number():
    same(*evaluate([lambda obs: 0.3, "pop"], n_devices=1, episodes=COUNT).returns.values())


def test_an_error_in_a_function_of_batches_is_not_hidden_by_the_try_with_one_observation():
    def faulty(batch):
        first_column = batch[:, 0]  # with one observation, this raises IndexError
        raise KeyError(first_column.size)

    with pytest.raises(IndexError) as raised:
        evaluate(faulty, gym.make_vec("DERFleet-v0", 3), episodes=3)
    assert "KeyError(3)" in raised.value.__notes__[0]
