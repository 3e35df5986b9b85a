"""Reading back what was drawn for one episode of a batch."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from der_env.arrays import Array, Floats
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import State
from der_env.kernels import state as at
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows


@dataclass(eq=False, slots=True)
class Episode:
    """A view of one env's row of the state. It is valid only until that env is reset.

    Attributes:
        scenario: The scenario that the episode was drawn from.
        state: The state of the whole batch.
        env: The env's index in the batch.
        step_limit: The step at which to cut the requests short, if any.
    """

    scenario: Scenario
    state: State
    env: int
    step_limit: int | None = None

    def fleet(self) -> Fleet:
        """The fleet as the episode began, with efficiency already applied to its energies."""
        return self.state.fleet(self.env, self.scenario.fleets.names)

    def requests_kw(self) -> Floats:
        """The request at each step."""
        steps = self.scenario.steps
        # A request may hold for far longer than the episode, so don't repeat it beyond the end.
        repeats = min(self.scenario.steps_per_request, steps)
        request_kw = self.state.requests(self.env).repeat(repeats)[:steps]
        return request_kw[: self.step_limit]

    @property
    def _window(self) -> int:
        """The index of the window that is being played. A fixed trace is window 0."""
        return int(self.state.ledger["window"][self.env])

    def window(self) -> int | None:
        """Which window of the series the episode plays; ``None`` unless the user gave windows."""
        if isinstance(self.scenario.given.get("requests"), RequestWindows):
            return self._window
        return None

    def start_time(self) -> datetime | None:
        """When the episode's requests begin, if they come from a series that says so."""
        windows = self.scenario.windows
        return None if windows is None else windows.start_time(self._window)

    def timed_requests(self) -> Requests:
        """The request at each step, with the series' own times if it has any."""
        request_kw = self.requests_kw()
        times = self._step_times(request_kw.size)
        return Requests(request_kw, self.scenario.step_hours, self.start_time(), times=times)

    def _step_times(self, steps: int) -> Array | None:
        """The start of each step as datetime64, if the series lists a time for each request."""
        scenario, windows = self.scenario, self.scenario.windows
        if windows is None or windows.series.times is None:
            return None
        request_index, steps_into_request = np.divmod(np.arange(steps), scenario.steps_per_request)
        request_times = windows.series.times[windows.starts[self._window] + request_index]
        seconds_into_request = np.rint(3600 * steps_into_request * scenario.step_hours).astype(int)
        return request_times + seconds_into_request

    def identity(self) -> tuple[object, ...]:
        """A value that is equal for two envs if they play the same episode and observe it alike.

        Scoring files ceilings under this value, so it must cover all that can change a ceiling.
        """
        scenario, rows = self.scenario, self.state.devices[self.env]
        fleet_bytes = rows[at.TIME_TO_GO + 1 :].tobytes()  # every row that stepping leaves alone
        how_observed = tuple(scenario.how_observed.values())
        request_bytes = self.requests_kw().tobytes()
        return scenario.env_id, scenario.step_hours, how_observed, fleet_bytes, request_bytes
