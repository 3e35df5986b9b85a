"""The JAX env, beside the Gymnasium env. Compiling is slow, so each test plays many episodes."""

import copy
import itertools

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from awkward import FIVE_IDS, awkward_episode
from playing import python
from scipy import stats

from der_env import Fleet, Requests, jax_env
from der_env.differentiable import DifferentiableEnv
from der_env.model.presets import PRESETS
from der_env.model.requests import RequestWindows

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
SOLVED_IDS = FIVE_IDS[:2]
SCALES = {"time_scale_hours": 40}


def quickly_compiled(function):
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


def stacked(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def play(env, params, actions, key=KEY):
    """The first observation and state, and what each step returns, with the step as first axis."""

    def step(state, action):
        obs, state, *rest = env.step(KEY, state, action, params)
        return state, (obs, *rest)

    obs, state = env.reset(key, params)
    return obs, state, jax.lax.scan(step, state, actions)[1]


def first_states(env, params, count):
    return quickly_compiled(jax.vmap(env.reset, (0, None)))(jax.random.split(KEY, count), params)


def like_episodes(env_id, count, n_devices, dt):
    """Awkward episodes of one shape, without the exact ties that float32 can't hold."""
    episodes = (awkward_episode(env_id, seed, n_devices, ties=False) for seed in itertools.count())
    return list(itertools.islice((each for each in episodes if each.dt == dt), count))


@pytest.mark.parametrize(
    ("env_id", "n_devices"), [*((env_id, 5) for env_id in FIVE_IDS), ("DERFleet-v0", 17)]
)
def test_given_episodes_play_as_in_the_gymnasium_env(env_id, n_devices):
    episodes = like_episodes(env_id, 40, n_devices, dt=1 / 3)
    signals = {"regret": "info", "energy_at_risk": "info"}
    options = {"full_state": True} | (signals if env_id in SOLVED_IDS else {})
    made = [jax_env.make(env_id, **each.arguments(), **options) for each in episodes]
    env, params = made[0][0], stacked([params for _, params in made])
    actions = np.stack([each.actions for each in episodes])
    played = quickly_compiled(jax.vmap(lambda *given: play(env, *given)))(params, actions)
    first_obs, _, (obs, reward, terminated, truncated, info) = jax.device_get(played)

    endings = set()
    for i, episode in enumerate(episodes):
        theirs = gym.make(env_id, **episode.arguments(), **options)
        close = {"abs": 2e-5 * max(1, episode.fleet.power_kw.sum())}
        assert first_obs[i] == pytest.approx(theirs.reset(seed=0)[0], abs=1e-6)
        for k, action in enumerate(episode.actions):
            their_obs, their_reward, *ending, their_info = theirs.step(action)
            assert info["final_observation"][i, k] == pytest.approx(their_obs, abs=1e-5)
            assert reward[i, k] == pytest.approx(their_reward, **close)
            assert [terminated[i, k], truncated[i, k]] == ending
            assert set(info) == {*their_info, "final_observation", "terminated", "truncated"}
            for name, value in their_info.items():
                tolerance = {"abs": 2e-5} if name == "survival_hours" else close
                assert info[name][i, k] == pytest.approx(value, **tolerance), name
            # An episode that has ended begins again.
            assert obs[i, k] == pytest.approx(first_obs[i] if any(ending) else their_obs, abs=1e-5)
            if any(ending):
                endings.add(tuple(ending))
                break
    assert len(endings) == (1 if "Unserved" in env_id else 2)


def test_the_energy_at_risk_is_the_gymnasium_envs_even_beside_a_vast_device():
    env_id = "DERFleetUnserved-v1"
    power_kw = np.array([1, 0.5, 2, 1, 1.5])
    fleet = Fleet(power_kw, power_kw * [1e12, 10.5, 7.3, 2.25, 2])
    options = {"fleet": fleet, "requests": [1.2, 3, 4.5, 0, 5, 5.9], "energy_at_risk": "reward"}
    env, params = jax_env.make(env_id, **options)
    theirs = gym.make(env_id, **options)
    theirs.reset()
    actions = np.random.default_rng(0).uniform(-1, 1, (6, 5)).astype(np.float32)
    _, state, (_, rewards, *_, info) = quickly_compiled(lambda: play(env, params, actions))()
    expected = [theirs.step(action)[1] for action in actions]
    assert np.array(rewards) == pytest.approx(expected, abs=1e-5) and sum(expected) < -1
    assert (info["energy_at_risk_kwh"] == -rewards).all() and expected[-1] == 0
    assert np.array(env.optimal_action(state) + 1) / 2 == pytest.approx(
        [0.8, 0.8, 0, 0, 0], abs=1e-5
    )


@pytest.mark.parametrize("env_id", SOLVED_IDS)
def test_a_drawn_episode_is_played_as_it_is_shown_and_its_regrets_add_up(env_id):
    options = {"step_hours": 0.25, "request_hours": 1, "horizon_hours": 12.5, "regret": "reward"}
    env, params = jax_env.make(env_id, mean_kw_per_device=0.3, **options)
    measure = env.task.measure
    actions = np.random.default_rng(0).uniform(-1, 1, (100, 10)).astype(np.float32)

    def twice(key):
        _, state, steps = play(env, params, actions, key)
        return (
            state.fleet,
            env.episode_params(state).requests,
            getattr(env, measure.bound)(state),
            steps,
        )

    keys = jax.random.split(KEY, 4)
    all_regret = 0
    for i, played in enumerate(map(quickly_compiled(twice), keys)):
        fleet, requests, bound, (_, rewards, *_, info) = jax.device_get(played)
        fleet = Fleet(fleet.power_kw, fleet.power_kw * fleet.time_to_go_hours)
        theirs = gym.make(env_id, fleet=fleet, requests=requests, **options)
        theirs.reset(seed=i)
        assert bound == pytest.approx(getattr(theirs.unwrapped, measure.bound)(), abs=1e-4)
        for k, action in enumerate(actions):
            _, their_reward, terminated, truncated, _ = theirs.step(action)
            assert rewards[k] == pytest.approx(their_reward, abs=1e-4) and rewards[k] <= 0
            if terminated or truncated:
                break
        regret = -rewards[: k + 1].sum()
        assert measure.sign * (bound - info[measure.total][k]) == pytest.approx(regret, abs=2e-5)
        all_regret += regret

        # The episode that follows the automatic reset is that of KEY, and starts afresh.
        first, ends = k + 1, np.flatnonzero(info["terminated"] | info["truncated"])
        next_bound = float(getattr(env, measure.bound)(env.reset(KEY)[1]))
        lost = measure.sign * (next_bound - info[measure.total][ends[1]])
        assert -rewards[first : ends[1] + 1].sum() == pytest.approx(lost, abs=2e-5)
    assert all_regret > 0.5


@pytest.mark.parametrize("env_id", SOLVED_IDS)
def test_ceilings_have_the_same_distribution_and_the_optimal_action_reaches_them(env_id):
    env, params = jax_env.make(env_id)
    measure, count = env.task.measure, 20_000

    def optimal_episode(key):
        def step(state, _):
            _, state, _, *ending, info = env.step(key, state, env.optimal_action(state))
            return state, (ending[0] | ending[1], info[measure.total], state)

        state = env.reset(key)[1]
        has_ended, total, states = jax.lax.scan(step, state, length=params.max_steps_in_episode)[1]
        after_a_step = jax.tree.map(lambda leaf: leaf[0], states)  # it must be from the start still
        return total[has_ended.argmax()], getattr(env, measure.bound)(after_a_step)

    keys = jax.random.split(KEY, count)
    reached, bounds = jax.device_get(jax.jit(jax.vmap(optimal_episode))(keys))
    assert np.abs(reached - bounds).max() < 5e-4

    theirs = gym.make_vec(env_id, count)
    theirs.reset(seed=0)
    their_bounds = getattr(theirs, measure.bound)()
    assert stats.ks_2samp(bounds.round(3), their_bounds.astype("f4").round(3)).pvalue > 0.01


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        ("DERFleet-v0", {"efficiency": (0.5, 1), "power_kw": (1, 3), "sd_kw_per_device": 0.3}),
        ("DERFleetDepartures-v0", {"step_hours": 1 / 12, "departure_hours": (3, 9)}),
        ("DERFleetRecharge-v0", {"efficiency": (0.7, 0.9), "request_hours": 2}),
        ("DERFleetCrossCharge-v0", {}),
    ],
)
def test_first_observations_have_the_same_distribution(env_id, arguments):
    arguments = {"n_devices": 3, "full_state": True, **arguments}
    env, params = jax_env.make(env_id, **arguments)
    theirs = gym.make_vec(env_id, 10_000, **arguments)
    obs, states = first_states(env, params, 10_000)
    their_obs = theirs.reset(seed=0)[0]
    requests = jax.vmap(env.episode_params)(states).requests[:, :9]
    their_requests = theirs.requests_kw[:, :: params.steps_per_request][:, :9]

    ours = np.hstack([obs, requests]).round(4)
    others = np.hstack([their_obs, their_requests]).astype("f4").round(4)
    assert stats.ks_2samp(ours, others).pvalue.min() > 1e-4
    varies = others.std(axis=0) > 0  # and the parts depend on each other in the same way
    correlations = [np.corrcoef(each[:, varies].T) for each in (ours, others)]
    assert correlations[0] == pytest.approx(correlations[1], abs=0.06)


def test_drawn_departures_fall_on_the_step_of_their_hour():
    for steps_an_hour in (7, 60):
        timing = {"step_hours": 1 / steps_an_hour, "departure_hours": (0, 300)}
        env, params = jax_env.make("DERFleetDepartures-v0", fleet=Fleet([1], [1]), **timing)
        stays = first_states(env, params, 5000)[1].fleet.stay_steps
        assert np.unique(stays).tolist() == list(range(0, 301 * steps_an_hour, steps_an_hour))


def test_a_dated_trace_sets_the_clock_and_a_fleet_takes_its_efficiency():
    trace = Requests([1.0, -1.0, 2.0], step_hours=1, start=np.datetime64("2024-03-01T07:30").item())
    arguments = {"fleet": Fleet([2, 3], [4, 5]), "requests": trace, "efficiency": 0.9}
    env, _ = jax_env.make("DERFleetRecharge-v0", **arguments)
    theirs = gym.make("DERFleetRecharge-v0", **arguments).reset(seed=0)[0]
    assert env.reset(KEY)[0] == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("env_id", FIVE_IDS)
def test_gradients_are_finite_and_away_from_ties_are_those_of_the_differentiable_env(env_id):
    smooth = like_episodes(env_id, 12, n_devices=5, dt=1)
    seeds = (seed for seed in itertools.count(1, 2) if awkward_episode(env_id, seed, 5).dt == 1)
    tied = [awkward_episode(env_id, seed, 5) for seed in itertools.islice(seeds, 30)]
    made = [jax_env.make(env_id, **each.arguments(), **SCALES) for each in smooth + tied]
    env, params = made[0][0], stacked([params for _, params in made])
    actions = np.stack([each.actions for each in smooth + tied])
    weights = np.random.default_rng(0).normal(size=(8, env.observation_space().shape[0]))

    def objective(actions, params):
        _, _, (_, reward, terminated, _, info) = play(env, params, actions)
        is_first_episode = jnp.cumsum(terminated) - terminated == 0
        shown = (weights * info["final_observation"]).sum(axis=1) * ~terminated
        return (is_first_episode * (reward + shown)).sum()

    gradients = quickly_compiled(jax.vmap(jax.grad(objective, (0, 1))))(actions, params)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))

    sizes = []
    for episode, gradient in zip(smooth, gradients[0], strict=False):
        theirs = DifferentiableEnv(env_id, **episode.arguments(), **SCALES)
        theirs.reset(seed=0)
        tensor, total = torch.tensor(episode.actions, requires_grad=True), 0
        for k in range(8):
            obs, reward, terminated, _, _ = theirs.step(tensor[k][None])
            total = total + reward.sum() + (torch.tensor(weights[k]) * obs).sum() * ~terminated[0]
        total.backward()
        sizes.append(float(tensor.grad.abs().max()))
        reward_unit = episode.fleet.power_kw.sum() if "Unserved" in env_id else 1
        tolerance = 1e-6 * reward_unit + 1e-3 * sizes[-1]
        assert gradient == pytest.approx(tensor.grad.numpy(), abs=tolerance)
    assert np.median(sizes) > 1e-3


def test_the_gradient_of_one_compiled_episode_is_its_finite_difference():
    """Without ``vmap``, the compiler computes this action several times, and rounds each anew."""
    env, params = jax_env.make("DERFleetDense-v0", horizon_hours=24)

    def total_reward(key, gain, top_kw):
        changed = params.replace(power_kw=(0.1, top_kw))

        def step(playing, _):
            obs, state, has_ended = playing
            action = gain * (obs[:10] - obs[:10].mean()) + obs[10:20] / 9
            obs, state, reward, *ending, _ = env.step(key, state, action, changed)
            return (obs, state, has_ended | ending[0] | ending[1]), reward * ~has_ended

        return jax.lax.scan(step, (*env.reset(key, changed), False), length=24)[1].sum()

    both, agree = jax.jit(jax.value_and_grad(total_reward, (1, 2))), []
    for key in jax.random.split(KEY, 30):
        gradient = both(key, 0.7, 1.5)[1]
        assert np.isfinite(gradient).all()
        difference = float(both(key, 0.703, 1.5)[0] - both(key, 0.697, 1.5)[0]) / 0.006
        if abs(difference) > 0.05:
            agree.append(float(gradient[0]) == pytest.approx(difference, rel=0.05))
    assert len(agree) > 5 and np.mean(agree) > 0.8  # a few differences span a corner


@pytest.mark.parametrize("env_id", ["DERFleetDepartures-v0", "DERFleetRecharge-v0"])
def test_an_episodes_params_replay_it_with_any_key(env_id):
    env, params = jax_env.make(env_id, n_devices=3, step_hours=0.5, horizon_hours=6)
    actions = np.random.default_rng(0).uniform(-1, 1, (12, 3)).astype(np.float32)
    played = quickly_compiled(lambda params, key: play(env, params, actions, key))
    _, state, (*_, info) = played(params, KEY)
    *_, (*_, again) = played(env.episode_params(state), jax.random.key(1))
    steps = int((info["terminated"] | info["truncated"]).argmax()) + 1
    assert steps > 3
    shown = "final_observation"
    assert np.allclose(info[shown][:steps], again[shown][:steps], atol=1e-6)


def test_other_params_in_mid_episode_change_only_the_next_episode(given):
    env, params = given
    state = env.reset(KEY, params.replace(requests=[1, 1, 9]))[1]
    assert env.ceiling_hours(state, params) == 2
    for expected_reward in (1, 1, 0):
        _, state, reward, _, _, info = env.step(KEY, state, [0, 0])
        assert (reward, info["regret"]) == (expected_reward, 0)
    assert env.ceiling_hours(state) == 1


@pytest.fixture(scope="module")
def given():
    return jax_env.make(fleet=Fleet([1, 2], [3, 4]), requests=[1, 9, 1], regret="info")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("steps_before", [0, 1], ids=["met", "whatever the action, it fails"])
def test_an_action_that_is_no_number_gives_no_number_and_spoils_no_later_episode(
    given, bad, steps_before
):
    env, _ = given
    first_obs, state = env.reset(KEY)
    for _ in range(steps_before):
        state = env.step(KEY, state, [0, 0])[1]
    obs, state, reward, terminated, _, info = env.step(KEY, state, [bad, 0])
    assert np.isnan([reward, info["survival_hours"], info["regret"], *info["dispatch_kw"]]).all()
    assert terminated and obs.tolist() == first_obs.tolist()
    _, _, reward, _, _, info = env.step(KEY, state, [0, 0])
    assert (reward, info["regret"]) == (1, 0)


def test_impossible_params_give_no_number(given):
    env, params = given
    for changes in (
        {"requests": [np.nan, 1, 1]},
        {"requests": [-1, 1, 1]},
        {"fleet": params.fleet._replace(power_kw=[3, -1])},
        {"fleet": params.fleet._replace(power_kw=[0, 0])},
        {"fleet": params.fleet._replace(time_to_go_hours=[np.nan, 1])},
    ):
        changed = params.replace(**changes)
        state = env.reset(KEY, changed)[1]
        assert np.isnan(env.step(KEY, state, [0, 0], changed)[2]), changes
        assert np.isnan(env.ceiling_hours(state, changed)), changes


def test_an_efficiency_in_percent_or_an_overfull_device_gives_no_number():
    env, drawn = jax_env.make("DERFleetRecharge-v0", n_devices=2, horizon_hours=2)
    given = env.episode_params(env.reset(KEY)[1])
    overfull = given.fleet._replace(time_to_go_hours=given.fleet.full_hours + 0.1)
    for params, is_possible in (
        (drawn.replace(efficiency=0.9), True),
        (drawn.replace(efficiency=(90, 95), charge_efficiency=0.01), False),
        (given, True),
        (given.replace(fleet=overfull), False),
        (given.replace(fleet=given.fleet._replace(round_trip=[1, 90])), False),
    ):
        reward = env.step(KEY, env.reset(KEY, params)[1], [0, 0], params)[2]
        assert np.isfinite(reward) == is_possible


def test_vmap_over_params_plays_many_distributions():
    env, params = jax_env.make(sd_kw_per_device=0, power_kw=1, time_to_go_hours=4)

    def ceiling(mean_kw):
        changed = params.replace(mean_kw_per_device=mean_kw)
        return env.ceiling_hours(env.reset(KEY, changed)[1], changed)

    assert jax.vmap(ceiling)(jnp.array([0.05, 0.25, 0.5, 1.5])) == pytest.approx([48, 16, 8, 0])


def test_the_legacy_step_of_a_copied_env_with_either_kind_of_key_and_no_callback():
    env, params = jax_env.make(n_devices=3, horizon_hours=1, legacy_step=True, power_kw=1)
    env = copy.deepcopy(env)
    _, state = env.reset(jax.random.PRNGKey(0), params)
    action = env.action_space(params).sample(KEY)
    obs, next_state, reward, done, info = env.step(jax.random.key(1), state, action, params)
    assert done and info["truncated"] and not info["terminated"] and next_state.time == 0
    assert np.allclose(obs, env.reset(jax.random.PRNGKey(1))[0])
    assert obs.dtype == reward.dtype == np.float32 and env.observation_space().contains(obs)
    assert "callback" not in str(jax.make_jaxpr(env.step)(KEY, state, action))

    with jax.enable_x64():
        _, state = env.reset(KEY)
        results = jax.eval_shape(env.step, KEY, state, action)
        assert jax.tree.map(lambda leaf: leaf.dtype, results[1]) == jax.tree.map(
            lambda leaf: leaf.dtype, state
        )
        assert np.float64 not in [leaf.dtype for leaf in jax.tree.leaves(results)]


@pytest.mark.parametrize("env_id", [preset.env_id for preset in PRESETS.values()])
def test_each_id_has_the_same_spaces_or_is_refused_by_name(env_id):
    if any(word in env_id for word in ("Varied", "Noise", "Distractors", "Data", "Memory")):
        with pytest.raises(ValueError, match=env_id):
            jax_env.make(env_id)
        return
    (env, params), theirs = jax_env.make(env_id), gym.make(env_id).unwrapped
    for name in ("observation_space", "action_space"):
        space = getattr(env, name)(params)
        assert gym.spaces.Box(space.low, space.high, space.shape, space.dtype) == getattr(
            theirs, name
        )
        assert not space.contains(space.high + 0.1)
    assert (env.name, params.max_steps_in_episode) == (env_id, theirs.scenario.steps)


WINDOWS = RequestWindows(Requests([1.0] * 4, 1), np.array([0, 2]), np.zeros(2), 2)


@pytest.mark.parametrize(
    "arguments",
    [
        {"reward_noise": 0.1},
        {"distractors": 2},
        {"training_episodes": 8},
        {"meter_steps": 2},
        {"scenario": "heavy"},
        {"render_mode": "ansi"},
        {"fleet": lambda rng: Fleet([1], [1])},
        {"requests": lambda rng, fleet, hours: hours},
        {"requests": WINDOWS},
        {"step_hours": 1 / 6000},
        {"legacy_step": "no"},
        {"devices": 3},
        {"power_kw": (2, 1)},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_other_arguments_are_refused_by_name(arguments):
    with pytest.raises((ValueError, TypeError), match=next(iter(arguments))):
        jax_env.make(**arguments)


def test_what_would_be_misread_or_ignored_is_refused(given):
    env, params = given
    state = env.reset(KEY)[1]
    recharge, recharge_params = jax_env.make("DERFleetRecharge-v0", n_devices=2)
    for words, mistake in {
        "action has the shape": lambda: env.step(KEY, state, 0.0),
        "power_kw can't be replaced": lambda: params.replace(power_kw=(0, 1)),
        "step_hours can't be replaced": lambda: params.replace(step_hours=0.5),
        "only .*net_load": lambda: recharge_params.replace(mean_kw_per_device=1),
        "requests must be numbers": lambda: params.replace(requests=None),
        "max_steps_in_episode": lambda: params.replace(max_steps_in_episode=jnp.arange(2)),
        "this one has.*full_hours": lambda: params.replace(
            fleet=params.fleet._replace(full_hours=[1, 1])
        ),
        "the order is": lambda: env.step(KEY, [0, 0], state),
        "passed to reset": lambda: env.step(KEY, state, [0, 0], jax_env.make(n_devices=2)[1]),
        "jax_env.Devices": lambda: params.replace(fleet=Fleet([1, 2], [3, 4])),
        "params.requests has the shape": lambda: env.reset(KEY, params.replace(requests=[1])),
        "params.fleet.power_kw has the shape": lambda: jax_env.make()[0].reset(KEY, params),
        "another task": lambda: env.reset(KEY, recharge_params),
        "full_state": lambda: jax_env.make(n_devices=2, full_state=True)[0].reset(KEY, params),
        "params must be": lambda: env.reset(KEY, {}),
        "no optimal_action": lambda: recharge.optimal_action(state),
        "no ceiling_hours": lambda: recharge.ceiling_hours(state),
    }.items():
        with pytest.raises((ValueError, TypeError), match=words):
            mistake()


def test_without_jax_it_says_what_to_install():
    code = """
import sys
sys.modules["jax"] = None
try:
    from der_env import jax_env
except ImportError as error:
    print(error)
"""
    assert 'pip install ".[jax]"' in python(code)
