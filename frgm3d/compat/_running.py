"""What the stand-ins share: CPD's arguments into a call of `register`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._io.checks import warn
from .._registration.pipeline import register
from .._registration.progress import Step
from .._result.result import Result
from .._transforms.linear import pose_from, project

CPD_STIFFNESS = 2.0  # the default of pycpd's alpha and probreg's lmd, which stands for our stiffness of 1


def run(source: Any, target: Any, model: str, on_step: Callable[[Step], object] | None, **options: Any) -> Result:
    """CPD's callers do not look at `reliable`, so they are warned."""
    result = register(source, target, model, callback=on_step, **options)
    if not result.reliable:
        warn(f"the registration is not reliable: {'; '.join(result.warnings)}")
    return result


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


def variance(result: Result, dim: int) -> float:
    """CPD's σ²: the inliers' squared residual for each axis. Never zero, since callers take its log."""
    return max(result.inlier_rmse**2 / dim, float(np.finfo(float).tiny))
