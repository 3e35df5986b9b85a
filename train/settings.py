"""A run's settings, and the tuned defaults for each algorithm."""

import json
import tomllib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from baselines.evaluation import scenario_for
from der_env import checks
from der_env.presets import Task


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run. The defaults here are those of PPO with the set policy.

    Attributes:
        env: The env's id.
        env_args: Its arguments, as for ``gym.make``.
        algo: ``ppo``, ``sac`` or ``td3``.
        policy: ``set`` (PPO only) or ``mlp``, SB3's own ``MlpPolicy``.
        steps: Env steps in all, rounded up to a whole rollout.
        seed: Fixes the first weights, the exploration and the training episodes.
        device: The torch device.
        n_envs: Envs stepped together.
        hidden: The width of the hidden layers.
        learning_rate: The first rate. It falls linearly over the run.
        batch_size: Transitions in a gradient step.
        gamma: The discount.
        reward_scale: Multiplies rewards. Unserved energy is first divided by the fleet's rating.
        rollout_steps: PPO: steps of each env between updates.
        epochs: PPO: passes over each rollout.
        gae_lambda: PPO: the λ of the advantage estimate.
        noise: PPO: the first standard deviation of actions. TD3: that of its exploration.
        entropy: PPO and SAC: the weight of the entropy bonus.
        gradient_steps: SAC and TD3: updates for each step of the envs.
        tau: SAC and TD3: how fast the target networks follow.
        validation_episodes: Episodes behind each point of the learning curve.
        validations: Points on the learning curve, after the first.
        checkpoint_seconds: The longest time between checkpoints.
        episodes: Episodes in the closing comparison.
    """

    env: str = "DERFleet-v0"
    env_args: dict[str, Any] = field(default_factory=dict)
    algo: str = "ppo"
    policy: str = "set"
    steps: int = 2_000_000
    seed: int = 0
    device: str = "cpu"
    n_envs: int = 256
    hidden: int = 32
    learning_rate: float = 3e-3
    batch_size: int = 1024
    gamma: float = 1.0
    reward_scale: float = 0.1
    rollout_steps: int = 32
    epochs: int = 4
    gae_lambda: float = 0.5
    noise: float = 1.0
    entropy: float = 0.0
    gradient_steps: int = 2
    tau: float = 0.02
    validation_episodes: int = 500
    validations: int = 20
    checkpoint_seconds: float = 10.0
    episodes: int = 2000

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value = setting.name, getattr(self, setting.name)
            if setting.type is int:
                checks.whole_number(name, value, _LEAST.get(name, 1))
                checks.within_limit(name, value, _MOST.get(name, 2**40))
            elif setting.type is float:
                checks.number(name, value, 0.0, _MOST.get(name, 1e9))
            elif not isinstance(value, str if setting.type is str else dict):
                raise ValueError(f"{name} must be {'text' if setting.type is str else 'a table'}")
        for name in ("learning_rate", "reward_scale", "noise"):
            checks.number(name, getattr(self, name), 1e-12)
        if self.network not in _RECIPES:
            raise ValueError(
                f"there is no algo {self.algo!r} with policy {self.policy!r}: algo is ppo, sac or "
                "td3, and policy is mlp or, for ppo, set"
            )
        try:
            json.dumps(self.env_args, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise ValueError(f"env_args must hold finite numbers and lists: {error}") from None

    @property
    def network(self) -> str:
        return f"{self.algo}-{self.policy}"


_LEAST = {"seed": 0, "batch_size": 2, "rollout_steps": 2}
_MOST = {"seed": 2**32 - 1, "gamma": 1, "gae_lambda": 1, "tau": 1, "hidden": 4096}
_MOST |= {"episodes": 1_000_000, "validation_episodes": 1_000_000}

# What differs from the defaults above. All were tuned on validation episodes.
_OFF_POLICY = {"steps": 400_000, "n_envs": 64, "hidden": 64, "batch_size": 256, "gamma": 0.99}
_RECIPES: dict[str, dict[str, Any]] = {
    "ppo-set": {},
    "ppo-mlp": {},
    "sac-mlp": _OFF_POLICY | {},
    "td3-mlp": _OFF_POLICY | {},
}
_TASK_RECIPES: dict[Task, dict[str, Any]] = {
    Task(): {},
    Task(carries_on=True): {},
    Task(departs=True): {},
    Task(charges=True): {},
}


def _for_fleet_size(recipe: dict[str, Any], n_devices: int) -> dict[str, Any]:
    """A step costs in proportion to the devices, so a large fleet gets fewer of them."""
    defaults = {name: getattr(Settings, name) for name in ("steps", "n_envs", "batch_size")}
    defaults |= {name: getattr(Settings, name) for name in ("validation_episodes", "episodes")}
    shrink = 1 << min(4, max(0, (n_devices // 20).bit_length()))
    return recipe | {name: recipe.get(name, value) // shrink for name, value in defaults.items()}


def resolve(given: dict[str, Any], inputs: dict[str, Any]) -> Settings:
    """The given settings over the tuned defaults. ``inputs`` holds any fleet and requests."""
    known = [setting.name for setting in fields(Settings)]
    for name in given:
        if name not in known:
            raise ValueError(f"unknown setting {name!r}; {checks.suggestion(name, known)}")
    given = {"policy": "set" if given.get("algo", "ppo") == "ppo" else "mlp", **given}
    asked = Settings(**given)
    scenario = scenario_for(asked.env, **asked.env_args | inputs)
    recipe = _RECIPES[asked.network] | _TASK_RECIPES[scenario.task]
    if asked.algo != "ppo":
        recipe["steps"] = _RECIPES[asked.network]["steps"]
    recipe = _for_fleet_size(recipe, scenario.n_devices)
    settings = Settings(**recipe | given | {"env": scenario.env_id})
    rollout = settings.n_envs * (settings.rollout_steps if settings.algo == "ppo" else 1)
    checks.within_limit(
        "n_envs × rollout_steps × devices", rollout * scenario.n_devices, checks.MAX_STEPS_TIMES_ENVS
    )
    return settings


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
