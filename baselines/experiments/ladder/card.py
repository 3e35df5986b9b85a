"""Sorting results into a report card, which has a line for each rung and a column for each learner.

A column stands for one learner with one set of hyperparameters. So its runs must be alike on all
the rungs, by the same rules that make a row of an ordinary table. A ``Row`` here is one
learner's runs: on all the rungs for a column, or on one rung for a cell.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from baselines.experiments import standard
from baselines.experiments.boards import Board, Row, episodes_in_words, make_rows
from baselines.experiments.ladder.record import Failure
from baselines.experiments.ladder.rungs import RUNGS, SURVIVAL, Rung
from baselines.experiments.problem import ProblemId
from baselines.experiments.reference import Reference
from baselines.experiments.result import Result
from der_env.episodes.arguments import scenario_for
from der_env.model.arguments import SIGNALS
from der_env.model.labels import plain


class Line(NamedTuple):
    """A rung, with the test episodes of the scores that stand in its line."""

    rung: Rung
    episodes: int | str

    def holds(self, run: Result) -> bool:
        return (run.problem.env, run.episodes) == (self.rung.env, self.episodes)


@dataclass(frozen=True)
class Column:
    """One learner on the card.

    Attributes:
        label: The learner's name. If another column has that name, it also says how they differ.
        runs: Its finished runs, on all the rungs. There are none if it failed everywhere.
        failures: Its runs that have no result, each with the reason.
    """

    label: str
    runs: tuple[Result, ...]
    failures: tuple[Failure, ...] = ()

    @property
    def is_reference(self) -> bool:
        return any(run.is_reference for run in self.runs)

    def row_in(self, line: Line) -> Row | None:
        """Its runs in one line, or ``None`` if it has none there."""
        runs = tuple(filter(line.holds, self.runs))
        return Row(self.label, runs) if runs else None

    def failures_on(self, rung: Rung) -> list[Failure]:
        return [failure for failure in self.failures if failure.env == rung.env]


@dataclass(frozen=True)
class Card:
    """A report card.

    Attributes:
        lines: The rungs that any of the user's learners tried, in the ladder's order.
        columns: The user's learners by name, and then the reference learners.
        references: The ladder's reference results, if they are wanted.
    """

    lines: tuple[Line, ...]
    columns: tuple[Column, ...]
    references: tuple[Reference, ...]

    @property
    def has_unequal_budgets(self) -> bool:
        return len({run.budget for column in self.columns for run in column.runs}) > 1

    @property
    def learners(self) -> list[Row]:
        """Each column that has any runs, with its runs on all the rungs."""
        return [Row(column.label, column.runs) for column in self.columns if column.runs]

    def label_of(self, line: Line) -> str:
        """A rung has two lines only if two ladders were scored on different episodes."""
        if sum(other.rung == line.rung for other in self.lines) == 1:
            return line.rung.label
        return f"{line.rung.label} ({episodes_in_words(line.episodes)})"

    def reference_for(self, line: Line) -> Reference | None:
        """The rung's reference results, even if they are on other episodes than the line's."""
        return next((each for each in self.references if each.env == line.rung.env), None)

    def boards(self) -> list[Board]:
        """The same results as a board for each line, for the curves and for the data."""
        boards = []
        for line in self.lines:
            rows = tuple(row for column in self.columns if (row := column.row_in(line)))
            if rows:
                problem, reference = ProblemId.default(line.rung.env), self.reference_for(line)
                boards.append(Board(problem.label, problem, line.episodes, rows, reference))
        return boards


def reference_card(references: Sequence[Reference]) -> Card:
    """A card with the reference results alone."""
    episodes = {reference.env: reference.episodes for reference in references}
    lines = tuple(Line(rung, episodes[rung.env]) for rung in RUNGS if rung.env in episodes)
    columns = tuple(Column(row.label, row.runs) for row in _reference_rows(references))
    return Card(lines, columns, tuple(references))


def _reference_rows(references: Sequence[Reference]) -> tuple[Row, ...]:
    """The best learner over the whole ladder comes first."""
    return make_rows([run for reference in references for run in reference.results])


def make_card(
    results: Sequence[Result],
    failures: Mapping[str, Sequence[Failure]],
    references: Sequence[Reference],
) -> Card | None:
    """The card, if any results come from a ladder's folder or if they cover several rungs.

    Args:
        results: All that the user's folders hold. Only some may belong on the card.
        failures: The failures in each ladder's folder, by that folder.
        references: The ladder's reference results, or none.
    """
    runs = _runs_for_card(results)
    is_from_a_ladder = any(run.ladder_folder for run in runs) or any(failures.values())
    if not is_from_a_ladder and len({run.problem.env for run in runs}) < 2:
        return None

    lines = _lines(runs, [failure for each in failures.values() for failure in each])
    for reference in references:
        runs += [run for run in reference.results if any(line.holds(run) for line in lines)]
    columns = [Column(row.label, row.runs) for row in make_rows(runs)]
    for folder, in_folder in failures.items():
        columns = _with_failures(columns, folder, in_folder)

    # The order doesn't depend on which rungs are shown.
    best_first = [row.label for row in _reference_rows(references)]
    users = [each for each in columns if not each.is_reference]
    users.sort(key=lambda each: (not each.runs, each.label))  # one that failed everywhere is last
    ours = [each for each in columns if each.is_reference]
    ours.sort(key=lambda each: best_first.index(each.runs[0].learner))
    return Card(tuple(lines), (*users, *ours), tuple(references))


def _runs_for_card(results: Sequence[Result]) -> list[Result]:
    """The runs that have a rung's id, with that id's own arguments."""
    problems = [ProblemId.default(rung.env) for rung in RUNGS]
    runs = []
    for run in results:
        has_signal = any(run.settings.get(name) for name in SIGNALS)
        has_other_reward = run.problem.env == SURVIVAL.env and has_signal
        if run.problem in problems and not has_other_reward:
            # The regret comes with the rung, so it doesn't make the learner another one.
            settings = {name: value for name, value in run.settings.items() if name != "regret"}
            runs.append(replace(run, settings=settings))
    on_card: list[Result] = []
    for row in make_rows(runs):
        # A learner that ran only on DERFleet-v0, outside any ladder, keeps its own table.
        is_ordinary_sweep = all(
            run.ladder_folder is None and run.problem.env == SURVIVAL.env for run in row.runs
        )
        if not is_ordinary_sweep:
            on_card += row.runs
    return on_card


def _lines(runs: Sequence[Result], failures: Sequence[Failure]) -> list[Line]:
    lines = []
    for rung in RUNGS:
        episodes = list(dict.fromkeys(run.episodes for run in runs if run.problem.env == rung.env))
        if not episodes and any(failure.env == rung.env for failure in failures):
            episodes = [_episodes_if_all_failed(rung, runs)]
        lines += [Line(rung, each) for each in episodes]
    return lines


def _episodes_if_all_failed(rung: Rung, runs: Sequence[Result]) -> int | str:
    """Any number that the user chose for the other rungs, so that the lines agree with each other.

    It decides only whether the reference results stand in this line.
    """
    for run in runs:
        if run.episodes != _standard_episodes(run.problem.env):
            return run.episodes
    return _standard_episodes(rung.env)


def _standard_episodes(env: str) -> int:
    return standard.scoring_episodes(scenario_for(env))


def _with_failures(
    columns: Sequence[Column], folder: str, failures: Sequence[Failure]
) -> list[Column]:
    """Give each of one ladder's failures to its learner's column, or else to a new column.

    ``der-train ladder`` keeps a learner's code and settings the same in a folder, so the name
    of a run's folder tells the column. A learner that chooses its wrappers by rung has several,
    and all get them.
    """
    columns = list(columns)
    for learner in dict.fromkeys(failure.learner for failure in failures):
        own = tuple(failure for failure in failures if failure.learner == learner)
        indices = [
            index
            for index, column in enumerate(columns)
            if any(_is_stored_as(run, learner, folder) for run in column.runs)
        ]
        for index in indices:
            columns[index] = replace(columns[index], failures=own)
        if not indices:
            is_taken = any(column.label == plain(learner) for column in columns)
            label = plain(f"{learner} ({folder})" if is_taken else learner)
            columns.append(Column(label, runs=(), failures=own))
    return columns


def _is_stored_as(run: Result, learner: str, ladder_folder: str) -> bool:
    name = Path(run.folder or "").name
    return run.ladder_folder == ladder_folder and name == f"{learner}-seed{run.seed}"
