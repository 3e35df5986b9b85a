"""A trial counts a learner's steps, keeps it off the test episodes, and scores it truly."""

import copy
import json
import multiprocessing
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from playing import RUNG_IDS, same
from trials import brief_trial, linear_rule, step_through, stored

from baselines import Trial, compare, evaluate
from baselines.experiments import standard
from der_env import Fleet, Requests
from der_env.episodes.arguments import scenario_for
from der_env.episodes.view import batch_of
from der_env.model.presets import PRESETS
from der_env.model.requests import RequestWindows
from train.settings import resolve


@pytest.mark.slow
def test_the_curve_and_the_score_are_those_of_evaluate(tmp_path):
    gain = [0.0]

    def agent(obs):
        return linear_rule(obs, gain[0])

    with brief_trial(tmp_path, budget=800, validations=4) as trial:
        envs = trial.make_vec(50)
        envs.reset()
        trial.report(agent, batched=True)
        while not trial.done:
            envs.step(envs.action_space.sample())
            gain[0] = trial.steps / 200
            trial.report(agent, batched=True)

    record = stored(tmp_path)
    assert [point["steps"] for point in record["curve"]] == [0, 200, 400, 600, 800]
    for point in record["curve"]:
        gain[0] = point["steps"] / 200
        expected = evaluate(agent, episodes=20, seed=2**40)
        assert point["score"] == pytest.approx(expected.scores["agent"]["gap_closed"], abs=1e-12)
    expected = evaluate([agent, "pop"], episodes=40)
    same(record["returns"], expected.returns["agent"])
    same(record["zero_returns"], expected.returns["pop"])
    same(record["ceilings"], expected.ceiling)
    assert record["score"] == pytest.approx(expected.scores["agent"]["gap_closed"])
    assert record["steps"] == 800


def test_with_no_known_optimum_the_score_is_beyond_time_to_go(tmp_path):
    env = "DERFleetDepartures-v0"
    with brief_trial(tmp_path, env=env) as trial:
        step_through(trial, "heuristic")
    for found, options in (
        (stored(tmp_path)["score"], {"episodes": 40}),
        (stored(tmp_path)["curve"][-1]["score"], {"episodes": 20, "seed": 2**40}),
    ):
        expected = evaluate("heuristic", env, **options).scores["heuristic"]
        assert found == pytest.approx(expected["beyond_time_to_go"])
        assert found != pytest.approx(expected["gap_closed"])


def test_a_report_that_is_not_due_never_calls_the_agent_and_the_last_is_scored(tmp_path):
    def never(obs):
        raise AssertionError("this agent was replaced before any point was due")

    with brief_trial(tmp_path, budget=10_000) as trial:
        envs = trial.make_vec(10)
        envs.reset()
        trial.report("pop")
        envs.step(envs.action_space.sample())
        trial.report(never)
        trial.report("optimal")
    assert stored(tmp_path)["score"] == pytest.approx(1)
    assert [point["steps"] for point in stored(tmp_path)["curve"]] == [0, 10]


@pytest.mark.slow
def test_every_env_and_every_copy_is_counted_and_scoring_is_not(tmp_path):
    with brief_trial(tmp_path) as trial:
        single, vector, sb3 = trial.make(), trial.make_vec(3), trial.make_sb3(5)
        for env in (single, vector, sb3):
            env.reset()
        action = np.zeros(10, np.float32)
        single.step(action)
        vector.step(np.tile(action, (3, 1)))
        sb3.step(np.tile(action, (5, 1)))
        assert trial.steps == 9
        copy.deepcopy(single).step(action)
        single.unwrapped.redrawn_copy().step(action)
        assert trial.steps == 11

        def planner(obs):
            single.unwrapped.redrawn_copy().step(action)
            return action

        trial.report(planner)
        evaluate(linear_rule, vector, episodes=5, batched=True)
        assert trial.steps == 11
        vector.step(np.tile(action, (3, 1)))
        assert trial.steps == 14


def test_another_threads_steps_count_while_an_agent_is_validated(tmp_path):
    with brief_trial(tmp_path) as trial:
        collected, reported = trial.make_vec(3), trial.make_vec(20)
        collected.reset()
        calls = []

        def agent(obs):
            collector = threading.Thread(target=collected.step, args=[np.zeros((3, 10))])
            collector.start()
            collector.join()
            calls.append(1)
            return linear_rule(obs)

        trial.report(agent, reported, batched=True)
        assert trial.steps == 3 * len(calls) > 0
        trial.report("pop")


def first_observations(folder, trial_seed, reset_seed):
    with brief_trial(folder, seed=trial_seed) as trial:
        single, vector, sb3 = trial.make(), trial.make_vec(2), trial.make_sb3(2)
        if reset_seed is not None:
            sb3.seed(reset_seed)
        obs = [single.reset(seed=reset_seed)[0], *vector.reset(seed=reset_seed)[0], *sb3.reset()]
        seeds = np.concatenate([batch_of(env.unwrapped).seeds for env in (single, vector, sb3)])
        actions = [env.action_space.sample().ravel() for env in (single, vector, sb3)]
        step_through(trial)
    return np.array(obs), seeds, np.concatenate(actions)


@pytest.mark.slow
@pytest.mark.parametrize("reset_seed", [None, 0, 2**40])
def test_training_episodes_follow_the_trials_seed_and_are_never_scored_ones(tmp_path, reset_seed):
    obs, seeds, actions = first_observations(tmp_path / "a", 0, reset_seed)
    obs_again, _, actions_again = first_observations(tmp_path / "b", 0, reset_seed)
    other_obs, _, other_actions = first_observations(tmp_path / "c", 1, reset_seed)
    same(obs, obs_again)
    same(actions, actions_again)
    assert not (obs == other_obs).all(axis=1).any() and not (actions == other_actions).any()
    assert (seeds > 2**63).all()
    # A seed means the same episode in every env. With none, each env has its own.
    assert len(np.unique(obs, axis=0)) == (5 if reset_seed is None else 2)


class Doubled(gym.vector.VectorObservationWrapper):
    def observations(self, obs):
        return 2 * obs


def test_an_agent_plays_the_trials_episodes_in_its_wrapped_env_and_training_goes_on(tmp_path):
    def agent(obs):
        return linear_rule(obs / 2)

    def train(folder, env_is_reported):
        seen = []
        with brief_trial(folder, budget=400) as trial:
            envs = Doubled(trial.make_vec(8))
            envs.reset()
            envs.unwrapped.change_laws(mean_kw_per_device=0.4)  # a stage of a curriculum
            while not trial.done:
                seen.append(envs.step(np.zeros((8, 10), np.float32))[0])
                if env_is_reported:
                    trial.report(agent, envs, batched=True)
                else:
                    trial.report(linear_rule, batched=True)
        return seen, stored(folder)

    seen, wrapped = train(tmp_path / "wrapped", env_is_reported=True)
    seen_undisturbed, plain = train(tmp_path / "plain", env_is_reported=False)
    same(seen, seen_undisturbed)
    assert (wrapped["returns"], wrapped["curve"]) == (plain["returns"], plain["curve"])
    assert (wrapped["wrappers"], plain["wrappers"]) == (["Doubled"], [])


@pytest.mark.parametrize("env_is_reported", [False, True])
def test_the_score_is_on_the_held_out_windows(tmp_path, env_is_reported):
    series = Requests(np.random.default_rng(0).uniform(1, 6, 200), 1.0)
    training, held_out = (
        RequestWindows(series, np.array(starts), np.zeros(3), 24)
        for starts in ([0, 20, 40], [100, 130, 160])
    )
    fleet = Fleet(np.linspace(0.5, 1.5, 10), np.linspace(9, 1, 10))
    files = {"fleet": fleet, "requests": training}
    with brief_trial(tmp_path, **files, held_out=held_out, episodes="all") as trial:
        env = trial.make()
        env.reset()
        assert env.unwrapped.requests_kw[0] in series.request_kw[[0, 20, 40]]
        env.step(env.action_space.sample())
        trial.report(linear_rule, env if env_is_reported else None)
    expected = evaluate(linear_rule, fleet=fleet, requests=held_out, episodes="all")
    same(stored(tmp_path)["returns"], expected.returns["linear_rule"])
    on_training = evaluate(linear_rule, **files, episodes=20, seed=2**40).returns["linear_rule"]
    assert stored(tmp_path)["curve"][-1]["mean_return"] == on_training.mean()


@pytest.mark.slow
def test_stable_baselines3_behind_vecnormalize(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    with brief_trial(tmp_path, budget=512, validations=2) as trial:
        envs = VecNormalize(trial.make_sb3(16))
        model = PPO("MlpPolicy", envs, n_steps=16, batch_size=64, n_epochs=1, seed=trial.seed)
        trial.report(model)  # its statistics have seen nothing yet, so the curve begins later
        while not trial.done:
            model.learn(256, reset_num_timesteps=False)
            trial.report(model)
    assert [point["steps"] for point in stored(tmp_path)["curve"]] == [256, 512]
    assert stored(tmp_path)["steps"] == model.num_timesteps
    same(stored(tmp_path)["returns"], evaluate(model, envs, episodes=40).returns["PPO"])


@pytest.mark.slow
def test_a_policy_without_its_model_gets_a_warning(tmp_path):
    from stable_baselines3 import PPO

    with brief_trial(tmp_path) as trial, pytest.warns(UserWarning, match="on raw observations"):
        step_through(trial, PPO("MlpPolicy", trial.make_sb3(2)).policy)
        trial.report("pop")


def test_statistics_that_stay_untrained_are_refused(tmp_path):
    with pytest.raises(ValueError, match="has seen only 0"), brief_trial(tmp_path) as trial:
        step_through(trial, env=gym.wrappers.NormalizeObservation(gym.make("DERFleet-v0")))


def waits_for_another_env(trial):
    while not trial.done:
        trial.report("pop")


def leaves_the_trials_env_after_one_step(trial):
    env = trial.make()
    env.reset()
    env.step(env.action_space.sample())
    waits_for_another_env(trial)


def never_reports(trial):
    env = trial.make()
    env.reset()
    env.step(env.action_space.sample())


@pytest.mark.parametrize(
    ("learn", "kind", "message"),
    [
        (waits_for_another_env, RuntimeError, r"read trial.done 50 times.*trial.make_vec"),
        (leaves_the_trials_env_after_one_step, RuntimeError, "10,000 times"),
        (lambda trial: trial.report("pop"), RuntimeError, "never stepped the trial's envs"),
        (never_reports, RuntimeError, r"never called trial.report\(agent\)"),
        (lambda trial: (step_through(trial), 1 / 0), ZeroDivisionError, "division"),
        (lambda trial: trial.report(["pop", "lpf"]), TypeError, "has no predict method"),
        (lambda trial: trial.report(lambda obs: obs[:, :10]), IndexError, "pass batched=True"),
        (lambda trial: pickle.dumps(trial), TypeError, "its own process only"),
        (lambda trial: pickle.dumps(trial.make_vec(2)), TypeError, "its own process only"),
        (
            lambda trial: trial.report(linear_rule, gym.make("DERFleet-v0", n_devices=12)),
            ValueError,
            "n_devices is 12, and the trial's is 10",
        ),
        (
            lambda trial: trial.report(linear_rule, "DERFleetUnserved-v1"),
            ValueError,
            "env_id is DERFleetUnserved-v1",
        ),
        (
            lambda trial: trial.report(linear_rule, gym.wrappers.TimeLimit(trial.make(), 5)),
            ValueError,
            "cuts episodes at 5 steps",
        ),
    ],
)
def test_a_learner_that_goes_wrong_gets_the_cause_and_no_result(tmp_path, learn, kind, message):
    with pytest.raises(kind, match=message), brief_trial(tmp_path / "trial") as trial:
        learn(trial)
    with pytest.raises(FileNotFoundError, match=r"failed or are unfinished: .*trial$"):
        compare(tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_steps_in_a_forked_process_are_refused(tmp_path):
    def step_there(env, errors):
        try:
            env.step(env.action_space.sample())
        except RuntimeError as error:
            errors.put(str(error))
        else:
            errors.put("no error")

    forking = multiprocessing.get_context("fork")
    errors = forking.Queue()
    with brief_trial(tmp_path) as trial:
        env = trial.make()
        env.reset()
        child = forking.Process(target=step_there, args=(env, errors))
        child.start()
        assert "its own process only" in errors.get(timeout=60)
        child.join()
        step_through(trial)


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        ({"name": " "}, ValueError, "name must be some text"),
        ({"budget": 2e6}, ValueError, "budget must be a whole number"),
        ({"seed": -1}, ValueError, "seed must be a whole number"),
        ({"episodes": "all"}, ValueError, "drawn at random"),
        ({"validations": 0}, ValueError, "validations must be"),
        ({"env": "DERFleet-v9"}, ValueError, "unknown env"),
        ({"env": gym.make("DERFleet-v0")}, TypeError, "must be an id"),
        ({"n_device": 3}, TypeError, "did you mean 'n_devices'"),
        ({"held_out": [1.0]}, ValueError, "needs the requests to train on"),
        ({"env": "DERFleetRecharge-v0", "n_devices": 10_000}, ValueError, "linear program"),
    ],
)
def test_bad_arguments_are_refused_before_any_training(tmp_path, arguments, kind, message):
    with pytest.raises(kind, match=message):
        Trial(tmp_path / "trial", **{"name": "mine"} | arguments)
    assert not list(tmp_path.iterdir())


def test_a_trial_is_used_once_and_inside_its_block(tmp_path):
    trial = brief_trial(tmp_path)
    with pytest.raises(RuntimeError, match="inside its with block"):
        trial.make_vec(4)
    with trial:
        step_through(trial)
    with pytest.raises(RuntimeError, match="only once"), trial:
        pass


def test_no_result_is_overwritten_or_lost(tmp_path):
    folder = tmp_path / "trial"
    first, second = brief_trial(folder, name="first"), brief_trial(folder, name="second")
    with first:
        step_through(first)
        with pytest.raises(FileExistsError, match="by another process"), second:
            pass
        (first.folder / "weights.json").write_text(json.dumps([1]))
    with pytest.raises(FileExistsError, match="won't be overwritten"):
        brief_trial(folder)
    with pytest.raises(FileExistsError, match="finished run by now"), second:
        pass
    assert stored(folder)["name"] == "first"
    assert {path.name for path in folder.iterdir()} == {"trial.json", "weights.json"}


@pytest.mark.parametrize("env", [preset.env_id for preset in PRESETS.values()])
def test_a_trials_defaults_are_those_of_our_own_learners(tmp_path, env):
    scenario, ours = scenario_for(env), resolve({"env": env}, {})
    assert standard.validation_episodes(scenario) == ours.validation_episodes
    budget = Trial(tmp_path, name="mine", env=env).budget
    is_unsolved = any(word in env for word in ("Departures", "Recharge", "CrossCharge"))
    assert budget == (10_000_000 if is_unsolved else 1_000_000 if env in RUNG_IDS else 2_000_000)
    episodes = 125 if "Variance" in env else 1000 if "Size" in env else 2000
    assert ours.episodes == (500 if is_unsolved else episodes)


def test_a_second_attempt_keeps_the_first_ones_files_and_its_own_early_ones(tmp_path):
    for attempt in ("first", "second"):
        with pytest.raises(ZeroDivisionError), brief_trial(tmp_path) as trial:
            (trial.folder / "trial.json").write_text(attempt)
            raise ZeroDivisionError
    trial = brief_trial(tmp_path)
    (trial.folder / "settings.txt").touch()
    with trial:
        step_through(trial)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"trial.json", "settings.txt", "unfinished.1", "unfinished.2"}
    assert (tmp_path / "unfinished.2/trial.json").read_text() == "second"


def test_a_scored_trial_that_its_folder_has_no_room_for_is_stored_elsewhere(tmp_path, monkeypatch):
    def write_unless_in_full(path, content):
        if path.parent.name == "full":
            raise OSError(f"can't write to {path}: No space left on device")
        path.write_text(content)

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    message = r"full/trial.json: No space .* stored in .*der-fleet-rescued"
    with pytest.raises(OSError, match=message), brief_trial(tmp_path / "full") as trial:
        step_through(trial)
        monkeypatch.setattr(
            "baselines.experiments.life_cycle.write_atomically", write_unless_in_full
        )
    assert len(compare(tmp_path).to_frame()) == 1 and "left out: full." in str(compare(tmp_path))
