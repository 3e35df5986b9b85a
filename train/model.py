"""Stable-Baselines3's (SB3's) PPO, SAC and TD3 as learners, built from a run's settings."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from baselines.agents.stored import Tensors
from baselines.experiments.standard import VALIDATION_SEED, training_seed
from baselines.policy import SetPolicy
from baselines.scoring.episodes import Episodes
from der_env.episodes.scenario import Scenario
from der_env.model.tasks import UNSERVED_KWH
from der_env.sb3 import DERFleetVecEnv
from train.learner import Learner, learning_rate, tensors_under
from train.priority import PriorityPolicy, PriorityVecEnv
from train.settings import Settings
from train.twins import TwinBuffer, TwinVecEnv

_PPO_POLICIES: dict[str, str | type[ActorCriticPolicy]] = {
    "set": SetPolicy,
    "priority": PriorityPolicy,
    "mlp": "MlpPolicy",
}

# Limits on the replay buffer of SAC and TD3. Every checkpoint holds all that is in the buffer.
_MAX_REPLAY_BYTES = 256 * 2**20
_MAX_REPLAY_STEPS = 500_000
_FLOAT32_BYTES = 4
# The buffer's attributes that a checkpoint holds, each as the tensor ``replay/NAME``.
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")

# SAC and TD3 act at random for the first 1 / _WARM_UP_DIVISOR of a run, and only then learn.
_WARM_UP_DIVISOR = 15
# SB3 counts its log interval in episodes for SAC and TD3, but in rollouts for PPO.
_OFF_POLICY_LOG_EPISODES = 200


def check_device(name: str) -> None:
    """Raise ``ValueError`` unless torch can compute on the device ``name``."""
    if name == "auto":  # SB3 will choose a device that works
        return
    try:
        torch.ones(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"device {name!r} can't be used: {str(error).splitlines()[0]}") from None


def build_env(settings: Settings, env_args: dict[str, Any]) -> DERFleetVecEnv:
    """The envs to train in, with no wrappers."""
    if settings.twins > 1:
        return TwinVecEnv(settings.env, settings.n_envs, settings.twins, **env_args)
    return DERFleetVecEnv(settings.env, settings.n_envs, **env_args)


def build_model(settings: Settings, env: VecEnv) -> PPO | SAC | TD3:
    """An untrained model of the run's algorithm and policy."""
    if settings.algo == "ppo":
        return _build_ppo(settings, env)
    return _build_off_policy(settings, env)


def _shared_arguments(settings: Settings) -> dict[str, Any]:
    """The arguments that all three algorithms take."""
    return {
        "learning_rate": functools.partial(learning_rate, settings),
        "batch_size": settings.batch_size,
        "gamma": settings.gamma,
        "seed": settings.seed,
        "device": settings.device,
    }


def _width_arguments(settings: Settings) -> dict[str, Any]:
    """The policy's arguments that set the width of its hidden layers."""
    if settings.policy == "mlp":
        return {"net_arch": [settings.hidden, settings.hidden]}
    return {"hidden": settings.hidden}


def _build_ppo(settings: Settings, env: VecEnv) -> PPO:
    if settings.policy == "priority":
        env = PriorityVecEnv(env, env.get_attr("scenario")[0])
    arguments = _shared_arguments(settings)
    if settings.twins > 1:
        arguments["rollout_buffer_class"] = TwinBuffer
        arguments["rollout_buffer_kwargs"] = {"twins": settings.twins}
    return PPO(
        _PPO_POLICIES[settings.policy],
        env,
        n_steps=settings.rollout_steps,
        n_epochs=settings.epochs,
        gae_lambda=settings.gae_lambda,
        ent_coef=settings.entropy,
        policy_kwargs={"log_std_init": math.log(settings.noise), **_width_arguments(settings)},
        **arguments,
    )


def _build_off_policy(settings: Settings, env: VecEnv) -> SAC | TD3:
    scenario: Scenario = env.get_attr("scenario")[0]
    n_devices = scenario.n_devices
    # A transition holds the observations before and after it, and an action.
    transition_bytes = _FLOAT32_BYTES * (2 * scenario.observation_size + n_devices)
    buffer_size = min(_MAX_REPLAY_STEPS, settings.steps, _MAX_REPLAY_BYTES // transition_bytes)
    arguments: dict[str, Any] = {
        **_shared_arguments(settings),
        "buffer_size": buffer_size,
        "learning_starts": settings.steps // _WARM_UP_DIVISOR,
        "gradient_steps": settings.gradient_steps,
        "tau": settings.tau,
        "policy_kwargs": _width_arguments(settings),
    }
    if settings.algo == "sac":
        return SAC("MlpPolicy", env, ent_coef=settings.entropy, **arguments)
    noise = NormalActionNoise(mean=np.zeros(n_devices), sigma=np.full(n_devices, settings.noise))
    return TD3("MlpPolicy", env, action_noise=noise, **arguments)


def _reward_scale(settings: Settings, scenario: Scenario) -> float:
    """The factor on rewards. Unserved energy is also divided by a sample fleet's rating."""
    if scenario.task.measure != UNSERVED_KWH:
        return settings.reward_scale
    batch, _ = Episodes(scenario, 1, VALIDATION_SEED).start(first=0, size=1)
    rating_kw = float(batch.episode(0).fleet().power_kw.sum())
    return settings.reward_scale / rating_kw


class ScaledReward(VecEnvWrapper):
    """Multiplies every reward by ``scale``."""

    def __init__(self, venv: VecEnv, scale: float) -> None:
        super().__init__(venv)
        self.scale = scale

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        obs, reward, done, infos = self.venv.step_wait()
        return obs, reward * self.scale, done, infos


class _BeforeEachRollout(BaseCallback):
    """Calls a function before each rollout, when the update from the last rollout is complete."""

    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__()
        self._function = function

    def _on_step(self) -> bool:
        return True  # go on training

    def _on_rollout_start(self) -> None:
        self._function()


class SB3Learner(Learner):
    """The learner for PPO, SAC and TD3. Its checkpoints also hold any replay buffer."""

    env: DERFleetVecEnv

    def __init__(self, settings: Settings, env_args: dict[str, Any]) -> None:
        self.settings = settings
        self.steps = 0
        self.updates = 0
        self.env = build_env(settings, env_args)
        self.scenario = self.env.scenario
        scaled_env = ScaledReward(self.env, _reward_scale(settings, self.scenario))
        model = build_model(settings, scaled_env)
        self.model = model
        self.module = model.policy
        self._replay: ReplayBuffer | None = None
        if isinstance(model, PPO):
            self.optimizers = {"policy": model.policy.optimizer}
        else:
            self.optimizers = {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
            self._replay = model.replay_buffer

    def learn(self, logger: Logger, between_updates: Callable[[], None]) -> None:
        model = self.model

        def before_rollout() -> None:
            self._copy_counters_from_model()
            between_updates()

        # NumPy's global generator, which SB3 seeds, takes only 32 bits.
        exploration_seed = training_seed(self.settings.seed, self.steps) % 2**32
        set_random_seed(exploration_seed, using_cuda=model.device.type == "cuda")
        self.env.seed(self.steps)
        # On resuming, the model's counters put the learning rate where the checkpoint left it.
        model.num_timesteps = self.steps
        model._n_updates = self.updates
        model.set_logger(logger)
        model.learn(
            self.settings.steps - self.steps,
            callback=_BeforeEachRollout(before_rollout),
            log_interval=1 if self.settings.algo == "ppo" else _OFF_POLICY_LOG_EPISODES,
            reset_num_timesteps=False,
        )
        self._copy_counters_from_model()

    def _copy_counters_from_model(self) -> None:
        self.steps = self.model.num_timesteps
        self.updates = self.model._n_updates

    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        tensors, counters = super().snapshot()
        replay = self._replay
        if replay is not None:
            for name in _REPLAY_ARRAYS:
                tensors[f"replay/{name}"] = getattr(replay, name)[: replay.size()]
            counters["replay_position"] = replay.pos
            counters["replay_full"] = replay.full
        return tensors, counters

    def restore(self, tensors: Tensors, counters: dict[str, Any]) -> None:
        super().restore(tensors, counters)
        replay = self._replay
        if replay is not None:
            for name, filled_part in tensors_under("replay/", tensors).items():
                getattr(replay, name)[: len(filled_part)] = filled_part
            replay.pos = counters["replay_position"]
            replay.full = counters["replay_full"]
