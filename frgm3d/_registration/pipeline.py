"""`register`: the way of the data, a step a line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .._geometry.cloud import Cloud, centre_and_radius
from .._geometry.shape import Shape
from .._io import checks
from .._io.adapters import label
from .._io.files import to_shape
from .._io.landmarks import as_landmarks
from .._result.evaluation import evaluate
from .._result.result import Result
from .._threads import small_matrices, spread
from .._transforms.linear import move
from .._types import Array
from .nonrigid import find_warp
from .pose import find_pose
from .problem import Fit, Problem, Settings
from .progress import Reporter, Step

MOST_UNEQUAL = 1e4  # ratio of the two radii beyond which a rigid map cannot be meant


def register(
    source: Any,
    target: Any,
    model: str = "rigid",
    *,
    init: Any = None,
    landmarks: Any = None,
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
        stiffness: for "nonrigid": above 1 bends less, below 1 more.
        graph: for "nonrigid": "geodesic" edges, "euclidean" edges, or "auto" to choose from the data.
        kernel: for "nonrigid": a deformation that follows the "surface", the paper's "gaussian", or "auto".
        seed: picks the samples. The same call gives the same result.
        callback: called with a `Step` whenever there is a new best map.
        progress: show a bar on long work, if standard error is a terminal.

    Raises:
        InputError: with the argument or file, and the cause.
    """
    settings = checked_settings(model, stiffness, graph, kernel, seed)
    if callback is not None and not callable(callback):
        raise InputError("callback: must be a function of one argument")
    first, second = Input.of(source, "source", settings.seed), Input.of(target, "target", settings.seed)
    return register_inputs(first, second, model, settings, init, landmarks, callback, progress)


def register_inputs(
    source: "Input", target: "Input", model: str, settings: Settings, init: Any = None, landmarks: Any = None,
    callback: Callable[[Step], object] | None = None, progress: bool = False,
) -> Result:  # fmt: skip
    init, landmarks = _checked_together(source, target, model, init, landmarks)
    with small_matrices():
        first, second = _normalised(source, target, model)
        before, after = first.frame, np.linalg.inv(second.frame)
        with Reporter(before, after, callback, progress) as report:
            problem = Problem.between(first, second, model, init, landmarks, report)
            fit = find_warp(problem, settings) if model == "nonrigid" else find_pose(problem)
            report("done", fit.pose, None if fit.warp is None else lambda: fit.warp)
    return _in_callers_units(fit, model, source.whole, target.whole, before, after)


def registration_frgm(source: Any, target: Any, init: Any = None, with_scaling: bool = False) -> Any:
    """`register` in the manner of Open3D's `registration_*` calls: returns its `RegistrationResult`.

    That type has no place for `reliable`, so an unreliable answer comes with a `DataWarning`.
    """
    result = register(source, target, "similarity" if with_scaling else "rigid", init=init)
    if not result.reliable:
        checks.warn(f"the registration is not reliable: {'; '.join(result.warnings)}")
    return result.to_open3d()


def checked_settings(
    model: str, stiffness: float = 1.0, graph: str = "auto", kernel: str = "auto", seed: int = 0
) -> Settings:
    checks.check_choice(model, checks.MODELS, "model")
    checks.check_choice(graph, ("auto", "geodesic", "euclidean"), "graph")
    checks.check_choice(kernel, ("auto", "surface", "gaussian"), "kernel")
    return Settings(graph, kernel, checks.as_positive(stiffness, "stiffness"), checks.as_whole(seed, "seed"))


@dataclass
class Input:
    """A checked shape, and what has been measured on it so far. It can meet many others."""

    name: str
    whole: Shape  # as the caller gave it
    finite: Shape
    seed: int
    centre: Array
    radius: float
    clouds: dict[float, Cloud]

    @classmethod
    def of(cls, thing: Any, role: str, seed: int) -> "Input":
        name = label(thing, role)
        whole = to_shape(thing, name)
        finite = checks.usable(whole, name)
        return cls(name, whole, finite, seed, *centre_and_radius(finite.points), {})

    def cloud(self, unit: float) -> Cloud:
        if unit not in self.clouds:
            self.clouds.setdefault(unit, Cloud(self.finite, self.seed, self.centre, self.radius, unit))
        return self.clouds[unit]


def _checked_together(source: Input, target: Input, model: str, init: Any, landmarks: Any) -> tuple[Any, Any]:
    dim = len(source.centre)
    if len(target.centre) != dim:
        raise InputError(f"mixed dimensions: {source.name} is {dim}D and {target.name} is {len(target.centre)}D")
    if model == "rigid" and not 1 / MOST_UNEQUAL < source.radius / target.radius < MOST_UNEQUAL:
        raise InputError(
            f"{source.name} is {source.radius / target.radius:.2g} times the size of {target.name}, "
            "and the rigid model cannot scale; if their units differ, use the similarity model"
        )
    init = None if init is None else checks.as_init(init, dim, model, source.centre)
    return init, None if landmarks is None else as_landmarks(landmarks, dim)


def _normalised(source: Input, target: Input, model: str) -> list[Cloud]:
    """Each side centred, at radius 1; or for the rigid model, both in the source's radii."""
    units = source.radius, source.radius if model == "rigid" else target.radius
    return spread(lambda job: job[0].cloud(job[1]), zip((source, target), units))


def _in_callers_units(fit: Fit, model: str, source: Shape, target: Shape, before: Array, after: Array) -> Result:
    pose = after @ fit.pose @ before
    pose[-1] = np.eye(len(pose))[-1]
    warp = None if fit.warp is None else fit.warp.reframed(before, after)
    mover = warp or partial(move, pose.copy())
    return Result(
        model, pose, warp, list(fit.doubts), partial(evaluate, source, target, mover, fit.noise * after[0, 0])
    )
