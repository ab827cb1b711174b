"""Correspondences for a smooth deformation of one surface onto another: by its samples, its detail, and colour.

A point whose closest point has a much nearer one of its own has no correspondence. It may be an eyeball, the unseen
back, or lie beyond the overlap. It constrains nothing, and moves with its surroundings.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.cloud import Cloud
from ..._geometry.detail.closest import closest_points_on
from ..._geometry.samples.surface import Surface, mean_normal
from ..._transforms.linear import dots, lengths, turn_normals
from .correspondences import summed_constraints
from .robust import TUKEY, biweights, noise_of

AROUND = 12  # query points whose misfits tell how far off a place still is
INDEPENDENT = 0.3  # share of the rough pairs that count: neighbours repeat each other
ALIKE = 0.5  # cosine between the normals of two points that may correspond
SLIP = 0.01  # weight of a rough pair along the surface, beside that across it
MAX_DISTANCE = 2.5  # node spacings within which a closest point is sought
ROUGH = 1.5  # noise levels from which a patch's roughness is an edge, and lowers its weight
LEAST_NOISE = 0.003  # node spacings: what a few hundred modes leave of a noiseless surface
LEAST_COLOR_NOISE = 0.05  # of the colours' own spread
FEWEST = 30  # pairs from which a colour's gain, or the noise, can be told


@dataclass(frozen=True)
class LinearConstraints:
    """Each point's step s from where it is costs sᵀ metric s / 2 − sᵀ force, in nats: (n, 3, 3) and (n, 3)."""

    metrics: Array
    forces: Array

    @classmethod
    def along(cls, directions: Array, distances: Array, precisions: Array) -> "LinearConstraints":
        """Each point should move by its distance along its direction."""
        weighted = precisions[:, None] * directions
        return cls(weighted[:, :, None] * directions[:, None], weighted * distances[:, None])

    @classmethod
    def by(cls, offsets: Array, precision: float) -> "LinearConstraints":
        """Each point should move by its offset."""
        return cls(np.tile(precision * np.eye(3), (len(offsets), 1, 1)), precision * offsets)

    def __add__(self, other: "LinearConstraints") -> "LinearConstraints":
        return LinearConstraints(self.metrics + other.metrics, self.forces + other.forces)

    def followed_by(self, others: "LinearConstraints") -> "LinearConstraints":
        """With the constraints on further points."""
        return LinearConstraints(
            np.concatenate([self.metrics, others.metrics]), np.vstack([self.forces, others.forces])
        )

    def scaled(self, factors: Array) -> "LinearConstraints":
        return LinearConstraints(self.metrics * factors[:, None, None], self.forces * factors[:, None])


@dataclass(frozen=True)
class DetailResiduals:
    """The linear constraints on the moved query points, and their residuals at full resolution."""

    constraints: LinearConstraints
    noise: float
    residuals: Array  # infinite where a query point has no correspondence
    color_residuals: Array  # (n, 3) colour residuals, in the colours' spread; zero if colour says nothing
    color_noise: float
    own_errors: Array  # (n, 3) the part of each residual that is the query point's own noise

    def losses(self, scale: "DetailResiduals") -> Array:
        """For each query point: its squared misfits in the noise levels of `scale`, up to a limit."""
        squares = np.column_stack([self.residuals / scale.noise, self.color_residuals / scale.color_noise]) ** 2
        return np.minimum(squares, 9).sum(1)


class SurfacePair:
    """The query points `rows` of the `moving` surface, against the `fixed` one. Lengths are in the latter's frame."""

    def __init__(self, moving: Surface, rows: Array, fixed: Surface, clouds: tuple[Cloud, Cloud], scale: float) -> None:
        self.moving, self.rows, self.fixed, self.clouds, self.scale = moving, rows, fixed, clouds, scale
        self.points = moving.members[rows]
        distances, self.around = Tree(self.points).around_own(AROUND)
        self.gaps = 0.5 * scale * distances[:, -1]  # between neighbouring query points
        self.last_noise = fixed.spacing  # of the residuals at full resolution
        self.has_colors = min(moving.color_variety, fixed.color_variety) > 0

    @property
    def sensor_noise(self) -> float:
        """The least noise that the residuals can have."""
        moving, fixed = (cloud.noise() for cloud in self.clouds)
        return max(float(np.hypot(self.scale * moving, 0.5 * fixed)), LEAST_NOISE * self.fixed.spacing)

    def on_samples(self, moved: Array, pose: Array, width: float) -> LinearConstraints:
        """Nearest neighbours both ways, so that what is left uncovered attracts."""
        fixed, tree = self.fixed, Tree(moved)
        to_moved, back = tree.nearest(fixed.points[fixed.spaced_rows], 3 * width)
        asking, back = fixed.spaced_rows[np.isfinite(to_moved)], back[np.isfinite(to_moved)]
        to_fixed, ahead = fixed.tree.nearest(moved)
        rows, columns = np.append(np.arange(len(moved)), back), np.append(ahead, asking)
        reverse_gaps = np.append(tree.nearest(fixed.points[ahead])[0], to_fixed[back])

        offsets, own_normals = (
            fixed.points[columns] - moved[rows],
            turn_normals(pose, self.moving.normals[self.rows])[rows],
        )
        normals, squares = mean_normal(fixed.normals[columns], own_normals), dots(offsets, offsets)
        non_reciprocity = np.maximum(lengths(offsets) - reverse_gaps, 0)
        weights = 1 / (1 + (squares + 4 * non_reciprocity**2) / width**2) ** 2
        weights *= np.abs(dots(own_normals, fixed.normals[columns])) ** 2 * fixed.inner[columns]
        weights *= self.moving.inner[self.rows[rows]] * INDEPENDENT / (0.3 * width) ** 2
        constraints = LinearConstraints(*summed_constraints(rows, offsets, normals, weights, SLIP, len(moved)))
        is_matched = (weights[: len(moved)] > 0.2 * np.median(weights)) & (squares[: len(moved)] < width**2)
        return constraints + self._on_colors(moved, is_matched)[0]

    def on_detail(self, moved: Array, pose: Array) -> DetailResiduals:
        """The kernel is wide where a whole neighbourhood is still off, and at the noise where it fits."""
        detail = self.clouds[1].detail()
        closest = closest_points_on(detail, moved, MAX_DISTANCE * self.fixed.spacing)
        landings = moved + closest.residuals[:, None] * closest.normals
        is_far = np.abs(closest.residuals) > 0.3 * self.gaps
        reverse_gaps = np.zeros(len(moved))
        reverse_gaps[is_far] = Tree(moved).nearest(landings[is_far])[0]
        is_alike = np.abs(dots(turn_normals(pose, self.moving.normals[self.rows]), closest.normals)) > ALIKE
        is_taken = np.abs(closest.residuals) > 1.5 * reverse_gaps + 0.3 * self.gaps
        is_matched = closest.is_valid & is_alike & ~is_taken
        sizes = np.where(is_matched, np.abs(closest.residuals), np.inf)

        noise = (
            noise_of(closest.residuals[is_matched], self.sensor_noise)
            if is_matched.sum() > FEWEST
            else self.fixed.spacing
        )
        self.last_noise = noise
        around = np.sort(sizes[self.around], axis=1)
        usual = around[np.arange(len(around)), np.maximum(np.isfinite(around).sum(1) - 1, 0) // 2]
        scales = np.maximum(np.where(is_matched, np.maximum(closest.roughness / ROUGH, usual), 0), noise)
        precisions = is_matched * biweights(closest.residuals / scales, TUKEY) / scales**2
        constraints, color_residuals, color_noise = self._on_colors(moved, is_matched)
        residuals = np.where(is_matched, closest.residuals, np.inf)
        normals = np.where(is_matched[:, None], closest.normals, 0)
        own_share = (self.scale * self.clouds[0].noise() / self.sensor_noise) ** 2
        own_errors = (
            -own_share * np.clip(closest.residuals, -3 * self.sensor_noise, 3 * self.sensor_noise)[:, None] * normals
        )
        constraints += LinearConstraints.along(normals, closest.residuals, precisions)
        return DetailResiduals(constraints, noise, residuals, color_residuals, color_noise, own_errors)

    def _on_colors(self, moved: Array, is_matched: Array) -> tuple[LinearConstraints, Array, float]:
        """Each channel has a gain and an offset of its own, and as much weight as the two sides agree in it."""
        constraints, color_residuals = (
            LinearConstraints(np.zeros((len(moved), 3, 3)), np.zeros(moved.shape)),
            np.zeros((len(moved), 3)),
        )
        own, fixed = self.moving.colors, self.fixed
        if not self.has_colors or own is None or fixed.colors is None or is_matched.sum() < FEWEST:
            return constraints, color_residuals, 1.0
        # A sample's colour is that of its cell's middle, not of the point that is its query point.
        aside = self.points - self.moving.points[self.rows]
        own = own[self.rows] + (self.moving.color_slopes[self.rows] @ aside[..., None])[..., 0]
        nearest = fixed.tree.nearest(moved)[1]
        slopes = fixed.color_slopes[nearest]
        seen = fixed.colors[nearest] + (slopes @ (moved - fixed.points[nearest])[..., None])[..., 0]
        spreads = seen[is_matched].std(0) + 1e-9
        own = (own - own[is_matched].mean(0)) / (own[is_matched].std(0) + 1e-9)
        seen = (seen - seen[is_matched].mean(0)) / spreads
        agreements = np.maximum(np.mean(own[is_matched] * seen[is_matched], axis=0), 0)
        color_residuals = np.where(is_matched[:, None], own - seen, 1.0)
        noise = max(1.48 * float(np.median(np.abs(color_residuals[is_matched]))), LEAST_COLOR_NOISE)
        local = np.maximum(np.median(np.abs(color_residuals[self.around]), axis=1), noise)
        for channel, agreement in enumerate(agreements):
            scales = local[:, channel]
            precisions = is_matched * biweights(color_residuals[:, channel] / scales, TUKEY) * agreement**2 / scales**2
            constraints += LinearConstraints.along(
                slopes[:, channel] / spreads[channel], color_residuals[:, channel], INDEPENDENT * precisions
            )
        return constraints, color_residuals, noise
