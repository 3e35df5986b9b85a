"""The life of a run's folder, which is the same for a user's learner and for ours.

1. ``mark`` puts a file in the folder that says that the run is unfinished. While that mark is
   there, nothing else in the folder is taken for a result, whatever its name is.
2. In an ``attempt``, one process has the folder to itself, and the learner writes straight into it.
3. ``finish`` stores the scored trial, and removes the mark.

If an attempt fails, is stopped or is killed, the folder stays as it is, with its mark. The next
attempt goes on from the checkpoint, if the learner is ours and left one. Otherwise it moves what is
there to ``unfinished.1/``, and begins again.

Releases up to 0.4.0 had no mark. Their runs of our learners are finished if ``run.json`` has a
``result``, and they have no ``trial.json``.
"""

import contextlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from baselines.agents import stored
from baselines.experiments import trial_file
from baselines.storage.keeping import numbered, set_aside
from baselines.storage.writing import write_atomically

# These names are long, so that no learner will choose them for files of its own.
MARK = "der-fleet-unfinished.json"
LOCK = ".der-fleet.lock"
_FORMAT = "der-fleet-unfinished"
_VERSION = 1
_EARLIER_ATTEMPT = "unfinished"  # the name of a subfolder, before its number


class InUse(FileExistsError):
    """Another process is training in a folder, or has just finished there."""


def is_marked(folder: Path) -> bool:
    return (folder / MARK).exists()


def holds_a_run(folder: Path) -> bool:
    """Whether this is the folder of one run, be it finished or not."""
    return any((folder / name).exists() for name in (MARK, trial_file.FILE_NAME, stored.RECORD))


def is_finished(folder: Path) -> bool:
    if is_marked(folder) or not holds_a_run(folder):
        return False
    return (folder / trial_file.FILE_NAME).exists() or "result" in stored.read_record(folder)


def has_stored_trial(folder: Path) -> bool:
    """Whether an attempt has succeeded. A missing mark is no proof, as a learner may delete it."""
    try:
        trial_file.read(folder)
    except (OSError, ValueError):
        return False
    return not is_marked(folder)


def keeps_weights(folder: Path) -> bool:
    """Whether the run in ``folder`` is of one of our learners. Only then is ``run.json`` ours."""
    if is_marked(folder):
        content = stored.read_versioned_json(folder / MARK, _FORMAT, _VERSION, what="run")
        return content.get("keeps_weights") is True
    if (folder / trial_file.FILE_NAME).exists():
        return trial_file.read(folder).keeps_weights
    return (folder / stored.RECORD).exists()


def has_checkpoint(folder: Path) -> bool:
    return (folder / stored.CHECKPOINT).exists() and keeps_weights(folder)


def mark(folder: Path, with_weights: bool) -> None:
    """Mark ``folder`` as unfinished. ``with_weights`` says that its learner is one of ours."""
    folder.mkdir(parents=True, exist_ok=True)
    content = {"format": _FORMAT, "format_version": _VERSION, "keeps_weights": with_weights}
    write_atomically(folder / MARK, json.dumps(content) + "\n")


def mark_as_planned(folder: Path, with_weights: bool) -> None:
    """Mark a folder that is new, or that has an unfinished run from a release without marks."""
    if not is_marked(folder) and not is_finished(folder):
        mark(folder, with_weights)


def lock_of(folder: Path) -> filelock.BaseFileLock:
    """Whoever holds this has ``folder`` alone. The system frees it however its holder ends."""
    return filelock.FileLock(folder / LOCK, thread_local=False)


@contextlib.contextmanager
def attempt(folder: Path, with_weights: bool) -> Iterator[None]:
    """Have ``folder`` alone, ready for a learner. The caller has checked that it may be used.

    Raises:
        InUse: If another process has the folder, or has finished a run there since that check.
    """
    is_first = not holds_a_run(folder)
    mark_as_planned(folder, with_weights)
    lock = lock_of(folder)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InUse(f"{folder} is being trained by another process, or another Trial") from None
    try:
        if not is_marked(folder):
            raise InUse(f"{folder} holds a finished run by now, and won't be overwritten")
        resumes = with_weights and has_checkpoint(folder)
        if not is_first and not resumes:
            _move_earlier_attempt(folder)
        if keeps_weights(folder) != with_weights:  # it was planned for another learner
            mark(folder, with_weights)
        try:
            yield
        finally:
            if not is_marked(folder) and not has_stored_trial(folder):
                mark(folder, with_weights)
    finally:
        lock.release()
        if not is_marked(folder):  # nobody will train here again
            with contextlib.suppress(OSError):
                (folder / LOCK).unlink()


def _move_earlier_attempt(folder: Path) -> None:
    staying = {folder / MARK, folder / LOCK, *folder.glob(f"{_EARLIER_ATTEMPT}.[0-9]*/")}
    paths = [path for path in folder.iterdir() if path not in staying]
    if not paths:
        return
    (kept,) = numbered([folder / _EARLIER_ATTEMPT])
    kept.mkdir()
    for path in paths:
        path.rename(kept / path.name)


def finish(folder: Path, record: trial_file.TrialRecord) -> None:
    """Store the trial, which finishes the run. Call this in an ``attempt``."""
    path, text = folder / trial_file.FILE_NAME, trial_file.as_text(record)

    def write_in(place: Path) -> None:
        write_atomically(place / trial_file.FILE_NAME, text)

    with rescued_by(write_in, f"Its score was {record.score}."):
        folder.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(path):  # the learner saved a file of that name
            set_aside([path])
        write_in(folder)
    (folder / MARK).unlink(missing_ok=True)


@contextlib.contextmanager
def rescued_by(write_in: Callable[[Path], None], last_words: str = "") -> Iterator[None]:
    """If this block can't write a run's result, write it in a temporary folder, and say where.

    If there is no room there either, the error has the ``last_words``.
    """
    try:
        yield
    except OSError as error:
        try:
            elsewhere = Path(tempfile.mkdtemp(prefix="der-fleet-rescued-"))
            write_in(elsewhere)
        except OSError:
            raise OSError(f"{error}. {last_words}".strip()) from None
        raise OSError(f"{error}. The run is stored in {elsewhere} instead") from None
