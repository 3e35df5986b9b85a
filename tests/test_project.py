"""The examples and the built wheel, both run outside the checkout."""

import functools
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import gymnasium as gym
import pytest
from playing import BIN, PACKAGES, ROOT, command
from trials import brief_trial, stored

from baselines import evaluate, make_agent
from der_env import Fleet, adequacy_study

CRITIC = str(ROOT / "examples" / "critic.py")  # importing torch fails if __file__ is a Path
SITE = f"lib/python3.{sys.version_info.minor}/site-packages"  # in a venv

# The examples that run for longer than a test needs, each with the edits that shorten it.
SHORTER = {
    "stock_sb3.py": {"learn(200_000)": "learn(120_000)"},
    "offline.py": {"episodes: int = 400": "episodes: int = 50", "UPDATES = 3000": "UPDATES = 500"},
    "gradients.py": {"UPDATES = 60": "UPDATES = 20"},
    "record_video.py": {'"rgb_array")': '"rgb_array", horizon_hours=4)'},
    "critic.py": {"learn(80_000)": "learn(2000)"},
}


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs a copy of an example here, since a new process takes five seconds to import torch."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))

    def run(name, *arguments):
        code = (ROOT / "examples" / name).read_text(encoding="utf-8")
        for usual, shorter in SHORTER.get(name, {}).items():
            assert usual in code
            code = code.replace(usual, shorter)
        copy = tmp_path / name
        copy.write_text(code, encoding="utf-8")
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        runpy.run_path(str(copy), run_name="__main__")
        return capsys.readouterr().out

    return run


def gap_closed(table, agent):
    row = next(line for line in table.splitlines() if line.startswith(agent))
    column = next(line for line in table.splitlines() if "  gap closed" in line).index("gap closed")
    return float(row[column:].split()[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "agent"),
    [
        ("stock_sb3.py", "ppo"),
        ("own_agent.py", "longer_half"),
        ("own_requests.py", "pretrained"),
        ("per_device.py", "local_rule"),
        ("offline.py", "clone"),
        ("gradients.py", "learned"),
    ],
)
def test_examples_beat_pop(example, tmp_path, monkeypatch, name, agent):
    def evaluate_briefly(*arguments, **options):
        return evaluate(*arguments, **options | {"episodes": 300})

    monkeypatch.setattr("baselines.evaluate", evaluate_briefly)
    table = example(name)
    assert 0.3 < gap_closed(table, agent) <= gap_closed(table, "optimal") == 1
    if name == "offline.py":  # d3rlpy can't open a dataset whose spec has no step limit
        about = json.loads((tmp_path / "der-fleet/optimal-v0/data/metadata.json").read_text())
        horizon = gym.make("DERFleet-v0").unwrapped.scenario.steps
        assert json.loads(about["env_spec"])["max_episode_steps"] == horizon


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "budget"),
    [("ppo_torch.py", 150_000), ("ppo_recurrent.py", 49_000), ("evolution.py", 60_000)],
)
def test_a_copy_of_an_example_learns_behind_a_wrapper_and_is_scored_there(tmp_path, name, budget):
    """The regret makes the task easy enough for a test."""
    code = (ROOT / "examples" / name).read_text(encoding="utf-8")
    added = "envs = gym.wrappers.vector.NormalizeObservation(envs)"
    (tmp_path / name).write_text(re.sub("# Add any wrappers.*", added, code), encoding="utf-8")
    with brief_trial(tmp_path / "run", budget=budget, episodes=300, regret="reward") as trial:
        runpy.run_path(str(tmp_path / name))["learn"](trial)
    record = stored(tmp_path / "run")
    assert record["wrappers"][0] == "NormalizeObservation" and record["score"] > 0.3


@pytest.mark.slow
def test_the_ppo_example_drops_resets_and_values_only_a_fleet_that_has_not_failed():
    """In one env the only battery fails after 1.5 h. In the other it lasts the horizon of 2 h."""
    import torch

    example = runpy.run_path(str(ROOT / "examples/ppo_torch.py"))
    fleets = [Fleet([1], [1.5]), Fleet([1], [5])]
    envs = gym.vector.SyncVectorEnv(
        [functools.partial(gym.make, "DERFleet-v0", fleet=each, requests=[1, 1]) for each in fleets]
    )
    agent = example["Agent"](n_observed=3, n_devices=1, hidden=2)
    agent.value = lambda obs: torch.full(obs.shape[:-1], 10.0)
    obs, is_playing = torch.tensor(envs.reset(seed=0)[0]), torch.ones(2, dtype=torch.bool)
    rollout, _, _ = example["collect"](agent, envs, obs, is_playing, 4, discount=0.5, gae_lambda=1)
    assert rollout.value_targets.tolist() == [1 + 0.5 / 2, 1 + 6 / 2, 0.5, 1 + 10 / 2, 6, 6]


@pytest.mark.slow
def test_the_recurrent_example_replays_the_memories_that_it_played_with():
    import torch

    example = runpy.run_path(str(ROOT / "examples/ppo_recurrent.py"))
    envs = gym.make_vec("DERFleetMemoryHard-v0", 16)
    agent = example["Agent"](n_observed=32, n_devices=10, n_blocks=3, hidden=16, memory_units=8)
    obs, is_playing = torch.tensor(envs.reset(seed=0)[0]), torch.ones(16, dtype=torch.bool)
    settings = {"rollout_steps": 32, "discount": 0.99, "gae_lambda": 0.8}
    rollout, *_ = example["collect"](
        agent, envs, obs, is_playing, agent.blank_memory(16), **settings
    )
    policy = agent.policy(rollout.obs, example["replay"](agent, rollout))
    assert torch.allclose(policy.log_prob(rollout.actions).sum(-1), rollout.log_probabilities)
    is_first_step = rollout.obs[..., -1] == 1
    assert is_first_step[1:].any() and not rollout.earlier_memories[is_first_step].any()


@pytest.mark.slow
def test_the_critic_example_finds_an_error_that_is_put_in(example):
    assert "proven too high" in example("critic.py", "--episodes", 3)
    measure, summary = map(runpy.run_path(CRITIC).get, ("measure", "summary"))
    agent = make_agent("optimal", gym.make("DERFleet-v0"))
    steps = measure(lambda obs: agent.predict(obs)[0], lambda *_: 2.5, 0.5, True, episodes=2)
    found = summary(steps)  # with this discount, no value is above 2 h
    assert found["proven too high (%)"] == 100 and 0.5 < found["critic less optimal (h)"] < 0.8
    assert found["policy less optimal (h)"] == pytest.approx(0, abs=1e-5)


@pytest.mark.slow
def test_the_critic_example_sees_what_vecnormalize_showed_the_model(example, tmp_path, capsys):
    """The critic is replaced by one that is right in the normalised units."""
    import numpy as np
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from der_env.sb3 import DERFleetVecEnv

    env = VecNormalize(DERFleetVecEnv(num_envs=16), gamma=0.5)
    model = PPO("MlpPolicy", env, n_steps=16, gamma=0.5, n_epochs=1, seed=10**6).learn(256)
    model.save(tmp_path / "model.zip")
    measure_sb3 = runpy.run_path(CRITIC)["measure_sb3"]
    with pytest.raises(ValueError, match="statistics are missing"):
        measure_sb3(PPO.load(tmp_path / "model.zip"))
    with pytest.raises(SystemExit):
        example("critic.py", "--model", tmp_path / "model.zip", "--algo", "PPO")
    assert "statistics are missing" in capsys.readouterr().err

    seen = []
    model.policy.predict_values = lambda obs: seen.append(obs) or 1.5 / np.sqrt(env.ret_rms.var)
    assert list(measure_sb3(model, episodes=1)["critic"]) == pytest.approx([1.5] * len(seen))
    first = gym.make("DERFleet-v0").reset(seed=0)[0]
    assert seen[0][0].numpy() == pytest.approx(env.normalize_obs(first))


def test_a_speed_with_no_target_is_not_called_met():
    verdict = runpy.run_path(ROOT / "benchmarks/speed.py")["verdict"]
    found = [verdict(4, "≤", target) for target in (None, 3, 5)]
    assert found == [("none", ""), ("≤ 3", "MISSED"), ("≤ 5", "met")]


@pytest.mark.slow
def test_the_real_system_example(example, monkeypatch):
    monkeypatch.setattr("der_env.adequacy_study", functools.partial(adequacy_study, years=1500))
    text = example("rts_gmlc.py")
    credits = list(map(int, re.findall(r"a credit of (\d+)", text)))
    assert (
        len(credits) == 4 and credits == sorted(credits) and 200 < credits[0] < credits[3] <= 1000
    )


@pytest.mark.slow
def test_the_video_example(example, tmp_path):
    assert "Survived" in example("record_video.py")
    assert next(tmp_path.glob("videos/*/*.mp4")).stat().st_size > 10_000


def test_the_example_data_is_what_its_script_makes(example, tmp_path):
    example("make_data.py")
    for name in ("fleet.csv", "demand.csv", "generators.csv"):
        assert (tmp_path / "data" / name).read_text() == (ROOT / "examples/data" / name).read_text()


def test_the_example_site_is_what_its_script_makes(example, tmp_path):
    example("make_site.py")
    for name in ("fleet.csv", "load.csv", "solar.csv"):
        kept = ROOT / "examples/data/site" / name
        assert (tmp_path / "site" / name).read_text() == kept.read_text()


@pytest.mark.slow
def test_blending_calms_the_live_example(example):
    plain, blended = re.findall(r"([\d,]+) jumps.* ([\d.]+) kWh", example("follow_signal.py"))
    assert int(plain[0].replace(",", "")) > 1000 and int(blended[0]) < 5
    assert float(plain[1]) == float(blended[1]) == 0


@pytest.mark.slow
def test_what_a_user_leaves_in_the_checkout_does_not_change_lint(tmp_path):
    for name in (*PACKAGES, "tests", "benchmarks", "docs", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("runs", "playing", "gymnasium", "results"):
        (tmp_path / name).mkdir()
    for name in ("mine.py", "oracles.py", "results/plot.py"):
        (tmp_path / name).write_text("import os,sys\n")
    line = ["make", "--dry-run", "--old-file=.venv/dev-installed", "lint", f"BIN={BIN}"]
    planned = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True).stdout
    checks = [step.split() for step in planned.splitlines() if "/ruff " in step]
    assert len(checks) == 2
    for check in checks:
        result = command(*check, cwd=tmp_path)
        assert result.returncode == 0, result.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A venv with the wheel. It sees this one's packages, less the checkout and the train extra."""
    folder = tmp_path_factory.mktemp("wheel")
    built = command("python", "-m", "build", "--no-isolation", "-o", folder, ROOT)
    assert built.returncode == 0, built.stderr
    wheel = next(folder.glob("*.whl"))
    assert wheel.stat().st_size < 1_000_000  # so no data or runs have slipped in
    prefix = folder / "venv"
    venv.create(prefix, symlinks=True)
    line = ["install", "--no-deps", "--no-index", "--no-compile", wheel]
    result = command("python", "-m", "pip", "--python", prefix / "bin/python", *line)
    assert result.returncode == 0, result.stderr
    hidden = re.compile(r"torch|stable_baselines3|tensorboard|der_fleet|.*\.pth$")
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if not hidden.match(package.name) and not (prefix / SITE / package.name).exists():
            (prefix / SITE / package.name).symlink_to(package)
    return prefix


def run_installed(prefix, name, *arguments, cwd):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return command(prefix / "bin" / name, *arguments, cwd=cwd, env=env)


USES_RELEASED_NAMES = """
import pickle, sys
import der_env

for thing in (der_env.read_fleet, der_env.outage_study):
    assert sys.modules[thing.__module__].__file__.startswith(sys.prefix)
with open(sys.argv[1], "rb") as file:
    print(pickle.load(file))
"""


@pytest.mark.slow
def test_the_wheel_has_every_package_and_the_released_names(installed, tmp_path):
    typed = {
        path.parent.name
        for path in (installed / SITE).glob("*/py.typed")
        if not path.parent.is_symlink()
    }
    assert typed == {"der_env", "der_files", "der_studies", "baselines", "train", "der_cli"}
    assert (installed / SITE / "baselines/reports/page.html.jinja").exists()

    pickles = ROOT / "tests/release/0.4.0/pickles"
    line = ["-c", USES_RELEASED_NAMES, pickles / "outage.pickle"]
    result = run_installed(installed, "python", *line, cwd=tmp_path)
    recorded = json.loads((pickles / "behaviour.json").read_text())["outage"]
    assert result.stdout.strip() == recorded["text"]


@pytest.mark.slow
def test_the_wheel_runs_without_the_train_extra(installed, tmp_path):
    # Compiling takes seconds, so the wheel gets the checkout's cache, less one small kernel.
    site, left_out = installed / SITE, "actions.in_range_"
    for cached in (ROOT / "der_env/kernels").rglob("*.nb[ic]"):
        if not cached.name.startswith(left_out):
            copy = site / cached.relative_to(ROOT)
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(cached, copy)

    line = ["run", "--agents", "pretrained", "--episodes", 50, "--json"]
    result = run_installed(installed, "der-bench", *line, cwd=tmp_path)
    assert json.loads(result.stdout)["agents"]["pretrained"]["gap_closed"] > 0.95
    assert list((site / "der_env/kernels/__pycache__").glob(f"{left_out}*.nbi"))

    result = run_installed(installed, "der-train", "run", cwd=tmp_path)
    assert result.returncode == 1 and "der-fleet[train]" in result.stderr
    shutil.copy(ROOT / "examples/evolution.py", tmp_path)
    line = ["sweep", "--algos", "evolution.py", "--seeds", 0, "--steps", 100_000, "--out", "sweep"]
    line += ["--set=validation_episodes=20", "--set=validations=2"]
    result = run_installed(installed, "der-train", *line, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert gap_closed(result.stdout, "evolution ") > 0.8
    assert "ppo-set & 5 &" in (tmp_path / "sweep/comparison/table.tex").read_text()


@pytest.mark.slow
def test_the_jax_example_learns_in_a_sweep_without_the_train_extra(installed, tmp_path):
    """The regret makes the task easy enough for a test."""
    assert "No module" in run_installed(installed, "python", "-m", "torch", cwd=tmp_path).stderr
    line = ["sweep", "--algos", ROOT / "examples/ppo_jax.py", "--seeds", 0, "--steps", 200_000]
    line += ["--env", "DERFleetDense-v0", "--episodes", 200, "--out", "sweep"]
    line += ["--set=validation_episodes=20", "--set=validations=2"]
    with_checkout = os.environ | {"PYTHONPATH": str(ROOT)}  # whose kernels are compiled already
    result = command(installed / "bin/der-train", *line, cwd=tmp_path, env=with_checkout)
    assert result.returncode == 0, result.stderr
    assert gap_closed(result.stdout, "ppo_jax ") > 0.3
    assert "counted by the learner" in result.stdout
