"""The analytic agents. They act on the observation and the scenario's constants alone."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Array, Floats, Floats32, Ints, Keys
from der_env.kernels.rules import fill_in_order, top_up, water_level
from der_env.kernels.sampling.draw import uniform_rows

Parts = dict[str, Floats]

_FLOAT32_BLUR = 1.5e-7  # the request and the ratings are each rounded once


class Misfit(ValueError):
    """An agent was made for other observations or actions than an env has."""


class Agent:
    """An agent with Stable-Baselines3's ``predict``."""

    repeatable = True
    """Whether the same observation always gets the same action."""

    check_fits: Callable[[Scenario], None] | None = None
    """For a trained agent: raises ``Misfit`` for a scenario that it can't play."""

    trained_on_regret = False
    """Whether its training used the episodes' futures, so that its score is not model-free."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def predict(
        self,
        observation: Array,
        state: Any = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, None]:
        """The action for one observation, or the actions for a batch."""
        obs = self._checked(observation)
        action = self._act(self.scenario.decode(np.atleast_2d(obs))).astype(np.float32)
        return action if obs.ndim == 2 else action[0], None

    def _checked(self, observation: Array) -> Array:
        obs = np.asarray(observation)
        size = self.scenario.observation_size
        if obs.ndim not in (1, 2) or obs.shape[-1] != size:
            raise ValueError(
                f"observation must have shape ({size},) or (n, {size}), got {obs.shape}"
            )
        if not np.isfinite(obs).all():
            raise ValueError("observation must be finite")
        return obs

    def on(self, scenario: Scenario) -> "Agent":
        """The same agent, for another scenario's constants."""
        moved = copy.copy(self)
        moved.scenario = scenario
        if moved.check_fits:
            moved.check_fits(scenario)
        return moved

    def _act(self, seen: Parts) -> Floats:
        raise NotImplementedError


def net_request(seen: Parts) -> Floats:
    """As a share of the fleet's rating. A surplus is negative."""
    return seen["request"] - seen.get("surplus", 0.0)


def room_in_steps(seen: Parts, dt: float) -> Floats:
    """How long each device could charge at its rating."""
    return np.maximum(seen["capacity"] - seen["time_to_go"], 0.0) / (seen["efficiency"] * dt)


class Rule(Agent):
    """An agent that shares out the request, or the surplus, within what each device can do."""

    def _act(self, seen: Parts) -> Floats:
        dt = self.scenario.step_hours
        steps, share = seen["time_to_go"] / dt, seen["request"]
        if self.scenario.task.surplus:
            steps = np.where(seen["surplus"][:, None] > 0, room_in_steps(seen, dt), steps)
            share = share + seen["surplus"]
        fraction = np.empty_like(steps)
        self._share(seen, np.minimum(steps, 1.0), share * seen["rating"].sum(axis=1), fraction)
        if self.scenario.task.cross_charges:
            return np.where(seen["surplus"][:, None] > 0, -fraction, fraction)
        fraction *= 2.0
        fraction -= 1.0
        return fraction

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        raise NotImplementedError


def level(
    seen: Parts, height: Floats, slope: Floats | None, cap: Floats, target: Floats, out: Floats
) -> None:
    """``clip(height - slope · level, 0, cap)``, at the level that meets the target."""
    if slope is None:
        water_level(seen["rating"], height, cap, target, _FLOAT32_BLUR, out)
        return
    water_level(seen["rating"] * slope, height / slope, cap / slope, target, 0.0, out)
    np.minimum(np.where(out == 1.0, cap, out * slope), cap, out=out)


class TimeToGo(Rule):
    """Discharge the longest time-to-go first, and charge the shortest first.

    The policy of Evans, Tindemans and Angeli, "Robustly Maximal Utilisation of Energy-Constrained
    Distributed Resources". It is optimal while no device leaves or charges.
    """

    def _heights(self, seen: Parts) -> tuple[Floats, Floats]:
        """What to level from the top when discharging, and from the bottom when charging."""
        return seen["time_to_go"], seen["time_to_go"]

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        height, depth = self._heights(seen)
        slope = None
        if self.scenario.task.surplus:
            charging = seen["surplus"][:, None] > 0
            slope = np.where(charging, 1.0 / seen["efficiency"], 1.0)
            height = np.where(charging, -depth * slope, height)
        level(seen, height / self.scenario.step_hours, slope, cap, target, out)


class EfficientFirst(TimeToGo):
    """For charging: the time-to-go rule, leaning on the devices that lose least in a cycle.

    A device counts as fuller when discharging, and as emptier when charging, by a weight on the log
    of its efficiency. The first weight fades out over its last hours, so that it stays available.
    The constants were tuned on validation episodes.
    """

    DISCHARGE_HOURS, CHARGE_HOURS, RESERVE_HOURS = 8.0, 70.0, 1.5

    def _heights(self, seen: Parts) -> tuple[Floats, Floats]:
        hours, gain = seen["time_to_go"], np.log(np.maximum(seen["efficiency"], 1e-12))
        lean = gain - gain.min(axis=1, keepdims=True)
        fade = np.minimum(hours / self.RESERVE_HOURS, 1.0)
        return hours + self.DISCHARGE_HOURS * lean * fade, hours - self.CHARGE_HOURS * lean


class TopUp(TimeToGo):
    """For cross-charging: what the long devices can spare tops up the others.

    The time-to-go rule shares out that charge, and then the request and the charge together.
    """

    def _act(self, seen: Parts) -> Floats:
        share = seen["rating"] / seen["rating"].sum(axis=1, keepdims=True).clip(1e-12)
        devices = seen["time_to_go"], seen["capacity"], seen["efficiency"].clip(1e-12)
        net = net_request(seen)
        charge, nothing = np.empty_like(net), np.zeros_like(net)
        top_up(share, *devices, net, self.scenario.step_hours, charge)
        charging = super()._act(seen | {"request": nothing, "surplus": charge})
        serving = super()._act(seen | {"request": net + charge, "surplus": nothing})
        return charging + serving


class LeavingFirst(Rule):
    """For departures: level time-to-go ÷ the time for which a device can still be of use.

    That time is what it has left after this step, but no more than the fleet is likely to last:
    ``LIFE`` times the fleet's mean time-to-go, which was tuned on validation episodes.
    """

    LIFE = 3.5

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        dt, rating = self.scenario.step_hours, seen["rating"]
        usable = np.minimum(seen["time_to_go"], seen["time_left"])
        mean_hours = np.average(usable, axis=1, weights=rating, keepdims=True)
        stay = np.minimum(seen["time_left"] - dt, self.LIFE * mean_hours)
        level(seen, usable / dt, np.maximum(stay, 1e-6), cap, target, out)


class LowestPowerFirst(Rule):
    """Fill the request from the smallest rating up, equal ratings in index order."""

    _sorted: tuple[Floats, Ints] | None = None

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        rating, known = seen["rating"], self._sorted
        if known is None or not np.array_equal(known[0], rating):  # same for a whole episode
            known = self._sorted = rating, np.argsort(rating, axis=1, kind="stable")
        fill_in_order(rating, known[1], cap, target, out)


class ProportionOfPower(Agent):
    """Run every device at the same fraction of its rating: any constant action."""

    def _act(self, seen: Parts) -> Floats:
        return np.zeros_like(seen["rating"])


class Random(Agent):
    """Uniform actions, from a stream apart from the one that draws episodes."""

    repeatable = False

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario)
        self._seed = np.uint64(seed % 2**64)
        self.follow(np.zeros(0, np.uint64))

    def follow(self, episode_seeds: Keys) -> None:
        """Tie each row's actions to its episode, so that they don't depend on the batch."""
        self._episodes, self._calls = episode_seeds, 0

    def _act(self, seen: Parts) -> Floats:
        out = np.empty_like(seen["rating"])
        rows = self._episodes
        if rows.size != len(out):
            rows = np.arange(len(out), dtype=np.uint64)
        uniform_rows(
            rows ^ np.uint64(int(self._seed) * 0x9E3779B97F4A7C15 % 2**64), self._calls, out
        )
        self._calls += 1
        return 2.0 * out - 1.0
