"""Making an agent from its name, its run's folder or its SB3 zip."""

import os
from pathlib import Path

from baselines.agents import rules
from baselines.agents.base import Agent, Predictor
from baselines.agents.envs import AnyEnv, scenario_of, spaces_of
from baselines.agents.mpc.agent import MPC
from baselines.agents.mpc.forecasts import Forecast
from baselines.agents.networks import load_agent
from baselines.agents.tasks import LINEUPS
from der_env.episodes.scenario import Scenario
from der_env.model import checks
from der_env.model.extras import require_training

NAMES = (
    "optimal",
    "time-to-go",
    "heuristic",
    "linear",
    "mpc",
    "pop",
    "lpf",
    "random",
    "pretrained",
)
PRETRAINED = Path(__file__).parent / "pretrained"

# The agents that are the same on every task, and need nothing but the scenario.
_CLASSES: dict[str, type[Agent]] = {
    "optimal": rules.TimeToGo,
    "time-to-go": rules.TimeToGo,
    "linear": rules.Linear,
    "pop": rules.ProportionOfPower,
    "lpf": rules.LowestPowerFirst,
    "mpc": MPC,
}


def baseline_names(scenario: Scenario) -> list[str]:
    """The rules that a comparison shows unless it is given other agents."""
    return [*LINEUPS[scenario.task].leaders, "pop", "lpf", "random"]


def named_agent(name: str, scenario: Scenario, seed: int = 0) -> Agent:
    """The agent with one of the ``NAMES``."""
    if name == "optimal" and not scenario.task.solved:
        raise ValueError(
            f"no optimal policy is known for {scenario.env_id}; use 'time-to-go' or 'heuristic'"
        )
    if name == "random":
        return rules.Random(scenario, checks.whole_number("seed", seed, 0))
    if name == "heuristic":
        return LINEUPS[scenario.task].hand_rule(scenario)
    if name == "pretrained":
        return load_agent(PRETRAINED / LINEUPS[scenario.task].weights, scenario)
    return _CLASSES[name](scenario)


def _check_zip(path: Path, name: str, trust_pickle: bool) -> None:
    if not path.is_file():
        hint = checks.suggestion(name, NAMES)
        raise ValueError(f"unknown agent {name!r}, and no such run folder; {hint}")
    if path.suffix.lower() != ".zip":
        raise ValueError(f"{path} is a file; an agent is a run's folder or an SB3 .zip")
    if not trust_pickle:
        raise ValueError(
            f"loading {path} unpickles it, which runs any code that it holds. If you trust the "
            "file, pass --trust-pickle (in Python, trust_pickle=True)"
        )


def find_agent(
    name: str | os.PathLike[str],
    env: "AnyEnv | Scenario",
    *,
    seed: int = 0,
    trust_pickle: bool,
    env_has_statistics: bool,
) -> Predictor:
    """As ``make_agent``. A zip comes with its own normalisation, unless the env has statistics."""
    scenario = scenario_of(env)
    if isinstance(name, str) and name in NAMES:
        return named_agent(name, scenario, seed)
    path = Path(name)
    if path.is_dir():
        return load_agent(path, scenario)
    _check_zip(path, str(name), trust_pickle)
    require_training("An SB3 .zip")
    from baselines.agents.sb3_zip import load_policy

    return load_policy(
        path,
        spaces_of(env),
        env_has_normaliser=hasattr(env, "normalize_obs"),
        with_statistics=not env_has_statistics,
    )


def make_agent(
    name: str | os.PathLike[str],
    env: "AnyEnv | Scenario",
    *,
    seed: int = 0,
    trust_pickle: bool = False,
    forecast: Forecast | None = None,
    look_ahead_hours: float | None = None,
    margin: float | None = None,
) -> Predictor:
    """Make one of the shipped agents, or load a trained one.

    Args:
        name: One of ``optimal``, ``time-to-go``, ``heuristic``, ``linear``, ``mpc``, ``pop``,
            ``lpf``, ``random`` and ``pretrained``, the folder of a ``der-train`` run, or an SB3
            ``.zip``.
        env: The env, vector env or ``VecEnv`` that the agent is for. The agent reads that env's
            constants, and never its state.
        seed: Seeds the ``random`` agent.
        trust_pickle: Allows a ``.zip``. Loading one runs any code that it holds. ``VecNormalize``
            statistics that were saved beside it are applied, unless ``env`` has its own.
        forecast: For ``mpc``: a function of ``(observation, hours)`` that gives the request at each
            of those hours from now, as a share of the fleet's rating. For a batch of observations,
            it gives a row for each.
        look_ahead_hours: For ``mpc``: how far it plans. The default depends on the task.
        margin: For ``mpc``: the share of the fleet's rating that it keeps ready beyond the
            forecast. Give 0 if the forecast is exact. The default depends on the task.

    Returns:
        An agent with Stable-Baselines3's ``predict``. It takes one observation or a batch, and
        returns ``(action, state)``.

    Raises:
        ValueError: If the name is unknown, if ``optimal`` is asked for where no optimal policy is
            known, if a run or a zip is damaged or doesn't fit the env, if a zip is not trusted, or
            if an option of ``mpc`` is out of range or makes one plan take hours.
        TypeError: If ``env`` is not one of the project's envs, or if an option of ``mpc`` is given
            for another agent.
        FileNotFoundError: If a folder holds no run.
        ImportError: If a zip is given without the ``train`` extra.
    """
    if name == "mpc":
        return MPC(scenario_of(env), forecast, look_ahead_hours, margin)
    if any(option is not None for option in (forecast, look_ahead_hours, margin)):
        raise TypeError(f"forecast, look_ahead_hours and margin are for 'mpc', not {str(name)!r}")
    # SB3's wrappers pass on the attributes of those inside them, so this finds any VecNormalize.
    normalises = getattr(env, "norm_obs", False)
    return find_agent(
        name, env, seed=seed, trust_pickle=trust_pickle, env_has_statistics=normalises
    )
