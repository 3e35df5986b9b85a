"""The energy at risk of whole episodes, and the moment in each at which it is largest.

``docs/robustness.md`` defines it, and ``kernels.risk`` computes it. It means something only in a
*solved* task, where one policy is optimal for every future.
"""

import math
from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.episodes.batch import Batch
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.risk import OPTIMAL, OWN, WORST, follow_episodes
from der_env.model.fleet import Fleet

_MOST_SWEPT_STEPS = 10_000_000  # which take 80 MB


@dataclass(frozen=True)
class Moment:
    """The moment at which an episode has most energy at risk.

    Attributes:
        fleet: The fleet as the episode began.
        past_kw: The request of each step so far.
        time_to_go_hours: Each device's time-to-go now.
        optimal_time_to_go_hours: What those would be, had the optimal policy met the same requests.
        risk_kwh: The most by which the fleet can now deliver less than the optimal one.
        witness_steps: The number of steps in which it can deliver that much less.
    """

    fleet: Fleet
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
        longest_hours = batch.state.devices[:, at.TIME_TO_GO].max()
        self.outlasts_scale = bool(longest_hours > batch.scenario.time_scale_hours * (1 + ROUNDOFF))
        self._optimal_devices = batch.state.devices[:, : at.POWER + 1].copy()
        self._worst = np.zeros(n_envs, WORST)
        self._worst_time_to_go = batch.state.devices[:, [at.TIME_TO_GO, at.TIME_TO_GO]].copy()

        self._work = np.empty((3, n_devices))
        # A sweep of this many steps takes about as long as trying every device's corners.
        steps_worth_sweeping = n_devices**2 // 4
        steps_shown = math.ceil(batch.scenario.time_scale_hours / batch.scenario.step_hours)
        self._bends = np.empty(2 + min(steps_worth_sweeping, steps_shown, _MOST_SWEPT_STEPS))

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

    def moment(self, env: int) -> Moment:
        """An episode's worst moment so far. If nothing was ever at risk, that is its start."""
        episode, worst = self._batch.episode(env), self._worst[env]
        return Moment(
            fleet=episode.fleet(),
            past_kw=episode.requests_kw()[: worst["step"]].copy(),
            time_to_go_hours=self._worst_time_to_go[env, OWN].copy(),
            optimal_time_to_go_hours=self._worst_time_to_go[env, OPTIMAL].copy(),
            risk_kwh=float(worst["risk_kwh"]),
            witness_steps=int(worst["witness_steps"]),
        )
