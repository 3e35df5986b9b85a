"""A run's folder: creating it, opening it, writing its files, and packing them to be sent.

``docs/formats.md`` describes the format. Later releases must go on reading it, so the names of the
files, keys and tensors here can't change. Every file is written atomically, so a run that is killed
leaves each file whole.
"""

import json
import platform
import shutil
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from baselines.agents import stored
from baselines.agents.networks import AgentSpec
from baselines.agents.stored import CURVE, CURVE_COLUMNS, INPUTS
from baselines.storage.inputs import Inputs, comparison_key
from baselines.storage.writing import csv_text, new_folder, write_atomically
from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario
from train.settings import Settings

# The files that only training uses. ``stored`` and ``runs`` name those that scoring reads too.
CHECKPOINT = "checkpoint.safetensors"
LOGS = "tensorboard"
LOCK = ".lock"

_PACKAGES = ("der-fleet", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")

Curve = list[dict[str, Any]]
"""The learning curve: a row for each validation, with a value for each of ``CURVE_COLUMNS``."""
Files = dict[str, bytes]
"""The content of each file in a run's folder, by its relative path."""


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def _write_record(folder: Path, record: dict[str, Any]) -> None:
    write_atomically(folder / stored.RECORD, json.dumps(record, indent=2) + "\n")


@dataclass(frozen=True)
class Run:
    """A run, as its folder held it when it was opened. Open the folder again to see any change.

    Attributes:
        folder: Where the run is kept.
        record: The content of ``run.json``.
        settings: The record's settings, checked.
        inputs: Any fleet and requests that the run was given in files.
    """

    folder: Path
    record: dict[str, Any]
    settings: Settings
    inputs: Inputs

    @classmethod
    def create(cls, folder: Path, settings: Settings, inputs: Inputs) -> "Run":
        """Write a run that has not begun into ``folder``, which must be new or empty."""
        scenario = scenario_for(settings.env, **settings.env_args | inputs.for_training())
        has_inputs = bool(inputs.for_training())
        record = {
            "format": stored.RUN_FORMAT,
            "format_version": stored.RUN_VERSION,
            "settings": asdict(settings),
            "has_inputs": has_inputs,
            "files": inputs.files,
            "agent": asdict(AgentSpec.of(settings.network, scenario)),
            "versions": _versions(),
        }
        with new_folder(folder) as draft:
            if has_inputs:
                inputs.save(draft / INPUTS)
            _write_record(draft, record)
        return cls.open(folder)

    @classmethod
    def open(cls, folder: Path) -> "Run":
        """Read the run in ``folder``, whether or not it has finished."""
        record = stored.read_record(folder)
        try:
            settings = Settings(**record["settings"])
        except (TypeError, ValueError) as error:
            raise stored.damaged(folder / stored.RECORD, error) from None
        return cls(folder, record, settings, Inputs.of_run(folder, record))

    @property
    def finished(self) -> bool:
        return "result" in self.record

    def scoring_scenario(self) -> Scenario:
        """The training scenario, but with its id's own reward, and on any held-out windows."""
        arguments = self.settings.env_args | self.inputs.for_scoring()
        arguments.pop("regret", None)
        return scenario_for(self.settings.env, **arguments)

    def task_key(self) -> tuple[object, ...]:
        """A value that is equal for runs that can be compared on the same episodes."""
        inputs_key = None
        if self.record.get("has_inputs"):
            inputs_key = comparison_key(self.folder / INPUTS)
        return self.settings.env, self.settings.env_args, inputs_key

    def write_curve(self, curve: Curve) -> None:
        rows = [[row[column] for column in CURVE_COLUMNS] for row in curve]
        write_atomically(self.folder / CURVE, csv_text([CURVE_COLUMNS, *rows]))

    def read_curve(self) -> list[dict[str, float]]:
        """The learning curve's rows. A gap closed that was undefined is read as NaN."""
        return stored.read_curve(self.folder)

    def discard_if_untrained(self) -> None:
        """Empty the folder of a run that failed before it had anything to resume from."""
        if (self.folder / CHECKPOINT).exists() or (self.folder / stored.WEIGHTS).exists():
            return
        shutil.rmtree(self.folder / LOGS, ignore_errors=True)
        for name in (CURVE, INPUTS, LOCK, stored.RECORD):
            (self.folder / name).unlink(missing_ok=True)

    def write_checkpoint(self, tensors: stored.Tensors, notes: dict[str, Any]) -> None:
        write_atomically(self.folder / CHECKPOINT, stored.pack_tensors(tensors, notes))

    def finish(self, weights: stored.Tensors, result: dict[str, float]) -> None:
        """Save the trained weights, mark the run as finished, and remove its checkpoint."""
        # The record is written after the weights, so a run that says it finished has its weights.
        packed_weights = stored.pack_tensors(weights, {"steps": result["steps"]})
        write_atomically(self.folder / stored.WEIGHTS, packed_weights)
        _write_record(self.folder, self.record | {"versions": _versions(), "result": result})

        half_written = self.folder.glob(".*.part")  # left by an attempt that was killed
        for leftover in (self.folder / CHECKPOINT, *half_written):
            leftover.unlink(missing_ok=True)


def pack(folder: Path) -> Files:
    """Read every file in a run's folder, except its lock."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != LOCK)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def unpack(files: Files, folder: Path) -> None:
    """Write ``files`` into ``folder``, in their order."""
    for name, content in files.items():
        path = folder / name
        if not path.resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"a worker sent a file outside the run's folder: {name!r}")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
