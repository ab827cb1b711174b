"""A map on its way through the stages, and what the judge measured on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.aliases import Array
from .._transforms.linear import move
from .._transforms.warps import Warp
from .fit import Fit

WHITE = 2.5  # excess up to which residuals count as independent
INLIER_NOISES = 3.0  # noise levels within which a point is an inlier


@dataclass(frozen=True, eq=False)
class Evidence:
    """The same few measures for every kind of data. The defaults raise no doubt."""

    kind: str  # names the odds that these measures are read by
    score: float  # positive; ranks maps of one kind
    support: float = np.inf  # nats beyond chance
    overlap: float = 1.0  # share of the smaller shape that lies on the other
    mutual: float = 1.0  # and of the larger
    conflict: float = 0.0  # how much of the shared part is near the other shape, and yet off it
    stranded: float = 0.0  # share that lies where the other shape has nothing
    strain: float = 0.0  # how far a deformation stretches
    blur: float = 0.0  # the noise, over the spacing of what is matched
    excess: float = 1.0  # the noise, over the sensors' own
    same_color: float = 0.0  # how well the two sides' colours agree, from 0 to 1
    firmness: float = np.inf  # squared rise off the surface over squared travel, of the motion that is held least
    noise: float = 0.0  # that explains the residuals best, in the target's frame
    on_landmarks: bool = True
    misfits: tuple[Array, ...] = field(default=(), repr=False)  # of the same points of each side for every map


UNWEIGHED = Evidence("none", 0.0)


@dataclass(eq=False)
class Candidate:
    """A pose. A stage with more to say about a map has a subclass for it."""

    pose: Array
    noise: float = 0.0  # the residuals' standard deviation, in the target's frame
    exact: bool = False  # the two sides hold the very same points
    sigma_poses: Array | None = None  # the pose, off by one standard error along each principal motion
    excess: float = np.inf  # the variance of its error, over what independent residuals would give
    evidence: Evidence = UNWEIGHED

    @property
    def is_bent(self) -> bool:
        return False

    @property
    def is_white(self) -> bool:
        """Whether its residuals are plain noise, with no warp or change that neighbours share."""
        return self.excess < WHITE

    def places(self, points: Array) -> Array:
        """Where the source's `points` go."""
        return move(self.pose, points)

    def as_fit(self) -> Fit:
        return Fit(self.pose, sigma_poses=self.sigma_poses, reach=INLIER_NOISES * self.noise)


@dataclass(eq=False, kw_only=True)
class Matched(Candidate):
    """With the source and target points that FRGM paired, which may say more than any pose."""

    pairs: tuple[Array, Array]


@dataclass(eq=False, kw_only=True)
class Bent(Candidate):
    """A deformation of space. Its pose is the global part."""

    warp: Warp
    cost: float = 0.0  # nats that it spends: its energy, and what so free a model would gain by chance

    @property
    def is_bent(self) -> bool:
        return True

    def places(self, points: Array) -> Array:
        return self.warp(points)

    def as_fit(self) -> Fit:
        return Fit(self.pose, self.warp, reach=INLIER_NOISES * self.noise)


@dataclass(eq=False, kw_only=True)
class OnSurface(Candidate):
    """A deformation of one surface onto the other. With `backwards`, it was fitted from the target to the source."""

    backwards: bool = False
    floor: float = 0.0  # the sensors' own noise

    @property
    def is_bent(self) -> bool:
        return True

    @property
    def way(self) -> Array:
        """The global part, in the direction of the fit."""
        raise NotImplementedError

    def moved(self, points: Array) -> tuple[Array, Array]:
        """Where the moving side's `points` go, and the (n, 3, 3) Jacobians there."""
        raise NotImplementedError


def as_candidates(poses: Iterable[Array]) -> list[Candidate]:
    return [Candidate(pose) for pose in poses]


def poses_of(candidates: Sequence[Candidate]) -> Array:
    return np.array([candidate.pose for candidate in candidates])
