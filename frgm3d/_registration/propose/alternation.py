"""FRGM-D on graph nodes: the map P and the pose improve each other in turn, from many starts."""

import itertools

import numpy as np

from ..._base.aliases import Array
from ..._base.lazy_scipy import Rotation, cdist
from ..._base.threads import blocks, spread
from ..._geometry.cloud import Cloud
from ..._geometry.descriptors import chi_squared, shape_context
from ..._geometry.sampling import farthest
from ..._matching.euclidean import NodeOffsets, frgm_e, neighbour_laplacian
from ..._matching.frank_wolfe import frank_wolfe
from ..._matching.linear_steps import ExactStep, as_plan, assign, partial_plans
from ..._transforms.linear import dots, fit_pose, is_sound, lengths, move, pose_from, project, scale_of
from ..candidate import Candidate, as_candidates
from ..problem import Problem

ALL_NODES = 260  # a set with no more points is its own graph
NODES = 130  # and a larger one gets this many
TURNS = 24  # starts around the circle in 2D; in 3D the 60 turns of an icosahedron
SCALES = (1.0, 0.78, 1.28)  # starts beside the ratio of the radii, which outliers and missing parts put off
FLAT = 0.1  # least over greatest spread under which a 3D set is started as a planar one
BLURS = np.geomspace(0.25, 0.06, 14)  # radii: the entropic step's reach, round by round
RIGID_ROUNDS = 6  # first rounds, in which a blurred map would shrink the source if it could
RESIZING = np.log(10)  # by which a start may change in size; more means that all nodes chose one partner
UNMATCHED = 2.5  # blurs at which a partner is worth as much as none
EDGE_WEIGHT = 1.0  # λ of the Laplacian term, on a graph of mean degree 1
BLOCK_CELLS = 250_000  # entries of the maps that one thread works on at once: they stay in cache


def nodes_of(cloud: Cloud) -> Array:
    if len(cloud.points) <= ALL_NODES:
        return cloud.points
    return cloud.core[farthest(cloud.core, NODES)] if cloud.is_surface else cloud.points[: 2 * NODES]


def soft_plans(moved: Array, target: Array, blur: float | Array) -> Array:
    """The entropic linear step for a stack of moved sources: (..., m, n), rows and columns at most 1."""
    moved, target = moved.astype(np.float32), target.astype(np.float32)
    exponent = moved @ target.T
    exponent -= 0.5 * dots(moved, moved)[..., None]
    exponent -= 0.5 * dots(target, target)
    exponent *= np.asarray(1 / blur**2, np.float32)
    exponent += 0.5 * UNMATCHED**2
    # The upper bound holds exactly, but at a tiny blur rounding could break it.
    return partial_plans(np.exp(np.clip(exponent, -30, 0.5 * UNMATCHED**2, out=exponent), out=exponent))


def soft_images(moved: Array, target: Array, blur: float | Array) -> tuple[Array, Array]:
    """Z = P Y with each row of P scaled to 1, and the rows' mass."""
    sums = soft_plans(moved, target, blur) @ np.column_stack([target, np.ones(len(target))]).astype(np.float32)
    return sums[..., :-1].astype(float) / sums[..., -1:], sums[..., -1].astype(float)


def anneal(poses: Array, source: Array, target: Array, model: str) -> Array:
    """Alternate the entropic step and the closed form for every pose, as the blur falls."""
    radius = np.sqrt(source.var(0).sum())

    def run(block: slice) -> Array:
        current = poses[block]
        for turn, blur in enumerate(BLURS):
            moved = move(current, source)
            images, mass = soft_images(moved, target, blur * radius * scale_of(current)[:, None, None])
            stepped = fit_pose("rigid" if turn < RIGID_ROUNDS else model, moved, images, mass) @ current
            sane = is_sound(stepped) & (np.abs(np.log(scale_of(stepped) / scale_of(poses[block]) + 1e-30)) < RESIZING)
            current = np.where(sane[:, None, None], stepped, current)
        return current

    return np.concatenate(spread(run, blocks(len(poses), max(1, BLOCK_CELLS // (len(source) * len(target))))))


def sharpen(pose: Array, source: Array, target: Array, model: str, reach: float, rounds: int = 6) -> Array:
    """Alternate the exact step on the node offsets with the closed form. Nodes farther than `reach` stay unmatched."""
    for _ in range(rounds):
        moved = move(pose, source)
        rows, columns = matched_within(moved, target, reach)
        if len(rows) <= source.shape[1]:
            break
        laplacian = neighbour_laplacian(cdist(source[rows], source[rows]))
        offsets = NodeOffsets(moved[rows], target, laplacian)
        images = frank_wolfe(offsets, as_plan(columns, len(target)), ExactStep(), 1) @ target
        before, pose = pose, fit_pose(model, source[rows], images, laplacian=EDGE_WEIGHT * laplacian)
        if not is_sound(pose) or np.abs(pose - before).max() < 1e-12:
            return before
        reach = min(reach, 3.5 * float(np.median(lengths(move(pose, source[rows]) - images))) + 1e-9)
    return pose


def matched_within(moved: Array, target: Array, reach: float) -> tuple[Array, Array]:
    """The one-to-one pairs of least squared distance, where a node may stay unmatched at the cost of `reach`."""
    cost = np.minimum(cdist(moved, target, "sqeuclidean"), reach**2)
    if len(moved) <= len(target):
        rows, columns = np.arange(len(moved)), assign(cost)
    else:
        rows, columns = assign(cost.T), np.arange(len(target))
    near = cost[rows, columns] < reach**2
    return rows[near], columns[near]


def from_many_starts(problem: Problem, _: list[Candidate]) -> list[Candidate]:
    """Annealed poses, from a spread of rotations and from the rotation-invariant shape context."""
    source, target, model = problem.source, problem.target, problem.pose_model
    first, second = nodes_of(source), nodes_of(target)
    starts = [turned_starts(first, second, model), _by_descriptors(first, second, model)[None]]
    if model == "affine":
        before, after = source.whitened()[1], target.whitened()[1]
        starts.append(np.linalg.inv(after) @ turned_starts(move(before, first), move(after, second), "rigid") @ before)
    poses = np.concatenate(starts)
    return as_candidates(anneal(poses[is_sound(poses)], first, second, model))


def turned_starts(source: Array, target: Array, model: str) -> Array:
    """Poses that put mean on mean, turned evenly about the principal axes, so that they follow the shapes' own."""
    (first, spread_1), (second, spread_2) = _principal_frame(source), _principal_frame(target)
    angles = np.arange(TURNS)[:, None] * 2 * np.pi / TURNS
    turns = Rotation.from_euler("z", angles).as_matrix()
    if source.shape[1] == 2:
        turns = turns[:, :2, :2]
    elif spread_1[2] < FLAT * spread_1[0] and spread_2[2] < FLAT * spread_2[0]:
        turns = np.concatenate([turns, turns * [1, -1, -1]])
    else:
        turns = Rotation.create_group("I").as_matrix()
    ratio = np.linalg.norm(spread_2) / np.linalg.norm(spread_1)
    scales = [1.0] if model == "rigid" else ratio * np.array(SCALES)
    linear = np.array([scale * second @ turn @ first.T for scale, turn in itertools.product(scales, turns)])
    return pose_from(linear, target.mean(0) - linear @ source.mean(0))


def _principal_frame(points: Array) -> tuple[Array, Array]:
    """Right-handed axes as columns, longest first and pointing the way the points are skewed; and their spreads."""
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(np.cov(points.T)))
    axes = axes * np.copysign(1, (((points - points.mean(0)) @ axes) ** 3).sum(0))
    axes[:, -1] *= np.sign(np.linalg.det(axes))
    return axes, np.sqrt(np.maximum(variances, 0))


def _by_descriptors(source: Array, target: Array, model: str) -> Array:
    """The paper's own start: FRGM-E with the rotation-invariant shape context as its unary cost."""
    if len(source) > len(target):
        return np.linalg.inv(_by_descriptors(target, source, model))
    unary = chi_squared(shape_context(source, invariant=True), shape_context(target, invariant=True))
    edges = cdist(source, source)
    weights = np.exp(-edges) / len(source)
    plan = frgm_e(edges, target, weights, unary, as_plan(assign(unary), len(target)), "fw", 4)
    pose = fit_pose("rigid" if model == "rigid" else "similarity", source, plan @ target)
    return project(model, pose, source.mean(0))
