"""The trials, sweeps and ladders of a release open whole, and its studies say what they said."""

import json
import shutil
from pathlib import Path

import experiments
import pytest
from playing import ROOT
from test_release import assert_holds

from baselines import compare

HERE = Path(__file__).parent
PRINTED = {path.parent.name: json.loads(path.read_text()) for path in HERE.glob("*/printed.json")}
each_release = pytest.mark.parametrize("release", sorted(PRINTED))


@each_release
@pytest.mark.parametrize("folder", experiments.COMPARED)
def test_a_stored_folder_gives_the_same_comparison(bench, monkeypatch, release, folder):
    monkeypatch.chdir(HERE / release)
    then = PRINTED[release][folder]
    assert_holds(bench("compare", folder)[1], then["text"])
    assert_holds(json.loads(bench("compare", folder, "--json")[1]), then["json"])


@pytest.mark.slow
@each_release
@pytest.mark.usefixtures("undrawn")
def test_a_stored_sweep_is_kept_and_can_be_extended(der_train, tmp_path, monkeypatch, release):
    shutil.copytree(HERE / release / "sweep", tmp_path / "sweep")
    shutil.copy(HERE / release / "mine.py", tmp_path)
    (tmp_path / "sweep/scores.json").unlink()
    monkeypatch.chdir(tmp_path)
    status, tables, said = der_train(*experiments.TRAINING["sweep"].split())
    assert status == 0 and said.count("already finished, skipped") == 4
    assert "changed after" not in said
    assert_holds(tables, PRINTED[release]["sweep"]["text"])
    now, then = (folder / "sweep/scores.json" for folder in (tmp_path, HERE / release))
    assert_holds(json.loads(now.read_text()), json.loads(then.read_text()))

    # That release kept a failed trial's log and files beside the folder that it didn't get.
    (tmp_path / "sweep/mine-seed2.failed.log").write_text("RuntimeError")
    (tmp_path / "sweep/mine-seed2.failed.files").mkdir()
    (tmp_path / "sweep/mine-seed2.failed.files/run.json").write_text('{"rate": 0.001}')
    assert "left out: mine-seed2." in str(compare("sweep"))
    status, tables, said = der_train(*experiments.TRAINING["sweep"].split(), "--seeds=0-2")
    assert status == 0 and "Training 2 runs." in said and "are left out:" not in tables
    assert compare("sweep").to_frame().learner.value_counts().to_dict() == {"mine": 3, "ppo-set": 3}
    assert (tmp_path / "sweep/scores.1.json").exists()


@pytest.fixture
def its_examples(release, tmp_path, monkeypatch):
    """The example site's fleet has changed since, so each release keeps its own."""
    data = shutil.copytree(ROOT / "examples/data", tmp_path / "examples/data")
    shutil.copy(HERE / release / "site_fleet.csv", data / "site/fleet.csv")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@each_release
@pytest.mark.parametrize("line", experiments.WORDED)
def test_a_study_says_what_it_did(bench, its_examples, release, line):
    then = PRINTED[release][line]
    assert_holds(bench(*line.split())[1], then["text"])
    assert_holds(json.loads(bench(*line.split(), "--json")[1]), then["json"])


@pytest.mark.slow
@each_release
def test_a_stored_outage_study_is_found_again(bench, its_examples, release):
    stored = json.loads((HERE / release / "outage/outage.json").read_text())
    assert_holds(json.loads(bench(*experiments.OUTAGE.split(), "--json")[1]), stored)
