"""FRGM-D's alternation, as in ICP or CPD's EM. Every fit is this loop, with its own model, matcher and schedule."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from ..._base.aliases import Array
from .robust import TUKEY

AnyModel = TypeVar("AnyModel", bound="Model")

NARROWING = 0.5  # from one kernel width to the next
WIDENING = 1.5  # the same where the residuals turn out larger than the kernel
STEADY = 0.05  # relative change under which a width has converged
CONVERGED = 0.1  # noise levels: a shorter step ends a fit
MOST_STEPS = 60


class Model(Protocol):
    """A transform, or a stack of transforms that are fitted side by side."""

    def fitted_to(self: AnyModel, correspondences: Any) -> tuple[AnyModel, Array]:
        """The transform that meets the correspondences best, and the RMS distance by which that moves the points."""


class Matcher(Protocol):
    """Estimates correspondences. Each kind of model says which form of them it takes."""

    def match(self, model: Any, scale: Any) -> Any:
        """Weighted correspondences under the model, within a distance set by `scale`. None if there are too few."""


class Schedule(Protocol):
    """The scales of a fit from coarse to fine, and its stopping rule."""

    def __iter__(self) -> Iterator[Any]: ...

    def record(self, model: Any, correspondences: Any, step: Array) -> None: ...


def alternate(model: AnyModel, matcher: Matcher, schedule: Schedule) -> AnyModel:
    """Estimate the correspondences and the transform in turn, from coarse to fine."""
    for scale in schedule:
        correspondences = matcher.match(model, scale)
        if correspondences is None:
            break
        model, step = model.fitted_to(correspondences)
        schedule.record(model, correspondences, step)
    return model


class Scales:
    """A schedule that is fixed beforehand. It ends early once no step is longer than `tolerance`."""

    def __init__(self, scales: Iterable[Any], tolerance: float = -1.0) -> None:
        self._scales, self._tolerance, self._has_converged = scales, tolerance, False

    def __iter__(self) -> Iterator[Any]:
        for scale in self._scales:
            yield scale
            if self._has_converged:
                return

    def record(self, model: Any, correspondences: Any, step: Array) -> None:
        self._has_converged = bool(np.max(step) <= self._tolerance)


class Annealing:
    """Fixed `scales` from coarse to fine. After a step shorter than `tolerance`, it goes straight to the finest."""

    def __init__(self, scales: Sequence[Any], tolerance: float) -> None:
        self._scales, self._tolerance, self._is_at_rest = scales, tolerance, False

    def __iter__(self) -> Iterator[Any]:
        yield from itertools.takewhile(lambda _: not self._is_at_rest, self._scales[:-1])
        yield self._scales[-1]

    def record(self, model: Any, correspondences: Any, step: Array) -> None:
        self._is_at_rest = bool(np.max(step) < self._tolerance)


class AnnealToNoise:
    """Widths of Tukey's kernel, which narrow from `width` to what the `noise` of the correspondences calls for."""

    def __init__(self, width: float) -> None:
        self.width, self._has_converged = width, False

    def __iter__(self) -> Iterator[float]:
        for _ in range(MOST_STEPS):
            yield self.width
            if self._has_converged:
                return

    def record(self, model: Any, correspondences: Any, step: Array) -> None:
        before, noise = self.width, correspondences.noise
        self.width = float(np.clip(TUKEY * noise, NARROWING * before, WIDENING * before))
        self._has_converged = abs(self.width / before - 1) < STEADY and bool(np.max(step) < CONVERGED * noise)


class UntilConverged:
    """At most `steps` steps at one scale, until one is shorter than `tolerance` times the correspondences' `noise`."""

    def __init__(self, steps: int, tolerance: float) -> None:
        self._steps, self._tolerance, self._has_converged = steps, tolerance, False

    def __iter__(self) -> Iterator[None]:
        for _ in range(self._steps):
            yield
            if self._has_converged:
                return

    def record(self, model: Any, correspondences: Any, step: Array) -> None:
        self._has_converged = bool(np.max(step) < self._tolerance * correspondences.noise)
