"""The tuned defaults: where each network and each task differs from the defaults of ``Settings``.

A run's recipe is its network's changes, then its task's, then any for training on a signal:
the regret or the energy at risk. A later change overrides an earlier one. The ladder has a recipe
of its own, for all its rungs. All tuning was on validation episodes.
"""

from dataclasses import dataclass, field
from typing import Any

from baselines.experiments import standard
from der_env.model import tasks

Changes = dict[str, Any]
"""New values for some fields of ``Settings``, by name."""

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
ALGOS = tuple(dict.fromkeys(network.partition("-")[0] for network in NETWORKS))


@dataclass(frozen=True)
class _TaskRecipe:
    """A task's changes for PPO and for APG."""

    ppo: Changes = field(default_factory=dict)
    apg: Changes = field(default_factory=dict)


# For tasks on which no known rule reaches the ceiling.
_UNSOLVED = {"twins": 8, "learning_rate": 6e-3, "batch_size": 512}
# For tasks whose episodes last five days.
_FIVE_DAYS = {"steps": 10_000_000, "gae_lambda": 0.98, "gamma": 0.995, "reward_scale": 0.03}
# For tasks whose ceiling is slow to compute.
_SLOW_CEILING = {"validation_episodes": 100}

_TASKS = {
    tasks.SURVIVAL: _TaskRecipe(),
    tasks.UNSERVED: _TaskRecipe(ppo={"gae_lambda": 1.0, "gamma": 0.97, "reward_scale": 0.75}),
    tasks.DEPARTURES: _TaskRecipe(
        ppo=_UNSOLVED | {"steps": 8_000_000},
        apg={"steps": 4_000_000, "hidden": 32, "learning_rate": 0.004},
    ),
    tasks.RECHARGE: _TaskRecipe(
        ppo=_UNSOLVED | _FIVE_DAYS,
        apg={"steps": 6_000_000, "hidden": 32},
    ),
    tasks.CROSS_CHARGE: _TaskRecipe(
        ppo=_UNSOLVED | _FIVE_DAYS | _SLOW_CEILING,
        apg={"steps": 9_000_000, "hidden": 32} | _SLOW_CEILING,
    ),
}

# Of a task's changes for PPO, only these apply to an MLP, whichever algorithm trains it.
_APPLY_TO_MLPS = ("gamma", "reward_scale")

# A signal is an action's whole cost, so later rewards say nothing more about that action, and the
# discount is zero. These were tuned for the regret.
_ON_SIGNAL = {"gamma": 0.0, "reward_scale": 5.0, "twins": 1}
_PPO_MLP_ON_SIGNAL = {"steps": 2_000_000}

# PPO's λ, learning rate, first noise and reward scale were tuned on DERFleetDense-v0 alone. SAC and
# TD3 were not tuned for the ladder. Two values were fixed beforehand: a discount of zero would rely
# on knowing that the reward is the regret, and twins would share their reward noise and cancel it.
_ON_LADDER = {"steps": standard.LADDER_BUDGET, "gamma": 0.99, "twins": 1, "reward_scale": 1.0}
_PPO_ON_LADDER = {"gae_lambda": 0.8, "batch_size": 2048}


def recipe_for(task: tasks.Task, algo: str, policy: str, on_signal: bool) -> Changes:
    """A new dict of the tuned defaults. ``on_signal`` says whether the reward is a signal."""
    network = f"{algo}-{policy}"
    for_task = _TASKS[task].apg if algo == "apg" else _TASKS[task].ppo
    if policy == "mlp":
        for_task = {name: for_task[name] for name in _APPLY_TO_MLPS if name in for_task}
    recipe = NETWORKS[network] | for_task
    if on_signal:
        recipe |= _ON_SIGNAL
        if network == "ppo-mlp":
            recipe |= _PPO_MLP_ON_SIGNAL
    return recipe


def ladder_recipe(algo: str, policy: str) -> Changes:
    """A new dict of the defaults for every rung of the ladder."""
    recipe = NETWORKS[f"{algo}-{policy}"] | _ON_LADDER
    return recipe | _PPO_ON_LADDER if algo == "ppo" else recipe
