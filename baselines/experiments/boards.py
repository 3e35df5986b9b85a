"""Sorting runs into boards and rows, so that only runs that are alike get pooled.

A *board* has the runs that share a problem and its test episodes, and becomes one table. A *row*
has one learner's runs on a board, which differ only in their seeds.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from baselines.experiments import statistics
from baselines.experiments.params import identity, those_that_differ
from baselines.experiments.problem import ProblemId
from baselines.experiments.reference import Reference
from baselines.experiments.result import Result, files_that_differ
from der_env.episodes.arguments import preset_of
from der_env.model.estimate import Estimate
from der_env.model.labels import counted, plain
from der_env.model.presets import PRESETS, Preset
from der_env.model.tasks import Task

_HASH_CHARACTERS = 8  # shown to tell apart two problems that differ only in their data
_MOST_VALUES_LISTED = 3  # of an env argument that a learner chose for its training


@dataclass(frozen=True)
class Row:
    """One learner on a board.

    Attributes:
        label: The learner's name. If another row has that name, it also says how they differ.
        runs: Its runs, in the order of their seeds.
    """

    label: str
    runs: tuple[Result, ...]

    @property
    def is_reference(self) -> bool:
        return self.runs[0].is_reference

    @property
    def budget(self) -> int:
        return self.runs[0].budget

    @property
    def caveats(self) -> list[str]:
        """What a reader must know to judge the score. Each follows the learner's name."""
        caveats = list(dict.fromkeys(caveat for run in self.runs for caveat in run.caveats))
        caveats += _training_args_caveats(self.runs)
        if self.runs[0].problem.tests_on_training_requests:
            caveats.append("was tested on the requests that it trained on, as none were held out")
        if changed := files_that_differ(self.runs):
            caveats.append(f"has runs that used different versions of {', '.join(changed)}")
        return [*caveats, *self.marks.values()]

    @property
    def marks(self) -> dict[str, str]:
        """The caveats that a glance at the score must not miss, each under a word or two."""
        marks = {}
        if runs_with := Counter(warning for run in self.runs for warning in run.warnings):
            marks["warning"] = ". It ".join(
                f"has a warning in {counted(count, 'run')}: {warning}"
                for warning, count in runs_with.items()
            )
        if members := sorted({name for run in self.runs for name in run.looked_ahead_with}):
            marks["looked ahead"] = (
                f"looked at the future with {' and '.join(members)}, so it may not be model-free"
            )
        if stale := [run.steps_unreported for run in self.runs if run.has_stale_report]:
            marks["stale report"] = (
                f"took up to {max(stale):,} steps after its last report, in "
                f"{counted(len(stale), 'run')}, so the agent that was scored may be out of date"
            )
        return marks

    @property
    def scores(self) -> list[float | None]:
        return [run.score for run in self.runs]

    @property
    def score(self) -> Estimate:
        return statistics.mean_over_seeds(self.scores)

    @property
    def robustnesses(self) -> list[float | None]:
        return [run.robustness for run in self.runs]

    @property
    def robustness(self) -> Estimate:
        return statistics.mean_over_seeds(self.robustnesses)

    @property
    def has_risks(self) -> bool:
        """Whether every run's energy at risk was measured. Releases up to 0.4.0 didn't do that."""
        return all(run.mean_risk is not None for run in self.runs)

    @property
    def validation_score(self) -> Estimate:
        return statistics.mean_over_seeds([run.validation_score for run in self.runs])

    @property
    def mean_return(self) -> Estimate:
        return statistics.mean_over_seeds([run.mean_return for run in self.runs])


def _training_args_caveats(runs: Sequence[Result]) -> Iterator[str]:
    """A curriculum may choose other arguments in each run, so they don't keep its runs apart."""
    values: dict[str, dict[str, object]] = {}  # by argument, and then by the value's identity
    for run in runs:
        for name, chosen in run.training_args.items():
            values.setdefault(name, {}).update({identity(value): value for value in chosen})
    if not values:
        return
    phrases = []
    for name, distinct in values.items():
        if len(distinct) <= _MOST_VALUES_LISTED:
            listed = " or ".join(sorted(map(str, distinct.values())))
            phrases.append(f"{name}={listed}")
        else:
            phrases.append(f"{len(distinct):,} values of {name}")
    is_alike = all(run.training_args == runs[0].training_args for run in runs)
    differing = "" if is_alike else ", which were not the same in all its runs"
    yield f"trained in envs with {' and '.join(phrases)}{differing}"


def is_grid(rows: Sequence[Row]) -> bool:
    """Whether any of the user's learners has rows with different parameters."""
    firsts = [row.runs[0] for row in rows if not row.is_reference]
    variants = {(run.learner, identity(run.params)) for run in firsts}
    return len(variants) > len({run.learner for run in firsts})


class Difference(NamedTuple):
    """How far the score and the robustness of ``row`` are above those of ``other``."""

    row: Row
    other: Row
    lead: Estimate
    robustness_lead: Estimate


@dataclass(frozen=True)
class Board:
    """The learners on one problem.

    Attributes:
        label: The env's id and arguments. If another board has those, it also says how they differ.
        problem: The problem.
        episodes: How many test episodes there are, or ``"all"`` for each held-out window once.
        rows: The user's learners and then the reference learners, each with the best first. In a
            grid that is the best on the validation episodes.
        reference: The reference results for this problem, if there are any and they are wanted.
            They are among the rows only if they were scored on the same episodes.
    """

    label: str
    problem: ProblemId
    episodes: int | str
    rows: tuple[Row, ...]
    reference: Reference | None

    @property
    def _preset(self) -> Preset:
        return PRESETS[preset_of(self.problem.env)]

    @property
    def task(self) -> Task:
        return self._preset.task

    @property
    def rewards_the_regret(self) -> bool:
        """Whether the regret is this problem's own reward, as on the ladder."""
        regret = self.problem.env_args.get("regret", self._preset.defaults.get("regret"))
        return bool(regret == "reward")

    @property
    def training_episodes(self) -> int | None:
        """How many different episodes the learners trained on, if their number was limited."""
        limit: int | None = self.problem.env_args.get(
            "training_episodes", self._preset.defaults.get("training_episodes")
        )
        return limit

    @property
    def score_name(self) -> str:
        return "gap closed" if self.task.solved else "beyond time-to-go"

    @property
    def shown_reference(self) -> Reference | None:
        """The reference results, if they are among the rows."""
        is_shown = self.reference is not None and self.reference.episodes == self.episodes
        return self.reference if is_shown else None

    def differences(self) -> list[Difference]:
        """Each of the user's learners against every learner below it."""
        return [
            Difference(
                row,
                other,
                statistics.difference(row.scores, other.scores),
                statistics.difference(row.robustnesses, other.robustnesses),
            )
            for row, other in itertools.combinations(self.rows, 2)
            if not row.is_reference
        ]


def episodes_in_words(episodes: int | str) -> str:
    if isinstance(episodes, str):
        return "each test window once"
    return counted(episodes, "test episode")


def make_boards(results: Sequence[Result], references: Sequence[Reference]) -> list[Board]:
    """A board for each problem among ``results``, with any reference results that belong on it."""

    def problem_and_episodes(run: Result) -> Hashable:
        arguments = identity(run.problem.env_args)
        return run.problem.env, arguments, run.problem.data_sha256, run.episodes

    boards = []
    for runs in _grouped(results, problem_and_episodes):
        problem, episodes = runs[0].problem, runs[0].episodes
        reference = next((each for each in references if each.problem == problem), None)
        if reference is not None and reference.episodes == episodes:
            runs += reference.results
        boards.append(Board(problem.label, problem, episodes, make_rows(runs), reference))
    return with_distinct_labels(boards)


def with_distinct_labels(boards: Sequence[Board]) -> list[Board]:
    """Boards with the same id and arguments get labels that say how they differ."""
    return [replace(board, label=_board_label(board, boards)) for board in boards]


def reference_board(reference: Reference) -> Board:
    """A board with the reference results alone."""
    rows = make_rows(reference.results)
    return Board(reference.env, reference.problem, reference.episodes, rows, reference)


def _grouped(runs: Iterable[Result], key: Callable[[Result], Hashable]) -> list[list[Result]]:
    groups: dict[Hashable, list[Result]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return list(groups.values())


def _board_label(board: Board, boards: Sequence[Board]) -> str:
    namesakes = [other for other in boards if other.label == board.label]
    label = board.label
    if any(other.problem != board.problem for other in namesakes):
        label += f", data {plain(board.problem.data_sha256 or 'built in')[:_HASH_CHARACTERS]}"
    if any(other.episodes != board.episodes for other in namesakes):
        label += f", {episodes_in_words(board.episodes)}"
    return label


def make_rows(runs: Sequence[Result]) -> tuple[Row, ...]:
    """A row for each learner, with the user's first and then the best first.

    A report card passes runs on several envs, and each row then becomes one of its columns. The
    runs of a ladder are never pooled with runs from outside it.
    """

    def learner_and_training(run: Result) -> Hashable:
        return run.is_reference, run.ladder_folder, run.learner, _training_of(run)

    groups = [
        sorted(seeds, key=lambda run: run.seed)
        for alike in _grouped(runs, learner_and_training)
        for seeds in _apart_if_two_experiments(alike)
    ]
    firsts = [group[0] for group in groups]
    labels = _made_unique([_row_label(first, firsts) for first in firsts])
    rows = [Row(label, tuple(group)) for label, group in zip(labels, groups, strict=True)]

    rows.sort(key=lambda row: (row.is_reference, -(row.mean_return.value or 0.0)))
    if is_grid(rows):  # the first row is the one to choose, and the test episodes mustn't choose
        rows.sort(key=_place_by_validation)
    return tuple(rows)


def _place_by_validation(row: Row) -> tuple[bool, float]:
    score = row.validation_score.value
    return row.is_reference, math.inf if score is None else -score


def _training_of(run: Result) -> str:
    return identity([run.budget, run.settings, run.params])


def _parent_of(run: Result) -> str:
    """The folder of a user's run's experiment, written as they gave it if that is possible."""
    assert run.folder is not None
    if run.ladder_folder is not None:
        return run.ladder_folder
    folder = Path(run.folder)
    if folder.name in ("", ".."):  # the path is "." or ends in "..", so it doesn't show its parent
        folder = folder.resolve()
    is_one_folder_for_each_env = folder.parent.name == run.problem.env
    return str(folder.parent.parent if is_one_folder_for_each_env else folder.parent)


def _repeated_seed(runs: Sequence[Result]) -> list[Result]:
    """Runs that share an env and a seed, if there are any."""
    groups = _grouped(runs, lambda run: (run.problem.env, run.episodes, run.seed))
    return next((same for same in groups if len(same) > 1), [])


def _apart_if_two_experiments(alike: list[Result]) -> list[list[Result]]:
    """Give each folder a row if the runs repeat a seed, or ran different code.

    Either is the sign of a learner that was changed, and was swept again into another folder. A
    seed that counted twice would also narrow the interval.
    """
    if not _repeated_seed(alike) and not files_that_differ(alike):
        return [alike]
    by_folder = _grouped(alike, _parent_of)
    for runs in by_folder:
        if repeated := _repeated_seed(runs):
            first, second, *_ = repeated
            raise ValueError(
                f"{first.folder} and {second.folder} are both seed {first.seed} of "
                f"{first.learner!r}, and one seed can't count twice; leave one out, or move it to "
                "another folder to give it a row of its own"
            )
    return by_folder


def _row_label(run: Result, firsts: Sequence[Result]) -> str:
    """The label of the row whose first run is ``run``. ``firsts`` has the first run of each row."""
    namesakes = [other for other in firsts if other.learner == run.learner and other is not run]
    if run.is_reference:
        details = ["reference"] if namesakes else []
    else:
        details = list(_what_differs(run, [other for other in namesakes if not other.is_reference]))
    return plain(f"{run.learner} ({', '.join(details)})" if details else run.learner)


def _what_differs(run: Result, namesakes: Sequence[Result]) -> Iterator[str]:
    if any(other.budget != run.budget for other in namesakes):
        yield counted(run.budget, "step")
    yield from those_that_differ(run.settings, [other.settings for other in namesakes])
    yield from those_that_differ(run.params, [other.params for other in namesakes])
    if any(_training_of(other) == _training_of(run) for other in namesakes):
        yield _parent_of(run)


def _made_unique(labels: Sequence[str]) -> list[str]:
    """A user's own name could be the very label that another row was given."""
    unique: list[str] = []
    for label in labels:
        numbered, number = label, 1
        while numbered in unique:
            number += 1
            numbered = f"{label} ({number})"
        unique.append(numbered)
    return unique
