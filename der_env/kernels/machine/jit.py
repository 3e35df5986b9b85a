"""How kernels are compiled and where they are cached."""

import contextlib
import functools
import os
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums is what lets loops use vector instructions. The flags that assume there are no
# NaNs or infinities stay off.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "nsz"}}


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


def _private_temp_folder() -> str:
    """A folder that only this user can write: a cache holds code that will be run."""
    if not hasattr(os, "getuid"):  # on Windows the temporary folder is already per user
        return os.path.join(tempfile.gettempdir(), "der-fleet-kernels")
    folder = Path(tempfile.gettempdir(), f"der-fleet-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return str(folder)


class _Cache(FunctionCache):
    """A cache only saves time, so one that is damaged or full must not stop anything."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def _compile(function: F, **options: Any) -> F:
    # Numba notices edits to a kernel's own file only, not to the kernels that it calls.
    function.__qualname__ += f"_{_source_digest()}"
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    config: Any = numba.config
    try:
        compiled._cache = _Cache(function)  # beside the source, or else in the user's cache folder
    except RuntimeError:
        configured = config.CACHE_DIR
        with contextlib.suppress(OSError, RuntimeError):  # nowhere to write: compile each time
            config.CACHE_DIR = _private_temp_folder()
            compiled._cache = _Cache(function)
        config.CACHE_DIR = configured
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, without reference counts on its arrays."""
    return _compile(function, _nrt=False, forceinline=True)


def called_kernel(function: F) -> F:
    """A kernel that isn't inlined, so its hot loop needn't share registers with a large caller."""
    return _compile(function, _nrt=False)
