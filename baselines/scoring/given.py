"""The ways in which users give agents and envs, and making players of them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeGuard

from baselines.agents.base import Agent
from baselines.agents.envs import AnyEnv, is_per_device, spaces_of
from baselines.agents.names import baseline_names, find_agent
from baselines.playing.pairing import pair
from baselines.playing.player import Player, UsersAgent
from baselines.playing.stack import Stack
from baselines.playing.statistics import has_statistics
from der_env.episodes.arguments import scenario_for
from der_env.episodes.batch import SMALL_SEEDS
from der_env.episodes.scenario import Scenario
from der_env.episodes.view import batch_of

GivenAgent: TypeAlias = str | os.PathLike[str] | UsersAgent
# The items are objects, because that is the type that checkers give to a mixed list or dict.
GivenAgents: TypeAlias = GivenAgent | Sequence[object] | Mapping[str, object]

_MOST_INNOCENT_SEEDINGS = 24  # a library seeds its env once, and a user tries a few by hand


@dataclass(frozen=True)
class Setting:
    """Where agents are scored.

    Attributes:
        env: The user's env, or the scenario if they gave only an id.
        scenario: The constants of its episodes.
        stack: The user's env taken apart, if they gave one.
        step_limit: The step at which an episode is cut short, if any.
    """

    env: "AnyEnv | Scenario"
    scenario: Scenario
    stack: Stack | None = None
    step_limit: int | None = None

    @classmethod
    def of(cls, env: "str | AnyEnv | Scenario", /, **env_args: Any) -> "Setting":
        """From an id and its arguments, or from an env that is already made."""
        if isinstance(env, str):
            step_limit = env_args.pop("max_episode_steps", None)
            scenario = scenario_for(env, **env_args)
            return cls(scenario, scenario, step_limit=step_limit)
        if env_args:
            names = ", ".join(env_args)
            raise TypeError(f"{names}: env arguments need an id, not an env already made")
        if isinstance(env, Scenario):
            return cls(env, env)
        is_pettingzoo_wrapper = is_per_device(env) and "single" not in vars(env)
        if is_pettingzoo_wrapper:
            raise ValueError(
                f"evaluate can't play through {type(env).__name__}; pass parallel_env's own env, "
                "and apply the wrapper's change inside your policy"
            )
        stack = Stack.of(env)
        return cls(env, stack.scenario, stack, stack.step_limit)

    @property
    def wrapper_names(self) -> list[str]:
        """The wrappers that a user's agent may notice, outermost first."""
        return [type(wrapper).__name__ for wrapper in self.stack.changers] if self.stack else []

    def warn_if_seen(self, first_seed: int, name: str, player: Player) -> None:
        """A loop that trains with ``reset(seed=episode)`` plays the very episodes of the test."""
        if self.stack is None or first_seed >= SMALL_SEEDS or isinstance(player.agent, Agent):
            return
        count = max((batch_of(env).small_seedings for env in self.stack.our_envs), default=0)
        if count > _MOST_INNOCENT_SEEDINGS:
            player.warnings.add(
                f"this env has been reset {count:,} times with seeds below {SMALL_SEEDS:,}, as "
                f"small as the test's. If {name} learned from those episodes, its score may be too "
                "high; train with seeds from 10**9 up"
            )

    def playing(self, scenario: Scenario) -> "Setting":
        """The same env, to play a trial's episodes in place of its own.

        A learner's env draws the training requests, or those of some stage of a curriculum.
        """
        check_same_spaces(scenario, self.scenario, what="env")
        if self.step_limit is not None and self.step_limit < scenario.steps:
            raise ValueError(
                f"env cuts episodes at {self.step_limit:,} steps, and the trial scores whole ones "
                f"of {scenario.steps:,}; report an env without that limit"
            )
        env = scenario if self.stack is None else self.env
        return replace(self, env=env, scenario=scenario)


def check_same_spaces(expected: Scenario, given: Scenario, what: str) -> None:
    """Refuse ``given`` unless observations and actions mean the same there as in ``expected``."""
    ours, theirs = _what_fixes_the_spaces(expected), _what_fixes_the_spaces(given)
    for name in ours:
        if ours[name] != theirs[name]:
            raise ValueError(
                f"with this {what}, {name} is {theirs[name]}, and the trial's is {ours[name]}"
            )


def _what_fixes_the_spaces(scenario: Scenario) -> dict[str, object]:
    return {
        "env_id": scenario.env_id,
        "n_devices": scenario.n_devices,
        "step_hours": scenario.step_hours,
        **scenario.how_observed,
    }


def _is_agent(given: object) -> TypeGuard[UsersAgent]:
    return hasattr(given, "predict") or callable(given)


def by_name(agents: GivenAgents) -> dict[str, object]:
    """One agent, a list or a dict, as a dict. A name that repeats gets its place in the list."""
    named: dict[str, object] = {}
    if isinstance(agents, Mapping):
        named = {str(name): agent for name, agent in agents.items()}
    else:
        listed = agents if isinstance(agents, list | tuple) else [agents]
        for place, agent in enumerate(listed, 1):
            if isinstance(agent, str | os.PathLike):
                name = str(agent)
            else:
                name = getattr(agent, "__name__", type(agent).__name__)
            named[f"{name} ({place})" if name in named else name] = agent
    if not named:
        raise ValueError("agents is empty: name at least one")
    return named


def make_players(
    agents: GivenAgents | None,
    setting: Setting,
    trust_pickle: bool = False,
    deterministic: bool = True,
    batched: bool = False,
) -> dict[str, Player]:
    """A player for each agent, by name. With no agents, the players are the task's usual rules."""
    for switch, value in {"deterministic": deterministic, "batched": batched}.items():
        if not isinstance(value, bool):
            raise TypeError(f"{switch} must be True or False, got {value!r}")
    env, scenario, stack = setting.env, setting.scenario, setting.stack
    players = {}
    for name, agent in by_name(baseline_names(scenario) if agents is None else agents).items():
        if isinstance(agent, str | os.PathLike):
            normalises = stack is not None and has_statistics(stack.outer)
            agent = find_agent(agent, env, trust_pickle=trust_pickle, env_has_statistics=normalises)
        if not _is_agent(agent):
            raise TypeError(f"agent {name!r} has no predict method and is not a function")
        players[name] = pair(name, agent, stack, scenario, spaces_of(env), deterministic, batched)
    return players
