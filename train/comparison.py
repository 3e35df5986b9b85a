"""Saving a sweep's comparison in the sweep's own folder, without losing an earlier one."""

import itertools
import json
from pathlib import Path

from baselines.experiments.comparing import JSON_FILE, Results

_FOLDER_NAME = "comparison"


def save_comparison(results: Results, sweep_folder: Path) -> Path:
    """Save ``results`` in ``comparison/``, and return that folder.

    An earlier comparison with other results becomes ``comparison.1``, ``comparison.2`` and so on.
    """
    folder = sweep_folder / _FOLDER_NAME
    if folder.exists():
        if _holds(folder, results):
            return folder
        numbered = (folder.with_name(f"{_FOLDER_NAME}.{number}") for number in itertools.count(1))
        folder.rename(next(path for path in numbered if not path.exists()))
    results.save(folder)
    return folder


def _holds(folder: Path, results: Results) -> bool:
    try:
        return bool(json.loads((folder / JSON_FILE).read_bytes()) == results.to_dict())
    except (OSError, ValueError):
        return False
