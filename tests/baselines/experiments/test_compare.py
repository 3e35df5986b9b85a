"""Comparing trials and runs: the statistics, what is pooled, and every form of the output."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from playing import ROOT, python
from scipy import stats
from trials import BRIEF, brief_trial, finished_trial, step_through, stored

from baselines import compare, evaluate
from baselines.experiments import statistics
from baselines.experiments.boards import Row
from baselines.experiments.curves_plot import mean_curve
from baselines.experiments.result import Point, Result
from der_env import Fleet

GAINS = {"steep": (3, 5, 9), "shallow": (0.3, 0.5, 0.6, 1)}


@pytest.fixture(scope="module")
def two_learners(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learners")
    for name, gains in GAINS.items():
        for seed, gain in enumerate(gains):
            finished_trial(folder / name / f"seed{seed}", gain, name=name, seed=seed)
    return folder


def labels(*folders, **options):
    frame = compare(*folders, **options).to_frame()
    return frame.groupby(["env", "learner"], sort=False).size().to_dict()


def test_the_interval_over_seeds_by_hand():
    mean = statistics.mean_over_seeds([1, 2, 3])  # t is 4.303 for two degrees of freedom
    assert (mean.value, *mean.interval) == pytest.approx([2, 2 - 2.484, 2 + 2.484], abs=1e-3)
    assert statistics.mean_over_seeds([1]).interval is None
    assert statistics.mean_over_seeds([1, None]).value is None
    assert statistics.difference([3], [1, 2]).interval is None
    assert statistics.difference([3, 3], [1, 1]).interval == (2, 2)


def test_the_means_and_the_difference_are_scipys(two_learners):
    scores = {
        name: [stored(path)["score"] for path in sorted((two_learners / name).iterdir())]
        for name in GAINS
    }
    results = compare(two_learners)
    (table,) = results.to_dict()["tables"]
    for learner in table["learners"]:
        own = scores[learner["learner"]]
        assert learner["score"] == pytest.approx(np.mean(own))
        assert learner["score_ci"] == pytest.approx(stats.ttest_1samp(own, 0).confidence_interval())

    welch = stats.ttest_ind(scores["steep"], scores["shallow"], equal_var=False)
    (row,) = results.differences().itertuples()
    assert (row.learner, row.other, row.equal_budgets) == ("steep", "shallow", True)
    assert row.lead == pytest.approx(np.mean(scores["steep"]) - np.mean(scores["shallow"]))
    assert (row.lead_low, row.lead_high) == pytest.approx(welch.confidence_interval())
    assert table["differences"][0]["lead_ci"] == [row.lead_low, row.lead_high]


def test_the_frames(two_learners):
    results = compare(two_learners / "steep", [str(two_learners)])  # each run is read once
    runs, curves = results.to_frame(), results.curves()
    columns = ["env", "learner", "seed", "steps", "score", "reference"]
    assert list(curves.columns) == columns
    assert list(runs.columns) == [*columns, "params", "validation_score", "robustness"]
    record = stored(two_learners / "steep" / "seed1")
    assert list(runs.iloc[1]) == [
        "DERFleet-v0",
        "steep",
        1,
        100,
        record["score"],
        False,
        {},
        record["curve"][-1]["score"],
        record["robustness"],
    ]
    curve = curves[(curves.learner == "steep") & (curves.seed == 1)]
    assert curve[["steps", "score"]].to_dict("records") == [
        {"steps": point["steps"], "score": point["score"]} for point in record["curve"]
    ]
    assert len(runs) == 7


@pytest.mark.slow
def test_runs_on_other_arguments_or_data_get_other_tables(tmp_path):
    def fleet(first_kwh, names=None):
        return Fleet(np.ones(10), [first_kwh, *range(1, 10)], names=names)

    def sampler(chance_of_storm):
        return lambda rng, fleet, hours: np.full(hours.size, 1 + (rng.random() < chance_of_storm))

    choices = [fleet(first_kwh) for first_kwh in (2, 5, 8)]

    def fleets(rng):
        return choices[rng.integers(len(choices))]

    variants = [
        {},
        {"horizon_hours": 48},  # which is the default
        {"horizon_hours": 30},
        {"horizon_hours": 30.0},
        {"episodes": 30},
        {"fleet": fleet(4)},
        {"fleet": fleet(4, names=list("abcdefghij"))},
        {"fleet": fleet(5)},
        {"requests": sampler(0)},
        {"requests": sampler(0)},
        {"requests": sampler(0.002)},
        {"fleet": fleets},
        {"fleet": fleets, "time_scale_hours": 10},  # the id's default, but not a sampler's
    ]
    for seed, arguments in enumerate(variants):
        finished_trial(tmp_path / f"{seed:02}", seed=seed, **arguments)
    frame = compare(tmp_path).to_frame()
    seeds = frame.groupby("env", sort=False).seed.agg(list)
    assert list(seeds) == [[0, 1], [2, 3], [4], [5, 6], [7], [8, 9], [10], [11], [12]]
    assert list(seeds.index[:3]) == [
        "DERFleet-v0, 40 test episodes",
        "DERFleet-v0 (horizon_hours=30)",
        "DERFleet-v0, 30 test episodes",
    ]


def test_other_budgets_and_rewards_get_other_rows_and_are_stated(tmp_path):
    finished_trial(tmp_path / "a", seed=0)
    finished_trial(tmp_path / "b", seed=1, budget=200)
    finished_trial(tmp_path / "c", seed=2, regret="reward")
    assert {learner for _, learner in labels(tmp_path)} == {
        "mine (100 steps, regret=None)",
        "mine (200 steps, regret=None)",
        "mine (100 steps, regret=reward)",
    }
    text = str(compare(tmp_path))
    assert "The budgets are unequal: they run from 100 to 200 steps." in text
    assert "mine (100 steps, regret=reward) was trained with the regret" in text
    assert sorted(compare(tmp_path).differences().equal_budgets) == [False, False, True]


def test_a_seed_never_counts_twice(tmp_path):
    for folder in ("old/seed0", "old/seed1", "new/seed0"):
        finished_trial(tmp_path / folder, seed=int(folder[-1]))
    assert labels(tmp_path) == {
        ("DERFleet-v0", f"mine ({tmp_path / 'new'})"): 1,
        ("DERFleet-v0", f"mine ({tmp_path / 'old'})"): 2,
    }
    shutil.copytree(tmp_path / "new/seed0", tmp_path / "new/copy")
    with pytest.raises(ValueError, match="are both seed 0 of 'mine'"):
        compare(tmp_path)


def test_folders_that_ran_other_code_get_their_own_rows(tmp_path):
    for seed, (folder, sha256) in enumerate([("old", "a"), ("more", "a"), ("new", "b")]):
        with brief_trial(tmp_path / folder / "run", seed=seed) as trial:
            trial.code_sha256 = {"mine.py": sha256}
            step_through(trial)
    assert list(labels(tmp_path / "old", tmp_path / "more").values()) == [2]
    assert list(labels(tmp_path / "old", tmp_path / "new").values()) == [1, 1]


def test_a_table_says_if_no_requests_were_held_out(tmp_path):
    for folder, held_out, is_said in [("a", None, 1), ("b", [3, 4], 1), ("c", [4, 3], 0)]:
        results = compare(finished_trial(tmp_path / folder, requests=[3, 4], held_out=held_out))
        for form in ("text", "csv"):
            assert results.table(form).count("tested on the requests that it trained on") == is_said


def test_runs_over_or_short_of_their_budget_are_marked(tmp_path):
    for name, steps in {"exact": 1000, "near": 1050, "over": 1060, "short": 990}.items():
        finished_trial(tmp_path / name, name=name, budget=1000, steps=steps)
    results = compare(tmp_path)
    for form in ("text", "markdown", "latex"):
        text = results.table(form)
        assert text.count("1,000 (over budget)") == text.count("1,000 (stopped short)") == 1
        assert "over went over its budget in 1 run, with up to 1,060 steps." in text
        assert "short stopped short of its budget in 1 run, with as few as 990 steps." in text
    rows = csv.DictReader(io.StringIO(results.table("csv")))
    marks = {row["learner"]: row["runs_over_budget"] + row["runs_stopped_short"] for row in rows}
    assert marks == {"exact": "00", "near": "00", "over": "10", "short": "01"}


@pytest.mark.slow
def test_a_run_of_der_train_is_scored_as_evaluate_scores_it(tmp_path):
    from runs import small_run

    env = "DERFleetDepartures-v0"
    run = small_run(tmp_path / "run", env=env, algo="apg", episodes=40)
    with brief_trial(tmp_path / "trial", env=env, name="replay") as trial:
        step_through(trial, run)
    results = compare(tmp_path)
    runs, curves = results.to_frame(), results.curves()
    expected = evaluate(run, env, episodes=40).scores[str(run)]["beyond_time_to_go"]
    assert sorted(runs.learner) == ["apg-priority", "replay"]
    assert list(runs.score) == pytest.approx([expected] * 2)
    last_points = curves.groupby("learner").score.last()  # the run itself logs gap closed
    assert last_points["apg-priority"] == pytest.approx(last_points["replay"])
    assert "apg-priority learns from the model's derivative" in str(results)


@pytest.mark.slow
def test_runs_with_other_settings_get_other_rows(tmp_path, saved):
    for name, changes in {"a": {}, "b": {"seed": 1}, "c": {"seed": 2, "gamma": 0.5}}.items():
        record_path = shutil.copytree(saved, tmp_path / name) / "run.json"
        record = json.loads(record_path.read_text())
        record["settings"] |= changes
        record_path.write_text(json.dumps(record))
    assert labels(tmp_path, episodes=30) == {
        ("DERFleet-v0", "ppo-set (gamma=1.0)"): 2,
        ("DERFleet-v0", "ppo-set (gamma=0.5)"): 1,
    }


def test_the_runs_of_every_release_can_be_compared():
    records = sorted((ROOT / "tests/release").rglob("run.json"))
    finished = [path.parent for path in records if "result" in json.loads(path.read_text())]
    assert len(finished) >= 3
    for folder in finished:
        results = compare(folder, episodes=10)
        (table,) = results.to_dict()["tables"]
        assert table["learners"][0]["mean_return"] > 0
    results = compare(finished[0], episodes=10)  # this folder was kept without its curve
    assert "has no learning curve for 1 run" in str(results) and results.curves().empty
    assert results.plot().axes[0].lines[0].get_xdata().size == 0


def test_a_trial_can_be_scored_on_fewer_episodes_but_not_more(tmp_path):
    finished_trial(tmp_path / "forty")
    fewer = finished_trial(tmp_path / "ten", episodes=10)
    assert compare(tmp_path / "forty", episodes=10).to_frame().score[0] == stored(fewer)["score"]
    with pytest.raises(ValueError, match=r"was scored on 10 episodes.*episodes=40"):
        compare(tmp_path, episodes=40)


@pytest.mark.slow
def test_reference_results_stand_only_beside_the_standard_problem(tmp_path):
    standard = finished_trial(tmp_path / "standard", episodes=None, name="ppo-mlp")
    found = labels(standard)
    assert found["DERFleet-v0", "ppo-mlp"] == 1
    assert found["DERFleet-v0", "ppo-mlp (reference)"] == found["DERFleet-v0", "ppo-set"] == 5
    assert set(compare(standard).differences().learner) == {"ppo-mlp"}
    assert len(labels(standard, reference=False)) == 1

    assert len(labels(finished_trial(tmp_path / "longer", episodes=None, horizon_hours=30))) == 1
    fewer = finished_trial(tmp_path / "fewer")
    assert len(labels(fewer)) == 1
    assert "left out, because they were scored on 2,000 test episodes" in str(compare(fewer))


@pytest.mark.slow
def test_an_undefined_score_is_said_to_be(tmp_path):
    for seed in range(2):
        finished_trial(tmp_path / f"easy/{seed}", seed=seed, mean_kw_per_device=0, horizon_hours=1)
    results = compare(tmp_path / "easy")
    assert "The score is undefined here" in str(results) and results.to_frame().score.isna().all()
    assert results.plot().axes[0].get_ylabel() == "mean return on validation episodes"
    results.save(tmp_path / "out")


AWKWARD_NAMES = [
    r"=a|b_c *d* $x^2$ & 5% #1 \input{x} <b>~--",
    "_x_ [y](z) `q`",
    "[1] two\nlines\x1b[31m",
    "# 1. heading",
]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    for number, name in enumerate(AWKWARD_NAMES):
        finished_trial(folder / str(number), name=name, regret="info")  # so that notes name it too
    return compare(folder)


def as_shown(name):
    return name.replace("\n", r"\n").replace("\x1b", r"\x1b")


def test_a_name_stays_text_in_markdown(awkward):
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(awkward.table("markdown"))
    inlines = [token.children for token in tokens if token.type == "inline"]
    texts = ["".join(child.content for child in children) for children in inlines]
    for name in map(as_shown, AWKWARD_NAMES):
        assert name in texts
        assert any(text.startswith(f"{name} was trained with") for text in texts)
    kinds = {child.type for children in inlines for child in children}
    assert kinds == {"text", "strong_open", "strong_close"}  # the titles are bold


def test_a_name_stays_text_in_latex(awkward):
    text = awkward.table("latex")
    first = (
        r"=a\textbar{}b\_c {*}d{*} \$x\textasciicircum{}2\$ \& 5\% \#1 \textbackslash{}input\{x\} "
        r"\textless{}b\textgreater{}\textasciitilde{}-{}- was trained"
    )
    assert first in text
    assert r"    {[}1] two\textbackslash{}nlines" in text


@pytest.mark.slow
def test_a_name_stays_text_in_the_other_forms(awkward, tmp_path):
    awkward.save(tmp_path)
    assert "\x1b" not in str(awkward)
    for page in (awkward._repr_html_(), (tmp_path / "report.html").read_text()):
        assert "<b>" not in page and "&lt;b&gt;" in page
    for name in ("table.csv", "runs.csv", "curves.csv"):
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        expected = {"'" + AWKWARD_NAMES[0], *map(as_shown, AWKWARD_NAMES[1:])}
        assert {row["learner"] for row in rows} == expected
    (legend,) = awkward.plot().legends
    assert len(legend.get_texts()) == len(AWKWARD_NAMES) + 1  # and the ceiling


def test_a_mean_curve_interpolates_where_every_run_has_points():
    def run(*points):
        curve = tuple(Point(steps, score, 0.0) for steps, score in points)
        return Result("a", 0, None, 1, 1, 1, 1.0, 0.0, 0.0, curve)

    row = Row("a", (run((0, 0.0), (100, 1.0)), run((20, 0.4), (60, 0.4), (200, 0.4))))
    curve = mean_curve(row, of_returns=False)
    assert list(curve.steps) == [20, 60, 100]
    assert list(curve.mean) == pytest.approx([0.3, 0.5, 0.7])
    assert curve.high[0] - 0.3 == pytest.approx(12.706 * 0.1, abs=1e-3)  # t for one degree


def test_the_plot_has_each_learners_mean_and_band(two_learners):
    results = compare(two_learners)
    (axes,) = results.plot().axes
    means = results.curves().groupby(["learner", "steps"]).score.mean()
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    for name in GAINS:
        assert list(lines[name]) == pytest.approx(list(means[name]))
    assert len(axes.collections) == len(GAINS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: "{", "not valid JSON"),
        (lambda record: [record], 'lacks "format"'),
        (lambda record: record | {"format_version": 2}, "needs a newer der-fleet"),
        (lambda record: record | {"score": 0.999}, "not the one that its returns give"),
        (lambda record: record | {"returns": record["returns"][1:]}, "a return for each"),
        (
            lambda record: record | {"ceilings": [float("nan")] * 40},
            "finite number - at `$.ceilings[0]`",
        ),
        (lambda record: record | {"seed": True}, "got `bool` - at `$.seed`"),
        (lambda record: record | {"name": 3}, "got `int` - at `$.name`"),
        (lambda record: record | {"budget": 0}, ">= 1 - at `$.budget`"),
        (lambda record: record | {"curve": record["curve"][::-1]}, "its curve doesn't rise"),
        (lambda record: record | {"curve": [{}]}, "missing required field `steps`"),
        (lambda record: record | {"env": "Pong"}, "unknown env"),
    ],
)
def test_a_damaged_trial_is_refused(tmp_path, two_learners, bench, change, message):
    content = change(stored(two_learners / "steep/seed0"))
    text = content if isinstance(content, str) else json.dumps(content)
    (tmp_path / "trial.json").write_text(text)
    status, _, said = bench("compare", two_learners, tmp_path)
    assert status == 1 and str(tmp_path / "trial.json") in said and message in said


def test_a_stored_trial_of_format_version_1_opens():
    (table,) = compare(Path(__file__).parent / "trial-version-1").to_dict()["tables"]
    (learner,) = table["learners"]
    assert (learner["learner"], learner["budget"], table["episodes"]) == ("worked example", 100, 2)
    assert learner["score"] == pytest.approx((1 + 2) / (2 + 2))
    assert [point["score"] for point in learner["runs"][0]["curve"]] == [0, 0.5]


def test_a_problem_keeps_the_hash_that_version_1_stored(tmp_path):
    """Otherwise a user's old and new trials on the same data would get separate tables."""
    finished_trial(tmp_path, fleet=Fleet(np.ones(10), np.arange(10)), requests=[3, 4])
    assert stored(tmp_path)["data_sha256"].startswith("f268efaf586e93b9")


@pytest.mark.slow
def test_unfinished_runs_and_failed_trials_are_named(tmp_path, saved, bench):
    record_path = shutil.copytree(saved, tmp_path / "ppo-set-seed0") / "run.json"
    record = json.loads(record_path.read_text())
    del record["result"]  # as release 0.4.0 left a stopped run, and a failed trial
    record_path.with_name("trial.json").unlink()
    record_path.write_text(json.dumps(record))
    (tmp_path / "mine-seed1.failed.log").write_text("")
    with pytest.raises(FileNotFoundError, match="no run has finished yet"):
        compare(tmp_path)
    finished_trial(tmp_path / "mine-seed0")
    note = "are left out: mine-seed1, ppo-set-seed0."
    assert note in compare(tmp_path).table("latex")
    assert note in bench("compare", tmp_path, "--format", "csv")[2]


@pytest.mark.slow
def test_the_command(two_learners, bench, tmp_path):
    results = compare(two_learners)
    assert bench("compare", two_learners)[:2] == (0, f"{results}\n")
    assert json.loads(bench("compare", two_learners, "--json")[1]) == results.to_dict()
    status, printed, _ = bench("compare", two_learners, "--format", "latex", "--out", tmp_path)
    files = [(tmp_path / name).read_text() for name in ("table.tex", "differences.tex")]
    assert status == 0 and printed == "\n".join(files)
    assert printed.count(r"\begin{tabular}{") == 2
    assert (tmp_path / "curves.pdf").read_bytes().startswith(b"%PDF")

    for arguments, message in [
        ([two_learners, "--out", tmp_path], "won't be overwritten"),
        ([two_learners, "--format", "tex"], "did you mean 'text'"),
        ([two_learners, "--format", "csv", "--json"], "give only one"),
        ([two_learners, "--episodes", "many"], "episodes must be a whole number"),
        ([tmp_path], "holds no finished trial and no run"),
        ([tmp_path / "absent"], "is not a folder"),
        (["--no-reference"], "give a folder"),
    ]:
        status, printed, said = bench("compare", *arguments)
        assert (status, printed) == (1, "") and message in said


@pytest.mark.slow
def test_trials_and_comparisons_import_no_torch(tmp_path, saved):
    code = f"""
import sys
from baselines import Trial, compare

with Trial({str(tmp_path)!r}, **{BRIEF}) as trial:
    env = trial.make()
    env.reset()
    env.step(env.action_space.sample())
    trial.report("pop")
print(len(compare({str(tmp_path)!r}, {str(saved)!r}, episodes=40).to_frame()))
print("torch" in sys.modules, "train" in sys.modules)
"""
    assert python(code).split() == ["2", "False", "False"]
