"""Asking any kind of env for its scenario and its spaces.

Users' envs come from Gymnasium, Stable-Baselines3 or PettingZoo. The last two are optional, so
their envs are recognised by their attributes and not by their classes.
"""

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import gymnasium as gym

from der_env.episodes.scenario import Scenario

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from der_env.differentiable import DifferentiableEnv
    from der_env.multi_agent import DERFleetParallelEnv

AnyEnv: TypeAlias = (
    "gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any] | VecEnv | DERFleetParallelEnv"
    " | DifferentiableEnv"
)
"""One of the project's envs, inside any wrappers."""


class Spaces(NamedTuple):
    """One env's spaces, or with PettingZoo one device's."""

    observation: gym.Space[Any]
    action: gym.Space[Any]


def is_per_device(env: object) -> bool:
    """Whether it is a PettingZoo env, in which each device is an agent."""
    return hasattr(env, "possible_agents")


def scenario_of(env: object) -> Scenario:
    """The scenario of an env, however it is wrapped. A scenario stands for itself."""
    inner = getattr(env, "unwrapped", env)
    scenario = getattr(inner, "scenario", inner)
    if not isinstance(scenario, Scenario) and hasattr(inner, "get_attr"):  # it holds several envs
        scenario = inner.get_attr("scenario")[0]
    if not isinstance(scenario, Scenario):
        raise TypeError(
            f"env must be a der-fleet env, such as gym.make('DERFleet-v0'); got {env!r}"
        )
    return scenario


def spaces_of(env: Any) -> Spaces:
    """The spaces that an agent meets in an env, outside all its wrappers, or in a scenario."""
    if isinstance(env, Scenario):
        return Spaces(*env.spaces())
    if is_per_device(env):
        return Spaces(env.observation_space("device_0"), env.action_space("device_0"))
    if hasattr(env, "single_action_space"):
        return Spaces(env.single_observation_space, env.single_action_space)
    return Spaces(env.observation_space, env.action_space)
