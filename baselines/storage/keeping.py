"""Keeping earlier output when new output needs its name: ``report.html`` becomes ``report.1.html``.

The lowest number is the oldest.
"""

import os
from collections.abc import Sequence
from pathlib import Path


def numbered(paths: Sequence[Path]) -> list[Path]:
    """The paths with a number in their names: the first number that is free for them all."""
    number = 1
    while True:
        candidates = [path.with_stem(f"{path.stem}.{number}") for path in paths]
        if not any(os.path.lexists(path) for path in candidates):
            return candidates
        number += 1


def set_aside(paths: Sequence[Path]) -> None:
    """Give those of the files or folders that exist their numbered names."""
    for path, new_path in zip(paths, numbered(paths), strict=True):
        if os.path.lexists(path):
            path.rename(new_path)
