"""What there is to see of a result, as plain arrays. The window, the picture and the report all draw this."""

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.lazy_scipy import Rotation
from .._base.threads import cached_property
from .._geometry.shape import Shape, in_3d
from .._measures.inspection import Inspection
from .._measures.measured import MeasuredSurface
from .._transforms.linear import fit_pose, lengths, move, scale_of, unit
from .heat import HeatMap, round_above
from .solids import is_surface
from .views import camera_view, facing, tilted, turned_towards

SHOWN = 0.98  # share of the distances that a colour scale covers
SOURCE_COLOR = (0.95, 0.55, 0.1)  # orange and blue: told apart with every kind of colour vision
TARGET_COLOR = (0.15, 0.45, 0.85)
ROOM = 2.0  # times the wider limit, that a colour scale reaches at least
LINES = 200  # correspondences drawn
CALM_NOISES = 2.5  # noise levels that count as no deviation, where there is no tolerance
FARTHEST = 2.5  # radii away at which the source is shown before it has moved, however far it really was
LARGEST = 3.0  # likewise, times its final size


@dataclass(frozen=True)
class Journey:
    """From before to after: the source turns, grows and shifts into place while it deforms."""

    undeformed: Array  # both are 3D, and about the `middle` of the moved source
    deformed: Array
    middle: Array
    turn: Array  # a rotation vector, a factor and an offset, that lead back to where it was
    size: float
    shift: Array

    def linear_at(self, share: float) -> Array:
        return self.size ** (1 - share) * Rotation.from_rotvec((1 - share) * self.turn).as_matrix()

    def at(self, share: float) -> Array:
        points = self.undeformed + share * (self.deformed - self.undeformed)
        return points @ self.linear_at(share).T + self.middle + (1 - share) * self.shift


@dataclass(frozen=True)
class Scene:
    source: Shape
    target: Shape
    moved: Array
    residuals: Array
    surface: MeasuredSurface | None
    confidence: Array
    inlier_distance: float
    verdict: str
    is_good: bool
    summary: str
    inspection: Inspection | None = None
    unit: str = ""
    is_deformed: bool = False

    @property
    def moved_shape(self) -> Shape:
        return Shape(self.moved, self.source.triangles)

    @property
    def heat_shape(self) -> Shape:
        """What `heat` has a value for each point of."""
        return self.moved_shape if self.surface is None else Shape(self.surface.points)

    @cached_property
    def heat(self) -> HeatMap:
        """The signed deviations that an inspection judges; or the residuals, where the target has no surface."""
        if self.surface is None:
            highest = round_above(float(np.nanquantile(self.residuals, SHOWN)))
            return HeatMap("distance to the nearest point", self.residuals, 0, highest)
        calm = round_above(max(CALM_NOISES * self.surface.noise, 1e-6 * float(np.ptp(self.moved, axis=0).max())))
        lower, upper = (-calm, calm) if self.inspection is None else self.inspection.tolerance
        end = max(self.extreme, ROOM * max(-lower, upper))
        return HeatMap("signed deviation", self.surface.deviations, -end, end, (lower, upper))

    @cached_property
    def extreme(self) -> float:
        """A round number above every deviation."""
        assert self.surface is not None
        return round_above(float(np.nanmax(np.abs(self.surface.deviations))))

    @cached_property
    def displacement(self) -> HeatMap:
        """How far the deformation takes each point from where the nearest similarity puts it."""
        travel = lengths(self.journey.deformed - self.journey.undeformed)
        return HeatMap("displacement", travel, 0, round_above(float(np.quantile(travel, SHOWN))))

    @property
    def point_confidence(self) -> HeatMap:
        return HeatMap("confidence", self.confidence, 0, 1)

    @cached_property
    def journey(self) -> Journey:
        before, after = in_3d(self.source.points), in_3d(self.moved)
        pose, middle = np.eye(4), after.mean(0)
        own = np.ix_(*[[*range(self.moved.shape[1]), 3]] * 2)
        pose[own] = fit_pose("similarity", self.source.points, self.moved)
        scale, radius = float(scale_of(pose[own])), float(np.sqrt(after.var(0).sum()))
        if self.moved.shape[1] == 2:
            pose[2, 2] = scale
        shift = before.mean(0) - middle
        shift *= min(1, FARTHEST * radius / (np.linalg.norm(shift) + 1e-300))
        turn = Rotation.from_matrix(pose[:3, :3].T / scale).as_rotvec()
        size = float(np.clip(1 / scale, 1 / LARGEST, LARGEST))
        return Journey(move(pose, before) - middle, after - middle, middle, turn, size, shift)

    def lines(self) -> tuple[Array, Array]:
        """Some inliers of the source, and the target point that each lands on."""
        rows = np.random.default_rng(0).permutation(np.flatnonzero(self.residuals < self.inlier_distance))[:LINES]
        return rows, Tree(self.target.points).nearest(self.moved[rows])[1]

    @cached_property
    def view(self) -> Array:
        """Rows right, up and towards the eye: onto the worst region, or else from where the scan was taken."""
        if self.moved.shape[1] == 2:
            return np.eye(2)
        view = self._camera_view()
        if view is None:
            view = facing(self.moved if is_surface(self.source) else self.target.points)
            if self.surface is not None and self.target.triangles is not None:
                outward = self.surface.areas @ self.surface.normals
                view = view if outward @ view[2] >= 0 else view * [[-1], [1], [-1]]
            view = tilted(view)
        regions = () if self.inspection is None else self.inspection.regions
        return self.view_of(regions[0].center, view) if regions else view

    def _camera_view(self) -> Array | None:
        view = camera_view(self.target.points)
        if view is None and (own := camera_view(self.source.points)) is not None:
            return own @ fit_pose("rigid", self.source.points, self.moved)[:3, :3].T
        return view

    def view_of(self, place: Array, view: Array) -> Array:
        """`view`, turned until it shows the measured surface at `place` from outside."""
        assert self.surface is not None
        around = self.surface.neighbours[lengths(self.surface.points - place).argmin()]
        return turned_towards(view, unit(self.surface.normals[around].sum(0)))
