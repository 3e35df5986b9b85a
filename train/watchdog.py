"""The script that ends a trainer and all that it started. ``apart`` explains when.

It is a process of its own, because a thread in the trainer can't run while a learner hangs in
native code, and because the owner may have been killed.

A process belongs to the trainer if it is in the trainer's session, or if it has inherited a mark in
its environment. The first finds a process that was given a new environment. The second finds one
that has made itself a daemon, and works on Windows too.
"""

import contextlib
import os
import sys
import time

import psutil

_GRACE_SECONDS = 5  # in which a trainer can finish an update and write a checkpoint
_POLL_SECONDS = 0.05


def mark_of(token: str) -> str:
    """The variable that marks a trainer's processes. It is in capitals, as Windows has them."""
    return f"DER_FLEET_TRAINER_{token}".upper()


def _processes_of(token: str, trainer_id: int) -> list[psutil.Process]:
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):  # it has ended, or is someone else's
            is_in_session = sys.platform != "win32" and os.getsid(process.pid) == trainer_id
            is_ours = is_in_session or mark_of(token) in process.environ()
            if is_ours and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def end_processes(token: str, trainer_id: int) -> None:
    """Ask each process once to end, and kill any that are left after a short wait."""
    asked: set[psutil.Process] = set()
    start = time.monotonic()
    while processes := _processes_of(token, trainer_id):
        waited_seconds = time.monotonic() - start
        if waited_seconds > 2 * _GRACE_SECONDS:
            return  # even a kill can't end a process that is stuck in a driver
        for process in processes:
            with contextlib.suppress(psutil.Error):
                if waited_seconds > _GRACE_SECONDS:
                    process.kill()
                elif process not in asked:
                    process.terminate()
        asked.update(processes)
        time.sleep(_POLL_SECONDS)


if __name__ == "__main__":
    sys.stdin.buffer.read()
    end_processes(token=sys.argv[1], trainer_id=int(sys.argv[2]))
