"""Sweeps: in local processes, and on a real Dask scheduler whose worker is a process of its own."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from playing import BIN
from runs import (
    BRIEF_FLAGS,
    SMALL_FLAGS,
    ctrl_c_after,
    der_train_process,
    small_run,
    trainers,
    wait_until,
)
from trials import FAULTY, LEARNER

from baselines.agents import stored
from baselines.agents.stored import CHECKPOINT, CURVE
from baselines.experiments import life_cycle

pytestmark = pytest.mark.slow

LINE = ["sweep", "--steps", 2048, *SMALL_FLAGS]


@pytest.mark.usefixtures("undrawn")
def test_a_failed_run_loses_nothing_and_finished_ones_are_skipped(tmp_path, der_train, monkeypatch):
    monkeypatch.chdir(tmp_path)
    out = tmp_path / "sweep"
    (tmp_path / "train.py").write_text("raise SystemExit('the user script was imported')")
    # This noise overflows in PPO. SAC doesn't use it.
    (tmp_path / "s.toml").write_text("noise = 1e-12\nlearning_rate = 1e-3\n")
    line = [*LINE, "--out", out, "--config", "s.toml", "--seeds", "0"]

    # An earlier sweep finished one seed of SAC, and was stopped in the other.
    sac = {"algo": "sac", "noise": 1e-12, "learning_rate": 1e-3, "episodes": 50}
    small_run(out / "sac-mlp-seed1", seed=1, **sac)
    with ctrl_c_after(1000), pytest.raises(KeyboardInterrupt):
        small_run(out / "sac-mlp-seed0", **sac)
    curve = stored.read_curve(out / "sac-mlp-seed0")

    status, printed, said = der_train(*line, "--algos", "ppo,sac")
    assert status == 1 and "ppo-set-seed0: failed" in said and "Traceback" not in said
    assert "sac-mlp" in printed and "left out: ppo-set-seed0." in printed
    assert "Traceback" in (out / "ppo-set-seed0/output.log").read_text()
    assert "sac-mlp-seed0: resuming from its checkpoint" in said
    assert stored.read_curve(out / "sac-mlp-seed0")[: len(curve)] == curve
    score = json.loads((out / "scores.json").read_text())["agents"]["sac-mlp"]
    each = [run["gap_closed"] for run in score["runs"].values()]
    assert len(each) == 2 and score["gap_closed"] == pytest.approx(sum(each) / 2)
    kept = (out / "sac-mlp-seed0" / "weights.safetensors").stat().st_mtime_ns

    status, _, said = der_train(
        *line, "--algos", "sac", "--seeds", "0-1", "--episodes", 20, "--env-arg=n_devices=10"
    )
    assert status == 0 and "sac-mlp-seed0: already finished" in said
    assert (out / "sac-mlp-seed0" / "weights.safetensors").stat().st_mtime_ns == kept
    assert (
        "Student t intervals" in (out / "report.html").read_text()
        and (out / "report.1.html").exists()
    )

    status, _, said = der_train(*line, "--algos", "sac", "--steps", 99)
    assert status == 1 and "budget is 2048, not 99" in said


def test_a_killed_sweep_leaves_a_checkpoint_and_no_trainer(tmp_path):
    out, scratch = tmp_path / "sweep", tmp_path / "tmp"
    scratch.mkdir()
    (tmp_path / "train.py").write_text("raise SystemExit('the user script was imported')")
    run = out / "ppo-set-seed0"
    # The run is endless. It validates after each rollout, and only a stop gets it a checkpoint.
    line = ["sweep", "--steps", 512 * 10**6, *SMALL_FLAGS, "--seeds", "0", "--out", out]
    line += [f"--set=validations={10**6}", "--set=checkpoint_seconds=1e6"]

    with der_train_process(*line, cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)}):
        wait_until(lambda: (run / CURVE).exists() and stored.read_curve(run)[-1]["steps"] > 1000)
        assert trainers(tmp_path)
    wait_until(lambda: not trainers(tmp_path))
    assert not list(scratch.glob("der-train*")) and not life_cycle.is_finished(run)
    assert stored.load_tensors(run / CHECKPOINT)[1]["steps"] > 1000
    assert "512 steps: mean return" in (run / "output.log").read_text()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, and a worker with two threads whose temporary folder is ``tmp_path``."""
    from distributed import Client, LocalCluster

    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    (tmp_path / "worker").mkdir()
    options = {"cwd": tmp_path / "worker", "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as scheduler:
        address = scheduler.scheduler_address
        line = [
            BIN / "dask",
            "worker",
            address,
            "--nthreads=2",
            f"--local-directory={tmp_path}/worker",
            "--no-nanny",
            *private,
        ]
        worker = subprocess.Popen(line, **options)
        try:
            with Client(address, timeout=60) as client:
                client.wait_for_workers(1, timeout=60)
                yield address, client, worker
        finally:
            worker.kill()
            worker.wait()


@pytest.mark.usefixtures("undrawn")
def test_a_dask_cluster_gives_the_same_weights_and_its_trainers_end(
    tmp_path, cluster, der_train, monkeypatch
):
    address, client, worker = cluster

    def runs_on_worker():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    monkeypatch.chdir(tmp_path)
    line = [*LINE, "--seeds", "1", "--out", "sweep", "--scheduler", address]
    status, _, said = der_train(*line)
    assert status == 0, said
    assert runs_on_worker() == 1
    folders = tmp_path / "sweep" / "ppo-set-seed1", small_run(tmp_path / "here", seed=1)
    assert len({(folder / "weights.safetensors").read_bytes() for folder in folders}) == 1

    # The learner's file travels with its plan. Here it removes itself, as if on another machine.
    removal = "import pathlib\npathlib.Path(__file__).unlink(missing_ok=True)\n"
    link = '    (trial.folder / "latest").symlink_to(trial.folder / "seed.txt")\n'
    failure = "def broken(trial):\n    print('so far')\n    raise RuntimeError('x' * 20_000)\n"
    (tmp_path / "mine.py").write_text(removal + LEARNER + link)
    (tmp_path / "other.py").write_text(failure)
    flags = ["--algos=mine.py,other.py:broken", "--seeds=0,1", "--steps=2048", "--episodes=50"]
    status, _, said = der_train("sweep", *flags, "--out=sweep", "--scheduler", address)
    assert runs_on_worker() == 1 + 4
    assert status == 1 and said.count("raise RuntimeError") == 1  # a traceback is shown once
    assert said.count("RuntimeError: " + "x" * 20_000) == 2 and "failed as other" in said
    assert (tmp_path / "sweep/other-broken-seed0/output.log").read_text().startswith("so far\n")
    latest = tmp_path / "sweep/mine-seed1/latest"
    assert latest.is_symlink() and latest.read_text() == "1"
    assert ",mine,2," in (tmp_path / "sweep/comparison/table.csv").read_text()

    (tmp_path / "faulty.py").write_text(FAULTY)
    line = ["sweep", "--algos=faulty.py:hangs", "--seeds=0", *BRIEF_FLAGS, "--scheduler", address]
    for stop in ("sweep", "worker"):
        with der_train_process(*line, f"--out=stopped-{stop}") as sweep:
            log_line = next(line for line in sweep.stderr if "log in" in line)
            log = Path(log_line.partition("log in ")[2].partition(" on tcp:")[0])
            wait_until(log.with_name("checkpoint.bin").exists)
            if stop == "sweep":
                sweep.send_signal(signal.SIGINT)
                assert "Traceback" not in sweep.communicate()[1] and sweep.returncode == 130
            else:
                worker.kill()
            wait_until(lambda: not trainers(tmp_path))
    stopped = tmp_path / "stopped-sweep/faulty-hangs-seed0"
    assert (stopped / "output.log").read_text().startswith("loss 0.3\n")
    assert (stopped / "checkpoint.bin").exists() and life_cycle.is_marked(stopped)
