"""However a run ends, its files are kept, tables name it, and none of its processes are left."""

import resource
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from runs import BRIEF_FLAGS, der_train_process, trainers, wait_until
from trials import FAULTY, stored

from baselines import compare

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def beside_the_learners(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "faulty.py").write_text(FAULTY)


def sweep_of(*functions):
    algos = ",".join(f"faulty.py:{function}" for function in functions)
    return ["sweep", f"--algos={algos}", "--seeds=0", "--workers=2", "--out=out", *BRIEF_FLAGS]


def is_alive(pid):
    return psutil.pid_exists(pid) and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE


@pytest.mark.usefixtures("undrawn")
def test_odd_files_and_processes_harm_no_run(der_train, tmp_path):
    finishing = ["leaves_a_thread", "is_untidy", "misnames_its_state"]
    failing = ["saves_settings_and_fails", "has_workers_and_vanishes", "absent"]
    status, printed, said = der_train(*sweep_of(*finishing, *failing))
    assert said.count("warning: faulty-misnames_its_state-seed0: ") == 1
    assert "faulty-misnames_its_state has a warning in 1 run" in printed
    assert status == 1 and "RuntimeError: diverged" in said
    assert "vanishes-seed0: failed: its learner ended the process before the trial was" in said
    assert "faulty.py doesn't define a function absent(trial)" in said
    assert f"left out: {', '.join(f'faulty-{name}-seed0' for name in sorted(failing))}." in printed
    assert set(compare("out").to_frame().learner) == {f"faulty-{name}" for name in finishing}

    untidy = tmp_path / "out/faulty-is_untidy-seed0"
    assert (untidy / "latest").read_text() == "weights" and (untidy / "logger.pipe").is_fifo()
    assert (untidy / "trial.1.json").read_text() == '{"rate": 0.001}'
    assert stored(untidy)["score"] == pytest.approx(1)
    for folder in (untidy, "out/faulty-saves_settings_and_fails-seed0"):
        assert "is a run of your own learner" in der_train("resume", folder)[2]

    assert not trainers(tmp_path)
    assert not is_alive(int(next(tmp_path.glob("out/*/stranger.pid")).read_text()))


def test_a_hung_run_is_shown_and_a_stop_ends_it_but_keeps_its_files(tmp_path):
    line = sweep_of("hangs", "hangs_in_native_code", "returns_when_stopped", "learn")
    with der_train_process(*line, "--workers=3") as sweep:
        shown = next(line for line in sweep.stderr if line.startswith("faulty-hangs-seed0"))
        log = Path("out/faulty-hangs-seed0/output.log")
        assert shown == f"faulty-hangs-seed0: starting, log in {log}\n"
        wait_until(lambda: len(list(tmp_path.glob("out/*/checkpoint.bin"))) == 3)
        assert log.read_text() == "loss 0.3\n" and len(trainers(tmp_path)) == 3
        sweep.send_signal(signal.SIGTERM)  # the test of a cluster has Ctrl-C
        assert "Stopped." in sweep.communicate(timeout=60)[1] and sweep.returncode == 130
    assert not trainers(tmp_path)
    assert "in hangs" in log.read_text() and list(tmp_path.glob("out/*/last.txt"))
    assert log.read_text().startswith("loss 0.3\n") and len(list(tmp_path.glob("out/*/*.bin"))) == 3
    with pytest.raises(
        FileNotFoundError, match=r"hangs-seed0.*code-seed0.*stopped-seed0.*faulty-seed0"
    ):
        compare("out")  # which names even the run that never began


def test_a_restart_waits_for_the_trainer_of_a_killed_sweep(der_train, tmp_path, monkeypatch):
    line, folder = sweep_of("returns_when_stopped"), Path("out/faulty-returns_when_stopped-seed0")
    monkeypatch.setenv("TIDYING_SECONDS", "1")
    with der_train_process(*line):
        wait_until((folder / "checkpoint.bin").exists)
    # That sweep has just been killed. The next learner only looks for the old one's last file.
    code = (
        "def returns_when_stopped(trial):\n    raise SystemExit(list(trial.folder.rglob('last*')))"
    )
    (tmp_path / "faulty.py").write_text(code)
    assert "unfinished.1/last.txt" in der_train(*line)[2]


def test_a_full_disk_stops_no_other_run_and_hides_no_cause(tmp_path):
    def limit_files_to_8_kb():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    line = sweep_of("fills_the_disk", "learn")
    with der_train_process(*line, preexec_fn=limit_files_to_8_kb, stdout=subprocess.PIPE) as sweep:
        printed, said = sweep.communicate()
    assert sweep.returncode == 1 and "faulty-seed0: finished" in said
    assert "in fills_the_disk" in said and "File too large" in said
    assert "Its log and its files are in out/faulty-fills_the_disk-seed0." in said
    assert "left out: faulty-fills_the_disk-seed0." in printed
    assert "error: can't write to out/comparison: File too large" in said


@pytest.mark.usefixtures("undrawn")
def test_a_second_sweep_waits_for_the_first_and_takes_its_result(der_train, monkeypatch):
    def let_the_first_go_on(message):
        if "another process is training it" in message:
            Path("go").touch()

    monkeypatch.setattr("der_cli.shell.say", let_the_first_go_on)
    line = sweep_of("waits_for_a_rival")
    with der_train_process(*line, stdout=subprocess.DEVNULL) as first:
        wait_until(Path("attempts").exists)
        status, printed, _ = der_train(*line)
        assert status == first.wait() == 0 and "faulty-waits_for_a_rival  1" in printed
    assert Path("attempts").read_text() == "one\n" and not Path("out/comparison.1").exists()
