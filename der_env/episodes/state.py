"""The arrays that hold a batch of episodes. ``kernels.state`` gives their layout.

All the envs' requests lie in one flat array, ``trace``, and each env's ledger says where its own
begin (``trace_offset``). The docstring of ``batch`` explains its *front*, and *setting aside*.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from der_env.arrays import Array, Floats, Ints, Keys, Records
from der_env.episodes import old_pickles
from der_env.kernels import state as at
from der_env.model.fleet import Fleet
from der_env.model.tasks import Task

_RESULTS = ["reward", "terminated", "truncated", "available_kw", "survival_hours", "unserved_kwh"]


def device_fields(task: Task) -> list[at.DeviceField]:
    """The fields of a device that the task models."""
    names = ("power_kw", "energy_kwh", *task.needs)
    return [field for field in at.DEVICE_FIELDS if field.name in names]


def device_rows(task: Task) -> int:
    """How many rows each env has in ``State.devices``: all up to the last that the task uses."""
    return 1 + device_fields(task)[-1].row


@dataclasses.dataclass(eq=False)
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
        ledger: For each env, a record of the numbers of which it has only one, such as its step.
        trace: The requests of all envs in kW, end to end. The docstring of ``batch`` draws it.
        results: A view of the ledger's fields that a step reports. The single env reads them all
            with one ``item()``, which is far quicker than reading each.
    """

    task: Task
    step_hours: float
    request_hours: float
    n_requests: int
    keys: Keys
    pinned: Ints
    devices: Floats
    ledger: Records
    trace: Floats
    results: Array = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        self.results = self.ledger[_RESULTS]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"results": None}  # since its copy would be no view of the ledger's

    def __setstate__(self, attributes: dict[str, object]) -> None:
        vars(self).update(attributes)
        if self.ledger.dtype == np.float64:  # pickled by 0.4.0 or earlier
            self.devices = old_pickles.devices(self.devices, self.task)
            self.ledger = old_pickles.ledger(self.ledger)
        # A field that the task has gained since the pickle was made is 0 for every device.
        if missing_rows := device_rows(self.task) - self.devices.shape[1]:
            self.devices = np.pad(self.devices, ((0, 0), (0, missing_rows), (0, 0)))
        self.ledger = self.ledger.view(at.ENTRIES)
        self.__post_init__()

    @property
    def drawn_requests(self) -> Floats:
        """The trace's front as (envs, requests), for the sources that draw each episode's own."""
        n_envs = self.keys.size
        return self.trace[: n_envs * self.n_requests].reshape(n_envs, -1)

    def requests(self, env: int) -> Floats:
        """A view of the running episode's requests, each of which may hold for several steps."""
        ledger = self.ledger
        steps_per_request = max(1, ledger["steps_per_request"].item(env))  # 0 before any reset
        count = math.ceil(ledger["steps"].item(env) / steps_per_request)
        start = ledger["trace_offset"].item(env)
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
            self.ledger["trace_offset"][env] = offsets[stretch]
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
        ledger = self.ledger[row].repeat(copies)
        if share_requests:
            trace = requests
            ledger["trace_offset"] = 0
        else:
            trace = np.tile(requests, copies)
            ledger["trace_offset"] = np.arange(copies) * requests.size
        return dataclasses.replace(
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
        for field in device_fields(self.task):
            values = field.pack(fleet, self.step_hours)
            if values is not None:  # a fleet that states no departures keeps the drawn ones
                self.devices[envs, field.row] = values

    def fleet(self, env: int, names: tuple[str, ...] | None = None) -> Fleet:
        """The fleet as the episode began, with efficiency already applied to its energies."""
        rows, dt = self.devices[env], self.step_hours
        fields = {field.name: field.unpack(rows, dt) for field in device_fields(self.task)}
        return Fleet(**fields, names=names)
