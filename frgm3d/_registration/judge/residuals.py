"""A paired comparison of two poses that score alike, on the residuals of the caller's own points.

The even samples are too coarse for a small boss or the right face of a thin wall, which only one of the two explains.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._geometry.cloud import Cloud
from ..._geometry.detail.closest import closest_points_on
from ..._transforms.linear import dots, move, scale_of
from ..candidate import Candidate
from ..problem import Problem
from .surfaces import NEAR, Side

QUERIES = 2500  # a side
EXPLAINED = 2.5  # noise levels within which a pose explains a point
UNEXPLAINED = (5.0, 10.0)  # and from which it does not: the first sees a thin wall, the second no sharp edge
MAJORITY = 5.0  # times as many points as the other, that one pose alone has to explain to be clearly better
BY_CHANCE = 1.5  # points that either pose explains alone by chance
NOISELESS = 1e-3  # node spacings under which the noise is only rounding
NOISIER = 1.15  # ratio of the noises at which the quieter pose is clearly better
SAME_POINTS = 0.5  # overlap from which two poses share inliers: a sensor is noisier in some places than in others
AS_MUCH = 0.75  # of the other's overlap and support, that a pose needs for its noise to be compared


@dataclass(frozen=True)
class Residuals:
    """For either side, how far the same points lie off the other surface: infinite if plainly off, NaN if unseen."""

    candidate: Candidate
    sides: tuple[Array, Array]
    least_noise: float

    @classmethod
    def of(cls, problem: Problem, candidate: Candidate) -> "Residuals":
        first, second = (_residuals(problem, side, candidate.pose, candidate.noise) for side in (0, 1))
        return cls(candidate, (first, second), NOISELESS * problem.surfaces_for(candidate.pose)[1].spacing)

    @property
    def noise(self) -> float:
        return max(self.candidate.noise, self.least_noise)

    def advantage_over(self, other: "Residuals") -> float:
        """1 where this pose is clearly the better, and −1 where the other is."""
        noise = min(self.noise, other.noise)  # or the looser fit would explain a dent that the tighter one rightly sees
        votes = [0.0]
        for ours, theirs in zip(self.sides, other.sides):
            for far in UNEXPLAINED if len(ours) == len(theirs) else ():
                ours_alone = np.sum((ours < EXPLAINED * noise) & (theirs > far * noise))
                theirs_alone = np.sum((theirs < EXPLAINED * noise) & (ours > far * noise))
                votes.append(np.log((ours_alone + BY_CHANCE) / (theirs_alone + BY_CHANCE)) / np.log(MAJORITY))
        return float(max(votes) + min(votes) + self._quieter_than(other))

    def _quieter_than(self, other: "Residuals") -> float:
        """The same by the noise. It says nothing for a pose that is quiet on a much smaller patch."""
        ratio = np.log(other.noise / self.noise) / np.log(NOISIER)
        quiet, loud = (each.candidate.evidence for each in ((self, other) if ratio > 0 else (other, self)))
        if quiet.overlap < max(AS_MUCH * loud.overlap, SAME_POINTS) or quiet.support < AS_MUCH * loud.support:
            return 0.0
        return float(np.clip(ratio * abs(ratio), -1.5, 1.5))


def _residuals(problem: Problem, side: int, pose: Array, noise: float) -> Array:
    found = Side(problem, problem.surfaces_for(pose), side, pose[None], QUERIES, 1.0)
    own, other, rows = found.moving, found.fixed, found.queries.rows
    points, to_target = move(found.ways[0], own.members[rows]), float(scale_of(pose)) if side else 1.0
    gaps = other.tree.nearest(points, 2 * other.spacing)[0]
    near = np.flatnonzero(np.isfinite(gaps))
    cloud = problem.clouds[1 - side]
    closest = closest_points_on(cloud.detail(), points[near], NEAR * other.spacing)

    is_off = found.in_free_space(np.zeros(1, int))[:, 0].all(0) | (found.is_near_outlier[0] & (gaps > other.step))
    is_detail = own.is_distinctive[rows]
    residuals = np.where(is_off | (is_detail & np.isfinite(gaps)), np.inf, np.nan)  # a detail that the other side lacks
    residuals[near[closest.is_valid]] = to_target * np.abs(closest.residuals[closest.is_valid])
    if (viewpoint := _known_viewpoint(cloud)) is not None:  # the far face of a thin wall contradicts nothing
        depths = closest.residuals * np.sign(dots(viewpoint - points[near], closest.normals))
        residuals[near[closest.is_valid & (to_target * depths > EXPLAINED * noise)]] = np.nan
    # Two poses of a plain surface differ at its ends anyway.
    return residuals[is_detail] if own.is_distinctive.any() else residuals


def _known_viewpoint(cloud: Cloud) -> Array | None:
    """The origin of a depth view that is stored in its sensor's frame. Other viewpoints may be on the wrong side."""
    camera = cloud.camera()
    return camera.viewpoint if camera is not None and np.allclose(camera.viewpoint, cloud.frame[:3, 3]) else None
