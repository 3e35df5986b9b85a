"""The README and the manual: the site builds, and what they show is what a reader gets."""

import contextlib
import io
import re
import sys

import pytest
import yaml
from playing import ROOT
from trials import brief_trial

import baselines
import der_env
from der_cli.bench.app import app as der_bench
from der_cli.train.app import app as der_train
from der_env import dynamics
from der_studies.adequacy.plots import shortfall_by_month_and_hour

README = (ROOT / "README.md").read_text(encoding="utf-8")
CODE_AND_OUTPUT = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


def run_examples(page):
    """Runs a page's Python blocks in turn. Yields what each prints, and what the page shows."""
    names = {}
    for code, shown in CODE_AND_OUTPUT.findall(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        yield printed.getvalue(), shown


def score_of(name, table):
    row = next(line for line in table.splitlines() if line.startswith(name))
    column = next(line for line in table.splitlines() if "  gap closed" in line).index("gap closed")
    return float(row[column:].split()[0])


def test_the_readmes_examples():
    (loop, _), (table, _) = run_examples(README)
    survival, ceiling = map(float, loop.split())
    assert survival == pytest.approx(ceiling) and survival > 0
    assert 0.5 < score_of("my_policy", table) < score_of("optimal", table) == 1


def test_the_episode_for_a_debugger_prints_what_it_shows():
    ((printed, shown),) = run_examples((ROOT / "docs/development.md").read_text(encoding="utf-8"))
    assert printed == shown


@pytest.mark.slow
def test_the_jax_page_prints_what_it_shows():
    page = (ROOT / "docs/jax.md").read_text(encoding="utf-8")
    examples = list(run_examples(page.partition("## Use Rejax")[0]))  # test_gymnax.py has the rest
    assert len(examples) == 2 and all(printed == shown for printed, shown in examples)


@pytest.mark.slow
def test_the_page_on_robustness_prints_what_it_shows():
    examples = list(run_examples((ROOT / "docs/robustness.md").read_text(encoding="utf-8")))
    assert len(examples) == 4 and all(printed == shown for printed, shown in examples)


def test_the_models_links_name_code_that_exists():
    page = (ROOT / "docs/model.md").read_text(encoding="utf-8")
    names = set(re.findall(r"\[`(\w+)`\]\(\.\./der_env/dynamics\.py\)", page))
    assert "step" in names and names <= set(vars(dynamics))


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    *exact, (comparison, shown_comparison) = run_examples(page)
    assert len(exact) == 4
    for printed, shown in exact:
        assert printed.startswith(shown)
    # Another processor rounds differently, and the search then takes another path.
    learned = score_of("random-search", comparison)
    assert learned == pytest.approx(score_of("random-search", shown_comparison), abs=0.1)
    assert score_of("ppo-set", comparison) == score_of("ppo-set", shown_comparison)
    assert (tmp_path / "runs/tutorial/curves.png").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::sphinx|myst_parser")  # their own deprecations
def test_the_site_builds_whole_and_needs_no_network(tmp_path, monkeypatch, capsys):
    """Sphinx runs here, since a new process would take five seconds to import torch."""
    from sphinx.cmd.build import build_main

    monkeypatch.setattr("sys.path", sys.path.copy())  # conf.py adds to it
    status = build_main(["--fail-on-warning", "--quiet", str(ROOT / "docs"), str(tmp_path)])
    assert status == 0, capsys.readouterr().err
    pages = {path.stem: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.html")}
    for html in pages.values():
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', html)
    assert "<mfrac>" in pages["model"] and "loss" in (tmp_path / "searchindex.js").read_text()
    for package in (der_env, baselines):
        for name in package.__all__:
            assert f'id="{package.__name__}.{name}"' in pages["api"]
    assert 'id="baselines.SetPolicy"' in pages["api"]
    for program, app in (("der-bench", der_bench), ("der-train", der_train)):
        for each in app.registered_commands:
            name = each.name or each.callback.__name__.replace("_", "-")
            assert f'id="{program}-{name}"' in pages["commands"]
    assert "--ceiling-starts" in pages["commands"] and "gae_lambda" in pages["commands"]


@pytest.mark.slow
def test_the_manuals_sb3_learner_trains_on_its_last_rollout(tmp_path, monkeypatch):
    page = (ROOT / "docs/experiments.md").read_text(encoding="utf-8")
    names, steps_at_updates = {}, []
    exec(next(code for code, _ in CODE_AND_OUTPUT.findall(page) if "Callback" in code), names)
    monkeypatch.setattr(names["PPO"], "train", lambda model: steps_at_updates.append(trial.steps))
    with brief_trial(tmp_path, budget=8192) as trial:
        names["learn"](trial)
    assert steps_at_updates == [4096, 8192]


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", README)
    assert len(links) > 20
    for path, anchor in links:
        assert (ROOT / path).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-").rstrip("?") for heading in headings]


def test_the_citations_have_the_packages_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == der_env.__version__
    assert f"version {der_env.__version__}" in README


def test_a_table_explains_the_agents_that_it_names():
    with_lpf = str(baselines.evaluate(["pop", "lpf"], episodes=5))
    assert "pop (proportion of power)" in with_lpf and "lpf (lowest power first)" in with_lpf
    assert "lpf" not in str(baselines.evaluate("pop", episodes=5))


@pytest.mark.filterwarnings("ignore:.*free energy")
def test_an_adequacy_study_explains_its_terms_and_its_maps_share_a_scale():
    demand = der_env.Requests([8, 12, 9, 14, 8, 8])
    system = der_env.Fleet([5], [9]), demand, der_env.Generators([5], 20, 3, count=3)
    study = der_env.adequacy_study(*system, years=300, target="0.5h")
    for words in ("loss-of-load expectation", "expected unserved energy", "Quote the ELCC at the"):
        assert words in repr(study)
    without_fleet, with_fleet, _ = shortfall_by_month_and_hour(study, demand).axes
    (left,), (right,) = without_fleet.images, with_fleet.images
    assert left.get_clim() == right.get_clim() and right.get_array().max() < right.get_clim()[1]
