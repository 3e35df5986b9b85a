"""Worker threads for the kernels, which release the GIL.

Numba's own thread pools can hang or abort in a forked child. This one is simply made anew there.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_DEVICES_PER_THREAD = 125_000  # with fewer, waking a thread can cost more than it saves
_PARTS_PER_THREAD = 4


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="der_env")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def useful_threads(allowed: int, envs: int, n_devices: int) -> int:
    return max(1, min(allowed, cores(), envs, envs * n_devices // _DEVICES_PER_THREAD))


def share_out(work: Callable[[int, int], object], size: int, threads: int) -> None:
    """Call ``work(first, stop)`` on parts that cover ``range(size)``.

    Each thread takes the next part when it is free, so one that wakes late holds nobody up.
    """
    count = min(size, _PARTS_PER_THREAD * threads if threads > 1 else 1)
    parts = iter(range(count))

    def take_parts() -> None:
        for part in parts:
            work(size * part // count, size * (part + 1) // count)

    helpers = [_pool().submit(take_parts) for _ in range(threads - 1)]
    try:
        take_parts()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
