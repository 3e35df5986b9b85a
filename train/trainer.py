"""A run trained in a process of its own, which ends when its owner does.

A crash then takes down nothing else, and no two runs share torch's random state. The owner holds
a lock, which the trainer waits for. However the owner ends, the system frees it. A pipe would do as
much, but on Windows a thread that waits on one hangs NumPy's import.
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
from typing import Any

import filelock

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GRACE_SECONDS = 10  # to finish an update and write a checkpoint
# Ctrl-C is the owner's to pass on, once.
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _APART: dict[str, Any] = {"start_new_session": True}


def train_apart(folder: Path, cancelled: Callable[[], bool], scratch: bool = False) -> None:
    """Train the run in ``folder`` until it finishes or is ``cancelled``.

    With ``scratch``, nobody will resume it, so a trainer that is stopped removes the folder.
    """
    with (
        tempfile.TemporaryDirectory(prefix="der-train-", ignore_cleanup_errors=True) as shared,
        tempfile.TemporaryFile("w+", errors="replace") as log,
    ):
        lock = Path(shared) / "owner"
        # -P keeps any train.py of the user's out of the way.
        line = [sys.executable, "-P", "-m", "train.trainer", str(folder), str(lock)]
        with contextlib.ExitStack() as waiting, filelock.FileLock(lock):
            process = subprocess.Popen(
                [*line, "scratch"] if scratch else line,
                env=os.environ | _ONE_THREAD,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **_APART,
            )
            waiting.enter_context(process)  # which is waited for after the lock is freed
            while process.poll() is None and not cancelled():
                time.sleep(0.1)
        log.seek(0)
        if process.returncode < 0:
            name = signal.Signals(-process.returncode).name
            hint = ", perhaps for lack of memory" * (name == "SIGKILL")
            raise RuntimeError(f"its trainer was ended by {name}{hint}")
        if process.returncode:
            last = log.read().strip().rpartition("\n")[2].removeprefix("error: ")
            raise RuntimeError("its trainer was stopped" if process.returncode == 130 else last)


def _end_with_owner(folder: Path, lock: Path, scratch: bool) -> None:
    with filelock.FileLock(lock):
        pass
    shutil.rmtree(lock.parent, ignore_errors=True)
    if scratch:
        for _ in range(3):  # the trainer may be writing a file at this moment
            shutil.rmtree(folder, ignore_errors=True)
    else:
        signal.raise_signal(signal.SIGTERM)  # once training has begun, this asks for a checkpoint
        time.sleep(_GRACE_SECONDS)
    os._exit(130)


def _main(folder: Path, lock: Path, scratch: bool) -> None:
    threading.Thread(target=_end_with_owner, args=(folder, lock, scratch), daemon=True).start()
    from baselines.commands.shell import run_command

    def work() -> None:
        from train.learn import train

        train(folder)

    try:
        run_command(work)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:] == ["scratch"])
