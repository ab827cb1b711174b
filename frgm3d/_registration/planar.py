"""Points in three columns that lie in one plane, as a problem in that plane."""

from dataclasses import replace

import numpy as np

from .._base.aliases import Array
from .._transforms.linear import move, scale_of
from .._transforms.warps import GaussianWarp, Warp
from .candidate import Fit
from .problem import Problem

FLAT = 0.01  # thickness over radius, under which points lie in a plane
NO_RELIEF = 1e-4  # and under which a filled plane has no relief that could hold a pose
PARALLEL = 0.99  # cosine between two planes' normals, from which they have one way up
IN_PLANE = [0, 1, 3]  # rows and columns of a 3D pose


def is_flat(problem: Problem) -> bool:
    clouds, settings = (problem.source, problem.target), problem.settings
    if problem.source.dim != 3 or problem.spacing or settings.graph == "geodesic" or settings.kernel == "surface":
        return False
    return all(not cloud.has_area and cloud.thickness < FLAT for cloud in clouds)


def has_relief(problem: Problem) -> bool:
    """Whether a flat problem's surfaces, or their colours, may say more than their points do."""
    clouds = problem.source, problem.target
    return problem.has_colors or all(cloud.is_surface and cloud.thickness > NO_RELIEF for cloud in clouds)


class Planar:
    """`problem` is the 2D one. A mirror image there is the plane turned over, which is a proper motion in space."""

    def __init__(self, spatial: Problem) -> None:
        (source, self.before), (target, after) = spatial.source.flattened(), spatial.target.flattened()
        self.back = after.T
        self.same_way_up = bool(self.before[2] @ after[2] > PARALLEL)
        init, marks = spatial.init, spatial.landmarks
        if init is not None:
            scale, init = scale_of(init), (after @ init @ self.before.T)[np.ix_(IN_PLANE, IN_PLANE)]
            init = init if abs(np.linalg.det(init)) > 0.1 * scale**2 else None  # else edge on
        if marks is not None:
            marks = move(self.before, marks[0])[:, :2], move(after, marks[1])[:, :2]

        def report(stage: str, pose: Array, warp: object = None) -> None:
            made = (lambda: self.lifted(Fit(pose, warp=warp())).warp) if callable(warp) else None
            spatial.report(stage, self.lifted(Fit(pose)).pose, made)

        self.problem = replace(spatial, source=source, target=target, init=init, landmarks=marks, report=report)

    def lifted(self, fit: Fit) -> Fit:
        return _in_space(fit).reframed(self.before, self.back)


def _in_space(fit: Fit) -> Fit:
    return replace(
        fit,
        pose=_pose_in_space(fit.pose),
        warp=fit.warp and _warp_in_space(fit.warp),
        sigma_poses=None if fit.sigma_poses is None else np.array([_pose_in_space(each) for each in fit.sigma_poses]),
        sureness=fit.sureness and (_padded(fit.sureness[0]), fit.sureness[1]),
        alternatives=tuple(map(_in_space, fit.alternatives)),
    )


def _pose_in_space(pose: Array) -> Array:
    lifted = np.zeros((4, 4))
    lifted[np.ix_(IN_PLANE, IN_PLANE)] = pose
    lifted[2, 2] = np.copysign(scale_of(pose), np.linalg.det(pose))
    return lifted


def _warp_in_space(warp: Warp) -> Warp:
    assert isinstance(warp, GaussianWarp)
    return GaussianWarp(_pose_in_space(warp.pose), _padded(warp.centres), _padded(warp.weights), warp.width)


def _padded(points: Array) -> Array:
    return np.pad(points, ((0, 0), (0, 1)))
