"""Wrapping: after the fit, each point of the source settles onto the target's surface, down to its fine relief.

The steps are smoothed over the source's own edges, so they bridge the target's holes and flip no triangle.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.cloud import Cloud
from ..._geometry.detail.closest import closest_points_on
from ..._geometry.intrinsic import meshes
from ..._geometry.intrinsic.neighbour_graph import adjacency
from ..._geometry.points.planes import fit_planes
from ..._geometry.points.sampling import triangle_normals
from ..._transforms.linear import dots, lengths, unit
from ..._transforms.warps import SurfaceWarp, jacobians
from ..fit import Fit
from ..problem import Problem
from .loop import Scales, alternate

MOST_POINTS = 300_000  # of a mesh, that settle one by one
SMOOTHING = (3.0, 0.5, 0.03)  # weight of a point's neighbours beside that of its closest point, step by step
SWEEPS = 30  # of Jacobi's method: a hole is bridged over about so many edges
MAX_DISTANCE = 1.5  # of the target's node spacings, within which a point settles
ALIKE = 0.5  # cosine between the normals of a point and its closest point
UPRIGHT = 0.1  # cosine between a triangle's normals before and after, under which it is about to flip
RETREATS = 25  # times that the steps around such triangles are cut back, at most


@dataclass(frozen=True)
class Landings:
    offsets: Array  # (n, 3) from each point to its closest point
    weights: Array  # (n, 1)
    smoothing: float


@dataclass(frozen=True)
class Displacements:
    """The finest model: each of the `points` has a step of its own, smoothed over the sparse `links` between them."""

    points: Array
    steps: Array
    links: Any

    @property
    def degrees(self) -> Array:
        return np.maximum(self.links.sum(1), 1)[:, None]

    def fitted_to(self, found: Landings) -> tuple["Displacements", Array]:
        steps, wanted, degrees = self.steps, found.weights * (self.steps + found.offsets), self.degrees
        for _ in range(SWEEPS):
            steps = (wanted + found.smoothing * (self.links @ steps) / degrees) / (found.weights + found.smoothing)
        return replace(self, steps=steps), lengths(steps - self.steps).mean()


@dataclass(frozen=True)
class OntoSurface:
    """Closest points on the `target`, for points whose `normals` agree with it."""

    target: Cloud
    normals: Array

    def match(self, model: Displacements, smoothing: float) -> Landings:
        moved = model.points + model.steps
        closest = closest_points_on(self.target.detail(), moved, MAX_DISTANCE * self.target.spacing)
        is_matched = closest.is_valid & (np.abs(dots(closest.normals, self.normals)) > ALIKE)
        offsets = np.where(is_matched[:, None], closest.residuals[:, None] * closest.normals, 0)
        # An inner part must not come out through the skin, which has taken its place.
        is_matched &= lengths(offsets) < 3 * Tree(moved).nearest(moved + offsets)[0] + self.target.spacing / 20
        return Landings(offsets, is_matched[:, None] * 1.0, smoothing)


def wrapped(problem: Problem, fit: Fit) -> Fit:
    """The `fit`, moved along the normals onto the target's surface."""
    if fit.warp is None or not problem.target.is_surface:
        return fit
    supports, triangles = _own_points(problem.source)
    fitted = fit.warp(supports)
    if triangles is None:
        planes = fit_planes(fitted)
        normals, near = planes.normals, planes.neighbours[:, 1:7]
        links = adjacency(len(fitted), np.repeat(np.arange(len(fitted)), near.shape[1]), near.ravel())
    else:
        normals = meshes.vertex_normals(len(fitted), triangles, meshes.oriented_normals(fitted, triangles)[0])
        links = adjacency(len(fitted), *meshes.half_edges(triangles))
    start = Displacements(fitted, np.zeros_like(fitted), links.astype(float))
    found = alternate(start, OntoSurface(problem.target, normals), Scales(SMOOTHING))
    steps, links, degrees = found.steps, found.links, found.degrees
    if triangles is not None:
        steps = _without_flips(fitted, steps, triangles, links, degrees)
    return replace(fit, warp=SurfaceWarp(supports, fitted + steps, jacobians(fit.warp, supports)))


def _own_points(source: Cloud) -> tuple[Array, Array | None]:
    shape = source.shape
    if shape.triangles is None or not source.has_area or len(shape.points) > MOST_POINTS:
        return source.raw(), None
    points, triangles, _ = meshes.welded(source.normalised(shape.points), shape.triangles)
    return points, triangles


def _without_flips(points: Array, steps: Array, triangles: Array, links: Array, degrees: Array) -> Array:
    before = unit(triangle_normals(points, triangles))
    for retreat in range(RETREATS + 1):
        after = unit(triangle_normals(points + steps, triangles))
        corners = np.unique(triangles[(dots(before, after) < UPRIGHT) & before.any(1)])
        if not len(corners):
            break
        # First towards the neighbours' steps, which keeps the relief; at last back to the fit.
        steps[corners] = ((links @ steps) / degrees)[corners] if retreat < RETREATS // 2 else 0
    return steps
