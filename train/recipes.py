"""Where each network and each task differs from ``Settings``. All tuned on validation episodes."""

from dataclasses import dataclass, field
from typing import Any

from der_env.model import tasks

Changes = dict[str, Any]

_MLP = {"hidden": 64, "twins": 1, "noise": 1.0}
_OFF_POLICY = _MLP | {"steps": 1_500_000, "n_envs": 128, "batch_size": 512, "gamma": 0.97}
NETWORKS: dict[str, Changes] = {
    "ppo-set": {},
    "ppo-priority": {},
    "apg-priority": {
        "twins": 1,
        "n_envs": 128,
        "learning_rate": 0.01,
        "hidden": 8,
        "steps": 500_000,
    },
    "ppo-mlp": _MLP | {"steps": 6_000_000, "epochs": 4, "gae_lambda": 0.85, "batch_size": 2048},
    "sac-mlp": _OFF_POLICY | {"entropy": 0.001},
    "td3-mlp": _OFF_POLICY | {"steps": 2_500_000, "learning_rate": 1e-3},
}


@dataclass(frozen=True)
class _Recipe:
    """A task's changes for PPO and for APG. MLPs take only PPO's treatment of rewards."""

    ppo: Changes = field(default_factory=dict)
    apg: Changes = field(default_factory=dict)


_UNSOLVED = {"twins": 8, "learning_rate": 6e-3, "batch_size": 512, "episodes": 500}
_FIVE_DAYS = {"steps": 10_000_000, "gae_lambda": 0.98, "gamma": 0.995, "reward_scale": 0.03}
_SLOW_CEILING = {"validation_episodes": 100}
_TASKS = {
    tasks.SURVIVAL: _Recipe(),
    tasks.UNSERVED: _Recipe(ppo={"gae_lambda": 1.0, "gamma": 0.97, "reward_scale": 0.75}),
    tasks.DEPARTURES: _Recipe(
        ppo=_UNSOLVED | {"steps": 8_000_000},
        apg={"steps": 4_000_000, "hidden": 32, "learning_rate": 0.004, "episodes": 500},
    ),
    tasks.RECHARGE: _Recipe(
        ppo=_UNSOLVED | _FIVE_DAYS,
        apg={"steps": 6_000_000, "hidden": 32, "episodes": 500},
    ),
    tasks.CROSS_CHARGE: _Recipe(
        ppo=_UNSOLVED | _FIVE_DAYS | _SLOW_CEILING,
        apg={"steps": 9_000_000, "hidden": 32, "episodes": 500} | _SLOW_CEILING,
    ),
}
_FOR_MLPS = ("gamma", "reward_scale", "episodes")
# An action's regret is all that it cost, so later rewards add nothing to it.
_ON_REGRET = {"gamma": 0.0, "reward_scale": 5.0, "twins": 1}
_PPO_MLP_ON_REGRET = {"steps": 2_000_000}


def recipe_for(task: tasks.Task, algo: str, policy: str, on_regret: bool) -> Changes:
    changes = _TASKS[task].apg if algo == "apg" else _TASKS[task].ppo
    if policy == "mlp":
        changes = {name: changes[name] for name in _FOR_MLPS if name in changes}
    if on_regret:
        changes = (
            changes | _ON_REGRET | (_PPO_MLP_ON_REGRET if (algo, policy) == ("ppo", "mlp") else {})
        )
    return NETWORKS[f"{algo}-{policy}"] | changes
