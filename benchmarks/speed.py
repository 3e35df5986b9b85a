"""Measure each speed and memory target beside its yardstick, in one run and on one thread.

``docs/speed.md`` lists the targets. Most are ratios, because a machine's absolute speed varies. The
two sides of a ratio take turns, and each reports its median. Actions are drawn beforehand; resets
and observations are included. The script exits with status 1 if a target is missed.

To run only some of the ``BENCHMARKS``, name them: ``python benchmarks/speed.py trial batched``.
"""

import os

# These libraries read their thread limits once, when NumPy loads.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import runpy
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from scipy import optimize, sparse

import der_env
from baselines import Trial, evaluate, make_agent
from baselines.experiments import trial_file
from baselines.scoring import ceiling_cache
from der_env.arrays import Floats, Floats32
from der_env.env import DERFleetEnv
from der_env.kernels.machine.threads import cores
from der_env.model import checks
from der_env.model.presets import PRESETS
from der_env.render.table import TextTable, as_text

AT_LEAST = "≥"
AT_MOST = "≤"
LARGE_FLEET_ID = "DERFleetHighVariance-v0"
LARGE_FLEET_DEVICES = 1000
VECTOR_ENVS = 1024
VECTOR_STEPS = 1000

Job = Callable[[], object]
"""Something to be timed."""


class Measurement(NamedTuple):
    """One row of the table."""

    what: str
    details: str  # both sides of the ratio, or else the result's unit
    result: float
    side: str  # AT_LEAST or AT_MOST
    target: float | None  # None for a figure that is only reported


def median_seconds(*jobs: Job, rounds: int = 7) -> list[float]:
    """Each job's median time. The jobs take turns, so a change in the machine's load hits all."""
    times_by_job: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, times in zip(jobs, times_by_job, strict=True):
            began = time.perf_counter()
            job()
            times.append(time.perf_counter() - began)
    return [statistics.median(times[1:]) for times in times_by_job]  # the first round warms up


def stepping(env: gym.Env | gym.vector.VectorEnv, steps: int, distinct_actions: int = 61) -> Job:
    """A job that steps ``env``. It cycles through a few random actions, to keep memory small."""
    env.reset(seed=0)
    env.action_space.seed(0)
    drawn = [env.action_space.sample() for _ in range(distinct_actions)]
    actions = [drawn[k % distinct_actions] for k in range(steps)]

    def step_single() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    def step_vector() -> None:
        for action in actions:
            env.step(action)

    return step_vector if isinstance(env, gym.vector.VectorEnv) else step_single


def million_steps_per_second(*vector_envs: gym.vector.VectorEnv) -> list[float]:
    """Each vector env's speed, counting a step of each of its envs."""
    times = median_seconds(*(stepping(envs, VECTOR_STEPS) for envs in vector_envs))
    return [
        envs.num_envs * VECTOR_STEPS / seconds / 1e6
        for envs, seconds in zip(vector_envs, times, strict=True)
    ]


def against(ours: float, yardstick: float) -> str:
    return f"{ours:.1f} against {yardstick:.1f} M steps/s"


def make_env(env_id: str, **arguments: object) -> DERFleetEnv:
    """The env without Gymnasium's wrappers."""
    env = gym.make(env_id, **arguments).unwrapped
    assert isinstance(env, DERFleetEnv)
    return env


def single_env() -> Iterator[Measurement]:
    steps = 30_000
    times = median_seconds(
        stepping(gym.make("DERFleet-v0"), steps), stepping(gym.make("CartPole-v1"), steps)
    )
    ours, cartpole = (steps / seconds for seconds in times)
    details = f"{ours:,.0f} against {cartpole:,.0f} steps/s"
    yield Measurement("single env", details, ours / cartpole, AT_LEAST, 0.7)


def vector_env() -> Iterator[Measurement]:
    small, large, cartpole = million_steps_per_second(
        gym.make_vec("DERFleet-v0", VECTOR_ENVS),
        gym.make_vec(LARGE_FLEET_ID, 64),
        gym.make_vec("CartPole-v1", VECTOR_ENVS),
    )
    details = against(small, cartpole)
    yield Measurement("1024 × 10 devices", details, small / cartpole, AT_LEAST, 0.3)

    device_steps = LARGE_FLEET_DEVICES * large
    details = f"{device_steps:.0f} M device-steps/s"
    yield Measurement("64 × 1000 devices", details, device_steps / cartpole, AT_LEAST, 12)


def other_tasks() -> Iterator[Measurement]:
    for env_id, yardstick_id, target in (
        ("DERFleetVaried-v0", "DERFleet-v0", 0.5),
        ("DERFleetCrossCharge-v0", "DERFleetRecharge-v0", 0.6),
    ):
        ours, yardstick = million_steps_per_second(
            gym.make_vec(env_id, VECTOR_ENVS), gym.make_vec(yardstick_id, VECTOR_ENVS)
        )
        yield Measurement(env_id, against(ours, yardstick), ours / yardstick, AT_LEAST, target)


def threads() -> Iterator[Measurement]:
    never_slower = 0.95  # a ratio of 1, less the noise in the timings
    for n_envs, steps in ((64, 400), (256, 100), (1024, 25)):
        one_thread = gym.make_vec(LARGE_FLEET_ID, n_envs, threads=1)
        two_threads = gym.make_vec(LARGE_FLEET_ID, n_envs, threads=2)
        times = median_seconds(
            stepping(one_thread, steps, distinct_actions=7),
            stepping(two_threads, steps, distinct_actions=7),
            rounds=15,
        )
        one_ms, two_ms = (1000 * seconds / steps for seconds in times)
        what = f"threads=2, {n_envs} × 1000 devices"
        details = f"{two_ms:.2f} against {one_ms:.2f} ms a step"
        yield Measurement(what, details, one_ms / two_ms, AT_LEAST, never_slower)


def million_devices() -> Iterator[Measurement]:
    n_devices = 1_000_000
    steps = 40
    times = median_seconds(
        stepping(gym.make("DERFleet-v0", n_devices=n_devices), steps, distinct_actions=5),
        stepping(gym.make("DERFleet-v0", n_devices=n_devices // 10), steps, distinct_actions=5),
    )
    large_ms, small_ms = (1000 * seconds / steps for seconds in times)
    details = f"{large_ms:.1f} ms a step; {small_ms:.2f} at 100,000"
    yield Measurement("1,000,000 devices", details, large_ms / small_ms, AT_MOST, 20)

    tracemalloc.start()  # it sees every array, because the kernels allocate nothing
    job = stepping(gym.make("DERFleet-v0", n_devices=n_devices), steps=3, distinct_actions=1)
    job()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield Measurement("its peak memory", "bytes a device", peak_bytes / n_devices, AT_MOST, 200)


def solving_with_highs(fleet: der_env.Fleet, requests_kw: Floats) -> Job:
    """A job that solves one linear program: to serve the most energy, in steps of an hour.

    Its variables are the power of each device in each step, step by step.
    """
    n_steps, n_devices = len(requests_kw), len(fleet)
    # In each step, the devices together serve no more than the request.
    step_totals = sparse.kron(sparse.eye(n_steps), np.ones((1, n_devices)))
    # Over all steps, each device serves no more than its energy.
    device_totals = sparse.hstack([sparse.eye(n_devices)] * n_steps)
    totals = sparse.vstack([step_totals, device_totals]).tocsc()
    limits = np.concatenate([requests_kw, fleet.energy_kwh])
    power_bounds = np.column_stack(
        [np.zeros(n_steps * n_devices), np.tile(fleet.power_kw, n_steps)]
    )
    costs = -np.ones(n_steps * n_devices)
    return lambda: optimize.linprog(
        costs, A_ub=totals, b_ub=limits, bounds=power_bounds, method="highs"
    )


def long_ceiling(fleet: der_env.Fleet, steps: int) -> Job:
    """A job that finds the ceiling of one episode of ``steps`` hours.

    The fleet's energy is scaled so that it fails near the end. Then the whole episode counts, and
    has to be searched.
    """
    lasting_fleet = der_env.Fleet(fleet.power_kw, fleet.energy_kwh * steps / 21)
    requests_kw = np.random.default_rng(0).uniform(0, 400, steps)
    env = make_env(LARGE_FLEET_ID, fleet=lasting_fleet, requests=requests_kw)
    env.reset(seed=0)
    assert 0.7 * steps < env.ceiling_hours() < steps
    return env.ceiling_hours


def ceilings() -> Iterator[Measurement]:
    env = make_env(LARGE_FLEET_ID)
    env.reset(seed=0)
    repeats = 1000
    highs_seconds, repeats_seconds = median_seconds(
        solving_with_highs(env.fleet, env.requests_kw),
        lambda: [env.ceiling_hours() for _ in range(repeats)],
        rounds=3,
    )
    our_seconds = repeats_seconds / repeats
    details = f"{1e6 * our_seconds:.0f} µs against {1000 * highs_seconds:.0f} ms for HiGHS"
    yield Measurement("ceiling, 1000 devices", details, highs_seconds / our_seconds, AT_LEAST, 1000)

    times = median_seconds(long_ceiling(env.fleet, 350_000), long_ceiling(env.fleet, 35_000))
    long_ms, short_ms = (1000 * seconds for seconds in times)
    details = f"{long_ms:.1f} ms; {short_ms:.2f} at 35,000"
    yield Measurement("ceiling, 350,000 steps", details, long_ms / short_ms, AT_MOST, 15)


def regret() -> Iterator[Measurement]:
    with_regret, without = million_steps_per_second(
        gym.make_vec("DERFleet-v0", VECTOR_ENVS, regret="info"),
        gym.make_vec("DERFleet-v0", VECTOR_ENVS, regret=None),
    )
    details = against(with_regret, without)
    yield Measurement("regret", details, with_regret / without, AT_LEAST, 0.15)


def energy_at_risk() -> Iterator[Measurement]:
    for env_id, n_envs in (("DERFleet-v0", VECTOR_ENVS), (LARGE_FLEET_ID, 64)):
        with_risk, without = million_steps_per_second(
            gym.make_vec(env_id, n_envs, energy_at_risk="reward"), gym.make_vec(env_id, n_envs)
        )
        details = f"{with_risk:.2f} against {without:.2f} M steps/s"
        yield Measurement(f"energy at risk, {env_id}", details, with_risk / without, AT_LEAST, 0.5)


def ladder() -> Iterator[Measurement]:
    """The rungs that add work to a step, against the rung that they add it to."""
    targets = {"Noise": 0.6, "Data": 0.6, "Memory": 0.6, "Distractors": None}
    for difficulty, target in targets.items():
        for level in ("Easy", "Hard"):
            env_id = f"DERFleet{difficulty}{level}-v0"
            rung, dense = million_steps_per_second(
                gym.make_vec(env_id, VECTOR_ENVS), gym.make_vec("DERFleetDense-v0", VECTOR_ENVS)
            )
            yield Measurement(env_id, against(rung, dense), rung / dense, AT_LEAST, target)


def true_values() -> Iterator[Measurement]:
    """``true_values`` for ten actions, against playing the optimal agent in as many futures."""
    futures = 1000
    env = make_env("DERFleet-v0")
    agent = make_agent("optimal", env)
    first_obs, _ = env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (10, env.n_devices))

    def play_every_future() -> None:
        for seed in range(futures):
            copy = env.redrawn_copy(seed)
            obs = first_obs
            terminated = truncated = False
            while not (terminated or truncated):
                action, _ = agent.predict(obs)
                obs, _, terminated, truncated, _ = copy.step(action)

    our_seconds, playing_seconds = median_seconds(
        lambda: env.true_values(actions, 0.99, futures), play_every_future, rounds=3
    )
    details = f"{1000 * our_seconds:.1f} ms against {playing_seconds:.2f} s"
    yield Measurement("true_values", details, playing_seconds / our_seconds, AT_LEAST, 100)


def mpc() -> Iterator[Measurement]:
    """MPC's time to choose an action, with its defaults. The env's own step is left out."""
    env_ids = [preset.env_id for preset in PRESETS.values() if not preset.on_ladder]
    for env_id in env_ids:
        env = make_env(env_id)
        agent = make_agent("mpc", env)
        is_small_fleet = env.n_devices == 10
        episodes = 20 if is_small_fleet else 3
        times = []
        for seed in range(episodes):
            obs, _ = env.reset(seed=seed)
            terminated = truncated = False
            while not (terminated or truncated):
                began = time.perf_counter()
                action, _ = agent.predict(obs)
                times.append(time.perf_counter() - began)
                obs, _, terminated, truncated, _ = env.step(action)
        details = f"ms a step, {env.n_devices} devices, {agent.tuning.look_ahead_hours:g} h ahead"
        mean_ms = 1000 * statistics.mean(times)
        target_ms = 3 if is_small_fleet else None
        yield Measurement(f"mpc on {env_id}", details, mean_ms, AT_MOST, target_ms)


def env_percent_of_ppo(policy: str) -> float:
    """How much of PPO's time goes to stepping the env, with ``der-train``'s default settings."""
    from train.model import build_env, build_model
    from train.settings import resolve

    settings = resolve({"policy": policy}, {})
    env = build_env(settings, {})
    step_times = []
    step_wait = env.step_wait

    def timed_step_wait() -> object:
        began = time.perf_counter()
        result = step_wait()
        step_times.append(time.perf_counter() - began)
        return result

    env.step_wait = timed_step_wait
    model = build_model(settings, env)
    model.learn(1)  # one rollout, to warm up
    step_times.clear()
    began = time.perf_counter()
    model.learn(200_000)
    return 100 * sum(step_times) / (time.perf_counter() - began)


def training() -> Iterator[Measurement]:
    import torch

    # These are as in der-train.
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    for policy in ("set", "mlp"):
        percent = env_percent_of_ppo(policy)
        yield Measurement(f"env's share of PPO, {policy}", "percent", percent, AT_MOST, 10)


def trial() -> Iterator[Measurement]:
    """The time that a trial adds to the example PPO's own, at the standard budget."""
    learn = runpy.run_path(str(Path(__file__).parents[1] / "examples/ppo_torch.py"))["learn"]
    ceiling_cache.clear()
    with tempfile.TemporaryDirectory() as folder:
        with Trial(folder, name="ppo_torch") as one_seed:
            learn(one_seed)
        record = trial_file.read(Path(folder))
    details = f"percent: {record.scoring_seconds:.2f} s on {record.learning_seconds:.1f} s"
    percent = 100 * record.scoring_seconds / record.learning_seconds
    yield Measurement("a trial's validation and scoring", details, percent, AT_MOST, 15)


def slow_ceilings() -> Iterator[Measurement]:
    """Scoring on cross-charging, where nearly all the time goes to the ceilings."""
    env_id, episodes = "DERFleetCrossCharge-v0", 100
    envs = gym.make_vec(env_id, episodes)
    envs.reset(seed=0)

    def score() -> None:
        evaluate("heuristic", env_id, episodes=episodes)

    def score_afresh() -> None:
        ceiling_cache.clear()
        score()

    one_core, first, second = median_seconds(envs.ceiling_hours, score_afresh, score, rounds=3)
    details = f"{first:.1f} s on {cores()} cores; {one_core:.1f} s on one"
    efficiency = one_core / first / cores()
    yield Measurement("slow ceilings, speed-up for each core", details, efficiency, AT_LEAST, 0.7)
    details = f"{second:.2f} s; {first:.1f} s the first time"
    yield Measurement("the same episodes again", details, first / second, AT_LEAST, 10)


def batched() -> Iterator[Measurement]:
    """One rule, as a function with ``batched=True`` and as an object with ``predict``."""

    def rule(obs: Floats32) -> Floats32:
        time_to_go = obs[..., :10]
        return 14 * (time_to_go - time_to_go.mean(axis=-1, keepdims=True))

    class WithPredict:
        def predict(self, obs: Floats32) -> tuple[Floats32, None]:
            return rule(obs), None

    envs = gym.make_vec("DERFleet-v0", VECTOR_ENVS)
    with_predict, as_batched, one_by_one = median_seconds(
        lambda: evaluate(WithPredict(), envs, episodes=2000),
        lambda: evaluate(rule, envs, episodes=2000, batched=True),
        lambda: evaluate(rule, episodes=2000),
    )
    details = f"{as_batched:.2f} against {with_predict:.2f} s; {one_by_one:.2f} s one by one"
    yield Measurement("a batched function", details, as_batched / with_predict, AT_MOST, 2)


def startup() -> Iterator[Measurement]:
    def first_step(env_id: str) -> Job:
        code = (
            f"import gymnasium; env = gymnasium.make({env_id!r}); "
            "env.reset(); env.step(env.action_space.sample())"
        )
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    ours, cartpole = median_seconds(
        first_step("der_env:DERFleet-v0"), first_step("CartPole-v1"), rounds=5
    )
    details = f"{ours:.2f} against {cartpole:.2f} s"
    yield Measurement("import to first step", details, ours / cartpole, AT_MOST, 7)


def reading_fleet(path: Path, n_rows: int) -> Job:
    """Write a fleet's file, and return a job that reads it."""
    rows = (f"unit {k},{1 + k % 97}.5,{k % 389}.25\n" for k in range(n_rows))
    path.write_text("name,power_kw,energy_kwh\n" + "".join(rows))
    return lambda: der_env.read_fleet(path)


def reading_demand(path: Path, n_rows: int) -> Job:
    """Write a file of five-minute demand, and return a job that reads it."""
    times = np.datetime64("2015-01-01T00:00") + 5 * np.arange(n_rows)
    rows = (f"{text},{k % 997}.5\n" for k, text in enumerate(times.astype(str)))
    path.write_text("time,demand (MW)\n" + "".join(rows))
    return lambda: der_env.read_requests(path)


def readers() -> Iterator[Measurement]:
    """Each reader's time for a large file, over its time for a tenth of the rows."""
    with tempfile.TemporaryDirectory() as folder:
        for kind, reading, n_rows in (
            ("fleet", reading_fleet, 1_000_000),
            ("demand", reading_demand, 1_052_000),  # ten years
        ):
            large, small = median_seconds(
                reading(Path(folder, "large.csv"), n_rows),
                reading(Path(folder, "small.csv"), n_rows // 10),
                rounds=1,
            )
            details = f"{large:.1f} s; {small:.2f} for a tenth"
            what = f"reading {n_rows:,} {kind} rows"
            yield Measurement(what, details, large / small, AT_MOST, 15)


BENCHMARKS = (
    single_env,
    vector_env,
    other_tasks,
    threads,
    million_devices,
    ceilings,
    regret,
    energy_at_risk,
    ladder,
    true_values,
    mpc,
    training,
    trial,
    slow_ceilings,
    batched,
    startup,
    readers,
)


def verdict(result: float, side: str, target: float | None) -> tuple[str, str]:
    """The table's cells for the target, and for whether it is met."""
    if target is None:
        return "none", ""
    met = result >= target if side == AT_LEAST else result <= target
    return f"{side} {target:g}", "met" if met else "MISSED"


def report(measurements: Iterable[Measurement]) -> int:
    """Prints the table, and returns the exit status: 1 if a target is missed."""
    rows = []
    exit_status = 0
    for what, details, result, side, target in measurements:
        result_text = f"{result:,.0f}" if result >= 100 else f"{result:.3g}"
        target_text, outcome = verdict(result, side, target)
        rows.append([what, details, result_text, target_text, outcome])
        if outcome == "MISSED":
            exit_status = 1
    print(as_text(TextTable("Speed", ["what", "measured", "result", "target", ""], rows)))
    return exit_status


def main(names: list[str]) -> int:
    by_name = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    for name in names:
        if name not in by_name:
            sys.exit(f"unknown benchmark {name!r}; {checks.suggestion(name, by_name)}")
    return report(measurement for name in names or by_name for measurement in by_name[name]())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
