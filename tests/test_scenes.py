"""Little evidence among much surface: scenes, floors, pipes, planes; other poses and other hands."""

import numpy as np
import pytest
import synthetic
import trimesh
from helpers import MODELS, error, pair
from synthetic import moved, sample

import frgm3d


def test_three_copies_on_a_table_are_all_found(rng):
    sought, other = synthetic.rock(1, 4), synthetic.rock(2, 4)
    poses = [synthetic.set_down(sought, place, rng) for place in ((-3.2, 1), (0, -1.5), (3.2, 1))]
    things = [sought.copy().apply_transform(pose) for pose in poses]
    things.append(other.apply_transform(synthetic.set_down(other, (0, 2.5), rng)))
    result = frgm3d.register(sought, synthetic.depth_frame(things, rng))
    found = [each.apply(sought.vertices) for each in (result, *result.alternatives)]
    assert len(found) == 3 and "rival" in result.warnings[0]
    assert all(min(error(points, moved(pose, sought.vertices)) for points in found) < 0.002 for pose in poses)


@pytest.mark.parametrize("scene_first", [False, True])
def test_an_object_is_not_flagged_for_covering_little_of_its_scene(scene_first, rng):
    things = [synthetic.rock(k, 4) for k in range(3)]
    poses = [synthetic.set_down(thing, (3.2 * k - 3.2, k % 2), rng) for k, thing in enumerate(things)]
    scene = synthetic.depth_frame([thing.copy().apply_transform(pose) for thing, pose in zip(things, poses)], rng)
    result = frgm3d.register(scene, things[0]).inverse() if scene_first else frgm3d.register(things[0], scene)
    assert result.reliable and error(result.apply(things[0].vertices), moved(poses[0], things[0].vertices)) < 0.002


def test_an_object_on_a_floor_decides_the_pose(rng):
    rock, pose = synthetic.rock(4), synthetic.random_pose(rng)
    rock.apply_transform(synthetic.set_down(rock, (0, 0), rng))
    floors = [np.pad(rng.uniform(-6, 6, (60_000, 2)) + shift, ((0, 0), (0, 1))) for shift in ([2, 0], [-1, 1])]
    source, target = (rng.normal(np.vstack([sample(rock, 8000, rng), floor]), 0.003) for floor in floors)
    result = frgm3d.register(source, moved(pose, target))
    assert result.reliable and error(result.apply(source), moved(pose, source)) < 0.001


def test_a_box_with_one_boss_has_one_pose(rng):
    boss = trimesh.creation.cylinder(0.15, 0.2).apply_translation((0.9, 0.4, 0.6))
    box, pose = trimesh.util.concatenate([trimesh.creation.box((3, 2, 1)), boss]), synthetic.random_pose(rng)
    source = rng.normal(sample(box, 40_000, rng), 0.001)
    result = frgm3d.register(source, moved(pose, rng.normal(sample(box, 40_000, rng), 0.001)))
    assert result.reliable and error(result.apply(source), moved(pose, source)) < 0.001


def test_a_plain_box_lists_its_other_poses(rng):
    box = trimesh.creation.box((3, 2, 1))
    result = frgm3d.register(*(rng.normal(sample(box, 20_000, rng), 0.001) for _ in range(2)))
    turns = {tuple(np.diag(each.transformation)[:3].round(2)) for each in (result, *result.alternatives)}
    assert not result.reliable and turns == {(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)}


@pytest.mark.parametrize("seed", range(2))
def test_two_stubs_fix_a_pipe(seed):
    rng = np.random.default_rng(seed)

    def scan(start):
        angles, along = rng.uniform(0, 2 * np.pi, 80_000), rng.uniform(start, start + 4, 80_000)
        parts = [np.column_stack([along, 0.2 * np.cos(angles), 0.2 * np.sin(angles)])]
        for place, turn, length in ((1.5, 0.3, 0.12), (3.1, 1.9, 0.2)):
            angles, out = rng.uniform(0, 2 * np.pi, 900), rng.uniform(0.2, 0.2 + length, 900)
            stub = np.column_stack([place + 0.05 * np.cos(angles), out, 0.05 * np.sin(angles)])
            parts.append(moved(trimesh.transformations.rotation_matrix(turn, [1, 0, 0]), stub))
        return rng.normal(np.vstack(parts), 0.001)

    source, pose = scan(0), synthetic.random_pose(rng)
    result = frgm3d.register(source, moved(pose, scan(0.8)))
    assert result.reliable and np.abs(result.apply(source) - moved(pose, source)).mean() < 0.002


def test_planar_points_in_any_plane_get_the_planar_search(rng):
    curve = np.pad(synthetic.outline(3, 3000), ((0, 0), (0, 1)))
    tilt, pose = synthetic.random_pose(rng), synthetic.random_pose(rng)
    source = moved(tilt, curve[:1500:2])
    result = frgm3d.register(source, moved(pose @ tilt, curve[1::2]))
    assert result.reliable and error(result.apply(source), moved(pose, source)) < 0.002
    assert not result.mirrored


@pytest.mark.parametrize("model", MODELS)
def test_a_mirror_image_is_taken_only_when_allowed(model, rng):
    source, target, truth = pair(model, rng)
    source = source * [-1, 1, 1]
    result = frgm3d.register(source, target, model, allow_mirror=True)
    assert result.mirrored and result.reliable and error(result.apply(source), truth) < 0.01
    rock = synthetic.rock(1, 3).apply_scale([-1, 1, 1])
    assert rock.volume > 0 and result.apply(rock).volume > 0
    assert not frgm3d.register(source, target, model).mirrored


def test_a_flipped_axis_is_named_and_a_symmetric_shape_is_not_mirrored(rng):
    source, target, _ = pair("rigid", rng)
    assert "mirror image" in " ".join(frgm3d.register(source * [1, 1, -1], target).warnings)
    face = synthetic.face()
    assert not frgm3d.register(sample(face, 8000, rng), sample(face, 8000, rng), allow_mirror=True).mirrored
