"""Pictures and text."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from playing import SMALL_IDS, same, total

from der_env import Fleet


@pytest.mark.slow
@pytest.mark.parametrize("env_id", SMALL_IDS)
def test_copies_continue_identically_after_rendering(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=3)
    env.step(np.zeros(10, np.float32))
    frame = env.render()
    assert (frame.shape, frame.dtype) == ((544, 960, 3), np.uint8)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    same(copies[1].render(), frame)
    for action in np.random.default_rng(0).uniform(-1, 1, (60, 10)):
        results = [e.step(action) for e in (env, *copies)]
        same([results[0][0]] * 2, [result[0] for result in results[1:]])
        if any(results[0][2:4]):
            for e in (env, *copies):
                e.reset()
    assert not np.array_equal(env.render(), frame)


def test_text_rendering(capsys):
    fleet = Fleet([10, 10], [40, 20], names=["north\x1b[2J", "south"])
    env = gym.make("DERFleet-v0", fleet=fleet, requests=[10, 25], render_mode="ansi")
    total(env)
    text = env.render()
    assert "failed at 1.00 h" in text and "3.00 h" in text and "25.00 kW" in text
    assert "\x1b" not in text and "south" in text
    env = gym.make("DERFleetHighVariance-v0", render_mode="human")
    env.reset(seed=0)
    env.close()
    assert 20 < len(capsys.readouterr().out.splitlines()) < 30  # no screen, so it prints
