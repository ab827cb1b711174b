"""The one way that hot loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Reordered sums let loops vectorise; the flags that assume no infinities are left out.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


class _ForgivingCache(FunctionCache):
    """A cache that a full disk or a kill has cut short is made anew."""

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk: beside the package, or else in the user's cache folder."""
    try:
        compiled = numba.njit(**_OPTIONS)(function)
        compiled._cache = _ForgivingCache(function)
        return compiled
    except RuntimeError:  # nowhere to write: compile in each process
        return numba.njit(**_OPTIONS)(function)
