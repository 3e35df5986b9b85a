"""``evaluate``: the ways in which users give agents and envs."""

import os
from collections.abc import Mapping
from typing import Any

from baselines.agents.names import baseline_names, find_agent, scenario_of, spaces_of
from baselines.playing.pairing import pair
from baselines.playing.stack import Stack
from baselines.playing.statistics import has_statistics
from baselines.scoring.episodes import Episodes
from baselines.scoring.scores import Comparison
from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario


def by_name(agents: Any) -> Mapping[Any, Any]:
    """Any of ``evaluate``'s ways to give agents, as a dict."""
    if not isinstance(agents, Mapping):
        listed = agents if isinstance(agents, list | tuple) else [agents]
        agents = {}
        for agent in listed:
            is_name = isinstance(agent, str | os.PathLike)
            name = str(agent) if is_name else getattr(agent, "__name__", type(agent).__name__)
            agents[f"{name} ({len(agents) + 1})" if name in agents else name] = agent
    if not agents:
        raise ValueError("agents is empty: name at least one")
    return agents


def name_agents(
    agents: Any,
    env: Any,
    trust_pickle: bool = False,
    stack: Stack | None = None,
    deterministic: bool = True,
) -> dict[str, Any]:
    """Agents by name that are ready to play ``env``; by default, its analytic baselines."""
    if not isinstance(deterministic, bool):
        raise TypeError(f"deterministic must be True or False, got {deterministic!r}")
    made, scenario = {}, stack.scenario if stack else scenario_of(env)
    for name, agent in by_name(baseline_names(scenario) if agents is None else agents).items():
        if isinstance(agent, str | os.PathLike):
            agent = find_agent(
                agent, env, 0, trust_pickle, has_statistics(stack.outer if stack else [])
            )
        if not (hasattr(agent, "predict") or callable(agent)):
            raise TypeError(f"agent {name!r} has no predict method and is not a function")
        made[str(name)] = pair(str(name), agent, stack, scenario, spaces_of(env), deterministic)
    return made


def resolve_env(
    env: Any, env_args: dict[str, Any]
) -> tuple[Any, Stack | None, Scenario, int | None]:
    """From an id or an env: what agents are made for, its wrappers, scenario and step limit."""
    if isinstance(env, str):
        step_limit = env_args.pop("max_episode_steps", None)
        scenario = scenario_for(env, **env_args)
        return scenario, None, scenario, step_limit
    if env_args:
        raise TypeError(f"{', '.join(env_args)}: env arguments need an id, not an env already made")
    if isinstance(env, Scenario):
        return env, None, env, None
    if hasattr(env, "possible_agents") and "single" not in vars(env):
        raise ValueError(
            f"evaluate can't play through {type(env).__name__}; pass parallel_env's own env, "
            "and apply the wrapper's change inside your policy"
        )
    stack = Stack.of(env)
    return env, stack, stack.scenario, stack.step_limit


def evaluate(
    agents: Any = None,
    env: Any = "DERFleet-v0",
    *,
    episodes: int | str = 1000,
    seed: int = 0,
    batch_size: int | None = None,
    progress: bool = False,
    trust_pickle: bool = False,
    deterministic: bool = True,
    **env_args: Any,
) -> Comparison:
    """Score agents against the ceiling, all on the episodes with seeds ``seed``, ``seed + 1``, ….

    Your agent's score is what a plain reset-and-step loop gives in ``env``, or it is refused.

    Args:
        agents: One agent, a list, or a dict by name; by default the analytic baselines. An agent is
            a name for ``make_agent``, anything with SB3's ``predict``, or a function from one
            observation to one action. It is given ``state``, ``episode_start``,
            ``deterministic`` and ``action_masks`` if it names them.
        env: An id, which takes ``env_args`` as ``gym.make`` does, or an env that is already made.
            Your own agents play in that very env, whose statistics are frozen meanwhile, and it
            is left as it was. Named agents and the ceiling use the bare env, with the same step
            limit. With a ``parallel_env``, your agents are policies that each device runs.
        episodes: How many episodes each agent plays, or ``"all"`` for each window of a series once.
        seed: The seed of the first.
        batch_size: How many of the shipped agents' and SB3 models' episodes run at once. It changes
            only speed and memory.
        progress: Shows progress bars on standard error, if that is a terminal.
        trust_pickle: Allows an SB3 ``.zip`` as an agent. Loading one runs any code that it holds.
        deterministic: With ``False``, SB3 models sample their actions.
    """
    env, stack, scenario, step_limit = resolve_env(env, env_args)
    played = Episodes(scenario, episodes, seed, batch_size, progress, step_limit)
    named = name_agents(agents, env, trust_pickle, stack, deterministic)
    wrappers = [type(layer).__name__ for layer in stack.changers] if stack else []
    return played.compare(named, wrappers=wrappers, sampled_actions=not deterministic)
