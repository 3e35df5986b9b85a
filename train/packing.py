"""A folder's files as bytes, to send them to or from a Dask worker."""

from pathlib import Path

from baselines.storage.writing import write_atomically
from train.folder import LOCK

Files = dict[str, bytes]
"""The content of each file in a run's folder, by its relative path."""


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
