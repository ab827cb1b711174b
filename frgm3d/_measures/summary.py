"""How well a map fits, in short: on a sample of the source, against the target's surface."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._geometry.cloud import Cloud, centre_and_radius
from .._geometry.points.sampling import random_rows
from .._geometry.shape import Shape, finite_rows, subset

ASKED = 1000  # points of the source
MOST_POINTS = 40_000  # of a target that is described only for this
NEAR = 0.005  # of the target's radius: a point so near its surface overlaps it, however little noise there is


@dataclass(frozen=True)
class FitSummary:
    """`Result.overlap` and `Result.surface_distance`."""

    overlap: float  # share of the source that lies on the target
    distance: float  # RMS, of that share


def summary_at(moved: Array, target: Cloud, max_distance: float) -> FitSummary:
    """`moved` points of the source and their inliers' `max_distance` are in the target's normalised frame."""
    max_distance = max(2 * max_distance, NEAR * target.radius)
    gaps = np.full(len(moved), np.inf)
    if not target.has_area:
        gaps = target.raw_tree().nearest(moved)[0]
    if target.is_surface:
        closest = target.detail().closest_points(moved, max_distance)
        gaps = np.where(closest.is_valid, np.minimum(np.abs(closest.residuals), gaps), gaps)
    near = gaps[gaps < max_distance]
    return FitSummary(len(near) / len(moved), target.unit * float(np.sqrt(np.mean(near**2))) if len(near) else np.nan)


def summary_between(source: Shape, target: Shape, mover: Callable[[Array], Array], max_distance: float) -> FitSummary:
    """The same in the caller's units, where the search's own description is gone."""
    rng = np.random.default_rng(0)
    if len(target.points) > MOST_POINTS:
        target = Shape(target.points[random_rows(len(target.points), MOST_POINTS, rng)])
    target, points = (
        subset(target, finite_rows(target.points)),
        source.points[random_rows(len(source.points), MOST_POINTS, rng)],
    )
    centre, radius = centre_and_radius(target.points)
    cloud = Cloud(target, 0, centre, radius, radius)
    return summary_at(cloud.normalised(mover(points[np.isfinite(points).all(1)][:ASKED])), cloud, max_distance / radius)
