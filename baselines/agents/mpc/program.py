"""One fleet's linear program over the coming steps. It is kept, so each solve starts from the last.

Energy is counted in steps at a device's own rating, and power in mean ratings. In each step a
device gives, takes, and is left with a stock in two parts: the ``ready`` one, up to a step's worth,
is the power that it has for the next step. A step may be ``short`` of its request, and the ready
power may ``lack`` some of the next request plus the margin.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from baselines.agents.tasks import Tuning
from der_env.analysis import solver
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Flags, Floats
from der_env.model.tasks import SURVIVAL_HOURS

_SHORT, _LACK = 100.0, 1.0  # costs now; they halve over _HALVING_HOURS
_HALVING_HOURS = 20.0
_STORED_AN_HOUR, _STORED_AT_END = 0.001, 0.1  # rewards
_LEAST_MARGIN = 1e-4  # a plan with none can fail on the observation's rounding
_NOTHING = 1e-6
_DEVEX = 1  # HiGHS's cheaper pricing rule


class Devices(NamedTuple):
    """What a plan starts from, in steps."""

    stock: Floats
    capacity: Floats
    stay: Floats


class Program:
    def __init__(
        self, scenario: Scenario, tuning: Tuning, steps: int, rating: Floats, gain: Floats
    ) -> None:
        self.task, self.dt, self.tuning = scenario.task, scenario.step_hours, tuning
        self.steps, self.power = steps, rating / max(rating.mean(), 1e-12)
        blocks = np.arange(4 * steps * rating.size, dtype=np.int32).reshape(4, steps, -1)
        self.give, self.take, self.ready, self.rest = blocks
        self.short, self.lack = blocks.size + np.arange(2 * steps, dtype=np.int32).reshape(2, -1)
        self.columns = np.arange(blocks.size + 2 * steps, dtype=np.int32)
        self.highs = solver.load(self._matrix(gain))
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def _matrix(self, gain: Floats) -> sparse.csc_array:
        """The rows are each step's balance, each step's reserve, and each stock."""
        balance, reserve = np.arange(2 * self.steps).reshape(2, -1)
        stock = 2 * self.steps + self.give
        return solver.matrix_of(
            (balance[:, None], self.give, self.power),
            (balance[:, None], self.take, -self.power),
            (balance, self.short, 1.0),
            (reserve[:, None], self.ready, self.power),
            (reserve, self.lack, 1.0),
            (stock, self.give, 1.0),
            (stock, self.take, -gain),
            (stock, self.ready, 1.0),
            (stock, self.rest, 1.0),
            (stock[1:], self.ready[:-1], -1.0),
            (stock[1:], self.rest[:-1], -1.0),
        )

    def _present(self, devices: Devices) -> Flags:
        """For each step, and the one after the last."""
        return np.arange(1, self.steps + 2)[:, None] <= devices.stay + 1e-4

    def _costs(self, devices: Devices) -> Floats:
        cost, hours = np.zeros(self.columns.size), 1.0 + devices.stock * self.dt
        soon = 1.0 / (1.0 + np.arange(self.steps) * self.dt / _HALVING_HOURS)
        cost[self.short], cost[self.lack] = _SHORT * soon, _LACK * soon
        worth = (hours / hours.min()) ** -self.tuning.evenness
        reward = np.full(self.steps, _STORED_AN_HOUR * self.dt)
        reward[-1] += _STORED_AT_END
        stays = self._present(devices)[1:]
        cost[self.ready] = cost[self.rest] = -reward[:, None] * self.power * worth * stays
        return cost

    def _limits(self, devices: Devices, wanted: Floats) -> Floats:
        present = self._present(devices)
        surplus, crosses = wanted[:-1, None] < 0, self.task.cross_charges
        most = np.full(self.columns.size, np.inf)
        most[self.give] = present[:-1] & (~surplus | crosses)
        most[self.take] = surplus | crosses
        most[self.ready] = present[1:] * np.minimum(devices.capacity, 1.0)
        most[self.rest] = devices.capacity - most[self.ready]
        most[self.short] = np.maximum(wanted[:-1], 0.0)
        return most

    def _ask_for(self, devices: Devices, wanted: Floats) -> None:
        """Surplus may be spilled. The rows that pass a stock on stay at zero."""
        margin = self.power.size * max(self.tuning.margin, _LEAST_MARGIN)
        bottom = np.concatenate([wanted[:-1], wanted[1:] + margin, devices.stock])
        top = np.concatenate([wanted[:-1].clip(0.0), np.full(self.steps, np.inf), devices.stock])
        for row, bounds in enumerate(zip(bottom.tolist(), top.tolist(), strict=True)):
            self.highs.changeRowBounds(row, *bounds)

    def _solve(self, cost: Floats, most: Floats) -> Floats:
        self.highs.changeColsBounds(most.size, self.columns, np.zeros(most.size), most)
        self.highs.changeColsCost(most.size, self.columns, cost)
        for method in ("simplex", "ipm"):  # very rarely, the first stalls just short of the best
            self.highs.setOptionValue("solver", method)
            solver.run(self.highs)
            if (status := self.highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                return np.array(self.highs.getSolution().col_value)
            # Simplex state that outlives an interior-point solve corrupts HiGHS's memory later.
            self.highs.clearSolver()
        raise ValueError(f"HiGHS found no plan for mpc: {self.highs.modelStatusToString(status)}")

    def _longest(self, plan: Floats, cost: Floats, most: Floats, wanted: Floats) -> Floats:
        """Put off the first shortfall at any price, since the episode ends there."""
        failing = -1
        while (later := np.flatnonzero(plan[self.short[failing + 1 :]] > _NOTHING)).size:
            failing += 1 + int(later[0])
            most[self.short[:failing]] = plan[self.short[:failing]].clip(0.0)
            first = 1e-3 * cost
            first[self.short[failing]] = _SHORT
            first[self.lack[: max(failing - 1, 0)]] = 100 * _SHORT
            plan = self._solve(first, most)
            if plan[self.short[failing]] > _NOTHING:
                return self._furthest_into(failing, first, most, wanted[failing])
        return plan

    def _furthest_into(self, step: int, cost: Floats, most: Floats, wanted: float) -> Floats:
        """If a step is met for only a part of its length, no device works for longer than that."""
        n, rows = self.power.size, self.highs.getNumRow()
        columns = np.column_stack([self.give[step], np.full(n, self.short[step])]).ravel()
        starts, values = np.arange(0, 2 * n, 2, dtype=np.int32), np.tile([1.0, 1.0 / wanted], n)
        most[self.take[step]] = 0.0
        self.highs.addRows(n, np.full(n, -np.inf), np.ones(n), 2 * n, starts, columns, values)
        try:
            return self._solve(cost, most)
        finally:
            self.highs.deleteRows(n, np.arange(rows, rows + n, dtype=np.int32))
            self.highs.clearSolver()

    def first_step(self, devices: Devices, requests: Floats) -> Floats:
        """Signed shares of each rating. ``requests`` has a value beyond the plan's last step."""
        wanted = requests * self.power.size
        self._ask_for(devices, wanted)
        cost, most = self._costs(devices), self._limits(devices, wanted)
        plan = self._solve(cost, most)
        if self.tuning.margin == 0 and self.task.measure == SURVIVAL_HOURS:
            plan = self._longest(plan, cost, most, wanted)
        return plan[self.give[0]] - plan[self.take[0]]
