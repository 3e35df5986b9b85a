"""Sweeps: in local processes, and on a real Dask scheduler with two workers."""

import json
import socket
import subprocess

import pytest
from playing import BIN, command
from runs import SMALL_FLAGS, small_run

from train.report import across_seeds

LINE = ["sweep", "--steps", 2048, *SMALL_FLAGS]


def test_a_failed_run_loses_nothing_and_finished_ones_are_skipped(tmp_path):
    out = tmp_path / "sweep"
    (tmp_path / "train.py").write_text("raise SystemExit('the user script was imported')")
    # This noise overflows in PPO. SAC doesn't use it.
    (tmp_path / "s.toml").write_text("noise = 1e-12\nlearning_rate = 1e-3\n")
    line = [*LINE, "--out", out, "--config", "s.toml", "--seeds", "0"]
    first = command("der-train", *line, "--algos", "ppo,sac", cwd=tmp_path)
    assert first.returncode == 1 and "ppo-set-seed0: failed" in first.stderr
    assert "sac-mlp" in first.stdout and not (out / "ppo-set-seed0").exists()
    kept = (out / "sac-mlp-seed0" / "weights.safetensors").stat().st_mtime_ns

    second = command("der-train", *line, "--algos", "sac", "--seeds", "0-1", cwd=tmp_path)
    assert second.returncode == 0 and "sac-mlp-seed0: already finished" in second.stderr
    assert (out / "sac-mlp-seed0" / "weights.safetensors").stat().st_mtime_ns == kept
    score = json.loads((out / "scores.json").read_text())["agents"]["sac-mlp"]
    each = [run["gap_closed"] for run in score["runs"].values()]
    assert len(each) == 2 and score["gap_closed"] == pytest.approx(sum(each) / 2)
    assert "Across seeds" in (out / "report.html").read_text() and (out / "report.1.html").exists()

    other = command("der-train", *line, "--algos", "sac", "--steps", 99, cwd=tmp_path)
    assert other.returncode == 1 and "steps is 2048, not 99" in other.stderr


def test_the_interval_across_seeds():
    assert across_seeds([1, 2, 3]) == pytest.approx([2 - 2.484, 2 + 2.484], abs=1e-3)
    assert across_seeds([1]) is None


def test_a_dask_cluster_gives_the_same_weights(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    lines = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--nthreads=1", "--no-nanny"]] * 2,
    ]
    cluster = []
    try:
        for k, line in enumerate(lines):
            (tmp_path / str(k)).mkdir()
            cluster.append(subprocess.Popen([BIN / "dask", *line, *private], cwd=tmp_path / str(k)))
        from distributed import Client

        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            line = [*LINE, "--seeds", "0,1", "--out", "sweep", "--scheduler", address]
            result = command("der-train", *line, cwd=tmp_path)
            assert result.returncode == 0, result.stderr
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(done.values()) == 2
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    folders = tmp_path / "sweep" / "ppo-set-seed1", small_run(tmp_path / "here", seed=1).folder
    assert len({(folder / "weights.safetensors").read_bytes() for folder in folders}) == 1
