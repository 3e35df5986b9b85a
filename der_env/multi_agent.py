"""The fleet as a PettingZoo env, with an agent for each device. Needs the ``multi-agent`` extra."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from der_env.arrays import Array, Floats32
from der_env.env import DERFleetEnv
from der_env.episodes.arguments import preset_of
from der_env.episodes.view import Holder
from der_env.model import checks
from der_env.model.extras import require
from der_env.model.fleet import Fleet

require("der_env.multi_agent", "multi-agent", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["parallel_env"]

_MAX_AGENTS = 100_000  # each has its own spaces, and entries in five dicts a step

Observations = dict[str, Floats32]
Infos = dict[str, dict[str, Any]]


class DERFleetParallelEnv(Holder[Fleet], ParallelEnv[str, Floats32, Floats32]):
    """``DERFleetEnv`` with an agent for each device. ``parallel_env`` makes this env.

    Agent ``device_i`` sees its own value from each block of the observation, then the fleet-wide
    values. Its action is one number in [-1, 1], and its reward is the fleet's. A device that is
    empty or has left stays an agent until the episode ends, so that it shares the whole return.

    Attributes:
        single: The env inside. Its arguments are attributes of this env too.
    """

    metadata = {**DERFleetEnv.metadata, "name": "der_fleet_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, env_id: str, max_episode_steps: int | None = None, **arguments: Any) -> None:
        self.single = DERFleetEnv(preset=preset_of(env_id), **arguments)
        self.render_mode, self.max_episode_steps = self.single.render_mode, max_episode_steps
        if max_episode_steps is not None:
            checks.whole_number("max_episode_steps", max_episode_steps)
        n_devices = self.scenario.n_devices
        checks.within_limit("the number of agents", n_devices, _MAX_AGENTS)
        self.possible_agents = [f"device_{i}" for i in range(n_devices)]
        self.agents: list[str] = []
        shape = (self.scenario.layout.size(n_devices=1),)
        self.observation_spaces = {
            agent: gym.spaces.Box(0.0, 1.0, shape, np.float32) for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: gym.spaces.Box(-1.0, 1.0, (1,), np.float32) for agent in self.possible_agents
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
        """Unlike a pickled copy, a deep copy goes on to the same episodes as the original."""
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """The space of one device's observation."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """The space of one device's action."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Draw a new episode.

        Args:
            seed: As for ``DERFleetEnv.reset``.
            options: As for ``DERFleetEnv.reset``.

        Returns:
            Each agent's observation, and each agent's info.
        """
        obs, info = self.single.reset(seed=seed, options=options)
        self.agents, self._steps = self.possible_agents.copy(), 0
        return self._by_agent(obs, info)

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Take one step.

        Args:
            actions: One number for each agent.

        Returns:
            By agent: the observations, rewards, terminations, truncations and infos. An agent's
            ``dispatch_kw`` is its own output.

        Raises:
            ResetNeeded: If the episode has ended, or has not begun.
            ValueError: If an agent is missing or unknown, or an action is not one finite number.
        """
        if not self.agents:
            raise ResetNeeded("the episode has ended or not begun: call reset() before step()")
        obs, reward, terminated, truncated, info = self.single.step(self._joined(actions))
        self._steps += 1
        truncated = truncated or self._steps == self.max_episode_steps
        observations, infos = self._by_agent(obs, info)
        rewards = dict.fromkeys(self.agents, reward)
        terminations = dict.fromkeys(self.agents, terminated)
        truncations = dict.fromkeys(self.agents, truncated)
        if terminated or truncated:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def _joined(self, actions: Mapping[str, ArrayLike]) -> Array:
        """The agents' actions as the single env's."""
        if odd_ones := sorted(actions.keys() ^ set(self.agents), key=str):
            raise ValueError(
                f"actions must have one entry for each agent; {odd_ones[0]!r} is missing or unknown"
            )
        for agent, action in actions.items():
            if np.size(action) != 1:
                raise ValueError(f"the action of {agent} must be one number, got {action!r}")
        return np.concatenate([np.ravel(actions[agent]) for agent in self.agents])

    def _by_agent(self, obs: Floats32, info: dict[str, Any]) -> tuple[Observations, Infos]:
        self._state = obs
        observations = dict(zip(self.agents, self.scenario.per_device(obs), strict=True))
        infos = {
            agent: info | {"dispatch_kw": output_kw}
            for agent, output_kw in zip(self.agents, info["dispatch_kw"].tolist(), strict=True)
        }
        return observations, infos

    def state(self) -> Floats32:
        """The single env's whole observation."""
        if self._state is None:
            raise ResetNeeded("there is no episode yet: call reset() first")
        return self._state.copy()

    def ceiling_hours(self) -> float:
        """As ``DERFleetEnv.ceiling_hours``."""
        return self.single.ceiling_hours()

    def least_unserved_kwh(self) -> float:
        """As ``DERFleetEnv.least_unserved_kwh``."""
        return self.single.least_unserved_kwh()

    def render(self) -> Any:
        """As ``DERFleetEnv.render``."""
        return self.single.render()

    def close(self) -> None:
        """Close any window."""
        self.single.close()


def parallel_env(id: str = "DERFleet-v0", **arguments: Any) -> DERFleetParallelEnv:
    """Make a PettingZoo env, in which each device is an agent.

    Args:
        id: The env's id.
        **arguments: Those of ``DERFleetEnv``, and ``max_episode_steps``.

    Returns:
        A ``ParallelEnv`` with the agents ``device_0``, ``device_1``, and so on.

    Raises:
        TypeError: If an argument's name is unknown.
        ValueError: If the id is unknown, a value is invalid, or there are over 100,000 devices.
    """
    return DERFleetParallelEnv(id, **arguments)
