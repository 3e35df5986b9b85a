"""Rebuilds what the docs show of the reference results: ``python benchmarks/results_page.py``.

That is a table for each env in ``docs/results.md``, the report card in ``docs/ladder.md``, and the
figures ``learning.png`` and ``card.png``. It trains nothing. A table goes between the lines
``<!-- reference results: ID -->`` and ``<!-- end -->``, and the card's ID is ``ladder``.
"""

import re
from pathlib import Path

from baselines.experiments.boards import reference_board
from baselines.experiments.curves_plot import learning_curves
from baselines.experiments.ladder.card import reference_card
from baselines.experiments.ladder.card_plot import card_figure
from baselines.experiments.ladder.card_table import card_table
from baselines.experiments.reference import Reference, ladder_references, references
from baselines.experiments.tables import cell
from der_env.render import style

DOCS = Path(__file__).parents[1] / "docs"


def table_of(reference: Reference) -> str:
    """The ceiling, then the learners, and then the agents that need no training."""
    board = reference_board(reference)
    decimals = 4 if board.task.solved else 3
    rows = [
        ["agent", "training time", "survival (h)", board.score_name, "robustness"],
        ["---"] * 5,
        ["the ceiling", "", f"{reference.mean_ceiling:.2f}", "1", ""],
    ]
    for row in board.rows:
        fastest_seconds = min(run.seconds for run in row.runs)
        survival = f"{row.mean_return.value:.2f}"
        scores = [cell(row.score, decimals), cell(row.robustness)]
        rows.append([f"`{row.label}`", f"{fastest_seconds:.0f} s", survival, *scores])
    for name, rule in sorted(reference.rules.items(), key=lambda item: -item[1].mean_return):
        scores = [cell(rule.score, decimals), cell(rule.robustness)]
        rows.append([f"`{name}`", "none", f"{rule.mean_return:.2f}", *scores])
    if not board.task.solved:  # robustness needs the theorem
        rows = [row[:-1] for row in rows]
    return as_markdown(rows)


def as_markdown(rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in rows)


def with_block(page: str, name: str, table: str) -> str:
    opening = f"<!-- reference results: {name} -->"
    block = f"{opening}\n{table}\n\n<!-- end -->"
    page, count = re.subn(rf"{opening}.*?<!-- end -->", block, page, flags=re.DOTALL)
    if count != 1:
        raise ValueError(f"the page must have one block that begins {opening}")
    return page


def with_tables(page: str) -> str:
    for reference in references():
        page = with_block(page, reference.env, table_of(reference))
    return page


def with_card(page: str) -> str:
    table = card_table(reference_card(ladder_references()))
    rung_heading, *learners = table.headings
    headings = [rung_heading, *(f"`{learner}`" for learner in learners)]
    return with_block(page, "ladder", as_markdown([headings, ["---"] * len(headings), *table.rows]))


if __name__ == "__main__":
    for name, rebuilt in (("results.md", with_tables), ("ladder.md", with_card)):
        path = DOCS / name
        path.write_text(rebuilt(path.read_text(encoding="utf-8")), encoding="utf-8")
    curves = learning_curves([reference_board(reference) for reference in references()])
    (DOCS / "learning.png").write_bytes(style.as_png(curves))
    (DOCS / "card.png").write_bytes(style.as_png(card_figure(reference_card(ladder_references()))))
