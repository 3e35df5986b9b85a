"""Tunes the gain of the agent ``linear``, on validation episodes of ``DERFleet-v0``."""

import functools

import numpy as np

from baselines import evaluate
from baselines.experiments.standard import VALIDATION_SEED
from der_env.arrays import Floats32

GAINS = (5, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 40, 80)
EPISODES = 20_000
N_DEVICES = 10


def linear_rule(gain: float, observations: Floats32) -> Floats32:
    time_to_go = observations[:, :N_DEVICES]
    return np.clip(gain * (time_to_go - time_to_go.mean(axis=1, keepdims=True)), -1, 1)


if __name__ == "__main__":
    rules = {f"gain {gain}": functools.partial(linear_rule, gain) for gain in GAINS}
    result = evaluate(rules, "DERFleet-v0", episodes=EPISODES, seed=VALIDATION_SEED, batched=True)
    print(result)
    print("The best is", max(rules, key=lambda name: result.scores[name]["gap_closed"]))
