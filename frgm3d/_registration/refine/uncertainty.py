"""The standard errors of a fitted pose."""

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._transforms.linear import small_motion
from ..._transforms.locks import Lock
from ..candidate import Candidate
from .correspondences import PlaneConstraints
from .poses import RIDGE, Poses
from .robust import TUKEY, biweights

REGIONS = 24  # that the points are split into, to see whether neighbours share their errors
UNCONSTRAINED = 1e-5  # squared residual over squared motion that a degenerate direction is taken to have


def regions_of(points: Array) -> Array:
    """For each of the (n, d) points, the number of its region. They are compact, and about equally full."""
    seeds = points[:: max(1, len(points) // REGIONS)][:REGIONS]
    return Tree(seeds).nearest(points)[1]


def with_standard_errors(pose: Array, constraints: PlaneConstraints, noise: float, lock: Lock | None) -> Candidate:
    """The `pose` that was fitted to the `constraints`, with a cluster-robust covariance.

    Neighbours share a scanner's distortion, so the scatter of whole regions' gradients is what counts.
    """
    free = Poses(pose[None], constraints.family, lock).free_motions(constraints.pivot[None])
    free = free.reshape(free.shape[-2:])
    jacobian, metric = constraints.jacobian @ free, free.T @ constraints.metric @ free
    residuals = constraints.residuals(pose)
    weights = biweights(residuals, TUKEY * noise)
    hessian = (jacobian.T * weights) @ jacobian + UNCONSTRAINED * weights.sum() * metric
    inverse = np.linalg.inv(hessian + RIDGE * np.eye(len(hessian)))

    regions = regions_of(constraints.points)
    gradients = np.column_stack([np.bincount(regions, column) for column in jacobian.T * (weights * residuals)])
    independent, clustered = noise**2 * inverse, inverse @ gradients.T @ gradients @ inverse
    variance_inflation = float(np.vdot(clustered, metric) / (np.vdot(independent, metric) + 1e-300))
    variances, axes = np.linalg.eigh(clustered if variance_inflation > 1 else independent)
    errors = (free @ axes * np.sqrt(np.maximum(variances, 0))).T
    sigma_poses = small_motion(constraints.family, errors, constraints.pivot) @ pose
    return Candidate(pose, noise, sigma_poses=sigma_poses, variance_inflation=variance_inflation)
