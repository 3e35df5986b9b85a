"""``compare``: learners' results over seeds, beside the reference results."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from baselines.experiments import data_forms, tables
from baselines.experiments.boards import (
    Board,
    is_grid,
    make_boards,
    reference_board,
    with_distinct_labels,
)
from baselines.experiments.folders import Found, read_folders
from baselines.experiments.ladder import card_table
from baselines.experiments.ladder.card import Card, make_card, reference_card
from baselines.experiments.ladder.rungs import RUNGS
from baselines.experiments.reference import ladder_references, references
from baselines.reports.latex import as_latex
from baselines.reports.markdown import as_markdown
from baselines.storage.writing import check_unused, csv_text, json_text, save_folder
from der_env.model import checks
from der_env.model.estimate import Json
from der_env.model.labels import plain
from der_env.render.table import TextTable, as_html, as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Folder: TypeAlias = str | os.PathLike[str]

JSON_FILE = "comparison.json"
PAGE_FILE = "report.html"
_TABLE_WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex}
FORMATS = (*_TABLE_WRITERS, "csv")


def check_format(name: str) -> None:
    if name not in FORMATS:
        raise ValueError(f"unknown format {name!r}; {checks.suggestion(str(name), FORMATS)}")


def _as_csv(table: data_forms.Rows) -> str:
    """A learner's parameters go in one cell, as JSON."""
    rows = [
        [json.dumps(cell) if isinstance(cell, dict) else cell for cell in row] for row in table.rows
    ]
    return csv_text([table.columns, *rows])


def _as_latex_file(latex_tables: Sequence[TextTable]) -> str:
    return "\n\n".join(map(as_latex, latex_tables)) + "\n"


def _as_frame(table: data_forms.Rows) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(table.rows, columns=table.columns)
    figures = [
        name
        for name in table.columns
        if name.startswith(("score", "lead", "validation_score", "robustness"))
    ]
    return frame.astype(dict.fromkeys(figures, float))  # so that an undefined figure is NaN


def _difference_tables(boards: Sequence[Board]) -> list[TextTable]:
    return [table for table in map(tables.difference_table, boards) if table]


def _boards_of(card: Card, beside: Sequence[Board]) -> list[Board]:
    """The card's boards. Its last row must not share a label with an ordinary table of that id."""
    taken = {board.label for board in beside}
    return [
        replace(board, label=f"{board.label}, on the ladder") if board.label in taken else board
        for board in with_distinct_labels(card.boards())
    ]


@dataclass(frozen=True)
class Appendix:
    """What ``der-train`` adds to a comparison's page. The fields are as for ``page.as_html``."""

    title: str = "Learners compared"
    tables: Sequence[TextTable] = ()
    sections: Sequence[tuple[str, str, "Figure"]] = ()
    records: Json = field(default_factory=dict)


class Results:
    """What ``compare`` returns. Printing it gives the tables.

    In every form, ``score`` is gap closed where the optimal policy is known, and beyond time-to-go
    elsewhere. ``env`` is the id with any arguments, and ``learner`` is the label of a table's row.
    So grouping by those two never pools runs that the tables keep apart.

    Results on the ladder are printed as one report card, in place of a table for each rung. The
    data and the curves still have each rung as an ``env`` of its own.
    """

    def __init__(
        self, boards: Sequence[Board], card: Card | None = None, unfinished: Sequence[str] = ()
    ) -> None:
        self._plain_boards = list(boards)
        self._card = card
        self._boards = [*(_boards_of(card, beside=boards) if card else ()), *boards]
        self._unfinished = list(unfinished)

    def to_frame(self) -> "pd.DataFrame":
        """Each run's score on the test episodes.

        Returns:
            A DataFrame with a row for each run. Its columns are ``env``, ``learner``, ``seed``,
            ``steps``, ``score``, ``reference``, which is true for the shipped results, ``params``,
            which is a dict, ``validation_score``, which is the last point of the run's curve, and
            ``robustness``, which is NaN if it is undefined or was not stored.
        """
        return _as_frame(data_forms.runs(self._boards))

    def curves(self) -> "pd.DataFrame":
        """Each run's learning curve, on the validation episodes.

        Returns:
            A DataFrame with a row for each point, and the first six columns of ``to_frame``.
        """
        return _as_frame(data_forms.points(self._boards))

    def differences(self) -> "pd.DataFrame":
        """How far each of your learners is ahead of every other learner on the same env.

        Returns:
            A DataFrame with a row for each pair. ``lead`` is the mean score of ``learner`` less
            that of ``other``. Its 95% Welch interval runs from ``lead_low`` to ``lead_high``. The
            three columns that begin ``robustness_lead`` give the same for the robustness. The
            other columns are ``env`` and ``equal_budgets``.
        """
        return _as_frame(data_forms.differences(self._boards))

    def plot(self) -> "Figure":
        """Draw each learner's mean curve, with its 95% interval over seeds as a band.

        Returns:
            A Matplotlib figure with a panel for each table. Its ``savefig`` writes it to a file.
        """
        from baselines.experiments.curves_plot import learning_curves

        return learning_curves(self._boards)

    def plot_card(self) -> "Figure":
        """Draw the ladder's report card, with a coloured cell for each rung and learner.

        Returns:
            A Matplotlib figure.

        Raises:
            ValueError: If these results have no card.
        """
        from baselines.experiments.ladder.card_plot import card_figure

        if self._card is None:
            raise ValueError(
                "these results have no report card, which needs the folder of der-train ladder, "
                "or runs on at least two rungs"
            )
        return card_figure(self._card)

    def table(self, format: str = "text") -> str:
        """The tables of scores and differences, or the card, as ``der-bench compare`` prints them.

        Args:
            format: ``"text"``, ``"markdown"``, ``"latex"`` or ``"csv"``. The CSV is one table, with
                a row for each learner.

        Returns:
            The text.

        Raises:
            ValueError: If the format is unknown.
        """
        check_format(format)
        if format == "csv":
            return _as_csv(data_forms.learners(self._boards)).removesuffix("\n")
        return "\n\n".join(map(_TABLE_WRITERS[format], self._tables()))

    def to_dict(self) -> Json:
        """Everything, as ``der-bench compare --json`` prints it.

        Returns:
            A dict that JSON can hold.
        """
        return data_forms.as_json(self._boards, self._card, self._unfinished)

    def save(self, folder: Folder) -> None:
        """Write the report, the tables, the figures and the data, as ``--out`` does.

        Args:
            folder: A folder that is new or empty.

        Raises:
            OSError: If the folder holds anything, or can't be written to.
        """
        check_unused(Path(folder))  # before the figures, which take a while
        save_folder(Path(folder), files_of(self, Appendix()))

    @property
    def unfinished_note(self) -> str | None:
        """Sentences that name the runs that failed or have not finished, if there are any."""
        failure_notes = card_table.failure_notes(self._card) if self._card else ()
        return "\n".join([*failure_notes, *self._unfinished_notes()]) or None

    def _unfinished_notes(self) -> list[str]:
        if not self._unfinished:
            return []
        names = plain(", ".join(self._unfinished))
        return [f"These runs failed or have not finished, and are left out: {names}."]

    def _score_tables(self) -> list[TextTable]:
        found = [card_table.card_table(self._card)] if self._card else []
        if self._card and is_grid(self._card.learners):
            found.append(card_table.validation_table(self._card))
        found += map(tables.score_table, self._plain_boards)
        return [replace(table, notes=[*table.notes, *self._unfinished_notes()]) for table in found]

    def _tables(self) -> list[TextTable]:
        return self._score_tables() + _difference_tables(self._plain_boards)

    def _repr_html_(self) -> str:
        return "".join(map(as_html, self._tables()))

    def __repr__(self) -> str:
        return self.table()


def page_of(results: Results, appendix: Appendix) -> tuple[str, dict[str, "Figure"]]:
    """The text of the report's page, and the comparison's own figures in it, by name."""
    from baselines.experiments import curves_plot
    from baselines.experiments.ladder import card_plot
    from baselines.reports import page

    figures = {"curves": results.plot()}
    sections = [("Learning curves", curves_plot.CAPTION, figures["curves"])]
    if results._card:
        figures["card"] = results.plot_card()
        sections.insert(0, ("Report card", card_plot.CAPTION, figures["card"]))
    html = page.as_html(
        appendix.title,
        [*appendix.tables, *results._tables()],
        [*sections, *appendix.sections],
        appendix.records,
    )
    return html, figures


def files_of(results: Results, appendix: Appendix) -> dict[str, bytes]:
    """By name, the content of each file that ``Results.save`` writes."""
    from der_env.render import style

    html, figures = page_of(results, appendix)
    boards = results._boards
    texts = {
        PAGE_FILE: html,
        "table.tex": _as_latex_file(results._score_tables()),
        "differences.tex": _as_latex_file(_difference_tables(boards)),
        "table.md": results.table("markdown") + "\n",
        "table.csv": results.table("csv") + "\n",
        "runs.csv": _as_csv(data_forms.runs(boards)),
        "curves.csv": _as_csv(data_forms.points(boards)),
        "differences.csv": _as_csv(data_forms.differences(boards)),
        JSON_FILE: json_text(results.to_dict()) + "\n",
    }
    files = {name: text.encode() for name, text in texts.items()}
    for name, figure in figures.items():
        files |= {f"{name}.png": style.as_png(figure), f"{name}.pdf": style.as_pdf(figure)}
    return files


def _as_paths(folders: Iterable[Folder | Iterable[Folder]]) -> list[Path]:
    paths = []
    for given in folders:
        if isinstance(given, str | os.PathLike):
            paths.append(Path(given))
        elif isinstance(given, Iterable):
            paths += _as_paths(given)
        else:
            raise TypeError(f"compare takes the paths of folders, got a {type(given).__name__}")
    return paths


def compare(
    *folders: Folder | Iterable[Folder], reference: bool = True, episodes: int | str | None = None
) -> Results:
    """Compare learners over their training seeds, beside der-fleet's reference results.

    Runs share a table only if they have the same env, arguments, data and test episodes. They share
    a row only if they also have the same name, budget, parameters and settings. Nothing is
    unpickled, none of your code is run, and torch is not needed.

    The folder of ``der-train ladder`` gives a report card. So do any runs on two or more rungs.

    Args:
        *folders: Folders that hold trials or runs of ``der-train``, at any depth. With none, the
            result has all the reference results.
        reference: With ``False``, the reference results are left out. They exist only for some
            envs, with their default arguments.
        episodes: How many test episodes to score on. By default, each run keeps the number that it
            was given. A run of ``der-train`` can be scored on any number, or on ``"all"`` held-out
            windows. A trial doesn't keep its agent, so it can be scored only on fewer.

    Returns:
        The results. Print them for the tables.

    Raises:
        FileNotFoundError: If a folder doesn't exist, or holds no finished run or trial.
        ValueError: If a run or a trial is damaged, if one folder holds the same seed of a learner
            twice, or if a trial can't be scored on ``episodes``.
        TypeError: If a folder is not a path.
    """
    if not isinstance(reference, bool):
        raise TypeError(f"reference must be True or False, got {reference!r}")
    if episodes not in (None, "all"):
        episodes = checks.whole_number("episodes", episodes)
    if not folders:
        if not reference or episodes is not None:
            raise ValueError("give a folder; without one there are only the reference results")
        return Results(
            [reference_board(each) for each in references()], reference_card(ladder_references())
        )

    paths = _as_paths(folders)
    if not paths:
        raise FileNotFoundError("the list of folders is empty")
    found = read_folders(paths, episodes)
    if not found.results:
        raise FileNotFoundError(_why_nothing_finished(found))

    card = make_card(found.results, found.ladder_failures, ladder_references() if reference else ())
    on_card = {run.folder for column in card.columns for run in column.runs} if card else set()
    others = [run for run in found.results if run.folder not in on_card]
    # For DERFleet-v0 the first of these is found, so an ordinary table gets the ordinary budget's.
    all_references = [*references(), *ladder_references()] if reference else []
    boards = make_boards(others, all_references)

    unfinished = []
    for folder in found.unfinished:
        # On the ladder, every rung has a run of the same name.
        is_on_a_rung = folder.parent.name in [rung.env for rung in RUNGS]
        unfinished.append(f"{folder.parent.name}/{folder.name}" if is_on_a_rung else folder.name)
    return Results(boards, card, unfinished)


def _why_nothing_finished(found: Found) -> str:
    failures = [failure for each in found.ladder_failures.values() for failure in each]
    if failures:
        return f"no run has finished; {failures[0].run_path} failed with: {failures[0].reason}"
    if not found.unfinished:
        return "no run has finished yet"
    names = ", ".join(map(str, found.unfinished))
    return f"no run has finished yet; these failed or are unfinished: {names}"
