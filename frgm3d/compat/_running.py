"""What the stand-ins share: CPD's arguments into FRGM-D from the given frame, and then into a search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._base.threads import cached_property
from .._geometry.shape import Shape
from .._io.checks import usable, warn
from .._registration.fit import Fit
from .._registration.inputs import Hints, Input, checked_settings
from .._registration.pipeline import judged, register_inputs
from .._registration.progress import Step
from .._registration.search import BUDGET
from .._result.result import Result
from .._transforms.linear import pose_from, project
from ._given_frame import GivenFrame

CPD_STIFFNESS = 2.0  # the default of pycpd's alpha and probreg's lmd, which stands for our stiffness of 1
FULL_SEARCH = 25  # iterations from which the search has no budget; fewer allow their share of the usual one
SMALL = 1200  # points of the source, up to which the given frame is tried before anything is described
ALIKE = 3.0  # ratio of the radii, and radii between the middles, within which two sets are in one frame


@dataclass(frozen=True)
class Request:
    """What a pycpd or probreg call asks for, in the terms of `register`."""

    source: Shape
    target: Shape
    model: str
    iterations: int
    on_step: Callable[[Step], object] | None = None
    init: Array | None = None
    stiffness: float = 1.0
    landmarks: tuple[Array, Array] | None = None


@dataclass(frozen=True, eq=False)
class Found:
    """A map, and CPD's σ² and q."""

    step: Step
    variance: float
    mean_square: float
    make_result: Callable[[], Result | None] | Result  # no closure, so that a fitted object can be pickled

    @cached_property
    def result(self) -> Result | None:
        return self.make_result() if callable(self.make_result) else self.make_result


def run(request: Request) -> Found:
    """FRGM-D from the given frame where the sets are small, and the whole search if that does not explain them."""
    source, target = request.source.points, request.target.points
    is_finite = np.isfinite(source.sum() + target.sum())
    if is_finite:  # otherwise the search checks them, and says how many rows it skips
        usable(request.source, "source")
        usable(request.target, "target")
    if source.shape[1] > 3:
        return _with_further_columns(request)
    is_bare = all(shape.triangles is None and shape.colors is None for shape in (request.source, request.target))
    if not is_bare or request.landmarks is not None or len(source) > SMALL or not is_finite:
        return _searched(request, 0)
    attempt = GivenFrame(source, target, request.model, request.init, request.stiffness)
    step = attempt.settled(request.iterations - 1, request.on_step)
    if attempt.is_plain or request.iterations == 0:
        return _as_found(request, attempt, step)
    return _searched(request, step.iteration)


def _as_found(request: Request, attempt: GivenFrame, step: Step) -> Found:
    make_result = partial(_judged, request.source, request.target, request.model, step)
    variance = attempt.variance
    return Found(step, variance, variance * len(step.transformation[1:]), make_result)


def _judged(source: Shape, target: Shape, model: str, step: Step) -> Result | None:
    if source.points.shape[1] > 3:
        return None
    inputs = Input.of(source, "source", 0), Input.of(target, "target", 0)
    return judged(*inputs, model, Fit(step.transformation, step._warp))


def _searched(request: Request, steps: int) -> Found:
    """CPD's callers do not look at `reliable`, so they are warned."""
    source, target = Input.of(request.source, "source", 0), Input.of(request.target, "target", 0)
    init, last = request.init, [steps]
    are_near = np.linalg.norm(source.centre - target.centre) < ALIKE * target.radius
    if init is None and request.landmarks is None and are_near and 1 / ALIKE < source.radius / target.radius < ALIKE:
        init = np.eye(len(source.centre) + 1)

    def on_step(step: Step) -> None:
        if request.on_step is not None and step.stage != "done" and last[0] + 1 < request.iterations:
            last[0] += 1
            request.on_step(replace(step, iteration=last[0]))

    settings = checked_settings(request.model, request.stiffness)
    hints = Hints(init, request.landmarks)
    budget = None if request.iterations >= FULL_SEARCH else BUDGET * (max(request.iterations, 1) / FULL_SEARCH) ** 2
    result = register_inputs(source, target, request.model, settings, hints, request.on_step and on_step, True, budget)
    if not result.reliable:
        warn(f"the registration is not reliable: {'; '.join(result.warnings)}")
    step = Step(last[0] + 1, "done", result.transformation, result._warp)
    variance = max(result.inlier_rmse**2 / len(source.centre), float(np.finfo(float).tiny))
    return Found(step, variance, float(np.nanmean(result.residuals**2)), result)


def _with_further_columns(request: Request) -> Found:
    """All columns count as coordinates, as in CPD. From a far pose, the first three are searched for a start."""
    source, target = request.source.points, request.target.points
    if not np.isfinite(source.sum() + target.sum()):
        raise InputError("X and Y: with more than three columns, every number must be finite")
    if request.landmarks is not None:
        raise InputError("source_id and target_id: pin points of two or three columns, not more")
    attempt = GivenFrame(source, target, request.model, request.init, request.stiffness)
    step = attempt.settled(request.iterations, request.on_step)
    if attempt.is_plain or request.iterations < 2 * step.iteration or not request.iterations:
        return _as_found(request, attempt, step)

    model = "rigid" if request.model == "rigid" else "similarity"
    inputs = Input.of(source[:, :3], "source", 0), Input.of(target[:, :3], "target", 0)
    start, axes = np.eye(source.shape[1] + 1), np.ix_([0, 1, 2, -1], [0, 1, 2, -1])
    start[axes] = register_inputs(*inputs, model, checked_settings(model)).transformation
    other = GivenFrame(source, target, request.model, start, request.stiffness)
    other_step = other.settled(request.iterations - step.iteration, None)
    if other.is_plain or other.variance < attempt.variance / 2:
        return _as_found(request, other, replace(other_step, iteration=step.iteration + other_step.iteration))
    return _as_found(request, attempt, step)


def start_from(model: str, linear: Array, shift: Any, source: Array) -> Array | None:
    """The caller's starting pose; None for the identity, which is what CPD's callers pass when they have none."""
    pose = pose_from(np.asarray(linear, float), np.ravel(shift))
    return None if np.array_equal(pose, np.eye(len(pose))) else project(model, pose, np.nanmean(source, axis=0))


def pinned_rows(
    source_rows: Any, target_rows: Any, source: Array, target: Array
) -> tuple[Array, tuple[Array, Array] | None]:
    """The source's constrained rows, and the landmarks that they mean."""
    if source_rows is None and target_rows is None:
        return np.zeros(0, int), None
    try:
        here, there = np.arange(len(source))[np.asarray(source_rows)], np.arange(len(target))[np.asarray(target_rows)]
    except IndexError as error:
        raise InputError(f"the constrained points must be indices into the source and the target ({error})") from None
    return here, (source[here], target[there])
