"""The arrays that hold a batch of episodes. ``der_env.kernels.state`` gives their layout."""

from dataclasses import dataclass

import numpy as np

from der_env.kernels import state as at
from der_env.kernels.arrays import Floats, Ints, Keys
from der_env.model.fleet import Fleet
from der_env.model.presets import Task


@dataclass(eq=False)
class State:
    """What samplers draw into and kernels step. ``keys`` identifies each env's episode."""

    task: Task
    step_hours: float
    request_hours: float
    keys: Keys
    devices: Floats
    ledger: Floats
    trace: Floats

    @property
    def drawn_requests(self) -> Floats:
        """(envs, requests), for the sources that draw a trace for each episode."""
        return self.trace.reshape(self.keys.size, -1)

    def place(self, fleet: Fleet, envs: Ints | int) -> None:
        devices = self.devices
        devices[envs, at.POWER] = fleet.power_kw
        devices[envs, at.INITIAL_TIME_TO_GO] = fleet.time_to_go_hours
        if self.task.charges:
            devices[envs, at.CAPACITY_HOURS] = (
                fleet.efficiency * fleet.capacity_kwh / fleet.power_kw
            )
            devices[envs, at.ROUND_TRIP] = fleet.efficiency * fleet.charge_efficiency
        if self.task.departs and fleet.departure_hours is not None:
            devices[envs, at.LEAVES_AT_STEP] = np.floor(
                fleet.departure_hours / self.step_hours + 1e-6
            )

    def fleet(self, env: int, names: tuple[str, ...] | None = None) -> Fleet:
        """The fleet as the episode began, with efficiency already applied to its energies."""
        devices, task = self.devices[env], self.task
        power = devices[at.POWER]
        return Fleet(
            power,
            power * devices[at.INITIAL_TIME_TO_GO],
            names=names,
            departure_hours=devices[at.LEAVES_AT_STEP] * self.step_hours if task.departs else None,
            capacity_kwh=power * devices[at.CAPACITY_HOURS] if task.charges else None,
            charge_efficiency=devices[at.ROUND_TRIP] if task.charges else 1.0,
        )
