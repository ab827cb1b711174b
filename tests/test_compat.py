import pickle
import tracemalloc

import numpy as np
import open3d as o3d
import pytest
import synthetic
import trimesh
from helpers import error, pair
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from frgm3d import DataWarning, InputError
from frgm3d.compat import probreg, pycpd
from frgm3d.compat.probreg import cpd

CURVE = synthetic.outline(1, 91)
FLAT = np.column_stack([CURVE, np.zeros(91)])
SHAPES = {"2d": CURVE, "flat": FLAT, "stacked": np.vstack([FLAT, FLAT + [0, 0, 1]])}


def turn(dim, degrees=150):
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:dim, :dim]


@pytest.mark.parametrize("name", SHAPES)
def test_rigid_and_affine_parameters_are_exact(name):
    y = SHAPES[name]
    dim = y.shape[1]
    shift, linear = np.arange(1.0, dim + 1), (np.eye(dim) + 0.4 * np.eye(dim, k=1)) @ turn(dim)
    ty, (s, r, t) = pycpd.RigidRegistration(X=1000 * y @ turn(dim) + shift, Y=y).register()
    assert s == pytest.approx(1000) and np.allclose(r, turn(dim), atol=1e-7) and np.allclose(t, shift, atol=1e-7)
    assert np.allclose(ty, s * y @ r + t)
    ty, (b, t) = pycpd.AffineRegistration(X=y @ linear + shift, Y=y).register()
    assert np.allclose(ty, y @ linear + shift, atol=1e-7) and np.allclose(ty, y @ b + t)
    assert name == "flat" or np.allclose(b, linear, atol=1e-7)


def test_a_fixed_scale_stays():
    assert pycpd.RigidRegistration(X=1.001 * CURVE, Y=CURVE, scale=False).register()[1][0] == 1


@pytest.mark.parametrize("beta", [None, 2])
@pytest.mark.parametrize("name", SHAPES)
def test_deformable_points_reach_their_partners(name, beta, rng):
    y = SHAPES[name]
    x = np.column_stack([synthetic.smooth_map(rng, CURVE, 0.1)(y[:, :2]), y[:, 2:]]) @ turn(y.shape[1])
    registration = pycpd.DeformableRegistration(X=x, Y=y, beta=beta, low_rank=True, num_eig=30)
    ty, (g, w) = registration.register()
    kernel = np.exp(-cdist(y, y, "sqeuclidean") / (2 * (beta or registration.beta) ** 2))
    assert np.abs(ty - x).max() < 0.05
    assert np.allclose(g, kernel) and np.allclose(pycpd.gaussian_kernel(y, registration.beta), kernel)
    assert all(np.allclose(y + product, ty, atol=1e-5) for product in (g @ w, np.dot(g, w), g.dot(w), kernel @ w))
    assert np.allclose(registration.transform_point_cloud(Y=y[::3]), ty[::3], atol=1e-5)


def test_constrained_points_are_pinned_when_a_third_is_cut_away(rng):
    x, rows = synthetic.smooth_map(rng, CURVE, 0.1)(CURVE)[:61], np.int32([1, 10, 20, 30])
    ty, _ = pycpd.ConstrainedDeformableRegistration(
        X=x, Y=CURVE, e_alpha=1e-8, source_id=rows, target_id=rows
    ).register()
    assert np.allclose(ty[rows], x[rows], atol=1e-6) and np.abs(ty[:31] - x[:31]).max() < 0.05
    assert cdist(x, ty).min(1).max() < 0.05  # past the last pin, points may slide along the outline


def test_the_callback_and_the_attributes(rng):
    order, calls = rng.permutation(91), []
    registration = pycpd.RigidRegistration(X=CURVE[order] + 1, Y=CURVE, max_iterations=50, w=0.2, tolerance=1e-4)
    registration.register(lambda **given: calls.append(given))
    assert set(calls[-1]) == {"iteration", "error", "X", "Y"} and calls[-1]["iteration"] == registration.iteration > 0
    assert np.allclose(calls[-1]["Y"], registration.TY) and 0 < registration.sigma2 < 1e-12
    assert np.array_equal(np.argmax(registration.P, axis=0), order)
    assert registration.P.sum() == pytest.approx(91) and len(registration.P) == 91
    with pytest.raises(ValueError, match="w"):
        pycpd.RigidRegistration(X=CURVE, Y=CURVE, w=1)


def test_large_clouds_in_millimetres_need_no_square_matrix(rng):
    y, other = (1000 * synthetic.sample(synthetic.rock(0), 100_000, rng) for _ in range(2))
    change = synthetic.smooth_map(rng, y, 0.06)
    tracemalloc.start()
    registration = pycpd.DeformableRegistration(X=change(other) @ turn(3), Y=y)
    ty, (g, w) = registration.register()
    assert np.allclose(y + g @ w, ty) and registration.P.shape == (100_000, 100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500e6 and error(ty, change(y) @ turn(3)) < 0.005


@pytest.mark.parametrize(("kind", "model"), [("rigid", "similarity"), ("affine", "affine"), ("nonrigid", "nonrigid")])
def test_probreg(kind, model, rng):
    source, target, truth = pair(model, rng)
    clouds, seen = [o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)) for points in (source, target)], []
    found, sigma2, q = result = probreg.cpd.registration_cpd(*clouds, kind, 0.1, 30, 1e-4, [seen.append])
    assert result.transformation is found is seen[-1] and sigma2 > 0 and q > 0
    vector = found.transform(clouds[0].points)
    assert isinstance(vector, o3d.utility.Vector3dVector) and error(np.array(vector), truth) < 0.005
    if kind == "nonrigid":
        assert np.allclose(
            source + np.exp(-cdist(source, source, "sqeuclidean") / (2 * found.beta)) @ found.w, vector, atol=1e-5
        )
    else:
        assert np.allclose(source @ (found.b if kind == "affine" else found.scale * found.rot).T + found.t, vector)
        assert np.allclose(found.inverse().transform(np.array(vector)), source)


def test_probreg_options(rng):
    source, target, truth = pair("rigid", rng)
    found = (
        cpd.RigidCPD(source, update_scale=False, tf_init_params={"rot": turn(3), "t": np.ones(3)})
        .registration(target)
        .transformation
    )
    assert found.scale == 1 and error(found.transform(source), truth) < 0.002
    x, rows = synthetic.smooth_map(rng, CURVE, 0.1)(CURVE), np.array([3, 40])
    found = cpd.registration_cpd(
        CURVE, x, "nonrigid_constrained", beta=0.5, idx_source=rows, idx_target=rows
    ).transformation
    assert found.beta == 0.5 and np.allclose(found.transform(CURVE)[rows], x[rows], atol=1e-6)


def test_probregs_other_methods(rng):
    from frgm3d.compat.probreg import bcpd, filterreg, gmmtree

    source, target, truth = pair("rigid", rng)
    (by_filter, sigma2, _), (by_tree, _) = (
        filterreg.registration_filterreg(source, target, objective_type="pt2pt"),
        gmmtree.registration_gmmtree(source, target, tree_level=2),
    )
    for found in (by_filter, by_tree):
        assert sigma2 > 0 and error(source @ found.rot.T + found.t, truth) < 0.002
    source, target, truth = pair("nonrigid", rng)
    found = bcpd.registration_bcpd(source, target)
    assert error(found.rigid_trans.transform(source + found.v), truth) < 0.01


def test_a_deformation_keeps_its_pose_away_from_the_points(rng):
    from frgm3d.compat.pycpd.deformable_registration import DeformableRegistration

    pose, around = synthetic.random_pose(rng, 2), rng.uniform(-3, 3, (50, 2))
    fit = DeformableRegistration(X=synthetic.moved(pose, CURVE), Y=CURVE)
    fit.register()
    by_probreg = cpd.registration_cpd(CURVE, synthetic.moved(pose, CURVE), "nonrigid").transformation
    for found in (fit.transform_point_cloud(around), by_probreg.transform(around)):
        assert np.allclose(found, synthetic.moved(pose, around), atol=0.02)


@pytest.mark.parametrize("name", ["RigidRegistration", "AffineRegistration", "DeformableRegistration"])
def test_a_nearly_symmetric_set_is_not_turned_over(name, rng):
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    oval, turn = np.column_stack([1.3 * np.cos(angles), np.sin(angles)]), 0.2
    truth = oval @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]] + 0.1
    found, _ = getattr(pycpd, name)(X=rng.permutation(rng.normal(truth, 0.005)), Y=oval).register()
    if name == "AffineRegistration":
        # An affine map can take the oval onto itself by any whole number of points, so the truth is one of many exact
        # fits. Of those, the least motion is due.
        assert cdist(found, truth).min(1).max() < 0.02
        assert np.linalg.norm(found - oval, axis=1).mean() <= np.linalg.norm(truth - oval, axis=1).mean() + 0.01
    else:
        assert np.linalg.norm(found - truth, axis=1).mean() < 0.15


@pytest.mark.parametrize("name", ["RigidRegistration", "AffineRegistration", "DeformableRegistration"])
def test_any_number_of_columns(name, rng):
    source = rng.normal(size=(70, 5))
    found, _ = getattr(pycpd, name)(X=rng.permutation(source + 0.2), Y=source).register()
    assert np.abs(found - source - 0.2).max() < 0.01


def test_max_iterations_bounds_the_callbacks(rng):
    source, calls = rng.normal(size=(50, 2)), {3: [], 100: []}
    for most, seen in calls.items():
        target = source + 0.2 * np.sin(source[:, ::-1])
        pycpd.DeformableRegistration(X=target, Y=source, max_iterations=most).register(
            lambda seen=seen, **step: seen.append(step)
        )
    assert 1 <= len(calls[3]) <= 3 and len(calls[100]) > 5


@pytest.mark.parametrize("degrees", [3, 150])  # settled in the given frame, and searched for
@pytest.mark.parametrize("name", ["RigidRegistration", "DeformableRegistration"])
def test_a_fitted_object_pickles(name, degrees):
    fit = getattr(pycpd, name)(X=CURVE @ turn(2, degrees), Y=CURVE)
    fit.register(lambda **_: None)
    copy = pickle.loads(pickle.dumps(fit))
    assert np.allclose(copy.transform_point_cloud(CURVE[::2]), CURVE[::2] @ turn(2, degrees), atol=0.01)
    assert np.allclose(copy.result.apply(CURVE), fit.result.apply(CURVE))


@pytest.mark.parametrize("name", ["RigidRegistration", "AffineRegistration", "DeformableRegistration"])
@pytest.mark.parametrize(("count", "cause"), [(1, "too few"), (9, "equal")])
@pytest.mark.parametrize("columns", [2, 4])
def test_a_source_with_no_shape_is_refused(name, count, cause, columns, rng):
    with pytest.raises(InputError, match=f"source: .*{cause}"):
        getattr(pycpd, name)(X=rng.random((20, columns)), Y=np.ones((count, columns))).register()


def test_initialize_sigma2(rng):
    from frgm3d.compat.pycpd.emregistration import initialize_sigma2

    x, y = rng.normal(size=(9, 3)), rng.normal(2, 3, (7, 3))
    assert initialize_sigma2(x, y) == pytest.approx(cdist(x, y, "sqeuclidean").mean() / 3)


@pytest.mark.parametrize("columns", [4, 6, 9])
def test_probregs_further_columns_come_along(columns, rng):
    source = rng.random((50, columns))
    target = source + np.pad([0.05] * 3, (0, columns - 3))
    assert np.allclose(cpd.registration_cpd(source, target).transformation.transform(source), target, atol=1e-6)


def test_probregs_transform_turns_normals():
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(FLAT))
    cloud.normals = o3d.utility.Vector3dVector(np.tile([0.6, 0, 0.8], (91, 1)))
    moved = probreg.transformation.RigidTransformation(turn(3), np.ones(3), 2.0).transform(cloud)
    assert np.allclose(moved.normals, turn(3) @ [0.6, 0, 0.8])


def test_a_deformation_of_few_points_does_not_follow_their_noise(rng):
    """Their own noisy copies are 1.6 noise levels from the truth, and CPD ends about 1 from it."""
    misses = []
    for draw in range(6):
        source = synthetic.sample(synthetic.rock(draw, 3), 50, rng)
        truth = synthetic.smooth_map(rng, source, 0.1)(source)
        found = pycpd.DeformableRegistration(X=rng.normal(truth, 0.005), Y=source).register()[0]
        misses.append(np.linalg.norm(found - truth, axis=1).mean() / 0.005)
    assert np.mean(misses) < 1.2


def noisy_copy(rng, count, noise, deformation=0.0):
    source = synthetic.sample(synthetic.rock(2, 4), count, rng)
    truth = synthetic.smooth_map(rng, source, deformation)(source) if deformation else source
    truth = truth @ turn(3, 8) + 0.05
    return source, rng.normal(truth, noise), truth


def test_noise_does_not_enlarge_the_scale(rng):
    source, target, _ = noisy_copy(rng, 150, 0.04)
    known = trimesh.registration.procrustes(source, target, scale=False)[1] - target.mean(0)
    least_squares = np.vdot(known, target - target.mean(0)) / np.vdot(known, known)
    scale = pycpd.RigidRegistration(X=rng.permutation(target), Y=source).register()[1][0]
    assert scale == pytest.approx(least_squares, abs=0.001)


def test_noise_as_wide_as_the_spacing_still_leaves_a_precise_pose(rng):
    """Known pairs would end about 0.05 noise levels off, and point-to-plane ICP 0.2."""
    source, target, truth = noisy_copy(rng, 3000, 0.04)
    found = pycpd.RigidRegistration(X=rng.permutation(target), Y=source).register()[0]
    assert np.linalg.norm(found - truth, axis=1).mean() < 0.12 * 0.04


def test_a_part_is_not_drawn_to_the_middle_of_a_noisy_whole(rng):
    source, target, truth = noisy_copy(rng, 3000, 0.02)
    is_kept = source[:, 0] < 0.5
    found = pycpd.RigidRegistration(X=target, Y=source[is_kept]).register()[0]
    assert np.linalg.norm(found - truth[is_kept], axis=1).mean() < 0.5 * 0.02


def test_a_search_does_not_blunt_the_deformation_of_a_noisy_copy(rng):
    source, target, truth = noisy_copy(rng, 500, 0.04, deformation=0.1)
    found = pycpd.DeformableRegistration(X=rng.permutation(target), Y=source).register()[0]
    assert np.linalg.norm(found - truth, axis=1).mean() < 0.45 * 0.04


def test_a_search_in_doubt_warns_and_says_so(rng, monkeypatch):
    monkeypatch.setattr("frgm3d._registration.judge.verdict.chances_of", lambda *_: {"no_fit": 0.6})
    monkeypatch.setattr("frgm3d.compat._given_frame.GivenFrame.is_plain", False)
    registration = pycpd.DeformableRegistration(X=rng.normal(CURVE, 0.003), Y=CURVE)
    with pytest.warns(DataWarning, match="not reliable"):
        registration.register()
    assert not registration.result.reliable


@pytest.mark.parametrize("seed", [3, 6, 12])
def test_a_fit_does_not_stop_while_its_blur_is_still_falling(seed):
    """The prior would then be learnt from blurred correspondences, which show no deformation."""
    rng = np.random.default_rng(seed)
    source = rng.uniform(-1, 1, (110, 2))
    truth = source + 0.08 * np.sin(1.5 * source[:, ::-1] + rng.uniform(0, 6, 2))
    found = pycpd.DeformableRegistration(X=rng.normal(truth[:80], 0.01), Y=source).register()[0]
    assert np.linalg.norm(found - truth, axis=1).mean() < 0.008
