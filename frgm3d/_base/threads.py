"""Spreading independent pieces of work over the cores. Results never depend on the number of threads."""

import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from .cores import core_count as core_count

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_local = threading.local()
_blas_lock = threading.Lock()
_blas_holders = 0
_blas_limit = ExitStack()


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """The standard one holds a lock for all instances before Python 3.12, so two shapes would take turns."""

        def __init__(self, make: Callable[[Any], Any]) -> None:
            self._make, self.__doc__ = make, make.__doc__

        def __get__(self, owner: Any, kind: Any = None) -> Any:
            return self if owner is None else vars(owner).setdefault(self._make.__name__, self._make(owner))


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


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """One pool for each process: threads do not survive a fork."""
    return ThreadPoolExecutor(max(1, core_count() - 1), "frgm3d")


def spread(function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """`[function(item) for item in items]`, with helper threads. The caller works too, so a busy core costs nothing."""
    waiting = deque(enumerate(items))
    answers: list[Any] = [None] * len(waiting)
    if min(thread_count(), len(waiting)) < 2:
        return [function(item) for _, item in waiting]

    def work() -> None:
        try:
            with single_threaded():
                while True:
                    try:
                        index, item = waiting.popleft()
                    except IndexError:
                        return
                    answers[index] = function(item)
        finally:
            waiting.clear()  # after an error or Ctrl-C, the others stop too

    helpers = []
    with suppress(RuntimeError):  # once the main thread has ended, pools take no more work
        for _ in range(min(thread_count(), len(waiting)) - 1):
            helpers.append(_helpers(os.getpid()).submit(work))
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return answers


def together(*tasks: Callable[[], Answer]) -> list[Answer]:
    """What each of the tasks returns."""
    return spread(lambda task: task(), tasks)


@contextmanager
def meanwhile(*tasks: Callable[[], object]) -> Iterator[None]:
    """Let an idle thread fill caches that later work will read. Tasks not begun by the end are dropped."""

    def alone(task: Callable[[], object]) -> None:
        with single_threaded():
            task()

    started = []
    with suppress(RuntimeError):  # once the main thread has ended, pools take no more work
        for task in tasks if thread_count() > 1 else ():
            started.append(_helpers(os.getpid()).submit(alone, task))
    try:
        yield
    finally:
        wait([each for each in started if not each.cancel()])  # an error comes up again when the cache is read


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `count` rows."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@functools.cache
def _blas(with_scipy: bool) -> Any:
    """The libraries loaded so far. SciPy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@functools.cache
def _blas_keeper(process: int) -> ThreadPoolExecutor:
    """threadpoolctl lets only the thread that set a limit lift it, and ours may end in another than it began in."""
    return ThreadPoolExecutor(1, "frgm3d-blas")


def _hold_blas() -> None:
    blas = _blas("scipy.linalg" in sys.modules)
    _by_keeper(lambda: _blas_limit.enter_context(blas.limit(limits=1, user_api="blas")))


def _by_keeper(task: Callable[[], object]) -> None:
    with suppress(RuntimeError):  # once the main thread has ended, BLAS stays as it is
        _blas_keeper(os.getpid()).submit(task).result()


def _forget_holders() -> None:
    """In a forked child, the threads that held the limit or the lock are gone."""
    global _blas_lock, _blas_holders, _blas_limit
    _blas_lock, _blas_holders, _blas_limit = threading.Lock(), 0, ExitStack()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_holders)


def hold_new_blas() -> None:
    """For after an import in the middle of the work."""
    with _blas_lock:
        if _blas_holders:
            _hold_blas()


@contextmanager
def small_matrices() -> Iterator[None]:
    """Hold BLAS to one thread: on small matrices its idle threads only take cores from ours."""
    global _blas_holders
    with _blas_lock:  # the limit is process-wide, so the first to come sets it and the last restores it
        if _blas_holders == 0:
            _hold_blas()
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders = max(_blas_holders - 1, 0)
            if _blas_holders == 0:
                _by_keeper(_blas_limit.close)
