"""The envs that a trial hands out: counted by one counter, and seeded from the trial's seed."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.experiments import standard
from der_env.episodes.counter import StepCounter
from der_env.episodes.scenario import Scenario
from der_env.episodes.view import batch_of
from der_env.kernels.machine.arrays import Array, Floats32
from der_env.model.extras import require_training

if TYPE_CHECKING:
    from der_env.sb3 import DERFleetVecEnv


class TrialEnvs:
    """Makes the training envs of one trial.

    Each env gets its own random streams, which depend on the trial's seed and on how many envs
    were made before it. So a learner that never passes a seed is still repeatable.

    Attributes:
        counter: Counts the steps of all these envs.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.counter = StepCounter(standard.training_seed(seed))
        self._env_id = scenario.env_id
        self._arguments = scenario.given
        self._seeds = np.random.SeedSequence(seed)

    def single(self) -> gym.Env[Floats32, Floats32]:
        env = gym.make(self._env_id, **self._arguments)
        # A single env that is reset with no seed draws one from this generator.
        env.unwrapped.np_random = self._attach(env.unwrapped, env.action_space)
        return env

    def vector(
        self, num_envs: int, autoreset_mode: AutoresetMode | str
    ) -> gym.vector.VectorEnv[Floats32, Floats32, Array]:
        envs = gym.make_vec(
            self._env_id, num_envs, autoreset_mode=autoreset_mode, **self._arguments
        )
        envs.np_random = self._attach(envs, envs.action_space, envs.single_action_space)
        return envs

    def sb3(self, num_envs: int) -> "DERFleetVecEnv":
        require_training("make_sb3")
        from der_env.sb3 import DERFleetVecEnv

        envs = DERFleetVecEnv(self._env_id, num_envs, **self._arguments)
        self._attach(envs, envs.action_space)
        return envs

    def _attach(self, env: object, *action_spaces: gym.Space[Any]) -> np.random.Generator:
        """Give a new env the counter, and seed its episodes and spaces. Returns its generator."""
        self.counter.check_process()
        rng = np.random.default_rng(self._seeds.spawn(1)[0])
        batch = batch_of(env)
        batch.counter = self.counter
        batch.seed(batch.everyone, rng.integers(2**63, size=batch.size))
        for space in action_spaces:
            space.seed(int(rng.integers(2**63)))
        return rng
