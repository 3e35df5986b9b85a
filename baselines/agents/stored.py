"""The files of a saved run: its record, its learning curve and its tensors.

A run is a folder. Its record, ``run.json``, holds the settings and describes the agent. Weights and
checkpoints are safetensors files, whose metadata holds some JSON notes and a checksum. Nothing here
unpickles, so opening someone else's run can't execute their code. ``train.run_files`` writes a run.
"""

import csv
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from der_env.arrays import Array

RUN_FORMAT = "der-fleet-run"
RUN_VERSION = 1

# The names of the files in a run's folder.
RECORD = "run.json"
WEIGHTS = "weights.safetensors"
INPUTS = "inputs.safetensors"
CURVE = "curve.csv"
CHECKPOINT = "checkpoint.safetensors"

CURVE_COLUMNS = ("steps", "seconds", "gap_closed", "validation_return", "learning_rate")

Tensors = dict[str, Array]


def damaged(path: Path, cause: object) -> ValueError:
    """The error to raise for a run, or one of its files, that can't be read."""
    return ValueError(f"{path} is damaged: {cause}")


def read_versioned_json(path: Path, format_name: str, version: int, what: str) -> dict[str, Any]:
    """Read a JSON object that must state this format and version. ``what`` is for the message.

    Raises:
        ValueError: If the file is damaged, or in another version of the format.
    """
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"not valid JSON ({error})") from None
    if not isinstance(content, dict) or content.get("format") != format_name:
        raise damaged(path, f'it lacks "format": "{format_name}"')
    if content.get("format_version") != version:
        raise ValueError(
            f"{path} has format version {content.get('format_version')!r}, and this der-fleet "
            f"reads version {version}; a newer {what} needs a newer der-fleet"
        )
    return content


def read_record(folder: Path) -> dict[str, Any]:
    """Read the ``run.json`` in a run's folder.

    Returns:
        The parsed JSON, in which ``settings``, ``agent`` and ``versions`` are sure to be dicts.

    Raises:
        FileNotFoundError: If the folder has no record.
        ValueError: If the record is damaged, or in another version of the format.
    """
    path = folder / RECORD
    if not path.is_file():
        raise FileNotFoundError(f"{folder} is not a saved run: it has no {RECORD}")
    record = read_versioned_json(path, RUN_FORMAT, RUN_VERSION, what="run")
    for key in ("settings", "agent", "versions"):
        if not isinstance(record.get(key), dict):
            raise damaged(path, f"it has no {key!r} table")
    return record


def read_curve(folder: Path) -> list[dict[str, float]]:
    """The learning curve's rows. A gap closed that was undefined is read as NaN."""
    path = folder / CURVE
    try:
        rows = csv.DictReader(path.read_text().splitlines())
        curve = [{key: float(row[key] or "nan") for key in CURVE_COLUMNS} for row in rows]
    except (OSError, KeyError, ValueError, csv.Error) as error:
        raise damaged(path, repr(error)) from None
    if not curve:
        raise damaged(path, "it has no rows")
    return curve


def _checksum(tensors: Tensors, notes: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(notes, sort_keys=True).encode())
    for name in sorted(tensors):
        digest.update(name.encode())
        digest.update(tensors[name].tobytes())
    return digest.hexdigest()


def pack_tensors(tensors: Tensors, notes: dict[str, Any]) -> bytes:
    """The content of a file that holds the tensors, some JSON ``notes`` and a checksum of both."""
    contiguous = {name: np.require(value, requirements="C") for name, value in tensors.items()}
    header = {"format_version": RUN_VERSION, "notes": notes, "sha256": _checksum(contiguous, notes)}
    return safetensors.numpy.save(contiguous, metadata={RUN_FORMAT: json.dumps(header)})


def load_tensors(path: Path) -> tuple[Tensors, dict[str, Any]]:
    """Read a file that ``pack_tensors`` made.

    Returns:
        The tensors, and the notes.

    Raises:
        ValueError: If the file is missing or unreadable, or its checksum doesn't match.
    """
    if not path.is_file():
        raise damaged(path.parent, f"{path.name} is missing")
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            header = json.loads(file.metadata()[RUN_FORMAT])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        intact = header["sha256"] == _checksum(tensors, header["notes"])
    except (safetensors.SafetensorError, ValueError, KeyError, TypeError) as error:
        raise damaged(path, f"not a der-fleet tensor file ({error})") from None
    if not intact:
        raise damaged(path, "its checksum doesn't match")
    return tensors, header["notes"]
