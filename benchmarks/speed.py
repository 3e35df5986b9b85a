"""Measure each speed and memory target beside its yardstick, in one run and on one thread.

Actions are drawn beforehand; resets and observations are included. The two sides of a ratio take
turns, and each reports its median. Exits with status 1 if a target is missed.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import optimize, sparse

import der_env
from baselines import make_agent
from der_env.render.table import Table, as_text

Timed = Callable[[], object]
# What is measured, both sides, their ratio, "≥" or "≤", and the target, if there is one.
Row = tuple[str, str, float, str, float | None]
BIG = "DERFleetHighVariance-v0"


def seconds(*tasks: Timed, rounds: int = 7) -> list[float]:
    taken: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds + 1):
        for task, times in zip(tasks, taken, strict=True):
            began = time.perf_counter()
            task()
            times.append(time.perf_counter() - began)
    return [statistics.median(times[1:]) for times in taken]  # the first round warms up


def stepping(env: Any, count: int, distinct: int = 61) -> Timed:
    env.reset(seed=0)
    env.action_space.seed(0)
    drawn = [env.action_space.sample() for _ in range(distinct)]
    actions = [drawn[k % distinct] for k in range(count)]

    def single() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    def vector() -> None:
        for action in actions:
            env.step(action)

    return vector if isinstance(env, gym.vector.VectorEnv) else single


def throughput() -> Iterator[Row]:
    times = seconds(*(stepping(gym.make(name), 30_000) for name in ("DERFleet-v0", "CartPole-v1")))
    ours, pole = (30_000 / taken for taken in times)
    yield "single env", f"{ours:,.0f} against {pole:,.0f} steps/s", ours / pole, "≥", 0.7

    sizes = {"DERFleet-v0": 1024, BIG: 64, "CartPole-v1": 1024}
    times = seconds(*(stepping(gym.make_vec(name, n), 1000) for name, n in sizes.items()))
    small, big, pole = (n / 1000 / taken for n, taken in zip(sizes.values(), times, strict=True))
    yield "1024 × 10 devices", f"{small:.1f} against {pole:.1f} M steps/s", small / pole, "≥", 0.3
    yield "64 × 1000 devices", f"{1000 * big:.0f} M device-steps/s", 1000 * big / pole, "≥", 12

    envs = (gym.make_vec(name, 1024) for name in ("DERFleetVaried-v0", "DERFleet-v0"))
    varied, usual = (1.024 / taken for taken in seconds(*(stepping(e, 1000) for e in envs)))
    yield (
        "DERFleetVaried-v0",
        f"{varied:.1f} against {usual:.1f} M steps/s",
        varied / usual,
        "≥",
        0.5,
    )


def cross_charging() -> Iterator[Row]:
    ids = "DERFleetCrossCharge-v0", "DERFleetRecharge-v0"
    times = seconds(*(stepping(gym.make_vec(name, 1024), 1000) for name in ids))
    both, one = (1.024 / taken for taken in times)
    yield ids[0], f"{both:.1f} against {one:.1f} M steps/s", both / one, "≥", 0.6


def mpc() -> Iterator[Row]:
    """With its defaults, in the episodes of the first seeds. The env's own step is left out."""
    for name in (name for name in gym.registry if name.startswith("DERFleet")):
        env: Any = gym.make(name).unwrapped
        agent, taken = make_agent("mpc", env), []
        for seed in range(20 if env.n_devices == 10 else 3):
            obs, over = env.reset(seed=seed)[0], [False]
            while not any(over):
                began = time.perf_counter()
                action = agent.predict(obs)[0]
                taken.append(time.perf_counter() - began)
                obs, _, *over, _ = env.step(action)
        sides = f"ms a step, {env.n_devices} devices, {agent.tuning.look_ahead_hours:g} h ahead"
        most = 3 if env.n_devices == 10 else None
        yield f"mpc on {name}", sides, 1000 * statistics.mean(taken), "≤", most


def threads() -> Iterator[Row]:
    for n, count in ((64, 400), (256, 100), (1024, 25)):
        envs = (gym.make_vec(BIG, n, threads=k) for k in (1, 2))
        one, two = (
            1000 * taken / count
            for taken in seconds(*(stepping(e, count, 7) for e in envs), rounds=15)
        )
        sides = f"{two:.2f} against {one:.2f} ms a step"
        yield f"threads=2, {n} × 1000 devices", sides, one / two, "≥", 0.95  # 1, less the noise


def scaling() -> Iterator[Row]:
    envs = (gym.make("DERFleet-v0", n_devices=n) for n in (10**6, 10**5))
    large, small = (1000 * taken / 40 for taken in seconds(*(stepping(e, 40, 5) for e in envs)))
    yield (
        "1,000,000 devices",
        f"{large:.1f} ms a step; {small:.2f} at 100,000",
        large / small,
        "≤",
        20,
    )
    tracemalloc.start()  # sees every array: the kernels allocate nothing
    stepping(gym.make("DERFleet-v0", n_devices=10**6), 3, 1)()
    peak = tracemalloc.get_traced_memory()[1] / 10**6
    tracemalloc.stop()
    yield "its peak memory", "bytes a device", peak, "≤", 200


def ceilings() -> Iterator[Row]:
    env: Any = gym.make(BIG).unwrapped
    env.reset(seed=0)
    fleet, requests = env.fleet, env.requests_kw
    rows = sparse.vstack(
        [sparse.kron(sparse.eye(24), np.ones((1, 1000))), sparse.hstack([sparse.eye(1000)] * 24)]
    ).tocsc()
    top = np.concatenate([requests, fleet.energy_kwh])
    bounds = np.column_stack([np.zeros(24_000), np.tile(fleet.power_kw, 24)])
    program, many = seconds(
        lambda: optimize.linprog(-np.ones(24_000), rows, top, bounds=bounds, method="highs"),
        lambda: [env.ceiling_hours() for _ in range(1000)],
        rounds=3,
    )
    sides = f"{1000 * many:.0f} µs against {1000 * program:.0f} ms for HiGHS"
    yield "ceiling, 1000 devices", sides, 1000 * program / many, "≥", 1000

    def long_trace(steps: int) -> Timed:
        """The fleet fails near the end, so that the whole trace counts and is searched."""
        rng = np.random.default_rng(0)
        lasting = der_env.Fleet(fleet.power_kw, fleet.energy_kwh * steps / 21)
        env: Any = gym.make(BIG, fleet=lasting, requests=rng.uniform(0, 400, steps)).unwrapped
        env.reset(seed=0)
        assert 0.7 * steps < env.ceiling_hours() < steps
        return env.ceiling_hours

    long, short = (1000 * taken for taken in seconds(long_trace(350_000), long_trace(35_000)))
    yield "ceiling, 350,000 steps", f"{long:.1f} ms; {short:.2f} at 35,000", long / short, "≤", 15


def regret() -> Iterator[Row]:
    envs = (gym.make_vec("DERFleet-v0", 1024, regret=mode) for mode in ("info", None))
    asked, plain = (1.024 / taken for taken in seconds(*(stepping(e, 1000) for e in envs)))
    yield "regret", f"{asked:.1f} against {plain:.1f} M steps/s", asked / plain, "≥", 0.15

    env: Any = gym.make("DERFleet-v0").unwrapped
    agent, first = make_agent("optimal", env), env.reset(seed=0)[0]
    actions = np.random.default_rng(0).uniform(-1, 1, (10, 10))

    def play_out() -> None:
        for seed in range(1000):
            twin, obs, done = env.redrawn_copy(seed), first, False
            while not done:
                obs, _, terminated, truncated, _ = twin.step(agent.predict(obs)[0])
                done = terminated or truncated

    ours, played = seconds(lambda: env.true_values(actions, 0.99, 1000), play_out, rounds=3)
    yield "true_values", f"{1000 * ours:.1f} ms against {played:.2f} s", played / ours, "≥", 100


def training() -> Iterator[Row]:
    import torch

    from train.model import build_env, build_model
    from train.settings import resolve

    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    for policy in ("set", "mlp"):
        settings = resolve({"policy": policy}, {})
        env, spent = build_env(settings, {}), []

        def timed(step: Timed = env.step_wait, spent: list[float] = spent) -> object:
            began = time.perf_counter()
            result = step()
            spent.append(time.perf_counter() - began)
            return result

        env.step_wait = timed
        model = build_model(settings, env).learn(1)
        spent.clear()
        began = time.perf_counter()
        model.learn(200_000)
        share = 100 * sum(spent) / (time.perf_counter() - began)
        yield f"env's share of PPO, {policy}", "percent", share, "≤", 10


def startup() -> Iterator[Row]:
    def first_step(env_id: str) -> Timed:
        code = f"import gymnasium as g; e = g.make({env_id!r}); e.reset(); "
        code += "e.step(e.action_space.sample())"
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    ours, pole = seconds(first_step("der_env:DERFleet-v0"), first_step("CartPole-v1"), rounds=5)
    yield "import to first step", f"{ours:.2f} against {pole:.2f} s", ours / pole, "≤", 7


def reading() -> Iterator[Row]:
    def fleet(path: Path, count: int) -> Timed:
        rows = (f"unit {k},{1 + k % 97}.5,{k % 389}.25\n" for k in range(count))
        path.write_text("name,power_kw,energy_kwh\n" + "".join(rows))
        return lambda: der_env.read_fleet(path)

    def demand(path: Path, count: int) -> Timed:
        times = np.datetime64("2015-01-01T00:00") + 5 * np.arange(count)
        rows = (f"{t},{k % 997}.5\n" for k, t in enumerate(times.astype(str)))
        path.write_text("time,demand (MW)\n" + "".join(rows))
        return lambda: der_env.read_requests(path)

    with tempfile.TemporaryDirectory() as folder:
        for make, count in ((fleet, 1_000_000), (demand, 1_052_000)):
            tasks = (make(Path(folder, f"{n}.csv"), n) for n in (count, count // 10))
            large, small = seconds(*tasks, rounds=1)
            sides = f"{large:.1f} s; {small:.2f} for a tenth"
            yield f"reading {count:,} {make.__name__} rows", sides, large / small, "≤", 15


def verdict(ratio: float, side: str, target: float | None) -> tuple[str, str]:
    """The target, and whether it is met. A figure without one is only reported."""
    if target is None:
        return "none", ""
    met = ratio >= target if side == "≥" else ratio <= target
    return f"{side} {target:g}", "met" if met else "MISSED"


def main() -> int:
    rows = []
    groups = throughput, cross_charging, threads, scaling, ceilings, regret, mpc, training
    for group in (*groups, startup, reading):
        for what, sides, ratio, side, target in group():
            shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
            rows.append([what, sides, shown, *verdict(ratio, side, target)])
    print(as_text(Table("Speed", ["what", "measured", "result", "target", ""], rows)))
    return any(row[-1] == "MISSED" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
