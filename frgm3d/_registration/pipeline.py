"""`register`: the way of the data, a step a line."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.threads import small_matrices
from .._io import checks
from .._result.doubts import Judgement
from .._result.result import Result, result_between
from .inputs import Input, as_problem, checked_settings
from .problem import Problem, Settings
from .progress import Reporter, Step
from .search import Answer, search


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
    first = first if stable is None else first.only(stable)
    return register_inputs(first, second, model, settings, init, landmarks, callback, progress)


def register_inputs(
    source: Input,
    target: Input,
    model: str,
    settings: Settings,
    init: Any = None,
    landmarks: Any = None,
    callback: Callable[[Step], object] | None = None,
    progress: bool = False,
) -> Result:
    with small_matrices():
        problem = as_problem(source, target, model, settings, init, landmarks)
        with Reporter(problem, callback, progress) as report:
            answer = search(problem, report)
            report("done", lambda: answer.fit)
        return in_callers_units(answer, problem, source, target)


def in_callers_units(answer: Answer, problem: Problem, source: Input, target: Input) -> Result:
    uncertainty = None
    if problem.model != "nonrigid":
        uncertainty = answer.fit.uncertainty((problem.whole or problem.source).points[:500]) * problem.target.unit
    fit = answer.fit.reframed(problem.source.frame, np.linalg.inv(problem.target.frame))
    fit.pose[-1] = np.eye(len(fit.pose))[-1]
    alternatives = [in_callers_units(other, problem, source, target) for other in answer.alternatives]
    return result_between(
        source.whole,
        target.whole,
        problem.model,
        fit.pose,
        fit.warp,
        Judgement(answer.probability, answer.doubts, uncertainty),
        alternatives,
        reach=fit.reach,
        one_to_one=fit.one_to_one,
        sureness=fit.sureness,
    )


def registration_frgm(source: Any, target: Any, init: Any = None, with_scaling: bool = False) -> Any:
    """`register` in the manner of Open3D's `registration_*` calls: returns its `RegistrationResult`.

    That type has no place for `reliable`, so an unreliable answer comes with a `DataWarning`.
    """
    result = register(source, target, "similarity" if with_scaling else "rigid", init=init)
    if not result.reliable:
        checks.warn(f"the registration is not reliable: {'; '.join(result.warnings)}")
    return result.to_open3d()
