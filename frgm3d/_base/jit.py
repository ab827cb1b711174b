"""The one way that hot loops are compiled. docs/architecture.md says when that happens, and why."""

import functools
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys

INSTALLED = Path(__file__).parent.with_name("_compiled")  # machine code made while the package was installed
installing = False  # set by the build, which alone writes there

# Reordered sums let loops vectorise; the flags that assume no infinities are left out.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


@functools.cache
def _stamp(source: str) -> bytes:
    """By content, since installing changes a file's date."""
    return hashlib.sha256(Path(source).read_bytes() + Path(__file__).read_bytes()).digest()


class _Cache(caching.NullCache):
    """The installed code, then Numba's usual cache. Either may be absent, for another processor, or cut short."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _own(self) -> Any:
        return caching.FunctionCache(self._function)

    @functools.cached_property
    def _installed(self) -> Any:
        name = f"{self._function.__module__}.{self._function.__name__}"
        return caching.IndexDataCacheFile(str(INSTALLED), name, _stamp(self._function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if numba.config.BOUNDSCHECK:  # no cached code has those checks
            return None
        with suppress(Exception):
            if (found := self._installed.load(_key(signature, context.codegen()))) is not None:
                rtsys.initialize(context)  # all that finished code needs; Numba's own way imports its whole compiler
                return numba.core.compiler.CompileResult._rebuild(context, *found)
        try:
            return None if installing else self._own.load_overload(signature, context)
        except Exception:
            self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # with nowhere to write, each process compiles
            if installing:
                INSTALLED.mkdir(exist_ok=True)
                self._installed.save(_key(signature, compiled.codegen), compiled._reduce())
            elif not numba.config.BOUNDSCHECK:
                self._own.save_overload(signature, compiled)

    def flush(self) -> None:
        with suppress(Exception):
            self._own.flush()


def _key(signature: Any, generator: Any) -> tuple[Any, ...]:
    return signature, generator.magic_tuple(), sys.implementation.cache_tag


def kernel(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _Cache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A step of a kernel. It is cached as part of that kernel, so after editing it, touch the kernel's file too."""
    return numba.njit(**_OPTIONS, forceinline=True, _nrt=False)(function)
