"""Figures and tables of a parameter grid, which has dozens of learners with long names."""

import itertools
import re

import pytest

from baselines.experiments.boards import Board, Row
from baselines.experiments.curves_plot import learning_curves
from baselines.experiments.ladder.card import Card, Column, Line
from baselines.experiments.ladder.card_plot import card_figure
from baselines.experiments.ladder.rungs import RUNGS
from baselines.experiments.problem import ProblemId
from baselines.experiments.result import Point, Result
from baselines.reports import page
from baselines.reports.latex import as_latex
from baselines.reports.latex_text import escaped
from der_env.render.table import TextTable

NAMES = [
    f"ppo_torch (hidden={hidden}, learning_rate={rate}, epochs={epochs})"
    for hidden, rate, epochs in itertools.product((64, 128, 256), (0.001, 0.0003), range(1, 6))
]
SCORE = "-0.123 [-0.150, -0.096]"
PROBLEM = ProblemId.default(RUNGS[0].env)


def runs_of(name):
    curve = (Point(0, 0.0, 0.0), Point(100, 0.5, 1.0))
    return (Result(name, 0, PROBLEM, 20, 100, 100, 1.0, 0.5, 1.0, curve, folder=name),)


def tabulars(latex):
    """Each ``tabular`` as its rows of cells, with | between the lines of a cell."""
    parts = []
    for body in re.findall(r"^  \\begin\{tabular\}.*?^  \\end", latex, re.DOTALL | re.MULTILINE):
        body = body.replace(r"\begin{tabular}[t]{@{}l@{}}", "").replace(r"\end{tabular}", "")
        rows = re.findall(r"^    (.*) \\\\$", body, re.MULTILINE)
        parts.append([row.replace("\\\\", "|").split(" & ") for row in rows])
    return parts


@pytest.mark.slow
def test_the_curves_have_one_whole_legend_and_no_two_look_alike():
    rows = tuple(Row(name, runs_of(name)) for name in NAMES)
    figure = learning_curves([Board("board", PROBLEM, 20, rows, None)] * 2)
    figure.get_layout_engine().execute(figure)

    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == [*NAMES, "ceiling"]
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().corners())
    looks = {(line.get_color(), line.get_marker()) for line in legend.get_lines()}
    assert len(looks) == len(NAMES) + 1
    assert all(min(axes.bbox.size) / figure.dpi > 3.5 for axes in figure.axes)


def test_a_card_with_many_learners_is_drawn_as_several_grids():
    columns = tuple(Column(name, runs_of(name)) for name in NAMES)
    figure = card_figure(Card((Line(RUNGS[0], 20),), columns, references=()))
    *grids, _ = figure.axes  # the last is the colour bar
    headings = [label.get_text() for axes in grids for label in axes.get_xticklabels()]
    assert ["".join(text.split()) for text in headings] == [name.replace(" ", "") for name in NAMES]
    assert headings[0] == "ppo_torch\n(hidden=64,\nlearning_rate=\n0.001,\nepochs=1)"
    assert figure.get_figwidth() <= 16


def test_a_small_table_is_a_plain_float():
    latex = as_latex(TextTable("Title", ["learner", "score"], [["mine", "-0.5"]], ["A note."]))
    assert latex.startswith("\\begin{table}\n  \\centering\n  \\caption{Title. A note.}")
    assert r"{@{}ll@{}}" in latex
    assert tabulars(latex) == [[["learner", "score"], ["mine", "$-$0.5"]]]


def test_a_wide_table_is_wrapped_without_breaking_an_interval():
    headings = ["learner", "seeds", "budget (steps)", "survival (h)", "validation", "gap closed"]
    latex = as_latex(
        TextTable("T", headings, [[NAMES[0], "5", "2,000,000", "19.09", SCORE, SCORE]])
    )
    ((_, row),) = tabulars(latex)
    assert latex.startswith(r"\begin{table}")
    assert row[-1] == r"$-$0.123|{[}$-$0.150,~$-$0.096]"


def test_a_long_table_continues_under_its_headings():
    rows = [[name, str(number), SCORE] for number, name in enumerate(NAMES * 4)]
    latex = as_latex(TextTable("Title", ["learner", "number", "lead"], rows))
    parts = tabulars(latex)
    assert [row[1] for part in parts for row in part[1:]] == [row[1] for row in rows]
    for part in parts:
        assert part[0] == ["learner", "number", "lead"]
        assert sum(1 + max(cell.count("|") for cell in row) for row in part) <= 44
    assert latex.count(r"\caption") == 1 and latex.count("continued") == len(parts) - 1
    assert r"\begin{table}" not in latex  # LaTeX would lose so many floats


def test_many_columns_come_in_groups_that_repeat_the_first():
    cells = [f"0.{number:03} ± 0.010" for number in range(len(NAMES))]
    latex = as_latex(TextTable("Card", ["rung", *NAMES], [["Dense", *cells]]))
    rows = [row for _, row in tabulars(latex)]
    assert {row[0] for row in rows} == {"Dense"}
    assert [cell.replace(r"$\pm$", "±") for row in rows for cell in row[1:]] == cells
    assert max(map(len, rows)) <= 5


def test_long_notes_follow_the_table_and_a_long_word_can_break():
    note = f"These failed: {', '.join(NAMES * 3)}."
    latex = as_latex(TextTable("Title", ["learner"], [["mine"]], [note, "x" * 100]))
    table, notes = latex.split(r"\end{minipage}")
    assert r"\caption{Title.}" in table
    assert escaped(note) in notes and r"x\allowbreak{}x" in notes


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("Q(λ) Δ≤", r"Q($\lambda$) $\Delta$$\leq$"),
        ("naïve cafe\N{COMBINING ACUTE ACCENT}", r"na\"{\i}ve caf\'{e}"),
        ("中🚀", r"\textless{}U+4E2D\textgreater{}\textless{}U+1F680\textgreater{}"),
        ("\N{ARABIC-INDIC DIGIT THREE}", r"\textless{}U+0663\textgreater{}"),
    ],
)
def test_any_name_comes_out_as_ascii(name, latex):
    assert tabulars(as_latex(TextTable("T", ["learner"], [[name]]))) == [[["learner"], [latex]]]


def test_the_page_wraps_long_names_but_no_score():
    html = page.as_html("T", [TextTable("T", ["learner", "lead"], [[NAMES[0], SCORE]])], [], {})
    assert html.startswith("<!doctype html>")
    assert f'<td class="long">{NAMES[0]}</td><td>{SCORE}</td>' in html
