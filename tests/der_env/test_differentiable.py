"""The differentiable env, against the ordinary one and its finite differences."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import IDS, same

from der_env import Fleet
from der_env.differentiable import DifferentiableEnv

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("env_id", IDS)
def test_it_plays_the_vector_envs_episodes(env_id):
    ours, theirs = DifferentiableEnv(env_id, 4), gym.make_vec(env_id, 4)
    same(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    live, margin = np.ones(4, bool), np.ones(4)
    for action in np.random.default_rng(0).uniform(
        -1.2, 1.2, (ours.scenario.steps, *theirs.action_space.shape)
    ):
        found, expected = ours.step(torch.tensor(action)), theirs.step(action)
        for a, b in zip(found[:4], expected[:4], strict=True):
            same(a[live], b[live])
        same(found[4]["energy_kwh"][live], theirs.energy_kwh[live])
        same(found[4]["dispatch_kw"][live], expected[4]["dispatch_kw"][live])
        assert not found[1][~live].any() and (found[2] | found[3])[~live].all()
        if "Unserved" not in env_id:
            same(found[2][live], margin[live] < 0)
        live, margin = live & ~(expected[2] | expected[3]), found[4]["margin"].numpy()
    with pytest.raises(gym.error.ResetNeeded):
        ours.step(action)


TIED = Fleet([1, 1, 1, 2, 1], [2.3, 2.3, 0, 1.1, 4.2])
CASES = {
    "fails inside a step": (
        "DERFleet-v0",
        {"fleet": Fleet([1, 2, 1, 1], [2.2, 4.1, 2.4, 5]), "requests": [1.7, 1.2, 1.9, 4.6]},
    ),
    "a request of whole ratings": (
        "DERFleet-v0",
        {"fleet": Fleet([1, 2, 1], [1.1, 9, 7]), "requests": [1.3, 4]},
    ),
    "ties and an empty device": (
        "DERFleet-v0",
        {"fleet": TIED, "requests": [1.3, 0, 2.1, 1.7, 1.1]},
    ),
    "drawn": (
        "DERFleet-v0",
        {"n_devices": 4, "time_to_go_hours": (0, 2), "step_hours": 0.5, "horizon_hours": 5},
    ),
    "unserved": ("DERFleetUnserved-v1", {"n_devices": 4, "time_to_go_hours": (0, 5)}),
    "departures": (
        "DERFleetDepartures-v0",
        {"n_devices": 5, "departure_hours": (1, 8), "horizon_hours": 8},
    ),
    "recharge": (
        "DERFleetRecharge-v0",
        {
            "n_devices": 4,
            "time_to_go_hours": (0.5, 2),
            "horizon_hours": 12,
            "net_load": (0, 0.1, 0.35),
        },
    ),
    "cross-charge": (
        "DERFleetCrossCharge-v0",
        {
            "n_devices": 4,
            "time_to_go_hours": (0.5, 9),
            "horizon_hours": 12,
            "net_load": (0.05, 0.1, 0.35),
        },
    ),
}


def ordinary(env_id, arguments, seed, actions):
    """Everything that has a gradient, worked out from the ordinary env alone."""
    env = gym.make(env_id, **arguments).unwrapped
    env.reset(seed=seed)
    power, requests, dt = env.fleet.power_kw, [*env.requests_kw, 0], env.step_hours
    found, unserved = [], 0.0
    for k, action in enumerate(actions):
        unserved += max(0, requests[k] * dt - np.minimum(env.energy_kwh, power * dt).sum())
        obs, reward, terminated, _, info = env.step(action)
        margin = (
            np.minimum(env.energy_kwh / dt, power).sum() - requests[k + 1 - terminated]
        ) / power.sum()
        found.append([*obs, reward, *env.energy_kwh, *info["dispatch_kw"], unserved, margin])
        if terminated:
            break
    return np.ravel(found)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("env_id", "arguments"), CASES.values(), ids=CASES)
def test_gradients_match_finite_differences(env_id, arguments, seed):
    envs, rng = DifferentiableEnv(env_id, 1, **arguments), np.random.default_rng(seed)
    actions = rng.uniform(-1.1, 1.1, (envs.scenario.steps, envs.scenario.n_devices))
    if arguments.get("fleet") is TIED:
        actions[:, 1] = actions[:, 0]
    leaf, found = torch.tensor(actions, requires_grad=True), []
    envs.reset(seed=seed)
    for action in leaf:
        obs, reward, terminated, _, info = envs.step(action[None])
        rest = (
            info[key].ravel() for key in ("energy_kwh", "dispatch_kw", "unserved_kwh", "margin")
        )
        found += [obs[0], reward, *rest]
        if terminated:
            break
    found, centre = torch.cat(found), ordinary(env_id, arguments, seed, actions)
    assert found.detach().numpy() == pytest.approx(centre, abs=1e-9)
    weights = rng.normal(size=centre.size)
    (found * torch.tensor(weights)).sum().backward()

    expected, step = np.zeros(actions.shape), 2e-4
    for index in np.ndindex(actions.shape):
        nudge = np.zeros(actions.shape)
        nudge[index] = step
        up, down = (
            ordinary(env_id, arguments, seed, actions + d) @ weights for d in (nudge, -nudge)
        )
        expected[index] = (up - down) / (2 * step)
    assert np.abs(expected).max() > 0.1
    assert leaf.grad.numpy() == pytest.approx(expected, abs=3e-3)


def test_carrying_on_is_the_unserved_envs_dynamics_with_the_usual_reward():
    arguments = {"horizon_hours": 24, "mean_kw_per_device": 0.3}
    envs = [DifferentiableEnv("DERFleet-v0", 8, carry_on=True, **arguments)]
    envs += [
        DifferentiableEnv(name, 8, **arguments) for name in ("DERFleetUnserved-v0", "DERFleet-v0")
    ]
    leaf = torch.rand(24, 8, 10, generator=torch.Generator().manual_seed(0), requires_grad=True)
    for each in envs:
        each.reset(seed=0)
    played = [[each.step(action) for action in leaf] for each in envs]

    def agree(other, pick):
        values = [torch.stack([pick(step) for step in played[k]]) for k in (0, other)]
        grads = [torch.autograd.grad(v.sum(), leaf, retain_graph=True)[0] for v in values]
        assert torch.allclose(*values) and torch.allclose(*grads, atol=1e-6) and grads[0].any()

    agree(1, lambda step: step[4]["margin"])
    agree(2, lambda step: step[1])
    assert played[0][-1][2].all()


def test_bad_actions_and_sizes_are_refused():
    envs = DifferentiableEnv(num_envs=2)
    before = envs.reset(seed=0)[1]["energy_kwh"]
    bad = torch.zeros(2, 10)
    bad[1, 3] = torch.nan
    for action, message in ((bad, "device 3 of env 1 has NaN"), (bad[0], "shape"), ("a", "action")):
        with pytest.raises(ValueError, match=message):
            envs.step(action)
    same(envs.vector_env.energy_kwh, before)
    with pytest.raises(ValueError, match=r"kept for the gradient.*limit of 50,000,000"):
        DifferentiableEnv("DERFleetRecharge-v0", 1000, n_devices=1000)


def delivered(action):
    envs = DifferentiableEnv(fleet=Fleet([10, 10], [40, 40]), requests=[10, 10])
    envs.reset(seed=0)
    envs.step(action)
    return envs.step(action)[4]["energy_kwh"][0, 0]


@pytest.mark.parametrize("loss", [torch.neg, torch.square])
@pytest.mark.parametrize("name", ["jvp", "hvp", "vhp"])
def test_a_second_derivative_raises_and_is_never_zero(name, loss):
    action, along = torch.zeros(1, 2), torch.tensor([[1.0, 0.0]])
    # Each step, device 0 gives half of 10 kW more, less its half of the shift that undoes it.
    assert torch.autograd.functional.vjp(delivered, action)[1].tolist() == [[-5, 5]]
    with pytest.raises(RuntimeError, match="can't be differentiated again"):
        getattr(torch.autograd.functional, name)(lambda a: loss(delivered(a)), action, along)


def test_detach_cuts_the_gradient_and_nothing_else():
    found = {}
    for cut in (False, True):
        envs = DifferentiableEnv("DERFleetUnserved-v1", 2, mean_kw_per_device=0.6)
        actions = torch.zeros(8, 2, 10)
        envs.reset(seed=0)
        for k, action in enumerate(actions.requires_grad_()):
            obs, *_, info = envs.step(action)
            if cut and k == 5:
                seen = envs.detach()
                assert torch.equal(seen, obs) and not seen.requires_grad
        loss = info["unserved_kwh"].sum() + info["energy_kwh"][:, 0].sum()
        loss.backward()
        found[cut] = loss.item(), actions.grad
    assert found[True][0] == found[False][0]
    same(found[True][1][6:], found[False][1][6:])
    assert found[False][1][:6].any() and not found[True][1][:6].any()
    with pytest.raises(gym.error.ResetNeeded):
        DifferentiableEnv().detach()


def test_no_gradient_passes_through_a_clipped_observation():
    envs = DifferentiableEnv(fleet=Fleet([1, 1], [30, 5]), requests=[1, 1])
    envs.reset(seed=0)
    action = torch.zeros(1, 2, requires_grad=True)
    obs = envs.step(action)[0][0]
    assert obs[0] == 1
    assert not torch.autograd.grad(obs[0], action, retain_graph=True)[0].any()
    assert torch.autograd.grad(obs[1], action)[0][0].tolist() == pytest.approx([0.025, -0.025])
