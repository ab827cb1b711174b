"""Spreading independent pieces of work over the cores. Results never depend on the number of threads."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_local = threading.local()
_blas_lock = threading.Lock()
_blas_holders = 0
_blas_limit: Any = None


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """How many threads the calling thread may use."""
    return 1 if getattr(_local, "alone", False) else core_count()


@contextmanager
def single_threaded() -> Iterator[None]:
    """For work that is itself one of many running side by side."""
    before, _local.alone = getattr(_local, "alone", False), True
    try:
        yield
    finally:
        _local.alone = before


def spread(function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """`[function(item) for item in items]`, on threads."""
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads < 2:
        return [function(item) for item in items]

    def alone(item: Item) -> Answer:
        with single_threaded():
            return function(item)

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(alone, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for the queue


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `count` rows."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def small_matrices() -> Iterator[None]:
    """Hold BLAS to one thread: on small matrices its idle threads only take cores from ours."""
    global _blas_holders, _blas_limit
    with _blas_lock:  # the limit is process-wide, so the first to come sets it and the last restores it
        if _blas_holders == 0:
            _blas_limit = _blas().limit(limits=1, user_api="blas")
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if _blas_holders == 0:
                _blas_limit.restore_original_limits()
