"""How wrong is a critic? Its estimates beside the true optimal values, on the states it visits.

``python examples/critic.py`` trains a small PPO for a few seconds. ``--model`` and ``--algo`` take
an SB3 zip of your own, which is unpickled, as are any ``VecNormalize`` statistics beside it. For
any other critic, give ``measure`` two functions.
"""

import argparse
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import VecNormalize

from baselines import evaluate, make_agent
from der_env.sb3 import DERFleetVecEnv


def measure(
    act: Callable[[np.ndarray], np.ndarray],
    critic: Callable[[np.ndarray, np.ndarray], float],
    gamma: float,
    of_actions: bool,
    episodes: int = 100,
) -> pd.DataFrame:
    """A row for each step. ``critic(obs, action)`` is in hours: a Q if ``of_actions``, else a V."""
    # A learner that bootstraps at the time limit values an endless episode. None lasts 100 hours.
    env: Any = gym.make("der_env:DERFleet-v0", horizon_hours=100)
    rows: list[dict[str, float]] = []
    for seed in range(episodes):
        obs, done, steps = env.reset(seed=seed)[0], False, []
        while not done:
            action = act(obs)
            true = env.unwrapped.true_values([action], gamma, seed=len(rows) + len(steps))
            best, error = (true.q[0], true.q_error[0]) if of_actions else (true.v, true.v_error)
            steps.append((true, {"critic": critic(obs, action), "optimal": best, "error": error}))
            obs, _, terminated, truncated, _ = env.step(action)
            done = terminated or truncated
        lost = 0.0
        for true, row in reversed(steps):  # a policy's value is V* plus its coming advantages
            lost = true.advantage[0] + gamma * lost
            rows.append(row | {"policy": true.v + lost, "episode": seed})
    return pd.DataFrame(rows)


def measure_sb3(
    model: Any,
    reward_scale: float = 1.0,
    episodes: int = 100,
    normaliser: VecNormalize | None = None,
) -> pd.DataFrame:
    """PPO's value is that of its sampled actions. Of two Q networks, this takes the first.

    ``normaliser`` is the one that the model was trained behind, if its env no longer has it.
    """
    of_actions = hasattr(model, "critic")
    normaliser = normaliser or model.get_vec_normalize_env()
    if normaliser is None:
        evaluate(model, episodes=1)  # which refuses a model whose statistics are missing

    def as_trained(obs: np.ndarray) -> np.ndarray:
        return obs if normaliser is None else np.asarray(normaliser.normalize_obs(obs))

    @torch.no_grad()
    def critic(obs: np.ndarray, action: np.ndarray) -> float:
        seen, taken = (
            torch.as_tensor(x, device=model.device)[None] for x in (as_trained(obs), action)
        )
        value = model.critic(seen, taken)[0] if of_actions else model.policy.predict_values(seen)
        # VecNormalize divides every reward by one number, and so every value too.
        scaled = float(value) if normaliser is None else normaliser.unnormalize_reward(float(value))
        return float(scaled) / reward_scale

    def act(obs: np.ndarray) -> np.ndarray:
        return model.predict(as_trained(obs))[0]

    return measure(act, critic, model.gamma, of_actions, episodes)


def summary(steps: pd.DataFrame) -> dict[str, float]:
    """No policy's value exceeds the optimal one, so a critic that is above it is surely wrong."""
    excess = steps["critic"] - steps["optimal"]
    return {
        "mean optimal value (h)": steps["optimal"].mean(),
        "policy less optimal (h)": (steps["policy"] - steps["optimal"]).mean(),
        "critic less optimal (h)": excess.mean(),
        "root mean square (h)": np.sqrt((excess**2).mean()),
        "proven too high (%)": 100 * (excess > 3 * steps["error"] + 1e-6).mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="trained on DERFleet-v0's own observations")
    parser.add_argument("--algo", choices=["PPO", "A2C", "TD3", "DDPG", "SAC"])
    parser.add_argument("--reward-scale", type=float, default=1.0, help="as in its training")
    parser.add_argument("--episodes", type=int, default=30)
    asked = parser.parse_args()
    normaliser = None
    if asked.model and asked.algo:
        model = getattr(sb3, asked.algo).load(asked.model)
        try:  # make_agent finds the statistics beside a zip, and refuses one that lacks them
            path = asked.model if asked.model.endswith(".zip") else f"{asked.model}.zip"
            agent = make_agent(path, gym.make("DERFleet-v0"), trust_pickle=True)
        except ValueError as error:
            parser.error(str(error))
        normaliser = getattr(agent, "normaliser", None)
    elif asked.model or asked.algo or asked.reward_scale != 1:
        parser.error("--model needs --algo, and --algo and --reward-scale describe a --model")
    else:
        settings = {"n_steps": 16, "batch_size": 512, "n_epochs": 4, "learning_rate": 3e-3}
        envs = DERFleetVecEnv(num_envs=128)
        model = sb3.PPO("MlpPolicy", envs, gamma=0.9, seed=10**6, **settings).learn(80_000)
    steps = measure_sb3(model, asked.reward_scale, asked.episodes, normaliser)
    for name, value in summary(steps).items():
        print(f"{name:26}{value:7.2f}")
