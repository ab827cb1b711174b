"""What every model promises, for every kind of array."""

import gc
import pickle
import random

import numpy as np
import pytest
import synthetic
from helpers import MODELS, error, pair, pose_for
from scipy.spatial import cKDTree

import frgm3d
from frgm3d import InputError

pytestmark = pytest.mark.parametrize("model", MODELS)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_answer_is_right_and_repeats_and_nothing_is_touched(model, dim, rng):
    source, target, truth = pair(model, rng, dim)
    source.flags.writeable = target.flags.writeable = False
    states = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    result, again = (frgm3d.register(source, target, model) for _ in range(2))
    assert error(result.apply(source), truth) < 0.005 and result.reliable and result.warnings == []
    assert np.array_equal(result.apply(source), again.apply(source))
    assert pickle.dumps((np.random.get_state(), random.getstate())) == states  # noqa: NPY002
    assert result.transformation.shape == (dim + 1, dim + 1) and np.linalg.det(result.transformation) > 0
    distances, nearest = cKDTree(target).query(result.apply(source))
    assert np.allclose(result.residuals, distances) and (result.matches == nearest).all()
    assert result.fitness == np.mean(distances < result.inlier_distance) > 0.8


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e6, 0), (1, 1.6e7)])
def test_any_unit_and_offset(model, unit, offset, rng):
    source, target, _ = pair(model, rng)
    plain, other = (
        frgm3d.register(source, target, model),
        frgm3d.register(unit * source + offset, unit * target + offset, model),
    )
    assert error((other.apply(unit * source + offset) - offset) / unit, plain.apply(source)) < 1e-5
    assert other.fitness == pytest.approx(plain.fitness, abs=1e-3)


class Sub(np.ndarray):
    pass


@pytest.mark.parametrize(
    "kind",
    [
        lambda p: p.astype(np.int32),
        lambda p: p.astype(np.float32),
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.array,
        lambda p: np.repeat(p, 2, axis=1)[:, ::2],
        lambda p: p.view(Sub),
        lambda p: p.astype(">f8"),
    ],
)
def test_any_kind_of_array(model, kind, rng):
    source = np.rint(1000 * synthetic.outline(2, 50))
    target = source[:, ::-1] * [-1, 1] + 40
    assert np.allclose(frgm3d.register(kind(source), kind(target), model).apply(kind(source)), target, atol=1e-4)


def test_bad_rows_are_skipped_and_indices_stay_the_callers(model, rng):
    source, target, truth = pair(model, rng)
    source[::7, 1], target[::5, 0] = np.nan, np.inf
    with pytest.warns(frgm3d.DataWarning, match="skipped"):
        result = frgm3d.register(source, target, model)
    here, there = result.correspondence_set.T
    assert (here % 7).all() and (there % 5).all() and len(here) > 1500
    assert error(target[there], truth[here]) < 0.02
    assert np.isnan(result.apply(source)[::7]).all() and (result.matches[::7] == -1).all()


def test_duplicates_and_flat_shapes(model, rng):
    flat = np.repeat(np.column_stack([synthetic.outline(3, 70), np.zeros(70)]), 3, axis=0)
    target = synthetic.moved(pose_for(model, rng), flat)
    assert error(frgm3d.register(flat, rng.permutation(target), model).apply(flat), target) < 1e-6


@pytest.mark.parametrize("count", [3, 4, 7])
def test_the_fewest_points_give_a_finite_answer(model, count, rng):
    for dim in (2, 3):
        source, target = rng.normal(size=(2, count, dim))
        result = frgm3d.register(source, target, model)
        assert np.isfinite(result.apply(source)).all() and not result.reliable


def test_a_line_is_never_reliable(model):
    line = np.outer(np.linspace(0, 1, 300), [1, 2, 3])
    assert not frgm3d.register(line, line[::2] + 1, model).reliable


def test_later_changes_to_the_input_do_not_reach_the_result(model, rng):
    source, target, _ = pair(model, rng, 2)
    result = frgm3d.register(source, target, model)
    target += 100
    assert result.fitness > 0.8


GOOD = np.random.default_rng(0).normal(size=(20, 3))


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (np.zeros((0, 3)), {}, "source.*empty"),
        ([], {}, "empty"),
        (GOOD[:2], {}, "too few"),
        (np.ones((9, 3)), {}, "equal"),
        (GOOD[:, :2], {}, "mixed dimensions"),
        (GOOD.T, {}, "transposed"),
        (GOOD * np.nan, {}, "finite"),
        ([[1, 2, 3], [1, 2]], {}, "rectangular"),
        (GOOD * 1j, {}, "real"),
        (None, {}, "source"),
        (GOOD * 1e200, {}, "size"),
        (GOOD, {"init": np.eye(3)}, "init"),
        (GOOD, {"init": np.zeros((4, 4))}, "init"),
        (GOOD, {"init": np.diag([1, 1, -1, 1])}, "mirror"),
        (GOOD, {"init": np.full((4, 4), np.nan)}, "init"),
        (GOOD, {"landmarks": GOOD}, "landmarks"),
        (GOOD, {"landmarks": (GOOD[:3], GOOD[:4])}, "landmarks"),
        (GOOD, {"landmarks": (GOOD[:3], GOOD[:3] * np.nan)}, "landmarks"),
        (GOOD, {"stiffness": 0}, "stiffness"),
        (GOOD, {"seed": -1}, "seed"),
        ("nowhere.ply", {}, "nowhere.ply.*no such file"),
    ],
)
def test_refusals(model, source, options, words):
    with pytest.raises(InputError, match=words):
        frgm3d.register(source, GOOD, model, **options)


@pytest.mark.parametrize("dim", [2, 3])
def test_saved_and_pickled_results_move_points_identically(model, dim, rng, tmp_path):
    source, target, _ = pair(model, rng, dim)
    result, elsewhere = frgm3d.register(source, target, model), rng.normal(size=(50, dim))
    result.save(tmp_path / "result")
    assert all(array.dtype != object for array in np.load(tmp_path / "result", allow_pickle=False).values())
    for copy in (frgm3d.load_result(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert np.array_equal(copy.apply(elsewhere), result.apply(elsewhere))
        assert np.array_equal(copy.correspondence_set, result.correspondence_set)
        assert (copy.fitness, copy.inlier_rmse, copy.reliable, copy.model) == (
            result.fitness,
            result.inlier_rmse,
            True,
            model,
        )


def test_the_callback_sees_the_answer_last(model, rng, capfd):
    source, target, _ = pair(model, rng)
    steps = []
    result = frgm3d.register(source, target, model, callback=steps.append)
    assert [step.iteration for step in steps] == list(range(1, len(steps) + 1)) and steps[-1].stage == "done"
    assert np.allclose(steps[-1].apply(source), result.apply(source))
    assert capfd.readouterr() == ("", "")


def test_a_call_leaves_no_shapes_to_the_garbage_collector(model, rng):
    source, target, _ = pair(model, rng)
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each).__name__ == "Cloud" for each in gc.get_objects())
        frgm3d.register(source, target, model)
        assert sum(type(each).__name__ == "Cloud" for each in gc.get_objects()) <= before
    finally:
        gc.enable()
