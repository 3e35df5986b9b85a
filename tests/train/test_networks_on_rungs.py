"""Our own networks on the ladder's rungs, whose observations have more parts."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import RUNG_IDS
from runs import small_run
from stable_baselines3 import PPO

from baselines import SetPolicy, evaluate, make_agent
from baselines.agents import stored
from baselines.experiments.stored_run import read_plan
from train.model import SB3Learner
from train.settings import Settings

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("policy", ["set", "mlp"])
def test_a_saved_network_reads_the_new_parts_as_it_did_in_torch(tmp_path, policy):
    env_id, arguments = "DERFleetMemoryEasy-v0", {"distractors": 6, "full_state": True}
    run = small_run(tmp_path / "run", env=env_id, env_args=arguments, policy=policy)
    model = SB3Learner(Settings.of(read_plan(run)), arguments).model
    weights, _ = stored.load_tensors(run / stored.WEIGHTS)
    model.policy.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})

    envs = gym.make_vec(env_id, 5, **arguments)
    envs.reset(seed=0)
    obs = envs.step(envs.action_space.sample())[0]
    agent = make_agent(run, envs)
    assert agent.predict(obs)[0] == pytest.approx(
        model.predict(obs, deterministic=True)[0], abs=1e-6
    )
    other_distractors = np.hstack([obs[:, :-6], 1 - obs[:, -6:]])
    assert (agent.predict(other_distractors)[0] != agent.predict(obs)[0]).any()

    scored = evaluate(run, env_id, episodes=3, **arguments)
    assert "Trained on the regret" in str(scored)
    with pytest.raises(ValueError, match="trained with distractors=6, not 0"):
        make_agent(run, gym.make(env_id, full_state=True))
    with pytest.raises(ValueError, match="needs the argument full_state=True"):
        make_agent(run, gym.make(env_id, distractors=6))
    (on_another_scale,) = evaluate(
        run, env_id, episodes=3, rating_scale_kw=6, **arguments
    ).returns.values()
    assert on_another_scale == pytest.approx(*scored.returns.values(), abs=1e-6)

    # The fleet and the requests are fixed, but each episode has its own distractors.
    one_episode = {"fleet": envs.fleet[0], "requests": envs.requests_kw[0], **arguments}
    (returns,) = evaluate(run, env_id, episodes=3, **one_episode).returns.values()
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
