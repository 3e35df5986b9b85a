"""Training runs small enough for a test, and the processes of sweeps.

Importing this module doesn't import torch.
"""

import contextlib
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from playing import BIN

from baselines.experiments import life_cycle
from baselines.experiments.stored_run import read_plan
from baselines.storage.inputs import Inputs
from train import run_files
from train.plans import make_plan

SMALL = {"n_envs": 16, "batch_size": 128, "validation_episodes": 20, "validations": 4}
SMALL_FLAGS = [f"--set={name}={value}" for name, value in SMALL.items()] + ["--episodes=50"]
# For a user's learner, which takes fewer settings than ours.
BRIEF_FLAGS = [
    "--steps=200",
    "--episodes=30",
    "--set=validation_episodes=10",
    "--set=validations=2",
]


def small_run(folder, **settings):
    return train(
        folder, make_plan({}, SMALL | {"steps": 2048, "episodes": 50} | settings, Inputs())
    )


def train(folder, plan=None):
    """Carries out a plan in this process, or resumes the folder's. Returns the folder."""
    from train.learn import run_our_learner

    plan = plan or read_plan(folder)
    with life_cycle.attempt(folder, with_weights=True):
        run_our_learner(plan, folder, tell=lambda message: None)
    return folder


@contextlib.contextmanager
def ctrl_c_after(steps):
    """A run in this process gets SIGINT at its first validation beyond ``steps``."""
    write = run_files.write_curve

    def write_and_signal(folder, curve):
        write(folder, curve)
        if curve[-1]["steps"] > steps:
            signal.raise_signal(signal.SIGINT)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run_files, "write_curve", write_and_signal)
        yield


@contextlib.contextmanager
def der_train_process(*arguments, **options):
    """Starts ``der-train``. It is killed on leaving, so a failed test leaves no endless run."""
    line = [BIN / "der-train", *map(str, arguments)]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def trainers(folder):
    """The processes that sweeps have started, and that work in or below ``folder``."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            is_a_trainers = any(name.startswith("DER_FLEET_TRAINER") for name in process.environ())
            if is_a_trainers and Path(process.cwd()).is_relative_to(folder):
                found.append(process)
    return found


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
