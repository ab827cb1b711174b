"""Rigid, similarity and affine maps. A pose is a (d+1, d+1) matrix that acts on column vectors, as in Open3D.

Every function also takes a stack of poses, or of point sets, in its leading axes.
"""

import functools
import itertools

import numpy as np

from .._base.aliases import Array

MAX_ANISOTROPY = 30.0  # longest over shortest axis of an affine map; beyond it the map has collapsed
FLAT = 1e-9  # share of the total variance below which a direction does not constrain an affine map


def pose_from(linear: Array, shift: Array) -> Array:
    """(..., d + 1, d + 1) from `linear` (..., d, d) and `shift` (..., d)."""
    dim = linear.shape[-1]
    pose = np.zeros((*linear.shape[:-2], dim + 1, dim + 1))
    pose[..., :dim, :dim], pose[..., :dim, dim], pose[..., dim, dim] = linear, shift, 1
    return pose


def poses_in_3d(poses: Array) -> Array:
    """The 2D or 3D `poses` as a contiguous stack (p, 4, 4). Those of the plane act on x and y."""
    if poses.shape[-1] == 4:
        return np.ascontiguousarray(poses)
    lifted = np.zeros((len(poses), 4, 4))
    lifted[:, :2, :2], lifted[:, :2, 3] = poses[:, :2, :2], poses[:, :2, 2]
    lifted[:, 2, 2] = lifted[:, 3, 3] = 1
    return lifted


def move(pose: Array, points: Array) -> Array:
    """(..., n, d): the `points` (..., n, d) under the `pose`."""
    moved = points @ pose[..., :-1, :-1].mT
    moved += pose[..., None, :-1, -1]
    return moved


def lengths(vectors: Array) -> Array:
    """(...,) Euclidean lengths of `vectors` (..., d)."""
    return np.sqrt(dots(vectors, vectors))


def dots(first: Array, second: Array) -> Array:
    """(...,) dot products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def unit(vectors: Array) -> Array:
    """Vectors of length 1; zero vectors stay zero."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def turn_normals(pose: Array, normals: Array) -> Array:
    """(..., n, d): unit `normals` under the `pose`, by its inverse transpose."""
    return unit(normals @ np.linalg.inv(pose[..., :-1, :-1]))


def scale_of(pose: Array) -> Array:
    """(...,) the scale of a `pose`: the geometric mean of its singular values."""
    return np.abs(np.linalg.det(pose[..., :-1, :-1])) ** (1 / (pose.shape[-1] - 1))


def nearest_rotation(matrix: Array) -> Array:
    """The proper rotation R that maximises <R, matrix>."""
    left, _, right = np.linalg.svd(matrix)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def rotation_between(first: Array, second: Array) -> Array:
    """The least rotation (3, 3) that takes one unit vector to another, which must not be opposite."""
    skew = np.outer(second, first) - np.outer(first, second)
    return np.eye(3) + skew + skew @ skew / (1 + first @ second)


def is_sound(pose: Array) -> Array:
    """(...,) whether each pose is proper and well conditioned: False for a mirror image or a collapsed axis."""
    linear = np.nan_to_num(pose[..., :-1, :-1])
    stretches = np.linalg.svd(linear, compute_uv=False)
    return (np.linalg.det(linear) > 0) & (stretches[..., 0] < MAX_ANISOTROPY * stretches[..., -1])


def fit_pose(
    model: str, source: Array, images: Array, weights: Array | None = None, laplacian: Array | None = None
) -> Array:
    """The closed forms of FRGM-D: the pose T that minimises tr(Rᵀ M R), with R = source − T⁻¹(images).

    `source` and `images` are (m, d), and M = diag(weights) + laplacian. The residual is measured in the source's
    frame, so shrinking gains nothing. Where the best affine map is a mirror image or collapsed, the similarity stands.
    """
    source, images = np.broadcast_arrays(source, images)
    weights = np.ones(source.shape[:-1]) if weights is None else weights + 1e-12
    share = (weights / weights.sum(-1, keepdims=True))[..., None, :]
    source_mean, image_mean = share @ source, share @ images
    x, z = source - source_mean, images - image_mean
    weighted = weights[..., None] * z + (0 if laplacian is None else laplacian @ z)
    cross, spread = weighted.mT @ x, weighted.mT @ z
    linear = nearest_rotation(cross)
    if model != "rigid":
        variance = np.trace(spread, axis1=-2, axis2=-1)[..., None, None] + 1e-200
        scale = variance / ((linear * cross).sum((-2, -1), keepdims=True) + 1e-200)
        similarity = scale * linear
        if model == "affine":
            # Across a flat shape the map is unconstrained, so a ridge pulls it to the similarity.
            ridge = FLAT * variance
            start = linear / scale
            inverse = start + np.linalg.solve(spread + ridge * np.eye(x.shape[-1]), cross - spread @ start)
            sound = is_sound(pose_from(inverse, np.zeros(1)))[..., None, None]
            similarity = np.linalg.inv(np.where(sound, inverse, start)).mT
        linear = similarity
    return pose_from(linear, (image_mean - source_mean @ linear.mT)[..., 0, :])


def project(model: str, pose: Array, pivot: Array) -> Array:
    """The pose of `model` nearest to `pose` that takes `pivot` to the same place."""
    if model == "affine":
        return pose
    linear = nearest_rotation(pose[..., :-1, :-1])
    if model != "rigid":
        linear = linear * scale_of(pose)[..., None, None]
    pivot = pivot[..., None, :]
    return pose_from(linear, (move(pose, pivot) - pivot @ linear.mT)[..., 0, :])


@functools.cache
def generators(model: str, dim: int) -> Array:
    """An orthonormal basis (freedoms, dim, dim + 1) of the small motions that `model` allows."""
    basis = np.eye(dim * (dim + 1)).reshape(-1, dim, dim + 1)
    if model == "affine":
        return basis
    cell = basis.reshape(dim, dim + 1, dim, dim + 1)
    motions = [cell[axis, dim] for axis in range(dim)]
    motions += [(cell[a, b] - cell[b, a]) / np.sqrt(2) for a, b in itertools.combinations(range(dim), 2)]
    if model == "similarity":
        motions.append(np.eye(dim, dim + 1) / np.sqrt(dim))
    return np.array(motions)


def motion_rows(model: str, points: Array, directions: Array) -> Array:
    """(..., n, freedoms): the Jacobian of the displacement of `points` along `directions`, both (..., n, d)."""
    dim = points.shape[-1]
    basis = generators(model, dim)
    outer = (directions[..., :, None] * points[..., None, :]).reshape(*points.shape[:-1], dim * dim)
    return outer @ basis[:, :, :dim].reshape(len(basis), -1).T + directions @ basis[:, :, dim].T


def homogeneous(points: Array) -> Array:
    """(..., d + 1): the `points` with a 1 appended."""
    return np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)


def squared_motion(model: str, moments: Array) -> Array:
    """(..., f, f): the quadratic form that sums a small motion's squared length over points with these `moments`."""
    form = _motion_form(model, moments.shape[-1] - 1)
    products = moments.reshape(*moments.shape[:-2], -1) @ form.reshape(len(form), -1)
    return products.reshape(*moments.shape[:-2], *form.shape[1:])


@functools.cache
def _motion_form(model: str, dim: int) -> Array:
    basis = generators(model, dim)
    return np.einsum("fxa,gxb->abfg", basis, basis).reshape(-1, len(basis), len(basis))


def motion_metric(model: str, points: Array, weights: Array | float = 1.0) -> Array:
    """(freedoms, freedoms): `squared_motion` for the weighted `points` (n, d)."""
    lifted = homogeneous(points)
    return squared_motion(model, (lifted.T * weights) @ lifted)


def whitened_motions(model: str, points: Array, weights: Array | float) -> Array:
    """(freedoms, k): a basis of the small motions that move `points` (n, d), orthonormal in their `motion_metric`."""
    eigenvalues, axes = np.linalg.eigh(motion_metric(model, points, weights))
    moves_points = eigenvalues > 1e-7 * eigenvalues[-1]
    return axes[:, moves_points] / np.sqrt(eigenvalues[moves_points])


def information_matrix(points: Array) -> Array:
    """Open3D's information matrix (6, 6) of the `points` (n, 3): rotation about the origin, then translation."""
    moments, skew = points.T @ points, np.cross(np.eye(3), points.sum(0))
    return np.block([[np.trace(moments) * np.eye(3) - moments, skew], [skew.T, len(points) * np.eye(3)]])


def small_motion(model: str, amounts: Array, pivot: Array) -> Array:
    """The pose of `model` that makes the small motions `amounts` (..., freedoms) about `pivot` (..., d)."""
    return finite_motion(model, np.tensordot(amounts, generators(model, pivot.shape[-1]), 1), pivot)


def finite_motion(model: str, rates: Array, pivot: Array) -> Array:
    """The pose of `model` that moves each point x by about `rates` (..., d, d + 1) times (x − pivot, 1)."""
    dim = pivot.shape[-1]
    linear = np.eye(dim) + rates[..., :dim] if model == "affine" else conformal_step(rates[..., :dim])
    return pose_from(linear, pivot + rates[..., dim] - (linear @ pivot[..., None])[..., 0])


def conformal_step(rates: Array) -> Array:
    """Infinitesimal rotations and scalings `rates` (..., d, d) as exact similarities, by Cayley's formula."""
    dim, skew = rates.shape[-1], (rates - rates.mT) / 4
    rotations = np.eye(dim) + 2 * (skew + skew @ skew) / (1 + 0.5 * (skew**2).sum((-2, -1), keepdims=True))
    log_scales = np.clip(np.trace(rates, axis1=-2, axis2=-1) / dim, -10, 10)
    return rotations * np.exp(log_scales)[..., None, None]
