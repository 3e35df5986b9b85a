"""The fleet as a PettingZoo env, with an agent for each device. Needs the ``multi-agent`` extra."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from der_env.env import DERFleetEnv
from der_env.episodes.arguments import preset_of
from der_env.episodes.view import Holder
from der_env.kernels.machine.arrays import Floats32
from der_env.model import checks
from der_env.model.extras import require

require("der_env.multi_agent", "multi-agent", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["parallel_env"]

_MAX_AGENTS = 100_000  # each has its own spaces, and entries in five dicts a step


class DERFleetParallelEnv(Holder, ParallelEnv[str, Floats32, Floats32]):
    """``DERFleetEnv``, device by device. ``single`` is that env; its laws are attributes here too.

    Agent ``device_i`` sees its own value from each block of the observation, then the fleet-wide
    values. Its action is one number in [-1, 1], and its reward is the fleet's. A device that is
    empty or has left stays an agent until the episode ends, so that it shares the whole return.
    """

    metadata = {**DERFleetEnv.metadata, "name": "der_fleet_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, env_id: str, max_episode_steps: int | None = None, **arguments: Any) -> None:
        self.single = DERFleetEnv(preset=preset_of(env_id), **arguments)
        self.render_mode, self.max_episode_steps = self.single.render_mode, max_episode_steps
        if max_episode_steps is not None:
            checks.whole_number("max_episode_steps", max_episode_steps)
        n, seen = self.scenario.n_devices, self.scenario.task.observation_size(1)
        checks.within_limit("the number of agents", n, _MAX_AGENTS)
        self.possible_agents = [f"device_{i}" for i in range(n)]
        self.agents: list[str] = []
        self.observation_spaces = {
            a: gym.spaces.Box(0.0, 1.0, (seen,), np.float32) for a in self.possible_agents
        }
        self.action_spaces = {
            a: gym.spaces.Box(-1.0, 1.0, (1,), np.float32) for a in self.possible_agents
        }
        self.state_space = self.single.observation_space
        self._state: Floats32 | None = None
        self._steps = 0

    @property
    def _held(self) -> DERFleetEnv:
        return self.single

    def __setstate__(self, state: dict[str, Any]) -> None:
        """SuperSuit multiplies an env by pickling it, so a copy draws its own coming episodes."""
        self.__dict__.update(state)
        self.single.np_random = np.random.default_rng()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, dict[str, Any]]]:
        obs, info = self.single.reset(seed=seed, options=options)
        self.agents, self._steps = self.possible_agents.copy(), 0
        return self._share(obs, info)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        if not self.agents:
            raise ResetNeeded("the episode has ended or not begun: call reset() before step()")
        if odd := sorted(actions.keys() ^ set(self.agents), key=str):
            raise ValueError(
                f"actions must have one entry for each agent; {odd[0]!r} is missing or unknown"
            )
        for agent, action in actions.items():
            if np.size(action) != 1:
                raise ValueError(f"the action of {agent} must be one number, got {action!r}")
        joint = np.concatenate([np.ravel(actions[agent]) for agent in self.agents])
        obs, reward, terminated, truncated, info = self.single.step(joint)
        self._steps += 1
        truncated = truncated or self._steps == self.max_episode_steps
        each = [dict.fromkeys(self.agents, value) for value in (reward, terminated, truncated)]
        observations, infos = self._share(obs, info)
        if terminated or truncated:
            self.agents = []
        return observations, each[0], each[1], each[2], infos

    def _share(
        self, obs: Floats32, info: dict[str, Any]
    ) -> tuple[dict[str, Floats32], dict[str, dict[str, Any]]]:
        self._state = obs
        infos = (info | {"dispatch_kw": kw} for kw in info["dispatch_kw"].tolist())
        views = self.scenario.per_device(obs)
        return dict(zip(self.agents, views, strict=True)), dict(
            zip(self.agents, infos, strict=True)
        )

    def state(self) -> Floats32:
        """The single env's whole observation."""
        if self._state is None:
            raise ResetNeeded("there is no episode yet: call reset() first")
        return self._state.copy()

    def ceiling_hours(self) -> float:
        return self.single.ceiling_hours()

    def least_unserved_kwh(self) -> float:
        return self.single.least_unserved_kwh()

    def render(self) -> Any:
        return self.single.render()

    def close(self) -> None:
        self.single.close()


def parallel_env(id: str = "DERFleet-v0", **arguments: Any) -> DERFleetParallelEnv:
    """The env with this id and ``gym.make``'s arguments, with an agent for each device."""
    return DERFleetParallelEnv(id, **arguments)
