"""``evaluate``: the ways in which users give agents and envs."""

import os
from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from baselines.agents.names import baseline_names, make_agent, scenario_of
from baselines.scoring.episodes import Episodes
from baselines.scoring.scores import Comparison
from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario


def name_agents(agents: Any, scenario: Scenario, trust_pickle: bool = False) -> dict[str, Any]:
    """Any of ``evaluate``'s ways to give agents, as agents by name."""
    if agents is None:
        agents = baseline_names(scenario)
    if not isinstance(agents, Mapping):
        listed = agents if isinstance(agents, list | tuple) else [agents]
        agents = {}
        for agent in listed:
            is_name = isinstance(agent, str | os.PathLike)
            name = str(agent) if is_name else getattr(agent, "__name__", type(agent).__name__)
            agents[f"{name} ({len(agents) + 1})" if name in agents else name] = agent
    if not agents:
        raise ValueError("agents is empty: name at least one")
    made = {}
    for name, agent in agents.items():
        if isinstance(agent, str | os.PathLike):
            agent = make_agent(agent, scenario, trust_pickle=trust_pickle)
        if not (hasattr(agent, "predict") or callable(agent)):
            raise TypeError(f"agent {name!r} has no predict method and is not a function")
        made[str(name)] = agent
    return made


def _refuse_wrappers(env: Any) -> None:
    """Scoring runs on the bare env, so a wrapper that changes the task would be dropped unseen."""
    harmless = ("OrderEnforcing", "PassiveEnvChecker", "Monitor", "VecMonitor", "Record")
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper) or hasattr(env, "venv"):
        if not type(env).__name__.startswith(harmless):
            raise ValueError(
                f"evaluate plays the unwrapped env and would ignore {type(env).__name__}; pass "
                "env.unwrapped, and apply the wrapper's change inside your agent"
            )
        env = env.venv if hasattr(env, "venv") else env.env


def evaluate(
    agents: Any = None,
    env: Any = "DERFleet-v0",
    *,
    episodes: int = 1000,
    seed: int = 0,
    batch_size: int | None = None,
    progress: bool = False,
    **env_args: Any,
) -> Comparison:
    """Score agents against the ceiling, all on the episodes with seeds ``seed``, ``seed + 1``, ….

    Args:
        agents: One agent, a list, or a dict by name; by default the analytic baselines. An agent is
            a name for ``make_agent``, anything with SB3's ``predict``, or a function from one
            observation to one action. Episodes run side by side, so an agent with memory keeps it
            in ``predict``'s ``state``.
        env: An id, which takes ``env_args`` as ``gym.make`` does, or an env that is already made.
        episodes: How many episodes each agent plays.
        seed: The seed of the first.
        batch_size: How many run at once. It changes only speed and memory.
        progress: Shows progress bars on standard error, if that is a terminal.
    """
    if isinstance(env, str):
        scenario = scenario_for(env, **env_args)
    elif env_args:
        raise TypeError(f"{', '.join(env_args)}: env arguments need an id, not an env already made")
    else:
        _refuse_wrappers(env)
        scenario = scenario_of(env)
    return Episodes(scenario, episodes, seed, batch_size, progress).compare(
        name_agents(agents, scenario)
    )
