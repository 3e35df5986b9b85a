"""What a release promises, as plain data. ``test_release.py`` holds later versions to it.

``python tests/release/record.py FOLDER``, run on a release, writes that release's record. It uses
only public names. ``readings.py`` adds what the readers gave.
"""

import inspect
import io
import json
import pickle
import shutil
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import baselines
import der_env

ROOT = Path(__file__).parents[2]
DEMAND = ROOT / "examples" / "data" / "demand.csv"
DAYS = ("2025-07-20", "2025-07-21")
RULES = ["time-to-go", "heuristic", "pop", "lpf", "random"]
FILES = "--fleet examples/data/fleet.csv --requests examples/data/demand.csv"
STUDY = f"adequacy {FILES} --generators examples/data/generators.csv"
COMMANDS = [
    "run --episodes 20 --agents optimal,pretrained",
    "run --episodes 20 --env DERFleetUnserved-v1 --agents optimal,pretrained",
    "run --episodes 5 --env DERFleetRecharge-v0 --agents heuristic,pretrained",
    "run --episodes 5 --env DERFleetDepartures-v0 --agents heuristic,pretrained",
    f"run {FILES} --firm 14.5MW --hours 12 --split 2025-08-01 --episodes all --agents lpf",
    f"fleet {FILES} --firm 11MW --start 2025-07-20T12:00 --hours 12",
    f"{STUDY} --years 200",
    "suite --agents lpf",
    "run --episodes 3 --env DERFleetCrossCharge-v0 --agents heuristic,pretrained,mpc",
    f"run {FILES} --env DERFleetRecharge-v0 --firm 13MW --start 2025-07-20T00:00 --hours 48 "
    "--agents heuristic",
    f"{STUDY} --years 300 --target 2.4h --firm 0.5MW --round-trip 0.8 --warm-up --agents pop",
    f"{STUDY} --years 2000 --target 0.1d --start 2025-07-20T00:00 --hours 24 "
    "--supply tests/release/solar.csv",
]
RUNS = {
    "ppo_run": f"{FILES} --firm 13MW --hours 12 --start 2025-07-20T12:00 --set=hidden=4",
    "apg_run": "--algo apg --env DERFleetDepartures-v0 --set=hidden=4",
    "regret_run": "--policy mlp --env-arg regret=reward --set=hidden=4",
}


def arguments(case):
    """A case is an id, perhaps followed by one of these ways to change it."""
    fleet = der_env.Fleet([900, 500, 400], [2000, 3500, 600], efficiency=0.9)
    windows = der_env.read_request_windows(DEMAND, firm="13 MW", hours=24, split="2025-08-01")
    return {
        "": {},
        "quarter-hours": {"step_hours": 0.25, "n_devices": 21, "efficiency": (0.7, 1)},
        "windows": {"fleet": fleet, "requests": windows[1]},
        "samplers": {
            "fleet": lambda rng: der_env.Fleet(rng.uniform(1, 2, 4), rng.uniform(0, 9, 4)),
            "requests": lambda rng, fleet, hours: rng.uniform(0, 3, hours.size),
        },
    }[case.partition(" ")[2]]


def digest(values):
    """A few numbers that move if any value, or their order, does."""
    flat = np.ravel(values).astype(float)
    return [flat.size, flat[0], flat.mean(), flat @ np.linspace(0, 1, flat.size) / flat.size]


def episodes(case):
    env_id, given = case.split()[0], arguments(case)
    env = gym.make(env_id, **given)
    found = {"spaces": [*env.observation_space.shape, *env.action_space.shape]}
    for name, seed in (("seed 7", 7), ("its next", None)):
        obs, _ = env.reset(seed=seed)
        found[name] = digest(obs) + digest(env.unwrapped.requests_kw)

    envs = gym.make_vec(env_id, 3, **given)
    envs.reset(seed=11)
    actions = np.random.default_rng(0).uniform(-1, 1, (130, *envs.action_space.shape))
    steps = [envs.step(action) for action in actions]
    for k, name in enumerate(("observations", "rewards", "terminated", "truncated")):
        found[name] = digest([step[k] for step in steps])
    for key in ("dispatch_kw", "available_kw", "survival_hours"):
        found[key] = digest([step[4][key] for step in steps])

    result = baselines.evaluate(RULES, env_id, episodes=12, **given)
    found["ceiling"] = result.ceiling.tolist()
    return found | {name: returns.tolist() for name, returns in result.returns.items()}


def optimal_values(env_id):
    """The true values of a first state, and the regret of some actions from it."""
    env = gym.make(env_id, regret="info").unwrapped
    env.reset(seed=5)
    actions = np.random.default_rng(0).uniform(-1, 1, (4, *env.action_space.shape))
    values = env.true_values(actions, gamma=0.9, futures=50, seed=1)
    regrets = [env.step(action)[4]["regret"] for action in actions[:2]]
    return {"v": values.v, "q": values.q.tolist(), "regret": regrets}


def signatures():
    """Each public function's parameters as (name, kind, default), and ``None`` for other names."""
    from der_env.differentiable import DifferentiableEnv
    from der_env.env import DERFleetEnv
    from der_env.multi_agent import parallel_env
    from der_env.sb3 import DERFleetVecEnv
    from der_env.vector import DERFleetVectorEnv

    result = baselines.evaluate("pop", episodes=1)
    public = [getattr(der_env, name) for name in der_env.__all__]
    public += [getattr(baselines, name) for name in baselines.__all__] + [baselines.SetPolicy]
    public += [DERFleetEnv, DERFleetVectorEnv, DERFleetVecEnv, DifferentiableEnv]
    public += [parallel_env, type(parallel_env())]
    named = {thing.__name__: thing for thing in public}
    for kind in filter(inspect.isclass, public):
        ours = [c for c in kind.__mro__ if c.__module__.startswith(("der_env", "baselines"))]
        names = {name for c in ours for name in vars(c) if not name.startswith("_")}
        named |= {f"{kind.__name__}.{name}": getattr(kind, name) for name in sorted(names)}
    env = gym.make("DERFleet-v0").unwrapped
    fleet = der_env.Fleet([1], [1])
    constants = "n_devices step_hours horizon_hours time_scale_hours stay_scale_hours decode"
    devices = "power_kw energy_kwh efficiency names departure_hours capacity_kwh charge_efficiency"
    for label, instance, names in (
        ("result", result, "ceiling returns scores to_dict to_frame returns_frame"),
        ("scenario", env.scenario, constants),
        ("agent", baselines.make_agent("optimal", env), "predict"),
        ("fleet", fleet, devices),
        ("requests", der_env.Requests([1]), "request_kw step_hours start"),
        ("curve", der_env.CapabilityCurve(fleet), "power_kw energy_kwh"),
    ):
        named |= {f"{label}.{name}": getattr(instance, name) for name in names.split()}

    def parameters(thing):
        listed = inspect.signature(thing).parameters.values()
        return [f"{p.name} {p.kind.name} {p.default!r}" for p in listed]

    return {name: parameters(thing) if callable(thing) else None for name, thing in named.items()}


def flags():
    """Each command's options and arguments, with their defaults."""
    found = {}
    for program in ("der-bench", "der-train"):
        (script,) = entry_points(group="console_scripts", name=program)
        app = sys.modules[script.load().__module__].app
        for name, command in typer.main.get_command(app).commands.items():
            found[f"{program} {name}"] = {p.opts[0]: str(p.default) for p in command.params}
    return found


def plain_forms():
    """By env argument and kind, the values that have a plain form."""
    fleet = der_env.Fleet([1, 2], [3, 4], 0.9, names=["a", "b"], capacity_kwh=[5, 6])
    hours = {"firm": "11 MW", "start": "2025-07-20 12:00", "hours": 12}
    days = {"firm": "11 MW", "hours": 6, "split": "2025-07-21"}
    lines = DEMAND.read_text().splitlines()
    text = "\n".join([lines[0], *(line for line in lines if line[:10] in DAYS)])
    return {
        "fleet": fleet,
        "requests": der_env.read_requests(DEMAND, **hours),
        "requests windows": der_env.read_request_windows(io.StringIO(text), **days)[0],
    }


def first_episode(argument, value):
    env = gym.make("DERFleet-v0", **{argument.split()[0]: value})
    return digest(env.reset(seed=3)[0]) + digest(env.unwrapped.requests_kw)


def printed(program, line, cwd=ROOT):
    command = [Path(sys.executable).with_name(program), *line.split()]
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True).stdout


def write_runs(folder):
    """Without the report and the logs, which nothing reads back."""
    small = "--steps 2048 --episodes 10 --set=n_envs=16 --set=validation_episodes=8"
    for name, line in RUNS.items():
        run = folder.resolve() / name
        printed("der-train", f"run {line} {small} --set=validations=2 --out {run}")
        shutil.rmtree(run / "tensorboard")
        for unread in ("report.html", ".lock"):
            (run / unread).unlink(missing_ok=True)


def write(folder):
    from stable_baselines3 import PPO

    from der_env.sb3 import DERFleetVecEnv

    ids = [name for name in gym.registry if name.startswith("DERFleet")]
    cases = [*ids, *(f"DERFleet-v0 {how}" for how in ("quarter-hours", "windows", "samplers"))]
    cases += ["DERFleetRecharge-v0 quarter-hours", "DERFleetDepartures-v0 samplers"]
    model = PPO(baselines.SetPolicy, DERFleetVecEnv(num_envs=8), n_steps=64, seed=10**6)
    model.learn(4096).save(folder / "set_policy.zip")
    own = {"fleet": der_env.Fleet([1, 2], [3, 4]), "requests": der_env.Requests([1, 3, 3], 1.0)}
    (folder / "spec.pickle").write_bytes(pickle.dumps(gym.make("DERFleet-v0", **own).spec))
    record = {
        "episodes": {case: episodes(case) for case in cases},
        "values": {name: optimal_values(name) for name in ("DERFleet-v0", "DERFleetUnserved-v1")},
        "specs": {name: gym.make(name).spec.to_json() for name in ids},
        "signatures": signatures(),
        "flags": flags(),
        "zip": {"returns": baselines.evaluate({"a": model}, episodes=12).returns["a"].tolist()},
        "commands": {line: json.loads(printed("der-bench", f"{line} --json")) for line in COMMANDS},
        "plain forms": {
            name: [value.to_dict(), first_episode(name, value)]
            for name, value in plain_forms().items()
        },
    }
    write_runs(folder)
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in record.items()
    )
    (folder / "record.json").write_text("{" + ",\n".join(sections) + "}\n")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    write(Path(sys.argv[1]))
