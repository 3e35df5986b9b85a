"""Writing results whole or not at all, and never over earlier ones.

A file or a folder is first written under a hidden name, as a draft, and gets its real name only
when it is complete. The ``check_...`` functions let a command refuse a bad ``--out`` before it
starts any slow work. A write that fails raises an ``OSError`` that names the real path.

A command that is killed leaves its draft behind, so drafts don't count as a folder's contents. They
are not removed either, since a draft may belong to a command that is still running.
"""

import contextlib
import csv
import io
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from der_env.model.labels import csv_cell

# A draft's name adds to the real name, which may already be as long as the file system allows.
_DRAFT_NAME_CHARACTERS = 100


def _draft(path: Path) -> Path:
    """A hidden and unique name beside ``path``."""
    return path.with_name(f".{path.name[:_DRAFT_NAME_CHARACTERS]}.{uuid.uuid4().hex[:8]}.part")


def _contents(folder: Path) -> list[Path]:
    """What ``folder`` holds, apart from drafts."""
    return [path for path in folder.iterdir() if not path.match(".*.part")]


def _already_exists(path: Path) -> FileExistsError:
    return FileExistsError(f"{path} already exists and won't be overwritten; choose a new --out")


@contextlib.contextmanager
def _naming_failures(path: Path) -> Iterator[None]:
    """Put ``path`` in the block's errors. The system's own name a draft, or no file at all.

    If these blocks are nested, the outermost path is named. That is the one that the user gave.
    """
    try:
        yield
    except FileExistsError:
        raise  # it names what is in the way
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        named = type(error)(f"can't write to {path}: {cause}")
        named.errno = error.errno
        raise named from error


def write_atomically(path: Path, content: bytes | str) -> None:
    """After a crash at any moment, ``path`` holds either its old content or all of the new."""
    draft = _draft(path)
    with _naming_failures(path):
        try:
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_new_file(path: Path, content: str) -> None:
    """Write all of ``content`` or none of it, and never over a file that is there."""
    draft = _draft(path)
    with _naming_failures(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_atomically(draft, content)
            try:
                os.link(draft, path)  # unlike a rename, this fails if the name has been taken
            except OSError:  # either the name is taken, or this file system has no links
                if os.path.lexists(path):
                    raise _already_exists(path) from None
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def check_new_file(path: Path) -> None:
    """Raise ``OSError`` unless a file can be made at ``path``, where nothing may exist yet."""
    if os.path.lexists(path):
        raise _already_exists(path)
    check_writable(path)


def is_unused(folder: Path) -> bool:
    """Whether ``folder`` is new, or holds nothing but drafts."""
    if not folder.exists():
        return True
    return folder.is_dir() and not _contents(folder)


def check_unused(folder: Path) -> None:
    """Raise ``OSError`` unless ``folder`` is unused, and can be written to."""
    if not is_unused(folder):
        raise _already_exists(folder)
    check_writable(folder)


def check_writable(folder: Path) -> None:
    """Raise ``OSError`` unless ``folder`` could be made and written to. Nothing is left behind.

    Permissions say nothing of a full or read-only disk, or of a name that is too long. So this
    makes the missing part of the path inside a temporary folder, and writes a file there.
    """
    try:
        path = folder.absolute()
        existing = next(part for part in (path, *path.parents) if os.path.lexists(part))
        # A ".." would lead out of the temporary folder.
        missing = [name for name in path.relative_to(existing).parts if name != ".."]
        with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=existing) as temporary:
            trial = Path(temporary, *missing)
            trial.mkdir(parents=True, exist_ok=True)
            (trial / "trial").write_bytes(b"\n")
    except OSError as error:
        raise OSError(f"can't write to {folder}: {error.strerror}; choose another --out") from None


def claim_unused(folder: Path) -> Path:
    """Make and return ``folder``, or else ``folder-2``, ``folder-3`` and so on.

    Making a folder fails if it exists, so no two callers get the same one, even at the same moment.
    """
    check_writable(folder.parent)
    folder.parent.mkdir(parents=True, exist_ok=True)
    candidate = folder
    number = 1
    while True:
        try:
            candidate.mkdir()
        except FileExistsError:
            number += 1
            candidate = folder.with_name(f"{folder.name}-{number}")
        else:
            return candidate


def _move_contents_up(draft: Path, folder: Path) -> None:
    """Publish a draft that is inside ``folder``, unless something else has appeared there."""
    # Once it is no longer hidden, the draft counts as contents. Every command shows its own before
    # it looks for others, so two that finish at the same moment can't both find themselves alone.
    shown = draft.rename(folder / draft.name.removeprefix("."))
    try:
        if _contents(folder) != [shown]:
            raise _already_exists(folder)
        for path in shown.iterdir():
            path.rename(folder / path.name)
    finally:
        shutil.rmtree(shown, ignore_errors=True)


def _rename_draft(draft: Path, folder: Path) -> None:
    """Publish a draft that is beside ``folder``, unless something else has taken that name."""
    try:
        draft.rename(folder)
    except OSError:
        if folder.exists():
            raise _already_exists(folder) from None
        raise


@contextlib.contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """Yield a draft folder, whose contents become ``folder`` if the block ends without an error.

    Raises:
        OSError: If ``folder`` can't be written to, or is in use before or after the block.
    """
    check_unused(folder)
    resolved = folder.resolve()
    # An empty folder is kept, and holds the draft: it may be a working directory or a mount point.
    existed = resolved.exists()
    draft = _draft(resolved / "draft" if existed else resolved)
    with _naming_failures(folder):
        draft.mkdir(parents=True)
        try:
            yield draft
            if existed:
                _move_contents_up(draft, resolved)
            else:
                _rename_draft(draft, resolved)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def save_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make a ``new_folder`` that has these files, by name."""
    with new_folder(folder) as draft:
        for name, content in files.items():
            (draft / name).write_bytes(content)


def write_csv(file: io.TextIOBase, rows: Iterable[Iterable[object]]) -> None:
    """Write rows to an open file, with any text made safe to open in a spreadsheet."""
    csv.writer(file, lineterminator="\n").writerows(
        [csv_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """What ``write_csv`` would write."""
    text = io.StringIO()
    write_csv(text, rows)
    return text.getvalue()


def save_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with _naming_failures(path), path.open("x", encoding="utf-8", newline="") as file:
        write_csv(file, rows)


def json_text(value: Mapping[str, object]) -> str:
    """A result as the commands print it. A file has a newline after this."""
    return json.dumps(value, indent=2, allow_nan=False)


def save_json(path: Path, value: Mapping[str, object]) -> None:
    with _naming_failures(path):
        path.write_text(json_text(value) + "\n")
