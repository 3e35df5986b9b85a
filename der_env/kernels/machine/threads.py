"""Worker threads for the kernels, which release the GIL.

Numba's own thread pools can hang or abort in a forked child process. The pool here is simply made
anew in the child.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_DEVICES_PER_THREAD = 125_000  # with fewer, waking a thread can cost more than it saves
_PARTS_PER_THREAD = 4  # more than one, so that a free thread can take over work from a late one


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="der_env")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def useful_threads(allowed: int, envs: int, n_devices: int) -> int:
    """How many of the ``allowed`` threads are worth using to step a batch of this size."""
    kept_busy = envs * n_devices // _DEVICES_PER_THREAD
    return max(1, min(allowed, cores(), envs, kept_busy))


def share_out(work: Callable[[int, int], object], size: int, threads: int) -> None:
    """Call ``work(first, stop)`` on parts that cover ``range(size)``.

    Each thread takes the next part when it is free, so a thread that wakes late holds nobody up.
    The calling thread counts as one of the ``threads``.
    """
    wanted_parts = _PARTS_PER_THREAD * threads if threads > 1 else 1
    n_parts = min(size, wanted_parts)
    parts = iter(range(n_parts))  # shared by the threads, so each part is taken once

    def take_parts() -> None:
        for part in parts:
            work(size * part // n_parts, size * (part + 1) // n_parts)

    workers = [_pool().submit(take_parts) for _ in range(threads - 1)]
    try:
        take_parts()
    finally:
        for worker in workers:
            has_started = not worker.cancel()
            if has_started:
                worker.result()
