"""Points of one shape against the even samples of another, for a stack of poses."""

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._transforms.linear import dots, motion_rows, move, turn_normals
from .salience import drawn
from .surface import Surface, mean_normal

ALIKE_NORMALS = 0.7  # cosine below which two points are not the same piece of surface
RIM = 0.5  # share of a sample's reach that a point may lie to its side and still be over it
COLOR_LEVER = 1.0  # node spacings that one standard deviation of colour counts as
NOISE_WIDTHS = 2.5  # a probe within this many noise levels lies on the surface
LEAST_TOLERANCE = 0.08  # node spacings: what curvature leaves between noiseless samples


def tolerance(source: Surface, target: Surface, scale: float | Array) -> Array:
    """How far off the target a source probe may be, in the target's frame."""
    noise = np.hypot(scale * source.noise, target.noise)
    return np.maximum(NOISE_WIDTHS * noise, LEAST_TOLERANCE * np.maximum(scale * source.spacing, target.spacing))


@dataclass(frozen=True)
class Probes:
    """Points of the moving side, with what is known of them."""

    points: Array
    normals: Array | None = None
    colors: Array | None = None
    trust: Array | float = 1.0
    rows: Array | None = None  # among the surface's samples
    shares: Array | None = None  # of the surface's salience, that each stands for

    @classmethod
    def of(cls, surface: Surface, count: int, colored: bool = False, among: Array | None = None) -> "Probes":
        """Drawn by salience; from the rows `among`, if given."""
        among = np.arange(len(surface.points)) if among is None else among
        rows, shares = drawn(surface.salience[among], count)
        rows, shares = among[rows], shares * surface.salience[among].sum()
        colors = surface.colors[rows] if colored and surface.colors is not None else None
        return cls(surface.points[rows], surface.normals[rows], colors, surface.inner[rows], rows, shares)


class Contacts:
    """Where the poses put the probes, against the nearest sample of a surface. Arrays are (poses, probes)."""

    def __init__(self, poses: Array, probes: Probes, surface: Surface, reach: float) -> None:
        self.moved = move(poses, probes.points)
        distances, nearest = surface.tree.nearest(self.moved, reach + surface.spacing)
        self.nearest, found = nearest, np.isfinite(distances)
        self.offsets, self.normals = surface.points.take(nearest, axis=0) - self.moved, surface.normals.take(nearest, 0)
        self.alike, self.target_normals = found, self.normals
        if probes.normals is not None:  # along the mean of the two normals, curvature cancels
            turned = turn_normals(poses, probes.normals)
            self.alike = np.abs(dots(turned, self.normals)) > ALIKE_NORMALS
            self.normals = np.where(self.alike[..., None], mean_normal(self.normals, turned), self.normals)
        self.heights = dots(self.offsets, self.normals)
        self.over = found & (np.where(found, distances, 0) ** 2 - self.heights**2 < (RIM * surface.reach[nearest]) ** 2)
        self.tints = self.slopes = None
        if probes.colors is not None and surface.colors is not None:
            lever = COLOR_LEVER * surface.spacing
            self.slopes = lever * surface.color_slopes[nearest]
            beside = dots(self.slopes, self.offsets[..., None, :])
            self.tints = lever * (probes.colors - surface.colors[nearest]) + beside

    def normal_equations(
        self, model: str, weights: Array, pivot: Array, marks: tuple[Array, Array] | None, mark_weight: float
    ) -> tuple[Array, Array]:
        """Stiffness and force of the small motions about `pivot`. `marks` are moved landmarks and where they belong."""
        centred, dim = self.moved - pivot, pivot.shape[-1]
        terms = [(centred, self.normals, self.heights, weights)]
        if self.tints is not None and self.slopes is not None:
            terms += [(centred, self.slopes[..., k, :], self.tints[..., k], weights) for k in range(3)]
        if marks is not None:
            gaps, even = marks[1] - marks[0], np.full(marks[0].shape[:-1], mark_weight)
            axes = [np.broadcast_to(axis, gaps.shape) for axis in np.eye(dim)]
            terms += [(marks[0] - pivot, axes[k], gaps[..., k], even) for k in range(dim)]
        stiffness = force = np.zeros(())
        for points, directions, residuals, trust in terms:
            rows = motion_rows(model, points, directions)
            weighted = (rows * trust[..., None]).mT
            stiffness, force = stiffness + weighted @ rows, force + weighted @ residuals[..., None]
        return stiffness, force
