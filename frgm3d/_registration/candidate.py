"""A map on its way through the stages, and what was measured on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._transforms.linear import move
from .._transforms.warps import Warp
from .fit import Fit

WHITE = 2.5  # excess up to which residuals count as white noise, independent of their neighbours
OFF_LANDMARKS = 15.0  # nats that a map loses for missing the landmarks: they choose, but may be wrong
TYPICAL_EXTENT = 15.0  # node spacings: the radius of a whole shape
INLIER_NOISES = 3.0  # noise levels within which a point is an inlier


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is measured on a map, whatever its model and the kind of data. What does not apply keeps its default."""

    score: float  # nats: it ranks the maps that were measured in the same way
    score_error: float = 1.0  # nats by which the scores of two equally good maps differ
    overlap: float = 1.0  # share of the smaller shape that lies on the other; on a graph, the mean over both shapes
    support: float = np.inf  # the amount of independent agreement: so many planar patches, or points
    extent: float = TYPICAL_EXTENT  # RMS radius of the inliers, in node spacings
    constraint: float = np.inf  # smallest eigenvalue of the Hessian: squared residual over squared motion
    slide_cost: float = 0.0  # nats that a pose loses by its cheapest displacement, where the constraint is low
    near_outliers: float = 0.0  # their share of the points that are near the other shape
    violations: float = 0.0  # share that a pose puts into a scanner's free space
    unmatched: float = 0.0  # share that a deformation leaves far from the other shape, though that goes on there
    spurious: float = 0.0  # share of either shape's samples that lie on no surface, whatever the map
    same_color: float = 0.0  # how well the two sides' colours agree, from 0 to 1
    is_part: bool = False  # one shape is far smaller than the other, and should lie within it
    is_solid: bool = False  # the source is a solid object, judged on the side that faces the target's scanner
    past_outline: float = 0.0  # share of the scan around such an object that goes on past its outline
    strain: float = 0.0  # how far a deformation stretches and bends the source
    misfit: float = 0.0  # the mean residual that is not noise, as a share of the size
    noise: float = 0.0  # that explains the residuals best, in the target's frame
    blur: float = 0.0  # that noise, over the spacing of the points that are paired
    excess: float = 1.0  # and over the sensors' own
    on_landmarks: bool = True

    @property
    def score_with_landmarks(self) -> float:
        """The score, with what the caller's landmarks say."""
        return self.score if self.on_landmarks else self.score - OFF_LANDMARKS


UNSCORED = Evidence(-np.inf)


@dataclass(eq=False)
class Candidate:
    """A pose. A stage with more to say about a map has a subclass for it."""

    pose: Array
    noise: float = 0.0  # the residuals' standard deviation, in the target's frame
    exact: bool = False  # the two sides hold the very same points
    sigma_poses: Array | None = None  # the pose, off by one standard error along each principal motion
    variance_inflation: float = np.inf  # the variance of its error, over what independent residuals would give
    evidence: Evidence = UNSCORED

    @property
    def is_deformed(self) -> bool:
        return False

    @property
    def has_white_residuals(self) -> bool:
        """Whether its residuals are plain noise, with no warp or change that neighbours share."""
        return self.variance_inflation < WHITE

    def apply(self, points: Array) -> Array:
        """Where the source's `points` go."""
        return move(self.pose, points)

    def as_fit(self) -> Fit:
        return Fit(self.pose, sigma_poses=self.sigma_poses, inlier_residual=INLIER_NOISES * self.noise)


@dataclass(eq=False, kw_only=True)
class Matched(Candidate):
    """With the source's `rows` and their `images` that FRGM paired, which may say more than any pose."""

    rows: Array
    images: Array


@dataclass(eq=False, kw_only=True)
class WarpCandidate(Candidate):
    """A deformation of space. Its pose is the global part."""

    warp: Warp
    cost: float = 0.0  # nats that it spends: its energy, and what so free a model would gain by chance

    @property
    def is_deformed(self) -> bool:
        return True

    def apply(self, points: Array) -> Array:
        return self.warp(points)

    def as_fit(self) -> Fit:
        return Fit(self.pose, self.warp, inlier_residual=INLIER_NOISES * self.noise)


@dataclass(eq=False, kw_only=True)
class OnSurface(Candidate):
    """A deformation of one surface onto the other. With `backwards`, it was fitted from the target to the source."""

    backwards: bool = False
    sensor_noise: float = 0.0  # the sensors' own noise

    @property
    def is_deformed(self) -> bool:
        return True

    @property
    def forward_pose(self) -> Array:
        """The global part, in the direction of the fit."""
        raise NotImplementedError

    def moved(self, points: Array) -> tuple[Array, Array]:
        """Where the moving side's `points` go, and the (n, 3, 3) Jacobians there."""
        raise NotImplementedError


def as_candidates(poses: Iterable[Array]) -> list[Candidate]:
    """One candidate for each of the poses (k, d + 1, d + 1)."""
    return [Candidate(pose) for pose in poses]


def poses_of(candidates: Sequence[Candidate]) -> Array:
    """Their poses as one stack (k, d + 1, d + 1)."""
    return np.array([candidate.pose for candidate in candidates])
