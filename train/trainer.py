"""The script that carries out one task, in a process of its own. ``apart`` starts it.

It imports nothing from the package ``train``, so that a user's learner can import a ``train.py``.
"""

import contextlib
import gc
import json
import multiprocessing
import os
import pickle
import pkgutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Mapping

_LEFTOVER_SECONDS = 5  # for the threads and workers that a learner leaves to end by themselves


def _main() -> int:
    # The watchdog stops a run with SIGINT, which a shell's background job would ignore.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    pickled_task = sys.stdin.buffer.read()
    # Standard output is a pipe to the owner. That is kept for messages, and prints go to the log.
    to_owner = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def tell(message: Mapping[str, object]) -> None:
        with contextlib.suppress(OSError):  # the owner has been killed
            to_owner.write(json.dumps(message).encode() + b"\n")

    try:
        # These modules last as long as the process. If the garbage collector searched them again
        # and again, while they load and at the exit, that would cost over a second with torch.
        gc.disable()
        from baselines.scoring import ceiling_cache

        name, arguments, ceilings = pickle.loads(pickled_task)
        function = pkgutil.resolve_name(name)
        gc.freeze()
        gc.enable()
        ceiling_cache.adopt(ceilings)
        function(*arguments, tell)
    except (Exception, SystemExit, KeyboardInterrupt) as error:
        tell({"failure": [_in_one_line(error), _users_traceback(error)]})
        with contextlib.suppress(OSError):  # the disk may be full, which is why the owner is told
            if isinstance(error, KeyboardInterrupt):
                print("The run was asked to stop, and this is where it was.")
            traceback.print_exception(error)
        return 1
    return 0


def _users_traceback(error: BaseException) -> str:
    """From the first frame in the user's own code. If there is none, the error and its notes."""
    from baselines.experiments.code_hashes import is_the_users

    described = traceback.TracebackException.from_exception(error)
    while described.stack and not is_the_users(described.stack[0].filename):
        del described.stack[0]
    return "".join(described.format(chain=bool(described.stack))).rstrip()


def _in_one_line(error: BaseException) -> str:
    from baselines.failures import cause_of

    kind = type(error).__name__
    first_line = cause_of(error).strip().partition("\n")[0]
    return kind if first_line in ("", kind) else f"{kind}: {first_line}"


def _end_if_kept_alive(status: int) -> None:
    """Python's exit waits for threads and child processes, and a learner may leave endless ones.

    Without those the exit takes its own time, in which a logger may upload its files.
    """
    time.sleep(_LEFTOVER_SECONDS)
    others = [thread for thread in threading.enumerate() if thread is not threading.main_thread()]
    if any(not thread.daemon for thread in others) or multiprocessing.active_children():
        os._exit(status)


if __name__ == "__main__":
    exit_status = _main()
    threading.Thread(target=_end_if_kept_alive, args=(exit_status,), daemon=True).start()
    sys.exit(exit_status)
