"""Finding the runs in users' folders, and reading their results."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from baselines.agents import stored
from baselines.experiments import life_cycle, stored_run, trial_file
from baselines.experiments.ladder import record as ladder_record
from baselines.experiments.ladder.record import Failure
from baselines.experiments.result import Result
from baselines.experiments.trial_file import TrialRecord

# Release 0.4.0 gave a failed trial no folder. It kept its log and its files under these endings.
_OLD_FAILURE_LOG = ".failed.log"
_OLD_FAILURE_FILES = re.compile(r".*\.failed\.files(-\d+)?")


@dataclass
class Found:
    """What some folders hold.

    Attributes:
        results: The result of each finished run.
        unfinished: The runs that failed, were stopped, are training, or are waiting for their turn.
            A ladder's failures are not among these.
        ladder_failures: The failures of each ladder, by its folder.
    """

    results: list[Result] = field(default_factory=list)
    unfinished: list[Path] = field(default_factory=list)
    ladder_failures: dict[str, list[Failure]] = field(default_factory=dict)


def read_folders(folders: Sequence[Path], episodes: int | str | None) -> Found:
    """Read everything in and below ``folders``. What two of them share is read once.

    Args:
        folders: Where to look.
        episodes: The test episodes to score on, or ``None`` for those that each run was given.

    Raises:
        FileNotFoundError: If a folder doesn't exist, or holds no run and no trial.
        ValueError: If a run or a trial is damaged. Leaving it out could flatter its learner.
    """
    paths: dict[Path, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            raise FileNotFoundError(f"{folder} is not a folder")
        inside = list(_search(folder, visited=set()))
        if not inside:
            raise FileNotFoundError(
                f"{folder} holds no finished trial and no run: there is no {trial_file.FILE_NAME} "
                f"or {stored.RECORD} in it or below it"
            )
        for path in inside:
            paths.setdefault(path.resolve(), path)

    found = Found()
    ladder_folders = []
    for path in paths.values():
        if path.name == ladder_record.FILE_NAME:
            ladder_folders.append(path.parent)
        elif life_cycle.is_finished(path):
            found.results.append(read_finished(path, episodes).as_result(path, episodes))
        else:
            found.unfinished.append(path)
    for folder in ladder_folders:
        _add_ladder(found, folder)
    return found


def read_finished(folder: Path, episodes: int | str | None = None) -> TrialRecord:
    """The trial of a finished run. If it kept its weights, it is on any ``episodes`` asked for."""
    if (folder / trial_file.FILE_NAME).exists():
        record = trial_file.read(folder)
        if not record.keeps_weights or episodes in (None, record.episodes):
            return record
    return stored_run.play_weights(folder, episodes)


def _add_ladder(found: Found, folder: Path) -> None:
    """Mark the ladder's results as its own, and add its failures."""
    rung_parent = folder.resolve()
    finished = set()
    for index, result in enumerate(found.results):
        run_folder = Path(result.folder or "").resolve()
        if run_folder.parent.parent == rung_parent:
            found.results[index] = replace(result, ladder_folder=str(folder))
            finished.add(run_folder)

    # A run may have finished at a later attempt that was then stopped before it could say so.
    by_run = {rung_parent / failure.run_path: failure for failure in ladder_record.read(folder)}
    found.ladder_failures[str(folder)] = [by_run[run] for run in by_run if run not in finished]
    found.unfinished = [path for path in found.unfinished if path.resolve() not in by_run]


def _search(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """The folder of each run, and each ladder's record. A run's own files are not searched."""
    if folder.resolve() in visited:  # a link has led back to it
        return
    visited.add(folder.resolve())
    if life_cycle.holds_a_run(folder):
        yield folder
        return
    for name in sorted(os.listdir(folder)):
        path = folder / name
        is_hidden = name.startswith(".")  # such as the draft of a folder that is being written
        if is_hidden or _OLD_FAILURE_FILES.fullmatch(name):
            continue
        if path.is_dir():
            yield from _search(path, visited)
        elif name == ladder_record.FILE_NAME:
            yield path
        elif name.endswith(_OLD_FAILURE_LOG):
            yield folder / name.removesuffix(_OLD_FAILURE_LOG)
