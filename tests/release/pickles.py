"""A pickle of each public class, and what each object did after it was pickled.

``python tests/release/pickles.py FOLDER``, run on a release, writes them in ``FOLDER/pickles``.
It uses only public names. ``test_pickles.py`` loads them, and asks for the same behaviour.

A ``Trial`` is left out, because it refuses to be pickled.
"""

import contextlib
import io
import json
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from readings import plain
from record import DAYS, DEMAND, digest

import baselines
import der_env

STEPS_BEFORE = 3  # so that every env is pickled in mid-episode
STEPS_AFTER = 150  # enough to end that episode on every id, and to go on to later ones
TASK_IDS = ["DERFleet-v0", "DERFleetUnserved-v1", "DERFleetDepartures-v0"]
TASK_IDS += ["DERFleetRecharge-v0", "DERFleetCrossCharge-v0"]
OTHER_IDS = ["DERFleetVaried-v0", "DERFleetNoiseEasy-v0", "DERFleetHorizonEasy-v0"]
OTHER_IDS += ["DERFleetDistractorsEasy-v0", "DERFleetDataHard-v0", "DERFleetMemoryEasy-v0"]
AGENTS = {
    "DERFleet-v0": ["optimal", "linear", "pop", "lpf", "random", "pretrained"],
    "DERFleetDepartures-v0": ["heuristic", "pretrained"],
    "DERFleetRecharge-v0": ["heuristic", "pretrained"],
    "DERFleetCrossCharge-v0": ["heuristic", "pretrained", "mpc"],
}


def actions(count, shape):
    return np.random.default_rng(count).uniform(-1, 1, (count, *shape)).astype(np.float32)


# What is asked of an object, before the release is left behind and after it is unpickled.


def play_env(env, count=STEPS_AFTER):
    found = {"ceiling": env.unwrapped.ceiling_hours(), "picture": env.unwrapped.render()}
    values = []
    for action in actions(count, env.action_space.shape):
        obs, reward, terminated, truncated, info = env.step(action)
        values += [*obs, reward, terminated, truncated, *info["dispatch_kw"]]
        if terminated or truncated:
            values += [*env.reset()[0]]
    return found | {"steps": digest(values)}


def play_vector(envs, count=STEPS_AFTER):
    steps = [envs.step(action) for action in actions(count, envs.action_space.shape)]
    return [digest([step[part] for step in steps]) for part in range(4)]


def play_sb3(envs, count=STEPS_AFTER):
    shape = (envs.num_envs, *envs.action_space.shape)
    steps = [envs.step(action) for action in actions(count, shape)]
    return [digest([step[part] for step in steps]) for part in range(3)]


def play_parallel(env, count=STEPS_BEFORE):
    """Only within the episode, since a pickled copy draws its own coming episodes."""
    values = []
    for action in actions(count, (len(env.agents), 1)):
        obs, rewards, *_ = env.step(dict(zip(env.agents, action, strict=True)))
        values += [*np.ravel(list(obs.values())), *rewards.values()]
    return digest(values)


def play_differentiable(envs, count=STEPS_BEFORE):
    import torch

    taken = torch.tensor(actions(count, envs.action_space.shape), requires_grad=True)
    last_obs = [envs.step(action)[0] for action in taken][-1]
    last_obs.square().sum().backward()
    return digest(envs.detach().numpy()) + digest(taken.grad.numpy())


def ask_agent(pair):
    agent, obs = pair
    return digest([agent.predict(obs, deterministic=True)[0] for _ in range(2)])


def ask_result(result):
    return {"text": str(result), "figures": result.to_dict()}


def ask_outage(study):
    worst = study.worst_outage
    return ask_result(study) | {
        "chance": study.chance("reserve", 6),
        "starts": digest(study.to_frame().fillna(0)),
        "worst": [worst.start, worst.survival_hours, *digest(worst.stored_kwh)],
    }


def ask_adequacy(study):
    event = {name: plain(value) for name, value in vars(study.worst_event).items()}
    return ask_result(study) | {"unserved": digest(study.unserved_kwh["with_fleet"]), **event}


QUESTIONS = {
    "env": play_env,
    "vector": play_vector,
    "sb3": play_sb3,
    "parallel": play_parallel,
    "differentiable": play_differentiable,
    "agent": ask_agent,
    "value": plain,
    "curve": lambda curve: [curve.max_power_kw(2), curve.survival_hours([9, 9, 9, 9])],
    "dispatch": lambda found: [*found.output_kw, found.short_kw],
    "values": lambda found: [found.v, *found.q],
    "result": ask_result,
    "outage": ask_outage,
    "adequacy": ask_adequacy,
    "functions": lambda functions: [function.__name__ for function in functions],
}


def behaviour(name, thing):
    """What the object does, as JSON. The first word of its name chooses the questions."""
    return json.loads(json.dumps(QUESTIONS[name.partition("_")[0]](thing)))


# The objects.


def two_days():
    """An open file, so that no pickle holds the path of a checkout."""
    heading, *rows = DEMAND.read_text().splitlines()
    return io.StringIO("\n".join([heading, *(row for row in rows if row[:10] in DAYS)]))


def values():
    windows = der_env.read_request_windows(two_days(), firm="11 MW", hours=12, split=DAYS[1])
    return {
        "value_fleet": der_env.Fleet(
            [900, 500], [2000, 3500], 0.9, names="ab", capacity_kwh=4000, charge_efficiency=0.8
        ),
        "value_requests": der_env.read_requests(two_days(), firm="11 MW", timezone="Europe/Paris"),
        "value_windows": windows[0],
        "value_generators": der_env.Generators([4000, 900], 90, 10, count=[3, 2], names="ab"),
    }


def started(envs, play):
    envs.reset(seed=4)
    play(envs, STEPS_BEFORE)
    return envs


def envs():
    from der_env.differentiable import DifferentiableEnv
    from der_env.multi_agent import parallel_env
    from der_env.sb3 import DERFleetVecEnv

    given = values()
    own = {"fleet": given["value_fleet"], "requests": given["value_windows"]}
    single = {env_id: gym.make(env_id, render_mode="ansi") for env_id in TASK_IDS + OTHER_IDS}
    single["windows"] = gym.make("DERFleet-v0", render_mode="ansi", **own)
    single["trace"] = gym.make(
        "DERFleetRecharge-v0", render_mode="ansi", requests=[1, -2, 3, 1, -1]
    )
    single["sampled"] = gym.make("DERFleet-v0", render_mode="ansi", scenario="evening-peak")
    found = {f"env_{name}": started(env, play_env) for name, env in single.items()}
    for env_id in TASK_IDS:
        found[f"vector_{env_id}"] = started(gym.make_vec(env_id, 3), play_vector)
    found["parallel"] = started(parallel_env(), play_parallel)
    found["differentiable"] = started(DifferentiableEnv(num_envs=2), play_differentiable)
    found["sb3"] = DERFleetVecEnv(num_envs=3)
    found["sb3"].seed(4)
    found["sb3"].reset()
    play_sb3(found["sb3"], STEPS_BEFORE)
    return found


def agents(folder):
    """Each agent, with an observation to try it on. Each has acted once already."""
    import torch
    from stable_baselines3 import PPO

    found = {}
    for env_id, names in AGENTS.items():
        env = gym.make(env_id)
        obs, _ = env.reset(seed=2)
        for name in names:
            found[f"agent_{name}_{env_id}"] = baselines.make_agent(name, env), obs
    env = gym.make("DERFleet-v0")
    obs, _ = env.reset(seed=2)
    found["agent_torch"] = baselines.from_torch(torch.nn.Linear(21, 10)), obs
    policy = baselines.SetPolicy(env.observation_space, env.action_space, lambda _: 1e-3)
    policy.load_state_dict(PPO.load(folder / "set_policy.zip").policy.state_dict())
    found["agent_set_policy"] = policy, obs
    found["agent_run"] = baselines.make_agent(folder / "ppo_run", env), obs
    found["agent_mlp_run"] = baselines.make_agent(folder / "regret_run", env), obs
    for pair in found.values():
        ask_agent(pair)
    return found


def results(folder):
    given = values()
    fleet, generators = given["value_fleet"], given["value_generators"]
    site = der_env.Fleet([6e3, 9e3], [2e4, 9e4], charge_efficiency=[0.9, 0], names=["store", "set"])
    env = gym.make("DERFleet-v0").unwrapped
    env.reset(seed=5)
    with contextlib.chdir(folder):  # a comparison keeps its folders' paths
        comparisons = {name: baselines.compare(name) for name in ("sweep", "ladder")}
    demand = der_env.read_requests(two_days())
    functions = [getattr(der_env, name) for name in der_env.__all__]
    functions += [getattr(baselines, name) for name in baselines.__all__]
    return {
        "curve": der_env.CapabilityCurve(der_env.Fleet([5, 7], [20, 9])),
        "dispatch": der_env.dispatch(fleet, 1000, hours=0.25),
        "values": env.true_values(actions(2, (10,)), futures=20, seed=1),
        "result_scores": baselines.evaluate(["linear", "pop"], episodes=20),
        "result_suite": baselines.run_suite("lpf"),
        "result_sweep": comparisons["sweep"],
        "result_ladder": comparisons["ladder"],
        "outage": der_env.outage_study(site, demand, hours=24, goal_hours=6, chance=0.9),
        "adequacy": der_env.adequacy_study(
            fleet, demand, generators, years=400, agents=["pop"], durations=[2], target="20h"
        ),
        "functions": functions,
    }


def write(folder):
    things = values() | envs() | agents(folder) | results(folder)
    (folder / "pickles").mkdir()
    lines = []
    for name, thing in things.items():
        (folder / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        lines.append(f" {json.dumps(name)}: {json.dumps(behaviour(name, thing))}")
    (folder / "pickles" / "behaviour.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
