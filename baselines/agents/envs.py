"""Asking any kind of env for its scenario and its spaces.

Users' envs come from Gymnasium, Stable-Baselines3 or PettingZoo. The last two are optional, so
their envs are recognised by their attributes and not by their classes.
"""

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import gymnasium as gym

from baselines.agents.base import Misfit
from der_env.episodes.scenario import Scenario
from der_env.model.layout import Layout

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


def noted_layout(action_space: gym.Space[Any]) -> Layout | None:
    """The layout of an env's own observations, which the env notes on its action space.

    It is ``None`` for a wrapper's own space, and for a space that was saved before 0.4.0.
    """
    note = getattr(action_space, "der_fleet_layout", None)
    return None if note is None else Layout(**note)


def check_same_layout(name: str, trained_on: Spaces, given: Spaces) -> None:
    """Refuse a model whose observations would fit, but would mean something else.

    With ten devices, for example, eleven distractors take as many values as ``meter_steps`` adds.
    If a wrapper has changed the size of either observation, its layout is not known.
    """
    theirs, ours = _own_layout(trained_on), _own_layout(given)
    if theirs and ours and theirs != ours:
        raise Misfit(
            f"{name} doesn't fit this env: it was trained on a task with other observations "
            f"({theirs}), and this env shows {ours}"
        )


def _own_layout(spaces: Spaces) -> Layout | None:
    noted_size = getattr(spaces.action, "der_fleet_observation_size", None)
    return noted_layout(spaces.action) if spaces.observation.shape == (noted_size,) else None
