"""The energy at risk of whole episodes, and the moment in each at which it is largest.

``docs/robustness.md`` defines it, and ``kernels.risk`` computes it. It means something only in a
*solved* task, where one policy is optimal for every future.
"""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.episodes.batch import Batch
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.risk import OPTIMAL, OWN, WORK_ROWS, WORST, follow_episodes, most_swept_steps
from der_env.model.fleet import Fleet


@dataclass(frozen=True)
class Moment:
    """The moment at which an episode has most energy at risk.

    Attributes:
        fleet: The fleet as the episode began.
        start: When the episode began, if its requests have dates.
        past_kw: The request of each step so far.
        time_to_go_hours: Each device's time-to-go now.
        optimal_time_to_go_hours: What those would be, had the optimal policy met the same requests.
        risk_kwh: The most by which the fleet can now deliver less than the optimal one.
        witness_steps: The number of steps in which it can deliver that much less. It is 0 if
            nothing is at risk.
    """

    fleet: Fleet
    start: datetime | None
    past_kw: Floats
    time_to_go_hours: Floats
    optimal_time_to_go_hours: Floats
    risk_kwh: float
    witness_steps: int


class Exposure:
    """Follows the episodes that a batch has just begun, beside fleets that are run optimally.

    It keeps only the worst moment of each, so its memory doesn't grow as they go on. What it says
    of an env holds until that env is reset.

    Attributes:
        outlasts_scale: Whether any device can run for longer than an observation shows. Futures
            that are longer than the observation's time scale are then left out.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        n_envs, n_devices = batch.action_shape
        self._first_kwh = batch.energy_kwh().sum(axis=1)
        time_to_go = batch.state.devices[:, at.TIME_TO_GO]
        scale_hours = batch.scenario.time_scale_hours
        self.outlasts_scale = bool(time_to_go.max() > scale_hours * (1 + ROUNDOFF))
        self._optimal_devices = batch.state.devices.copy()
        self._worst = np.zeros(n_envs, WORST)
        # Until something is at risk, the worst moment is the start, when both fleets are the same.
        self._worst_time_to_go = np.stack([time_to_go, time_to_go], axis=1)

        self._work = np.empty((WORK_ROWS, n_devices))
        steps_shown = math.ceil(scale_hours / batch.scenario.step_hours)
        self._bends = np.empty(2 + min(most_swept_steps(n_devices), steps_shown))

    def step(self) -> None:
        """Follow the step that the batch has just taken."""
        state = self._batch.state
        follow_episodes(
            state.devices,
            state.ledger,
            state.trace,
            self._optimal_devices,
            self._work,
            self._bends,
            self._worst,
            self._worst_time_to_go,
        )

    def shares(self, envs: Ints) -> Floats:
        """Each episode's largest energy at risk, as a share of its fleet's starting energy."""
        risk_kwh, first_kwh = self._worst["risk_kwh"][envs], self._first_kwh[envs]
        return np.divide(risk_kwh, first_kwh, out=np.zeros(envs.size), where=first_kwh > 0)

    def met_any_step(self, envs: Ints) -> bool:
        """Whether any of these episodes got through a step, and so reached a state to judge."""
        return bool((self._batch.survival_hours[envs] >= self._batch.scenario.step_hours).any())

    def moment(self, env: int) -> Moment:
        """An episode's worst moment so far. If nothing was ever at risk, that is its start."""
        episode, worst = self._batch.episode(env), self._worst[env]
        return Moment(
            fleet=episode.fleet(),
            start=episode.start_time(),
            past_kw=episode.requests_kw()[: worst["step"]].copy(),
            time_to_go_hours=self._worst_time_to_go[env, OWN].copy(),
            optimal_time_to_go_hours=self._worst_time_to_go[env, OPTIMAL].copy(),
            risk_kwh=float(worst["risk_kwh"]),
            witness_steps=int(worst["witness_steps"]),
        )
