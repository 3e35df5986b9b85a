"""Writing the files that a run of one of our learners has beside its trial.

``docs/formats.md`` describes the format, and ``baselines.experiments.stored_run`` reads it. Later
releases must go on reading it, so the names of the files, keys and tensors here can't change. Every
file is written atomically, so a run that is killed leaves each file whole.
"""

import json
import platform
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from baselines.agents import stored
from baselines.agents.networks import AgentSpec
from baselines.experiments.plan import Plan
from baselines.storage.writing import csv_text, write_atomically
from der_env.model.estimate import Json
from train.settings import Settings

LOGS = "tensorboard"

_PACKAGES = ("der-fleet", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")


def _write_record(folder: Path, record: Json) -> None:
    write_atomically(folder / stored.RECORD, json.dumps(record, indent=2) + "\n")


def write_plan(folder: Path, plan: Plan) -> None:
    """Write all that is needed to resume the run, without the user's command or input files."""
    has_inputs = bool(plan.inputs.for_training())
    if has_inputs:
        plan.inputs.save(folder / stored.INPUTS)
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    record = {
        "format": stored.RUN_FORMAT,
        "format_version": stored.RUN_VERSION,
        "settings": asdict(Settings.of(plan)),
        "has_inputs": has_inputs,
        "files": plan.inputs.files,
        "agent": asdict(AgentSpec.of(plan.name, plan.problem.training)),
        "versions": versions,
    }
    _write_record(folder, record)


def write_curve(folder: Path, rows: Sequence[Json]) -> None:
    cells = [[row[column] for column in stored.CURVE_COLUMNS] for row in rows]
    write_atomically(folder / stored.CURVE, csv_text([stored.CURVE_COLUMNS, *cells]))


def write_checkpoint(folder: Path, tensors: stored.Tensors, notes: Json) -> None:
    write_atomically(folder / stored.CHECKPOINT, stored.pack_tensors(tensors, notes))


def write_result(folder: Path, weights: stored.Tensors, steps: int, seconds: float) -> None:
    """The record is written after the weights, so a record with a ``result`` has its weights."""
    write_atomically(folder / stored.WEIGHTS, stored.pack_tensors(weights, {"steps": steps}))
    result = {
        "steps": steps,
        "seconds": round(seconds, 1),
        "steps_per_second": round(steps / seconds),
    }
    _write_record(folder, stored.read_record(folder) | {"result": result})


def remove_checkpoint(folder: Path) -> None:
    """Once the run has finished. An attempt that was killed may have left half of one, too."""
    for path in (folder / stored.CHECKPOINT, *filter(Path.is_file, folder.glob(".*.part"))):
        path.unlink(missing_ok=True)
