"""One fleet's linear program over the coming steps.

The program is built once for a fleet. From step to step only its bounds and costs change, so each
solve starts from the last plan.

Energy is counted in steps at a device's own rating, and power in mean ratings. For each step t of
the plan and each device i, the variables are:

* ``discharge[t, i]`` and ``charge[t, i]``: the shares of its rating that it gives and takes.
* ``ready[t, i]`` and ``rest[t, i]``: the energy that it holds after the step, in two parts. The
  ready part is at most one step's worth, so it is also the power that the device can give next.
* ``unserved[t]``: the part of the step's request that is not met.
* ``reserve_gap[t]``: how far the ready power falls short of the next request plus the margin.

A plan minimises the costs of ``unserved`` and ``reserve_gap``, less a reward for stored energy.
"""

from typing import NamedTuple

import highspy
import numpy as np

from baselines.agents.tasks import Tuning
from der_env.arrays import Flags, Floats
from der_env.ceilings import solver
from der_env.ceilings.linear_program import Indices, LinearProgram
from der_env.episodes.scenario import Scenario
from der_env.model.tasks import SURVIVAL_HOURS

# The objective ranks its aims by size: first meet the requests, then keep a reserve, then store.
_UNSERVED_COST = 100.0
_RESERVE_GAP_COST = 1.0
_STORED_AT_END_REWARD = 0.1
_STORED_FOR_AN_HOUR_REWARD = 0.001
_HALF_COST_HOURS = 20.0  # both costs are halved this far ahead, so that a plan puts trouble off

# While a shortfall is being put off, the usual objective only breaks ties. The margin before that
# step outweighs even the shortfall, since losing it could end the episode sooner.
_TIE_BREAK_WEIGHT = 1e-3
_EARLIER_RESERVE_GAP_COST = 100 * _UNSERVED_COST

_LEAST_MARGIN = 1e-4  # a plan with no margin at all can fail on the observation's rounding
_LEAST_SHORTFALL = 1e-6  # anything less is within the solver's tolerance
_STAY_ROUNDING = 1e-4  # of a step: an observation gives the time left only to float32 precision
_DEVEX = 1  # HiGHS's number for its cheaper pricing rule


class Devices(NamedTuple):
    """What a plan starts from. Each is counted in steps, and has a value for each device."""

    time_to_go: Floats
    capacity: Floats
    time_left: Floats


class Program:
    """The program of one fleet.

    Args:
        scenario: The env's constants.
        tuning: The margin, and how stored energy is valued.
        steps: How many steps a plan has.
        rating: Each device's rating, in any unit.
        round_trip: Each device's round-trip efficiency. It is 0 for a device that never charges.
    """

    def __init__(
        self, scenario: Scenario, tuning: Tuning, steps: int, rating: Floats, round_trip: Floats
    ) -> None:
        self._task, self._step_hours, self._tuning = scenario.task, scenario.step_hours, tuning
        self._steps, self._n_devices = steps, rating.size
        self._power = rating / max(rating.mean(), 1e-12)
        self._can_charge = round_trip > 0

        program, each_device = LinearProgram(), (steps, rating.size)
        self._discharge = program.add_variables(each_device)
        self._charge = program.add_variables(each_device)
        self._ready = program.add_variables(each_device)
        self._rest = program.add_variables(each_device)
        self._unserved = program.add_variables((steps,))
        self._reserve_gap = program.add_variables((steps,))
        self._all_variables = np.arange(program.n_variables, dtype=np.int32)

        self._power_balance = self._add_power_balance(program)
        self._reserve = self._add_reserve(program)
        self._energy_balance = self._add_energy_balance(program, round_trip)

        self._highs = program.to_highs()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def _add_power_balance(self, program: LinearProgram) -> Indices:
        """Each step's request is met, or counts as unserved. For each step t::

            Σ_i power[i] · (discharge[t, i] − charge[t, i]) + unserved[t] = request[t]

        A surplus may be spilled, so there the sum may be anywhere from the request up to 0.
        """
        balance = program.add_constraints((self._steps,))
        program.add_term(balance[:, None], self._power, self._discharge)
        program.add_term(balance[:, None], -self._power, self._charge)
        program.add_term(balance, 1.0, self._unserved)
        return balance

    def _add_reserve(self, program: LinearProgram) -> Indices:
        """Each step leaves enough power ready for the next, in case the forecast is too low.

        For each step t, ``Σ_i power[i] · ready[t, i] + reserve_gap[t] ≥ request[t + 1] + margin``.
        """
        reserve = program.add_constraints((self._steps,))
        program.add_term(reserve[:, None], self._power, self._ready)
        program.add_term(reserve, 1.0, self._reserve_gap)
        return reserve

    def _add_energy_balance(self, program: LinearProgram, round_trip: Floats) -> Indices:
        """Energy is conserved. With ``held = ready + rest``, for each step t and device i::

            held[t, i] + discharge[t, i] − round_trip[i] · charge[t, i] − held[t − 1, i] = 0

        The first step has no earlier variable, so its sum equals the device's time-to-go.
        """
        balance = program.add_constraints(self._ready.shape, least=0.0, most=0.0)
        program.add_term(balance, 1.0, self._discharge)
        program.add_term(balance, -round_trip, self._charge)
        for part in (self._ready, self._rest):
            program.add_term(balance, 1.0, part)
            program.add_term(balance[1:], -1.0, part[:-1])
        return balance

    def _set_right_hand_sides(self, devices: Devices, requests: Floats) -> None:
        """Gives the three families of constraints this plan's requests and starting charge."""
        margin = self._n_devices * max(self._tuning.margin, _LEAST_MARGIN)
        self._bound(self._power_balance, least=requests[:-1], most=requests[:-1].clip(0.0))
        self._bound(self._reserve, least=requests[1:] + margin, most=np.full(self._steps, np.inf))
        self._bound(self._energy_balance[0], least=devices.time_to_go, most=devices.time_to_go)

    def _bound(self, constraints: Indices, least: Floats, most: Floats) -> None:
        for row, low, high in zip(constraints.tolist(), least.tolist(), most.tolist(), strict=True):
            self._highs.changeRowBounds(row, low, high)

    def _is_present(self, devices: Devices) -> Flags:
        """(steps + 1, devices): whether a device stays to the end of each step, and of one more."""
        step_ends = np.arange(1, self._steps + 2)[:, None]
        return step_ends <= devices.time_left + _STAY_ROUNDING

    def _costs(self, devices: Devices) -> Floats:
        """The cost of each variable."""
        costs = np.zeros(self._all_variables.size)
        discount = 1.0 / (1.0 + np.arange(self._steps) * self._step_hours / _HALF_COST_HOURS)
        costs[self._unserved] = _UNSERVED_COST * discount
        costs[self._reserve_gap] = _RESERVE_GAP_COST * discount

        # Energy is worth more in a device that has little, so a plan keeps the devices level.
        hours = 1.0 + devices.time_to_go * self._step_hours
        # Python's power, not NumPy's, whose last bit depends on the processor. That bit can choose
        # between equally good plans, and so change a score.
        ratios = (hours / hours.min()).tolist()
        worth = np.array([ratio**-self._tuning.evenness for ratio in ratios])
        reward = np.full(self._steps, _STORED_FOR_AN_HOUR_REWARD * self._step_hours)
        reward[-1] += _STORED_AT_END_REWARD
        is_there_next_step = self._is_present(devices)[1:]
        storing_costs = -reward[:, None] * self._power * worth * is_there_next_step
        costs[self._ready] = costs[self._rest] = storing_costs
        return costs

    def _upper_bounds(self, devices: Devices, requests: Floats) -> Floats:
        """The most that each variable may be."""
        is_present = self._is_present(devices)
        is_surplus, cross_charges = requests[:-1, None] < 0, self._task.cross_charges
        most = np.full(self._all_variables.size, np.inf)
        most[self._discharge] = is_present[:-1] & (~is_surplus | cross_charges)
        most[self._charge] = self._can_charge & (is_surplus | cross_charges)
        most[self._ready] = np.where(is_present[1:], np.minimum(devices.capacity, 1.0), 0.0)
        most[self._rest] = devices.capacity - most[self._ready]
        most[self._unserved] = np.maximum(requests[:-1], 0.0)
        return most

    def _solve(self, costs: Floats, most: Floats) -> Floats:
        """The plan: a value for each variable."""
        highs, count = self._highs, self._all_variables.size
        highs.changeColsBounds(count, self._all_variables, np.zeros(count), most)
        highs.changeColsCost(count, self._all_variables, costs)
        # Very rarely, the simplex method stalls just short of the optimum.
        for method in ("simplex", "ipm"):
            highs.setOptionValue("solver", method)
            solver.run(highs)
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(highs.getSolution().col_value)
            # Simplex state that outlives an interior-point solve corrupts HiGHS's memory later.
            highs.clearSolver()
        raise ValueError(f"HiGHS found no plan for mpc: {highs.modelStatusToString(status)}")

    def _first_short_step(self, plan: Floats, begin: int) -> int | None:
        short_steps = np.flatnonzero(plan[self._unserved[begin:]] > _LEAST_SHORTFALL)
        return begin + int(short_steps[0]) if short_steps.size else None

    def _longest_survival(
        self, plan: Floats, costs: Floats, most: Floats, requests: Floats
    ) -> Floats:
        """A plan that puts off the first shortfall at any price, since the episode ends there.

        The usual plan may accept a small early shortfall to avoid a large later one. So each short
        step in turn is made the only one that matters, until one of them can't be met.
        """
        step = self._first_short_step(plan, 0)
        while step is not None:
            earlier = self._unserved[:step]
            most[earlier] = plan[earlier].clip(0.0)  # the steps that are met must stay so
            focused_costs = _TIE_BREAK_WEIGHT * costs
            focused_costs[self._unserved[step]] = _UNSERVED_COST
            focused_costs[self._reserve_gap[: max(step - 1, 0)]] = _EARLIER_RESERVE_GAP_COST
            plan = self._solve(focused_costs, most)
            if plan[self._unserved[step]] > _LEAST_SHORTFALL:
                return self._furthest_into(step, focused_costs, most, requests[step])
            step = self._first_short_step(plan, step + 1)
        return plan

    def _furthest_into(self, step: int, costs: Floats, most: Floats, request: float) -> Floats:
        """A plan that meets the request for as much of the failing step as it can.

        If the step is met for only a part of its length, no device runs for longer than that. So
        this one solve has another family of constraints. For each device i,
        ``discharge[step, i] + unserved[step] / request ≤ 1``.
        """
        n, first_row = self._n_devices, self._highs.getNumRow()
        # HiGHS takes the terms of all the new rows in one list. Each row here has two.
        variables = np.column_stack([self._discharge[step], np.full(n, self._unserved[step])])
        coefficients = np.tile([1.0, 1.0 / request], n)
        row_starts = np.arange(0, 2 * n, 2, dtype=np.int32)
        least_sum, most_sum = np.full(n, -np.inf), np.ones(n)
        most[self._charge[step]] = 0.0
        self._highs.addRows(
            n, least_sum, most_sum, variables.size, row_starts, variables.ravel(), coefficients
        )
        try:
            return self._solve(costs, most)
        finally:
            self._highs.deleteRows(n, np.arange(first_row, first_row + n, dtype=np.int32))
            self._highs.clearSolver()

    def first_step(self, devices: Devices, request_shares: Floats) -> Floats:
        """Plans, and returns the first step: each device's share of its rating, negative to charge.

        ``request_shares`` are shares of the fleet's rating: one for each step of the plan, and one
        more for the reserve after its last step.
        """
        requests = request_shares * self._n_devices  # in mean ratings
        self._set_right_hand_sides(devices, requests)
        costs, most = self._costs(devices), self._upper_bounds(devices, requests)
        plan = self._solve(costs, most)
        trusts_forecast = self._tuning.margin == 0
        if trusts_forecast and self._task.measure == SURVIVAL_HOURS:
            plan = self._longest_survival(plan, costs, most, requests)
        return plan[self._discharge[0]] - plan[self._charge[0]]
