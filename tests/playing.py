"""Making envs, playing episodes and running commands."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

from baselines import make_agent
from der_env import Fleet

ROOT = Path(__file__).parents[1]
PACKAGES = [path.parent.name for path in sorted(ROOT.glob("*/py.typed"))]
BIN = Path(sys.executable).parent
SMALL_IDS = ["DERFleet-v0", "DERFleetUnserved-v0", "DERFleetDepartures-v0", "DERFleetRecharge-v0"]
SMALL_IDS += ["DERFleetCrossCharge-v0"]
IDS = [*SMALL_IDS, "DERFleetHighVariance-v0", "DERFleetLowVariance-v0"]
IDS += ["DERFleetVaried-v0", "DERFleetUnserved-v1"]
DIFFICULTIES = ["Noise", "Size", "Horizon", "Distractors", "Data", "Memory"]
RUNG_IDS = ["DERFleetDense-v0"]
RUNG_IDS += [f"DERFleet{name}{level}-v0" for name in DIFFICULTIES for level in ("Easy", "Hard")]


def fixed(power, energy, requests, step_hours=1.0, env_id="DERFleet-v0", **arguments):
    fleet = Fleet(power, energy)
    return gym.make(env_id, fleet=fleet, requests=requests, step_hours=step_hours, **arguments)


def steps(env, agent="time-to-go", seed=0):
    """Yields (reward, info, energy) after each step of an episode."""
    agent = make_agent(agent, env) if isinstance(agent, str) else agent
    obs, _ = env.reset(seed=seed)
    done = False
    while not done:
        obs, reward, terminated, truncated, info = env.step(agent.predict(obs)[0])
        assert obs in env.observation_space
        done = terminated or truncated
        yield reward, info, env.unwrapped.energy_kwh


def total(env, agent="time-to-go", seed=0):
    return sum(reward for reward, _, _ in steps(env, agent, seed))


def same(a, b):
    if not np.array_equal(a, b):  # which is far quicker, but says nothing of how they differ
        np.testing.assert_array_equal(a, b)


def differentiable_env(*arguments, **options):
    """For a module that also has quick tests, and so may not import torch at its top."""
    from der_env.differentiable import DifferentiableEnv

    return DifferentiableEnv(*arguments, **options)


def command(name, *arguments, cwd=None, **options):
    line = [str(BIN / name), *map(str, arguments)]
    result = subprocess.run(line, capture_output=True, text=True, cwd=cwd, timeout=280, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def python(code, **options):
    result = command("python", "-c", code, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()
