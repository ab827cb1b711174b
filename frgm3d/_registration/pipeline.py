"""`register`: the way of the data, a step a line."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.threads import small_matrices
from .._geometry.sampling import random_rows
from .._io import checks
from .._result.result import Result, result_between
from .candidate import Fit
from .inputs import Input, as_problem, checked_settings
from .problem import Problem, Settings
from .progress import Reporter, Step
from .solve import solve


def register(
    source: Any,
    target: Any,
    model: str = "rigid",
    *,
    init: Any = None,
    landmarks: Any = None,
    stable: Any = None,
    allow_mirror: bool = False,
    stiffness: float = 1.0,
    graph: str = "auto",
    kernel: str = "auto",
    seed: int = 0,
    callback: Callable[[Step], object] | None = None,
    progress: bool = True,
) -> Result:
    """Find the map that takes `source` onto `target`, from any pose and in any unit.

    Args:
        source, target: (n, 2) or (n, 3) array-likes, paths, `Shape`s, trimesh objects, or Open3D clouds or meshes.
        model: "rigid", "similarity", "affine" or "nonrigid".
        init: a (4, 4) pose, or (3, 3) in 2D, to refine from.
        landmarks: (source points, target points), each (k, d) or a path. They guide a pose, and pin a deformation.
        stable: the source's rows that decide the map: a mask, indices, or the name of a field that is not zero there.
            The measures of fit still cover every row.
        allow_mirror: accept a mirror image, where it fits clearly better than any proper map.
        stiffness: for "nonrigid": above 1 bends less, below 1 more.
        graph: for "nonrigid": "geodesic" edges, "euclidean" edges, or "auto" to choose from the data.
        kernel: for "nonrigid": a deformation that follows the "surface", the paper's "gaussian", or "auto".
        seed: picks the samples. The same call gives the same result.
        callback: called with a `Step` whenever there is a new best map.
        progress: show a bar on long work, if standard error is a terminal.

    Raises:
        InputError: with the argument or file, and the cause.
    """
    settings = checked_settings(model, stiffness, graph, kernel, seed, allow_mirror)
    if callback is not None and not callable(callback):
        raise InputError("callback: must be a function of one argument")
    first, second = Input.of(source, "source", settings.seed), Input.of(target, "target", settings.seed)
    if stable is None:
        return register_inputs(first, second, model, settings, init, landmarks, callback, progress)
    part = first.only(stable)
    result = register_inputs(part, second, model, settings, init, landmarks, callback, progress)
    if result.reliable or init is not None:
        return result
    # A datum may fit in many places; the whole shape knows which is meant.
    whole = register_inputs(first, second, model, settings, None, landmarks)
    guided = register_inputs(part, second, model, settings, whole.transformation, landmarks, callback, progress)
    return guided if whole.reliable or (guided.reliable and not result.alternatives) else result


def register_inputs(
    source: Input, target: Input, model: str, settings: Settings, init: Any = None, landmarks: Any = None,
    callback: Callable[[Step], object] | None = None, progress: bool = False,
) -> Result:  # fmt: skip
    with small_matrices():
        problem = as_problem(source, target, model, settings, init, landmarks)
        with Reporter(problem.source.frame, np.linalg.inv(problem.target.frame), callback, progress) as report:
            fit = solve(replace(problem, report=report))
            report("done", fit.pose, None if fit.warp is None else lambda: fit.warp)
        return in_callers_units(fit, problem, source, target)


def in_callers_units(fit: Fit, problem: Problem, source: Input, target: Input) -> Result:
    points = source.whole.points[random_rows(len(source.whole.points), 500, np.random.default_rng(0))]
    points = problem.source.normalised(points[np.isfinite(points).all(1)])
    points = points if len(points) else problem.anchors

    def result(found: Fit, alternatives: list[Result]) -> Result:
        uncertainty = None if problem.model == "nonrigid" else found.uncertainty(points) * problem.target.unit
        found = found.reframed(problem.source.frame, np.linalg.inv(problem.target.frame))
        found.pose[-1] = np.eye(len(found.pose))[-1]
        return result_between(
            source.whole, target.whole, problem.model, found.pose, found.warp, list(found.doubts), uncertainty,
            alternatives, reach=found.reach, one_to_one=found.one_to_one, sureness=found.sureness,
        )  # fmt: skip

    return result(fit, [result(other, []) for other in fit.alternatives])


def registration_frgm(source: Any, target: Any, init: Any = None, with_scaling: bool = False) -> Any:
    """`register` in the manner of Open3D's `registration_*` calls: returns its `RegistrationResult`.

    That type has no place for `reliable`, so an unreliable answer comes with a `DataWarning`.
    """
    result = register(source, target, "similarity" if with_scaling else "rigid", init=init)
    if not result.reliable:
        checks.warn(f"the registration is not reliable: {'; '.join(result.warnings)}")
    return result.to_open3d()
