"""The SB3 model for a run's settings, and its whole training state as plain tensors."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from baselines.agents.stored import Tensors
from baselines.policy import SetPolicy
from der_env.sb3 import DERFleetVecEnv
from train.priority import PriorityPolicy, PriorityVecEnv
from train.settings import Settings
from train.twins import TwinBuffer, TwinVecEnv

_LAST_RATE = 0.01  # of the first: above zero, so that the last update still counts
_POLICIES: dict[str, Any] = {"set": SetPolicy, "priority": PriorityPolicy, "mlp": "MlpPolicy"}
_REPLAY_BYTES, _REPLAY_STEPS = 256 * 2**20, 500_000
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


class ScaledReward(VecEnvWrapper):
    def __init__(self, venv: VecEnv, scale: float) -> None:
        super().__init__(venv)
        self.scale = scale

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        obs, reward, done, infos = self.venv.step_wait()
        return obs, reward * self.scale, done, infos


def check_device(name: str) -> None:
    try:
        if name != "auto":
            torch.ones(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"device {name!r} can't be used: {str(error).splitlines()[0]}") from None


def learning_rate(settings: Settings, remaining: float) -> float:
    return settings.learning_rate * max(remaining, _LAST_RATE)


def build_env(settings: Settings, arguments: dict[str, Any]) -> DERFleetVecEnv:
    if settings.twins > 1:
        return TwinVecEnv(settings.env, settings.n_envs, settings.twins, **arguments)
    return DERFleetVecEnv(settings.env, settings.n_envs, **arguments)


def build_model(settings: Settings, env: VecEnv) -> Any:
    s = settings
    common: dict[str, Any] = {
        "learning_rate": lambda remaining: learning_rate(s, remaining),
        "batch_size": s.batch_size,
        "gamma": s.gamma,
        "seed": s.seed,
        "device": s.device,
    }
    shape = {"net_arch": [s.hidden] * 2} if s.policy == "mlp" else {"hidden": s.hidden}
    if s.policy == "priority":
        env = PriorityVecEnv(env, env.get_attr("scenario")[0])
    if s.twins > 1:
        common |= {"rollout_buffer_class": TwinBuffer, "rollout_buffer_kwargs": {"twins": s.twins}}
    if s.algo == "ppo":
        return PPO(
            _POLICIES[s.policy],
            env,
            n_steps=s.rollout_steps,
            n_epochs=s.epochs,
            gae_lambda=s.gae_lambda,
            ent_coef=s.entropy,
            policy_kwargs={"log_std_init": math.log(s.noise), **shape},
            **common,
        )
    (n_devices,), (n_inputs,) = env.action_space.shape or (), env.observation_space.shape or ()
    common |= {
        "buffer_size": min(_REPLAY_STEPS, s.steps, _REPLAY_BYTES // (8 * n_inputs + 4 * n_devices)),
        "learning_starts": s.steps // 15,
        "gradient_steps": s.gradient_steps,
        "tau": s.tau,
        "policy_kwargs": shape,
    }
    if s.algo == "sac":
        return SAC("MlpPolicy", env, ent_coef=s.entropy, **common)
    noise = NormalActionNoise(np.zeros(n_devices), np.full(n_devices, s.noise))
    return TD3("MlpPolicy", env, action_noise=noise, **common)


def weights_of(model: Any) -> Tensors:
    return {name: value.cpu().numpy().copy() for name, value in model.policy.state_dict().items()}


def _optimizers(model: Any) -> dict[str, torch.optim.Optimizer]:
    if isinstance(model, PPO):
        return {"policy": model.policy.optimizer}
    return {"actor": model.actor.optimizer, "critic": model.critic.optimizer}


def snapshot(model: Any) -> tuple[Tensors, dict[str, Any]]:
    """The weights, the optimisers' moments, any replay buffer, and the counters."""
    tensors = {f"weights/{name}": value for name, value in weights_of(model).items()}
    for owner, optimizer in _optimizers(model).items():
        for index, state in optimizer.state_dict()["state"].items():
            for name, value in state.items():
                tensors[f"optimizer/{owner}/{index}/{name}"] = value.cpu().numpy()
    counters = {"steps": model.num_timesteps, "updates": model._n_updates}
    if (replay := getattr(model, "replay_buffer", None)) is not None:
        tensors |= {f"replay/{n}": getattr(replay, n)[: replay.size()] for n in _REPLAY_ARRAYS}
        counters |= {"replay_position": replay.pos, "replay_full": replay.full}
    return tensors, counters


def restore(model: Any, tensors: Tensors, counters: dict[str, Any]) -> None:
    def under(prefix: str) -> Tensors:
        return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

    model.policy.load_state_dict({k: torch.tensor(v) for k, v in under("weights/").items()})
    for owner, optimizer in _optimizers(model).items():
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in under(f"optimizer/{owner}/").items():
            index, name = key.split("/")
            state.setdefault(int(index), {})[name] = torch.tensor(value)
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
    model.num_timesteps, model._n_updates = counters["steps"], counters["updates"]
    if (replay := getattr(model, "replay_buffer", None)) is not None:
        for name, value in under("replay/").items():
            getattr(replay, name)[: len(value)] = value
        replay.pos, replay.full = counters["replay_position"], counters["replay_full"]
