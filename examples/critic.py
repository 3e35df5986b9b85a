"""How wrong is a critic? Its estimates beside the true optimal values, on the states it visits.

``python examples/critic.py`` trains a small PPO for a few seconds. ``--model`` and ``--algo`` take
an SB3 zip of your own, which is unpickled, as are any ``VecNormalize`` statistics beside it. For
any other critic, give ``measure`` two functions.

Train your critic with the env's argument ``full_state=True``, and pass ``--full-state`` here. The
default observation doesn't determine the optimal value, so no critic that sees only that is right.
"""

import argparse
from collections.abc import Callable

import gymnasium as gym
import numpy as np
import pandas as pd
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from baselines import evaluate, make_agent
from der_env.sb3 import DERFleetVecEnv

# The true values are means over sampled futures. A critic is "proven too high" only if it exceeds
# them by this many standard errors, and by more than rounding.
STANDARD_ERRORS = 3
ROUNDING_HOURS = 1e-6


def measure(
    act: Callable[[np.ndarray], np.ndarray],
    critic: Callable[[np.ndarray, np.ndarray], float],
    gamma: float,
    of_actions: bool,
    episodes: int = 100,
    full_state: bool = False,
    first_seed: int = 0,
) -> pd.DataFrame:
    """Play a policy on ``DERFleet-v0``, and set its critic's estimates beside the true values.

    Args:
        act: The policy, from an observation to an action.
        critic: The estimate in hours, from an observation and the action that was chosen.
        gamma: The discount that the critic was trained with.
        of_actions: Whether the critic values actions (a Q function) or only states (a V function).
        episodes: How many episodes to play.
        full_state: The env's argument of that name, as in training.
        first_seed: The seed of the first episode.

    Returns:
        A row for each step, with each episode's last step first. ``critic`` is the estimate,
        ``optimal`` is Q* or V*, and ``error`` is the standard error of ``optimal``. ``policy`` is a
        sample of the policy's own true value, and ``episode`` is the episode's seed. ``obs`` and
        ``action`` are what the critic was given.
    """
    env = gym.make("der_env:DERFleet-v0", full_state=full_state)
    rows: list[dict[str, object]] = []
    steps_played = 0  # used as a seed, so that each step samples other futures
    for seed in range(first_seed, first_seed + episodes):
        obs, _ = env.reset(seed=seed)
        steps = []
        terminated = truncated = False
        while not (terminated or truncated):
            action = act(obs)
            truth = env.unwrapped.true_values([action], gamma, seed=steps_played)
            row = {"obs": obs, "action": action, "critic": critic(obs, action)}
            if of_actions:
                row |= {"optimal": truth.q[0], "error": truth.q_error[0]}
            else:
                row |= {"optimal": truth.v, "error": truth.v_error}
            steps.append((truth, row))
            obs, _, terminated, truncated, _ = env.step(action)
            steps_played += 1

        # A policy's value is V* plus the discounted advantages of its coming actions, which are
        # summed from the episode's end.
        coming_advantages = 0.0
        for truth, row in reversed(steps):
            coming_advantages = truth.advantage[0] + gamma * coming_advantages
            rows.append(row | {"policy": truth.v + coming_advantages, "episode": seed})
    return pd.DataFrame(rows)


def measure_sb3(
    model: BaseAlgorithm,
    reward_scale: float = 1.0,
    episodes: int = 100,
    normaliser: VecNormalize | None = None,
    full_state: bool = False,
    first_seed: int = 0,
) -> pd.DataFrame:
    """``measure`` for a Stable-Baselines3 model.

    Actions are sampled, since PPO's critic values the policy that samples. If the model has two Q
    networks, the first is measured.

    Args:
        model: The trained model.
        reward_scale: What the rewards were multiplied by in training.
        episodes: How many episodes to play.
        normaliser: The ``VecNormalize`` of its training, if the model's env no longer has it.
        full_state: The env's argument of that name, as in training.
        first_seed: The seed of the first episode.
    """
    of_actions = hasattr(model, "critic")  # SAC, TD3 and DDPG keep their Q networks there
    normaliser = normaliser or model.get_vec_normalize_env()
    if normaliser is None:  # this raises if the model needs statistics that are missing
        evaluate(model, episodes=1, full_state=full_state)

    def as_trained(obs: np.ndarray) -> np.ndarray:
        return obs if normaliser is None else np.asarray(normaliser.normalize_obs(obs))

    def batch_of_one(values: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(values, device=model.device)[None]

    @torch.no_grad()
    def critic(obs: np.ndarray, action: np.ndarray) -> float:
        obs_batch = batch_of_one(as_trained(obs))
        if of_actions:
            value = float(model.critic(obs_batch, batch_of_one(action))[0])
        else:
            value = float(model.policy.predict_values(obs_batch))
        if normaliser is not None:  # it divides every reward by one number, and so every value too
            value = float(normaliser.unnormalize_reward(value))
        return value / reward_scale

    def act(obs: np.ndarray) -> np.ndarray:
        action, _ = model.predict(as_trained(obs))
        return action

    return measure(act, critic, model.gamma, of_actions, episodes, full_state, first_seed)


def summary(steps: pd.DataFrame) -> dict[str, float]:
    """Figures over all the rows that ``measure`` returned, by their labels."""
    excess = steps["critic"] - steps["optimal"]
    # No policy's value exceeds the optimal value, so a critic that is above that is surely wrong.
    too_high = excess > STANDARD_ERRORS * steps["error"] + ROUNDING_HOURS
    return {
        "mean optimal value (h)": steps["optimal"].mean(),
        "policy less optimal (h)": (steps["policy"] - steps["optimal"]).mean(),
        "critic less optimal (h)": excess.mean(),
        "root mean square (h)": np.sqrt((excess**2).mean()),
        "proven too high (%)": 100 * too_high.mean(),
    }


def saved_normaliser(model_path: str, full_state: bool) -> VecNormalize | None:
    """Any statistics saved beside a zip. Raises ``ValueError`` if they are needed but missing."""
    zip_path = model_path if model_path.endswith(".zip") else f"{model_path}.zip"
    agent = make_agent(zip_path, gym.make("DERFleet-v0", full_state=full_state), trust_pickle=True)
    return getattr(agent, "normaliser", None)


def train_small_ppo() -> sb3.PPO:
    model = sb3.PPO(
        "MlpPolicy",
        DERFleetVecEnv(num_envs=128, full_state=True),
        learning_rate=3e-3,
        n_steps=16,
        batch_size=512,
        n_epochs=4,
        gamma=0.9,
        seed=10**9,  # measure counts its seeds up from 0, so train far from those
    )
    return model.learn(80_000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="trained on DERFleet-v0's own observations")
    parser.add_argument("--algo", choices=["PPO", "A2C", "TD3", "DDPG", "SAC"])
    parser.add_argument("--reward-scale", type=float, default=1.0, help="as in its training")
    parser.add_argument("--full-state", action="store_true", help="as in its training")
    parser.add_argument("--episodes", type=int, default=30)
    args = parser.parse_args()

    if args.model and args.algo:
        model = getattr(sb3, args.algo).load(args.model)
        try:
            normaliser = saved_normaliser(args.model, args.full_state)
        except ValueError as error:
            parser.error(str(error))
    elif args.model or args.algo or args.reward_scale != 1:
        parser.error("--model needs --algo, and --algo and --reward-scale describe a --model")
    else:
        model = train_small_ppo()
        normaliser = None
        args.full_state = True

    steps = measure_sb3(model, args.reward_scale, args.episodes, normaliser, args.full_state)
    for label, value in summary(steps).items():
        print(f"{label:26}{value:7.2f}")
    if not args.full_state:
        print("Much of this error is what the observation hides. Train with full_state=True.")


if __name__ == "__main__":
    main()
