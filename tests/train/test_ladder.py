"""``der-train ladder``, and the plans that it makes."""

import json
from dataclasses import asdict

import pytest
from playing import RUNG_IDS
from runs import BRIEF_FLAGS
from trials import LEARNER

from baselines.experiments.ladder.rungs import RUNGS
from train.ladder import plan_ladder
from train.settings import Settings

NEEDS_TEN_DEVICES = LEARNER.replace(
    "    envs.reset()\n",
    "    envs.reset()\n"
    "    if envs.n_devices != 10 and not __import__('os').path.exists('mended'):\n"
    "        raise ValueError('\\nI need ten devices\\nand say so at length')\n",
)


@pytest.fixture
def ladder(der_train, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(NEEDS_TEN_DEVICES)
    flags = ["--algos", "mine.py", "--seeds", 0, "--out", "out", *BRIEF_FLAGS]
    return lambda *more: der_train("ladder", *flags, *more)


@pytest.mark.slow
def test_a_ladder_gives_a_card_resumes_and_compare_gives_the_same(ladder, bench, tmp_path, request):
    flags = ["--algos", "mine.py,apg", "--rungs", "size-easy,MemoryHard"]
    status, card, said = ladder(*flags)
    assert status == 0 and "1 run failed" in said
    assert "[2/2] DERFleet" in said and "DERFleetMemoryHard-v0/mine-seed0: finished" in said
    assert [line.split() for line in card.splitlines()[4:6]] == [
        ["SizeEasy", "–", "–"],
        ["MemoryHard", "1.000", "–"],
    ]
    assert "mine has no result on SizeEasy: ValueError: I need ten devices\n" in card
    assert "apg-priority has no result on SizeEasy, MemoryHard: apg follows" in card
    assert bench("compare", "out")[1] == card
    assert (tmp_path / "out/comparison/card.png").stat().st_size > 10_000
    assert "Report card" in (tmp_path / "out/comparison/report.html").read_text()

    request.getfixturevalue("undrawn")
    (tmp_path / "mended").touch()
    status, card, said = ladder(*flags)
    assert "DERFleetMemoryHard-v0/mine-seed0: already finished" in said and "1 run." in said
    assert status == 0 and "ten devices" not in card and "SizeEasy    1.000" in card
    failures = json.loads((tmp_path / "out/der-train-ladder.json").read_text())["failures"]
    assert [failure["learner"] for failure in failures] == ["apg-priority"] * 2

    # Even on another rung, the folder takes no other version of the learner.
    status, _, said = ladder("--rungs", "dense", "--steps", 300)
    assert status == 1 and "budget is 200, not 300" in said
    (tmp_path / "mine.py").write_text(LEARNER)
    status, _, said = ladder("--rungs", "dense")
    assert status == 1 and "mine.py has changed since" in said
    (tmp_path / "mine.py").write_text(LEARNER.replace("(trial)", "(trial, rate=0)"))
    assert "mine.py has changed since" in ladder("--rungs", "dense", "--param", "rate=1")[2]
    assert not (tmp_path / "out/DERFleetDense-v0").exists()
    status, again, said = ladder(*flags)  # with nothing to add, a warning is enough
    assert (status, again) == (0, card) and "warning: mine.py changed after" in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rungs", "noisy"], "did you mean 'noise'"),
        (["--rungs", ","], "at least one rung"),
        (["--set", "env=DERFleet-v0"], "choose with --rungs"),
        (["--set", "gamma=0.5"], "would have no effect"),
        (["--algos", "ppo", "--set", "gamma=2"], "gamma must be"),
        (["--algos", "ppo-priority", "--rungs", "memory"], "meter_steps hides them"),
        (["--algos", "ppo-priority", "--rungs", "distractors"], "never see the distractors"),
        (["--out", "."], "something other than a ladder"),
    ],
)
def test_a_refusal_leaves_nothing_behind(ladder, tmp_path, flags, message):
    status, _, said = ladder(*flags)
    assert status == 1 and message in said
    assert [path.name for path in tmp_path.iterdir()] == ["mine.py"]


def test_a_sweep_and_a_ladder_keep_to_their_own_folders_and_episodes(ladder, der_train, tmp_path):
    from baselines.experiments.ladder import record
    from train.run_files import write_plan

    record.write(tmp_path / "out", [])
    assert "holds a ladder" in der_train("sweep", "--algos", "mine.py", "--out", "out")[2]
    (plan,) = plan_ladder(RUNGS[:1], [{}], [0], {"steps": 200}).all_plans
    stopped = tmp_path / "out" / plan.env / plan.run_name
    stopped.mkdir(parents=True)
    write_plan(stopped, plan)
    (stopped / "checkpoint.safetensors").touch()
    assert "was made with --episodes 2000" in ladder("--algos", "ppo", "--rungs", "dense")[2]
    other_rung = ["--algos", "ppo", "--rungs", "noise-easy", "--set", "gamma=0.5"]
    assert "gamma is 0.99, not 0.5" in ladder(*other_rung)[2]


@pytest.mark.parametrize("learner", [{"policy": "mlp"}, {"policy": "set"}, {"algo": "sac"}])
def test_one_set_of_hyperparameters_serves_every_rung_and_the_last_row(learner):
    plans = plan_ladder(RUNGS, [learner], [0], {}).all_plans
    assert [plan.env for plan in plans] == [*RUNG_IDS, "DERFleet-v0"]
    not_hyperparameters = dict.fromkeys(["env", "episodes", "validation_episodes"])
    first, *others = (asdict(Settings.of(plan)) | not_hyperparameters for plan in plans)
    assert others == [first] * 13 and (first["steps"], first["twins"]) == (1_000_000, 1)
