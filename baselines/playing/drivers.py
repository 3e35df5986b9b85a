"""The reset and the step of each library's envs, behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import gymnasium as gym
import numpy as np

from baselines.agents.envs import is_per_device
from baselines.playing.batching import Batcher
from baselines.playing.caller import Caller
from baselines.playing.layers import Layer, refusal
from baselines.playing.stack import Stack
from der_env.arrays import Flags

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from der_env.multi_agent import DERFleetParallelEnv


class Driver(Protocol):
    """Plays one kind of env."""

    def batcher(self, caller: Caller) -> Batcher:
        """What turns this env's observations into its actions."""

    def reset(self, seed: int) -> Any:
        """Begins the episodes with seeds ``seed``, ``seed + 1``, …, and returns the observation."""

    def step(self, action: Any) -> tuple[Any, Flags | bool]:
        """The next observation, and whether the episode is over, for each env."""


def _batchable(space: gym.Space[Any]) -> gym.Space[Any]:
    if space.shape is None:
        raise refusal(f"actions of {space} can't be batched", "one env with the same wrappers")
    return space


@dataclass(frozen=True)
class _SingleDriver:
    env: gym.Env[Any, Any]

    def batcher(self, caller: Caller) -> Batcher:
        return Batcher(caller, self.env.action_space, n_rows=None)

    def reset(self, seed: int) -> Any:
        obs, _ = self.env.reset(seed=seed)
        return obs

    def step(self, action: Any) -> tuple[Any, bool]:
        obs, _, terminated, truncated, _ = self.env.step(action)
        return obs, bool(terminated or truncated)


@dataclass(frozen=True)
class _VectorDriver:
    env: "gym.vector.VectorEnv[Any, Any, Any]"

    def batcher(self, caller: Caller) -> Batcher:
        return Batcher(caller, _batchable(self.env.single_action_space), self.env.num_envs)

    def reset(self, seed: int) -> Any:
        obs, _ = self.env.reset(seed=seed)
        return obs

    def step(self, action: Any) -> tuple[Any, Flags]:
        obs, _, terminated, truncated, _ = self.env.step(action)
        done = terminated | truncated
        never_resets = self.env.metadata.get("autoreset_mode") is gym.vector.AutoresetMode.DISABLED
        if never_resets and done.any():  # or it would refuse to step the envs that are still going
            obs, _ = self.env.reset(options={"reset_mask": done})
        return obs, done


@dataclass(frozen=True)
class _SB3Driver:
    env: "VecEnv"

    def batcher(self, caller: Caller) -> Batcher:
        return Batcher(caller, _batchable(self.env.action_space), self.env.num_envs)

    def reset(self, seed: int) -> Any:
        self.env.seed(seed)
        self.env.set_options({})
        return self.env.reset()

    def step(self, action: Any) -> tuple[Any, Flags]:
        obs, _, done, _ = self.env.step(action)
        return obs, done


@dataclass(frozen=True)
class _PettingZooDriver:
    """The devices are the rows of a batch."""

    env: "DERFleetParallelEnv"

    def batcher(self, caller: Caller) -> Batcher:
        devices = self.env.possible_agents
        space = self.env.action_space(devices[0])
        return Batcher(caller, space, n_rows=len(devices), rows_in_env=len(devices))

    def reset(self, seed: int) -> Any:
        obs_by_device, _ = self.env.reset(seed=seed)
        return np.array(list(obs_by_device.values()))

    def step(self, action: Any) -> tuple[Any, bool]:
        obs_by_device, *_ = self.env.step(dict(zip(self.env.agents, action, strict=True)))
        return np.array(list(obs_by_device.values())), not self.env.agents


def driver_for(env: Layer) -> Driver:
    if isinstance(env, gym.Env):
        return _SingleDriver(env)
    if isinstance(env, gym.vector.VectorEnv):
        return _VectorDriver(env)
    if hasattr(env, "step_wait"):
        return _SB3Driver(env)
    if is_per_device(env):
        return _PettingZooDriver(env)
    raise refusal(f"it has no loop for {type(env).__name__}", "a Gymnasium env or a VecEnv")


def _outermost_masks_method(layers: list[Layer]) -> Callable[[], Any] | None:
    for layer in layers:
        # Not hasattr, since some wrappers pass on the attributes of the layers inside them.
        if "action_masks" in dir(type(layer)) or "action_masks" in vars(layer):
            return layer.action_masks
    return None


def masks_of(stack: Stack) -> Callable[[], Any] | None:
    """A function that gives the env's action masks, found as sb3-contrib finds them."""
    if (method := _outermost_masks_method(stack.outer)) is not None:
        return method
    found = [_outermost_masks_method(layers) for layers in stack.inner]
    methods = [method for method in found if method is not None]
    if not methods or len(methods) < len(found):
        return None
    return lambda: np.stack([method() for method in methods])
