"""A map on its way through the stages, and the answer that it ends as."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.aliases import Array
from .._transforms.linear import lengths, move, scale_of
from .._transforms.warps import Warp
from .refine.deformation import Deformation


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the judge found. Each kind of data fills in what it can know; the defaults raise no doubt."""

    kind: str
    score: float  # ranks maps of one kind
    support: float = np.inf  # nats against chance
    conflict: float = 0.0  # how unlike noise the residuals are, in the kind's own measure
    overlap: float = 1.0  # share of the smaller shape that lies on the other
    firmness: float = np.inf  # squared rise off the surface over squared travel, of the motion that is held least
    noise: float = 0.0  # that explains the residuals best
    strain: float = 0.0
    stranded: float = 0.0  # share of one shape that is left far from the other
    blur: float = np.inf  # the noise over the gaps between bare points: small where each has a partner of its own
    is_crowd: bool = False  # of bare points so many that their outlines alone are easily brought together
    on_landmarks: bool = True
    misfits: tuple[Array, ...] = ()  # in tolerances, of the same points of each side for every map
    tolerance: float = 1.0  # the unit of the misfits


@dataclass(frozen=True, eq=False)
class Candidate:
    pose: Array
    pairs: tuple[Array, Array] | None = None  # source and target points that FRGM matched
    warp: Warp | None = None
    deformation: Deformation | None = None  # of a surface, from which the warp is made at the end
    noise: float = 0.0  # the residuals' standard deviation, in the target's frame
    cost: float = 0.0  # nats that a warp spends: its energy, and what so free a model would gain by chance
    exact: bool = False  # the two sides hold the very same points
    on_wall: bool = False  # on one face of a wall so thin that the other was tried too
    grown: bool = False  # its warp rests on partners that the points chose one by one
    sigma_poses: Array | None = None  # the pose, off by one standard error along each principal motion
    improvable: bool = False  # its residuals are independent, so more points would buy precision
    sureness: tuple[Array, Array] | None = None  # places on the source, and how firmly the map is held at each
    evidence: Evidence = Evidence("none", -np.inf)

    @property
    def warp_maker(self) -> Callable[[], Warp] | None:
        """For a progress report, which seldom needs the warp."""
        warp, deformation = self.warp, self.deformation
        if warp is not None:
            return lambda: warp
        return None if deformation is None else lambda: deformation.warp_at(deformation.graph.samples)

    def places(self, anchors: Array) -> Array:
        """Where some points go: the same ones for every candidate of a kind."""
        if self.deformation is not None:
            return self.deformation(self.deformation.graph.samples[np.arange(len(anchors))])
        return move(self.pose, anchors) if self.warp is None else self.warp(anchors)


@dataclass(frozen=True, eq=False)
class Fit:
    """An answer. `doubts` are the reasons not to rely on it; `reach` is the distance that its inliers are off by."""

    pose: Array
    doubts: list[str] = field(default_factory=list)
    reach: float = 0.0
    warp: Warp | None = None
    sigma_poses: Array | None = None  # None where the error has no bound
    score: float = -np.inf
    alternatives: tuple["Fit", ...] = ()
    one_to_one: bool = False  # the points are things in themselves, not samples of a surface
    sureness: tuple[Array, Array] | None = None  # places on the source, and how firmly the map is held at each

    def reframed(self, before: Array, after: Array) -> "Fit":
        """after ∘ self ∘ before, for two similarities."""
        return replace(
            self,
            pose=after @ self.pose @ before,
            sigma_poses=None if self.sigma_poses is None else after @ self.sigma_poses @ before,
            reach=self.reach * float(scale_of(after)),
            warp=None if self.warp is None else self.warp.reframed(before, after),
            sureness=self.sureness and (move(np.linalg.inv(before), self.sureness[0]), self.sureness[1]),
            alternatives=tuple(other.reframed(before, after) for other in self.alternatives),
        )

    def inverted(self) -> "Fit":
        """For a pose."""
        return replace(
            self,
            pose=np.linalg.inv(self.pose),
            sigma_poses=None if self.sigma_poses is None else np.linalg.inv(self.sigma_poses),
            reach=self.reach / float(scale_of(self.pose)),
            alternatives=tuple(other.inverted() for other in self.alternatives),
        )

    def uncertainty(self, points: Array) -> float:
        """The expected RMS error of the source's `points` once moved."""
        if self.sigma_poses is None:
            return np.inf
        return float(np.sqrt(np.sum(move(self.sigma_poses - self.pose, points) ** 2) / len(points)))


def as_candidates(poses: Iterable[Array]) -> list[Candidate]:
    return [Candidate(pose) for pose in poses]


def poses_of(candidates: list[Candidate]) -> Array:
    return np.array([candidate.pose for candidate in candidates])


def distinct(places: Array, reaches: Array, most: int) -> list[int]:
    """The first `most` maps whose `places` are farther from those of each one before than that one's reach."""
    kept = [0]
    for k in range(1, len(places)):
        if len(kept) == most:
            break
        if (lengths(places[kept] - places[k]).mean(-1) > reaches[kept]).all():
            kept.append(k)
    return kept
