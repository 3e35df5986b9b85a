"""The decorators that compile kernels, and the cache that keeps the compiled code on disk."""

import contextlib
import functools
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.caching import FunctionCache
from numba.extending import typeof_impl

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    # Several threads may run kernels at once.
    "nogil": True,
    # A division by zero gives an infinity or a NaN, and doesn't raise. Kernels rely on this.
    "error_model": "numpy",
    # Reordering sums is what lets loops use vector instructions. The flags that assume there are
    # no NaNs or infinities stay off.
    "fastmath": {"reassoc", "nsz"},
    # Without Numba's runtime, arrays have no reference counts, and none can be allocated.
    "_nrt": False,
    # No kernel is called from C, so none needs the wrapper for that.
    "no_cfunc_wrapper": True,
}
_CONFIG: Any = numba.config  # its settings are made at run time


@functools.cache
def _source_digest(package: str) -> str:
    """A checksum of all the source that the kernels of a top-level package may call.

    That is the env's kernels, and the package's own. A package keeps its kernels in files named
    ``kernels.py``, or in folders named ``kernels``.
    """
    paths: set[Path] = set()
    for name in ("der_env", package):
        for folder in map(Path, sys.modules[name].__path__):
            paths.update(folder.rglob("kernels.py"), folder.rglob("kernels/**/*.py"))
    source = b"".join(path.read_bytes() for path in sorted(paths))
    return f"{zlib.crc32(source):08x}"


def _private_temp_folder() -> str:
    """A folder that only this user can write, since a cache holds code that will be run."""
    if not hasattr(os, "getuid"):  # on Windows the temporary folder is already per user
        return os.path.join(tempfile.gettempdir(), "der-fleet-kernels")
    folder = Path(tempfile.gettempdir(), f"der-fleet-kernels-{os.getuid()}")
    folder.mkdir(mode=stat.S_IRWXU, exist_ok=True)
    status = folder.lstat()
    open_to_others = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    if status.st_uid != os.getuid() or open_to_others:
        raise PermissionError(f"{folder} is not private")
    return str(folder)


class _Cache(FunctionCache):
    """Numba's cache, but a damaged file or a full disk only costs the time to compile again."""

    def load_overload(self, signature: tuple[types.Type, ...], context: object) -> object:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # empties the index, so that the new code can be saved
            return None
        # Numba reuses the names of its data files, and writes the index before the data. So after
        # a failed write, or two processes' writes at once, the index can name the code for other
        # types of argument. That code would run, and give wrong numbers.
        if compiled is not None and compiled.signature.args != tuple(signature):
            return None
        return compiled

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def _open_cache(function: Callable[..., object]) -> _Cache | None:
    """A cache in the first place that can be written, or ``None`` if there is no such place.

    Numba tries beside the source and in the user's cache folder. After those comes a private
    temporary folder.
    """
    with contextlib.suppress(RuntimeError):
        return _Cache(function)
    configured_folder = _CONFIG.CACHE_DIR
    try:
        _CONFIG.CACHE_DIR = _private_temp_folder()
        return _Cache(function)
    except (OSError, RuntimeError):
        return None
    finally:
        _CONFIG.CACHE_DIR = configured_folder


class _Kernel(functools.partial[object]):
    """A function that is compiled on first use, in one form for Python and in another for kernels.

    Code that Python calls needs a wrapper, which converts its arguments, and is worth keeping on
    disk. Most kernels are called only by other kernels. They need neither, and compile far sooner.

    Attributes:
        func: The form for Python, which a call of this object calls.
        for_kernels: The other form.
    """

    for_kernels: Callable[..., object]


@typeof_impl.register(_Kernel)
def _type_within_kernels(called: _Kernel, context: object) -> types.Dispatcher:
    """Tell Numba which form to use, when it finds that one kernel calls another."""
    return types.Dispatcher(called.for_kernels)


def _compile(function: Function, *, inline: bool) -> Function:
    # Numba notices edits to a kernel's own file, but neither edits to the kernels that it calls nor
    # whether bounds checks are on. Cache files are named after the function, so suffixes tell it.
    package, _, _ = function.__module__.partition(".")
    function.__qualname__ += f"_{_source_digest(package)}"
    if _CONFIG.BOUNDSCHECK:
        function.__qualname__ += "_checked"

    for_python: Any = numba.njit(**_OPTIONS, forceinline=inline)(function)
    cache = _open_cache(function)
    if cache is not None:
        for_python._cache = cache
    compiled = _Kernel(for_python)
    compiled.for_kernels = numba.njit(**_OPTIONS, forceinline=inline, no_cpython_wrapper=True)(
        function
    )
    return cast(Function, functools.update_wrapper(compiled, function))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing. Kernels that call it have it inlined."""
    return _compile(function, inline=True)


def called_kernel(function: Function) -> Function:
    """A kernel that isn't inlined, so its hot loop needn't share registers with a large caller."""
    return _compile(function, inline=False)
