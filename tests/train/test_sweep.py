"""Sweeps: in local processes, and on a real Dask scheduler with two workers."""

import json
import os
import signal
import socket
import subprocess
import time

import psutil
import pytest
from playing import BIN, command
from runs import SMALL_FLAGS, small_run
from trials import LEARNER

from baselines.agents import stored
from train.folder import CHECKPOINT, CURVE, Run

LINE = ["sweep", "--steps", 2048, *SMALL_FLAGS]


def test_a_failed_run_loses_nothing_and_finished_ones_are_skipped(tmp_path, der_train):
    out = tmp_path / "sweep"
    (tmp_path / "train.py").write_text("raise SystemExit('the user script was imported')")
    # This noise overflows in PPO. SAC doesn't use it.
    (tmp_path / "s.toml").write_text("noise = 1e-12\nlearning_rate = 1e-3\n")
    line = [*LINE, "--out", out, "--config", tmp_path / "s.toml", "--seeds", "0"]
    first = command("der-train", *line, "--algos", "ppo,sac", cwd=tmp_path)
    assert first.returncode == 1 and "ppo-set-seed0: failed" in first.stderr
    assert "sac-mlp" in first.stdout and not (out / "ppo-set-seed0").exists()
    kept = (out / "sac-mlp-seed0" / "weights.safetensors").stat().st_mtime_ns

    status, _, said = der_train(*line, "--algos", "sac", "--seeds", "0-1")
    assert status == 0 and "sac-mlp-seed0: already finished" in said
    assert (out / "sac-mlp-seed0" / "weights.safetensors").stat().st_mtime_ns == kept
    score = json.loads((out / "scores.json").read_text())["agents"]["sac-mlp"]
    each = [run["gap_closed"] for run in score["runs"].values()]
    assert len(each) == 2 and score["gap_closed"] == pytest.approx(sum(each) / 2)
    assert "Across seeds" in (out / "report.html").read_text() and (out / "report.1.html").exists()

    status, _, said = der_train(*line, "--algos", "sac", "--steps", 99)
    assert status == 1 and "steps is 2048, not 99" in said


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def trainers(folder):
    lines = (" ".join(p.info["cmdline"] or []) for p in psutil.process_iter(["cmdline"]))
    return [line for line in lines if "trainer.py" in line and str(folder) in line]


def start(*arguments, **options):
    line = [BIN / "der-train", *map(str, arguments)]
    return subprocess.Popen(line, stderr=subprocess.PIPE, text=True, **options)


def test_a_stopped_sweep_leaves_no_trainer_and_resumes(tmp_path, der_train):
    out, scratch = tmp_path / "sweep", tmp_path / "tmp"
    scratch.mkdir()
    run = out / "ppo-set-seed0"
    line = ["sweep", "--steps", 512 * 30, *SMALL_FLAGS, "--seeds", "0", "--out", out]
    line += ["--set=validations=30"]
    reached = 0
    for how in (signal.SIGTERM, signal.SIGKILL):
        sweep = start(*line, env=os.environ | {"TMPDIR": str(scratch)})
        wait_until(
            lambda n=reached: (
                (run / CURVE).exists() and Run.open(run).read_curve()[-1]["steps"] > n + 1000
            )
        )
        assert trainers(out)
        sweep.send_signal(how)
        said = sweep.communicate()[1]
        assert how == signal.SIGKILL or ("Stopped" in said and not trainers(out))
        wait_until(lambda: not trainers(out))
        assert not list(scratch.glob("der-train*")) and not Run.open(run).finished
        before, reached = reached, stored.load_tensors(run / CHECKPOINT)[1]["steps"]
        assert reached > before
    curve = Run.open(run).read_curve()
    status, _, said = der_train(*line)
    assert status == 0 and "resuming from its checkpoint" in said
    assert Run.open(run).read_curve()[: len(curve)] == curve  # down to the seconds


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, whose temporary folder is ``tmp_path``."""
    from distributed import Client

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    lines = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--nthreads=1", "--no-nanny"]] * 2,
    ]
    processes, env = [], os.environ | {"TMPDIR": str(tmp_path)}
    try:
        for k, line in enumerate(lines):
            (tmp_path / str(k)).mkdir()
            processes.append(
                subprocess.Popen([BIN / "dask", *line, *private], cwd=tmp_path / str(k), env=env)
            )
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield address, client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_gives_the_same_weights_and_its_trainers_end(tmp_path, cluster):
    address, client, workers = cluster
    line = [*LINE, "--seeds", "0,1", "--out", "sweep", "--scheduler", address]
    result = command("der-train", *line, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 2
    folders = tmp_path / "sweep" / "ppo-set-seed1", small_run(tmp_path / "here", seed=1).folder
    assert len({(folder / "weights.safetensors").read_bytes() for folder in folders}) == 1

    # The learner's file travels with its plan. Here it removes itself, as if on another machine.
    removal = "import pathlib\npathlib.Path(__file__).unlink(missing_ok=True)\n"
    failure = "def broken(trial):\n    return 1 / 0\n"
    (tmp_path / "mine.py").write_text(removal + LEARNER)
    (tmp_path / "other.py").write_text(failure)
    flags = ["--algos=mine.py,other.py:broken", "--seeds=0,1", "--steps=2048", "--episodes=50"]
    users = start("sweep", *flags, "--out=sweep", "--scheduler", address, cwd=tmp_path)
    said = users.communicate()[1]
    assert users.returncode == 1 and said.count("return 1 / 0") == 1  # a traceback is shown once
    assert said.count("ZeroDivisionError: division by zero") == 2 and "failed as other" in said
    assert (tmp_path / "sweep/mine-seed1/seed.txt").read_text() == "1"
    assert "mine & 2 &" in (tmp_path / "sweep/comparison/table.tex").read_text()

    for stop in ("the sweep", "the workers"):
        sweep = start(*line, "--seeds", "0", "--steps", 10**9, "--out", "endless", cwd=tmp_path)
        wait_until(lambda: trainers(tmp_path) and list(tmp_path.glob("der-train-*/run.json")))
        if stop == "the sweep":
            sweep.send_signal(signal.SIGINT)
            assert "Traceback" not in sweep.communicate()[1] and sweep.returncode == 130
        else:
            for worker in workers:
                worker.kill()
        wait_until(lambda: not trainers(tmp_path) and not list(tmp_path.glob("der-train-*")))
        sweep.kill()
