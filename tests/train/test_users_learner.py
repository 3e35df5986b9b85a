"""A user's own learner in a sweep, on this machine. ``test_sweep`` has it on a cluster too."""

import json
import re
import signal

import pytest
from playing import ROOT
from runs import BRIEF_FLAGS, SMALL_FLAGS, der_train_process, small_run, trainers, wait_until
from trials import LEARNER, stored

from baselines import compare
from train.folder import Run
from train.report import write_report


@pytest.fixture
def sweep(der_train, tmp_path, monkeypatch):
    """Runs a sweep of ``mine.py`` into ``out``, in an empty working directory."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(LEARNER)
    line = ["sweep", "--algos", "mine.py", "--out", "out", *BRIEF_FLAGS]
    return lambda *flags: der_train(*line, *flags)


FAILS_ON_SEED_1 = """
import sys

import mine
from train import GAIN  # the user's own train.py


def explode():
    raise KeyError("no such layer")


def learn(trial):
    print("arguments:", sys.argv[1:], "torch:", "torch" in sys.modules, "gain:", GAIN)
    if trial.seed == 1:
        (trial.folder / "checkpoint").write_text("so far")
        explode()
    mine.learn(trial)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_failure_shows_the_users_traceback_and_stops_no_other_seed(sweep, tmp_path):
    out, learner = tmp_path / "out", tmp_path / "fragile.py"
    learner.write_text(FAILS_ON_SEED_1)
    (tmp_path / "train.py").write_text("GAIN = 7")
    status, printed, said = sweep("--algos", "fragile.py", "--seeds", "0-1")
    assert status == 1 and "these runs failed: fragile-seed1." in said
    frames = re.findall(r'File "(.*)", line \d+, in (\w+)', said)
    assert frames == [(str(learner), "learn"), (str(learner), "explode")]
    assert "KeyError: 'no such layer'" in said and "arguments:" not in said
    assert "left out: fragile-seed1." in printed

    first_line = "arguments: [] torch: False gain: 7\n"
    assert (out / "fragile-seed1.failed.log").read_text().startswith(first_line)
    assert (out / "fragile-seed0/output.log").read_text() == first_line
    assert (out / "fragile-seed0/seed.txt").read_text() == "0"
    assert not (out / "fragile-seed1").exists()
    assert (out / "fragile-seed1.failed.files/checkpoint").read_text() == "so far"
    kept = (out / "fragile-seed0/trial.json").read_bytes()

    learner.write_text(FAILS_ON_SEED_1.replace("== 1", "== 99"))
    (tmp_path / "train.py").write_text("GAIN = 14")
    status, printed, said = sweep("--algos", "fragile.py", "--seeds", "0-1")
    assert status == 0 and "fragile-seed0: already finished, skipped" in said
    assert "fragile.py, train.py changed after fragile-seed0 ran" in said
    assert "left out: fragile" not in printed
    for text in (printed, (out / "comparison/table.csv").read_text()):
        assert "has runs that used different versions of fragile.py, train.py" in text
    assert (out / "fragile-seed0/trial.json").read_bytes() == kept
    assert (out / "comparison/table.tex").read_text() == compare(out).table("latex") + "\n"
    assert json.loads((out / "comparison.1/comparison.json").read_text())["unfinished"]

    assert sweep("--algos", "fragile.py", "--seeds", "0-1")[0] == 0
    assert not (out / "comparison.2").exists()
    for flags, cause in [
        (["--algos", "fragile.py", "--steps", 300], "budget is 200, not 300"),
        (["--algos", "fragile.py", "--env-arg=regret=info"], "regret is None, not 'info'"),
        (["--algos", "fragile.py", "--env-arg=n_devices=4"], "other arguments or inputs"),
        (["--env", "DERFleetUnserved-v1"], "is a run on another task"),
    ]:
        status, _, said = sweep(*flags)
        assert status == 1 and cause in said


@pytest.mark.slow
def test_learners_that_end_without_a_result(sweep, tmp_path):
    (tmp_path / "odd.py").write_text("import os\ndef learn(trial):\n    os._exit(0)\n")
    status, printed, said = sweep("--algos", "odd.py,odd.py:absent", "--seeds", "0")
    assert (status, printed) == (1, "")
    assert "odd-seed0: failed: its learner ended the process before the trial was scored" in said
    assert "odd.py doesn't define a function absent(trial)" in said


UNTIDY = """
import atexit, os, threading

def with_thread(trial):
    threading.Thread(target=threading.Event().wait).start()
    learn(trial)

def with_crash(trial):
    atexit.register(os._exit, 3)
    learn(trial)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_finished_trial_is_kept_however_its_process_ends(sweep, tmp_path):
    (tmp_path / "mine.py").write_text(LEARNER + UNTIDY)
    assert sweep("--algos", "mine.py:with_thread,mine.py:with_crash", "--seeds", "0")[0] == 0
    assert set(compare("out").to_frame().learner) == {"mine-with_thread", "mine-with_crash"}


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_our_earlier_runs_join_the_trials_table_and_keep_their_own_rows(sweep, tmp_path):
    for seed, steps in enumerate((512, 1024)):
        small_run(tmp_path / f"out/ppo-set-seed{seed}", seed=seed, steps=steps, episodes=50)
    assert sweep("--seeds", "0")[0] == 0
    (table,) = json.loads((tmp_path / "out/comparison/comparison.json").read_text())["tables"]
    assert table["episodes"] == 30 and len(table["learners"]) == 3

    runs = [Run.open(path) for path in tmp_path.glob("out/ppo-set-seed*")]
    report = write_report(tmp_path / "out", runs, 10)
    assert "ppo-set (steps=512)" in report and "ppo-set (steps=1024)" in report


NEEDS_NO_NEW_CEILING = """
from der_env.episodes import ceilings

ceilings.best_return = None  # so that finding any ceiling in this process is an error
"""


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_beside_our_learner_on_held_out_data_with_the_sweeps_ceilings(sweep, tmp_path):
    (tmp_path / "mine.py").write_text(NEEDS_NO_NEW_CEILING + LEARNER)
    files = ["--fleet", ROOT / "examples/data/fleet.csv"]
    files += ["--requests", ROOT / "examples/data/demand.csv"]
    files += ["--firm", "10MW", "--hours", 12, "--split", "2025-07-15"]
    flags = [*SMALL_FLAGS, "--episodes", "all", "--steps", 1024, "--seeds", "0"]
    status, printed, said = sweep("--algos", "mine.py,ppo-mlp", *files, *flags)
    assert status == 0, said

    (table,) = compare("out").to_dict()["tables"]
    scores = {learner["learner"]: learner["score"] for learner in table["learners"]}
    report = json.loads((tmp_path / "out/scores.json").read_text())
    assert scores.keys() == {"mine", "ppo-mlp"} and "Differences on" in printed
    assert scores["ppo-mlp"] == pytest.approx(report["agents"]["ppo-mlp"]["gap_closed"])
    assert scores["mine"] == pytest.approx(1)  # it reports the optimal policy
    assert "was tested on the requests that it trained on" not in printed
    assert len(stored(tmp_path / "out/mine-seed0")["returns"]) == report["episodes"]


@pytest.mark.slow
def test_a_stopped_trial_leaves_nothing(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    code = (
        "import time\ndef learn(trial):\n    (trial.folder / 'begun').touch()\n    time.sleep(99)"
    )
    (tmp_path / "slow.py").write_text(code)
    line = ["sweep", "--algos=slow.py", "--seeds=0", "--out=out"]
    with der_train_process(*line, cwd=tmp_path) as process:
        wait_until(lambda: list(tmp_path.glob("scratch/*/trial/begun")))
        process.send_signal(signal.SIGINT)
        assert "Stopped." in process.communicate()[1] and process.returncode == 130
    assert not trainers(tmp_path)
    assert not list(tmp_path.glob("out/*")) and not list(tmp_path.glob("scratch/der-train*"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--algos", "absent.py"], "there is no file absent.py"),
        (["--algos", "mine"], "the path of its file, such as mine.py"),
        (["--algos", "mine.py:"], "followed by a function's name"),
        (["--algos", "broken.py"], "broken.py is not valid Python: '(' was never closed"),
        (["--algos", "mine.py,other/mine.py"], "would both be stored as mine-seed0"),
        (["--set", "learning_rate=0.1"], "learning_rate would have no effect"),
        (["--device", "cuda"], "device would have no effect"),
        (["--set", "stepz=5"], "takes only env, env_args, steps"),
        (["--steps", 0], "steps must be a whole number"),
        (["--episodes", "all"], "drawn at random"),
        (["--env-arg", "n_device=3"], "did you mean 'n_devices'"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(sweep, tmp_path, flags, message):
    (tmp_path / "broken.py").write_text("def learn(trial:\n")
    (tmp_path / "other").mkdir()
    (tmp_path / "other/mine.py").write_text(LEARNER)
    status, _, said = sweep(*flags)
    assert status == 1 and message in said and not (tmp_path / "out").exists()


def test_run_points_to_sweep(der_train):
    status, _, said = der_train("run", "--algo", "mine.py")
    assert status == 1 and "der-train sweep --algos mine.py" in said
