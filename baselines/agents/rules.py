"""The agents that follow a fixed rule.

Most rules are a *water level*. Each device has a height, such as its time-to-go. A device runs at
the part of its height that is above the level, up to its cap, and the level is set so that the
fleet just meets the request. So the highest devices work first, and they come down together.

The optimal rule, ``TimeToGo``, takes each device's time-to-go as its height, and that is all that
it needs where devices only discharge. For charging, a device also has a *slope*, which is how much
its share changes as the level moves.

Throughout, ``seen`` is a batch of observations, split into named parts by ``Scenario.decode``. Its
times are in hours, its ratings are shares of the largest, and its request is a share of their sum.
"""

import numpy as np

from baselines.agents.base import Agent, Parts, net_request, room_in_steps
from baselines.agents.features import rating_shares
from der_env.arrays import Floats, Ints, Keys
from der_env.episodes.scenario import Scenario
from der_env.kernels.rules import fill_in_order, top_up, water_level
from der_env.kernels.sampling.draw import uniform_rows

_FLOAT32_BLUR = 1.5e-7  # the request and the ratings are each rounded once in the observation
_GOLDEN_RATIO_BITS = 0x9E3779B97F4A7C15  # multiplying by this spreads a small seed over 64 bits


class Rule(Agent):
    """An agent that shares out the request, or the surplus, within what each device can do.

    A subclass supplies ``_share``.
    """

    def _act(self, seen: Parts) -> Floats:
        step_hours, task = self.scenario.step_hours, self.scenario.task
        steps_at_rating, to_share = seen["time_to_go"] / step_hours, seen["request"]
        if task.surplus:
            is_charging = seen["surplus"][:, None] > 0
            steps_at_rating = np.where(
                is_charging, room_in_steps(seen, step_hours), steps_at_rating
            )
            to_share = to_share + seen["surplus"]  # one of the two is zero
        cap = np.minimum(steps_at_rating, 1.0)
        fraction = np.empty_like(cap)
        self._share(seen, cap, to_share * seen["rating"].sum(axis=1), fraction)

        if task.cross_charges:  # there, an action is itself the signed fraction
            return np.where(is_charging, -fraction, fraction)
        return 2.0 * fraction - 1.0

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        """Writes into ``out`` the fraction of its rating at which each device should run.

        Args:
            seen: The observations.
            cap: (fleets, devices): the largest fraction that each device can hold for the step.
            target: For each fleet, the power to share out, in the unit of ``seen["rating"]``.
            out: (fleets, devices).
        """
        raise NotImplementedError


def level(
    seen: Parts, height: Floats, slope: Floats | None, cap: Floats, target: Floats, out: Floats
) -> None:
    """Writes ``clip(height - slope · level, 0, cap)``, at the level that meets the target.

    A ``slope`` of ``None`` is 1 for every device. The other arguments are those of ``Rule._share``.
    """
    if slope is None:
        water_level(seen["rating"], height, cap, target, _FLOAT32_BLUR, out)
        return
    # In units of its own slope, each device has a slope of 1.
    water_level(seen["rating"] * slope, height / slope, cap / slope, target, 0.0, out)
    is_at_cap = out == 1.0  # which is how the kernel marks it
    np.minimum(np.where(is_at_cap, cap, out * slope), cap, out=out)


class TimeToGo(Rule):
    """Discharge the longest time-to-go first, and charge the shortest first.

    This is the policy of Evans, Tindemans and Angeli, "Robustly Maximal Utilisation of
    Energy-Constrained Distributed Resources". It is optimal while no device leaves or charges.
    """

    def _fullness_hours(self, seen: Parts) -> tuple[Floats, Floats]:
        """How full each device counts as: first when discharging, and then when charging."""
        return seen["time_to_go"], seen["time_to_go"]

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        height, when_charging = self._fullness_hours(seen)
        slope = None
        if self.scenario.task.surplus:
            # To charge, the emptiest device must be the highest. And to rise with the others, a
            # device that loses more must take more.
            is_charging = seen["surplus"][:, None] > 0
            takes_charge = is_charging & (seen["efficiency"] > 0)  # a generator takes none
            slope = 1.0 / np.where(takes_charge, seen["efficiency"], 1.0)
            height = np.where(is_charging, -when_charging * slope, height)
        level(seen, height / self.scenario.step_hours, slope, cap, target, out)


class EfficientFirst(TimeToGo):
    """For charging: the time-to-go rule, leaning on the devices that lose least in a cycle.

    An efficient device counts as fuller when discharging, and as emptier when charging, in
    proportion to the logarithm of its efficiency. The first bonus fades out over the device's last
    ``RESERVE_HOURS``, so that it stays available. The constants were tuned on validation episodes.
    A generator counts as having ``GENERATOR_EFFICIENCY``. With its true 0, the bonus would be so
    large that the stores ran flat before it started.
    """

    DISCHARGE_HOURS = 8.0
    CHARGE_HOURS = 70.0
    RESERVE_HOURS = 1.5
    GENERATOR_EFFICIENCY = 0.3

    def _fullness_hours(self, seen: Parts) -> tuple[Floats, Floats]:
        efficiency = np.where(seen["efficiency"] > 0, seen["efficiency"], self.GENERATOR_EFFICIENCY)
        hours, log_efficiency = seen["time_to_go"], np.log(efficiency)
        advantage = log_efficiency - log_efficiency.min(axis=1, keepdims=True)
        fade = np.minimum(hours / self.RESERVE_HOURS, 1.0)
        when_discharging = hours + self.DISCHARGE_HOURS * advantage * fade
        when_charging = hours - self.CHARGE_HOURS * advantage
        return when_discharging, when_charging


class TopUp(TimeToGo):
    """For cross-charging: the power that the long-lasting devices can spare tops up the others.

    The time-to-go rule is used twice. It shares out that charge among the devices that take it,
    and then the request and the charge together among the devices that give.
    """

    def _act(self, seen: Parts) -> Floats:
        request = net_request(seen)
        charge, nothing = np.empty_like(request), np.zeros_like(request)
        rating = rating_shares(seen)
        top_up(
            rating,
            rating,
            seen["time_to_go"],
            seen["capacity"],
            np.ascontiguousarray(seen["efficiency"]),
            request,
            self.scenario.step_hours,
            charge,
        )
        taking = super()._act(seen | {"request": nothing, "surplus": charge})
        giving = super()._act(seen | {"request": request + charge, "surplus": nothing})
        return taking + giving


class LeavingFirst(Rule):
    """For departures: level each device's time-to-go ÷ the time for which it can still be of use.

    That time is what the device has left after this step, but no more than the fleet is likely to
    last: ``LIFE`` times the fleet's mean time-to-go. That factor was tuned on validation episodes.
    """

    LIFE = 3.5
    _LEAST_USEFUL_HOURS = 1e-6  # for a device in its last step, so that it is used first

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        step_hours = self.scenario.step_hours
        usable_hours = np.minimum(seen["time_to_go"], seen["time_left"])
        mean_hours = np.average(usable_hours, axis=1, weights=seen["rating"], keepdims=True)
        useful_hours = np.minimum(seen["time_left"] - step_hours, self.LIFE * mean_hours)
        slope = np.maximum(useful_hours, self._LEAST_USEFUL_HOURS)
        level(seen, usable_hours / step_hours, slope, cap, target, out)


class LowestPowerFirst(Rule):
    """Fill the request from the smallest rating up. Equal ratings go in the devices' order."""

    # The ratings that were last sorted, and their order. They stay the same for a whole episode.
    _sorted: tuple[Floats, Ints] | None = None

    def _smallest_first(self, rating: Floats) -> Ints:
        if self._sorted is not None:
            last_rating, order = self._sorted
            if np.array_equal(last_rating, rating):
                return order
        order = np.argsort(rating, axis=1, kind="stable")
        self._sorted = rating, order
        return order

    def _share(self, seen: Parts, cap: Floats, target: Floats, out: Floats) -> None:
        fill_in_order(seen["rating"], self._smallest_first(seen["rating"]), cap, target, out)


class ProportionOfPower(Agent):
    """Run every device at the same fraction of its rating, which any constant action does."""

    needs_time_to_go = False

    def _act(self, seen: Parts) -> Floats:
        return np.zeros_like(seen["rating"])


class Linear(Agent):
    """The action ``GAIN * (x - x.mean())``, where ``x`` is the observation's block of times-to-go.

    This rule has no water level and ignores the request, yet it is nearly optimal on
    ``DERFleet-v0``. So it shows how little a network has to represent there.
    ``benchmarks/linear_gain.py`` tunes the gain, on that id's validation episodes. Any gain from 10
    to 30 scores within 0.001 of the best.
    """

    GAIN = 14.0

    def _act(self, seen: Parts) -> Floats:
        as_observed = seen["time_to_go"] / self.scenario.time_scale_hours
        above_mean = as_observed - as_observed.mean(axis=1, keepdims=True)
        return np.clip(self.GAIN * above_mean, -1.0, 1.0)


class Random(Agent):
    """Uniform actions, from a random stream apart from the one that draws episodes."""

    repeatable = False
    needs_time_to_go = False

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario)
        self._seed = np.uint64(seed % 2**64)
        self.begin_episodes(np.zeros(0, np.uint64))

    def begin_episodes(self, seeds: Keys) -> None:
        """Ties each row's actions to its episode, so that they don't depend on the batch."""
        self._episodes, self._calls = seeds, 0

    def _act(self, seen: Parts) -> Floats:
        uniforms = np.empty_like(seen["rating"])
        row_seeds = self._episodes
        if row_seeds.size != len(uniforms):  # in a user's own loop, the episodes are not known
            row_seeds = np.arange(len(uniforms), dtype=np.uint64)
        own_bits = np.uint64(int(self._seed) * _GOLDEN_RATIO_BITS % 2**64)
        uniform_rows(row_seeds ^ own_bits, self._calls, uniforms)
        self._calls += 1
        return 2.0 * uniforms - 1.0
