"""Speed side by side with another checkout: ``python benchmarks/against.py FOLDER``.

Each version runs in a process of its own, and the two take turns. ``--ceilings`` adds the recharge
ceiling, which takes release 0.1.0 minutes.
"""

import argparse
import os
import statistics
import subprocess
import sys
from pathlib import Path

LARGE_FLEET_ID = "DERFleetHighVariance-v0"

STEPS = """
envs = gym.make_vec({!r}, {})
envs.reset(seed=0)
envs.action_space.seed(0)
actions = [envs.action_space.sample() for _ in range(61)]
times = []
for k in range(3000):
    began = time.perf_counter()
    envs.step(actions[k % 61])
    times.append(time.perf_counter() - began)
print(statistics.median(times))
"""
SINGLE_STEPS = """
env = gym.make("DERFleet-v0")
env.reset(seed=0)
env.action_space.seed(0)
actions = [env.action_space.sample() for _ in range(61)]
env.step(actions[0])
began = time.perf_counter()
for k in range(100_000):
    _, _, terminated, truncated, _ = env.step(actions[k % 61])
    if terminated or truncated:
        env.reset()
print((time.perf_counter() - began) / 100)
"""
FIRST_STEP = """
import os, tempfile
with tempfile.TemporaryDirectory() as empty_cache:
    os.environ["NUMBA_CACHE_DIR"] = empty_cache  # making an env imports Numba, which reads this
    env = gym.make("DERFleet-v0")
    began = time.perf_counter()
    env.reset(seed=0)
    env.step(env.action_space.sample())
    print(time.perf_counter() - began)
    assert os.listdir(empty_cache)
"""
SCORING = """
import baselines
baselines.evaluate({0!r}, {1!r}, episodes=10, seed=10**6)
began = time.perf_counter()
baselines.evaluate({0!r}, {1!r}, episodes={2})
print(time.perf_counter() - began)
"""
CEILINGS = """
env = gym.make("DERFleetRecharge-v0", n_devices={}).unwrapped
times = []
for seed in range({}):
    env.reset(seed=seed)
    began = time.perf_counter()
    env.ceiling_hours()
    times.append(time.perf_counter() - began)
print(statistics.median(times))
"""
ADEQUACY = """
system = ["examples/data/" + name for name in ("fleet.csv", "demand.csv", "generators.csv")]
system = der_env.read_fleet(system[0]), der_env.read_requests(system[1]), system[2]
der_env.adequacy_study(*system, years=50)
began = time.perf_counter()
der_env.adequacy_study(*system, years=5000)
print(time.perf_counter() - began)
"""
OUTAGE = """
site = ["examples/data/site/" + name for name in ("fleet.csv", "load.csv", "solar.csv")]
fleet, load, solar = der_env.read_fleet(site[0]), *map(der_env.read_requests, site[1:])
der_env.outage_study(fleet, load, supply=solar, hours=2, ceiling_starts=1)
began = time.perf_counter()
der_env.outage_study(fleet, load, supply=solar, ceiling_starts=10)
print(time.perf_counter() - began)
"""
READING = """
import numpy as np, pathlib, tempfile
with tempfile.TemporaryDirectory() as folder:
    path = pathlib.Path(folder, "input.csv")
    if {0!r} == "read_fleet":
        rows = (f"unit {{k}},{{1 + k % 97}}.5,{{k % 389}}.25\\n" for k in range(1_000_000))
        path.write_text("name,power_kw,energy_kwh\\n" + "".join(rows))
    else:
        times = (np.datetime64("2015-01-01T00:00") + 5 * np.arange(1_052_000)).astype(str)
        rows = (f"{{t}},{{k % 997}}.5\\n" for k, t in enumerate(times))
        path.write_text("time,demand (MW)\\n" + "".join(rows))
    began = time.perf_counter()
    der_env.{0}(path)
    print(time.perf_counter() - began)
"""


def seconds(folder: Path, code: str) -> float:
    line = [sys.executable, "-c", f"import statistics, time, gymnasium as gym, der_env\n{code}"]
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.check_output(line, cwd=folder, env=env))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--ceilings", action="store_true")
    asked = parser.parse_args()
    if not (asked.other / "der_env").is_dir():
        parser.error(f"{asked.other} is not a checkout of der-fleet")
    tasks = {
        "the first reset and step, with compiling": (FIRST_STEP, 5),
        "a step of 1024 × 10 devices": (STEPS.format("DERFleet-v0", 1024), 7),
        "a step of 64 × 1000 devices": (STEPS.format(LARGE_FLEET_ID, 64), 7),
        "a step of 1024 × 10 that recharge": (STEPS.format("DERFleetRecharge-v0", 1024), 7),
        "1000 steps of a single env": (SINGLE_STEPS, 7),
        "scoring 10,000 episodes": (SCORING.format("optimal", "DERFleet-v0", 10_000), 5),
        "scoring 1000 × 1000 devices": (SCORING.format("optimal", LARGE_FLEET_ID, 1000), 5),
        "the same for pop, the quickest agent": (SCORING.format("pop", LARGE_FLEET_ID, 1000), 5),
        "an adequacy study": (ADEQUACY, 3),
        "an outage study": (OUTAGE, 3),
        "reading 1,000,000 devices": (READING.format("read_fleet"), 3),
        "reading ten years of five-minute demand": (READING.format("read_requests"), 3),
    }
    if asked.ceilings:
        tasks["recharge ceiling, 10 devices"] = CEILINGS.format(10, 60), 3
        tasks["recharge ceiling, 1000 devices"] = CEILINGS.format(1000, 1), 1
    folders = Path(__file__).parents[1], asked.other
    for what, (code, rounds) in tasks.items():
        turns = [[seconds(folder, code) for folder in folders] for _ in range(rounds)]
        ours, theirs = (1000 * statistics.median(side) for side in zip(*turns, strict=True))
        print(f"{what}: {ours:,.3f} against {theirs:,.3f} ms, {theirs / ours:.2f} × as fast")


if __name__ == "__main__":
    main()
