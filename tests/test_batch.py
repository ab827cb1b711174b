import csv
import itertools
import json
import multiprocessing
import os
import signal
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import open3d as o3d
import pytest
from helpers import cli, command, error
from synthetic import moved, random_pose, rock, sample, scan
from threadpoolctl import threadpool_info

import frgm3d
from frgm3d._base.threads import small_matrices


def collection(rng, count):
    poses = [random_pose(rng) for _ in range(count)]
    return sample(rock(0, 4), 3000, rng), [moved(pose, sample(rock(0, 4), 3000, rng)) for pose in poses], poses


@pytest.mark.parametrize("model", ["rigid", "nonrigid"])
def test_results_come_in_order_with_errors_in_place(model, rng):
    source, targets, _ = collection(rng, 3)
    results = list(frgm3d.register_many(source, [targets[0], "nowhere.ply", targets[1], [], targets[2]], model))
    assert all(isinstance(result, frgm3d.InputError) for result in results[1::2])
    for result, target in zip(results[::2], targets):
        assert np.array_equal(result.apply(source), frgm3d.register(source, target, model).apply(source))


def test_blas_is_held_to_one_thread_from_any_thread_and_let_go():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    def held():
        with small_matrices():
            return set(counts())

    assert held() == {1}
    before = counts()
    with ThreadPoolExecutor(2) as pool:
        assert all(job.result() == {1} for job in [pool.submit(held) for _ in range(6)])
    assert counts() == before


def test_targets_are_taken_a_few_at_a_time(rng):
    source, targets, _ = collection(rng, 1)
    taken = itertools.count()
    results = frgm3d.register_many(source, (targets[0] for _ in taken))
    assert next(results).reliable and next(taken) <= 2 * os.cpu_count() + 1


def test_a_process_pool_takes_open3d_objects(rng):
    source, targets, poses = collection(rng, 2)
    clouds = [o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)) for points in (source, *targets)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for result, pose in zip(frgm3d.register_many(clouds[0], clouds[1:], executor=pool), poses, strict=True):
            assert error(result.apply(source), moved(pose, source)) < 0.002


def test_a_dask_cluster_agrees_even_when_a_worker_is_killed(rng, tmp_path):
    distributed = pytest.importorskip("distributed")
    source, targets, _ = collection(rng, 10)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers = list(client.run(os.getpid).values())
        results = frgm3d.register_many(source, targets, executor=client.get_executor())
        found = list(itertools.islice(results, 3))
        os.kill(workers[0], signal.SIGKILL)
        found += results
        for name, points in (("a.ply", source), ("b.ply", targets[0])):
            frgm3d.write(tmp_path / name, points)
        assert (
            cli(
                "batch", "a.ply", "b.ply", "-o", "out", "--scheduler", cluster.scheduler_address, cwd=tmp_path
            ).returncode
            == 0
        )
    for result, target in zip(
        [*found, frgm3d.load_result(tmp_path / "out/b.npz")], [*targets, targets[0]], strict=True
    ):
        assert np.allclose(result.transformation, frgm3d.register(source, target).transformation, rtol=0, atol=1e-12)


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.npz")}


def test_the_batch_command(rng, tmp_path):
    source, targets, poses = collection(rng, 3)
    names, out = ["x/scan.ply", "y/scan.ply", "=1+1.ply"], tmp_path / "out"
    for name, points in zip(["template.ply", "marks.csv", *names], [source, source[:5], *targets]):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        frgm3d.write(tmp_path / name, points)
    arguments = ["batch", "template.ply", *names, "missing.ply", "-o", "out", "--landmarks", "marks.csv"]
    assert cli(*arguments, cwd=tmp_path).returncode == 1
    rows, first = summary(out), stamps(out)
    assert rows[2]["target"] == "'=1+1.ply" and "no such file" in rows[3]["error"] and len(first) == 3
    for row, pose in zip(rows, poses):
        assert np.allclose(
            frgm3d.read_landmarks(out / row["landmarks"].lstrip("'")), moved(pose, source[:5]), atol=0.01
        )
    frgm3d.write(tmp_path / names[0], targets[1])
    cli(*arguments, cwd=tmp_path)
    assert [name for name in first if stamps(out)[name] != first[name]] == [rows[0]["result"]]
    cli(*arguments, "--model", "similarity", cwd=tmp_path)
    assert {frgm3d.load_result(out / name).model for name in first} == {"similarity"}


def test_a_killed_batch_resumes(rng, tmp_path):
    source, targets, _ = collection(rng, 16)
    paths, out = [tmp_path / f"{k}.npy" for k in range(17)], tmp_path / "out"
    for path, points in zip(paths, [source, *targets]):
        np.save(path, points)
    with subprocess.Popen(command("batch", *paths, "-o", out)) as process:
        while len(done := list(out.glob(".receipts/*.json"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    before = stamps(out)
    assert cli("batch", *paths, "-o", out).returncode == 0 and len(summary(out)) == 16 > len(before)
    assert all(stamps(out)[f"{path.stem}.npz"] == before[f"{path.stem}.npz"] for path in done)


def views(rng, count):
    poses = [random_pose(rng) for _ in range(count)]
    return [moved(pose, scan(rock(2), rng.normal(size=3), 4000, rng)) for pose in poses], poses


def test_scans_are_aligned_and_a_stranger_is_left_out(rng):
    scans, poses = views(rng, 8)
    with pytest.warns(frgm3d.DataWarning, match="scan 8"):
        alignment = frgm3d.align_scans([*scans, scan(rock(9), np.ones(3), 4000, rng)])
    assert alignment.poses[8] is None and np.array_equal(alignment.poses[0], np.eye(4))
    truth = [moved(poses[0] @ np.linalg.inv(pose), points) for points, pose in zip(scans, poses)]
    assert max(error(moved(*found), wanted) for *found, wanted in zip(alignment.poses, scans, truth)) < 0.001
    assert error(alignment.merged().points, np.vstack(truth)) < 0.001
    graph = alignment.pose_graph
    assert len(graph.nodes) == 9 and len(graph.edges) >= 8
    for edge in graph.edges:
        assert np.allclose(
            graph.nodes[edge.target_node_id].pose @ edge.transformation,
            graph.nodes[edge.source_node_id].pose,
            atol=0.02,
        )


def test_pairs_grow_with_the_scans_not_their_square(rng, monkeypatch):
    from frgm3d._scans import links

    calls, search = [], links.best_answer
    monkeypatch.setattr(links, "best_answer", lambda *given, **named: calls.append(1) or search(*given, **named))
    assert all(pose is not None for pose in frgm3d.align_scans(views(rng, 30)[0]).poses)
    assert len(calls) < 7 * 30


def test_the_merge_command(rng, tmp_path):
    source, targets, poses = collection(rng, 2)
    for k, points in enumerate([source, *targets]):
        frgm3d.write(tmp_path / f"{k}.ply", points)
    run = cli(
        "merge",
        "0.ply",
        "1.ply",
        "2.ply",
        "-o",
        "all.ply",
        "--pose-graph",
        "graph.json",
        "--json",
        "--report",
        "all.html",
        cwd=tmp_path,
    )
    assert "3 of 3 scans are placed" in (tmp_path / "all.html").read_text()
    assert np.allclose(json.loads(run.stdout)["poses"][1:], np.linalg.inv(poses), atol=0.01)
    assert np.bincount(frgm3d.read(tmp_path / "all.ply").fields["scan"]).tolist() == [3000] * 3
    assert len(o3d.io.read_pose_graph(str(tmp_path / "graph.json")).nodes) == 3
