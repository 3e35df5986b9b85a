"""Rebuilds what ``docs/results.md`` shows of the reference results: a table for each env, and the
figure ``docs/learning.png``. It trains nothing: ``python benchmarks/results_page.py``.

An env's table goes between the lines ``<!-- reference results: ID -->`` and ``<!-- end -->``.
"""

import re
from pathlib import Path

from baselines import compare
from baselines.experiments.boards import reference_board
from baselines.experiments.reference import Reference, references
from baselines.experiments.tables import cell
from baselines.reports import style

DOCS = Path(__file__).parents[1] / "docs"


def table_of(reference: Reference) -> str:
    """The ceiling, then the learners, and then the agents that need no training."""
    board = reference_board(reference)
    decimals = 4 if board.task.solved else 3
    rows = [
        ["agent", "training time", "survival (h)", board.score_name],
        ["---"] * 4,
        ["the ceiling", "", f"{reference.mean_ceiling:.2f}", "1"],
    ]
    for row in board.rows:
        fastest_seconds = min(run.seconds for run in row.runs)
        survival = f"{row.mean_return.value:.2f}"
        score = cell(row.score, decimals)
        rows.append([f"`{row.label}`", f"{fastest_seconds:.0f} s", survival, score])
    for name, rule in sorted(reference.rules.items(), key=lambda item: -item[1].mean_return):
        rows.append([f"`{name}`", "none", f"{rule.mean_return:.2f}", cell(rule.score, decimals)])
    return "\n".join("| " + " | ".join(cells) + " |" for cells in rows)


def with_tables(page: str) -> str:
    for reference in references():
        opening = f"<!-- reference results: {reference.env} -->"
        block = f"{opening}\n{table_of(reference)}\n\n<!-- end -->"
        page, count = re.subn(rf"{opening}.*?<!-- end -->", block, page, flags=re.DOTALL)
        if count != 1:
            raise ValueError(f"docs/results.md must have one block that begins {opening}")
    return page


if __name__ == "__main__":
    path = DOCS / "results.md"
    path.write_text(with_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
    (DOCS / "learning.png").write_bytes(style.as_png(compare().plot()))
