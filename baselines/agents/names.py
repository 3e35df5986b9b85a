"""Agents by name."""

import os
from pathlib import Path
from typing import Any

from baselines.agents import rules
from baselines.agents.mpc.agent import MPC, Forecast
from baselines.agents.networks import load_agent
from baselines.agents.tasks import LINEUPS
from der_env.episodes.scenario import Scenario
from der_env.model import checks
from der_env.model.extras import require_training

NAMES = ("optimal", "time-to-go", "heuristic", "mpc", "pop", "lpf", "random", "pretrained")
PRETRAINED = Path(__file__).parent / "pretrained"

_RULES = {
    "optimal": rules.TimeToGo,
    "time-to-go": rules.TimeToGo,
    "pop": rules.ProportionOfPower,
    "lpf": rules.LowestPowerFirst,
}


def baseline_names(scenario: Scenario) -> list[str]:
    """The analytic agents worth showing for a scenario."""
    return [*LINEUPS[scenario.task].leaders, "pop", "lpf", "random"]


def scenario_of(env: Any) -> Scenario:
    """The scenario of an env, a vector env or a ``VecEnv``, however it is wrapped."""
    inner = getattr(env, "unwrapped", env)
    scenario = getattr(inner, "scenario", inner)
    if hasattr(inner, "get_attr") and not isinstance(scenario, Scenario):
        scenario = inner.get_attr("scenario")[0]
    if not isinstance(scenario, Scenario):
        raise TypeError(
            f"env must be a der-fleet env, such as gym.make('DERFleet-v0'); got {env!r}"
        )
    return scenario


def spaces_of(env: Any) -> tuple[Any, Any]:
    """One env's observation and action spaces, as its wrappers show them."""
    if isinstance(env, Scenario):
        return env.spaces()
    if hasattr(env, "possible_agents"):
        return env.observation_space("device_0"), env.action_space("device_0")
    if hasattr(env, "single_action_space"):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def make_agent(
    name: str | os.PathLike[str],
    env: Any,
    *,
    seed: int = 0,
    trust_pickle: bool = False,
    forecast: Forecast | None = None,
    look_ahead_hours: float | None = None,
    margin: float | None = None,
) -> Any:
    """An agent for ``env``, with Stable-Baselines3's ``predict``.

    Args:
        name: One of ``optimal``, ``time-to-go``, ``heuristic``, ``mpc``, ``pop``, ``lpf``,
            ``random`` and ``pretrained``, the folder of a ``der-train`` run, or an SB3 ``.zip``.
        env: An env, a vector env or a ``VecEnv``. The agent reads its constants, never its state.
        seed: Seeds the ``random`` agent.
        trust_pickle: Allows a ``.zip``. Loading one runs any code that it holds. ``VecNormalize``
            statistics that were saved beside it are applied, unless ``env`` has its own.
        forecast: For ``mpc``: a function of ``(observation, hours)`` that gives the request at each
            of those hours from now, as a share of the fleet's rating; for a batch, a row for each.
        look_ahead_hours: For ``mpc``: how far it plans.
        margin: For ``mpc``: the share of the fleet's rating that it keeps ready beyond the
            forecast. Give 0 if the forecast is exact.
    """
    if name == "mpc":
        return MPC(scenario_of(env), forecast, look_ahead_hours, margin)
    if any(option is not None for option in (forecast, look_ahead_hours, margin)):
        raise TypeError(f"forecast, look_ahead_hours and margin are for 'mpc', not {str(name)!r}")
    normalises = getattr(env, "norm_obs", False)  # SB3's wrappers answer for those below them
    return find_agent(name, env, seed, trust_pickle, normalises)


def find_agent(
    name: str | os.PathLike[str], env: Any, seed: int, trust_pickle: bool, has_statistics: bool
) -> Any:
    """As ``make_agent``. Unless the env ``has_statistics``, a zip comes with its own."""
    scenario = scenario_of(env)
    if name == "optimal" and not scenario.task.solved:
        raise ValueError(
            f"no optimal policy is known for {scenario.env_id}; use 'time-to-go' or 'heuristic'"
        )
    if isinstance(name, str) and name in _RULES:
        return _RULES[name](scenario)
    if name == "random":
        return rules.Random(scenario, checks.whole_number("seed", seed, 0))
    if name == "heuristic":
        return LINEUPS[scenario.task].hand_rule(scenario)
    if name == "mpc":
        return MPC(scenario)
    if name == "pretrained":
        return load_agent(PRETRAINED / LINEUPS[scenario.task].weights, scenario)
    path = Path(name)
    if path.is_dir():
        return load_agent(path, scenario)
    if not path.is_file():
        raise ValueError(
            f"unknown agent {str(name)!r}, and no such run folder; "
            f"{checks.suggestion(str(name), NAMES)}"
        )
    if path.suffix.lower() != ".zip":
        raise ValueError(f"{path} is a file; an agent is a run's folder or an SB3 .zip")
    if not trust_pickle:
        raise ValueError(
            f"loading {path} unpickles it, which runs any code that it holds. If you trust the "
            "file, pass --trust-pickle (in Python, trust_pickle=True)"
        )
    require_training("An SB3 .zip")
    from baselines.agents.sb3_zip import load_policy

    return load_policy(path, spaces_of(env), hasattr(env, "normalize_obs"), has_statistics)
