"""What scoring saves of a user's env, what it leaves alone, and that it always gives it back."""

import threading
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from playing import same

from baselines import evaluate
from baselines.playing.memory import MOST_BYTES


def agent(obs):
    return 2 * obs[..., :10] - 1


class Holder(gym.Wrapper):
    """Holds what it is given, and calls ``on_step`` with itself in every step."""

    def __init__(self, held, on_step=lambda wrapper: None):
        super().__init__(gym.make("DERFleet-v0"))
        self.held, self.on_step, self.steps = held, on_step, [0]

    def step(self, action):
        self.steps[0] += 1
        self.on_step(self)
        return super().step(action)


def score_and_check_it_is_given_back(env):
    env.reset(seed=5)
    energy = env.unwrapped.energy_kwh.copy()
    evaluate(agent, env, episodes=2)
    same(env.unwrapped.energy_kwh, energy)
    assert env.steps == [0]


def model_with_a_buffer():
    from stable_baselines3 import SAC

    return SAC("MlpPolicy", gym.make("DERFleet-v0"), buffer_size=100_000)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(model_with_a_buffer, marks=pytest.mark.slow),
        lambda: {"replay": np.zeros(MOST_BYTES // 4)},
        lambda: [np.zeros(MOST_BYTES // 16) for _ in range(40)],
    ],
    ids=["a model", "a large array", "many arrays"],
)
def test_large_things_are_not_copied(make):
    env = Holder(make())
    score_and_check_it_is_given_back(Holder(None))  # so that imports don't count
    tracemalloc.start()
    score_and_check_it_is_given_back(env)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1.1 * MOST_BYTES if isinstance(env.held, list) else 5e6)


def test_small_things_beside_a_large_one_are_put_back():
    def count(wrapper):
        wrapper.held["count"] += 1

    env = Holder({"replay": np.zeros(MOST_BYTES // 4), "count": 0}, count)
    score_and_check_it_is_given_back(env)
    assert env.held["count"] == 0


def test_a_long_list_of_numbers_is_put_back():
    env = Holder([0.0] * 200_000, lambda wrapper: wrapper.held.append(1.0))
    score_and_check_it_is_given_back(env)
    assert len(env.held) == 200_000


def test_the_envs_own_state_is_put_back_at_any_size(monkeypatch):
    monkeypatch.setattr("baselines.playing.memory.MOST_BYTES", 0)
    env = gym.wrappers.FrameStackObservation(gym.make("DERFleet-v0"), 2)
    twin = gym.wrappers.FrameStackObservation(gym.make("DERFleet-v0"), 2)
    env.reset(seed=5), twin.reset(seed=5)
    evaluate(lambda obs: agent(obs[-1]), env, episodes=2)
    same(env.step(np.zeros(10))[0], twin.step(np.zeros(10))[0])


def test_a_mapped_file_is_not_rewritten(tmp_path):
    mapped = np.memmap(tmp_path / "log", np.int64, "w+", shape=2)

    def someone_else_writes(wrapper):
        np.memmap(tmp_path / "log", np.int64, "r+")[:] = 7

    score_and_check_it_is_given_back(Holder([mapped, np.asarray(mapped)[1:]], someone_else_writes))
    same(np.fromfile(tmp_path / "log", np.int64), [7, 7])


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*could not be put back")
def test_a_sparse_tensor_is_left_alone():
    import torch

    score_and_check_it_is_given_back(Holder(torch.eye(3).to_sparse()))


def test_every_undo_runs_even_if_one_fails():
    def lock_the_array(wrapper):
        wrapper.held.flags.writeable = False

    with pytest.warns(UserWarning, match="Holder.held could not be put back"):
        score_and_check_it_is_given_back(Holder(np.zeros(3), lock_the_array))


def test_statistics_that_are_left_alone_learn_again_afterwards():
    statistics = gym.wrappers.utils.RunningMeanStd()
    statistics.lock = threading.Lock()
    score_and_check_it_is_given_back(Holder(statistics))
    statistics.update(np.ones(5))
    assert statistics.count == pytest.approx(5, abs=1e-3)


class AsSkrlWraps:
    """It is no Gymnasium wrapper, answers for the env that it holds, and takes no seed."""

    def __init__(self, env):
        self._env = env

    def __getattr__(self, name):
        return getattr(self._env if hasattr(self._env, name) else self._env.unwrapped, name)

    def reset(self):
        return self._env.reset()


def test_a_wrapper_that_takes_no_seed_is_refused_with_advice():
    env = AsSkrlWraps(gym.make("DERFleet-v0", max_episode_steps=3))
    with pytest.raises(ValueError, match=r"AsSkrlWraps plays\. Pass the env that you wrapped"):
        evaluate(agent, env, episodes=2)
    assert evaluate("pop", env, episodes=5).ceiling.max() == 3
