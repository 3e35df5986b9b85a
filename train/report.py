"""The report with which every ``der-train`` command ends.

It is what ``baselines.compare`` gives for the folder. If that has runs with stored weights, and is
no ladder, ``replay`` adds a table and some figures. Nothing overwrites an earlier report that had
other scores.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from baselines.experiments import life_cycle
from baselines.experiments.comparing import (
    JSON_FILE,
    PAGE_FILE,
    Appendix,
    Results,
    compare,
    files_of,
    page_of,
)
from baselines.experiments.folders import read_finished
from baselines.experiments.plan import Plan
from baselines.experiments.trial_file import TrialRecord
from baselines.storage.keeping import set_aside
from baselines.storage.writing import save_folder, write_atomically
from der_env.model.estimate import Json
from der_env.render.table import as_text
from train.earlier import earlier_runs

_SCORES = "scores.json"
_COMPARISON = "comparison"  # a folder


@dataclass(frozen=True)
class Report:
    """The report on a folder. Printing it gives its tables.

    Attributes:
        scores: The content of ``scores.json``, if any weights were played.
        appendix: What playing them adds to the page.
    """

    folder: Path
    results: Results
    scores: Json | None = None
    appendix: Appendix = field(default_factory=Appendix)

    @classmethod
    def of_run(cls, folder: Path) -> "Report":
        """For one finished run of our own learners."""
        record = read_finished(folder)
        return cls._of(folder, compare(folder, reference=False), {folder: record}, record.episodes)

    @classmethod
    def of_sweep(cls, folder: Path, plan: Plan) -> "Report | None":
        """``None`` if no run has finished. Stored weights are played on the plan's episodes."""
        problem_id, episodes = plan.problem_id, plan.episodes
        finished = {
            path: run
            for path, run in earlier_runs(folder).items()
            # Two commands that began at once may have put different problems in one folder.
            if isinstance(run, TrialRecord) and run.problem_id == problem_id
        }
        if not finished:
            return None
        results = compare(folder, episodes=_episodes_to_compare_on(finished.values(), episodes))
        return cls._of(folder, results, finished, episodes)

    @classmethod
    def _of(
        cls, folder: Path, results: Results, finished: dict[Path, TrialRecord], episodes: int | str
    ) -> "Report":
        with_weights = [run.as_result(path) for path, run in finished.items() if run.keeps_weights]
        if not with_weights:
            return cls(folder, results)
        from train.replay import replay  # which imports Matplotlib

        return cls(folder, results, *replay(folder.resolve().name, with_weights, episodes))

    @property
    def _is_of_one_run(self) -> bool:
        """A single run has no other seed and no rival, so it is set beside the rules alone."""
        return life_cycle.holds_a_run(self.folder)

    def __str__(self) -> str:
        texts = [as_text(table) for table in self.appendix.tables]
        return "\n\n".join(texts if self._is_of_one_run else [*texts, self.results.table()])

    def save(self) -> Path:
        """Write the report's files, and return the path of its page."""
        if self._is_of_one_run:
            html, _ = page_of(self.results, self.appendix)
            with life_cycle.lock_of(self.folder):
                self._save_scores(html.encode())
            return self.folder / PAGE_FILE

        files, comparison = files_of(self.results, self.appendix), self.folder / _COMPARISON
        with life_cycle.lock_of(self.folder):  # another command may be training other seeds
            if self.scores is not None:
                self._save_scores(files[PAGE_FILE])
            if not _holds(comparison / JSON_FILE, files[JSON_FILE]):
                set_aside([comparison])
                save_folder(comparison, files)
        return comparison / PAGE_FILE

    def _save_scores(self, page: bytes) -> None:
        scores = (json.dumps(self.scores, indent=2, sort_keys=True) + "\n").encode()
        if not _holds(self.folder / _SCORES, scores):
            set_aside([self.folder / _SCORES, self.folder / PAGE_FILE])
        write_atomically(self.folder / _SCORES, scores)
        write_atomically(self.folder / PAGE_FILE, page)


def _episodes_to_compare_on(runs: Iterable[TrialRecord], asked: int | str) -> int | str | None:
    """Weights can be scored again, so they take the episodes of the runs that have none.

    If those runs disagree, the answer is ``None``, and every run keeps its own.
    """
    fixed = {run.episodes for run in runs if not run.keeps_weights}
    if len(fixed) > 1:
        return None
    return fixed.pop() if fixed else asked


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content
