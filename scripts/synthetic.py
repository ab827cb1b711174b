"""Made-up shapes with known answers, for data/, the tests and the benchmarks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import trimesh
from numpy.typing import NDArray
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

Array = NDArray[Any]
Rng = np.random.Generator
Map = Callable[[Array], Array]


def random_pose(rng: Rng, dim: int = 3, scale: float = 1.0, stretch: float = 0.0) -> Array:
    """Any rotation, a shift of about 1, and axes stretched by up to exp(±stretch)."""

    def turn() -> Array:
        if dim == 3:
            return Rotation.random(rng=rng).as_matrix()
        return Rotation.from_euler("z", rng.uniform(-np.pi, np.pi)).as_matrix()[:2, :2]

    pose, axes = np.eye(dim + 1), turn()
    pose[:dim, :dim] = scale * turn() @ (axes * np.exp(rng.uniform(-stretch, stretch, dim))) @ axes.T
    pose[:dim, dim] = scale * rng.normal(size=dim)
    return pose


def moved(pose: Array, points: Array) -> Array:
    return points @ pose[:-1, :-1].T + pose[:-1, -1]


def sample(mesh: trimesh.Trimesh, count: int, rng: Rng) -> Array:
    return np.array(trimesh.sample.sample_surface(mesh, count, seed=int(rng.integers(2**31)))[0])


def smooth_map(rng: Rng, points: Array, amount: float = 0.1) -> Map:
    """A smooth deformation that moves `points` by about `amount` of their radius."""
    radius = np.sqrt(points.var(0).sum())
    knots = points[rng.choice(len(points), 8, replace=False)]
    pushes = rng.normal(0, amount * radius / np.sqrt(points.shape[1]), knots.shape)
    return lambda p: p + np.exp(-cdist(p, knots, "sqeuclidean") / radius**2) @ pushes


def rock(seed: int = 0, detail: int = 5) -> trimesh.Trimesh:
    """A closed lumpy shape of radius about 1, with no symmetry."""
    rng, ball = np.random.default_rng(seed), trimesh.creation.icosphere(detail)
    heights = np.ones(len(ball.vertices))
    for count, width, height in ((10, 0.6, 0.17), (50, 0.25, 0.09), (200, 0.11, 0.035)):
        spots = rng.normal(size=(count, 3))
        spots /= np.linalg.norm(spots, axis=1, keepdims=True)
        heights += np.exp(-cdist(ball.vertices, spots, "sqeuclidean") / width**2) @ rng.normal(0, height, count)
    return trimesh.Trimesh(
        ball.vertices * np.maximum(heights, 0.3)[:, None] * [1.25, 1, 0.8], ball.faces, process=False
    )


def scan(mesh: trimesh.Trimesh, towards: Array, count: int, rng: Rng, noise: float = 0.001) -> Array:
    """Noisy points on the side of a rock that faces `towards`."""
    points = sample(mesh, 3 * count, rng)
    seen = points[points @ towards > 0.1 * np.linalg.norm(points, axis=1) * np.linalg.norm(towards)][:count]
    return seen + rng.normal(0, noise, seen.shape)


def outline(seed: int = 0, count: int = 100) -> Array:
    """A closed 2D curve of radius about 1, with no symmetry."""
    rng, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, count, endpoint=False)
    radii = np.exp(sum(0.17 * np.cos(k * angles + rng.uniform(0, 2 * np.pi)) for k in range(2, 6)))
    return np.column_stack([1.3 * radii * np.cos(angles), radii * np.sin(angles)])


def room(seed: int, count: int, rng: Rng) -> Array:
    """Points on the floor, the walls and the boxes of a room 6 m long."""
    layout = np.random.default_rng(seed)
    parts = [trimesh.creation.box(bounds=[[0, 0, 0], [6, 4, 2.5]])]
    for _ in range(12):
        size = layout.uniform(0.3, 1.3, 3)
        place = trimesh.transformations.rotation_matrix(layout.uniform(0, np.pi), [0, 0, 1])
        place[:3, 3] = layout.uniform(0.6, 5.4), layout.uniform(0.6, 3.4), size[2] / 2
        parts.append(trimesh.creation.box(size, place))
    points = sample(trimesh.util.concatenate(parts), count, rng)
    return rng.normal(points[points[:, 2] < 2.45], 0.003)


FACE_MARKS = np.array(
    [[-0.55, 0.3], [-0.2, 0.3], [0.2, 0.3], [0.55, 0.3], [0, -0.15], [-0.3, -0.55], [0.3, -0.55], [0, -0.95]]
)


# Each bump of the mask: its place, its width and height, and how far it stands out. Those off centre are mirrored.
_FEATURES = [
    (0, -0.12, 0.13, 0.13, 0.22),
    (0, 0.1, 0.09, 0.28, 0.14),
    (0.38, 0.3, 0.2, 0.12, -0.12),
    (0.35, 0.52, 0.3, 0.09, 0.07),
    (0, -0.48, 0.24, 0.06, 0.08),
    (0, -0.63, 0.22, 0.06, 0.08),
    (0, -0.95, 0.22, 0.15, 0.12),
    (0.5, -0.15, 0.22, 0.2, 0.07),
]


def face_surface(places: Array) -> Array:
    """A mask over (u, v) in the ellipse u² + (v / 1.25)² ≤ 1, with a brow, eyes, a nose, lips and a chin."""
    u, v = places.T
    depth = 0.9 * np.sqrt(1.15 - u**2 - (v / 1.25) ** 2)
    for x, y, wide, tall, height in _FEATURES:
        depth += height * sum(np.exp(-(((u - side) / wide) ** 2) - ((v - y) / tall) ** 2) for side in {x, -x})
    return np.column_stack([u, v, depth])


def face(count: int = 4000, phase: float = 0.0) -> trimesh.Trimesh:
    """The mask as a mesh; `phase` gives another meshing of the same surface."""
    on_boundary = int(3.5 * np.sqrt(count))
    radii = np.append(
        0.985 * np.sqrt((np.arange(count - on_boundary) + 0.5) / (count - on_boundary)), np.ones(on_boundary)
    )
    angles = phase + np.append(
        np.arange(count - on_boundary) * np.pi * (3 - np.sqrt(5)), np.arange(on_boundary) * 2 * np.pi / on_boundary
    )
    places = np.column_stack([radii * np.cos(angles), 1.25 * radii * np.sin(angles)])
    return trimesh.Trimesh(face_surface(places), Delaunay(places).simplices, process=False)


# Each bone of a person: its parent, where it starts and ends, its radius, and how far it turns, in radians.
_BONES: list[tuple[int, tuple[float, ...], tuple[float, ...], float, float]] = [
    (-1, (0, 0.95, 0), (0, 1.1, 0), 0.13, 0),
    (0, (0, 1.1, 0), (0, 1.38, 0.01), 0.135, 0.25),
    (1, (0, 1.42, 0), (0, 1.6, 0.01), 0.05, 0.3),
    (2, (0, 1.68, 0), (0, 1.65, 0.04), 0.09, 0.2),
]
for _s in (-1, 1):
    _k = len(_BONES)
    _BONES += [
        (1, (0.14 * _s, 1.42, 0), (0.43 * _s, 1.33, 0), 0.052, 0.7),
        (_k, (0.43 * _s, 1.33, 0), (0.67 * _s, 1.25, 0.03), 0.04, 0.9),
        (_k + 1, (0.67 * _s, 1.25, 0.03), (0.78 * _s, 1.21, 0.05), 0.03, 0.3),
        (0, (0.08 * _s, 0.92, -0.02), (0.17 * _s, 0.52, 0.01), 0.075, 0.5),
        (_k + 3, (0.17 * _s, 0.52, 0.01), (0.22 * _s, 0.08, -0.02), 0.052, 0.7),
        (_k + 4, (0.22 * _s, 0.06, -0.02), (0.24 * _s, 0.04, 0.15), 0.038, 0.2),
    ]


def _from_bones(points: Array) -> Array:
    """(points, bones) distance from each bone's own surface."""
    gaps = []
    for _, start, end, radius, _ in _BONES:
        axis, offsets = np.subtract(end, start), points - start
        gaps.append(
            np.linalg.norm(offsets - np.clip(offsets @ axis / (axis @ axis), 0, 1)[:, None] * axis, axis=1) - radius
        )
    return np.column_stack(gaps)


def body(step: float = 0.02) -> trimesh.Trimesh:
    """A person 1.75 m tall with arms out, meshed by surface nets on a grid of `step`."""
    axes = [np.arange(low, high, step) for low, high in ((-0.9, 0.9), (-0.08, 1.87), (-0.22, 0.27))]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    field = -0.015 * np.log(np.exp(-_from_bones(grid.reshape(-1, 3)) / 0.015).sum(1)).reshape(grid.shape[:3])
    quads, crossings = [], []
    for axis, ahead in enumerate(np.eye(3, dtype=int)):
        beyond = np.roll(field, -1, axis)
        cells = np.argwhere(field * beyond < 0)
        here, there = field[*cells.T], beyond[*cells.T]
        u, v = np.roll(ahead, 1), np.roll(ahead, 2)
        around = np.column_stack([np.ravel_multi_index((cells - shift).T, field.shape) for shift in (0, u, u + v, v)])
        quads.append(np.where(here[:, None] < 0, around, around[:, ::-1]))
        crossings.append(grid[*cells.T] + step * np.outer(here / (here - there), ahead))
    corners = np.unique(np.vstack(quads), return_inverse=True)[1].reshape(-1, 4)
    sums = [np.bincount(corners.ravel(), np.repeat(column, 4)) for column in np.vstack(crossings).T]
    vertices = np.column_stack(sums) / np.bincount(corners.ravel())[:, None]
    return trimesh.Trimesh(vertices, np.vstack([corners[:, :3], corners[:, [0, 2, 3]]]), process=False)


def posture(rng: Rng, build: float = 0.15, motion: float = 1.0) -> Map:
    """Another person in another pose: every bone turned, and its length and girth changed by about `build`.

    `motion` is a factor on the turns.
    """
    maps: list[Array] = []
    turns: list[Array] = []
    girth, changes = rng.normal(0, build), rng.normal(0, build / 2, (10, 2))
    for k, (parent, start, end, _, freedom) in enumerate(_BONES):
        axis = np.subtract(end, start) / np.linalg.norm(np.subtract(end, start))
        longer, wider = np.exp(changes[k if k < 10 else k - 6] * [0.7, 1] + [0, girth])
        swing = np.cross(axis, rng.normal(0, freedom / 1.4, 3)) + axis * rng.normal(0, freedom / 5)
        turns.append((np.eye(3) if parent < 0 else turns[parent]) @ Rotation.from_rotvec(motion * swing).as_matrix())
        pose = np.eye(4)
        pose[:3, :3] = turns[-1] @ (wider * np.eye(3) + (longer - wider) * np.outer(axis, axis))
        pose[:3, 3] = (start if parent < 0 else moved(maps[parent], np.array(start))) - pose[:3, :3] @ start
        maps.append(pose)

    def posed(points: Array) -> Array:
        weights = np.exp(-_from_bones(points) / 0.015)
        return np.einsum("nb,bnd->nd", weights / weights.sum(1, keepdims=True), [moved(pose, points) for pose in maps])

    return posed


def terrain(rng: Rng, wavelength: float, height: float) -> Map:
    """Smooth random heights over (n, 2) places, with that RMS."""
    ways, phases = rng.normal(0, 4.4 / wavelength, (2, 20)), rng.uniform(0, 2 * np.pi, 20)
    return lambda places: np.cos(places @ ways + phases).sum(1) * height / np.sqrt(10)


def panel(rng: Rng, thickness: float = 2.0) -> tuple[trimesh.Trimesh, trimesh.Trimesh]:
    """A pressed sheet of 240 by 160: its upper face, and the solid with both faces."""
    places = np.argwhere(np.ones((61, 41))) * 4.0
    top = trimesh.Trimesh(np.column_stack([places, terrain(rng, 140, 12)(places)]), Delaunay(places).simplices)
    under = trimesh.Trimesh(top.vertices - thickness * top.vertex_normals, top.faces[:, ::-1])
    return top, trimesh.util.concatenate([top, under])


def depth_frame(objects: list[trimesh.Trimesh], rng: Rng, noise: float = 0.004) -> Array:
    """What a depth camera sees of `objects` on a table of 16 by 16 at z = 0."""
    import open3d as o3d

    world, table = o3d.t.geometry.RaycastingScene(), trimesh.creation.box(bounds=[[-8, -8, -1], [8, 8, 0]])
    for mesh in (table, *objects):
        world.add_triangles(np.asarray(mesh.vertices, "f4"), np.asarray(mesh.faces, "u4"))
    rays = world.create_rays_pinhole(50, [0, 0, 0], [1, -8, 10], [0, 0, 1], 480, 360)
    depths, rays = world.cast_rays(rays)["t_hit"].numpy().ravel(), rays.numpy().reshape(-1, 6)
    hit = np.isfinite(depths)
    return rays[hit, :3] + rays[hit, 3:] * rng.normal(depths[hit], noise)[:, None]


def set_down(mesh: trimesh.Trimesh, place: tuple[float, float], rng: Rng) -> Array:
    """A pose that turns `mesh` anyhow and rests it on z = 0."""
    pose = random_pose(rng)
    pose[:3, 3] = *place, 0
    pose[2, 3] -= moved(pose, mesh.vertices)[:, 2].min()
    return pose
