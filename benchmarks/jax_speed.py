"""Measure the speed of the JAX env and of its example learner, beside their yardsticks.

``python benchmarks/jax_speed.py`` keeps itself to one core, which only Linux allows. It leaves out
gymnax's CartPole unless gymnax is installed, and the two learners unless torch is. The script exits
with status 1 if a target is missed.
"""

import os

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
os.environ["JAX_PLATFORMS"] = "cpu"

import speed  # before NumPy, whose threads it limits

# isort: split

import runpy
import statistics
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym
import jax
from speed import AT_LEAST, AT_MOST, VECTOR_ENVS, VECTOR_STEPS, Job, Measurement

from baselines import Trial
from baselines.experiments import trial_file
from der_env import jax_env

SEEDS = (100, 101, 102)


def stepping(env: jax_env.Env, params: jax_env.Params, distinct_actions: int = 61) -> Job:
    """A job that steps many envs in one compiled loop. It also takes any of gymnax's envs.

    The loop carries all that a learner needs from a step, or JAX wouldn't compute it.
    """
    reset_key, action_key, loop_key = jax.random.split(jax.random.key(0), 3)
    obs, state = jax.vmap(env.reset, (0, None))(jax.random.split(reset_key, VECTOR_ENVS), params)
    action_keys = jax.random.split(action_key, (distinct_actions, VECTOR_ENVS))
    actions = jax.vmap(jax.vmap(env.action_space(params).sample))(action_keys)

    @jax.jit
    def run(params: jax_env.Params, actions: jax.Array) -> tuple:
        def step(k: int, last_results: tuple) -> tuple:
            _, last_state, *_ = last_results
            keys = jax.random.split(jax.random.fold_in(loop_key, k), VECTOR_ENVS)
            step_all = jax.vmap(env.step, (0, 0, 0, None))
            *results, _info = step_all(keys, last_state, actions[k % distinct_actions], params)
            return tuple(results)

        return jax.lax.fori_loop(1, VECTOR_STEPS, step, step(0, (obs, state)))

    return lambda: jax.block_until_ready(run(params, actions))


def environments() -> Iterator[Measurement]:
    jobs = {
        "Numba": speed.stepping(gym.make_vec("DERFleet-v0", VECTOR_ENVS), VECTOR_STEPS),
        "JAX": stepping(*jax_env.make("DERFleet-v0")),
        "regret": stepping(*jax_env.make("DERFleetDense-v0")),
    }
    if find_spec("gymnax"):
        import gymnax

        jobs["CartPole"] = stepping(*gymnax.make("CartPole-v1"))
    seconds = zip(jobs, speed.median_seconds(*jobs.values()), strict=True)
    rates = {name: VECTOR_ENVS * VECTOR_STEPS / time / 1e6 for name, time in seconds}

    for what, ours, yardstick, target in (
        ("1024 × 10 devices, beside the Numba env", "JAX", "Numba", 0.2),
        ("the same with the regret, beside without", "regret", "JAX", None),
        ("1024 × 10 devices, beside gymnax's CartPole", "JAX", "CartPole", None),
    ):
        if yardstick in rates:
            details = f"{rates[ours]:.2f} against {rates[yardstick]:.2f} M steps/s"
            yield Measurement(what, details, rates[ours] / rates[yardstick], AT_LEAST, target)


def learning_seconds(name: str, seed: int) -> float:
    """An example's own time at the standard budget. For JAX, that includes all its compiling."""
    jax.clear_caches()
    learn = runpy.run_path(str(Path(__file__).parents[1] / f"examples/{name}.py"))["learn"]
    with tempfile.TemporaryDirectory() as folder:
        with Trial(folder, name=name, seed=seed) as trial:
            learn(trial)
        return trial_file.read(Path(folder)).learning_seconds


def learners() -> Iterator[Measurement]:
    if find_spec("torch"):
        turns = [
            [learning_seconds(name, seed) for name in ("ppo_jax", "ppo_torch")] for seed in SEEDS
        ]
        ours, theirs = (statistics.median(side) for side in zip(*turns, strict=True))
        details = f"{ours:.1f} against {theirs:.1f} s"
        yield Measurement("ppo_jax, beside ppo_torch", details, ours / theirs, AT_MOST, 0.8)


if __name__ == "__main__":
    sys.exit(speed.report([*environments(), *learners()]))
