"""Stable-Baselines3's algorithms as learners."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from baselines.agents.stored import Tensors
from baselines.policy import SetPolicy
from baselines.scoring.episodes import Episodes
from der_env.model.tasks import UNSERVED_KWH
from der_env.sb3 import DERFleetVecEnv
from train.learner import VALIDATION_SEED, Learner, learning_rate, under
from train.priority import PriorityPolicy, PriorityVecEnv
from train.settings import Settings
from train.twins import TwinBuffer, TwinVecEnv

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


class _BetweenUpdates(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._call()


class SB3Learner(Learner):
    def __init__(self, settings: Settings, arguments: dict[str, Any]) -> None:
        self.settings, self.env = settings, build_env(settings, arguments)
        self.scenario, scale = self.env.scenario, settings.reward_scale
        if self.scenario.task.measure == UNSERVED_KWH:
            sample = Episodes(self.scenario, 1, VALIDATION_SEED).start(0, 1)[0]
            scale /= float(sample.episode(0).fleet().power_kw.sum())
        model = self.model = build_model(settings, ScaledReward(self.env, scale))
        self.module, self._replay = model.policy, getattr(model, "replay_buffer", None)
        if isinstance(model, PPO):
            self.optimizers = {"policy": model.policy.optimizer}
        else:
            self.optimizers = {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
        self.steps = self.updates = 0

    def learn(self, seed: int, logger: Logger, between_updates: Callable[[], None]) -> None:
        model = self.model

        def count() -> None:
            self.steps, self.updates = model.num_timesteps, model._n_updates

        def between() -> None:
            count()
            between_updates()

        set_random_seed(seed % 2**32, using_cuda=model.device.type == "cuda")
        self.env.seed(seed)
        model.num_timesteps, model._n_updates = self.steps, self.updates
        model.set_logger(logger)
        model.learn(
            self.settings.steps - self.steps,
            callback=_BetweenUpdates(between),
            log_interval=1 if self.settings.algo == "ppo" else 200,
            reset_num_timesteps=False,
        )
        count()

    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        tensors, counters = super().snapshot()
        if (replay := self._replay) is not None:
            tensors |= {f"replay/{n}": getattr(replay, n)[: replay.size()] for n in _REPLAY_ARRAYS}
            counters |= {"replay_position": replay.pos, "replay_full": replay.full}
        return tensors, counters

    def restore(self, tensors: Tensors, counters: dict[str, Any]) -> None:
        super().restore(tensors, counters)
        if (replay := self._replay) is not None:
            for name, value in under("replay/", tensors).items():
                getattr(replay, name)[: len(value)] = value
            replay.pos, replay.full = counters["replay_position"], counters["replay_full"]
