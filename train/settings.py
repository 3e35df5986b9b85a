"""A run's settings."""

import json
import tomllib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from baselines.scoring.episodes import count_of
from der_env.episodes import ceilings
from der_env.episodes.arguments import preset_of, scenario_for
from der_env.episodes.batch import check_batch
from der_env.episodes.regret import check_regret
from der_env.model import checks
from der_env.model.presets import PRESETS
from train.recipes import NETWORKS, recipe_for


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run. The defaults here are those of PPO with the set policy.

    Attributes:
        env: The env's id.
        env_args: Its arguments, as for ``gym.make``.
        algo: ``ppo``, ``sac``, ``td3``, or ``apg``, which differentiates the model (``train.apg``).
        policy: ``set`` (PPO), ``priority`` (PPO and APG), or ``mlp``, SB3's own ``MlpPolicy``.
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
        twins: PPO: envs that play each episode side by side (``train.twins``). 1 is stock PPO.
        epochs: PPO: passes over each rollout.
        gae_lambda: PPO: the λ of the advantage estimate.
        noise: PPO: the first standard deviation of actions. TD3: that of its exploration.
        entropy: PPO and SAC: the weight of the entropy bonus.
        gradient_steps: SAC and TD3: updates for each step of the envs.
        tau: SAC and TD3: how fast the target networks follow.
        temperature: APG: the margin, as a share of the rating, over which survival is smoothed.
        last_temperature: APG: what it falls to, linearly, by the end of the run.
        validation_episodes: Episodes behind each point of the learning curve.
        validations: Points on the learning curve, after the first.
        checkpoint_seconds: The longest time between checkpoints.
        episodes: Episodes in the closing comparison, or ``all`` for each held-out window once.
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
    twins: int = 4
    epochs: int = 2
    gae_lambda: float = 0.97
    noise: float = 0.5
    entropy: float = 0.0
    gradient_steps: int = 1
    tau: float = 0.02
    temperature: float = 0.065
    last_temperature: float = 0.015
    validation_episodes: int = 500
    validations: int = 20
    checkpoint_seconds: float = 10.0
    episodes: int | str = 2000

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value = setting.name, getattr(self, setting.name)
            if (name, value) == ("episodes", "all"):
                continue
            if setting.type in (int, int | str):
                checks.whole_number(name, value, _LEAST.get(name, 1))
                checks.within_limit(name, value, _MOST.get(name, 2**40))
            elif setting.type is float:
                checks.number(name, value, 0.0, _MOST.get(name, 1e9))
            elif not isinstance(value, str if setting.type is str else dict):
                raise ValueError(f"{name} must be {'text' if setting.type is str else 'a table'}")
        for name in ("learning_rate", "reward_scale", "noise", "temperature", "last_temperature"):
            checks.number(name, getattr(self, name), 1e-12)
        if self.network not in NETWORKS:
            raise ValueError(
                f"there is no algo {self.algo!r} with policy {self.policy!r}: algo is ppo, sac, "
                "td3 or apg; policy is priority for apg, else mlp or, for ppo, set or priority"
            )
        if self.n_envs % self.twins or (self.twins > 1 and self.algo != "ppo"):
            raise ValueError("n_envs must be a multiple of twins, and only ppo has twins above 1")
        if self.algo == "apg" and self.device != "cpu":
            raise ValueError("apg runs on the CPU, where the env is, so device must be cpu")
        try:
            json.dumps(self.env_args, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise ValueError(f"env_args must hold finite numbers and lists: {error}") from None

    @property
    def network(self) -> str:
        return f"{self.algo}-{self.policy}"

    @property
    def run_name(self) -> str:
        return f"{self.network}-seed{self.seed}"


_MOST_KEPT = 200_000_000
_LEAST = {"seed": 0, "batch_size": 2, "rollout_steps": 2}
_MOST = {"seed": 2**32 - 1, "gamma": 1, "gae_lambda": 1, "tau": 1, "hidden": 4096}
_MOST |= {"episodes": 1_000_000, "validation_episodes": 1_000_000}


def _for_fleet_size(recipe: dict[str, Any], n_devices: int) -> dict[str, Any]:
    """A step costs in proportion to the devices, so a large fleet gets fewer of them."""
    defaults = {name: getattr(Settings, name) for name in ("steps", "n_envs", "batch_size")}
    defaults |= {name: getattr(Settings, name) for name in ("validation_episodes", "episodes")}
    shrink = 1 << min(4, max(0, (n_devices // 20).bit_length()))
    return recipe | {name: recipe.get(name, value) // shrink for name, value in defaults.items()}


def _default_policy(given: dict[str, Any]) -> str:
    if (algo := given.get("algo", "ppo")) != "ppo":
        return "priority" if algo == "apg" else "mlp"
    return "priority" if PRESETS[preset_of(given.get("env", Settings.env))].varied else "set"


def resolve(given: dict[str, Any], inputs: dict[str, Any]) -> Settings:
    """The given settings over the tuned defaults. ``inputs`` holds any fleet and requests."""
    known = [setting.name for setting in fields(Settings)]
    for name in given:
        if name not in known:
            raise ValueError(f"unknown setting {name!r}; {checks.suggestion(name, known)}")
    given = {"policy": _default_policy(given), **given}
    asked = Settings(**{**given, "twins": 1})
    scenario = scenario_for(asked.env, **asked.env_args | inputs)
    ceilings.check(scenario)
    regret = scenario.value_of("regret")
    if regret and asked.algo == "apg":
        raise ValueError("apg follows the model's gradient and no reward, so it takes no regret")
    recipe = recipe_for(scenario.task, asked.algo, asked.policy, regret == "reward")
    recipe = _for_fleet_size(recipe, scenario.n_devices)
    if asked.algo == "apg":  # an update plays whole episodes, so longer ones need more steps
        recipe["steps"] *= max(1, scenario.steps // scenario_for(asked.env).steps)
    settings = Settings(**{**recipe, **given, "env": scenario.env_id})
    rollout = settings.n_envs * (settings.rollout_steps if settings.algo == "ppo" else 1)
    checks.within_limit(
        "n_envs × rollout_steps × devices",
        rollout * scenario.n_devices,
        checks.MAX_STEPS_TIMES_ENVS,
    )
    if settings.algo == "apg":  # the hidden layers are kept too, and take far more than the env
        kept = settings.n_envs * scenario.n_devices * scenario.steps * settings.hidden
        checks.within_limit("n_envs × devices × steps × hidden", kept, _MOST_KEPT)
    count_of(settings.episodes, scenario)
    check_batch(scenario, settings.n_envs)
    if regret:
        check_regret(scenario, settings.n_envs)
    return settings


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
