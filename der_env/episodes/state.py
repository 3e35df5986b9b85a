"""The arrays that hold a batch of episodes. ``kernels.machine.state`` gives their layout."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints, Keys
from der_env.model.fleet import Fleet, full_hours, round_trip
from der_env.model.tasks import Task


@dataclass(frozen=True)
class _Row:
    """Where the kernels keep a field of the fleet, and how it is converted there and back."""

    index: int
    pack: Callable[[Any, float], Floats]
    unpack: Callable[[Floats, Floats, float], Floats]


_ROWS = {
    "departure_hours": _Row(
        at.LEAVES_AT_STEP,
        lambda fleet, dt: np.floor(fleet.departure_hours / dt + 1e-6),
        lambda steps, power, dt: steps * dt,
    ),
    "capacity_kwh": _Row(
        at.CAPACITY_HOURS,
        lambda fleet, dt: full_hours(fleet),
        lambda hours, power, dt: power * hours,
    ),
    "charge_efficiency": _Row(
        at.ROUND_TRIP, lambda fleet, dt: round_trip(fleet), lambda share, power, dt: share
    ),
}
TOTALS = {"survival_hours": at.SURVIVAL_HOURS, "unserved_kwh": at.UNSERVED_KWH}


@dataclass(eq=False)
class State:
    """What samplers draw into and kernels step. ``keys`` identifies each env's episode."""

    task: Task
    step_hours: float
    request_hours: float
    n_requests: int
    keys: Keys
    pinned: Ints  # the window for each env's coming episode, or -1 to draw one
    devices: Floats
    ledger: Floats
    trace: Floats

    @property
    def drawn_requests(self) -> Floats:
        """(envs, requests), for the sources that draw a trace for each episode."""
        return self.trace[: self.keys.size * self.n_requests].reshape(self.keys.size, -1)

    def requests(self, env: int) -> Floats:
        """A view of the running episode's requests, each of which may hold for several steps."""
        book = self.ledger[env]
        count = math.ceil(book[at.EPISODE_STEPS] / max(1.0, book[at.EPISODE_STEPS_PER_REQUEST]))
        return self.trace[int(book[at.TRACE_OFFSET]) :][:count]

    def set_aside(self, front: Floats, running: Sequence[Floats]) -> None:
        """A new trace: ``front`` for the coming episodes, and after it each running one's own."""
        parts, end = [front], front.size
        places: dict[tuple[int, int], int] = {}
        for env, requests in enumerate(running):
            span = requests.ctypes.data, requests.size  # envs may share one long trace
            if span not in places:
                parts.append(requests)
                places[span], end = end, end + requests.size
            self.ledger[env, at.TRACE_OFFSET] = places[span]
        self.trace = np.concatenate(parts)

    def alone(
        self, env: int, request_hours: float, copies: int = 1, share: bool = False
    ) -> "State":
        """Copies of one env's episode. Each has its own requests, unless they ``share`` them."""
        requests = self.requests(env)
        arrays = {
            name: getattr(self, name)[env : env + 1].repeat(copies, axis=0)
            for name in ("keys", "pinned", "devices", "ledger")
        }
        arrays["ledger"][:, at.TRACE_OFFSET] = 0 if share else np.arange(copies) * requests.size
        arrays["trace"] = requests if share else np.tile(requests, copies)
        return replace(self, request_hours=request_hours, n_requests=requests.size, **arrays)

    def place(self, fleet: Fleet, envs: Ints | int) -> None:
        devices = self.devices
        devices[envs, at.POWER] = fleet.power_kw
        devices[envs, at.INITIAL_TIME_TO_GO] = fleet.time_to_go_hours
        for need in self.task.needs:
            if getattr(fleet, need) is not None:
                devices[envs, _ROWS[need].index] = _ROWS[need].pack(fleet, self.step_hours)

    def fleet(self, env: int, names: tuple[str, ...] | None = None) -> Fleet:
        """The fleet as the episode began, with efficiency already applied to its energies."""
        devices = self.devices[env]
        power = devices[at.POWER]
        more: dict[str, Any] = {
            need: _ROWS[need].unpack(devices[_ROWS[need].index], power, self.step_hours)
            for need in self.task.needs
        }
        return Fleet(power, power * devices[at.INITIAL_TIME_TO_GO], names=names, **more)
