"""A run's settings: what each one means, its checks, and how its default is chosen.

A setting's value comes from the first of these that has one: the user, the recipe for the network
and the task (``train.recipes``), and the defaults of ``Settings``.
"""

import json
from dataclasses import dataclass, field, fields
from typing import Any

from baselines.experiments import standard
from baselines.experiments.plan import Plan
from baselines.scoring.episodes import count_of
from der_env.episodes import ceilings
from der_env.episodes.arguments import preset_of, scenario_for
from der_env.episodes.batch import check_batch
from der_env.episodes.regret import check_regret
from der_env.episodes.scenario import Scenario
from der_env.model import checks
from der_env.model.arguments import SIGNALS
from der_env.model.presets import PRESETS
from train.recipes import NETWORKS, Changes, ladder_recipe, recipe_for

# The range of a whole-number setting is from 1 to _MAX_WHOLE, and that of a real one is from 0 to
# _MAX_REAL, except where these tables say otherwise.
_MAX_WHOLE = 2**40
_MAX_REAL = 1e9
_MINIMUM = {"seed": 0, "batch_size": 2, "rollout_steps": 2}
_MAXIMUM = {
    "seed": 2**32 - 1,  # the largest that NumPy's global generator takes, which SB3 seeds
    "gamma": 1,
    "gae_lambda": 1,
    "tau": 1,
    "hidden": 4096,
    "episodes": 1_000_000,
    "validation_episodes": 1_000_000,
}
_MUST_BE_POSITIVE = ("learning_rate", "reward_scale", "noise", "temperature", "last_temperature")
_MIN_POSITIVE = 1e-12

# APG keeps the hidden layers of every step for its backward pass. They take far more memory than
# the env does, so their size has a limit of its own.
_MAX_APG_HIDDEN_VALUES = 200_000_000

# A step costs in proportion to the devices, so these defaults fall for large fleets.
_FEWER_FOR_LARGE_FLEETS = ("steps", "n_envs", "batch_size", "validation_episodes")


class Unsuited(ValueError):
    """One of our learners can't run on an env, whatever its settings are.

    Attributes:
        network: The learner's name, such as ``apg-priority``.
    """

    def __init__(self, network: str, reason: str) -> None:
        super().__init__(reason)
        self.network = network


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run. The defaults here are those of PPO with the set policy.

    Attributes:
        env: The env's id.
        env_args: The env's arguments, as for ``gym.make``.
        algo: ``ppo``, ``sac``, ``td3``, or ``apg``, which differentiates the model (``train.apg``).
        policy: ``set`` (PPO), ``priority`` (PPO and APG), or ``mlp``, SB3's own ``MlpPolicy``.
        steps: Env steps in all, rounded up to a whole rollout.
        seed: Fixes the first weights, the exploration and the training episodes.
        device: The torch device.
        n_envs: Envs stepped together.
        hidden: The width of the hidden layers.
        learning_rate: The rate at the start. It falls linearly over the run.
        batch_size: Transitions in a gradient step.
        gamma: The discount.
        reward_scale: Multiplies rewards. Unserved energy is first divided by the fleet's rating.
        rollout_steps: PPO: steps of each env between updates.
        twins: PPO: envs that play each episode side by side (``train.twins``). 1 is stock PPO.
        epochs: PPO: passes over each rollout.
        gae_lambda: PPO: the λ of the advantage estimate.
        noise: PPO: the first standard deviation of actions. TD3: that of the exploration noise.
        entropy: PPO and SAC: the weight of the entropy bonus.
        gradient_steps: SAC and TD3: updates for each step of the envs.
        tau: SAC and TD3: how fast the target networks follow.
        temperature: APG: the margin, as a share of the rating, over which survival is smoothed.
        last_temperature: APG: the temperature at the end of the run. The fall is linear.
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
    validations: int = standard.VALIDATIONS
    checkpoint_seconds: float = 10.0
    episodes: int | str = 2000

    def __post_init__(self) -> None:
        for setting in fields(self):
            _check_setting(setting.name, getattr(self, setting.name), setting.type)
        for name in _MUST_BE_POSITIVE:
            checks.number(name, getattr(self, name), _MIN_POSITIVE)
        self._check_combination()
        try:  # the settings are stored in run.json
            json.dumps(self.env_args, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise ValueError(f"env_args must hold finite numbers and lists: {error}") from None

    @classmethod
    def of(cls, plan: Plan) -> "Settings":
        """The settings of one of our learners, from its plan."""
        return cls(
            env=plan.env,
            env_args=plan.env_args,
            steps=plan.budget,
            seed=plan.seed,
            validation_episodes=plan.validation_episodes,
            validations=plan.validations,
            episodes=plan.episodes,
            **plan.params,
            **plan.options,
        )

    def _check_combination(self) -> None:
        if self.network not in NETWORKS:
            raise ValueError(
                f"there is no algo {self.algo!r} with policy {self.policy!r}: algo is ppo, sac, "
                "td3 or apg; policy is priority for apg, else mlp or, for ppo, set or priority"
            )
        twins_without_ppo = self.twins > 1 and self.algo != "ppo"
        if self.n_envs % self.twins != 0 or twins_without_ppo:
            raise ValueError("n_envs must be a multiple of twins, and only ppo has twins above 1")
        if self.algo == "apg" and self.device != "cpu":
            raise ValueError("apg runs on the CPU, where the env is, so device must be cpu")

    @property
    def network(self) -> str:
        """The algorithm and the policy together, such as ``ppo-set``."""
        return f"{self.algo}-{self.policy}"


def _check_setting(name: str, value: object, declared_type: object) -> None:
    """Check one field of ``Settings`` against its type and its range."""
    if name == "episodes" and value == "all":
        return
    if declared_type in (int, int | str):
        whole = checks.whole_number(name, value, _MINIMUM.get(name, 1))
        checks.within_limit(name, whole, _MAXIMUM.get(name, _MAX_WHOLE))
    elif declared_type is float:
        checks.number(name, value, 0.0, _MAXIMUM.get(name, _MAX_REAL))
    elif declared_type is str:
        if not isinstance(value, str):
            raise ValueError(f"{name} must be text")
    elif not isinstance(value, dict):
        raise ValueError(f"{name} must be a table")


def check_names(given: dict[str, Any]) -> None:
    known = [setting.name for setting in fields(Settings)]
    for name in given:
        if name not in known:
            raise ValueError(f"unknown setting {name!r}; {checks.suggestion(name, known)}")


def resolve(given: dict[str, Any], inputs: dict[str, Any], on_ladder: bool = False) -> Settings:
    """Complete the user's settings with the tuned defaults, and check that the run is possible.

    Args:
        given: The settings that the user chose, by name.
        inputs: Any ``fleet`` and ``requests`` that were read from files, as env arguments.
        on_ladder: Gives the ladder's defaults even on an id that is no rung, for its last row.

    Raises:
        Unsuited: If the learner can't run on this env.
        ValueError: If a setting is unknown or out of range, or the run would be too large.
    """
    check_names(given)
    given = {"policy": _default_policy(given)} | given

    # The user's values are checked before they choose a recipe. The number of twins may come from
    # that recipe, so 1 stands in for it, which suits every algorithm and every n_envs.
    without_twins: dict[str, Any] = {**given, "twins": 1}
    asked = Settings(**without_twins)
    scenario = scenario_for(asked.env, **asked.env_args | inputs)
    ceilings.check(scenario)
    if reason := _why_unsuited(asked, scenario):
        raise Unsuited(asked.network, reason)

    on_ladder = on_ladder or PRESETS[scenario.preset].on_ladder
    values = _tuned_defaults(asked, scenario, on_ladder) | given
    values["env"] = scenario.env_id  # without any "der_env:" prefix
    settings = Settings(**values)
    _check_size(settings, scenario)
    return settings


def _why_unsuited(asked: Settings, scenario: Scenario) -> str | None:
    """A learner is refused if it can't read the env's observations, or would ignore its reward."""
    if asked.algo == "apg":
        for name in (*SIGNALS, "reward_noise"):
            if scenario.value_of(name):
                return f"apg follows the model's gradient and no reward, so it takes no {name}"
    if asked.policy == "priority" and scenario.difficulties.hides_time_to_go:
        return "the priority policy needs the times-to-go at every step, and meter_steps hides them"
    if asked.policy == "priority" and scenario.difficulties.distractors:
        return "the priority policy has hand-made inputs, so it would never see the distractors"
    if asked.policy == "priority" and scenario.full_state:
        return "the priority policy has hand-made inputs, so it would never see the full state"
    return None


def _default_policy(given: dict[str, Any]) -> str:
    algo = given.get("algo", Settings.algo)
    if algo == "apg":
        return "priority"
    if algo != "ppo":
        return "mlp"
    preset = PRESETS[preset_of(given.get("env", Settings.env))]
    return "priority" if preset.varied else "set"


def _tuned_defaults(asked: Settings, scenario: Scenario, on_ladder: bool) -> Changes:
    """The recipe for this network and task, adjusted for the size of the fleet and the episode."""
    if on_ladder:  # its Size rungs get the same settings as the others
        defaults = ladder_recipe(asked.algo, asked.policy)
        defaults["validation_episodes"] = standard.validation_episodes(scenario)
    else:
        on_signal = any(scenario.value_of(name) == "reward" for name in SIGNALS)
        defaults = recipe_for(scenario.task, asked.algo, asked.policy, on_signal)
        divisor = standard.large_fleet_divisor(scenario)
        for name in _FEWER_FOR_LARGE_FLEETS:
            defaults[name] = defaults.get(name, getattr(Settings, name)) // divisor
    defaults["episodes"] = standard.scoring_episodes(scenario)

    if asked.algo == "apg":  # an update plays whole episodes, so longer episodes need more steps
        usual_episode_steps = scenario_for(asked.env).steps
        defaults["steps"] *= max(1, scenario.steps // usual_episode_steps)
    return defaults


def _check_size(settings: Settings, scenario: Scenario) -> None:
    """Refuse now whatever would exceed a limit in training or in the closing comparison."""
    rollout_steps = settings.rollout_steps if settings.algo == "ppo" else 1
    checks.within_limit(
        "n_envs × rollout_steps × devices",
        settings.n_envs * rollout_steps * scenario.n_devices,
        checks.MAX_STEPS_TIMES_ENVS,
    )
    checks.within_limit(
        "n_envs × rollout_steps × distractors",
        settings.n_envs * rollout_steps * scenario.difficulties.distractors,
        checks.MAX_STEPS_TIMES_ENVS,
    )
    if settings.algo == "apg":
        checks.within_limit(
            "n_envs × devices × steps × hidden",
            settings.n_envs * scenario.n_devices * scenario.steps * settings.hidden,
            _MAX_APG_HIDDEN_VALUES,
        )
    count_of(settings.episodes, scenario)  # raises for "all" if the requests have no windows
    check_batch(scenario, settings.n_envs)
    if scenario.value_of("regret"):
        check_regret(scenario, settings.n_envs)
