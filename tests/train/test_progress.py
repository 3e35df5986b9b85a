"""What is shown of a run while it trains."""

import time

from runs import wait_until
from trials import step_through

from baselines.experiments import life_cycle
from baselines.experiments.learner_file import LearnerFile
from baselines.experiments.plan import PlannedTrial
from baselines.storage.inputs import Inputs
from der_cli.train.progress import progress_display, progress_line
from train.job import Job
from train.plans import UsersLearner, make_plan


def job_in(folder):
    learner = UsersLearner(LearnerFile(folder / "mine.py", "learn", b""), {})
    given = {"seed": 0, "steps": 100_000, "episodes": 5, "validation_episodes": 5}
    return Job(make_plan(learner, given, Inputs()), folder, "mine-seed0")


def test_a_trial_tells_its_steps_and_its_latest_score(tmp_path, monkeypatch):
    monkeypatch.setattr("baselines.experiments.plan._SECONDS_BETWEEN_MESSAGES", 0.01)
    job = job_in(tmp_path)
    with life_cycle.attempt(tmp_path, False), PlannedTrial(job.plan, tmp_path, job.hear) as trial:
        step_through(trial, "optimal", steps=30)
        wait_until(lambda: job.steps == 30, seconds=10)
    assert progress_line(job).startswith("mine-seed0: 30 of 100,000 steps, score 1.000")


def test_the_time_left_ignores_the_start_and_lines_come_now_and_then(tmp_path, monkeypatch, capsys):
    job = job_in(tmp_path)
    messages = {0: {"log": "x.log"}, 20: {"steps": 40_000}, 29: {}, 120: {"steps": 41_000}}
    with progress_display() as watch:
        for seconds, message in messages.items():
            monkeypatch.setattr(time, "monotonic", lambda seconds=seconds: seconds)
            job.hear(message)
            watch([job])
    # It has made 1,000 steps in 100 s, so the other 59,000 take 5,900 s.
    assert capsys.readouterr().err.splitlines() == [
        "mine-seed0: starting, log in x.log",
        "mine-seed0: 40,000 of 100,000 steps, log in x.log",
        "mine-seed0: 41,000 of 100,000 steps, 1:38:20 left, log in x.log",
    ]
