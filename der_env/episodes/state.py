"""The arrays that hold a batch of episodes. ``kernels.machine.state`` gives their layout.

All the envs' requests lie in one flat array, ``trace``, and each env's ledger says where its own
begin (``TRACE_OFFSET``). The docstring of ``batch`` explains its *front*, and *setting aside*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from der_env.arrays import Floats, Ints, Keys
from der_env.kernels.machine import state as at
from der_env.model.fleet import Fleet, full_hours, round_trip
from der_env.model.tasks import Task

# The ledger's entry for each running total that a task can be scored by.
TOTALS = {"survival_hours": at.SURVIVAL_HOURS, "unserved_kwh": at.UNSERVED_KWH}
# Round-off must not move a departure that is exactly on a step boundary to the boundary before.
_BOUNDARY_TOLERANCE_STEPS = 1e-6


def device_rows(task: Task) -> int:
    """How many rows each env has in ``State.devices``."""
    rows = len(task.blocks) + 1  # one for each block of the observation, and INITIAL_TIME_TO_GO
    if task.cross_charges:
        rows += 1  # RAISED_ACTION
    return rows


@dataclass(eq=False)
class State:
    """What the samplers draw into and the kernels step.

    Attributes:
        task: The task of every episode in the batch.
        step_hours: The length of a step.
        request_hours: How long each request holds, in the coming episodes.
        n_requests: How many requests each coming episode has.
        keys: For each env, the random key from which its episode was drawn.
        pinned: For each env, the window of the series that it plays next, or -1 to draw one.
        devices: (envs, rows, devices). Each row is a quantity, such as the rating.
        ledger: (envs, entries). Each entry is one number about an episode, such as its step.
        trace: The requests of all envs in kW, as the module's docstring describes.
    """

    task: Task
    step_hours: float
    request_hours: float
    n_requests: int
    keys: Keys
    pinned: Ints
    devices: Floats
    ledger: Floats
    trace: Floats

    @property
    def drawn_requests(self) -> Floats:
        """The trace's front as (envs, requests), for the sources that draw each episode's own."""
        n_envs = self.keys.size
        return self.trace[: n_envs * self.n_requests].reshape(n_envs, -1)

    def requests(self, env: int) -> Floats:
        """A view of the running episode's requests, each of which may hold for several steps."""
        ledger = self.ledger[env]
        steps_per_request = max(1.0, ledger[at.EPISODE_STEPS_PER_REQUEST])  # 0 before any reset
        count = math.ceil(ledger[at.EPISODE_STEPS] / steps_per_request)
        start = int(ledger[at.TRACE_OFFSET])
        return self.trace[start : start + count]

    def set_aside(self, front: Floats, running: Sequence[Floats]) -> None:
        """Replace the trace with ``front``, followed by each env's requests in ``running``."""
        parts = [front]
        end = front.size
        # Envs that share a stretch of memory, such as one long fixed trace, share its copy too.
        offsets: dict[tuple[int, int], int] = {}
        for env, requests in enumerate(running):
            stretch = requests.ctypes.data, requests.size
            if stretch not in offsets:
                offsets[stretch] = end
                parts.append(requests)
                end += requests.size
            self.ledger[env, at.TRACE_OFFSET] = offsets[stretch]
        self.trace = np.concatenate(parts)

    def copy_env(
        self, env: int, request_hours: float, copies: int = 1, share_requests: bool = False
    ) -> "State":
        """A new state in which every env is a copy of one running episode.

        Args:
            env: The env to copy.
            request_hours: How long that episode's requests hold. It differs from this state's
                own ``request_hours`` if the scenario has changed since the episode began.
            copies: How many envs the new state has.
            share_requests: Whether the copies all read the original's requests, which saves memory
                if nothing will write to them. Otherwise each copy has its own.
        """
        row = slice(env, env + 1)
        requests = self.requests(env)
        ledger = self.ledger[row].repeat(copies, axis=0)
        if share_requests:
            trace = requests
            ledger[:, at.TRACE_OFFSET] = 0
        else:
            trace = np.tile(requests, copies)
            ledger[:, at.TRACE_OFFSET] = np.arange(copies) * requests.size
        return replace(
            self,
            request_hours=request_hours,
            n_requests=requests.size,
            keys=self.keys[row].repeat(copies),
            pinned=self.pinned[row].repeat(copies),
            devices=self.devices[row].repeat(copies, axis=0),
            ledger=ledger,
            trace=trace,
        )

    def place(self, fleet: Fleet, envs: Ints | int) -> None:
        """Write a fleet into ``envs``, in the kernels' units. ``State.fleet`` reads it back."""
        devices, needs = self.devices, self.task.needs
        devices[envs, at.POWER] = fleet.power_kw
        devices[envs, at.INITIAL_TIME_TO_GO] = fleet.time_to_go_hours
        # A fleet that states no departures keeps the ones that were drawn for it.
        if "departure_hours" in needs and fleet.departure_hours is not None:
            stay_steps = fleet.departure_hours / self.step_hours
            devices[envs, at.LEAVES_AT_STEP] = np.floor(stay_steps + _BOUNDARY_TOLERANCE_STEPS)
        if "capacity_kwh" in needs:
            devices[envs, at.CAPACITY_HOURS] = full_hours(fleet)
        if "charge_efficiency" in needs:
            devices[envs, at.ROUND_TRIP] = round_trip(fleet)

    def fleet(self, env: int, names: tuple[str, ...] | None = None) -> Fleet:
        """The fleet as the episode began, with efficiency already applied to its energies."""
        devices, needs = self.devices[env], self.task.needs
        power_kw = devices[at.POWER]
        task_fields: dict[str, Floats] = {}
        if "departure_hours" in needs:
            task_fields["departure_hours"] = devices[at.LEAVES_AT_STEP] * self.step_hours
        if "capacity_kwh" in needs:
            task_fields["capacity_kwh"] = power_kw * devices[at.CAPACITY_HOURS]
        if "charge_efficiency" in needs:
            task_fields["charge_efficiency"] = devices[at.ROUND_TRIP]
        energy_kwh = power_kw * devices[at.INITIAL_TIME_TO_GO]
        return Fleet(power_kw, energy_kwh, names=names, **task_fields)
