"""Many scans with rough poses: starts, locks, doubts, the links' figures, and trajectory files."""

import itertools
import json
import pickle
import warnings
from unittest import mock

import numpy as np
import open3d as o3d
import pytest
import synthetic
import trimesh
from helpers import DATA, cli, error
from PIL import Image
from synthetic import moved, random_pose, rock, sample, scan
from trimesh.transformations import quaternion_from_matrix, rotation_matrix, translation_matrix

import frgm3d
from frgm3d._scans.groups import grouped
from frgm3d._scans.links import Link
from frgm3d._scans.trajectories import read_trajectory, write_trajectory

NOISE = 0.002


def views(rng, poses):
    """Overlapping scans of a stone, which the `poses` take into its frame."""
    directions = [np.array([np.cos(0.6 * k), np.sin(0.6 * k), 0.3]) for k in range(len(poses))]
    scans = [rng.normal(scan(rock(2), direction, 3000, rng), NOISE) for direction in directions]
    return [moved(np.linalg.inv(pose), points) for pose, points in zip(poses, scans)]


def worst_error(found, scans, poses):
    truths = np.linalg.inv(poses[0]) @ np.array(poses)
    return max(error(moved(pose, points), moved(truth, points)) for pose, points, truth in zip(found, scans, truths))


def roughly(poses, rng):
    return [rotation_matrix(0.04, rng.normal(size=3)) @ pose for pose in poses]


def test_rough_poses_on_a_map_are_refined_and_each_link_has_its_figures(rng, tmp_path):
    poses = [random_pose(rng) for _ in range(4)]
    scans, on_map = views(rng, poses), translation_matrix([455_000, 5_400_000, 300])
    with warnings.catch_warnings(action="error"):
        alignment = frgm3d.align_scans(scans, init=on_map @ np.array(roughly(poses, rng)), search=False)
    assert np.array_equal(alignment.poses[0], np.eye(4)) and worst_error(alignment.poses, scans, poses) < 0.001
    assert [(link.first, link.second) for link in alignment.links] == alignment.pairs
    assert len(set(map(frozenset, alignment.pairs))) == len(alignment.pairs) >= 3
    for link in alignment.links:
        assert link.overlap > 0.2 and NOISE / 2 < link.surface_distance < 3 * NOISE and link.probability > 0.8
    assert pickle.loads(pickle.dumps(alignment)).links == alignment.links
    alignment.screenshot(tmp_path / "a.png")
    assert np.array(Image.open(tmp_path / "a.png").convert("RGB")).std(2).mean() > 5


@pytest.mark.parametrize(("wrong", "ordered"), [(0, False), (2, True)])
def test_a_wrong_or_missing_pose_is_searched_anew(wrong, ordered, rng):
    poses = [random_pose(rng) for _ in range(4)]
    scans, init = views(rng, poses), roughly(poses, rng)
    init[wrong], init[3] = random_pose(rng), None
    alignment = frgm3d.align_scans(scans, init=init, ordered=ordered)
    assert not alignment.warnings and worst_error(alignment.poses, scans, poses) < 0.001


def test_a_bare_corridor_keeps_its_odometry_and_is_flagged(rng):
    hall = trimesh.creation.box((40, 2, 2.5))
    frames = [rng.normal(sample(hall, 12_000, rng) - [0.5 * k, 0, 0], 0.005) for k in range(3)]
    frames, poses = (
        [each[np.abs(each[:, 0]) < 5] for each in frames],
        [translation_matrix([k / 2, 0, 0]) for k in range(3)],
    )
    with pytest.warns(frgm3d.DataWarning, match="scans 1 to 2 are placed in doubt"):
        assert np.allclose(frgm3d.align_scans(frames, ordered=True, init=poses).poses, poses, atol=0.02)
    with pytest.warns(frgm3d.DataWarning, match="in doubt.*init"):
        frgm3d.align_scans(frames, ordered=True)


def test_scans_that_are_aligned_already_stay_so(rng):
    """Each would share more with its neighbour if it were turned onto the next side of the box."""
    box, scans = trimesh.creation.box((1, 1, 1.6)), []
    for k in range(4):
        points = sample(box, 8000, rng)
        scans.append(rng.normal(points[points @ [np.cos(k * np.pi / 2), np.sin(k * np.pi / 2), 0.3] > -0.2], NOISE))
    with warnings.catch_warnings(action="ignore"):
        assert np.allclose(frgm3d.align_scans(scans).poses, np.eye(4), atol=0.01)


def test_locks_hold_exactly_about_the_axes_of_the_given_frame(rng):
    headings = [rotation_matrix(k, [0, 0, 1], rng.normal(size=3)) for k in range(3)]
    found = frgm3d.align_scans(scans := views(rng, headings), rotation="z", translation="xy").poses
    assert all(np.array_equal(pose[2], [0, 0, 1, 0]) for pose in found) and worst_error(found, scans, headings) < 0.001

    tilts = [random_pose(rng) for _ in range(3)]
    poses = [heading @ tilt for heading, tilt in zip(headings, tilts)]
    found = frgm3d.align_scans(scans := views(rng, poses), init=tilts, rotation="z").poses
    assert worst_error(found, scans, poses) < 0.001
    assert all(np.allclose((tilts[0] @ pose)[2, :3], tilt[2, :3], atol=1e-12) for pose, tilt in zip(found, tilts))


def test_blank_frames_are_left_out(rng):
    poses = [random_pose(rng) for _ in range(2)]
    first, second = scans = views(rng, poses)
    with pytest.warns(frgm3d.DataWarning, match="is blank"):
        alignment = frgm3d.align_scans([np.zeros((0, 3)), first, first * np.nan, 0 * first, second], ordered=True)
    assert [pose is None for pose in alignment.poses] == [True, False, True, True, False]
    assert worst_error(alignment.poses[1::3], scans, poses) < 0.001 and set(alignment.pairs[0]) == {1, 4}
    assert set(alignment.merged().fields["scan"]) == {1, 4} and len(alignment.pose_graph.nodes) == 5


@pytest.mark.parametrize(
    ("init", "words"),
    [([np.eye(4)], "each of the 2"), (3, "for each scan"), ([np.eye(4), np.diag([2, 2, 2, 1])], "scan 1.*scales")],
)
def test_bad_poses_are_refused(init, words, rng):
    with pytest.raises(frgm3d.InputError, match=words):
        frgm3d.align_scans([rng.random((9, 3))] * 2, init=init)


@pytest.mark.parametrize("suffix", [".txt", ".log", ".tum"])
def test_a_trajectory_comes_back_as_written(suffix, rng, tmp_path):
    poses = [random_pose(rng), None, random_pose(rng)]
    write_trajectory(tmp_path / f"a{suffix}", poses)
    found = read_trajectory(tmp_path / f"a{suffix}").poses
    assert np.allclose(found[::2], poses[::2], atol=1e-14) and np.isnan(found[1]).all()


def test_open3d_reads_our_log_and_we_read_its_own(rng, tmp_path):
    poses = [random_pose(rng) for _ in range(2)]
    write_trajectory(tmp_path / "ours.log", poses)
    theirs = o3d.io.read_pinhole_camera_trajectory(str(tmp_path / "ours.log"))
    assert np.allclose([np.linalg.inv(camera.extrinsic) for camera in theirs.parameters], poses)
    o3d.io.write_pinhole_camera_trajectory(str(tmp_path / "theirs.log"), theirs)
    assert np.allclose(read_trajectory(tmp_path / "theirs.log").poses, poses, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 2 3 4 5", "no trajectory"),
        ("1 0 0 0\n0 1 0 0\n0 0 1 0", "cut off"),
        ("1 0 0 0\n0 1 0\n", "line 2"),
        ("#N/A 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1", "line 1"),
        ("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 x", "line 2: 'x'"),
        ("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 2", "line 2.*quaternion"),
        ("# t x y z qw qx qy qz\n0 0 0 0 1 0 0 0", "order w x y z"),
    ],
)
def test_a_bad_trajectory_names_its_fault(text, words, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(frgm3d.InputError, match=words):
        read_trajectory(tmp_path / "a.txt")


def test_the_shell_takes_and_writes_a_tum_trajectory(rng, tmp_path):
    poses, lines = [random_pose(rng) for _ in range(2)], []
    for k, (points, pose) in enumerate(zip(scans := views(rng, poses), roughly(poses, rng))):
        np.save(tmp_path / f"{k}.npy", points)
        w, *xyz = quaternion_from_matrix(pose)
        lines.append(" ".join([f"1305031102.17530400{k}", *(f"{x:.4f}" for x in (*pose[:3, 3], *xyz, w))]))
    (tmp_path / "in.txt").write_text("\n".join(lines))
    run = cli(
        "merge", "0.npy", "1.npy", "--init", "in.txt", "--no-search", "--poses", "out.tum", "--json", cwd=tmp_path
    )
    written = read_trajectory(tmp_path / "out.tum")
    assert run.returncode == 0 and len(json.loads(run.stdout)["links"]) == 1
    assert worst_error(written.poses, scans, poses) < 0.001 and written.stamps[1] == "1305031102.175304001"


def test_an_alignment_from_version_0_3_has_links_and_a_page(tmp_path):
    old = pickle.loads((DATA.parent / "tests/saved/v3-public-objects.pickle").read_bytes())["objects"]
    (link,) = old["alignment"].links
    assert link.overlap > 0.2 and np.isnan(old["inspection"].unmeasured) and "passed" in repr(old["inspection"])
    old["alignment"].report(tmp_path / "a.html")
    assert "scans are placed" in (tmp_path / "a.html").read_text()


def test_a_strong_false_link_is_dropped_by_its_loops(rng):
    """The false link is the strongest, but every third scan says otherwise."""
    poses, pairs = [synthetic.random_pose(rng) for _ in range(5)], list(itertools.combinations(range(5), 2))
    points = rng.normal(size=(30, 3))
    true = [Link(a, b, np.linalg.inv(poses[b]) @ poses[a], 1.0, points, 1) for a, b in pairs[1:]]
    false = Link(0, 1, synthetic.random_pose(rng), 3.0, points, 1)
    with mock.patch("frgm3d._scans.groups.is_contradicted", return_value=False):  # no free space gives it away
        found = grouped(poses, [false, *true])
    assert set(found.links) == set(true)
    assert np.allclose(np.linalg.inv(found.poses[1]) @ found.poses[0], np.linalg.inv(poses[1]) @ poses[0])
