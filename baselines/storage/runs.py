"""Reading a ``der-train`` run's inputs and learning curve. ``train.folder`` writes them."""

import csv
from pathlib import Path

from baselines.agents import stored
from baselines.storage import saved_inputs
from baselines.storage.inputs import Inputs
from der_env.model.estimate import Json

CURVE = "curve.csv"
INPUTS = "inputs.safetensors"
CURVE_COLUMNS = ("steps", "seconds", "gap_closed", "validation_return", "learning_rate")


def read_inputs(folder: Path, record: Json) -> Inputs:
    """Any fleet and requests that the run was given. ``record`` is its ``run.json``."""
    return saved_inputs.load(folder / INPUTS) if record.get("has_inputs") else Inputs()


def read_curve(folder: Path) -> list[dict[str, float]]:
    """The learning curve's rows. A gap closed that was undefined is read as NaN."""
    path = folder / CURVE
    try:
        rows = csv.DictReader(path.read_text().splitlines())
        curve = [{key: float(row[key] or "nan") for key in CURVE_COLUMNS} for row in rows]
    except (OSError, KeyError, ValueError, csv.Error) as error:
        raise stored.damaged(path, repr(error)) from None
    if not curve:
        raise stored.damaged(path, "it has no rows")
    return curve
