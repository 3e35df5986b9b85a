"""The priority network: it ranks devices, and the water level turns ranks into shares.

A device serves ``clip(priority - level, 0, cap)`` of its rating, at the level that meets the
request. The network needn't find that level, and its priorities have no bounds.
Where devices charge each other, each also has a band: it idles while the level is no further than
that above its priority, and charges beyond. ``train.priority`` is the same network in torch.
"""

import numpy as np

from baselines.agents import stored
from baselines.agents.rules import Parts, Rule, level, net_request, room_in_steps
from baselines.agents.tasks import LINEUPS
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Floats

_DEVICES_AT_ONCE = 4096  # keeps the hidden layers in the processor's cache


def inputs(scenario: Scenario, seen: Parts, dtype: type = np.float64) -> Floats:
    """(fleets, devices, inputs), as ``agents.features`` describes them."""
    groups = LINEUPS[scenario.task].inputs
    columns = [column for group in groups for column in group(seen, scenario.step_hours)]
    found: Floats = np.empty((*seen["rating"].shape, len(columns)), dtype)
    for k, column in enumerate(columns):
        found[..., k] = column
    return found


def outputs(scenario: Scenario) -> int:
    """For each device: its priority and, if it has one, its band before the softplus."""
    return 2 if scenario.task.cross_charges else 1


def _both_ways(seen: Parts, found: Floats, dt: float) -> Floats:
    """Signed shares. Charging less is a way of serving, so each device is levelled as two."""
    priority, band = np.split(found, 2, axis=1)
    rating, cap = seen["rating"], np.minimum(seen["time_to_go"] / dt, 1.0)
    room = room_in_steps(seen, dt).clip(max=1.0)
    height = np.hstack([priority, priority + np.logaddexp(0.0, band) + room])
    target = net_request(seen) * rating.sum(axis=1) + (rating * room).sum(axis=1)
    out = np.empty_like(height)
    level({"rating": np.tile(rating, 2)}, height, None, np.hstack([cap, room]), target, out)
    serves, spares = np.split(out, 2, axis=1)
    return np.where(spares == 0.0, -1.0, serves + np.minimum(spares - room, 0.0))


def _silu(values: Floats) -> Floats:
    return values * (0.5 + 0.5 * np.tanh(0.5 * values))


class Prioritised(Rule):
    """Turns priorities into actions."""

    def priority(self, seen: Parts) -> Floats:
        return seen["priority"]

    def _act(self, seen: Parts) -> Floats:
        if self.scenario.task.cross_charges:
            return _both_ways(seen, self.priority(seen), self.scenario.step_hours)
        return super()._act(seen)

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        level(seen, self.priority(seen), None, cap, target, out)

    def actions(self, seen: Parts, priority: Floats) -> Floats:
        return self._act(seen | {"priority": priority})


class PriorityAgent(Prioritised):
    """A trained network, run in float64."""

    def __init__(self, scenario: Scenario, weights: stored.Tensors) -> None:
        super().__init__(scenario)
        self._weights = {
            name.removeprefix("mlp_extractor."): value.astype(float)
            for name, value in weights.items()
        }

    def _layer(self, name: str, values: Floats) -> Floats:
        return values @ self._weights[f"actor.{name}.weight"].T + self._weights.get(
            f"actor.{name}.bias", 0.0
        )

    def _network(self, given: Floats) -> Floats:
        flat, fleets = given.reshape(-1, given.shape[2]), (*given.shape[:2], -1)
        each = _silu(self._layer("first", flat[:, 2:]))
        pooled = given[:, None, :, 0] @ each.reshape(fleets)
        mixed = _silu(self._layer("own", each).reshape(fleets) + self._layer("fleet", pooled))
        bent = self._layer("head", mixed.reshape(len(flat), -1))
        found = (bent + self._layer("linear", flat[:, 1:])).reshape(fleets)
        return found.swapaxes(1, 2).reshape(len(given), -1)

    def priority(self, seen: Parts) -> Floats:
        given, rows = (
            inputs(self.scenario, seen),
            max(1, _DEVICES_AT_ONCE // self.scenario.n_devices),
        )
        return np.concatenate(
            [self._network(given[k : k + rows]) for k in range(0, len(given), rows)]
        )
