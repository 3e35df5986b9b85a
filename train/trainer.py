"""Training a run or a trial in a process of its own, the *trainer*, which ends with its *owner*.

The owner is the sweep or the Dask worker that calls ``train_apart``. The trainer is this module,
run as a script. A crash then takes down nothing else, and no two runs share torch's random state.

The owner holds a file lock for as long as it wants the run, and a thread in the trainer waits for
that lock. However the owner ends, the system frees the lock, and the thread then stops the trainer.
A pipe would do as much, but on Windows a thread that waits on a pipe hangs NumPy's import.

This file imports little at its top, so that the trainer starts to wait for that lock at once.
"""

import contextlib
import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import filelock

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_SECONDS = 0.1  # how often the owner asks whether the run has ended or been cancelled
_GRACE_SECONDS = 10  # for a stopped trainer to finish an update and write a checkpoint
_LEFTOVER_THREAD_SECONDS = 5  # for the threads that a learner leaves running to end by themselves
_REMOVAL_ATTEMPTS = 3  # the trainer may be writing a file while its scratch folder is removed
INTERRUPTED_STATUS = 130  # by the shells' convention, 128 plus the number of SIGINT
_SCRATCH_ARGUMENT = "scratch"
_OUTPUT_LOG = "output.log"  # in a trial's folder: whatever its learner printed
_CEILINGS = "ceilings.json"  # beside the lock: the ceilings that the owner has already found
_TRACEBACK_HEADING = "The learner raised an error."  # in the log, between its prints and its error
_LEARNER_RAISED = "its learner raised an error."  # begins a cause that goes on with the traceback

# The terminal's Ctrl-C must reach only the owner, which then stops the trainer. If both reached the
# trainer, it would take them as two requests, and stop without writing a checkpoint.
if sys.platform == "win32":
    _OWN_PROCESS_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OWN_PROCESS_GROUP: dict[str, Any] = {"start_new_session": True}


# In the owner's process


class TrainerFailed(RuntimeError):
    """A trainer failed or was stopped. The message gives the cause.

    Attributes:
        output: All that the trainer printed.
        saved_files: The files that a user's learner had saved in its trial's folder, by name.
    """

    def __init__(self, cause: str, output: str, saved_files: dict[str, bytes]) -> None:
        super().__init__(cause, output, saved_files)  # all, so that Dask can send the error back
        self.output = output
        self.saved_files = saved_files

    def __str__(self) -> str:
        return str(self.args[0])


def train_apart(
    folder: Path, cancelled: Callable[[], bool], ceilings: Mapping[str, float], *, scratch: bool
) -> str:
    """Train in a new process, wait until that process has ended, and return what it printed.

    Args:
        folder: A run's folder, or the folder of a trial's plan.
        cancelled: Is asked again and again whether to stop the trainer.
        ceilings: What ``ceiling_cache.export`` gave, so that the trainer need not find them again.
        scratch: Whether the folder is temporary. If so, nobody will resume the run, so a trainer
            that is stopped removes the folder instead of writing a checkpoint.

    Raises:
        TrainerFailed: If the trainer failed or was stopped.
    """
    with (
        tempfile.TemporaryDirectory(prefix="der-train-", ignore_cleanup_errors=True) as lock_folder,
        tempfile.TemporaryFile("w+", errors="replace") as log,
    ):
        lock = Path(lock_folder) / "owner"
        lock.with_name(_CEILINGS).write_text(json.dumps(ceilings))
        # Leaving this block first frees the lock, which tells the trainer to stop. Only then does
        # the stack wait for the trainer to end. The other order would wait for the whole run.
        with contextlib.ExitStack() as after_unlocking, filelock.FileLock(lock):
            process = after_unlocking.enter_context(_start_trainer(folder, lock, scratch, log))
            while process.poll() is None and not cancelled():
                time.sleep(_POLL_SECONDS)
        log.seek(0)
        output = log.read()
    if process.returncode != 0:
        raise TrainerFailed(_cause_of_failure(process.returncode, output), output, {})
    return output


def _start_trainer(
    folder: Path, lock: Path, scratch: bool, log: IO[str]
) -> subprocess.Popen[bytes]:
    # -P keeps the working directory off the path, where a user's own train.py would be found first.
    # This file is run by its path, so that a user's learner is still free to import that train.py.
    # -u keeps the trainer's two streams in order in the log.
    command = [sys.executable, "-P", "-u", __file__, str(folder), str(lock)]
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


def _cause_of_failure(status: int, output: str) -> str:
    if status < 0:  # subprocess's way of saying that a signal ended the process
        signal_name = signal.Signals(-status).name
        hint = ", perhaps for lack of memory" if signal_name == "SIGKILL" else ""
        return f"its trainer was ended by {signal_name}{hint}"
    if status == INTERRUPTED_STATUS:
        return "its trainer was stopped"
    if _TRACEBACK_HEADING in output:
        _, _, users_traceback = output.rpartition(_TRACEBACK_HEADING)
        return f"{_LEARNER_RAISED}{users_traceback.rstrip()}"
    last_line = output.strip().split("\n")[-1]
    return last_line.removeprefix("error: ") or f"its trainer ended with status {status}"


def in_one_line(cause: str) -> str:
    """Of a cause that holds a traceback, the line that names the error. Of others, the first."""
    lines = cause.splitlines()
    if not cause.startswith(_LEARNER_RAISED):
        return lines[0]
    frames = [index for index, line in enumerate(lines) if line.startswith('  File "')]
    after_frames = lines[max(frames, default=0) + 1 :]
    unindented = [line.strip() for line in after_frames if line and not line.startswith(" ")]
    if not unindented:
        return lines[0]
    is_message_on_next_line = unindented[0].endswith(":")
    return " ".join(unindented[:2]) if is_message_on_next_line else unindented[0]


def run_trial_apart(
    plan_folder: Path, cancelled: Callable[[], bool], ceilings: Mapping[str, float]
) -> Path:
    """As ``train_apart``, for a trial's plan in a temporary folder. Returns the trial's folder."""
    from baselines.experiments import trial_file, trial_plan
    from train.folder import pack

    trial_folder = plan_folder / trial_plan.TRIAL_FOLDER
    cause = "its learner ended the process before the trial was scored"
    try:
        output = train_apart(plan_folder, cancelled, ceilings, scratch=True)
    except TrainerFailed as failure:
        cause, output = str(failure), failure.output
    try:  # a trial that was stored counts, even if its process then crashed on its way out
        trial_file.read(trial_folder)
    except (OSError, ValueError):
        saved_files = pack(trial_folder)
        saved_files.pop(trial_file.FILE_NAME, None)  # or they would pass for a damaged trial
        raise TrainerFailed(cause, output, saved_files) from None
    if output:
        with (trial_folder / _OUTPUT_LOG).open("a", encoding="utf-8") as log:
            log.write(output)
    return trial_folder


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
    os._exit(INTERRUPTED_STATUS)


@contextlib.contextmanager
def _lasting_imports() -> Iterator[None]:
    """Keep the garbage collector away from the modules that are imported in this block.

    They last as long as the process. Searching them again and again, while they load and at the
    exit, would cost a trainer that imports torch more than a second.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _train_run(folder: Path) -> None:
    """An error here is printed as one line, which the owner takes as the cause."""
    from baselines.failures import error_message

    try:
        with _lasting_imports():
            from train.learn import train

        train(folder)
        gc.freeze()  # torch imports much more once there is an optimiser
    except Exception as error:
        if os.environ.get("DER_FLEET_TRACEBACK"):
            raise
        sys.exit(error_message(error))


def _run_trial(folder: Path) -> None:
    """An error here is most likely in the user's code, so it is shown with its traceback."""
    from baselines.experiments import learner_file, trial_plan

    try:
        trial_plan.carry_out(folder)
    except (Exception, SystemExit) as error:
        # The traceback begins with the frames that lead to the user's file. Leave those out.
        our_files = {__file__, learner_file.__file__, trial_plan.__file__}
        described = traceback.TracebackException.from_exception(error)
        described.stack[:] = [
            frame
            for frame in described.stack
            if frame.filename not in our_files and not frame.filename.startswith("<frozen ")
        ]
        print(f"\n{_TRACEBACK_HEADING}\n{''.join(described.format())}", file=sys.stderr, flush=True)
        os._exit(1)  # a thread that the learner left running could keep the process alive
    threading.Thread(target=_end_if_kept_alive, daemon=True).start()


def _end_if_kept_alive() -> None:
    """Python's exit waits for every thread but a daemon, and a learner may leave an endless one.

    Without such a thread the exit takes its own time, in which a logger may upload its files.
    """
    time.sleep(_LEFTOVER_THREAD_SECONDS)
    others = [thread for thread in threading.enumerate() if thread is not threading.main_thread()]
    if any(not thread.daemon for thread in others):
        os._exit(0)


def _main(folder: Path, lock: Path, scratch: bool) -> None:
    known_ceilings = json.loads(lock.with_name(_CEILINGS).read_text())
    # The thread starts before the slow imports, since the owner may end while they load.
    threading.Thread(target=_end_with_owner, args=(folder, lock, scratch), daemon=True).start()
    try:
        with _lasting_imports():
            from baselines.experiments import trial_plan
            from baselines.scoring import ceiling_cache

        ceiling_cache.adopt(known_ceilings)
        if trial_plan.is_in(folder):
            _run_trial(folder)
        else:
            _train_run(folder)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED_STATUS)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), Path(sys.argv[2]), scratch=sys.argv[3:] == [_SCRATCH_ARGUMENT])
