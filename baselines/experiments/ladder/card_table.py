"""A report card as a table, with the notes that a reader needs."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from baselines.experiments import tables
from baselines.experiments.boards import Row, episodes_in_words
from baselines.experiments.ladder.card import Card, Column, Line
from baselines.experiments.ladder.rungs import RUNGS, SURVIVAL
from baselines.experiments.result import REGRET_CAVEAT, files_that_differ
from der_env.model.estimate import Estimate
from der_env.model.labels import counted, plain
from der_env.render.table import TextTable

_MOST_REASON_CHARACTERS = 160  # in a note; the run's log and the JSON form have the rest
_DECIMALS = 3  # with two, a score of 0.996 would look like the optimum


def title(card: Card) -> str:
    n_rungs = len({line.rung for line in card.lines})
    part = "" if n_rungs == len(RUNGS) else f", {n_rungs} of its {len(RUNGS)} rungs"
    return f"Gap closed on the ladder{part}"


def heading(column: Column) -> str:
    """The learner's label, with whatever would make a glance at its column mislead."""
    marks = list(Row(column.label, column.runs).marks)
    if any(run.went_over_budget for run in column.runs):
        marks.append("over budget")
    if files_that_differ(column.runs):
        marks.append("mixed code")
    return tables.marked(column.label, marks)


def _plus_or_minus(score: Estimate) -> str:
    """A t interval is symmetric, and this form keeps a card with many columns narrow."""
    if score.value is None:
        return "undefined"
    mean = f"{score.value:z.{_DECIMALS}f}"
    if score.interval is None:
        return mean
    _, high = score.interval
    return f"{mean} ± {high - score.value:.{_DECIMALS}f}"


def _most_seeds(card: Card, column: Column) -> int:
    """The most seeds that the learner tried on any rung."""
    counts = []
    for line in card.lines:
        row = column.row_in(line)
        counts.append(len(row.runs if row else ()) + len(column.failures_on(line.rung)))
    return max(counts)


def cell(card: Card, column: Column, line: Line) -> str:
    """The score, or why there is none. Missing seeds are marked, since they may be the bad ones."""
    row = column.row_in(line)
    if row is None:
        if column.is_reference:
            return "left out"
        return "–" if column.failures_on(line.rung) else "not run"
    marks = ["warning"] if "warning" in row.marks else []
    if len(row.runs) < _most_seeds(card, column):
        marks.append(f"only {counted(len(row.runs), 'seed')}")
    return tables.marked(_plus_or_minus(row.score), marks)


def card_table(card: Card) -> TextTable:
    rows = [
        [card.label_of(line), *(cell(card, column, line) for column in card.columns)]
        for line in card.lines
    ]
    headings = ["rung", *map(heading, card.columns)]
    return TextTable(title(card), headings, rows, notes(card))


def validation_table(card: Card) -> TextTable:
    """For a grid: the card again, with each run's validation score in place of its test score."""
    columns = []
    for column in card.columns:
        runs = tuple(replace(run, score=run.validation_score) for run in column.runs)
        columns.append(replace(column, runs=runs))
    table = card_table(replace(card, columns=tuple(columns)))
    table_notes = [tables.GRID_NOTE, *tables.notes_on_marks(card.learners)]
    return replace(table, title=f"{table.title}, in validation", notes=table_notes)


def notes(card: Card) -> list[str]:
    return [
        *_protocol_notes(card),
        *_reference_notes(card),
        *_learner_notes(card),
        *failure_notes(card),
    ]


def _protocol_notes(card: Card) -> Iterator[str]:
    yield tables.GAP_CLOSED_NOTE
    yield "A cell has the mean over the training seeds, with its 95% Student t interval."
    yield from _seed_and_budget_notes(card)
    yield _episodes_note(card)
    if any(line.rung != SURVIVAL for line in card.lines):
        yield (
            f"Every rung but {SURVIVAL.label} rewards minus the regret, which uses the episode's "
            f"future. So its score is no claim about {SURVIVAL.env}."
        )
    if any("training_episodes" in line.rung.preset.defaults for line in card.lines):
        yield "Training on a Data rung repeats a few episodes. Scoring lifts that limit."


def _episodes_note(card: Card) -> str:
    """The number of test episodes that most lines have, and then the lines that have another."""
    lines_with = Counter(line.episodes for line in card.lines)
    usual, *others = [episodes for episodes, _ in lines_with.most_common()]
    parts = [f"Each run is scored on {episodes_in_words(usual)}"]
    for episodes in others:
        labels = [line.rung.label for line in card.lines if line.episodes == episodes]
        parts.append(f"or {episodes_in_words(episodes)} on {' and '.join(labels)}")
    return ", ".join(parts) + "."


def _seed_and_budget_notes(card: Card) -> Iterator[str]:
    labels_by_training: dict[tuple[int, int], list[str]] = {}
    for column in card.columns:
        if column.runs:
            training = _most_seeds(card, column), column.runs[0].budget
            labels_by_training.setdefault(training, []).append(column.label)
    if card.has_unequal_budgets:
        yield "The budgets are unequal."
    for (seeds, budget), labels in labels_by_training.items():
        whose = "Every learner" if len(labels_by_training) == 1 else ", ".join(labels)
        yield f"{whose}: {counted(seeds, 'seed')} of {counted(budget, 'step')}."


def _reference_notes(card: Card) -> Iterator[str]:
    if labels := [column.label for column in card.columns if column.is_reference]:
        yield f"These are der-fleet's reference results: {', '.join(labels)}."
    references = [(line, card.reference_for(line)) for line in card.lines]
    if any(each and each.episodes != line.episodes for line, each in references):
        yield "The reference results are left out where they were scored on other test episodes."


def _learner_notes(card: Card) -> Iterator[str]:
    for row in card.learners:
        yield from tables.learner_notes(row, already_said=[REGRET_CAVEAT])
    yield from tables.mixed_code_notes(card.learners)


def failure_notes(card: Card) -> Iterator[str]:
    """A sentence for each learner and reason, with all the rungs that the reason holds for."""
    for column in card.columns:
        for reason in dict.fromkeys(failure.reason for failure in column.failures):
            places = ", ".join(_places_of_failure(card, column, reason))
            shown = textwrap.shorten(reason, _MOST_REASON_CHARACTERS, placeholder=" ...")
            yield plain(f"{column.label} has no result on {places}: {shown}")


def _places_of_failure(card: Card, column: Column, reason: str) -> Iterator[str]:
    """Each rung where the learner failed for this reason, with the seeds unless all failed."""
    n_seeds = _most_seeds(card, column)
    for rung in dict.fromkeys(line.rung for line in card.lines):
        seeds = sorted(each.seed for each in column.failures_on(rung) if each.reason == reason)
        if len(seeds) == n_seeds:
            yield rung.label
        elif seeds:
            yield f"{rung.label} (seed {' and '.join(map(str, seeds))})"
