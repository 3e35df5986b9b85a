"""Trials small enough for a test."""

import json
from pathlib import Path

from baselines import Trial

BRIEF = {"name": "mine", "budget": 100, "episodes": 40, "validation_episodes": 20, "validations": 2}

LEARNER = """
def learn(trial):
    envs = trial.make_vec(8)
    envs.reset()
    while not trial.done:
        envs.step(envs.action_space.sample())
        trial.report("optimal")
    (trial.folder / "seed.txt").write_text(str(trial.seed))
"""
"""The text of a user's file."""
FAULTY = (Path(__file__).parent / "faulty_learners.py").read_text()


def linear_rule(obs, gain=5.0):
    """For one observation or a batch, on ten devices."""
    return gain * (obs[..., :10] - obs[..., :10].mean(axis=-1, keepdims=True))


def brief_trial(folder, **arguments):
    return Trial(folder, **BRIEF | arguments)


def step_through(trial, agent=linear_rule, env=None, steps=None):
    """Spends the budget, or ``steps``, ten at a time, and learns nothing."""
    envs = trial.make_vec(10)
    envs.reset()
    while trial.steps < (steps or trial.budget):
        envs.step(envs.action_space.sample())
        trial.report(agent, env, batched=True)


def finished_trial(folder, gain=5.0, steps=None, **arguments):
    with brief_trial(folder, **arguments) as trial:
        step_through(trial, lambda obs: linear_rule(obs, gain), steps=steps)
    return folder


def stored(folder):
    return json.loads((folder / "trial.json").read_text())
