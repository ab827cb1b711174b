"""What is asked, in the normalised frames."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._base.aliases import Array
from .._base.threads import cached_property, spread
from .._geometry.cloud import Cloud
from .._geometry.samples.queries import QueryPoints
from .._geometry.samples.surface import Surface
from .._transforms.linear import fit_pose, lengths, move, scale_of
from .._transforms.locks import Lock
from .._transforms.warps import Warp
from .resolution import finer_for_salience, shared_spacing, zoomed_spacing, zooms_for

Kept = TypeVar("Kept")
Surfaces = tuple[Surface, Surface]

LANDMARK_SLACK = 0.25  # radii by which a pose may miss the landmarks, beyond their own disagreement: rough clicks
PART = 1.8  # ratio of the widths from which one side is a part, and the other its scene
ANCHORS = 40  # points a side whose places tell two maps apart


@dataclass(frozen=True)
class Settings:
    """The options of `register` that hold no coordinates."""

    graph: str = "auto"
    kernel: str = "auto"
    stiffness: float = 1.0
    seed: int = 0
    allow_mirror: bool = False
    search: bool = True
    wrap: bool = False


class Work:
    """Counts the neighbour queries of one search, in all its threads and variants."""

    def __init__(self) -> None:
        self._counts: list[int] = []

    def add(self, queries: int) -> None:
        self._counts.append(queries)

    @property
    def queries(self) -> int:
        return sum(self._counts)


@dataclass(frozen=True, eq=False)
class Problem:
    """Two normalised shapes, the model, and the caller's hints in the same frames. Stages share it."""

    source: Cloud
    target: Cloud
    model: str
    settings: Settings = Settings()
    init: Array | None = None
    landmarks: tuple[Array, Array] | None = None
    whole: Cloud | None = None  # that the source is the stable part of, in the same frame
    spacing: float | None = None  # of both sides' nodes, where many rigid problems share their scans
    init_warp: Warp | None = None  # the caller's deformation, of which `init` is the global part
    lock: Lock | None = None
    outlier_landmarks: tuple[int, ...] = ()  # rows of the caller's pairs that contradict the rest, and were left out
    least_score: float = -np.inf  # under which a map is of no interest, and is not refined further
    work: Work = field(default_factory=Work)
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def cached(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What the stages measure on the pair and share."""
        return self._cache[key] if key in self._cache else self._cache.setdefault(key, make())

    @property
    def clouds(self) -> tuple[Cloud, Cloud]:
        return self.source, self.target

    @property
    def dim(self) -> int:
        return self.source.dim

    @property
    def pose_model(self) -> str:
        """The model of the global part."""
        return "similarity" if self.model == "nonrigid" else self.model

    @cached_property
    def anchors(self) -> list[Array]:
        """A few points of each side."""
        pools = [cloud.structure.even if cloud.is_surface else cloud.points for cloud in self.clouds]
        return [pool[np.linspace(0, len(pool) - 1, ANCHORS).astype(int)[_SCRAMBLED]] for pool in pools]

    @property
    def has_unmirrored_init(self) -> bool:
        """Whether there is an `init`, and it is no reflection."""
        return self.init is not None and bool(np.linalg.det(self.init) > 0)

    @cached_property
    def as_given(self) -> Array:
        """The identity of the caller's coordinates: the pose in which the shapes came."""
        return self.target.frame @ np.linalg.inv(self.source.frame)

    @property
    def size_ratio(self) -> float:
        """The target's width over the source's, as far as the model lets that be known."""
        return self.target.structure.extent / self.source.structure.extent if self.model == "rigid" else 1.0

    @property
    def is_part_to_whole(self) -> bool:
        return max(self.size_ratio, 1 / self.size_ratio) > PART

    @cached_property
    def surfaces(self) -> Surfaces:
        """Both sides as even samples: at one spacing if they share a unit, and otherwise each at its own."""
        if self.model == "rigid":
            spacing = self.spacing or shared_spacing(*self.clouds)
            return self.surfaces_at(spacing, spacing)
        own = np.array([cloud.spacing for cloud in self.clouds])
        return self.surfaces_at(*own * finer_for_salience(*self.clouds, own, 4.0))

    def zoomed(self, zooms: int) -> Surfaces:
        """For a source that is a part of the target; or with negative `zooms`, the other way round."""
        source, target = self.surfaces
        if zooms == 0:
            return source, target
        return self.surfaces_at(
            zoomed_spacing(self.source, source.spacing, -zooms), zoomed_spacing(self.target, target.spacing, zooms)
        )

    def by_resolution(self, poses: Array) -> list[tuple[Surfaces, Array]]:
        """The rows of `poses`, grouped by the pair of surfaces that is about equally fine under them."""
        if self.model == "rigid":
            return [(self.surfaces, np.arange(len(poses)))]
        zooms = zooms_for(self.surfaces[1].spacing / (scale_of(poses) * self.surfaces[0].spacing))
        return [(self.zoomed(int(each)), np.flatnonzero(zooms == each)) for each in np.unique(zooms)]

    def surfaces_for(self, pose: Array) -> Surfaces:
        return self.by_resolution(pose[None])[0][0]

    def surfaces_at(self, *spacings: float) -> Surfaces:
        first, second = spread(lambda job: job[0].surface(float(job[1])), zip(self.clouds, spacings))
        return first, second

    @property
    def has_colors(self) -> bool:
        return all(cloud.colors is not None for cloud in self.clouds)

    def queries(self, surface: Surface, count: int) -> QueryPoints:
        """About `count` of the surface's samples, drawn by salience."""
        return self.cached(("queries", surface, count), lambda: QueryPoints.of(surface, count, self.has_colors))

    @property
    def are_surfaces(self) -> bool:
        """Whether both sides are meshes, or clouds dense enough for normals."""
        return self.source.is_surface and self.target.is_surface

    @cached_property
    def may_be_surfaces(self) -> bool:
        """Whether a side is too sparse to be taken for a surface at once, and yet both look like surfaces."""
        return not self.are_surfaces and all(cloud.as_surface().is_surface for cloud in self.clouds)

    def projected_to_lock(self, poses: Array) -> Array:
        """The nearest poses that the caller's locks allow."""
        return poses if self.lock is None else self.lock.nearest(self.pose_model, poses, np.zeros(self.dim))

    def free_motions(self, poses: Array, pivots: Array) -> Array | None:
        """As `Lock.motions`; None if all the model's motions are free."""
        return None if self.lock is None else self.lock.motions(self.pose_model, poses, pivots)

    def kept_directions(self, surfaces: Surfaces) -> dict[Surface, Array]:
        """For either side, the (k, d) directions that a lock pairs with the other's."""
        if self.lock is None:
            return dict.fromkeys(surfaces, np.zeros((0, self.dim)))
        return dict(zip(surfaces, (self.lock.kept_in_source, self.lock.kept)))

    def landmark_pose(self) -> Array:
        """The pose that the landmarks alone suggest, with no more freedom than they can fix."""
        assert self.landmarks is not None
        count, dim = self.landmarks[0].shape
        if min(np.ptp(points, axis=0).max() for points in self.landmarks) == 0:
            return fit_pose("rigid", *self.landmarks)
        return fit_pose("similarity" if self.model == "affine" and count <= dim else self.pose_model, *self.landmarks)

    def respects_landmarks(self, poses: Array) -> Array:
        if self.landmarks is None:
            return np.ones(len(poses), bool)
        source, target = self.landmarks
        least = lengths(move(self.landmark_pose(), source) - target).mean()
        radius = np.minimum(self.source.radius * scale_of(poses), self.target.radius)
        return lengths(move(poses, source) - target).mean(-1) < 2 * least + LANDMARK_SLACK * radius


_SCRAMBLED = np.arange(ANCHORS) * 17 % ANCHORS  # so that the first few are spread too
