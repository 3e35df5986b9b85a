"""The reset and the step of each kind of env, behind one interface."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.playing.caller import Caller
from baselines.playing.layers import refusal
from baselines.playing.player import Player
from baselines.playing.stack import Stack


def _batched(space: Any) -> Any:
    if space.shape is None:
        raise refusal(f"actions of {space} can't be batched", "one env with the same wrappers")
    return space


class Single:
    """``reset`` gives the observation, and ``step`` also whether each env's episode is over."""

    def __init__(self, env: Any) -> None:
        self.env = env

    def player(self, caller: Caller) -> Player:
        return Player(caller, self.env.action_space, None)

    def reset(self, seed: int) -> Any:
        return self.env.reset(seed=seed)[0]

    def step(self, action: Any) -> tuple[Any, Any]:
        obs, _, terminated, truncated, _ = self.env.step(action)
        return obs, bool(terminated or truncated)


class Vector(Single):
    def player(self, caller: Caller) -> Player:
        return Player(caller, _batched(self.env.single_action_space), self.env.num_envs)

    def step(self, action: Any) -> tuple[Any, Any]:
        obs, _, terminated, truncated, _ = self.env.step(action)
        done, mode = terminated | truncated, self.env.metadata.get("autoreset_mode")
        if mode is gym.vector.AutoresetMode.DISABLED and done.any():
            obs, _ = self.env.reset(options={"reset_mask": done})
        return obs, done


class SB3Vector(Single):
    def player(self, caller: Caller) -> Player:
        return Player(caller, _batched(self.env.action_space), self.env.num_envs)

    def reset(self, seed: int) -> Any:
        self.env.seed(seed)
        self.env.set_options({})
        return self.env.reset()

    def step(self, action: Any) -> tuple[Any, Any]:
        obs, _, done, _ = self.env.step(action)
        return obs, done


class Parallel(Single):
    """The devices are the rows of a batch."""

    def player(self, caller: Caller) -> Player:
        devices = self.env.possible_agents
        return Player(caller, self.env.action_space(devices[0]), len(devices), len(devices))

    def reset(self, seed: int) -> Any:
        return np.array(list(super().reset(seed).values()))

    def step(self, action: Any) -> tuple[Any, Any]:
        obs = self.env.step(dict(zip(self.env.agents, action, strict=True)))[0]
        return np.array(list(obs.values())), not self.env.agents


def driver_for(env: Any) -> Single:
    if isinstance(env, gym.Env):
        return Single(env)
    if isinstance(env, gym.vector.VectorEnv):
        return Vector(env)
    if hasattr(env, "step_wait"):
        return SB3Vector(env)
    if hasattr(env, "possible_agents"):
        return Parallel(env)
    raise refusal(f"it has no loop for {type(env).__name__}", "a Gymnasium env or a VecEnv")


def masks_of(stack: Stack) -> Callable[[], Any] | None:
    """The env's ``action_masks`` method, as sb3-contrib looks for it."""

    def outermost(layers: list[Any]) -> Any:
        having = (each for each in layers if "action_masks" in {*dir(type(each)), *vars(each)})
        return next((layer.action_masks for layer in having), None)

    own, each = outermost(stack.outer), list(map(outermost, stack.inner))
    if own is None and each and all(each):
        return lambda: np.stack([method() for method in each])
    return own
