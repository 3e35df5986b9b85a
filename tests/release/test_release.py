"""Programs written against a release, and what they stored, go on working."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
import readings
import record
from playing import ROOT, total

import der_env
from baselines import evaluate, make_agent, run_suite

HERE = Path(__file__).parent
RECORDS = {path.parent.name: json.loads(path.read_text()) for path in HERE.glob("*/record.json")}
RUNS = sorted(path.parent for path in HERE.glob("*/*_run/scores.json"))
each_release = pytest.mark.parametrize("release", sorted(RECORDS))


# Up to 0.4.0, round-off counted as a difference between rules, so this interval varied by machine.
ROUGH_CI = "extra_eue_kwh_ci"
WITHDRAWN_NOTE = "With two seeds, a wide interval can leave a mean with few digits. Five are usual."


def distinct_readings():
    """Most of a release's readings are also those of the release before it."""
    every = (json.loads(path.read_text()) for path in sorted(HERE.glob("*/readings.json")))
    return list({json.dumps(reading): reading for each in every for reading in each}.values())


READINGS = distinct_readings()


def entries(section):
    """The names in a section of any release's record."""
    return sorted({name for each in RECORDS.values() for name in each.get(section, ())})


def released_as(section, name):
    return [each[section][name] for each in RECORDS.values() if name in each.get(section, ())]


def worded_lines(text):
    """Each line's words, since a new row may change the widths of a table's columns."""
    return [line.split() for line in text.splitlines() if line.strip("- ")]


def assert_holds(now, then, where="", corrected=()):
    """Every value of ``then`` is still there. A dict may have gained keys, and a text lines.

    A table may also have gained columns on the right.
    """
    if isinstance(then, dict):
        for key in then.keys() - {"package_version", "version"}:
            if key.endswith(corrected):
                assert now[key][0] < then[key.removesuffix("_ci")] < now[key][1], f"{where}/{key}"
            elif key == ROUGH_CI:
                assert now[key] == pytest.approx(then[key], rel=2e-3), f"{where}/{key}"
            else:
                assert_holds(now[key], then[key], f"{where}/{key}", corrected)
    elif isinstance(then, list) and where.endswith(("/notes", "/left_out")):
        assert_holds("\n".join(now), "\n".join([*then, ""]), where)
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for new, old in zip(now, then, strict=True):
            assert_holds(new, old, where)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-5, abs=1e-9), where
    elif isinstance(then, str) and "\n" in then:
        later_lines = iter(worded_lines(now))  # each search goes on from the last line found
        for line in worded_lines(then.replace(WITHDRAWN_NOTE, "")):
            assert any(later[: len(line)] == line for later in later_lines), (
                f"{where}: {' '.join(line)}"
            )
    else:
        assert now == then, where


def slow_if_long(case):
    """Its ceilings are linear programs of 21 devices and 480 steps."""
    is_long = case == "DERFleetRecharge-v0 quarter-hours"
    return pytest.param(case, marks=[pytest.mark.slow] if is_long else [])


@pytest.mark.parametrize("case", [slow_if_long(case) for case in entries("episodes")])
def test_episodes_ceilings_and_returns(case):
    found = record.episodes(case)
    for released in released_as("episodes", case):
        assert_holds(found, released)


@pytest.mark.parametrize("env_id", entries("values"))
def test_true_values_and_regrets(env_id):
    for released in released_as("values", env_id):
        assert_holds(record.optimal_values(env_id), released)


@pytest.mark.slow
@each_release
def test_every_call_still_binds(release):
    now = record.signatures()
    for name, released in RECORDS[release]["signatures"].items():
        assert (now[name] is None) == (released is None), name
        if released is not None:
            in_order = [p for p in released if "POSITIONAL_OR" in p]
            assert now[name][: len(in_order)] == in_order, name
            kept = [p for p in released if "VAR_" not in p]
            assert set(kept) <= set(now[name]), name
            added = [p for p in now[name] if p not in released and "VAR_" not in p]
            assert not any("inspect._empty" in p for p in added), name
            for star in ("VAR_POSITIONAL", "VAR_KEYWORD"):
                assert star not in str(released) or star in str(now[name]), name


@each_release
def test_every_flag_keeps_its_name_and_default(release):
    now = record.flags()
    for command, released in RECORDS[release]["flags"].items():
        assert released.items() <= now[command].items(), command


@each_release
def test_a_saved_spec_makes_the_same_envs(release):
    for env_id, saved in RECORDS[release]["specs"].items():
        spec = gym.envs.registration.EnvSpec.from_json(saved)
        expected = pytest.approx(RECORDS[release]["episodes"][env_id]["seed 7"][:4])
        assert record.digest(gym.make(spec).reset(seed=7)[0]) == expected
        assert record.digest(gym.make_vec(spec, 2).reset(seed=7)[0][0]) == expected


@each_release
def test_a_pickled_spec_keeps_its_fleet_and_requests(release):
    env = gym.make(pickle.loads((HERE / release / "spec.pickle").read_bytes()))
    assert total(env) == pytest.approx(3)


def test_a_task_inside_a_pickled_env_or_agent_from_0_2_0():
    saved = b"ccopy_reg\n_reconstructor\n(cder_env.model.presets\nTask\nc__builtin__\nobject\nNtR"
    saved += b"(dVcarries_on\nI00\nsVdeparts\nI00\nsVcharges\nI01\nsb."
    assert pickle.loads(saved) == gym.make("DERFleetRecharge-v0").unwrapped.scenario.task


@pytest.mark.slow
@each_release
def test_an_sb3_zip_with_the_set_policy(release):
    from stable_baselines3 import PPO

    from baselines import SetPolicy

    path = HERE / release / "set_policy.zip"
    model = PPO.load(path)
    assert type(model.policy) is SetPolicy
    agents = [model, make_agent(path, gym.make("DERFleet-v0"), trust_pickle=True)]
    for returns in evaluate(agents, episodes=12).returns.values():
        assert returns == pytest.approx(RECORDS[release]["zip"]["returns"], abs=1e-4)


@pytest.mark.slow
def test_a_finished_run_scores_what_was_published_for_it():
    score = evaluate({"a": HERE / "0.1.0/finished_run"}, episodes=2000).scores["a"]
    assert [score["gap_closed"], *score["gap_closed_ci"]] == pytest.approx(
        [0.9968, 0.9951, 0.9981], abs=6e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}/{run.name}")
@pytest.mark.usefixtures("undrawn")
def test_a_run_reports_its_stored_scores_again(der_train, tmp_path, run):
    folder = shutil.copytree(run, tmp_path / run.name)
    stored = json.loads((folder / "scores.json").read_text())
    (folder / "scores.json").unlink()
    assert der_train("resume", folder)[0] == 0
    assert_holds(json.loads((folder / "scores.json").read_text()), stored)


@pytest.mark.slow
@pytest.mark.parametrize("line", entries("commands"))
def test_a_command_prints_every_value_that_it_did(bench, monkeypatch, line):
    monkeypatch.chdir(ROOT)
    now = json.loads(bench(*line.split(), "--json")[1])
    for release, recorded in RECORDS.items():
        if line in recorded.get("commands", ()):
            too_narrow = release == "0.2.0" and "adequacy" in line  # that release's intervals
            assert_holds(now, recorded["commands"][line], corrected=("_ci",) if too_narrow else ())


@pytest.mark.parametrize("name", entries("plain forms"))
def test_a_plain_form_gives_the_same_episode(name):
    for form, episode in released_as("plain forms", name):
        assert record.first_episode(name, form) == pytest.approx(episode)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(READINGS)))
def test_a_file_reads_as_it_did(tmp_path, number):
    reading = READINGS[number]
    path = tmp_path / f"input{reading['suffix']}"
    path.write_bytes(readings.content_of(reading))
    found = getattr(der_env, reading["reader"])(path, **reading["options"])
    assert_holds(readings.plain(found), reading["result"])


def test_a_run_that_was_trained_on_the_regret_keeps_that_mark(monkeypatch):
    monkeypatch.setattr("baselines.scoring.suite.ROWS", {"standard": 5, "spikes": 5})
    run = HERE / "0.3.0/regret_run"
    result = evaluate({"pop": "pop", "mine": run}, episodes=5)
    assert result.to_dict()["trained_on_regret"] is True
    assert "not model-free: mine." in str(result)
    assert "not model-free: mine." in str(run_suite({"mine": run}))
    assert "trained_on_regret" not in evaluate(HERE / "0.1.0/finished_run", episodes=5).to_dict()
