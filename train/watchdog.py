"""The script that ends a trainer and all that it started. ``apart`` explains when.

It is a process of its own, because a thread in the trainer can't run while a learner hangs in
native code, and because the owner may have been killed.

A process belongs to the trainer if it is in the trainer's session, or if it has inherited a mark in
its environment. The first finds a process that was given a new environment. The second finds one
that has made itself a daemon, and works on Windows too.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable

import psutil

_MARK_PREFIX = "DER_FLEET_TRAINER_"
_GRACE_SECONDS = 5  # in which a trainer can finish an update and write a checkpoint
_GIVE_UP_SECONDS = 10  # even a kill can't end a process that is stuck in a driver
_POLL_SECONDS = 0.05


def mark_of(token: str) -> str:
    """The name of the variable that marks one trainer's processes. Its value is their folder."""
    return _MARK_PREFIX + token.upper()  # Windows would put it in capitals


def _living(is_wanted: Callable[[psutil.Process], bool]) -> list[psutil.Process]:
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):  # it has ended, or is someone else's
            if is_wanted(process) and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def has_processes_in(folder: str) -> bool:
    """Whether any trainer's processes are at work in this folder."""

    def is_marked(process: psutil.Process) -> bool:
        variables = process.environ().items()
        return any(name.startswith(_MARK_PREFIX) and value == folder for name, value in variables)

    return bool(_living(is_marked))


def _ask_to_end(process: psutil.Process, is_trainer: bool) -> None:
    if is_trainer and sys.platform != "win32":
        process.send_signal(signal.SIGINT)  # as Ctrl-C would, so that the learner can tidy up
    else:
        process.terminate()


def end_processes(token: str, trainer_id: int) -> None:
    """Ask each process once to end, and kill any that are left after a short wait."""

    def is_the_trainers(process: psutil.Process) -> bool:
        is_in_session = sys.platform != "win32" and os.getsid(process.pid) == trainer_id
        return is_in_session or mark_of(token) in process.environ()

    asked: set[psutil.Process] = set()
    start = time.monotonic()
    while processes := _living(is_the_trainers):
        waited_seconds = time.monotonic() - start
        if waited_seconds > _GIVE_UP_SECONDS:
            return
        for process in processes:
            with contextlib.suppress(psutil.Error):
                if waited_seconds > _GRACE_SECONDS:
                    process.kill()
                elif process not in asked:
                    _ask_to_end(process, is_trainer=process.pid == trainer_id)
        asked.update(processes)
        time.sleep(_POLL_SECONDS)


if __name__ == "__main__":
    sys.stdin.buffer.read()
    end_processes(token=sys.argv[1], trainer_id=int(sys.argv[2]))
