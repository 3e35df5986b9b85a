"""The envs that a trial hands out for training: their arguments, their seeds and their steps."""

import operator
from collections.abc import Mapping
from typing import TYPE_CHECKING, SupportsIndex

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.experiments import standard
from baselines.scoring.episodes import plain_argument
from der_env.arrays import Array, Floats32
from der_env.episodes.arguments import change_scenario, scenario_for
from der_env.episodes.counter import LooksAhead, StepCounter
from der_env.episodes.scenario import Scenario
from der_env.episodes.view import batch_of
from der_env.model.arguments import SIGNALS
from der_env.model.extras import require_training
from der_env.model.presets import PRESETS

if TYPE_CHECKING:
    from der_env import jax_env
    from der_env.sb3 import DERFleetVecEnv

# A live env can't change these, but they leave the spaces as they are, so a new env may have them.
_WAYS_TO_TRAIN = (*SIGNALS, "reward_noise", "training_episodes")
_DATA = ("fleet", "requests")


class TrainingEnvs:
    """Makes one trial's envs, in the scenario ``training`` and with the trial's ``seed``.

    Attributes:
        counter: Counts the steps of them all, except those in JAX.
        jax_envs: The envs in JAX.
        jax_steps: The steps in those, as the learner has last reported them.
        looks_ahead: Notes which of their members the learner has used to see the future.
        chosen_args: For each env argument that the learner has changed, the values that it chose.
    """

    def __init__(self, training: Scenario, seed: int) -> None:
        self._training = training
        self._seeds = np.random.SeedSequence(seed)
        self.counter = StepCounter(standard.training_seed(seed))
        self.jax_steps = 0
        self.jax_envs: list[jax_env.Env] = []
        self.looks_ahead = LooksAhead()
        self.chosen_args: dict[str, list[object]] = {}

    def make(self, env_args: Mapping[str, object]) -> gym.Env[Floats32, Floats32]:
        env = gym.make(self._training.env_id, **self._scenario_with(env_args).given)
        # A single env that is reset with no seed draws one from this generator.
        env.unwrapped.np_random = self.attach(env.unwrapped, env.action_space)
        return env

    def make_vec(
        self, num_envs: int, autoreset_mode: AutoresetMode | str, env_args: Mapping[str, object]
    ) -> gym.vector.VectorEnv[Floats32, Floats32, Array]:
        given = self._scenario_with(env_args).given
        envs = gym.make_vec(self._training.env_id, num_envs, autoreset_mode=autoreset_mode, **given)
        envs.np_random = self.attach(envs, envs.action_space, envs.single_action_space)
        return envs

    def make_sb3(self, num_envs: int, env_args: Mapping[str, object]) -> "DERFleetVecEnv":
        require_training("make_sb3")
        from der_env.sb3 import DERFleetVecEnv

        envs = DERFleetVecEnv(
            self._training.env_id, num_envs, **self._scenario_with(env_args).given
        )
        self.attach(envs, envs.action_space)
        return envs

    def make_jax(self, legacy_step: bool, env_args: Mapping[str, object]) -> "jax_env.Env":
        from der_env.jax_env.making import env_for

        self.counter.check_process()
        env = env_for(self._scenario_with(env_args), legacy_step)
        env.looks_ahead = self.looks_ahead
        self.jax_envs.append(env)
        return env

    def note_jax_steps(self, steps: SupportsIndex) -> None:
        if not self.jax_envs:
            raise ValueError(
                "steps= is only for the env of trial.make_jax(); the trial counts the steps of its "
                "other envs itself"
            )
        try:
            so_far = operator.index(steps)
        except TypeError:
            raise TypeError(f"steps must be one whole number, got {steps!r}") from None
        if so_far < self.jax_steps:
            raise ValueError(
                f"steps has fallen from {self.jax_steps:,} to {so_far:,}; it must be all the steps "
                "so far, and not those since the last report"
            )
        self.jax_steps = so_far

    def attach(self, env: object, *action_spaces: gym.Space[Floats32]) -> np.random.Generator:
        """Give a new env the counter, and seed its episodes and spaces. Returns its generator.

        Each env gets its own random streams, which depend on the trial's seed and on how many envs
        were made before it. So a learner that never passes a seed is still repeatable.
        """
        self.counter.check_process()
        rng = np.random.default_rng(self._seeds.spawn(1)[0])
        batch = batch_of(env)
        batch.counter, batch.looks_ahead = self.counter, self.looks_ahead
        batch.seed(batch.everyone, rng.integers(2**63, size=batch.size))
        for space in action_spaces:
            space.seed(int(rng.integers(2**63)))
        return rng

    def _scenario_with(self, env_args: Mapping[str, object]) -> Scenario:
        """The training scenario with a learner's own arguments, which are then recorded."""
        if not env_args:
            return self._training
        try:
            scenario = _changed_for_training(self._training, env_args)
        except ValueError as error:
            cause = str(error).removesuffix("; make a new env")
            raise ValueError(f"the trial can't make a training env with these: {cause}") from None
        for name in env_args:
            value = plain_argument(scenario.value_of(name))
            # Data are described in a few words, so those words can't show that they are the same.
            is_change = name in _DATA or value != plain_argument(self._training.value_of(name))
            if is_change and value not in self.chosen_args.get(name, ()):
                self.chosen_args.setdefault(name, []).append(value)
        return scenario


def _changed_for_training(own: Scenario, env_args: Mapping[str, object]) -> Scenario:
    """Raises ``ValueError`` for a change to the spaces, or to the difficulty of a rung."""
    preset = PRESETS[own.preset]
    if not preset.on_ladder:
        ways = {name: value for name, value in env_args.items() if name in _WAYS_TO_TRAIN}
        others = {name: value for name, value in env_args.items() if name not in ways}
        return scenario_for(own.env_id, **{**change_scenario(own, **others).given, **ways})

    changed = change_scenario(own, **env_args)  # which refuses the arguments of every difficulty
    if own.difficulties.training_episodes:
        raise ValueError(f"{own.env_id} has few training episodes, and they would add new ones")
    is_horizon_rung = preset.defaults.get("step_hours") is not None
    if is_horizon_rung and changed.steps != own.steps:
        raise ValueError(f"the length of an episode is the difficulty of {own.env_id}")
    return changed
