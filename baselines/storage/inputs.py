"""A user's own fleet and requests, once they have been read, and the file that stores them.

With ``inputs.safetensors``, a run can be resumed and scored without the user's files or their
readers. The names of its tensors and its notes are part of the stored format.

- A fleet is a tensor for each of its arrays, and ``names``, which holds the bytes of a JSON list.
- A series of requests is the tensor ``request_kw``, with the notes ``step_hours`` and ``start``.
- Windows of that series add the note ``window_length``, and the tensors ``PART_starts``,
  ``PART_clocks`` and, if the series has dates, ``PART_times``. ``PART`` is ``train`` for the
  training windows, and ``test`` for the held-out ones.
"""

import json
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from baselines.agents import stored
from baselines.storage.writing import write_atomically
from der_env.model.fleet import Fleet, arrays_of
from der_env.model.requests import Requests, RequestWindows


@dataclass(frozen=True)
class Inputs:
    """What the input files give an env.

    Attributes:
        fleet: The fleet, or ``None`` to use the env's own.
        requests: A fixed trace, or the windows to train on, or ``None`` to use the env's own.
        held_out: The windows to score on, if they differ from those to train on.
        files: The files' paths and reading options, as JSON, for reports.
    """

    fleet: Fleet | None = None
    requests: Requests | RequestWindows | None = None
    held_out: RequestWindows | None = None
    files: dict[str, Any] = field(default_factory=dict)

    def for_training(self) -> dict[str, Any]:
        """The env's arguments ``fleet`` and ``requests``, each if there is a file for it."""
        arguments = {"fleet": self.fleet, "requests": self.requests}
        return {name: value for name, value in arguments.items() if value is not None}

    def for_scoring(self) -> dict[str, Any]:
        """The same arguments as for training, but with any held-out windows as the requests."""
        arguments = self.for_training()
        if self.held_out is not None:
            arguments["requests"] = self.held_out
        return arguments

    def save(self, path: Path) -> None:
        tensors: stored.Tensors = {}
        notes: dict[str, Any] = {}
        if self.fleet:
            tensors |= _fleet_tensors(self.fleet)

        series = self.requests
        if isinstance(self.requests, RequestWindows) and self.held_out:
            tensors |= _window_tensors("train", self.requests)
            tensors |= _window_tensors("test", self.held_out)
            notes["window_length"] = self.requests.length
            series = self.requests.series  # the held-out windows lie in the same series
        if isinstance(series, Requests):
            tensors["request_kw"] = series.request_kw
            notes["step_hours"] = series.step_hours
            notes["start"] = series.start.isoformat() if series.start else None
        write_atomically(path, stored.pack_tensors(tensors, notes))

    @classmethod
    def load(cls, path: Path) -> "Inputs":
        tensors, notes = stored.load_tensors(path)
        fleet = _fleet_from(tensors) if "power_kw" in tensors else None
        if "request_kw" not in tensors:
            return cls(fleet)

        start = datetime.fromisoformat(notes["start"]) if notes["start"] else None
        series = Requests(tensors["request_kw"], notes["step_hours"], start)
        if "window_length" not in notes:
            return cls(fleet, series)

        training = _windows_from(tensors, "train", series, notes["window_length"])
        held_out = _windows_from(tensors, "test", series, notes["window_length"])
        return cls(fleet, training, held_out)


def _fleet_tensors(fleet: Fleet) -> stored.Tensors:
    names = np.frombuffer(json.dumps(fleet.names).encode(), np.uint8)
    return {**arrays_of(fleet), "names": names}


def _fleet_from(tensors: stored.Tensors) -> Fleet:
    arguments: dict[str, Any] = {
        each.name: tensors[each.name] for each in fields(Fleet) if each.name in tensors
    }
    return Fleet(**arguments | {"names": json.loads(tensors["names"].tobytes())})


def _window_tensors(part: str, windows: RequestWindows) -> stored.Tensors:
    tensors: stored.Tensors = {
        f"{part}_starts": windows.starts,
        f"{part}_clocks": windows.clock_hours,
    }
    if windows.start_times is not None:
        tensors[f"{part}_times"] = windows.start_times.astype(np.int64)
    return tensors


def _windows_from(
    tensors: stored.Tensors, part: str, series: Requests, length: int
) -> RequestWindows:
    start_times = None
    if f"{part}_times" in tensors:
        start_times = tensors[f"{part}_times"].astype("datetime64[s]")
    return RequestWindows(
        series,
        starts=tensors[f"{part}_starts"],
        clock_hours=tensors[f"{part}_clocks"],
        length=length,
        start_times=start_times,
    )
