"""The odds, the doubts, and the promise that every call ends in a result or a clear error."""

import json

import numpy as np
import pytest
import synthetic
import trimesh
from helpers import DATA, MODELS, cli, error
from simulated import places, sensors
from synthetic import moved, random_pose, rock, sample

import frgm3d
from frgm3d._registration.candidate import Candidate
from frgm3d._registration.stages import surfaces


@pytest.fixture(scope="module")
def scans():
    return [frgm3d.read(DATA / name).points for name in ("scan_a.ply", "scan_b.ply")]


def test_a_plain_fit_is_likely_and_strangers_are_not(rng):
    source = sample(rock(0, 4), 3000, rng)
    same, other = (frgm3d.register(source, sample(rock(seed, 4), 3000, rng)) for seed in (0, 5))
    assert same.probability > 0.95 and same.doubts == ()
    assert other.probability < 0.2 and not other.reliable
    assert [doubt.message for doubt in other.doubts] == other.warnings and all(doubt.advice for doubt in other.doubts)


@pytest.mark.parametrize(
    ("factor", "words"), [(1000, "millimetres"), (25.4, "inches"), (0.001, "millimetres"), (100, "100")]
)
def test_another_unit_is_named_and_never_mended(scans, factor, words):
    result = frgm3d.register(scans[0], factor * scans[1])
    assert result.doubts[0].code == "units" and words in result.doubts[0].message
    assert np.linalg.det(result.transformation) == pytest.approx(1)


def test_odds_and_doubts_are_saved_and_printed(scans, tmp_path):
    frgm3d.write(tmp_path / "b.ply", 1000 * scans[1])
    run = cli("register", DATA / "scan_a.ply", "b.ply", "--json", "--save", "r.npz", cwd=tmp_path)
    printed, saved = json.loads(run.stdout), frgm3d.load_result(tmp_path / "r.npz")
    assert run.returncode == 3 and printed["doubts"][0]["code"] == saved.doubts[0].code == "units"
    assert printed["probability"] == saved.probability < 0.5 and "similarity" in saved.doubts[0].advice


def test_the_rings_of_a_lidar_do_not_pull_a_true_pose_away():
    rng = np.random.default_rng(3)
    place = places.room(rng)
    eye = place.station(rng)
    stands = [sensors.looking(eye + shift, eye + shift + [1, 0, 0]) for shift in ([0, 0, 0], [0.4, 0.2, 0])]
    sweeps = [moved(np.linalg.inv(stand), sensors.lidar(rng, place, stand)) for stand in stands]
    truth = np.linalg.inv(stands[1]) @ stands[0]
    for init in (truth, None):
        result = frgm3d.register(*sweeps, init=init)
        assert np.linalg.norm(result.apply(sweeps[0]) - moved(truth, sweeps[0]), axis=1).mean() < 0.02


def test_of_equal_poses_the_least_motion_comes_first(rng):
    box = places.block(3, 2, 1)
    source, target = sample(box, 4000, rng), sample(box, 4000, rng) + 0.05
    result = frgm3d.register(source, target)
    assert error(result.apply(source), source + 0.05) < 0.002 and len(result.alternatives) == 3


def anything(rng):
    count = int(rng.choice([4, 9, 60, 700, 2500]))
    kinds = [
        lambda: rng.normal(size=(count, 3)),
        lambda: rng.normal(size=(count, 3)) * [1, 1, 0],
        lambda: rng.normal(size=(count, 1)) * [1, 2, 3],
        lambda: np.round(rng.normal(size=(count + 20, 3))),
        lambda: sample(rock(count, 3), count, rng),
        lambda: np.vstack([sample(rock(1, 3), count, rng), np.zeros((count, 3)), [[300, 0, 0]]]),
        lambda: rock(count, int(rng.integers(3))),
    ]
    pose = random_pose(rng) @ np.diag([*[10 ** rng.uniform(-1.5, 1.5)] * 3, 1])
    shape = kinds[rng.integers(len(kinds))]()
    return moved(pose, shape) if isinstance(shape, np.ndarray) else shape.apply_transform(pose)


@pytest.mark.parametrize("seed", range(12))
def test_unrelated_shapes_end_in_a_result_or_an_input_error(seed):
    rng = np.random.default_rng(seed)
    source, target = anything(rng), anything(rng)
    try:
        result = frgm3d.register(source, target, MODELS[seed % 4])
    except frgm3d.InputError as refusal:
        assert "source" in str(refusal) or "target" in str(refusal)
        return
    assert np.isfinite(result.apply(synthetic.outline(0, 5) @ np.eye(2, 3))).all()
    assert 0 <= result.probability <= 1 and result.reliable == (result.probability >= 0.8) and repr(result)


def test_a_view_of_a_thin_plate_stays_on_the_face_that_it_saw(rng):
    """The survey has both faces, and more of the bare one. Only the blocks say which the camera saw."""
    parts = [places.set_at(places.block(120, 80, 2), 0, 0)]
    parts += [
        places.set_at(places.block(25, 20, height), x, y, 2)
        for x, y, height in ((-40, 20, 22), (35, 18, 12), (5, -22, 17))
    ]
    plate = trimesh.util.concatenate(parts)
    survey = rng.normal(sample(plate, 4000, rng), 0.1)
    viewpoint = sensors.looking(np.array([110, -90, 170.0]), np.zeros(3))
    view = sensors.hits(rng, plate, viewpoint, sensors.pinhole_rays(50, 200), 0.1, 1000)
    start = np.eye(4)
    start[2, 3] = 2  # the bare face on the one that was seen
    assert error(frgm3d.register(survey, view, init=start).apply(survey), survey) < 0.002


@pytest.mark.parametrize("seed", range(2))
def test_a_stretch_of_corridor_is_placed_whichever_way_it_faces(seed):
    rng = np.random.default_rng(seed)
    parts = [places.set_at(places.block(60, 4, 3), 0, 0)]
    for along, side in ((-9, 1), (-5.5, -1), (0, 1), (2, 1), (7.5, -1), (14, -1), (19, 1)):
        parts.append(places.set_at(places.block(*rng.uniform(0.6, 1.0, 2), rng.uniform(1, 2)), along, 1.5 * side))
    whole, part = (rng.normal(sample(trimesh.util.concatenate(parts), 60_000, rng), 0.005) for _ in range(2))
    whole, part, pose = whole[np.abs(whole[:, 0]) < 25], part[np.abs(part[:, 0] + 2) < 9], random_pose(rng)
    result = frgm3d.register(moved(pose, part), whole)
    assert np.linalg.norm(result.apply(moved(pose, part)) - part, axis=1).mean() < 0.02


def test_a_nearly_symmetric_part_is_turned_over_although_it_fits_well(rng, monkeypatch):
    corners = (-1, 0.5, 0.3), (1, 0.5, -0.3), (-1, -0.5, -0.3), (1, -0.5, 0.3)
    bosses = [places.block(0.6, 0.6, 0.9 + 0.16 * (k == 0)).apply_translation(at) for k, at in enumerate(corners)]
    part = trimesh.util.concatenate([places.block(3, 2, 0.5), *bosses])
    source, target = (rng.normal(sample(part, 12_000, rng), 0.002) for _ in range(2))
    monkeypatch.setattr(surfaces, "_quick_poses", lambda problem: [Candidate(np.diag([-1.0, -1, 1, 1]))])
    result = frgm3d.register(source, target + 20)
    assert result.reliable and error(result.apply(source), source + 20) < 0.002
