"""A template onto many targets, here or on a cluster."""

import threading
import uuid
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from .._geometry.shape import Shape
from .._io.adapters import is_path
from .._io.files import to_shape
from .._registration.inputs import Input, checked_settings
from .._registration.pipeline import register_inputs
from .._registration.problem import Settings
from .._result.result import Result
from .._threads import core_count, single_threaded

AHEAD = 2  # targets in flight for each worker: none waits for work, and memory stays flat
KEPT_TEMPLATES = 2  # that a worker process holds prepared

_prepared: OrderedDict[str, Input] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class Template:
    """What travels to a worker. Each process prepares it once, and finds it again by its token."""

    token: str
    shape: Shape
    model: str
    settings: Settings

    def prepared(self) -> Input:
        with _lock:
            if self.token not in _prepared:
                _prepared[self.token] = Input.of(self.shape, "source", self.settings.seed)
                while len(_prepared) > KEPT_TEMPLATES:
                    _prepared.popitem(last=False)
            return _prepared[self.token]


def register_many(
    source: Any, targets: Iterable[Any], model: str = "rigid", executor: Executor | None = None, *,
    stiffness: float = 1.0, graph: str = "auto", kernel: str = "auto", seed: int = 0, allow_mirror: bool = False,
) -> Iterator[Result | Exception]:  # fmt: skip
    """Register `source` onto each target. Yields, in order, what `register` would return, or what it would raise.

    Args:
        targets: anything that `register` accepts. They are taken a few at a time, and paths are read by the worker.
        executor: any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`. It is left running.
            By default, a thread for each core.

    Raises:
        InputError: at once, for a bad source or option.
    """
    settings = checked_settings(model, stiffness, graph, kernel, seed, allow_mirror)
    if is_path(targets) or not isinstance(targets, Iterable):
        raise InputError("targets: must be a list or other iterable of shapes or paths")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor: must be a concurrent.futures.Executor")
    template = Template(uuid.uuid4().hex, Input.of(source, "source", seed).whole, model, settings)
    return _results(template, targets, executor)


def _results(template: Template, targets: Iterable[Any], executor: Executor | None) -> Iterator[Result | Exception]:
    pool = executor or ThreadPoolExecutor(core_count())
    pending: deque[Future[Any]] = deque()
    most = AHEAD * _worker_count(pool)
    try:
        for target in targets:
            pending.append(_submitted(pool, template, target))
            if len(pending) >= most:
                yield _outcome(pending.popleft())
        while pending:
            yield _outcome(pending.popleft())
    finally:
        for future in pending:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)
        with _lock:
            _prepared.pop(template.token, None)


def _worker_count(pool: Executor) -> int:
    """Executors have no public way to say; these are the standard library's and Dask's."""
    if (client := getattr(pool, "_client", None)) is not None:
        return max(sum(client.nthreads().values()), core_count())
    return int(getattr(pool, "_max_workers", 4 * core_count()))


def _submitted(pool: Executor, template: Template, target: Any) -> Future[Any]:
    try:  # Open3D's objects cannot be pickled, and the caller may change its own while it waits
        return pool.submit(_register_one, template, target if is_path(target) else to_shape(target, "target"))
    except Exception as error:
        refused: Future[Any] = Future()
        refused.set_result(error)
        return refused


def _outcome(future: Future[Any]) -> Result | Exception:
    try:
        return future.result()
    except Exception as error:  # the executor's own: a worker that died for good
        return error


def _register_one(template: Template, target: Any) -> Result | Exception:
    try:
        with single_threaded():
            result = register_inputs(
                template.prepared(),
                Input.of(target, "target", template.settings.seed),
                template.model,
                template.settings,
            )
            _ = result.fitness  # here, while the target is at hand
        return result
    except Exception as error:
        return error
