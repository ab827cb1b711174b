"""Refining poses on the dense points, so that the parts that do not overlap cannot pull them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._geometry.cloud import Cloud
from ..._geometry.surface import Surface, mean_normal
from ..._threads import blocks, spread
from ..._transforms.linear import dots, fit_pose, generators, is_sound, lengths, move, project, turn_normals
from ..._types import Array

ALIKE_NORMALS = 0.7  # cosine below which two points are not the same piece of surface
RIM = 0.5  # share of a sample's reach that a point may lie to its side and still be over it
DAMPING = 1e-4  # share of the mean stiffness added to every motion, so that free ones stay put
LANDMARK_WEIGHT = 0.2  # in samples: enough to hold a free motion, too little for a rough click to bend the fit
COLOR_LEVER = 1.0  # node spacings that one standard deviation of colour counts as
QUERIES = 4000  # points in one thread's piece of work
SNAP = 0.25  # nearest over second nearest distance under which a point has a twin; chance gives a sixteenth
SNAP_POINTS = 1000


@dataclass(frozen=True)
class Probes:
    """Points of the moving side, with what is known of them."""

    points: Array
    normals: Array | None = None
    colors: Array | None = None
    trust: Array | float = 1.0

    @classmethod
    def of(cls, surface: Surface, count: int | None, colored: bool = False) -> "Probes":
        rows = slice(None, None, max(1, len(surface.points) // count) if count else 1)
        colors = surface.colors[rows] if colored and surface.colors is not None else None
        return cls(surface.points[rows], surface.normals[rows], colors, surface.inner[rows])


class Contacts:
    """Where a stack of poses puts the probes, against the nearest sample of a surface. Arrays are (poses, probes)."""

    def __init__(self, poses: Array, probes: Probes, surface: Surface, reach: float) -> None:
        self.moved = move(poses, probes.points)
        distances, nearest = surface.tree.nearest(self.moved, reach + surface.spacing)
        self.nearest, found = nearest, np.isfinite(distances)
        self.offsets, self.normals = surface.points.take(nearest, axis=0) - self.moved, surface.normals.take(nearest, 0)
        self.alike, self.target_normals = found, self.normals
        if probes.normals is not None:  # along the mean of the two normals, curvature cancels
            turned = turn_normals(poses, probes.normals)
            self.alike = np.abs(dots(turned, self.normals)) > ALIKE_NORMALS
            self.normals = np.where(self.alike[..., None], mean_normal(self.normals, turned), self.normals)
        self.heights = dots(self.offsets, self.normals)
        self.over = found & (np.where(found, distances, 0) ** 2 - self.heights**2 < (RIM * surface.reach[nearest]) ** 2)
        self.tints = self.slopes = None
        if probes.colors is not None and surface.colors is not None:
            lever = COLOR_LEVER * surface.spacing
            self.slopes = lever * surface.color_slopes[nearest]
            self.tints = lever * (probes.colors - surface.colors[nearest]) + dots(
                self.slopes, self.offsets[..., None, :]
            )


def motion_rows(model: str, points: Array, directions: Array) -> Array:
    """(..., n, freedoms): how fast each small motion carries each point along its direction."""
    dim = points.shape[-1]
    basis = generators(model, dim)
    outer = (directions[..., :, None] * points[..., None, :]).reshape(*points.shape[:-1], dim * dim)
    return outer @ basis[:, :, :dim].reshape(len(basis), -1).T + directions @ basis[:, :, dim].T


def normal_equations(
    model: str, contacts: Contacts, weights: Array, pivot: Array, marks: tuple[Array, Array] | None, mark_weight: float
) -> tuple[Array, Array]:
    """Stiffness and pull of the small motions about `pivot`. `marks` are moved landmarks and where they belong."""
    centred, dim = contacts.moved - pivot, pivot.shape[-1]
    terms = [(centred, contacts.normals, contacts.heights, weights)]
    if contacts.tints is not None and contacts.slopes is not None:
        terms += [(centred, contacts.slopes[..., k, :], contacts.tints[..., k], weights) for k in range(3)]
    if marks is not None:
        gaps, even = marks[1] - marks[0], np.full(marks[0].shape[:-1], mark_weight)
        terms += [
            (marks[0] - pivot, np.broadcast_to(np.eye(dim)[k], gaps.shape), gaps[..., k], even) for k in range(dim)
        ]
    stiffness = pull = np.zeros(())
    for points, directions, residuals, trust in terms:
        rows = motion_rows(model, points, directions)
        weighted = (rows * trust[..., None]).mT
        stiffness, pull = stiffness + weighted @ rows, pull + weighted @ residuals[..., None]
    return stiffness, pull


def refine(
    poses: Array, probes: Probes, target: Surface, model: str, widths: Sequence[float],
    landmarks: tuple[Array, Array] | None = None,
) -> Array:  # fmt: skip
    """One point-to-plane step of each pose for each width; a probe farther than that off the surface has no say."""

    def run(block: slice) -> Array:
        current = poses[block]
        for width in widths:
            current = _step(current, probes, target, model, width, landmarks)
        return current

    return np.concatenate(spread(run, blocks(len(poses), max(1, QUERIES // len(probes.points)))))


def _step(
    poses: Array, probes: Probes, target: Surface, model: str, width: float, landmarks: tuple[Array, Array] | None
) -> Array:
    dim = probes.points.shape[1]
    contacts = Contacts(poses, probes, target, width)
    weights = np.maximum(1 - (contacts.heights / width) ** 2, 0) ** 2 * (contacts.over & contacts.alike)
    weights = weights * probes.trust * target.inner[contacts.nearest] + 1e-9
    pivot = (weights / weights.sum(-1, keepdims=True))[:, None] @ contacts.moved
    marks = None if landmarks is None else (move(poses, landmarks[0]), landmarks[1])
    stiffness, pull = normal_equations(model, contacts, weights, pivot, marks, LANDMARK_WEIGHT)
    basis = generators(model, dim)
    # Damped in proportion to how far each motion carries the probes, whatever the size of the overlap.
    span = (weights * dots(contacts.moved - pivot, contacts.moved - pivot)).sum(-1)
    reach = np.where(basis[:, :, dim].any(1), weights.sum(-1)[:, None], span[:, None] / dim)
    amounts = np.linalg.solve(stiffness + (DAMPING * reach + 1e-4)[:, None] * np.eye(len(basis)), pull)
    motion = np.tile(np.eye(dim + 1), (len(poses), 1, 1))
    motion[:, :dim] += np.tensordot(amounts[..., 0], basis, 1)
    motion[:, :dim, dim] += (pivot - pivot @ motion[:, :dim, :dim].mT)[:, 0]
    stepped = project(model, motion, pivot[:, 0]) @ poses
    sane = is_sound(stepped) & (np.abs(motion[:, :dim, :dim] - np.eye(dim)).max((1, 2)) < 0.5)
    return np.where(sane[:, None, None], stepped, poses)


def snap(pose: Array, source: Cloud, target: Cloud, model: str) -> Array | None:
    """The exact pose where the two sides hold the very same points, as a moved copy does; otherwise None."""
    (points, _), (partners, tree) = source.raw(), target.raw()
    points, bound = points[:SNAP_POINTS], 3 * target.spacing
    for _ in range(8):
        distances, nearest = tree.several(move(pose, points), 2, bound)
        near = np.isfinite(distances[:, 1])
        twins = near & (distances[:, 0] < SNAP * distances[:, 1])
        if twins.sum() < max(0.15 * near.sum(), min(len(points), 12)):
            return None
        twins &= distances[:, 0] <= 3 * np.median(distances[twins, 0]) + 1e-12
        before, pose = pose, fit_pose(model, points[twins], partners[nearest[twins, 0]])
        if np.abs(pose - before).max() < 1e-12:
            break
    left = lengths(move(pose, points[twins]) - partners[nearest[twins, 0]])
    return pose if np.median(left / distances[twins, 1]) < SNAP / 3 else None
