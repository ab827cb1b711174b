"""Real scans and shapes with known answers, as problems for the calibration. docs/benchmarks.md lays the folder out."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import synthetic
import trimesh
from scipy.spatial import KDTree
from simulated import sensors
from simulated.problems import Task, from_rough_start, in_any_pose, in_frame, radius_of
from synthetic import Array, Rng, moved

from . import datasets

SCENE_TOLERANCES = {"rooms": 0.25, "streets": 1.5, "surveys": 0.15}  # metres
STRANGER_PAIRS = 40  # of room fragments from two buildings
# Shares of the root of the target's area; and for point sets, of its radius.
SURFACE_TOLERANCES = {"humans": 0.05, "species": 0.05, "glued": 0.05, "parts": 0.05, "teeth": 0.05}
SURFACE_TOLERANCES |= {"femurs": 0.015, "heads": 0.04, "faces": 0.015, "skulls": 0.015, "poses": 0.04}
POINT_TOLERANCES = {"lungs": 0.04, "nuclei": 0.25}
VIEW_TOLERANCE = 0.02  # metres
MOST_PAIRS = 16  # of one set of surfaces; a small set is used more than once, in other poses
OUTLINE_PAIRS = 70
ONE_VIEWS = 70  # pairs of a whole body and a depth view
MISMATCHES = 40  # pairs of shapes from two such sets
Tasks = Iterator[Task]


def _scan_pair(rng: Rng, name: str, source: Array, target: Array, pose: Array | None, tolerance: float) -> Task:
    """Half of them stay in their sensors' frames."""
    points = rng.permutation(source)[:300]
    truth = None if pose is None else moved(pose, points)
    if rng.random() < 0.5:
        return Task(name, "rigid", source, target, points, truth, tolerance)
    return in_any_pose(rng, name, "rigid", (source, target), points, truth, tolerance / radius_of(points))


def _scenes(folder: Path, rng: Rng, name: str) -> Tasks:
    pack = np.load(folder / "scenes" / f"{name}.npz")
    pairs = [(*pair, pose.astype(float)) for pair, pose in zip(pack["pairs"], pack["poses"])]
    if name == "rooms":  # the pairs are listed building by building
        strangers = [
            (pairs[rng.integers(40)][0], pairs[rng.integers(185, 200)][1], None) for _ in range(STRANGER_PAIRS)
        ]
        pairs = pairs[1::2] + strangers  # the others are left for benchmarks
    for *scans, pose in pairs:
        source, target = (pack[f"points_{scan}"].T * float(pack["step"]) for scan in scans)
        yield _scan_pair(rng, name, source, target, pose, SCENE_TOLERANCES[name])


def _sensor(path: Path, rng: Rng) -> Tasks:
    """Frames one and two apart; and neighbours with their true pose as a start."""
    pack = np.load(path)
    poses, frames = pack["poses"], []
    for number in range(len(poses)):
        if "depths" in pack:
            depths = pack["depths"][number] * pack["step"]
            pixels = np.argwhere(depths)
            rays = np.column_stack([pixels[:, ::-1], np.ones(len(pixels))]) @ np.linalg.inv(pack["camera"]).T
            frames.append(rays * depths[depths > 0, None])
        else:
            frames.append(pack[f"points_{number}"].T.astype(float))
    for apart in (1, 2):
        for first in range(len(frames) - apart):
            source, target, pose = (
                frames[first],
                frames[first + apart],
                np.linalg.solve(poses[first + apart], poses[first]),
            )
            yield _scan_pair(rng, path.stem, source, target, pose, 1.5 * float(pack["tolerance"]))
            if apart == 1 and first % 2 == 0:
                points = rng.permutation(source)[:300]
                tolerance = 1.5 * float(pack["tolerance"])
                yield Task(path.stem, "rigid", source, target, points, moved(pose, points), tolerance, {"init": pose})


def _real_starts(folder: Path, rng: Rng) -> Tasks:
    """Every third pair of the rooms and of each sensor, from a poor start."""
    sets = [_scenes(folder, rng, "rooms"), *(_sensor(path, rng) for path in sorted(folder.glob("sensors/*.npz")))]
    for task in itertools.islice(itertools.chain(*sets), 0, None, 3):
        if task.truth is not None:
            yield from_rough_start(rng, task)


def _scans(folder: Path, rng: Rng) -> Tasks:
    for pair in datasets.scan_pairs(folder):
        yield _scan_pair(rng, "scans", pair.source, pair.target, pair.pose, 2 * pair.tolerance)


def _objects(folder: Path, rng: Rng) -> Tasks:
    """Each twice, in two poses: there are few."""
    for name in 2 * ("objects", "groceries"):
        pack = np.load(folder / f"{name}.npz")
        for number, pose in enumerate(pack["poses"]):
            mesh = trimesh.Trimesh(pack[f"vertices_{number}"].astype(float), pack[f"triangles_{number}"], process=False)
            scene = pack["scene" if name == "objects" else f"scene_{pack['frames'][number]}"].astype(float)
            points = synthetic.sample(mesh, 300, rng)
            yield in_any_pose(rng, name, "rigid", (mesh, scene), points, moved(pose, points), 0.25)


def _marked_pairs(folder: Path, name: str) -> list[tuple[Any, Any, Array, Array]]:
    """Two shapes, and the same landmarks on each."""
    if (folder / name).is_dir():
        families = datasets.families(folder, name)
        return [(first.mesh, other.mesh, first.marks, other.marks) for first, *others in families for other in others]
    pack = np.load(folder / "pairs" / f"{name}.npz")

    def shape(number: int) -> Any:
        vertices, triangles = pack[f"vertices_{number}"].astype(float), pack.get(f"triangles_{number}")
        return vertices if triangles is None else trimesh.Trimesh(vertices, triangles, process=False)

    return [
        (shape(first), shape(second), *(pack[f"marks_{number}{side}"][:300].astype(float) for side in "ab"))
        for number, (first, second) in enumerate(pack["pairs"])
    ]


def _deformed(folder: Path, rng: Rng, name: str) -> Tasks:
    """Some surfaces come as clouds, and some without a quarter."""
    pairs = _marked_pairs(folder, name)
    count = 2 * len(pairs) if name in POINT_TOLERANCES else np.clip(len(pairs), MOST_PAIRS // 2, MOST_PAIRS)
    for number in rng.permutation(max(len(pairs), count))[:count]:
        source, target, points, truth = pairs[number % len(pairs)]
        if name in POINT_TOLERANCES:
            tolerance = POINT_TOLERANCES[name] * radius_of(truth)
        else:
            tolerance = SURFACE_TOLERANCES[name] * float(np.sqrt(target.area))
        if name in SURFACE_TOLERANCES and rng.random() < 0.35:
            target, direction = synthetic.sample(target, 12_000, rng), rng.normal(size=3)
            end = np.quantile(target @ direction, rng.choice([0.75, 1.0]))
            is_seen = truth @ direction <= end
            target, points, truth = target[target @ direction <= end], points[is_seen], truth[is_seen]
        pose = np.eye(4) if name == "lungs" else synthetic.random_pose(rng)  # two breaths come in one frame
        yield Task(name, "nonrigid", source, in_frame(target, pose), points, moved(pose, truth), tolerance)


def _mismatches(folder: Path, rng: Rng) -> Tasks:
    """Two shapes of different kinds, at about one size."""
    kinds = [_marked_pairs(folder, name) for name in ("humans", "poses", "teeth", "femurs", "faces", "skulls")]
    for _ in range(MISMATCHES):
        source, target = (kinds[kind][rng.integers(len(kinds[kind]))][1] for kind in rng.permutation(len(kinds))[:2])
        source = source.copy().apply_scale(rng.uniform(0.6, 1.2) * np.sqrt(target.area / source.area))
        points = synthetic.sample(source, 300, rng)
        yield in_any_pose(rng, "mismatches", "nonrigid", (source, target), points, None, 1.0)


def _views(folder: Path, rng: Rng) -> Tasks:
    pack = np.load(folder / "views.npz")
    for number in range(pack["count"]):
        source, target, truth = (pack[f"{key}_{number}"].astype(float) for key in ("src", "dst", "src_true"))
        rows = np.flatnonzero(pack[f"seen_{number}"])[::10]
        yield Task("views", "nonrigid", source, target, source[rows], truth[rows], VIEW_TOLERANCE)


def _one_views(folder: Path, rng: Rng) -> Tasks:
    """A whole body, and a simulated depth view of another posture, in either order. Some views show another kind."""
    kinds = {name: _marked_pairs(folder, name) for name in ("humans", "poses")}
    for _ in range(ONE_VIEWS):
        name, other = rng.permutation(list(kinds))
        whole, posed, points, truth = kinds[name][rng.integers(len(kinds[name]))]
        if is_unrelated := rng.random() < 0.15:
            whole = kinds[other][rng.integers(len(kinds[other]))][0].copy()
            points = synthetic.sample(whole.apply_scale(np.sqrt(posed.area / whole.area)), len(truth), rng)
        width, direction = float(np.sqrt(posed.area)), rng.normal(size=3)
        viewpoint = sensors.looking(posed.centroid + 3 * width * direction / np.linalg.norm(direction), posed.centroid)
        view = sensors.hits(rng, posed, viewpoint, sensors.pinhole_rays(45, 400), 5e-4 * width, np.inf)
        is_seen, to_camera = KDTree(view).query(truth)[0] < 0.01 * width, np.linalg.inv(viewpoint)
        sides = [(whole, points[is_seen]), (moved(to_camera, view), moved(to_camera, truth[is_seen]))]
        (source, points), (target, truth) = sides[::-1] if rng.random() < 0.25 else sides
        if is_seen.any():
            tolerance = SURFACE_TOLERANCES[name] * width
            yield Task("one_views", "nonrigid", source, target, points, None if is_unrelated else truth, tolerance)


def _outlines(folder: Path, rng: Rng) -> Tasks:
    """The paper's templates, with noise up to about their spacing and with clutter; or two different ones."""
    pack = np.load(folder / "outlines.npz")
    shapes = [(pack[name] - pack[name].mean(0)) / radius_of(pack[name]) for name in pack.files]
    for _ in range(OUTLINE_PAIRS):
        source, other = (shapes[number] for number in rng.permutation(len(shapes))[:2])
        other = other if rng.random() < 0.25 else source
        model, noise = str(rng.choice(["rigid", "similarity", "affine"])), rng.choice([0.005, 0.02, 0.04, 0.06])
        clutter = rng.normal(0, 0.8, (int(rng.choice([0, 0.3, 1]) * len(other)), 2))
        target = rng.permutation(np.vstack([rng.normal(other, noise), clutter]))
        yield in_any_pose(rng, "outlines", model, (source, target), source, source if other is source else None, 0.1)


def sets_in(folder: Path) -> dict[str, Callable[[Rng], Tasks]]:
    """Each set's problems, by its name."""
    sets: dict[str, Callable[..., Tasks]] = {"scans": partial(_scans, folder), "objects": partial(_objects, folder)}
    sets |= {name: partial(_scenes, folder, name=name) for name in SCENE_TOLERANCES}
    sets |= {name: partial(_deformed, folder, name=name) for name in SURFACE_TOLERANCES | POINT_TOLERANCES}
    sets |= {"outlines": partial(_outlines, folder), "real_starts": partial(_real_starts, folder)}
    sets |= {"views": partial(_views, folder), "mismatches": partial(_mismatches, folder)}
    sets["one_views"] = partial(_one_views, folder)
    return sets | {path.stem: partial(_sensor, path) for path in sorted(folder.glob("sensors/*.npz"))}
