"""The closed forms against a general optimiser, and the warps as functions."""

import numpy as np
import pytest
import synthetic
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from frgm3d._matching.euclidean import laplacian
from frgm3d._transforms.linear import fit_pose
from frgm3d._transforms.warps import GaussianWarp, SurfaceWarp, fit_gaussian_weights, warped_normals


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("model", ["rigid", "similarity", "affine"])
def test_closed_forms_match_a_general_optimiser(model, dim, rng):
    x, truth = rng.normal(size=(15, dim)), synthetic.random_pose(rng, dim, 1.3, 0.2)
    z = synthetic.moved(truth, x) + rng.normal(0, 0.1, x.shape)
    weights, edges = rng.uniform(0.5, 1, 15), 0.3 * laplacian(np.exp(-cdist(x, x)))
    left, _, right = np.linalg.svd(truth[:dim, :dim])

    def pose_of(v):
        pose, free = np.eye(dim + 1), v[dim:].reshape(dim, dim)
        motion = free if model == "affine" else free - free.T + (model == "similarity") * free[0, 0] * np.eye(dim)
        pose[:dim, :dim], pose[:dim, dim] = expm(motion) @ left @ right, v[:dim]
        return pose

    def cost(pose):
        residuals = x - synthetic.moved(np.linalg.inv(pose), z)
        return np.trace(residuals.T @ (np.diag(weights) + edges) @ residuals)

    best = minimize(lambda v: cost(pose_of(v)), np.append(truth[:dim, dim], np.zeros(dim * dim)), tol=1e-12)
    assert np.allclose(fit_pose(model, x, z, weights, edges), pose_of(best.x), atol=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_gaussian_closed_form_matches_a_general_optimiser(dim, rng):
    x, offsets = rng.normal(size=(8, dim)), rng.normal(0, 0.2, (8, dim))
    gram, metric = np.exp(-cdist(x, x, "sqeuclidean")), np.eye(8) + 0.5 * laplacian(np.exp(-cdist(x, x)))

    def cost(w):
        w = w.reshape(8, dim)
        return np.trace((offsets - gram @ w).T @ metric @ (offsets - gram @ w)) + 0.1 * np.trace(w.T @ gram @ w)

    best = minimize(cost, np.zeros(8 * dim), tol=1e-12).x.reshape(8, dim)
    assert np.allclose(gram @ fit_gaussian_weights(gram, metric, offsets, 0.1), gram @ best, atol=1e-4)


@given(st.integers(0, 10**6), st.sampled_from(["rigid", "similarity", "affine"]), st.sampled_from([2, 3]))
def test_no_fit_is_a_mirror_image_or_collapsed(seed, model, dim):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(12, dim))
    for z in (x * np.append(-1, np.ones(dim - 1)), rng.normal(size=x.shape)):
        linear = fit_pose(model, x, z)[:dim, :dim]
        assert np.linalg.det(linear) > 0
        assert np.linalg.svd(linear, compute_uv=False).min() > 0.1


def test_a_surface_warp_reproduces_an_affine_map_everywhere(rng):
    supports, anywhere, pose = (
        rng.normal(size=(50, 3)),
        3 * rng.normal(size=(99, 3)),
        synthetic.random_pose(rng, 3, 2, 0.4),
    )
    warp = SurfaceWarp(supports, synthetic.moved(pose, supports), np.tile(pose[:3, :3], (50, 1, 1)))
    assert np.allclose(warp(anywhere), synthetic.moved(pose, anywhere))
    normals = rng.normal(size=(99, 3))
    wanted = normals @ np.linalg.inv(pose[:3, :3])
    assert np.allclose(
        warped_normals(warp, anywhere, warp(anywhere), normals), wanted / np.linalg.norm(wanted, axis=1)[:, None]
    )


def test_a_surface_warp_is_continuous_and_exact_at_its_supports(rng):
    supports, images = rng.normal(size=(2, 50, 3))
    warp = SurfaceWarp(supports, images, np.tile(np.eye(3), (50, 1, 1)))
    assert np.allclose(warp(supports), images)
    assert np.abs(np.diff(warp(np.linspace([-1, -1, -1], [1, 1, 1], 200_000)), axis=0)).max() < 0.02


def test_reframing_composes(rng):
    points, before, after = (
        rng.normal(size=(20, 3)),
        synthetic.random_pose(rng, 3, 3),
        synthetic.random_pose(rng, 3, 0.2),
    )
    for warp in (
        GaussianWarp(synthetic.random_pose(rng), *rng.normal(size=(2, 9, 3)), 1.5),
        SurfaceWarp(*rng.normal(size=(2, 9, 3)), rng.normal(size=(9, 3, 3))),
    ):
        assert np.allclose(
            warp.reframed(before, after)(points), synthetic.moved(after, warp(synthetic.moved(before, points)))
        )
