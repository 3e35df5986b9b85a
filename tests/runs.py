"""Training runs small enough for a test, and the processes of sweeps.

Importing this module doesn't import torch.
"""

import contextlib
import signal
import subprocess
import time

import psutil
import pytest
from playing import BIN

from baselines.storage.inputs import Inputs
from train.folder import Run
from train.settings import resolve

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
    from train.learn import train

    Run.create(folder, resolve(SMALL | {"steps": 2048} | settings, {}), Inputs())
    return train(folder)


@contextlib.contextmanager
def ctrl_c_after(steps):
    """A run in this process gets SIGINT at its first validation beyond ``steps``."""
    write = Run.write_curve

    def write_and_signal(run, curve):
        write(run, curve)
        if curve[-1]["steps"] > steps:
            signal.raise_signal(signal.SIGINT)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Run, "write_curve", write_and_signal)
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
    """The command lines of the trainers that are at work in ``folder``."""
    lines = (" ".join(p.info["cmdline"] or []) for p in psutil.process_iter(["cmdline"]))
    return [line for line in lines if "trainer.py" in line and str(folder) in line]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
