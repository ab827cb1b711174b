"""Non-rigid maps. Each is a function of space that moves any number of points in bounded memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import cdist

from .._jit import kernel
from .._threads import blocks, spread
from .._tree import Tree
from .._types import Array
from .linear import move, scale_of, unit

KERNEL_CELLS = 2_000_000  # entries of a kernel matrix held at once: 16 MB
BLOCK = 16_384  # points moved at once
BLENDED = 4  # supports that a point between them listens to


def gaussian(points: Array, centres: Array, width: float) -> Array:
    """exp(−|p − c|² / width²), (points, centres)."""
    return np.exp(cdist(points, centres, "sqeuclidean") / -(width**2))


def gaussian_sum(points: Array, centres: Array, width: float, weights: Array) -> Array:
    """`gaussian(points, centres, width) @ weights`, without the whole matrix."""
    rows = blocks(len(points), max(1, KERNEL_CELLS // max(1, len(centres))))
    parts = spread(lambda block: gaussian(points[block], centres, width) @ weights, rows)
    return np.concatenate(parts) if parts else np.zeros((0, *weights.shape[1:]))


def fit_gaussian_weights(gram: Array, metric: Array, offsets: Array, smoothing: float) -> Array:
    """The W that minimises tr(Rᵀ M R) + σ² tr(Wᵀ K W), with R = offsets − K W: (M K + σ² I) W = M offsets."""
    return np.linalg.solve(metric @ gram + smoothing * np.eye(len(gram)), metric @ offsets)


@dataclass(frozen=True, eq=False)
class GaussianWarp:
    """The paper's deformation after a pose: x ↦ pose(x) + Σ exp(−|x − c|² / width²) w."""

    kind: ClassVar[str] = "gaussian"
    pose: Array
    centres: Array
    weights: Array
    width: float

    def __call__(self, points: Array) -> Array:
        return move(self.pose, points) + gaussian_sum(points, self.centres, self.width, self.weights)

    def reframed(self, before: Array, after: Array) -> "GaussianWarp":
        """after ∘ self ∘ before, for two similarities."""
        back = np.linalg.inv(before)
        weights = self.weights @ after[:-1, :-1].T
        width = self.width * float(scale_of(back))
        return GaussianWarp(after @ self.pose @ before, move(back, self.centres), weights, width)

    @property
    def grain(self) -> float:
        """A length over which the map is as good as linear."""
        return 1e-3 * self.width


@dataclass(frozen=True, eq=False)
class SurfaceWarp:
    """Known exactly at `supports` (n, d), which go to `images` with local maps `linear` (n, d, d); blended between."""

    kind: ClassVar[str] = "surface"
    supports: Array
    images: Array
    linear: Array

    def __call__(self, points: Array) -> Array:
        moved, tree = np.empty(points.shape), self._tree

        def fill(block: slice) -> None:
            part = np.ascontiguousarray(points[block])
            distances, nearest = tree.several(part, BLENDED + 1)
            moved[block] = _blend(part, distances, nearest, self.supports, self.images, self.linear)

        spread(fill, blocks(len(points), BLOCK))
        return moved

    def reframed(self, before: Array, after: Array) -> "SurfaceWarp":
        """after ∘ self ∘ before, for two similarities."""
        linear = after[:-1, :-1] @ self.linear @ before[:-1, :-1]
        return SurfaceWarp(move(np.linalg.inv(before), self.supports), move(after, self.images), linear)

    @cached_property
    def grain(self) -> float:
        """A length over which the map is as good as linear."""
        some = self.supports[:: max(1, len(self.supports) // 500)]
        return 0.2 * float(np.median(self._tree.several(some, 2)[0][:, 1]))

    @cached_property
    def _tree(self) -> Tree:
        return Tree(self.supports)

    def __reduce__(self) -> tuple[Any, ...]:
        return SurfaceWarp, (self.supports, self.images, self.linear)


Warp = GaussianWarp | SurfaceWarp


def warped_normals(warp: Warp, points: Array, moved: Array, normals: Array) -> Array:
    """The normals of the warped surface, from where a small step along each tangent lands."""
    turned = np.empty(points.shape)
    for block in blocks(len(points), 16 * BLOCK):
        known = np.isfinite(normals[block]).all(1, keepdims=True)
        across = unit(np.where(known, normals[block], 0.0))
        if points.shape[1] == 2:
            along = warp(points[block] + warp.grain * across[:, ::-1] * [-1, 1]) - moved[block]
            found = along[:, ::-1] * [1, -1]
        else:
            first = unit(np.cross(across, np.eye(3)[np.abs(across).argmin(1)]))
            ends = [warp(points[block] + warp.grain * way) for way in (first, np.cross(across, first))]
            found = np.cross(ends[0] - moved[block], ends[1] - moved[block])
        turned[block] = np.where(known & across.any(1, keepdims=True), unit(found), normals[block])
    return turned


@kernel
def _blend(points: Array, distances: Array, nearest: Array, supports: Array, images: Array, linear: Array) -> Array:
    """Inverse-distance weights that reach zero at the first support left out, so the map is continuous."""
    count, dim = points.shape
    moved = np.zeros((count, dim))
    for i in range(count):
        edge, total = distances[i, BLENDED], 0.0
        for k in range(BLENDED):
            s = nearest[i, k]
            weight = ((edge - distances[i, k]) / (distances[i, k] + 1e-9 * edge)) ** 2 + 1e-12
            total += weight
            for a in range(dim):
                value = images[s, a] - images[nearest[i, 0], a]
                for b in range(dim):
                    value += linear[s, a, b] * (points[i, b] - supports[s, b])
                moved[i, a] += weight * value
        for a in range(dim):
            moved[i, a] = moved[i, a] / total + images[nearest[i, 0], a]
    return moved
