"""Runs and resuming."""

import json
import shutil
import signal
import sys
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import ROOT, SMALL_IDS, same
from runs import SMALL, SMALL_FLAGS, ctrl_c_after, der_train_process, small_run, train, wait_until
from stable_baselines3.common.logger import Logger

from baselines import evaluate, make_agent
from baselines.agents import stored
from baselines.agents.networks import AgentSpec, network_agent
from baselines.agents.priority import Prioritised, inputs
from baselines.agents.stored import CHECKPOINT
from baselines.experiments import life_cycle, trial_file
from baselines.experiments.standard import training_seed
from baselines.experiments.stored_run import play_weights, read_plan
from der_env.episodes.batch import Batch
from train import run_files
from train.apg import APG
from train.model import SB3Learner
from train.settings import resolve
from train.twins import TwinBuffer, TwinVecEnv

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "given",
    [{"env": env} for env in SMALL_IDS]
    + [{"env": "DERFleetVaried-v0"}, {"policy": "mlp"}, {"algo": "sac"}, {"algo": "td3"}]
    + [{"policy": "priority", "env": "DERFleetCrossCharge-v0"}]
    + [{"algo": "apg", "env": env} for env in SMALL_IDS],
)
def test_numpy_actors_match_torch_and_checkpoints_hold_everything(given):
    settings = resolve(SMALL | {"steps": 1024} | given, {})
    learner, other = (
        (APG if settings.algo == "apg" else SB3Learner)(settings, {}) for _ in range(2)
    )
    learner.learn(Logger(None, []), lambda: None)
    scenario = learner.scenario
    agent = network_agent(scenario, AgentSpec.of(settings.network, scenario), learner.weights())
    obs = gym.make_vec(settings.env, 16).reset(seed=0)[0]
    if settings.policy == "priority":
        seen, actor = (
            scenario.decode(obs),
            getattr(learner.module, "mlp_extractor", learner.module).actor,
        )
        priority = actor(torch.tensor(inputs(scenario, seen, np.float32))).detach().double().numpy()
        assert priority.std() > 1e-3
        expected = Prioritised(scenario).actions(seen, priority)
    else:
        expected = learner.model.predict(obs, deterministic=True)[0]
    assert agent.predict(obs)[0] == pytest.approx(expected, abs=1e-5)

    tensors, counters = learner.snapshot()
    other.restore(tensors, counters)
    again, counters_again = other.snapshot()
    assert counters == counters_again and tensors.keys() == again.keys()
    assert any("exp_avg_sq" in name for name in tensors)
    for name in tensors:
        same(tensors[name], again[name])


def test_twins_play_the_same_episodes_and_judge_each_other():
    envs, rng = TwinVecEnv("DERFleet-v0", 4, twins=2), np.random.default_rng(0)
    envs.seed(0)
    envs.reset()
    ratings = set()
    for _ in range(100):
        obs = envs.step(rng.uniform(-1, 1, (4, 10)))[0]
        same(obs[[0, 2], 10:20], obs[[1, 3], 10:20])
        ratings |= {obs[0, 10:20].tobytes(), obs[2, 10:20].tobytes()}
    assert len(ratings) >= 8

    spaces = envs.observation_space, envs.action_space
    buffer = TwinBuffer(3, *spaces, n_envs=2, gamma=1, gae_lambda=1, twins=2)
    buffer.rewards[:] = [[1, 1], [0.5, 1], [0, 0.25]]  # the first ends a step sooner, and waits
    buffer.episode_starts[:] = [[1, 1], [0, 0], [1, 0]]
    buffer.compute_returns_and_advantage(torch.zeros(2), np.array([True, True]))
    same(buffer.advantages, [[-0.75, 0.75], [-0.75, 0.75], [0, 0.25]])


def test_the_same_seed_gives_the_same_weights(saved, tmp_path):
    weights = [(run / stored.WEIGHTS).read_bytes() for run in (saved, small_run(tmp_path / "a"))]
    assert weights[0] == weights[1]
    assert weights[0] != (small_run(tmp_path / "b", seed=1) / stored.WEIGHTS).read_bytes()


@pytest.mark.parametrize(
    "given", [{"algo": "sac"}, {"algo": "apg", "env": "DERFleetDepartures-v0"}]
)
def test_a_runs_trial_is_what_its_stored_weights_give(tmp_path, given):
    small_run(tmp_path, steps=512, episodes=8, validation_episodes=4, **given)
    trial, replayed = trial_file.read(tmp_path), play_weights(tmp_path, None)
    times = dict.fromkeys(["learning_seconds", "scoring_seconds", "versions"])
    assert asdict(trial) | times == asdict(replayed) | times
    assert trial.versions["torch"] == torch.__version__
    assert ("jax" in trial.versions) == ("jax" in sys.modules)


def test_a_resumed_run_plays_new_episodes(tmp_path, monkeypatch):
    seeded, seed = [], Batch.seed

    def spy(batch, envs, seeds):
        seed(batch, envs, seeds)
        if batch.counter:
            seeded.append(set(batch.seeds.tolist()))

    monkeypatch.setattr(Batch, "seed", spy)
    with ctrl_c_after(0), pytest.raises(KeyboardInterrupt):
        small_run(tmp_path)
    before = seeded[-1]
    train(tmp_path)
    assert len(before) == len(seeded[-1]) == 4 and not before & seeded[-1]


def test_a_real_run_keeps_its_seeds_apart_and_uses_its_twins(tmp_path, monkeypatch):
    """Looks at what a run does, and not at the helpers that it is meant to call."""
    seeded, judged = {}, []
    seed, judge = Batch.seed, TwinBuffer.compute_returns_and_advantage

    def spy(batch, envs, seeds):
        seed(batch, envs, seeds)
        seeded[batch.size] = batch.seeds.tolist()

    monkeypatch.setattr(Batch, "seed", spy)
    monkeypatch.setattr(
        TwinBuffer, "compute_returns_and_advantage", lambda b, **k: judged.append(judge(b, **k))
    )
    small_run(tmp_path / "run")
    training, validation = seeded[SMALL["n_envs"]], seeded[SMALL["validation_episodes"]]
    assert min(training) > 2**63 and len(set(training)) == 16 // 4
    assert min(validation) >= 2**40 and max(validation) < 2**41
    assert len(judged) == 2048 // 512
    seeds = [training_seed(seed, done) for seed in (0, 1) for done in (0, 8192)]
    assert min(np.diff(sorted(seeds))) > 10**9


def test_tensorboard_forgets_what_came_after_the_checkpoint(tmp_path, monkeypatch):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    write = run_files.write_checkpoint

    def only_early(run, tensors, notes):
        if notes["steps"] > 2000:
            raise KeyboardInterrupt
        if notes["steps"] < 600:
            write(run, tensors, notes)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run_files, "write_checkpoint", only_early)
        small_run(tmp_path / "run", steps=3072, validations=6, checkpoint_seconds=0)
    train(tmp_path / "run")
    events = EventAccumulator(str(tmp_path / "run" / "tensorboard")).Reload()
    assert [e.step for e in events.Scalars("validation/return")] == list(range(0, 3073, 512))


def test_a_short_run_beats_pop_and_scores_the_same_again(tmp_path, bench, der_train, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text("steps = 5\nn_envs = 64\n[env_args]\nn_devices = 10\n")
    name = "<img src=x onerror=alert(1)>"
    line = ["run", "--config", "run.toml", "--steps", 50_000, "--episodes", 300, "--out", name]
    status, printed, _ = der_train(*line, "--set=validation_episodes=20", "--set=validations=2")
    assert status == 0 and "ppo-set" in printed and "ceiling" in printed
    folder = tmp_path / name
    score = json.loads((folder / "scores.json").read_text())["agents"]["ppo-set"]
    assert score["gap_closed_ci"][0] > 0.3
    _, out, _ = bench("run", "--agents", f"optimal,{folder}", "--episodes", 300, "--json")
    assert json.loads(out)["agents"][str(folder)]["gap_closed"] == score["gap_closed"]
    assert read_plan(folder).params["n_envs"] == 64 and list(folder.glob("tensorboard/events*"))
    html = (folder / "report.html").read_text()
    assert "&lt;img src=x" in html and name not in html
    assert html.count('src="data:image/png') == html.count('src="') == 5
    assert "is most exposed in the episode with seed" in html

    before = (folder / stored.WEIGHTS).read_bytes()
    status, _, said = der_train("run", "--out", folder)
    assert status == 1 and "won't be overwritten" in said
    assert (folder / stored.WEIGHTS).read_bytes() == before


def test_resuming_after_ctrl_c_and_after_kill(tmp_path, der_train):
    folder, steps = tmp_path / "run", 512 * 32

    def state():
        shutil.copy(folder / CHECKPOINT, tmp_path / "copy")
        return stored.load_tensors(tmp_path / "copy")

    line = ["run", f"--steps={steps}", "--set=checkpoint_seconds=0.1", f"--out={folder}"]
    with ctrl_c_after(1000):
        status, _, said = der_train(*line, *SMALL_FLAGS, "--set=validations=16")
    assert status == 130 and "der-train resume" in said
    with pytest.raises(ValueError, match="der-train resume"):
        make_agent(folder, gym.make("DERFleet-v0"))
    first = state()[1]["steps"]

    (tmp_path / "train.py").write_text("raise SystemExit('the user script was imported')")
    with der_train_process("resume", folder, cwd=tmp_path) as process:
        wait_until(lambda: process.poll() is not None or state()[1]["steps"] > first + 1000, 120)
        process.send_signal(signal.SIGSTOP)  # so that it can't finish before it is killed
        with pytest.raises(FileExistsError, match="another process"):
            train(folder)
        process.kill()
        said = process.communicate()[1]
    assert process.returncode == -9 and f"Resuming from step {first:,}" in said
    tensors, notes = state()
    # Two epochs of four batches a rollout, counted since the very start.
    assert tensors["optimizer/policy/0/step"] == notes["steps"] // 512 * 8

    assert "go on with: der-train resume" in der_train("run", "--out", folder)[2]
    curve = stored.read_curve(train(folder))
    assert stored.read_record(folder)["result"]["steps"] == curve[-1]["steps"] == steps
    assert [point.steps for point in trial_file.read(folder).curve] == [
        row["steps"] for row in curve
    ]
    assert not (folder / CHECKPOINT).exists() and not list(folder.glob("unfinished*"))
    assert (np.diff([row["steps"] for row in curve]) > 0).all()
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    rates = EventAccumulator(str(folder / "tensorboard")).Reload().Scalars("train/learning_rate")
    fall_in_a_rollout = 3e-3 * 512 / steps
    for event in rates:  # the rate that the optimiser really used; it is logged a rollout late
        expected = 3e-3 * max(1 - event.step / steps, 0.01)
        assert event.value == pytest.approx(expected, abs=1.05 * fall_in_a_rollout)
    assert max(event.step for event in rates) > notes["steps"]


@pytest.mark.usefixtures("undrawn")
def test_training_on_a_series_scores_on_later_days_and_needs_the_files_no_more(
    tmp_path, der_train, bench
):
    data = shutil.copytree(ROOT / "examples" / "data", tmp_path / "data")
    files = ["--fleet", data / "fleet.csv", "--requests", data / "demand.csv", "--firm", "11MW"]
    files += ["--hours", 24, "--split", "2025-08-01"]
    line = ["run", *files, "--steps", 2000, *SMALL_FLAGS, "--out", tmp_path / "run"]
    assert der_train(*line)[0] == 0
    _, again, _ = bench("run", *files, "--agents", tmp_path / "run", "--episodes", 50, "--json")
    shutil.rmtree(data)
    scores = json.loads((tmp_path / "run" / "scores.json").read_text())
    assert scores["ceiling_hours"] == json.loads(again)["ceiling_hours"]
    run = read_plan(tmp_path / "run")
    assert run.inputs.fleet.names[0] == "Battery 1"
    assert (
        run.inputs.requests.starts.max() + 24
        <= 212 * 24
        <= run.problem.scoring.requests.starts.min()
    )


def test_format_1_still_opens(tmp_path):
    """A run with input files, stopped part way by the release that defined the format."""
    folder = shutil.copytree(ROOT / "tests/release/0.1.0/stopped_run", tmp_path / "run")
    run = read_plan(train(folder))
    assert (
        life_cycle.is_finished(folder)
        and len(run.inputs.fleet) == 2
        and run.inputs.held_out is not None
    )
    assert stored.read_curve(folder)[0]["steps"] == trial_file.read(folder).curve[0].steps == 0
    assert evaluate(folder, episodes=5).ceiling.min() > 0


@pytest.mark.usefixtures("undrawn")
def test_apg_is_a_run_like_any_other(tmp_path, der_train):
    line = ["run", "--algo", "apg", "--steps", 150_000, "--episodes", 300, "--out", tmp_path]
    with ctrl_c_after(50_000):
        assert der_train(*line, "--set=validation_episodes=20", "--set=validations=3")[0] == 130
    status, _, said = der_train("resume", tmp_path)
    assert status == 0 and "Resuming from step 5" in said
    assert (
        json.loads((tmp_path / "scores.json").read_text())["agents"]["apg-priority"]["gap_closed"]
        > 0.97
    )
    assert (np.diff([row["steps"] for row in stored.read_curve(tmp_path)]) > 0).all()
