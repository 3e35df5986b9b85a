"""Applying a scenario's difficulties to a batch, for every kind of env alike.

No difficulty touches the physics. The limit on episodes acts before an episode is drawn, and the
others change only the observation and the reward that the kernels have just written.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from der_env.arrays import Floats, Floats32, Ints, Keys
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import State
from der_env.kernels import difficulties as kernels
from der_env.kernels.sampling import draw
from der_env.model import checks

_LONGER_THAN_ANY_EPISODE = checks.MAX_STEPS + 1


class AppliedDifficulties:
    """The difficulties of one batch, and what they must remember of its running episodes.

    Args:
        scenario: The batch's scenario.
        n_envs: The batch's size.
        for_training: Whether the batch is an env's own. The bare batches of scoring and of
            ``true_values`` get the same observations, but neither noise in their rewards nor a
            limit on their episodes. When scoring borrows a user's env, it uses
            ``episodes_unlimited`` instead.
    """

    _rating_scale_kw: float | None = None  # for an env that was pickled before ``full_state``

    def __init__(self, scenario: Scenario, n_envs: int, for_training: bool) -> None:
        difficulties, n_devices = scenario.difficulties, scenario.n_devices
        self._rating_scale_kw = scenario.rating_scale_kw
        self._reward_noise = difficulties.reward_noise if for_training else 0.0
        self._training_episodes = difficulties.training_episodes if for_training else None
        self._distractors = difficulties.distractors
        meter_steps = difficulties.meter_steps
        self._meter_steps = _LONGER_THAN_ANY_EPISODE if meter_steps == "start" else meter_steps

        self._everyone = np.arange(n_envs, dtype=np.int64)
        # The noise and the distractors come from these keys, and not from the state's. So they are
        # new each time, even if the limit on episodes makes a fleet and its requests come again.
        self._keys = np.zeros(n_envs, np.uint64)
        self._last_output = np.zeros((n_envs, n_devices if meter_steps else 0), np.float32)

    def before_draw(self, state: State, envs: Ints) -> None:
        """Start afresh in ``envs``, and apply any limit by replacing their new keys in ``state``.

        Call this after those keys are made, and before anything is drawn from them.
        """
        self._keys[envs] = state.keys[envs]
        if self._meter_steps:
            self._last_output[envs] = 0.0
        if self._training_episodes:
            draw.choose_among_episodes(envs, self._training_episodes, state.keys)

    def after_step(self, state: State, dispatch: Floats, obs: Floats32) -> None:
        """Change the step's rewards and observations. An env that had ended gets no noise."""
        if self._reward_noise:
            kernels.add_reward_noise(self._keys, self._reward_noise, state.ledger)
        if self._meter_steps:
            kernels.note_outputs(state.devices, dispatch, self._last_output)
        self.change_observations(state, self._everyone, obs)

    def change_observations(self, state: State, envs: Ints, obs: Floats32) -> None:
        """Add the parts that the ordinary kernels left out of the observations that they wrote.

        Call this only once for each, since the meter moves the request to another place.
        """
        if self._meter_steps:
            kernels.apply_meter(envs, state.ledger, self._meter_steps, self._last_output, obs)
        if self._rating_scale_kw:
            kernels.write_full_state(
                envs, state.ledger, self._rating_scale_kw, self._distractors, obs
            )
        if self._distractors:
            kernels.write_distractors(envs, self._keys, state.ledger, self._distractors, obs)

    def redraw(self, keys: Keys) -> None:
        """Draw the running episodes' coming noise and distractors from other keys."""
        self._keys[:] = keys

    @contextlib.contextmanager
    def episodes_unlimited(self) -> Iterator[None]:
        """Meanwhile a seed starts the episode that it would without ``training_episodes``."""
        limit, self._training_episodes = self._training_episodes, None
        try:
            yield
        finally:
            self._training_episodes = limit
