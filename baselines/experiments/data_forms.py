"""Boards as data: rows for a DataFrame or a CSV file, and the JSON form.

A cell that has no value is ``None``. ``docs/formats.md`` describes the JSON form. Later
releases keep its keys.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from baselines.experiments import tables
from baselines.experiments.boards import Board, Row
from baselines.experiments.ladder import card_table
from baselines.experiments.ladder.card import Card
from der_env import __version__
from der_env.model.estimate import Estimate, Json, to_json

COMPARISON_VERSION = 1

# Runs and points both begin with these, so that the same code can read either frame.
_SCORE_COLUMNS = ["env", "learner", "seed", "steps", "score", "reference"]


class Rows(NamedTuple):
    """A table of values."""

    columns: list[str]
    rows: list[list[object]]


def _with_ends(figure: Estimate) -> list[float | None]:
    return [figure.value, *(figure.interval or (None, None))]


def runs(boards: Sequence[Board]) -> Rows:
    """A row for each run, with its score on the test episodes."""
    rows: list[list[object]] = [
        [
            board.label,
            row.label,
            run.seed,
            run.steps,
            run.score,
            row.is_reference,
            dict(run.params),
            run.validation_score,
            run.robustness,
        ]
        for board in boards
        for row in board.rows
        for run in row.runs
    ]
    return Rows([*_SCORE_COLUMNS, "params", "validation_score", "robustness"], rows)


def points(boards: Sequence[Board]) -> Rows:
    """A row for each point of each run's curve, with its score on the validation episodes."""
    rows: list[list[object]] = [
        [board.label, row.label, run.seed, point.steps, point.score, row.is_reference]
        for board in boards
        for row in board.rows
        for run in row.runs
        for point in run.curve
    ]
    return Rows(_SCORE_COLUMNS, rows)


def _count_off_budget(row: Row) -> Json:
    return {
        "runs_over_budget": sum(run.went_over_budget for run in row.runs),
        "runs_stopped_short": sum(run.stopped_short for run in row.runs),
    }


def learners(boards: Sequence[Board]) -> Rows:
    """A row for each learner, with its mean over seeds."""
    described = []
    for board in boards:
        for row in board.rows:
            score, low, high = _with_ends(row.score)
            robustness, robustness_low, robustness_high = _with_ends(row.robustness)
            by_column = {
                "env": board.label,
                "episodes": board.episodes,
                "learner": row.label,
                "seeds": len(row.runs),
                "budget": row.budget,
                "score": score,
                "score_low": low,
                "score_high": high,
                "reference": row.is_reference,
                **_count_off_budget(row),
                "caveats": "; ".join(row.caveats),
                "params": row.runs[0].params,
                "validation_score": row.validation_score.value,
                "robustness": robustness,
                "robustness_low": robustness_low,
                "robustness_high": robustness_high,
            }
            described.append(by_column)
    return Rows(list(described[0]), [list(each.values()) for each in described])


def differences(boards: Sequence[Board]) -> Rows:
    """A row for each of the user's learners, against each learner below it in its table."""
    rows: list[list[object]] = [
        [
            board.label,
            row.label,
            other.label,
            *_with_ends(lead),
            row.budget == other.budget,
            *_with_ends(robustness_lead),
        ]
        for board in boards
        for row, other, lead, robustness_lead in board.differences()
    ]
    columns = ["env", "learner", "other", "lead", "lead_low", "lead_high", "equal_budgets"]
    columns += ["robustness_lead", "robustness_lead_low", "robustness_lead_high"]
    return Rows(columns, rows)


def _learner_as_json(row: Row) -> Json:
    return {
        "learner": row.label,
        "reference": row.is_reference,
        "budget": row.budget,
        "params": row.runs[0].params,
        "score": row.score,
        "robustness": row.robustness,
        "validation_score": row.validation_score,
        "mean_return": row.mean_return,
        **_count_off_budget(row),
        "caveats": row.caveats,
        "runs": [
            {
                "seed": run.seed,
                "steps": run.steps,
                "seconds": run.seconds,
                "score": run.score,
                "robustness": run.robustness,
                "energy_at_risk": run.mean_risk,
                "validation_score": run.validation_score,
                "training_args": run.training_args,
                "looked_ahead_with": list(run.looked_ahead_with),
                "warnings": list(run.warnings),
                "last_report_steps": run.last_report_steps,
                "mean_return": run.mean_return,
                "curve": [asdict(point) for point in run.curve],
            }
            for run in row.runs
        ],
    }


def _board_as_json(board: Board) -> Json:
    return {
        "label": board.label,
        **asdict(board.problem),
        "episodes": board.episodes,
        "score_name": board.score_name,
        "learners": [_learner_as_json(row) for row in board.rows],
        "differences": [
            {
                "learner": row.label,
                "other": other.label,
                "lead": lead,
                "robustness_lead": robustness_lead,
            }
            for row, other, lead, robustness_lead in board.differences()
        ],
        "notes": tables.notes(board),
    }


def _card_as_json(card: Card) -> Json:
    """The card's scores are in the tables of its rungs, so this has only what those lack."""
    return {
        "rungs": list(dict.fromkeys(line.rung.env for line in card.lines)),
        "learners": [column.label for column in card.columns],
        "failures": [
            asdict(failure) | {"learner": column.label}
            for column in card.columns
            for failure in column.failures
        ],
        "notes": card_table.notes(card),
    }


def as_json(boards: Sequence[Board], card: Card | None, unfinished: Sequence[str]) -> Json:
    content = {
        "format_version": COMPARISON_VERSION,
        "package_version": __version__,
        "tables": [_board_as_json(board) for board in boards],
        "card": _card_as_json(card) if card else None,
        "unfinished": list(unfinished),
    }
    return to_json(content)
