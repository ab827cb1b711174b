"""What there is to see of a result, as plain arrays. The window, the picture and the report all draw this."""

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.lazy_scipy import Rotation
from .._base.threads import cached_property
from .._geometry.sampling import spread_over
from .._geometry.shape import Shape, in_3d
from .._result.inspection import Inspection, MeasuredSurface
from .._transforms.linear import fit_pose, move, scale_of
from .heat import SHOWN, HeatMap, round_above
from .solids import is_surface

ONE_SIDED = 0.1  # of a model's depth, by which a scan's middle lies towards the side that it was taken from
SOURCE_COLOR = (0.95, 0.55, 0.1)  # orange and blue: told apart with every kind of colour vision
TARGET_COLOR = (0.15, 0.45, 0.85)
LINES = 200  # correspondences drawn
CALM_NOISES = 2.5  # noise levels that count as no deviation, where there is no tolerance
FARTHEST = 2.5  # radii away at which the source is shown before it has moved, however far it really was
LARGEST = 3.0  # likewise, times its final size


@dataclass(frozen=True)
class Journey:
    """From before to after: the source turns, grows and shifts into place while it bends from `unbent` to `bent`."""

    unbent: Array  # both are 3D, and about the `middle` of the moved source
    bent: Array
    middle: Array
    turn: Array  # a rotation vector, a factor and an offset, that lead back to where it was
    size: float
    shift: Array

    def linear_at(self, share: float) -> Array:
        return self.size ** (1 - share) * Rotation.from_rotvec((1 - share) * self.turn).as_matrix()

    def at(self, share: float) -> Array:
        points = self.unbent + share * (self.bent - self.unbent)
        return points @ self.linear_at(share).T + self.middle + (1 - share) * self.shift


@dataclass(frozen=True)
class Scene:
    source: Shape
    target: Shape
    moved: Array
    residuals: Array
    deviations: Array
    confidence: Array
    inlier_distance: float
    verdict: str
    is_good: bool
    summary: str
    inspection: Inspection | None = None
    unit: str = ""

    @property
    def moved_shape(self) -> Shape:
        return Shape(self.moved, self.source.triangles)

    @cached_property
    def heat(self) -> HeatMap:
        """The signed deviations of the surface, without their noise; or the residuals, where the target has none."""
        rows = np.flatnonzero(np.isfinite(self.deviations))
        if len(rows) < 2:
            highest = round_above(float(np.nanquantile(self.residuals, 0.98)))
            return HeatMap("distance to the nearest point", self.residuals, 0, highest)
        values, surface = self.deviations.copy(), MeasuredSurface.of(self.moved[rows], self.deviations[rows])
        if self.source.triangles is None and is_surface(self.source):
            values[rows] = surface.medians
        calm = round_above(max(CALM_NOISES * surface.noise, 1e-6 * float(np.ptp(self.moved))))
        lower, upper = (-calm, calm) if self.inspection is None else self.inspection.tolerance
        peaks = [] if self.inspection is None else [abs(region.peak) for region in self.inspection.regions[:1]]
        end = round_above(max(float(np.nanquantile(np.abs(values), SHOWN)), *peaks, 3 * max(-lower, upper)))
        return HeatMap("signed deviation", values, -end, end, (lower, upper))

    @property
    def sureness(self) -> HeatMap:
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
        """As `facing`; a part with a flaw is seen from the flaw's side."""
        view = facing(self.moved if is_surface(self.source) else self.target.points)
        if len(view) == 3 and self.target.triangles is not None:  # a model may have been scanned from one side
            model = spread_over(self.target, 5000)
            offset = (self.moved.mean(0) - model.mean(0)) @ view[2]
            if abs(offset) > ONE_SIDED * (model @ view[2]).std():
                view = view if offset > 0 else view * [[-1], [1], [-1]]
        if len(view) == 3 and self.inspection is not None and self.inspection.regions:
            return self.view_of(self.inspection.regions[0].center, view)
        return view

    def view_of(self, place: Array, view: Array) -> Array:
        """`view`, or its reverse if less of the source hides `place` from there."""
        seen = (self.moved - place) @ view.T
        reach = 0.03 * float(np.ptp(seen))
        depths = seen[np.hypot(seen[:, 0], seen[:, 1]) < reach, 2]
        return view * [[-1], [1], [-1]] if np.sum(depths > reach) > np.sum(depths < -reach) else view


def facing(points: Array) -> Array:
    """Rows right, up and towards the eye, for a view of the points' broadest side, from where they bulge."""
    if points.shape[1] == 2:
        return np.eye(2)
    centred = points - points.mean(0)
    right, up, _ = np.linalg.eigh(centred.T @ centred)[1].T[::-1]
    toward = np.cross(right, up)
    across = centred - np.outer(centred @ toward, toward)
    if (centred @ toward) @ (across**2).sum(1) > 0:
        right, toward = -right, -toward
    for axis in np.eye(3)[:0:-1]:  # what stands upright in its file stays so, squared up to its own sides
        if abs(axis @ toward) < 0.5:
            up = max((up, -up, right, -right), key=lambda side: side @ axis)
            return np.array([np.cross(up, toward), up, toward])
    return np.array([right, up, toward])


def tilted(view: Array) -> Array:
    """A little from above and from the side, so that a part's walls show."""
    return view if len(view) == 2 else Rotation.from_rotvec([-0.6, 0.35, 0]).as_matrix() @ view
