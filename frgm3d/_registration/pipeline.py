"""`register`: check the arguments, normalise the shapes, search, and return to the caller's units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.aliases import Array
from .._base.threads import small_matrices
from .._io import checks
from .._io.locks import as_lock
from .._measures.doubts import Judgement
from .._measures.summary import ASKED as SUMMARY_POINTS
from .._measures.summary import FitSummary, summary_at
from .._public_types import Edges, Kernel, Model, Rotation, ShapeLike, Translation
from .._result.comparison import as_comparison
from .._result.result import Result, result_between
from .._transforms.linear import move
from .answer import Answer, best_answer
from .fit import Fit
from .inputs import NO_HINTS, Hints, Input, as_problem
from .judge.given import verdict_on_given
from .options import Keywords, Options
from .problem import Problem, Settings
from .progress import Reporter, Step
from .refine.copies import as_warp


def register(
    source: ShapeLike,
    target: ShapeLike,
    model: Model = "rigid",
    *,
    init: ArrayLike | Result | None = None,
    landmarks: Sequence[ShapeLike] | None = None,
    stable: ArrayLike | None = None,
    rotation: Rotation = "free",
    translation: Translation = "free",
    search: bool = True,
    allow_mirror: bool = False,
    stiffness: float = 1.0,
    wrap: bool = False,
    graph: Edges = "auto",
    kernel: Kernel = "auto",
    seed: int = 0,
    callback: Callable[[Step], object] | None = None,
    progress: bool = True,
) -> Result:
    """Find the map that takes `source` onto `target`, from any pose and in any unit.

    Args:
        source, target: (n, 2) or (n, 3) array-likes, paths, `Shape`s, trimesh objects, or Open3D clouds or meshes.
        model: "rigid", "similarity", "affine" or "nonrigid".
        init: a (4, 4) pose, or (3, 3) in 2D, or an earlier `Result`, to refine from.
        landmarks: (source points, target points), each (k, d) or a path. They guide a pose, and pin a deformation.
        stable: the source's rows that decide the map: a mask, indices, or the name of a field that is not zero there.
            The measures of fit still cover every row.
        rotation: "free", "none", or the one axis to turn about: "x", "y", "z" or a vector.
        translation: "free", "none", or the axes that may move, such as "xy". What is locked stays as in `init`, or
            as in the identity.
        search: with False, only refine from `init`, or from where the shapes lie.
        allow_mirror: accept a mirror image, where it fits clearly better than any proper map.
        stiffness: for "nonrigid": above 1 deforms less, below 1 more.
        wrap: for "nonrigid": settle onto the target's surface afterwards, down to its fine relief.
        graph: for "nonrigid": "geodesic" edges, "euclidean" edges, or "auto" to choose from the data.
        kernel: for "nonrigid": a deformation that follows the "surface", the paper's "gaussian", or "auto".
        seed: picks the samples. The same call gives the same result.
        callback: called with a `Step` for the best map so far, after each level of the search.
        progress: show a bar on long work, if standard error is a terminal.

    Raises:
        InputError: with the argument or file, and the cause.
    """
    arguments = locals()
    options = Options.of(model, {name: arguments[name] for name in Keywords.__annotations__})
    return register_with(options, options.source(source, "source"), Input.of(target, "target", options.settings.seed))


def register_with(options: Options, source: Input, target: Input) -> Result:
    """`register` with checked `options`. Batches, sequences and the shell all come through here."""
    model, settings, hints = options.model, options.settings, options.hints
    return register_inputs(source, target, model, settings, hints, options.callback, options.progress)


def register_inputs(
    source: Input,
    target: Input,
    model: str,
    settings: Settings,
    hints: Hints = NO_HINTS,
    callback: Callable[[Step], object] | None = None,
    progress: bool = False,
    budget: float | None = None,
) -> Result:
    """`register` for inputs that have been read and checked. `budget` is in thousands of neighbour queries."""
    with small_matrices():
        problem = as_problem(source, target, model, settings, hints)
        with Reporter(problem, callback, progress) as report:
            answer = best_answer(problem, report, budget)
            report("done", lambda: answer.fit)
        result = in_callers_units(answer, problem, source, target)
    lock_exactly(result, hints, source.centre)
    return result


def lock_exactly(result: Result, hints: Hints, centre: Array) -> None:
    """In place: the way to the normalised frames and back has left rounding in what is locked."""
    base = np.eye(len(result.transformation))
    if isinstance(hints.init, Result):
        base = hints.init.transformation
    elif hints.init is not None:
        base = hints.init.pose if isinstance(hints.init, Fit) else checks.as_numbers(hints.init, "init")
    lock = as_lock(hints.rotation, hints.translation, result.model, base, allow_mirror=False)
    if lock is not None:
        for each in (result, *result.alternatives):
            each.transformation[:] = lock.nearest(result.model, each.transformation, centre)


def compare(source: ShapeLike, target: ShapeLike) -> Result:
    """The `Result` for two shapes that are already aligned. Nothing moves: its transformation is the identity.

    It is reliable if the two coincide within their noise. If they overlap but differ, `inspect` reports the change.
    """
    first, second = Input.of(source, "source", 0), Input.of(target, "target", 0)
    return as_comparison(judged(first, second, "rigid", Fit(np.eye(len(first.centre) + 1))))


def judged(source: Input, target: Input, model: str, fit: Fit) -> Result:
    """The result of a map in the caller's coordinates, taken as it is."""
    with small_matrices():
        problem = as_problem(source, target, model, Settings())
        normalised = fit.reframed(np.linalg.inv(problem.source.frame), problem.target.frame)
        verdict = verdict_on_given(problem, normalised)
        inlier_residual = verdict.best.candidate.as_fit().inlier_residual
        known = {"fit_summary": _fit_summary(problem, replace(normalised, inlier_residual=inlier_residual))}
    warp = fit.warp or (as_warp(fit.pose) if model == "nonrigid" else None)
    judgement = Judgement(verdict.probability, verdict.doubts, 0.0)
    return result_between(
        source.whole,
        target.whole,
        model,
        fit.pose,
        warp,
        judgement,
        [],
        inlier_residual=inlier_residual * problem.target.unit,
        known=known,
    )


def in_callers_units(answer: Answer, problem: Problem, source: Input, target: Input, is_first: bool = True) -> Result:
    """The `Result` of an `answer` that was found between the normalised shapes."""
    uncertainty = None
    if problem.model != "nonrigid":
        uncertainty = answer.fit.uncertainty((problem.whole or problem.source).points[:500]) * problem.target.unit
    fit_summary = _fit_summary(problem, answer.fit) if is_first else None
    fit = answer.fit.reframed(problem.source.frame, np.linalg.inv(problem.target.frame))
    fit.pose[-1] = np.eye(len(fit.pose))[-1]
    alternatives = [in_callers_units(other, problem, source, target, False) for other in answer.alternatives]
    return result_between(
        source.whole,
        target.whole,
        problem.model,
        fit.pose,
        fit.warp,
        Judgement(answer.probability, answer.doubts, uncertainty),
        alternatives,
        inlier_residual=fit.inlier_residual,
        one_to_one=fit.one_to_one,
        point_confidence=fit.point_confidence,
        probability=answer.probability,
        known={} if fit_summary is None else {"fit_summary": fit_summary},
    )


def _fit_summary(problem: Problem, fit: Fit) -> FitSummary:
    """Now, while the target's description is at hand."""
    points = (problem.whole or problem.source).points[:SUMMARY_POINTS]
    moved, target = fit.warp(points) if fit.warp else move(fit.pose, points), problem.target
    if problem.model == "nonrigid" and problem.are_surfaces:  # its search has described the target in the source's unit
        target = target.in_unit(problem.source.unit)
    if problem.may_be_surfaces and not fit.one_to_one:
        target = target.as_surface()
    factor = problem.target.unit / target.unit
    return summary_at(factor * moved, target, factor * fit.inlier_residual)


def registration_frgm(
    source: ShapeLike, target: ShapeLike, init: ArrayLike | None = None, with_scaling: bool = False
) -> Any:
    """`register` in the manner of Open3D's `registration_*` calls: returns its `RegistrationResult`.

    That type has no place for `reliable`, so an unreliable answer comes with a `DataWarning`.
    """
    result = register(source, target, "similarity" if with_scaling else "rigid", init=init)
    if not result.reliable:
        checks.warn(f"the registration is not reliable: {'; '.join(result.warnings)}")
    return result.to_open3d()
