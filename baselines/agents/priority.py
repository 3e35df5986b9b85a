"""The priority network: it ranks devices, and the water level turns ranks into shares.

A device serves ``clip(priority - level, 0, cap)`` of its rating, at the level that meets the
request. The network needn't find that level, and its priorities have no bounds.
``train.priority`` is the same network in torch, and takes the same inputs.
"""

import numpy as np

from baselines.agents import stored
from baselines.agents.rules import Parts, Rule, level
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Floats

_DEVICES_AT_ONCE = 4096  # keeps the hidden layers in the processor's cache


def _last(values: Floats, span: Floats | float) -> Floats:
    """The last ``span`` of a time, from -1 to 1."""
    return np.minimum(values * (2.0 / span), 2.0) - 1.0


def inputs(scenario: Scenario, seen: Parts, dtype: type = np.float64) -> Floats:
    """(fleets, devices, inputs): the share of the rating, the steps to go, then bounded ones.

    The steps to go reach the output only through the linear path. Past the last few, then, nothing
    depends on how many there are, so what is learned holds for longer batteries and shorter steps.
    """
    steps, rating = seen["time_to_go"] / scenario.step_hours, seen["rating"]
    share = rating / rating.sum(axis=1, keepdims=True).clip(1e-12)
    columns = [share, steps, _last(steps, 1), _last(steps, 4), 4 * seen["request"][:, None] - 1]
    if scenario.task.departs:
        left = seen["time_left"] / scenario.step_hours
        columns += [
            _last(seen["time_to_go"], 10),
            _last(seen["time_left"], 32),
            _last(seen["time_left"], 10),
        ]
        columns += [_last(left, 2), _last(left, 4), _last(steps, np.maximum(left, 1e-6))]
    if scenario.task.charges:
        room = np.maximum(seen["capacity"] - seen["time_to_go"], 0.0) / scenario.step_hours
        surplus, gain = seen["surplus"][:, None], 4 * seen["efficiency"] - 2.6
        sign, hours = np.where(surplus > 0, -1.0, 1.0), _last(seen["time_to_go"], 10)
        columns += [hours, _last(seen["capacity"], 10), _last(room, 1), _last(room, 4), gain]
        columns += [sign, sign * hours, sign * gain, 4 * surplus - 1]
        columns += [2 * seen[name][:, None] - 1 for name in ("clock_sin", "clock_cos")]
    found: Floats = np.empty((*steps.shape, len(columns)), dtype)
    for k, column in enumerate(columns):
        found[..., k] = column
    return found


def _silu(values: Floats) -> Floats:
    return values * (0.5 + 0.5 * np.tanh(0.5 * values))


class Prioritised(Rule):
    """Turns priorities into actions."""

    def priority(self, seen: Parts) -> Floats:
        return seen["priority"]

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
        return (bent + self._layer("linear", flat[:, 1:])).reshape(fleets[:2])

    def priority(self, seen: Parts) -> Floats:
        given, rows = (
            inputs(self.scenario, seen),
            max(1, _DEVICES_AT_ONCE // self.scenario.n_devices),
        )
        return np.concatenate(
            [self._network(given[k : k + rows]) for k in range(0, len(given), rows)]
        )
