"""A user's own learner in a sweep, on this machine. ``test_sweep`` has it on a cluster too."""

import functools
import json
import re
from pathlib import Path

import pytest
from playing import ROOT
from runs import BRIEF_FLAGS, SMALL_FLAGS, small_run
from trials import LEARNER, linear_rule, stored

from baselines import compare, evaluate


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
    assert (out / "fragile-seed1/output.log").read_text().startswith(first_line)
    assert (out / "fragile-seed0/output.log").read_text() == first_line
    assert (out / "fragile-seed0/seed.txt").read_text() == "0"
    assert (out / "fragile-seed1/checkpoint").read_text() == "so far"
    kept = (out / "fragile-seed0/trial.json").read_bytes()

    learner.write_text(FAILS_ON_SEED_1.replace("== 1", "== 99"))
    (tmp_path / "train.py").write_text("GAIN = 14")
    status, printed, said = sweep("--algos", "fragile.py", "--seeds", "0-1")
    assert status == 0 and "fragile-seed0: already finished, skipped" in said
    assert "fragile.py, train.py changed after fragile-seed0 ran" in said
    assert "left out: fragile" not in printed and not (out / "fragile-seed1/checkpoint").exists()
    assert (out / "fragile-seed1/unfinished.1/checkpoint").read_text() == "so far"
    assert "KeyError" in (out / "fragile-seed1/unfinished.1/output.log").read_text()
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
@pytest.mark.usefixtures("undrawn")
def test_our_earlier_runs_join_the_trials_table_and_keep_their_own_rows(sweep, tmp_path):
    for seed, steps in enumerate((512, 1024)):
        small_run(tmp_path / f"out/ppo-set-seed{seed}", seed=seed, steps=steps, episodes=50)
    assert sweep("--seeds", "0")[0] == 0
    (table,) = json.loads((tmp_path / "out/comparison/comparison.json").read_text())["tables"]
    assert table["episodes"] == 30 and len(table["learners"]) == 3
    played = json.loads((tmp_path / "out/scores.json").read_text())["agents"]
    assert {"ppo-set (512 steps)", "ppo-set (1,024 steps)"} < played.keys()


WITH_KEYWORDS = """
import sys

sys.path.append("../library")
import rules


def learn(trial, *, gain=5, shape=None):
    assert shape == (8, "a,b")
    envs = trial.make_vec(8)
    envs.reset()
    while not trial.done:
        envs.step(envs.action_space.sample())
        trial.report(rules.linear(gain), batched=True)
"""
RULES = (
    "def linear(gain):\n    return lambda obs: gain * (obs[:, :10] - obs[:, :10].mean(1)[:, None])"
)


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_grid_gives_each_variant_its_own_true_score(sweep, tmp_path, monkeypatch):
    for name, text in {"project/mine.py": WITH_KEYWORDS, "library/rules.py": RULES}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path / "project")
    status, _, said = sweep("--param", "gian=1")
    assert status == 1 and "did you mean 'gain'" in said and not Path("out").exists()

    status, printed, said = sweep("--seeds=0", "--param=gain=1,14,14.0", "--param=shape=(8,'a,b')")
    assert status == 0, said
    assert "validation" in printed and "Choose among a learner's parameters" in printed
    frame = compare("out").to_frame()
    assert list(frame.learner) == ["mine (gain=14)", "mine (gain=1)"]
    for run in frame.itertuples():
        assert run.params["shape"] == [8, "a,b"]
        agent = functools.partial(linear_rule, gain=run.params["gain"])
        for score, episodes, seed in ((run.score, 30, 0), (run.validation_score, 10, 2**40)):
            true = evaluate({"a": agent}, episodes=episodes, seed=seed).scores["a"]["gap_closed"]
            assert score == pytest.approx(true, abs=1e-5)
    (folder,) = Path("out").glob("mine-gain=1,*")
    assert stored(folder)["code_sha256"].keys() == {"mine.py", "../library/rules.py"}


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


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--algos", "absent.py"], "there is no file absent.py"),
        (["--algos", "mine"], "the path of its file, such as mine.py"),
        (["--algos", "mine.py:"], "followed by a function's name"),
        (["--algos", "broken.py"], "broken.py is not valid Python: '(' was never closed"),
        (["--algos", "mine.py,other/mine.py"], "would both be stored as mine-seed0"),
        (["--algos", "ppo", "--param", "hidden=8"], "chosen with --set"),
        (["--param", "rate"], "takes NAME=VALUE"),
        (["--param", "rate=1,"], "lacks a value"),
        (["--param", "rate=1", "--param", "rate=2"], "given twice"),
        (["--param", "layers=(64,"], "brackets of (64, don't match"),
        (["--param", "scale=false"], "Python's False"),
        (["--param", "rate=1e999"], "rate can't be recorded"),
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
