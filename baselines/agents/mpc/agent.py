"""The agent ``mpc``. In each step it plans the coming hours on a forecast, and plays one step."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from baselines.agents.base import Agent, Parts, net_request, room_in_steps
from baselines.agents.mpc.forecasts import Forecast, expected_requests, users_requests
from baselines.agents.tasks import LINEUPS
from der_env.arrays import Array, Floats, Floats32
from der_env.episodes.scenario import Scenario
from der_env.model import checks, notice
from der_env.model.labels import counted

if TYPE_CHECKING:  # at run time it loads on first use, because SciPy is slow to import
    from baselines.agents.mpc.program import Program

_SHORTER_PLANS = (
    "fewer devices, longer steps, or make_agent('mpc', env, look_ahead_hours=...) with fewer hours"
)
_SOLVER_TOLERANCE = 1e-7  # of a rating
_STEP_ROUNDING = 1e-9  # so that a look-ahead of a whole number of steps gets no step more

# A fit to the times on one server core: a plan of n devices × steps takes
# _PLAN_SECONDS + _SECONDS_AT_POWER · n ** _SIZE_POWER.
_PLAN_SECONDS, _SECONDS_AT_POWER, _SIZE_POWER = 3e-4, 1e-6, 1.4


class MPC(Agent):
    """Model predictive control. ``make_agent`` documents the arguments.

    The agent keeps a linear program for each row of a batch, so that each plan can start from the
    last. It drops that program when the row begins another episode, or shows another fleet.

    Attributes:
        forecast: The user's forecast, or ``None`` for the agent's own.
        tuning: The task's default settings, with any that the user chose.
        steps: How many steps each plan has.
    """

    one_episode_at_a_time = True

    def __init__(
        self,
        scenario: Scenario,
        forecast: Forecast | None = None,
        look_ahead_hours: float | None = None,
        margin: float | None = None,
    ) -> None:
        super().__init__(scenario)
        if forecast is not None and not callable(forecast):
            raise TypeError(
                "forecast must be a function of (observation, hours), "
                f"got {type(forecast).__name__}"
            )
        self.forecast = forecast
        self._chosen: dict[str, float] = {}
        if look_ahead_hours is not None:
            hours = checks.number("look_ahead_hours", look_ahead_hours, scenario.step_hours)
            self._chosen["look_ahead_hours"] = hours
        if margin is not None:
            self._chosen["margin"] = checks.number("margin", margin, 0.0, 1.0)
        self.tuning = replace(LINEUPS[scenario.task].mpc, **self._chosen)
        steps_ahead = math.ceil(self.tuning.look_ahead_hours / scenario.step_hours - _STEP_ROUNDING)
        self.steps = min(steps_ahead, scenario.steps)
        # By row: the fleet's ratings and efficiencies as bytes, and the program for that fleet.
        self._programs: dict[int, tuple[bytes, Program]] = {}

        plan = f"One plan of mpc, for {scenario.n_devices:,} devices over {self.steps:,} steps,"
        notice.check(plan, self._plan_seconds(), f"use {_SHORTER_PLANS}")

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_programs": {}}  # HiGHS's models can't be copied

    @property
    def has_users_forecast(self) -> bool:
        return self.forecast is not None

    def on(self, scenario: Scenario) -> "MPC":
        return MPC(scenario, self.forecast, **self._chosen)

    def _plan_seconds(self) -> float:
        size = self.scenario.n_devices * self.steps
        return float(_PLAN_SECONDS + _SECONDS_AT_POWER * size**_SIZE_POWER)

    def announce_work(self, episodes: int, likely_steps: Callable[[], float]) -> None:
        advice = f"fewer episodes, {_SHORTER_PLANS}" if episodes > 1 else _SHORTER_PLANS
        seconds = episodes * likely_steps() * self._plan_seconds()
        notice.expect(f"Playing mpc in {counted(episodes, 'episode')}", seconds, f"use {advice}")

    def predict(
        self,
        observation: Array,
        state: object = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Floats | None]:
        obs = self._checked(observation)
        seen, state = self._decoded(obs, state)
        if episode_start is not None:
            for row in np.flatnonzero(episode_start).tolist():
                self._programs.pop(row, None)
        requests = np.column_stack([net_request(seen), self._coming_requests(obs, seen)])
        actions = self._as_actions(seen, self._planned_shares(seen, requests)).astype(np.float32)
        is_batch = obs.ndim == 2
        return (actions if is_batch else actions[0]), state

    def _coming_requests(self, obs: Array, seen: Parts) -> Floats:
        """(fleets, steps): the forecast from the next step on, as shares of the rating."""
        hours = self.scenario.step_hours * np.arange(1.0, self.steps + 1)
        if self.forecast is None:
            return expected_requests(self.scenario, seen, hours, self.tuning.forecast_bias)
        return users_requests(self.scenario, self.forecast, obs, hours)

    def _program_for(self, row: int, rating: Floats, round_trip: Floats) -> "Program":
        from baselines.agents.mpc.program import Program

        fleet = rating.tobytes() + round_trip.tobytes()
        built_for, program = self._programs.get(row, (None, None))
        if program is None or built_for != fleet:
            program = Program(self.scenario, self.tuning, self.steps, rating, round_trip)
            self._programs[row] = fleet, program
        return program

    def _planned_shares(self, seen: Parts, requests: Floats) -> Floats:
        """(fleets, devices): each plan's first step, as signed shares of the ratings."""
        from baselines.agents.mpc.program import Devices

        # A task without charging or departures doesn't show these, so they get neutral values.
        step_hours, unlimited = self.scenario.step_hours, np.full_like(seen["rating"], np.inf)
        time_to_go = seen["time_to_go"] / step_hours
        capacity = np.maximum(seen.get("capacity", unlimited) / step_hours, time_to_go)
        time_left = seen.get("time_left", unlimited) / step_hours
        round_trip = seen.get("efficiency", np.zeros_like(time_to_go))

        shares = np.empty_like(time_to_go)
        for row, rating in enumerate(seen["rating"]):
            program = self._program_for(row, rating, round_trip[row])
            devices = Devices(time_to_go[row], capacity[row], time_left[row])
            shares[row] = program.first_step(devices, requests[row])
        return shares

    def _as_actions(self, seen: Parts, shares: Floats) -> Floats:
        """A device that is to end empty or full is asked for its whole rating.

        The env then stops it exactly there, where a rounded share would leave a trace.
        """
        step_hours, task = self.scenario.step_hours, self.scenario.task

        def reaches(share: Floats, limit: Floats) -> Array:
            return (share > _SOLVER_TOLERANCE) & (share > limit - _SOLVER_TOLERANCE)

        shares[reaches(shares, seen["time_to_go"] / step_hours)] = 1.0
        if task.surplus:
            shares[reaches(-shares, room_in_steps(seen, step_hours))] = -1.0
        shares = shares.clip(-1.0, 1.0)
        return shares if task.cross_charges else 2.0 * np.abs(shares) - 1.0
