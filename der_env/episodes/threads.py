"""Worker threads for the kernels, which release the GIL.

Numba's own thread pools can hang or abort in a forked child. This one is simply made anew there.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="der_env")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_parts(work: Callable[[int], object], parts: int) -> None:
    """Call ``work(0)`` to ``work(parts - 1)`` at the same time."""
    others = [_pool().submit(work, part) for part in range(1, parts)]
    try:
        work(0)
    finally:
        wait(others)
    for other in others:
        other.result()
