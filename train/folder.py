"""A run's folder. ``docs/training.md`` describes the format."""

import csv
import io
import json
import platform
import shutil
from dataclasses import asdict, dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from baselines.agents import stored
from baselines.agents.networks import AgentSpec
from baselines.commands.inputs import Inputs
from baselines.commands.output import new_folder, write_atomically, write_csv
from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows
from train.settings import Settings

CHECKPOINT, CURVE, INPUTS = "checkpoint.safetensors", "curve.csv", "inputs.safetensors"
LOGS, LOCK = "tensorboard", ".lock"
CURVE_COLUMNS = ("steps", "seconds", "gap_closed", "validation_return", "learning_rate")
_PACKAGES = ("der-fleet", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")
_FLEET_ARRAYS = ("power_kw", "energy_kwh", "efficiency", "capacity_kwh", "charge_efficiency")

Curve = list[dict[str, Any]]


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def _save_inputs(path: Path, inputs: Inputs) -> None:
    """The files as they were understood, so that the run needs neither them nor their reader."""
    tensors: stored.Tensors = {}
    notes: dict[str, Any] = {}
    if fleet := inputs.fleet:
        tensors |= {name: getattr(fleet, name) for name in _FLEET_ARRAYS}
        tensors["names"] = np.frombuffer(json.dumps(fleet.names).encode(), np.uint8)
        if fleet.departure_hours is not None:
            tensors["departure_hours"] = fleet.departure_hours
    series = inputs.requests
    if isinstance(series, RequestWindows) and inputs.held_out:
        for part, windows in (("train", series), ("test", inputs.held_out)):
            tensors |= {f"{part}_starts": windows.starts, f"{part}_clocks": windows.clock_hours}
            if windows.start_times is not None:
                tensors[f"{part}_times"] = windows.start_times.astype(np.int64)
        notes["window_length"], series = series.length, series.series
    if isinstance(series, Requests):
        tensors["request_kw"] = series.request_kw
        notes |= {
            "step_hours": series.step_hours,
            "start": series.start and series.start.isoformat(),
        }
    write_atomically(path, stored.pack_tensors(tensors, notes))


def _load_inputs(path: Path) -> Inputs:
    tensors, notes = stored.load_tensors(path)
    fleet = None
    if "power_kw" in tensors:
        fleet = Fleet(
            **{name: tensors[name] for name in _FLEET_ARRAYS},
            names=json.loads(tensors["names"].tobytes()),
            departure_hours=tensors.get("departure_hours"),
        )
    if "request_kw" not in tensors:
        return Inputs(fleet)
    start = notes["start"] and datetime.fromisoformat(notes["start"])
    series = Requests(tensors["request_kw"], notes["step_hours"], start)
    if "window_length" not in notes:
        return Inputs(fleet, series)
    train, test = (
        RequestWindows(
            series,
            tensors[f"{p}_starts"],
            tensors[f"{p}_clocks"],
            notes["window_length"],
            tensors[f"{p}_times"].astype("datetime64[s]") if f"{p}_times" in tensors else None,
        )
        for p in ("train", "test")
    )
    return Inputs(fleet, train, test)


@dataclass(frozen=True)
class Run:
    folder: Path
    record: dict[str, Any]
    settings: Settings
    inputs: Inputs

    @classmethod
    def create(cls, folder: Path, settings: Settings, inputs: Inputs) -> "Run":
        scenario = scenario_for(settings.env, **settings.env_args | inputs.for_training())
        record = {
            "format": stored.RUN_FORMAT,
            "format_version": stored.RUN_VERSION,
            "settings": asdict(settings),
            "has_inputs": bool(inputs.for_training()),
            "files": inputs.files,
            "agent": asdict(AgentSpec.of(settings.network, scenario)),
            "versions": versions(),
        }
        with new_folder(folder) as draft:
            if record["has_inputs"]:
                _save_inputs(draft / INPUTS, inputs)
            write_atomically(draft / stored.RECORD, json.dumps(record, indent=2) + "\n")
        return cls.open(folder)

    @classmethod
    def open(cls, folder: Path) -> "Run":
        record = stored.read_record(folder)
        try:
            settings = Settings(**record["settings"])
        except (TypeError, ValueError) as error:
            raise stored.damaged(folder / stored.RECORD, error) from None
        inputs = _load_inputs(folder / INPUTS) if record.get("has_inputs") else Inputs()
        return cls(folder, record, settings, inputs)

    @property
    def finished(self) -> bool:
        return "result" in self.record

    def training_args(self) -> dict[str, Any]:
        return self.settings.env_args | self.inputs.for_training()

    def scoring_scenario(self) -> Scenario:
        """As in training, but with the ordinary reward, and on any held-out days."""
        arguments = self.settings.env_args | self.inputs.for_scoring() | {"regret": None}
        return scenario_for(self.settings.env, **arguments)

    def task_key(self) -> tuple[object, ...]:
        """Equal for runs that can be compared on the same episodes."""
        inputs = None
        if self.record.get("has_inputs"):  # less the windows' times, which 0.1.0 didn't store
            tensors, notes = stored.load_tensors(self.folder / INPUTS)
            inputs = notes, {k: v.tobytes() for k, v in tensors.items() if not k.endswith("_times")}
        return self.settings.env, self.settings.env_args, inputs

    def write_curve(self, curve: Curve) -> None:
        text = io.StringIO()
        write_csv(text, [CURVE_COLUMNS, *([row[key] for key in CURVE_COLUMNS] for row in curve)])
        write_atomically(self.folder / CURVE, text.getvalue())

    def read_curve(self) -> Curve:
        try:
            rows = csv.DictReader((self.folder / CURVE).read_text().splitlines())
            curve = [{key: float(row[key] or "nan") for key in CURVE_COLUMNS} for row in rows]
        except (OSError, KeyError, ValueError, csv.Error) as error:
            raise stored.damaged(self.folder / CURVE, repr(error)) from None
        if not curve:
            raise stored.damaged(self.folder / CURVE, "it has no rows")
        return curve

    def discard_if_untrained(self) -> None:
        """Empty the folder of a run that failed before it had anything to resume from."""
        if not any((self.folder / name).exists() for name in (CHECKPOINT, stored.WEIGHTS)):
            shutil.rmtree(self.folder / LOGS, ignore_errors=True)
            for name in (CURVE, INPUTS, LOCK, stored.RECORD):
                (self.folder / name).unlink(missing_ok=True)

    def write_checkpoint(self, tensors: stored.Tensors, notes: dict[str, Any]) -> None:
        write_atomically(self.folder / CHECKPOINT, stored.pack_tensors(tensors, notes))

    def finish(self, weights: stored.Tensors, result: dict[str, Any]) -> None:
        """The record is written after the weights, so a run that says it finished has them."""
        write_atomically(
            self.folder / stored.WEIGHTS, stored.pack_tensors(weights, {"steps": result["steps"]})
        )
        record = self.record | {"versions": versions(), "result": result}
        write_atomically(self.folder / stored.RECORD, json.dumps(record, indent=2) + "\n")
        for leftover in (self.folder / CHECKPOINT, *self.folder.glob(".*.part")):
            leftover.unlink(missing_ok=True)
