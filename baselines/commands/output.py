"""Writing results whole or not at all, and never over earlier ones."""

import contextlib
import csv
import io
import itertools
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from der_env.model.labels import csv_cell


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.part")


def write_atomically(path: Path, content: bytes | str) -> None:
    """After a crash at any moment, ``path`` holds either its old content or all of the new."""
    draft = _draft(path)
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_unused(folder: Path) -> None:
    """Call before slow work, so that a refusal comes at once."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(
            f"{folder} already exists and won't be overwritten; choose a new --out"
        )
    parent = next(path for path in folder.absolute().parents if path.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise PermissionError(f"can't create {folder}: {parent} is not a writable folder")


def first_unused(folder: Path) -> Path:
    """``folder``, or else ``folder-2``, ``folder-3``, …."""
    numbered = (folder.with_name(f"{folder.name}-{k}") for k in itertools.count(2))
    return next(path for path in itertools.chain([folder], numbered) if not path.exists())


@contextlib.contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """A draft folder that becomes ``folder`` once it is complete."""
    check_unused(folder)
    folder = folder.resolve()
    draft = _draft(folder)
    draft.mkdir(parents=True)
    try:
        yield draft
        if folder.exists():  # keep the empty folder itself: it may be someone's working directory
            check_unused(folder)
            for path in draft.iterdir():
                path.rename(folder / path.name)
        else:
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_csv(file: io.TextIOBase, rows: Iterable[Iterable[object]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(
        [csv_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def save_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with path.open("x", encoding="utf-8", newline="") as file:
        write_csv(file, rows)


def save_json(path: Path, value: dict[str, Any]) -> None:
    path.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n")
