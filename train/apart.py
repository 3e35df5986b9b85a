"""Running a task in a process of its own, and leaving no process behind.

A crash then takes down nothing else, and no two runs share torch's random state. Three processes
take part:

* The *owner* is the sweep or the Dask worker that calls ``run_apart``.
* The *trainer* (``trainer.py``) reads the task from its standard input, and carries it out. It
  sends its messages to the owner as lines of JSON, and all that it prints goes to a log.
* The *watchdog* (``watchdog.py``) waits for the owner to close a pipe, which the system also does
  if the owner is killed. It then ends the trainer, and every process that the trainer started.
"""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

from baselines.experiments import life_cycle, trial_file
from baselines.experiments.plan import Plan, Tell
from baselines.scoring.ceiling_cache import Known
from der_env.model.estimate import Json
from train import watchdog

LOG = "output.log"
"""In the folder of a sweep's run: all that its trainer printed."""

_TRAINER = Path(__file__).with_name("trainer.py")
_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PJRT_NPROC": "1",  # for JAX
}
_POLL_SECONDS = 0.2  # how often the owner asks whether the task has been stopped
_LAST_MESSAGE_SECONDS = 5  # a process that can't be killed would hold the pipe open for ever


class Task(NamedTuple):
    """A call for a trainer to make.

    Attributes:
        function: Its name, as ``module:function``, so that the owner need not import it.
        arguments: Its arguments. It gets one more, a ``Tell``, for its messages to the owner.
        ceilings: What ``ceiling_cache.export`` gave, so that the trainer need not find them again.
    """

    function: str
    arguments: tuple[object, ...]
    ceilings: Known


class Failure(NamedTuple):
    """Why a run has no result: in one line, and with the traceback if a learner raised an error."""

    reason: str
    traceback: str = ""


def train_apart(
    plan: Plan, folder: Path, ceilings: Known, tell: Tell, is_stopped: Callable[[], bool]
) -> Failure | None:
    """Carry out a plan, in a folder whose ``attempt`` has begun. ``tell`` hears of its progress."""
    function = "baselines.experiments.plan:run_users_learner"
    if plan.learner_file is None:
        function = "train.learn:run_with_log"
    task = Task(function, (plan, folder.absolute()), ceilings)
    failure = run_apart(task, folder / LOG, tell, is_stopped)
    if not life_cycle.has_stored_trial(folder):
        return failure or Failure("its learner ended the process before the trial was scored")
    if is_stopped() and trial_file.read(folder).steps < plan.budget:
        # The learner caught the request to stop, and returned. That is not its result.
        life_cycle.mark(folder, plan.keeps_weights)
        return Failure("it was stopped")
    return None  # even if its process then crashed on its way out


def run_apart(task: Task, log: Path, tell: Tell, is_stopped: Callable[[], bool]) -> Failure | None:
    """Wait until the task has ended, and every process that it started has too.

    Args:
        task: The task.
        log: The file, in the task's folder, to which all that the trainer prints is added.
        tell: Gets each of the task's messages, in another thread.
        is_stopped: Is asked again and again whether to stop the trainer.
    """
    token = uuid.uuid4().hex
    with log.open("ab") as log_file:
        trainer = _start(
            # -u keeps the log current, and its two streams in order. faulthandler explains a crash.
            ["-u", "-X", "faulthandler", str(_TRAINER)],
            environment=_ONE_THREAD | {watchdog.mark_of(token): str(log.parent.resolve())},
            stdout=subprocess.PIPE,
            stderr=log_file,
        )
    assert trainer.stdin is not None
    failures: list[Failure] = []
    listener = threading.Thread(target=_listen, args=(trainer.stdout, tell, failures), daemon=True)
    listener.start()

    # Leaving this block closes the watchdog's pipe, and waits until it has ended every process.
    with _start([watchdog.__file__, token, str(trainer.pid)], environment={}):
        with contextlib.suppress(BrokenPipeError), trainer.stdin:  # its status will say why
            trainer.stdin.write(pickle.dumps(tuple(task)))
        while trainer.poll() is None and not is_stopped():
            with contextlib.suppress(subprocess.TimeoutExpired):
                trainer.wait(_POLL_SECONDS)
    status = trainer.wait()
    listener.join(_LAST_MESSAGE_SECONDS)
    if failures:
        return failures[0]
    return Failure(_reason_for(status)) if status else None


def _start(
    arguments: list[str],
    environment: dict[str, str],
    stdout: int = subprocess.DEVNULL,
    stderr: IO[bytes] | None = None,
) -> subprocess.Popen[bytes]:
    """Start a script of this folder, where the terminal's Ctrl-C can't reach it.

    Only the owner must get that. A trainer that was asked to stop twice would write no checkpoint.
    """
    # The scripts are run by their paths, and -P keeps their folder off the module path. So the name
    # "train" stays free for a train.py that a user's learner imports.
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
    )


def _listen(pipe: IO[bytes], tell: Tell, failures: list[Failure]) -> None:
    with pipe:
        for line in pipe:
            try:
                message: Json = json.loads(line)
            except ValueError:  # cut short by a kill, or printed while Python was starting
                continue
            if "failure" in message:
                failures.append(Failure(*message["failure"]))
            else:
                tell(message)


def _reason_for(status: int) -> str:
    if status > 0:
        return f"its trainer ended with status {status}"
    signal_name = signal.Signals(-status).name  # subprocess's way to say that a signal ended it
    hint = ", perhaps for lack of memory" if signal_name == "SIGKILL" else ""
    return f"its trainer was ended by {signal_name}{hint}"
