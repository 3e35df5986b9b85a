"""A board's two tables, in words: each learner's score, and the differences between learners."""

from collections.abc import Collection, Iterator, Sequence

from baselines.experiments.boards import Board, Row, episodes_in_words, is_grid
from baselines.experiments.result import REGRET_CAVEAT, files_that_differ
from baselines.scoring.tables import (
    LEAST_DECIMALS,
    NO_RISK_NOTE,
    NOT_MEASURED,
    NOT_MEASURED_NOTE,
    lifted_limit_note,
)
from der_env.model.estimate import Estimate
from der_env.model.labels import counted, plain
from der_env.model.tasks import UNSERVED_KWH
from der_env.render.table import TextTable, estimate

GAP_CLOSED_NOTE = (
    "Gap closed is 0 for running every device at the same share of its rating, and 1 for the "
    "optimal policy."
)
ROBUSTNESS_NOTE = (
    "Robustness has the same 0 and 1, but judges each state that the test episodes reach by its "
    "worst future."
)
GRID_NOTE = (
    "Choose among a learner's parameters by the validation score, which is the last point of the "
    "learning curve. The highest of many test scores is partly luck, and so overstates its row."
)
SCORE_DECIMALS = 4  # at most; a score gets fewer if its interval is wide
RETURN_DECIMALS = 2
_MOST_LEARNERS_PAIRED = 8  # of the user's; the pairs grow with the square of this number
_RULE_DECIMALS = 3  # a note gives no interval, and the episodes' luck blurs a fourth decimal
# The agents with no training that a note gives. The others score about 0 or 1, or far below 0.
_RULES_NOTED = {
    "linear": "the one-line rule linear",
    "heuristic": "the hand-written rule heuristic",
    "mpc": "model predictive control",
}


def cell(figure: Estimate, most_decimals: int = SCORE_DECIMALS) -> str:
    return estimate(figure.value, figure.interval, most_decimals, LEAST_DECIMALS)


def robustness_cell(figure: Estimate, *rows: Row) -> str:
    """A figure that comes from the robustness of these rows, or a dash if any has none stored."""
    return cell(figure) if all(row.has_risks for row in rows) else NOT_MEASURED


def marked(text: str, marks: Collection[str]) -> str:
    return f"{text} ({', '.join(marks)})" if marks else text


def notes_on_marks(rows: Sequence[Row]) -> list[str]:
    """For a table or a picture that has no place for the learners' other notes."""
    return [plain(f"{row.label} {caveat}.") for row in rows for caveat in row.marks.values()]


def _budget_cell(row: Row) -> str:
    """The budget, with a mark if any run didn't keep to it. A note gives the details."""
    marks = []
    if any(run.went_over_budget for run in row.runs):
        marks.append("over budget")
    if any(run.stopped_short for run in row.runs):
        marks.append("stopped short")
    return marked(f"{row.budget:,}", marks)


def score_table(board: Board) -> TextTable:
    measure = board.task.measure
    return_heading = "unserved (kWh)" if measure == UNSERVED_KWH else "survival (h)"
    headings = ["learner", "seeds", "budget (steps)", return_heading, board.score_name]
    rows = []
    for row in board.rows:
        mean_total = measure.sign * (row.mean_return.value or 0.0)
        total = estimate(mean_total, None, RETURN_DECIMALS)
        label = marked(row.label, row.marks)
        rows.append([label, str(len(row.runs)), _budget_cell(row), total, cell(row.score)])
    if is_grid(board.rows):
        headings.insert(-2, "validation")
        for cells, row in zip(rows, board.rows, strict=True):
            cells.insert(-2, cell(row.validation_score))
    if board.task.solved:
        headings.append("robustness")
        for cells, row in zip(rows, board.rows, strict=True):
            cells.append(robustness_cell(row.robustness, row))

    episodes = episodes_in_words(board.episodes)
    title = board.label if board.label.endswith(episodes) else f"{board.label}, {episodes}"
    return TextTable(title, headings, rows, notes(board))


def notes(board: Board) -> list[str]:
    """All that a reader needs to know, beside the figures."""
    already_said = [REGRET_CAVEAT] if board.rewards_the_regret else []
    about_learners = [note for row in board.rows for note in learner_notes(row, already_said)]
    return [
        *_score_notes(board),
        *_robustness_notes(board),
        *_reference_notes(board),
        *about_learners,
        *mixed_code_notes(board.rows),
    ]


def mixed_code_notes(rows: Sequence[Row]) -> Iterator[str]:
    """If the code changed between a grid's variants, their scores can mislead."""
    for learner in dict.fromkeys(row.runs[0].learner for row in rows):
        variants = [row for row in rows if row.runs[0].learner == learner]
        changed = files_that_differ([run for row in variants for run in row.runs])
        if changed and is_grid(variants):
            yield plain(
                f"The variants of {learner} ran different versions of {', '.join(changed)}, so "
                "they differ in more than their parameters."
            )


def _score_notes(board: Board) -> Iterator[str]:
    if board.task.solved:
        yield GAP_CLOSED_NOTE
    else:
        yield (
            "Beyond time-to-go is 0 for the rule that uses the longest-lasting devices first, and "
            "1 for perfect foresight, which no policy need reach."
        )
    if is_grid(board.rows):
        yield GRID_NOTE
    if any(row.score.value is None for row in board.rows):
        yield "The score is undefined here, because the rule that scores 0 reaches the ceiling."
    if board.rewards_the_regret:
        yield (
            "The reward here is minus the regret, which uses the episode's future. So a score here "
            "is no claim about DERFleet-v0."
        )
    if board.training_episodes:
        yield lifted_limit_note(board.training_episodes)
    yield "Brackets are 95% Student t intervals over the training seeds."
    if any(len(row.runs) == 1 for row in board.rows):
        yield "One seed alone gives no interval."
    budgets = {row.budget for row in board.rows}
    if len(budgets) > 1:
        yield f"The budgets are unequal: they run from {min(budgets):,} to {max(budgets):,} steps."


def _robustness_notes(board: Board) -> Iterator[str]:
    if not board.task.solved:
        return
    yield ROBUSTNESS_NOTE
    if any(row.has_risks and row.robustness.value is None for row in board.rows):
        yield NO_RISK_NOTE
    if not all(row.has_risks for row in board.rows):
        yield NOT_MEASURED_NOTE


def _reference_notes(board: Board) -> Iterator[str]:
    reference = board.reference
    if reference is None:
        return
    if board.shown_reference is None:
        yield (
            "The reference results are left out, because they were scored on "
            f"{episodes_in_words(reference.episodes)}."
        )
        return
    labels = [row.label for row in board.rows if row.is_reference]
    yield f"These are der-fleet's reference results: {', '.join(labels)}."
    rules = [
        f"{_RULES_NOTED[name]} scores {estimate(rule.score.value, None, _RULE_DECIMALS)}"
        for name, rule in reference.rules.items()
        if name in _RULES_NOTED
    ]
    if rules:
        yield f"With no training, {' and '.join(rules)}."


def learner_notes(row: Row, already_said: Sequence[str] = ()) -> Iterator[str]:
    """A learner's caveats, but for those ``already_said``, and how its runs were unusual."""
    if caveats := [caveat for caveat in row.caveats if caveat not in already_said]:
        yield plain(f"{row.label} {'. It '.join(caveats)}.")
    if over := [run.steps for run in row.runs if run.went_over_budget]:
        yield (
            f"{row.label} went over its budget in {counted(len(over), 'run')}, with up to "
            f"{max(over):,} steps."
        )
    if short := [run.steps for run in row.runs if run.stopped_short]:
        yield (
            f"{row.label} stopped short of its budget in {counted(len(short), 'run')}, with as "
            f"few as {min(short):,} steps."
        )
    if without_curve := [run for run in row.runs if not run.curve]:
        yield f"{row.label} has no learning curve for {counted(len(without_curve), 'run')}."


def difference_table(board: Board) -> TextTable | None:
    """``None`` unless the board has a learner of the user's, and another to compare it with."""
    differences = board.differences()
    if not differences:
        return None
    has_every_pair = sum(not row.is_reference for row in board.rows) <= _MOST_LEARNERS_PAIRED
    if not has_every_pair:
        differences = [each for each in differences if each.row is board.rows[0]]
    headings = ["learner", "compared with", f"lead in {board.score_name}"]
    rows = [
        [marked(row.label, row.marks), marked(other.label, other.marks), cell(lead)]
        for row, other, lead, _ in differences
    ]
    if board.task.solved:
        headings.append("lead in robustness")
        for cells, each in zip(rows, differences, strict=True):
            cells.append(robustness_cell(each.robustness_lead, each.row, each.other))

    are_unequal = [each.row.budget != each.other.budget for each in differences]
    if any(are_unequal):
        headings.append("budgets")
        for cells, is_unequal in zip(rows, are_unequal, strict=True):
            cells.append("unequal" if is_unequal else "equal")
    table_notes = [
        "Brackets are 95% Welch intervals over the training seeds, and need two seeds of each.",
        "If an interval includes 0, these seeds don't show which learner is better.",
    ]
    if not has_every_pair:
        table_notes.append(
            "Only the first learner's leads are here. differences.csv has every pair."
        )
    table_notes += notes_on_marks(board.rows)
    return TextTable(f"Differences on {board.label}", headings, rows, table_notes)
