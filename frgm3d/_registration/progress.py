"""Telling the caller how a registration is going."""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._transforms.linear import move
from .._transforms.warps import Warp
from .fit import Fit
from .problem import Problem

QUIET_SECONDS = 1.5  # work that ends sooner shows no bar

log = logging.getLogger("frgm3d")


@dataclass(frozen=True, eq=False)
class Step:
    """What `callback` receives: the best map so far, in the caller's units.

    Attributes:
        iteration: counts from 1.
        stage: "search", "deform" or "done".
        transformation: the pose; for a non-rigid map, its global part.
    """

    iteration: int
    stage: str
    transformation: Array
    _warp: Warp | None = field(default=None, repr=False)

    def apply(self, points: Array) -> Array:
        """Move an (n, d) array as this step would."""
        points = np.asarray(points, float)
        return move(self.transformation, points) if self._warp is None else self._warp(points)


def progress_bar(shown: bool, **options: Any) -> Any:
    """A tqdm bar on standard error, where that is a terminal; otherwise one that draws nothing."""
    from tqdm import tqdm

    return tqdm(disable=not (shown and in_terminal()), leave=False, delay=QUIET_SECONDS, **options)


def in_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


class Reporter:
    """Takes maps between the normalised frames, and passes them on in the caller's."""

    def __init__(self, problem: Problem, callback: Callable[[Step], object] | None, progress: bool) -> None:
        self._problem, self._callback, self._count = problem, callback, 0
        self._bar = progress_bar(True, desc="frgm3d", unit=" steps") if progress and in_terminal() else None

    def __call__(self, stage: str, best: Callable[[], Fit]) -> None:
        self._count += 1
        log.debug("step %d: %s", self._count, stage)
        if self._bar is not None:
            self._bar.set_postfix_str(stage, refresh=False)
            self._bar.update()
        if self._callback is not None:
            fit = best().reframed(self._problem.source.frame, np.linalg.inv(self._problem.target.frame))
            self._callback(Step(self._count, stage, fit.pose, fit.warp))

    def __enter__(self) -> "Reporter":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
