"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Reordered sums let loops vectorise; the flags that assume no infinities are left out.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk: beside the package, or else in the user's cache folder."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write: compile in each process
        return numba.njit(**_OPTIONS)(function)
