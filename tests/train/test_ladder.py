"""``der-train ladder``, and our own learners on its rungs."""

import json
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import RUNG_IDS
from runs import small_run
from stable_baselines3 import PPO
from trials import LEARNER

from baselines import SetPolicy, evaluate, make_agent
from baselines.agents import stored
from baselines.experiments.ladder.rungs import RUNGS
from train.folder import Run
from train.ladder import plan_ladder
from train.model import SB3Learner

BRIEF = ["--steps", 200, "--episodes", 30, "--set=validation_episodes=10", "--set=validations=2"]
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
    flags = ["--algos", "mine.py", "--seeds", 0, "--out", "out", *BRIEF]
    return lambda *more: der_train("ladder", *flags, *more)


def test_a_ladder_gives_a_card_resumes_and_compare_gives_the_same(ladder, bench, tmp_path):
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
    from baselines.storage.inputs import Inputs

    record.write(tmp_path / "out", [])
    assert "holds a ladder" in der_train("sweep", "--algos", "mine.py", "--out", "out")[2]
    (plan,) = plan_ladder(RUNGS[:1], [{}], [0], {"steps": 200}).all_plans
    Run.create(tmp_path / "out" / plan.env / plan.run_name, plan, Inputs())
    assert "was made with --episodes 2000" in ladder("--algos", "ppo", "--rungs", "dense")[2]
    other_rung = ["--algos", "ppo", "--rungs", "noise-easy", "--set", "gamma=0.5"]
    assert "gamma is 0.99, not 0.5" in ladder(*other_rung)[2]


@pytest.mark.parametrize("learner", [{"policy": "mlp"}, {"policy": "set"}, {"algo": "sac"}])
def test_one_set_of_hyperparameters_serves_every_rung_and_the_last_row(learner):
    plans = plan_ladder(RUNGS, [learner], [0], {}).all_plans
    assert [plan.env for plan in plans] == [*RUNG_IDS, "DERFleet-v0"]
    not_hyperparameters = dict.fromkeys(["env", "episodes", "validation_episodes"])
    first, *others = (asdict(plan) | not_hyperparameters for plan in plans)
    assert others == [first] * 13 and (first["steps"], first["twins"]) == (1_000_000, 1)


@pytest.mark.parametrize("policy", ["set", "mlp"])
def test_a_saved_network_reads_the_new_parts_as_it_did_in_torch(tmp_path, policy):
    env_id, arguments = "DERFleetMemoryEasy-v0", {"distractors": 6}
    run = small_run(tmp_path / "run", env=env_id, env_args=arguments, policy=policy)
    model = SB3Learner(run.settings, arguments).model
    weights, _ = stored.load_tensors(run.folder / stored.WEIGHTS)
    model.policy.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})

    envs = gym.make_vec(env_id, 5, **arguments)
    envs.reset(seed=0)
    obs = envs.step(envs.action_space.sample())[0]
    agent = make_agent(run.folder, envs)
    assert agent.predict(obs)[0] == pytest.approx(
        model.predict(obs, deterministic=True)[0], abs=1e-6
    )
    other_distractors = np.hstack([obs[:, :-6], 1 - obs[:, -6:]])
    assert (agent.predict(other_distractors)[0] != agent.predict(obs)[0]).any()

    scored = evaluate(run.folder, env_id, episodes=3, **arguments)
    assert "Trained on the regret" in str(scored)
    with pytest.raises(ValueError, match="trained with distractors=6, not 0"):
        make_agent(run.folder, gym.make(env_id))

    # The fleet and the requests are fixed, but each episode has its own distractors.
    one_episode = {"fleet": envs.fleet[0], "requests": envs.requests_kw[0], **arguments}
    (returns,) = evaluate(run.folder, env_id, episodes=3, **one_episode).returns.values()
    assert len(set(returns)) == 3


@pytest.mark.parametrize("env_id", RUNG_IDS)
def test_the_set_policy_trains_on_every_rung(env_id):
    model = PPO(SetPolicy, gym.make(env_id), n_steps=8, batch_size=8, n_epochs=1, seed=0)
    before = [weights.clone() for weights in model.policy.parameters()]
    model.learn(8)
    assert all((a != b).any() for a, b in zip(before, model.policy.parameters(), strict=True))


@pytest.mark.parametrize("policy", [SetPolicy, "MlpPolicy"])
def test_a_model_is_refused_where_as_many_values_mean_something_else(tmp_path, policy):
    model = PPO(policy, gym.make("DERFleet-v0", distractors=11))
    model.save(tmp_path / "model.zip")
    for agent in (model, tmp_path / "model.zip"):
        with pytest.raises(ValueError, match="other observations"):
            evaluate(agent, "DERFleetMemoryEasy-v0", episodes=2, trust_pickle=True)


def test_the_set_policy_tells_distractors_from_appended_values():
    env = gym.make("DERFleet-v0", distractors=3)
    space = gym.spaces.Box(0, 1, (26,))
    wrapped = gym.wrappers.TransformObservation(env, lambda obs: np.pad(obs, (0, 2)), space)
    policy = PPO(SetPolicy, wrapped, policy_kwargs={"appended": 2}).policy
    torch.nn.init.zeros_(policy.mlp_extractor.actor.distractors.weight)
    obs = torch.tensor(wrapped.reset(seed=0)[0])[None].requires_grad_()
    policy.mlp_extractor.forward_actor(obs).sum().backward()
    assert (obs.grad[0, 20:] != 0).tolist() == [True, False, False, False, True, True]
