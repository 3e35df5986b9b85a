"""Episodes that are made to be awkward, for comparing one form of the physics with another."""

from typing import NamedTuple

import numpy as np

from der_env import Fleet, dynamics
from der_env.model.presets import PRESETS

TASKS = {preset.env_id: preset.task for preset in PRESETS.values()}
FIVE_IDS = ["DERFleet-v0", "DERFleetUnserved-v1", "DERFleetDepartures-v0", "DERFleetRecharge-v0"]
FIVE_IDS += ["DERFleetCrossCharge-v0"]


class Episode(NamedTuple):
    fleet: Fleet
    requests: np.ndarray  # one for each step
    dt: float
    actions: np.ndarray  # float32, (steps, devices)

    def arguments(self):
        return {"fleet": self.fleet, "requests": self.requests, "step_hours": self.dt}

    def begin(self):
        """The parameters and the first state."""
        params = dynamics.Parameters.of(self.fleet, self.dt, len(self.requests))
        return params, dynamics.start(params, self.fleet.time_to_go_hours)


def awkward_episode(env_id, seed, n_devices=None, steps=8, ties=True):
    """It has empty and full devices, generators, zero requests, and actions beyond their bounds.

    With ``ties``, every other episode is in round numbers. Then devices tie, run out just as a
    step ends, and are asked for exactly what they have.
    """
    task, rng = TASKS[env_id], np.random.default_rng(seed)
    n = n_devices or rng.choice([1, 2, 3, 5, 8, 9, 17])  # the kernels take 8 devices at a time
    dt = rng.choice([1, 2, 0.25, 1 / 3, 1 / 60])

    def draw(low, high, size=n):
        values = rng.uniform(low, high, size)
        return np.round(2 * values) / 2 if ties and seed % 2 else values

    def sometimes(value, others):
        return np.where(rng.random(np.shape(others)) < 0.2, value, others)

    power = draw(0.5, 3) * rng.choice([0.1, 1, 1000])
    efficiency = rng.choice([1, 0.8])
    energy = power * dt * sometimes(0, draw(0, 4)) / efficiency
    fields = {}
    if task.physics.departs:
        fields["departure_hours"] = dt * sometimes(np.inf, draw(0, steps))
    if task.surplus:
        fields["capacity_kwh"] = energy + power * dt * sometimes(0, draw(0, 2))
        fields["charge_efficiency"] = sometimes(0, draw(0.5, 1))
    share_of_each = draw(0, 1, (steps, n)) * rng.choice([0.1, 0.5, 1])
    requests = sometimes(0, share_of_each @ power)
    if task.surplus:
        requests *= rng.choice([-3, -1, 1, 1], steps)
    actions = draw(-1.2, 1.2, (steps, n)).astype(np.float32)
    return Episode(Fleet(power, energy, efficiency, **fields), requests, float(dt), actions)
