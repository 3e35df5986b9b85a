"""``mpc``: each step it plans the coming hours on a forecast, and plays the plan's first step."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.agents.mpc.forecasts import expected_requests
from baselines.agents.rules import Agent, Parts, net_request, room_in_steps
from baselines.agents.tasks import LINEUPS
from der_env.analysis import notice
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Array, Floats, Floats32
from der_env.model import checks
from der_env.model.labels import counted

Forecast = Callable[[Array, Floats], ArrayLike]

_SHORTER_PLANS = (
    "fewer devices, longer steps, or make_agent('mpc', env, look_ahead_hours=...) with "
)
_SHORTER_PLANS += "fewer hours"
_MOST_SHARE = 10.0  # of the fleet's rating, in a forecast
_AT_BOUND = 1e-7


class MPC(Agent):
    """It keeps a program for each row of a batch, until that row starts another episode."""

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
        self.forecast, self._chosen = forecast, {}
        if look_ahead_hours is not None:
            hours = checks.number("look_ahead_hours", look_ahead_hours, scenario.step_hours)
            self._chosen["look_ahead_hours"] = hours
        if margin is not None:
            self._chosen["margin"] = checks.number("margin", margin, 0.0, 1.0)
        self.tuning = replace(LINEUPS[self.scenario.task].mpc, **self._chosen)
        ahead = math.ceil(self.tuning.look_ahead_hours / self.scenario.step_hours - 1e-9)
        self.steps = min(ahead, self.scenario.steps)
        self._programs: dict[int, tuple[bytes, Any]] = {}
        plan = f"One plan of mpc, for {scenario.n_devices:,} devices over {self.steps:,} steps,"
        notice.check(plan, self._plan_seconds(), f"use {_SHORTER_PLANS}")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programs": {}}  # HiGHS's models can't be copied

    def on(self, scenario: Scenario) -> "MPC":
        return MPC(scenario, self.forecast, **self._chosen)

    def _plan_seconds(self) -> float:
        """Roughly how long one step's plan takes, from a fit to its times on one server core."""
        return float(3e-4 + 1e-6 * (self.scenario.n_devices * self.steps) ** 1.4)

    def announce_work(self, episodes: int, steps_each: float) -> None:
        """Say how long it will take to play these episodes, or refuse if that is hours."""
        fewer_episodes = "fewer episodes, " if episodes > 1 else ""
        notice.expect(
            f"Playing mpc in {counted(episodes, 'episode')}",
            episodes * steps_each * self._plan_seconds(),
            f"use {fewer_episodes}{_SHORTER_PLANS}",
        )

    def predict(
        self,
        observation: Array,
        state: Any = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, None]:
        obs = self._checked(observation)
        seen = self.scenario.decode(np.atleast_2d(obs))
        for row in np.flatnonzero(False if episode_start is None else episode_start).tolist():
            self._programs.pop(row, None)
        requests = np.column_stack([net_request(seen), self._coming(obs, seen)])
        action = self._actions(seen, requests).astype(np.float32)
        return action if obs.ndim == 2 else action[0], None

    def _coming(self, obs: Array, seen: Parts) -> Floats:
        hours = self.scenario.step_hours * np.arange(1.0, self.steps + 1)
        if self.forecast is None:
            return expected_requests(self.scenario, seen, hours, self.tuning.hope)
        found = np.asarray(self.forecast(obs.copy(), hours), dtype=float)
        if found.shape != (shape := (*obs.shape[:-1], self.steps)):
            raise ValueError(
                f"the forecast has shape {found.shape}, not {shape}: it needs one request for "
                "each observation and each of the hours that it is given"
            )
        if not np.isfinite(found).all():
            raise ValueError("the forecast must be finite")
        if (largest := np.abs(found).max()) > _MOST_SHARE:
            raise ValueError(
                f"the forecast reaches {largest:g}; give shares of the fleet's rating, not kW, "
                "and clip any beyond that rating to ±1"
            )
        if not self.scenario.task.surplus and (found < 0).any():
            raise ValueError(f"the forecast is negative, and {self.scenario.env_id} has no surplus")
        return np.atleast_2d(found)

    def _actions(self, seen: Parts, requests: Floats) -> Floats:
        from baselines.agents.mpc.program import Devices, Program  # SciPy is slow to import

        dt, task = self.scenario.step_hours, self.scenario.task
        stock, unlimited = seen["time_to_go"] / dt, np.full_like(seen["rating"], np.inf)
        capacity = np.maximum(seen.get("capacity", unlimited) / dt, stock)
        stay, gain = seen.get("time_left", unlimited) / dt, seen.get("efficiency", 0.0 * stock)
        shares = np.empty_like(stock)
        for row, rating in enumerate(seen["rating"]):
            fleet = rating.tobytes() + gain[row].tobytes()
            if row not in self._programs or self._programs[row][0] != fleet:
                program = Program(self.scenario, self.tuning, self.steps, rating, gain[row])
                self._programs[row] = fleet, program
            devices = Devices(stock[row], capacity[row], stay[row])
            shares[row] = self._programs[row][1].first_step(devices, requests[row])
        # Asked for all its rating, a device that is to end empty or full does so exactly.
        shares[(shares > _AT_BOUND) & (shares > stock - _AT_BOUND)] = 1.0
        if task.surplus:
            shares[(-shares > _AT_BOUND) & (-shares > room_in_steps(seen, dt) - _AT_BOUND)] = -1.0
        shares = shares.clip(-1.0, 1.0)
        return shares if task.cross_charges else 2.0 * np.abs(shares) - 1.0
