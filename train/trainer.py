"""Training a run in a process of its own, the *trainer*, which ends when its *owner* does.

The owner is the sweep or the Dask worker that calls ``train_apart``. The trainer is this module,
run as a script. A crash then takes down nothing else, and no two runs share torch's random state.

The owner holds a file lock for as long as it wants the run, and a thread in the trainer waits for
that lock. However the owner ends, the system frees the lock, and the thread then stops the trainer.
A pipe would do as much, but on Windows a thread that waits on a pipe hangs NumPy's import.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import filelock

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_SECONDS = 0.1  # how often the owner asks whether the run has ended or been cancelled
_GRACE_SECONDS = 10  # for a stopped trainer to finish an update and write a checkpoint
_REMOVAL_ATTEMPTS = 3  # the trainer may be writing a file while its scratch folder is removed
_INTERRUPTED_STATUS = 130  # by the shells' convention, 128 plus the number of SIGINT
_SCRATCH_ARGUMENT = "scratch"

# The terminal's Ctrl-C must reach only the owner, which then stops the trainer. If both reached the
# trainer, it would take them as two requests, and stop without writing a checkpoint.
if sys.platform == "win32":
    _OWN_PROCESS_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OWN_PROCESS_GROUP: dict[str, Any] = {"start_new_session": True}


# In the owner's process


def train_apart(folder: Path, cancelled: Callable[[], bool], scratch: bool = False) -> None:
    """Train a run in a new process, and wait until that process has ended.

    Args:
        folder: The run's folder.
        cancelled: Is asked again and again whether to stop the trainer.
        scratch: Whether the folder is temporary. If so, nobody will resume the run, so a trainer
            that is stopped removes the folder instead of writing a checkpoint.

    Raises:
        RuntimeError: If the trainer failed or was stopped. The message gives the cause.
    """
    with (
        tempfile.TemporaryDirectory(prefix="der-train-", ignore_cleanup_errors=True) as lock_folder,
        tempfile.TemporaryFile("w+", errors="replace") as log,
    ):
        lock = Path(lock_folder) / "owner"
        # Leaving this block first frees the lock, which tells the trainer to stop. Only then does
        # the stack wait for the trainer to end. The other order would wait for the whole run.
        with contextlib.ExitStack() as after_unlocking, filelock.FileLock(lock):
            process = after_unlocking.enter_context(_start_trainer(folder, lock, scratch, log))
            while process.poll() is None and not cancelled():
                time.sleep(_POLL_SECONDS)
        if process.returncode != 0:
            raise RuntimeError(_cause_of_failure(process.returncode, log))


def _start_trainer(
    folder: Path, lock: Path, scratch: bool, log: IO[str]
) -> subprocess.Popen[bytes]:
    # -P keeps the working directory off the path, where a user's own train.py would be found first.
    command = [sys.executable, "-P", "-m", "train.trainer", str(folder), str(lock)]
    if scratch:
        command.append(_SCRATCH_ARGUMENT)
    return subprocess.Popen(
        command,
        env=os.environ | _ONE_THREAD,
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        **_OWN_PROCESS_GROUP,
    )


def _cause_of_failure(status: int, log: IO[str]) -> str:
    if status < 0:  # subprocess's way of saying that a signal ended the process
        signal_name = signal.Signals(-status).name
        hint = ", perhaps for lack of memory" if signal_name == "SIGKILL" else ""
        return f"its trainer was ended by {signal_name}{hint}"
    if status == _INTERRUPTED_STATUS:
        return "its trainer was stopped"
    log.seek(0)
    last_line = log.read().strip().split("\n")[-1]
    return last_line.removeprefix("error: ")


# In the trainer's process


def _end_with_owner(folder: Path, lock: Path, scratch: bool) -> None:
    """Wait until the owner frees its lock, and then end this process."""
    with filelock.FileLock(lock):
        pass
    shutil.rmtree(lock.parent, ignore_errors=True)  # an owner that was killed can't remove it
    if scratch:
        for _ in range(_REMOVAL_ATTEMPTS):
            shutil.rmtree(folder, ignore_errors=True)
    else:
        signal.raise_signal(signal.SIGTERM)  # once training has begun, this asks for a checkpoint
        time.sleep(_GRACE_SECONDS)
    os._exit(_INTERRUPTED_STATUS)


def _main(folder: Path, lock: Path, scratch: bool) -> None:
    # The thread starts before the slow imports, since the owner may end while they load.
    threading.Thread(target=_end_with_owner, args=(folder, lock, scratch), daemon=True).start()
    from baselines.commands.shell import run_command

    def import_and_train() -> None:
        from train.learn import train

        train(folder)

    try:
        run_command(import_and_train)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED_STATUS)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), Path(sys.argv[2]), scratch=sys.argv[3:] == [_SCRATCH_ARGUMENT])
