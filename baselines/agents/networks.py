"""Trained actors, run in NumPy from their weights, so that scoring needs no torch.

They run in float64 and round once, which keeps an action the same in a batch of any size.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines.agents import stored
from baselines.agents.priority import PriorityAgent
from baselines.agents.rules import Agent, Misfit, Parts
from der_env.episodes.scenario import Scenario, block_scales
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks
from der_env.model.presets import PRESETS

_DEVICES_AT_ONCE = 4096  # keeps the hidden layers in the processor's cache


@dataclass(frozen=True)
class AgentSpec:
    """Which network a run trained, and on what observations."""

    network: str
    blocks: list[str]
    n_devices: int
    time_scale_hours: float
    stay_scale_hours: float

    def __post_init__(self) -> None:
        if self.network not in ("ppo-set", "ppo-priority", "apg-priority", *_MLPS):
            raise ValueError(f"unknown network {self.network!r}")
        if not isinstance(self.blocks, list) or not all(isinstance(b, str) for b in self.blocks):
            raise ValueError("blocks must be a list of names")
        checks.whole_number("n_devices", self.n_devices)
        checks.number("time_scale_hours", self.time_scale_hours, 1.0)
        checks.number("stay_scale_hours", self.stay_scale_hours, 1.0)

    @classmethod
    def of(cls, network: str, scenario: Scenario) -> "AgentSpec":
        scales = scenario.time_scale_hours, scenario.stay_scale_hours
        return cls(network, list(scenario.task.blocks), scenario.n_devices, *scales)

    def check_fits(self, scenario: Scenario, name: str) -> None:
        if tuple(self.blocks) != scenario.task.blocks:
            raise Misfit(
                f"{name} doesn't fit {scenario.env_id}: it observes {', '.join(self.blocks)}, "
                f"but this env shows {', '.join(scenario.task.blocks)}"
            )
        if self.network in _MLPS and self.n_devices != scenario.n_devices:
            raise Misfit(
                f"{name} doesn't fit this env: its MLP was trained on {self.n_devices} devices, "
                f"not {scenario.n_devices}. An MLP doesn't move between fleet sizes"
            )


def _relu(values: Floats) -> Floats:
    return np.maximum(values, 0.0, out=values)


def _clip(values: Floats) -> Floats:
    return np.clip(values, -1.0, 1.0)


Squash = Callable[[Floats], Floats]
# Each actor's layers, by their names in SB3's state_dict, then its hidden and last activations.
_MLPS: dict[str, tuple[tuple[str, ...], Squash, Squash]] = {
    "ppo-mlp": (
        ("mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net"),
        np.tanh,
        _clip,
    ),
    "sac-mlp": (("actor.latent_pi.0", "actor.latent_pi.2", "actor.mu"), _relu, np.tanh),
    "td3-mlp": (("actor.mu.0", "actor.mu.2", "actor.mu.4"), _relu, np.tanh),
}


class NetworkAgent(Agent):
    """A trained actor's mean action. Times are shown to it on the scale that it was trained on."""

    def __init__(self, scenario: Scenario, spec: AgentSpec, weights: stored.Tensors) -> None:
        super().__init__(scenario)
        self._spec = spec
        self._weights = {name: value.astype(float) for name, value in weights.items()}

    def _layer(self, name: str, inputs: Floats) -> Floats:
        out = inputs @ self._weights[f"{name}.weight"].T
        out += self._weights.get(f"{name}.bias", 0.0)
        return out

    def _act(self, seen: Parts) -> Floats:
        spec, task = self._spec, self.scenario.task
        scales = block_scales(spec.time_scale_hours, spec.stay_scale_hours)
        blocks = [np.minimum(seen[name] / scales.get(name, 1.0), 1.0) for name in task.blocks]
        wide = [seen[name][:, None] for name in task.fleet_wide]
        if spec.network in _MLPS:
            layers, hidden, last = _MLPS[spec.network]
            values = np.concatenate(blocks + wide, axis=1)
            for name in layers[:-1]:
                values = hidden(self._layer(name, values))
            return last(self._layer(layers[-1], values))
        del blocks[task.blocks.index("rating")]
        devices = 4.0 * np.stack(np.broadcast_arrays(*blocks, *wide), axis=2) - 2.0
        share = seen["rating"] / seen["rating"].sum(axis=1, keepdims=True).clip(1e-12)
        rows = max(1, _DEVICES_AT_ONCE // self.scenario.n_devices)
        chunks = [slice(first, first + rows) for first in range(0, len(devices), rows)]
        return np.concatenate([self._set_actor(devices[c], share[c]) for c in chunks])

    def _set_actor(self, devices: Floats, share: Floats) -> Floats:
        each = devices.reshape(share.size, -1)
        for name in ("first", "second"):
            each = _relu(self._layer(f"mlp_extractor.actor.{name}", each))
        pooled = share[:, None] @ each.reshape(*share.shape, -1)
        mixed = self._layer("mlp_extractor.own", each).reshape(*share.shape, -1)
        mixed += self._layer("mlp_extractor.fleet", pooled)
        action = self._layer("mlp_extractor.action", _relu(mixed).reshape(share.size, -1))
        return _clip(action.reshape(share.shape))


def network_agent(scenario: Scenario, spec: AgentSpec, weights: stored.Tensors) -> Agent:
    if spec.network.endswith("priority"):
        return PriorityAgent(scenario, weights)
    return NetworkAgent(scenario, spec, weights)


def _check_fits(spec: AgentSpec, folder: Path, trained_on: Any, scenario: Scenario) -> None:
    spec.check_fits(scenario, str(folder))
    crossing = [each.env_id for each in PRESETS.values() if each.task.cross_charges]
    if (trained_on in crossing) != scenario.task.cross_charges:
        raise Misfit(
            f"{folder} doesn't fit {scenario.env_id}: it was trained on {trained_on}, where an "
            "action means something else"
        )


def load_agent(folder: Path, scenario: Scenario) -> Agent:
    """The agent of a finished run."""
    record = stored.read_record(folder)
    try:
        spec = AgentSpec(**record["agent"])
    except (TypeError, ValueError) as error:
        raise stored.damaged(folder / stored.RECORD, error) from None
    check_fits = functools.partial(_check_fits, spec, folder, record["settings"].get("env"))
    check_fits(scenario)
    if "result" not in record:
        raise ValueError(f"{folder} has not finished training; run: der-train resume {folder}")
    weights, _ = stored.load_tensors(folder / stored.WEIGHTS)
    agent = network_agent(scenario, spec, weights)
    agent.check_fits = check_fits
    env_args = record["settings"].get("env_args")
    agent.trained_on_regret = isinstance(env_args, dict) and env_args.get("regret") == "reward"
    try:
        action, _ = agent.predict(np.ones(scenario.observation_size))
    except (KeyError, ValueError) as error:
        raise stored.damaged(folder, f"the weights don't match {stored.RECORD} ({error})") from None
    if not np.isfinite(action).all():
        raise stored.damaged(folder / stored.WEIGHTS, "the weights are not finite")
    return agent
