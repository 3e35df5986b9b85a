"""What was drawn for one episode of a batch."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from der_env.episodes.scenario import Scenario
from der_env.episodes.state import State
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows


@dataclass(eq=False, slots=True)
class Episode:
    """A view of row ``env`` of ``state``, so it holds until that env is reset."""

    scenario: Scenario
    state: State
    env: int
    step_limit: int | None = None

    def fleet(self) -> Fleet:
        """The fleet as the episode began, with efficiency already applied to its energies."""
        return self.state.fleet(self.env, self.scenario.fleets.names)

    def requests_kw(self) -> Floats:
        """The request at each step."""
        scenario = self.scenario
        held = min(scenario.steps_per_request, scenario.steps)
        return self.state.requests(self.env).repeat(held)[: scenario.steps][: self.step_limit]

    def arrays(self) -> tuple[Floats, Floats, Floats, float]:
        """The ratings, the first times-to-go, the requests and the step."""
        devices, step_hours = self.state.devices[self.env], self.state.step_hours
        return devices[at.POWER], devices[at.INITIAL_TIME_TO_GO], self.requests_kw(), step_hours

    @property
    def _window(self) -> int:
        return int(self.state.ledger[self.env, at.WINDOW])

    def window(self) -> int | None:
        """Which window of the series it plays. ``None`` unless it was given windows."""
        drawn = isinstance(self.scenario.given.get("requests"), RequestWindows)
        return self._window if drawn else None

    def start_time(self) -> datetime | None:
        windows = self.scenario.windows
        return None if windows is None else windows.start_time(self._window)

    def timed_requests(self) -> Requests:
        """The request at each step, with the series' own times if it has any."""
        scenario, request_kw, times = self.scenario, self.requests_kw(), None
        if scenario.windows and scenario.windows.series.times is not None:
            first = scenario.windows.starts[self._window]
            held, part = np.divmod(np.arange(request_kw.size), scenario.steps_per_request)
            seconds = np.rint(3600 * part * scenario.step_hours).astype(int)
            times = scenario.windows.series.times[first + held] + seconds
        return Requests(request_kw, scenario.step_hours, self.start_time(), times=times)

    def identity(self) -> tuple[object, ...]:
        """Equal for two envs that play the same episode and show it alike."""
        scenario, devices = self.scenario, self.state.devices[self.env]
        fixed = (
            devices[at.POWER].tobytes(),
            devices[at.INITIAL_TIME_TO_GO : at.RAISED_ACTION].tobytes(),
        )
        scales = scenario.time_scale_hours, scenario.stay_scale_hours
        return scenario.env_id, scenario.step_hours, scales, fixed, self.requests_kw().tobytes()
