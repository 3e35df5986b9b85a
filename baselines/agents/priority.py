"""The priority network, which ranks devices, and the rule that turns its ranks into actions.

The network gives each device a priority. A device then serves ``clip(priority - level, 0, cap)`` of
its rating, where ``cap`` is the most that it can hold for the whole step. The level is common to
the fleet, and ``rules.level`` finds the one at which the request is met, as water finds its level.
So the network only has to learn a ranking, and its priorities need no bounds.

Where devices charge each other, the network also gives each device a band. The device idles while
the level is between its priority and its priority plus the band, and charges at higher levels.

This module runs the network in NumPy. ``train.priority`` is the same network in torch.
"""

import numpy as np

from baselines.agents import features, stored
from baselines.agents.base import Parts, net_request, room_in_steps
from baselines.agents.rules import Rule, level
from baselines.agents.tasks import LINEUPS
from der_env.arrays import Floats
from der_env.episodes.scenario import Scenario

_DEVICES_AT_ONCE = 4096  # keeps the hidden layers in the processor's cache


def fleet_chunks(n_fleets: int, n_devices: int) -> list[slice]:
    """Split a batch of fleets into the parts that a network is given in turn."""
    size = max(1, _DEVICES_AT_ONCE // n_devices)
    return [slice(first, first + size) for first in range(0, n_fleets, size)]


def inputs(scenario: Scenario, seen: Parts, dtype: type = np.float64) -> Floats:
    """The network's inputs, as (fleets, devices, inputs). ``agents.features`` describes each."""
    columns = []
    for group in LINEUPS[scenario.task].inputs:
        columns += group(seen, scenario.step_hours)
    stacked: Floats = np.empty((*seen["rating"].shape, len(columns)), dtype)
    for k, column in enumerate(columns):
        stacked[..., k] = column
    return stacked


def outputs(scenario: Scenario) -> int:
    """How many values the network gives each device: a priority and, to cross-charge, a band."""
    return 2 if scenario.task.cross_charges else 1


def _silu(values: Floats) -> Floats:
    """``x · sigmoid(x)``."""
    from scipy.special import expit  # here, so that commands without a network start sooner

    sigmoid: Floats = expit(values)
    return values * sigmoid


def _cross_charging_actions(seen: Parts, network_outputs: Floats, step_hours: float) -> Floats:
    """Each device's share of its rating, which is negative if it charges.

    ``level`` can only share out power that is served. So start from a fleet in which every device
    charges as fast as it can, and count charging less as a way of serving. Each device then enters
    ``level`` twice: once for what it discharges, and once for the charging that it forgoes.

    Args:
        seen: The decoded observations.
        network_outputs: For each fleet, all its priorities, and then all its bands before the
            softplus that makes them positive.
        step_hours: The length of a step.
    """
    priority, raw_band = np.split(network_outputs, 2, axis=1)
    rating = seen["rating"]
    discharge_cap = np.minimum(seen["time_to_go"] / step_hours, 1.0)
    charge_cap = room_in_steps(seen, step_hours).clip(max=1.0)

    band = np.logaddexp(0.0, raw_band)  # the softplus
    # At this height, a device forgoes all of its charging until the level passes its band.
    forgoing_height = priority + band + charge_cap
    heights = np.hstack([priority, forgoing_height])
    caps = np.hstack([discharge_cap, charge_cap])
    target = net_request(seen) * rating.sum(axis=1) + (rating * charge_cap).sum(axis=1)
    shares = np.empty_like(heights)
    level({"rating": np.tile(rating, 2)}, heights, None, caps, target, shares)

    # ``level`` writes a share that is at its cap as 1, so ``forgone`` can exceed ``charge_cap``.
    discharged, forgone = np.split(shares, 2, axis=1)
    charged = np.minimum(forgone - charge_cap, 0.0)
    charges_fully = forgone == 0.0
    return np.where(charges_fully, -1.0, discharged + charged)


class Prioritised(Rule):
    """Turns priorities into actions.

    A learner runs its own network, and hands the result to ``actions``. A subclass that holds a
    network overrides ``priority``, and so becomes an agent that can ``predict``.
    """

    def actions(self, seen: Parts, priority: Floats) -> Floats:
        """The env's actions for a network's outputs, which are laid out as in ``priority``."""
        return self._act(seen | {"priority": priority})

    def priority(self, seen: Parts) -> Floats:
        """A row for each fleet: its devices' priorities, followed by their bands if they have any.

        Here they are the values that ``actions`` was given.
        """
        return seen["priority"]

    def _act(self, seen: Parts) -> Floats:
        if self.scenario.task.cross_charges:
            return _cross_charging_actions(seen, self.priority(seen), self.scenario.step_hours)
        return super()._act(seen)

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        level(seen, self.priority(seen), None, cap, target, out)


class PriorityAgent(Prioritised):
    """A trained priority network, run in float64."""

    def __init__(self, scenario: Scenario, weights: stored.Tensors) -> None:
        super().__init__(scenario)
        # PPO saves the network under this prefix, and the APG learner saves it with none.
        self._weights = {
            name.removeprefix("mlp_extractor."): value.astype(float)
            for name, value in weights.items()
        }

    def priority(self, seen: Parts) -> Floats:
        """The network's outputs for a batch of decoded observations.

        Args:
            seen: The result of ``scenario.decode`` for observations of the shape (fleets, size).

        Returns:
            A row for each fleet, with its devices' priorities. With cross-charging, their bands
            follow in the same row, as they are before the softplus.
        """
        network_inputs = inputs(self.scenario, seen)
        chunks = fleet_chunks(len(network_inputs), self.scenario.n_devices)
        return np.concatenate([self._network(network_inputs[chunk]) for chunk in chunks])

    def _layer(self, name: str, values: Floats) -> Floats:
        weight = self._weights[f"actor.{name}.weight"]
        bias = self._weights.get(f"actor.{name}.bias", 0.0)
        return values @ weight.T + bias

    def _network(self, network_inputs: Floats) -> Floats:
        """From (fleets, devices, inputs) to (fleets, outputs × devices)."""
        n_fleets, n_devices, n_inputs = network_inputs.shape
        by_fleet = (n_fleets, n_devices, -1)
        device_rows = network_inputs.reshape(-1, n_inputs)

        # Encode each device alone, and take the fleet's mean, weighted by rating.
        encoded = _silu(self._layer("first", device_rows[:, features.HIDDEN_COLUMNS]))
        shares = network_inputs[:, None, :, features.SHARE_COLUMN]
        fleet_mean = shares @ encoded.reshape(by_fleet)

        # Each device's output depends on its own encoding, on that mean, and on the linear path.
        own_term = self._layer("own", encoded).reshape(by_fleet)
        mixed = _silu(own_term + self._layer("fleet", fleet_mean))
        nonlinear = self._layer("head", mixed.reshape(len(device_rows), -1))
        linear = self._layer("linear", device_rows[:, features.LINEAR_COLUMNS])
        by_device = (nonlinear + linear).reshape(by_fleet)
        return by_device.swapaxes(1, 2).reshape(n_fleets, -1)
