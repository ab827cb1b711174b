"""Other ways to see a problem: backwards, in a mirror, or in its plane. Any stage then works on those too."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._base.aliases import Array
from .._geometry.cloud import Cloud
from .._transforms.linear import move, project, scale_of
from .._transforms.warps import GaussianWarp
from .fit import Fit
from .problem import Problem
from .visibility import solid_in_scan

IN_PLANE = np.ix_([0, 1, 3], [0, 1, 3])  # of a 3D pose
FLAT = 0.01  # thickness over radius, under which points lie in a plane
RELIEF = 3.0  # thickness over noise, from which a flat surface has a relief
NO_RELIEF = 1e-4  # thickness over radius, under which it has none however little noise there is
MORE_POINTS = 1.5  # times the target's, from which a point set goes second
EDGE_ON = 0.1  # share of a plane's area, seen along the other's normal, under which a pose is no start


@dataclass(frozen=True, eq=False)
class Variant:
    """A changed `problem`, and the way `back` from its maps."""

    problem: Problem
    back: Callable[[Fit], Fit] = lambda fit: fit  # to the problem as it was given

    def then(self, problem: Problem, back: Callable[[Fit], Fit]) -> "Variant":
        return Variant(problem, lambda fit: self.back(back(fit)))


def of(problem: Problem) -> list[list[Variant]]:
    """The groups of variants that are searched in turn: in space, and for flat shapes also in their plane.

    A group has the mirror image too, where that is allowed.
    """
    given = Variant(problem)
    in_space = [given, mirrored(given)] if problem.settings.allow_mirror else [given]
    if not is_flat(problem):
        return [in_space]
    flat = in_plane(given)
    in_its_plane = [flat, mirrored(flat)] if problem.lock is None else [flat]
    are_colored_surfaces = problem.has_colors and problem.are_surfaces
    return [in_space, in_its_plane] if are_colored_surfaces else [in_its_plane, in_space]


def is_flat(problem: Problem) -> bool:
    """Whether both sides are points in a plane, which can only say by their pattern how they lie."""
    settings = problem.settings
    if problem.dim != 3 or problem.spacing or settings.graph == "geodesic" or settings.kernel == "surface":
        return False
    if not all(not cloud.has_area and cloud.thickness < FLAT < cloud.breadth for cloud in problem.clouds):
        return False
    if all(map(_has_relief, problem.clouds)):  # the pattern may be the sensor's raster, and not the object's
        return False
    if problem.lock is None:
        return True
    # The search in the plane knows no lock, so it serves only where the lock says just that.
    normals = [cloud.flattened()[1][2, :3] for cloud in problem.clouds]
    kept = problem.lock.kept_in_source, problem.lock.kept
    is_in_plane = len(kept[0]) == 1 and min(own[0] @ normal for own, normal in zip(kept, normals)) > 1 - FLAT**2
    return is_in_plane and np.sum((problem.lock.shifts @ normals[1]) ** 2) < len(problem.lock.shifts) - 1.99


def _has_relief(cloud: Cloud) -> bool:
    if not cloud.is_surface or cloud.thickness < NO_RELIEF:
        return False
    return cloud.thickness * cloud.radius > RELIEF * cloud.noise()


def smaller_first(variant: Variant) -> Variant:
    """An object goes into its scene, a point set onto a surface, and the fewer points onto the more."""
    problem, (source, target) = variant.problem, variant.problem.clouds
    if problem.model == "nonrigid" or (problem.lock is not None and not problem.lock.shifts_freely):
        return variant
    if target.is_surface:
        is_scene = source.is_surface and problem.is_part_to_whole and problem.size_ratio < 1
        turned = backwards(variant) if is_scene else variant
        return turned if is_scene and solid_in_scan(turned.problem) else variant
    return backwards(variant) if source.is_surface or len(source.points) > MORE_POINTS * len(target.points) else variant


def backwards(variant: Variant) -> Variant:
    """Target onto source."""
    problem = variant.problem
    other = replace(
        problem,
        source=problem.target,
        target=problem.source,
        init=None if problem.init is None else np.linalg.inv(problem.init),
        lock=None if problem.lock is None else problem.lock.inverted(),
        landmarks=None if problem.landmarks is None else (problem.landmarks[1], problem.landmarks[0]),
    )
    return variant.then(other, Fit.inverted)


def mirrored(variant: Variant) -> Variant:
    """The source's mirror image."""
    problem = variant.problem
    source, mirror = problem.source.mirrored()
    other = _between(problem, mirror, np.eye(len(mirror)), source=source, whole=None)
    return variant.then(other, lambda fit: fit.reframed(mirror, np.eye(len(mirror))))


def resizable(variant: Variant) -> Variant:
    """Under the similarity model, with each side in its own radii."""
    problem = variant.problem
    source, target = (cloud.in_unit(cloud.radius * cloud.unit) for cloud in problem.clouds)
    before, after = (new.frame @ np.linalg.inv(old.frame) for new, old in zip((source, target), problem.clouds))
    other = _between(problem, before, after, source=source, target=target, model="similarity", whole=None)
    return variant.then(replace(other, init=None), lambda fit: fit.reframed(before, np.linalg.inv(after)))


def in_one_unit(variant: Variant) -> Variant:
    """Under the rigid model, with both sides in the source's radii."""
    problem = variant.problem
    target = problem.target.in_unit(problem.source.unit)
    before, after = np.eye(problem.dim + 1), target.frame @ np.linalg.inv(problem.target.frame)
    other = _between(problem, before, after, target=target, model="rigid")
    if other.init is not None:
        other = replace(other, init=project("rigid", other.init, np.zeros(problem.dim)))
    return variant.then(other, lambda fit: fit.reframed(before, np.linalg.inv(after)))


def as_surfaces(variant: Variant) -> Variant:
    """With sparse points taken for samples of a surface."""
    source, target = (cloud.as_surface() for cloud in variant.problem.clouds)
    return variant.then(replace(variant.problem, source=source, target=target), lambda fit: fit)


def in_plane(variant: Variant) -> Variant:
    """For points in three columns that lie in one plane. A mirror image there is the plane turned over in space."""
    problem = variant.problem
    (source, before), (target, after) = problem.source.flattened(), problem.target.flattened()
    turned = _between(problem, before, after)
    init, landmarks = turned.init, turned.landmarks
    if init is not None:
        is_edge_on = abs(np.linalg.det(init[:2, :2])) < EDGE_ON * scale_of(init) ** 2
        init = None if is_edge_on else init[IN_PLANE]
    if landmarks is not None:
        landmarks = landmarks[0][:, :2], landmarks[1][:, :2]
    other = replace(
        problem, source=source, target=target, init=init, init_warp=None, landmarks=landmarks, whole=None, lock=None
    )
    return variant.then(other, lambda fit: _in_space(fit).reframed(before, after.T))


def _between(problem: Problem, before: Array, after: Array, **changes: object) -> Problem:
    """With the caller's hints carried along, as `before` moves the source and `after` the target."""
    init, warp, landmarks = problem.init, problem.init_warp, problem.landmarks
    if init is not None:
        init = after @ init @ np.linalg.inv(before)
    if warp is not None:
        warp = warp.reframed(np.linalg.inv(before), after)
    if landmarks is not None:
        landmarks = move(before, landmarks[0]), move(after, landmarks[1])
    lock = None if problem.lock is None else problem.lock.reframed(np.linalg.inv(before), after)
    return replace(problem, init=init, init_warp=warp, landmarks=landmarks, lock=lock, **changes)  # type: ignore[arg-type]


def _in_space(fit: Fit) -> Fit:
    warp = fit.warp
    if isinstance(warp, GaussianWarp):
        warp = GaussianWarp(_pose_in_space(warp.pose), _padded(warp.centres), _padded(warp.weights), warp.width)
    return replace(
        fit,
        pose=_pose_in_space(fit.pose),
        warp=warp,
        sigma_poses=None if fit.sigma_poses is None else np.array([_pose_in_space(each) for each in fit.sigma_poses]),
        point_confidence=fit.point_confidence and (_padded(fit.point_confidence[0]), fit.point_confidence[1]),
    )


def _pose_in_space(pose: Array) -> Array:
    lifted = np.zeros((4, 4))
    lifted[IN_PLANE] = pose
    lifted[2, 2] = np.copysign(scale_of(pose), np.linalg.det(pose))
    return lifted


def _padded(points: Array) -> Array:
    return np.pad(points, ((0, 0), (0, 1)))
