"""The reference results that ship, and the page that is built from them."""

import runpy

import pytest
from playing import ROOT, RUNG_IDS

from baselines import Trial, compare, evaluate
from baselines.experiments import reference
from baselines.experiments.reference import ladder_references, references

EXAMPLES = {"ppo_torch", "evolution"}
OURS = {"ppo-set", "apg-priority"}
COVERED = {
    "DERFleet-v0": (
        2_000_000,
        OURS | EXAMPLES | {"ppo-mlp", "ppo-mlp-twins", "sac-mlp", "td3-mlp", "ppo_jax"},
    ),
    "DERFleetDepartures-v0": (10_000_000, OURS),
    "DERFleetRecharge-v0": (10_000_000, OURS),
    "DERFleetCrossCharge-v0": (10_000_000, OURS | EXAMPLES),
}
LADDER = [*RUNG_IDS, "DERFleet-v0, on the ladder"]


def test_every_learner_has_five_seeds_at_the_standard_budget():
    results = compare()
    runs, curves = results.to_frame(), results.curves()
    assert set(runs.env) == {*COVERED, *LADDER} and runs.reference.all()
    for env, (budget, learners) in COVERED.items():
        here = runs[runs.env == env]
        seeds = here.groupby("learner").seed.agg(list).to_dict()
        assert seeds == {learner: [0, 1, 2, 3, 4] for learner in learners}
        assert here.steps.between(budget, 1.05 * budget).all()
    assert set(curves.groupby(["env", "learner", "seed"]).size()) == {21}


def test_the_ladder_has_three_seeds_and_each_pair_of_rungs_separates_the_learners():
    runs = compare().to_frame().query("env in @LADDER")
    assert runs.groupby(["env", "learner"]).seed.agg(tuple).tolist() == [(0, 1, 2)] * 14 * 4
    assert runs.steps.between(1_000_000, 1_050_000).all()
    scores = runs.pivot_table(index="env", columns="learner", values="score")
    for easy, hard in zip(RUNG_IDS[1::2], RUNG_IDS[2::2], strict=True):
        assert (scores.loc[hard] < scores.loc[easy])[["ppo-mlp", "ppo_torch"]].all()
        assert scores.loc[hard].max() - scores.loc[hard].min() > 0.2
    assert scores.ppo_recurrent.filter(like="Memory").min() > 0.9


def test_the_files_are_in_the_form_that_their_script_writes():
    shipped = {reference.FOLDER: references(), reference.LADDER_FOLDER: ladder_references()}
    for folder, in_folder in shipped.items():
        for each in in_folder:
            assert reference.as_text(each) == (folder / f"{each.env}.json").read_text()


@pytest.mark.slow
def test_a_reference_rule_and_run_come_out_again(tmp_path):
    """This fails if a change to the env, to scoring or to the example leaves the files stale."""
    shipped = references()[0]
    linear = evaluate("linear", episodes=shipped.episodes).scores["linear"]["gap_closed"]
    assert linear == pytest.approx(shipped.rules["linear"].score.value, abs=1e-5)

    with Trial(tmp_path, name="again", seed=0) as trial:
        runpy.run_path(ROOT / "examples/evolution.py")["learn"](trial)
    scores = compare(tmp_path).to_frame().set_index(["learner", "seed"]).score
    # Another processor rounds differently, and training then takes another path to the same level.
    assert scores["again", 0] == pytest.approx(scores["evolution", 0], abs=0.003)


def test_the_pages_show_the_shipped_files():
    script = runpy.run_path(ROOT / "benchmarks/results_page.py")
    for name, rebuilt in (("results.md", "with_tables"), ("ladder.md", "with_card")):
        page = (ROOT / "docs" / name).read_text(encoding="utf-8")
        assert script[rebuilt](page) == page
