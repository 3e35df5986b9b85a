"""Writing results whole or not at all, and never over earlier ones."""

import contextlib
import csv
import io
import itertools
import json
import os
import shutil
import tempfile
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


def write_new_file(path: Path, content: str) -> None:
    """Writes all of ``content`` or none of it, and never over a file that is there."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft(path)
    try:
        write_atomically(draft, content)
        try:
            os.link(draft, path)  # unlike a rename, this fails if the name has been taken
        except OSError:  # some file systems have no links
            check_new_file(path)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_new_file(path: Path) -> None:
    if os.path.lexists(path):
        raise _taken(path)
    check_writable(path)


def _taken(folder: Path) -> OSError:
    return FileExistsError(f"{folder} already exists and won't be overwritten; choose a new --out")


def check_unused(folder: Path) -> None:
    """Call before slow work, so that a refusal comes at once."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise _taken(folder)
    check_writable(folder)


def check_writable(folder: Path) -> None:
    """Find out by trying: permissions say nothing of a full or read-only disk, or a long name."""
    try:
        path = folder.absolute()
        nearest = next(part for part in (path, *path.parents) if os.path.lexists(part))
        with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=nearest) as trial:
            inside = Path(trial, *(p for p in path.relative_to(nearest).parts if p != ".."))
            inside.mkdir(parents=True, exist_ok=True)
            (inside / "trial").write_bytes(b"\n")
    except OSError as error:
        raise OSError(f"can't write to {folder}: {error.strerror}; choose another --out") from None


def claim_unused(folder: Path) -> Path:
    """Make ``folder``, or else ``folder-2``, ``folder-3``, …. No two callers get the same one."""
    check_writable(folder.parent)
    folder.parent.mkdir(parents=True, exist_ok=True)
    for k in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            (path := folder.with_name(f"{folder.name}-{k}") if k > 1 else folder).mkdir()
            break
    return path


@contextlib.contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """A draft folder that becomes ``folder`` once it is complete."""
    check_unused(folder)
    folder = folder.resolve()
    # An empty folder is kept, and holds the draft: it may be a working directory or a mount point.
    existed = folder.exists()
    draft = _draft(folder / "draft" if existed else folder)
    draft.mkdir(parents=True)
    try:
        yield draft
        if existed and list(folder.iterdir()) != [draft]:
            raise _taken(folder)
        if existed:
            for path in draft.iterdir():
                path.rename(folder / path.name)
        else:
            try:
                draft.rename(folder)
            except OSError as error:
                raise _taken(folder) if folder.exists() else error from None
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
