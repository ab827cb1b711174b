"""Real scans with known poses. Skipped where the data are absent."""

import json

import numpy as np
import open3d as o3d
import pytest
from helpers import cli
from synthetic import moved, random_pose

import frgm3d


def bunny(shared, rng):
    pack = np.load(shared / "data/scans/bunny.npz")
    turns = [random_pose(rng) for _ in range(10)]
    scans = [moved(turn, pack[f"points_{k}"].astype(float)) for k, turn in enumerate(turns)]
    return scans, pack["poses"] @ np.linalg.inv(turns)


def gap(pose, truth, points):
    return np.linalg.norm(moved(pose, points) - moved(truth, points), axis=1).mean()


def test_two_bunny_scans_from_the_command_line(shared, rng, tmp_path):
    scans, poses = bunny(shared, rng)
    clouds = [o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)) for points in scans[:2]]
    for name, cloud in zip("ab", clouds):
        o3d.io.write_point_cloud(str(tmp_path / f"{name}.ply"), cloud)
    run = cli("register", "a.ply", "b.ply", "--json", cwd=tmp_path)
    answer = json.loads(run.stdout)
    pose = np.array(answer["transformation"])
    assert gap(pose, np.linalg.inv(poses[1]) @ poses[0], scans[0]) < 0.0025 and answer["reliable"]
    theirs = o3d.pipelines.registration.evaluate_registration(*clouds, float(run.stderr.split(": ")[-1]), pose)
    assert (answer["fitness"], answer["inlier_rmse"]) == pytest.approx((theirs.fitness, theirs.inlier_rmse))


def test_ten_bunny_scans_and_a_stranger(shared, rng):
    scans, poses = bunny(shared, rng)
    with pytest.warns(frgm3d.DataWarning, match="scan 10"):
        found = frgm3d.align_scans([*scans, np.load(shared / "data/scans/range01.npz")["points_0"] / 9]).poses
    assert found[10] is None
    assert max(gap(found[k], np.linalg.inv(poses[0]) @ poses[k], scans[k]) for k in range(10)) < 0.001
