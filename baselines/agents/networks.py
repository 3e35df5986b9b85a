"""Agents made from the weights of a saved run.

The actors run in NumPy, so that scoring needs no torch. They compute in float64 and round to
float32 once, which keeps an action the same in a batch of any size.

There are three kinds of actor. Stable-Baselines3's multilayer perceptrons (MLPs) and the actor of
``baselines.SetPolicy`` are here, and the priority network is in ``agents.priority``.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from baselines.agents import stored
from baselines.agents.base import Agent, Misfit, Parts
from baselines.agents.features import rating_shares
from baselines.agents.priority import PriorityAgent, fleet_chunks
from der_env.arrays import Floats
from der_env.episodes.scenario import Scenario, block_scales
from der_env.model import checks
from der_env.model.difficulties import NO_DIFFICULTIES
from der_env.model.estimate import Json
from der_env.model.presets import PRESETS


def _relu_in_place(values: Floats) -> Floats:
    return np.maximum(values, 0.0, out=values)


def _centred(values: Floats) -> Floats:
    """From [0, 1] to [-2, 2], as ``SetPolicy`` scales its inputs."""
    return 4.0 * values - 2.0


def _clip_to_action_range(values: Floats) -> Floats:
    return np.clip(values, -1.0, 1.0)


class _MLP(NamedTuple):
    """An actor's layers, by their names in Stable-Baselines3's ``state_dict``."""

    hidden_layers: tuple[str, ...]
    hidden_activation: Callable[[Floats], Floats]
    output_layer: str
    output_activation: Callable[[Floats], Floats]


_MLPS = {
    "ppo-mlp": _MLP(
        hidden_layers=("mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2"),
        hidden_activation=np.tanh,
        output_layer="action_net",
        output_activation=_clip_to_action_range,
    ),
    "sac-mlp": _MLP(
        hidden_layers=("actor.latent_pi.0", "actor.latent_pi.2"),
        hidden_activation=_relu_in_place,
        output_layer="actor.mu",
        output_activation=np.tanh,
    ),
    "td3-mlp": _MLP(
        hidden_layers=("actor.mu.0", "actor.mu.2"),
        hidden_activation=_relu_in_place,
        output_layer="actor.mu.4",
        output_activation=np.tanh,
    ),
}
_PRIORITY_NETWORKS = ("ppo-priority", "apg-priority")
_NETWORKS = ("ppo-set", *_PRIORITY_NETWORKS, *_MLPS)


@dataclass(frozen=True)
class AgentSpec:
    """Which network a run trained, and on what observations. It is ``agent`` in ``run.json``.

    Attributes:
        network: The algorithm and the policy, such as ``ppo-set``.
        blocks: The names of the observation's per-device blocks, in order.
        n_devices: The size of the fleets that it was trained on.
        time_scale_hours: The time-to-go that those observations showed as 1.
        stay_scale_hours: The time until departure that they showed as 1.
        distractors: How many distractors those observations had.
        rating_scale_kw: If they had the full state, the largest rating that they showed as 1.
    """

    network: str
    blocks: list[str]
    n_devices: int
    time_scale_hours: float
    stay_scale_hours: float
    distractors: int = 0
    rating_scale_kw: float | None = None

    def __post_init__(self) -> None:
        if self.network not in _NETWORKS:
            raise ValueError(f"unknown network {self.network!r}")
        if not isinstance(self.blocks, list) or not all(isinstance(b, str) for b in self.blocks):
            raise ValueError("blocks must be a list of names")
        checks.whole_number("n_devices", self.n_devices)
        checks.number("time_scale_hours", self.time_scale_hours, 1.0)
        checks.number("stay_scale_hours", self.stay_scale_hours, 1.0)
        checks.whole_number("distractors", self.distractors, 0)
        if self.rating_scale_kw is not None:
            checks.number("rating_scale_kw", self.rating_scale_kw, checks.MIN_RATING_KW)

    @classmethod
    def of(cls, network: str, scenario: Scenario) -> "AgentSpec":
        """The spec of a network that is trained on ``scenario``."""
        return cls(
            network=network,
            blocks=list(scenario.layout.blocks),
            n_devices=scenario.n_devices,
            time_scale_hours=scenario.time_scale_hours,
            stay_scale_hours=scenario.stay_scale_hours,
            distractors=scenario.layout.distractors,
            rating_scale_kw=scenario.rating_scale_kw,
        )

    def check_fits(self, scenario: Scenario, name: str) -> None:
        """Raise ``Misfit``, naming the agent ``name``, if it can't read these observations."""
        shown = scenario.layout
        if self.network in _PRIORITY_NETWORKS:
            # Like a rule, it skips any added parts, and is given an estimate of hidden times-to-go.
            shown = NO_DIFFICULTIES.layout(scenario.task)
        if tuple(self.blocks) != shown.blocks:
            raise Misfit(
                f"{name} doesn't fit {scenario.env_id}: it observes {', '.join(self.blocks)}, "
                f"but this env shows {', '.join(shown.blocks)}"
            )
        if self.distractors != shown.distractors:
            raise Misfit(
                f"{name} doesn't fit this env: it was trained with distractors={self.distractors}, "
                f"not {shown.distractors}"
            )
        had_full_state = self.rating_scale_kw is not None
        if had_full_state != ("largest_rating" in shown.fleet_wide):
            raise Misfit(
                f"{name} doesn't fit this env: it needs the argument full_state={had_full_state}"
            )
        if self.network in _MLPS and self.n_devices != scenario.n_devices:
            raise Misfit(
                f"{name} doesn't fit this env: its MLP was trained on {self.n_devices} devices, "
                f"not {scenario.n_devices}. An MLP doesn't move between fleet sizes"
            )


class NetworkAgent(Agent):
    """Plays the mean action of a trained MLP or set policy."""

    needs_time_to_go = False  # it was trained on the observation as it is

    def __init__(self, scenario: Scenario, spec: AgentSpec, weights: stored.Tensors) -> None:
        super().__init__(scenario)
        self._spec = spec
        self._weights = {name: value.astype(float) for name, value in weights.items()}

    def _act(self, seen: Parts) -> Floats:
        if self._spec.network in _MLPS:
            return self._mlp_actions(seen, _MLPS[self._spec.network])
        return self._set_actions(seen)

    def _as_in_training(self, seen: Parts) -> Parts:
        """The observation's parts in order, on the scales that the network learned."""
        layout = self.scenario.layout
        scales = block_scales(self._spec.time_scale_hours, self._spec.stay_scale_hours)
        parts = {
            name: np.minimum(seen[name] / scales.get(name, 1.0), 1.0) for name in layout.blocks
        }
        parts |= {name: seen[name][:, None] for name in layout.fleet_wide}
        if self._spec.rating_scale_kw and self.scenario.rating_scale_kw:
            largest_kw = parts["largest_rating"] * self.scenario.rating_scale_kw
            parts["largest_rating"] = np.minimum(largest_kw / self._spec.rating_scale_kw, 1.0)
        if layout.distractors:
            parts["distractors"] = seen["distractors"]
        return parts

    def _layer(self, name: str, inputs: Floats) -> Floats:
        out = inputs @ self._weights[f"{name}.weight"].T
        out += self._weights.get(f"{name}.bias", 0.0)
        return out

    def _mlp_actions(self, seen: Parts, mlp: _MLP) -> Floats:
        values = np.concatenate(list(self._as_in_training(seen).values()), axis=1)
        for name in mlp.hidden_layers:
            values = mlp.hidden_activation(self._layer(name, values))
        return mlp.output_activation(self._layer(mlp.output_layer, values))

    def _set_actions(self, seen: Parts) -> Floats:
        """The actor of ``baselines.SetPolicy``. A change to either must be made in both."""
        parts = self._as_in_training(seen)
        del parts["rating"]  # a device's rating only weights it in the fleet's mean
        shares = rating_shares(seen)
        distractors = parts.pop("distractors", None)
        inputs = _centred(np.stack(np.broadcast_arrays(*parts.values()), axis=2))
        actions = []
        for chunk in fleet_chunks(len(shares), self.scenario.n_devices):
            own_distractors = None if distractors is None else _centred(distractors[chunk])
            actions.append(self._set_actor(inputs[chunk], own_distractors, shares[chunk]))
        return np.concatenate(actions)

    def _set_actor(self, inputs: Floats, distractors: Floats | None, shares: Floats) -> Floats:
        """The actions of some fleets.

        Args:
            inputs: (fleets, devices, values): each device's own values, and the fleet-wide ones.
            distractors: (fleets, distractors), or ``None`` if the env has none.
            shares: (fleets, devices): each device's share of its fleet's rating.
        """
        by_fleet = (*shares.shape, -1)
        by_device = (shares.size, -1)

        # Encode each device alone, and take the fleet's mean, weighted by rating.
        first = self._layer("mlp_extractor.actor.first", inputs.reshape(by_device))
        if distractors is not None:
            from_distractors = self._layer("mlp_extractor.actor.distractors", distractors)
            first = (first.reshape(by_fleet) + from_distractors[:, None]).reshape(by_device)
        encoded = _relu_in_place(self._layer("mlp_extractor.actor.second", _relu_in_place(first)))
        fleet_mean = shares[:, None] @ encoded.reshape(by_fleet)

        # Each device's action depends on its own encoding and on that mean.
        mixed = self._layer("mlp_extractor.own", encoded).reshape(by_fleet)
        mixed += self._layer("mlp_extractor.fleet", fleet_mean)
        actions = self._layer("mlp_extractor.action", _relu_in_place(mixed).reshape(by_device))
        return _clip_to_action_range(actions.reshape(shares.shape))


def network_agent(scenario: Scenario, spec: AgentSpec, weights: stored.Tensors) -> Agent:
    """The agent that plays ``scenario`` with these weights. Nothing is checked here."""
    if spec.network in _PRIORITY_NETWORKS:
        return PriorityAgent(scenario, weights)
    return NetworkAgent(scenario, spec, weights)


# Pickled agents refer to this function by its name, and hold its first three arguments.
def _check_fits(spec: AgentSpec, folder: Path, trained_on: object, scenario: Scenario) -> None:
    """Raise ``Misfit`` unless a run that was trained on the id ``trained_on`` can play here."""
    spec.check_fits(scenario, str(folder))
    # The two tasks that charge have the same observations, but only one has signed actions.
    cross_charging_ids = [each.env_id for each in PRESETS.values() if each.task.cross_charges]
    learned_cross_charging = trained_on in cross_charging_ids
    if learned_cross_charging != scenario.task.cross_charges:
        raise Misfit(
            f"{folder} doesn't fit {scenario.env_id}: it was trained on {trained_on}, where an "
            "action means something else"
        )


def _check_can_act(agent: Agent, folder: Path) -> None:
    """Try one observation, so that bad weights are reported now and not in mid-episode."""
    try:
        action, _ = agent.predict(np.ones(agent.scenario.observation_size))
    except (KeyError, ValueError) as error:
        raise stored.damaged(folder, f"the weights don't match {stored.RECORD} ({error})") from None
    if not np.isfinite(action).all():
        raise stored.damaged(folder / stored.WEIGHTS, "the weights are not finite")


def _was_rewarded_by(signal: str, settings: Json) -> bool:
    """Whether that env argument was ``"reward"``, as the run gave it or else as its id has it."""
    env_args = settings.get("env_args")
    if isinstance(env_args, dict) and env_args.get(signal):
        return bool(env_args[signal] == "reward")
    for preset in PRESETS.values():
        if preset.env_id == settings.get("env"):
            return preset.defaults.get(signal) == "reward"
    return False


def load_agent(folder: Path, scenario: Scenario) -> Agent:
    """Load the agent of a finished run.

    Args:
        folder: The run's folder.
        scenario: What the agent is to play.

    Returns:
        The agent. Its ``check_fits`` refuses any later scenario that it can't play.

    Raises:
        FileNotFoundError: If the folder is not a saved run.
        Misfit: If the run was trained on other observations or actions.
        ValueError: If the run is unfinished, damaged, or in another version of the format.
    """
    record = stored.read_record(folder)
    settings = record["settings"]
    try:
        spec = AgentSpec(**record["agent"])
    except (TypeError, ValueError) as error:
        raise stored.damaged(folder / stored.RECORD, error) from None
    check_fits = functools.partial(_check_fits, spec, folder, settings.get("env"))
    check_fits(scenario)
    if "result" not in record:
        raise ValueError(f"{folder} has not finished training; run: der-train resume {folder}")

    weights, _ = stored.load_tensors(folder / stored.WEIGHTS)
    agent = network_agent(scenario, spec, weights)
    agent.check_fits = check_fits
    agent.trained_on_regret = _was_rewarded_by("regret", settings)
    agent.trained_on_energy_at_risk = _was_rewarded_by("energy_at_risk", settings)
    _check_can_act(agent, folder)
    return agent
