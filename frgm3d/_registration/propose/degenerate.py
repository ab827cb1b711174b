"""The poses that a leader can slide to. In a tunnel or on a pipe, a match fixes all but the place along it."""

import numpy as np

from ..._base.aliases import Array
from ..._base.lazy_scipy import expm
from ..._geometry.samples.surface import Surface
from ..._transforms.linear import lengths, move, pose_from
from ..candidate import Candidate, as_candidates
from ..problem import Problem
from ..separation import anchors_under, separation

LEADERS = 6
FAMILIES = 4  # of leaders that no such motion turns into each other
ASKED = 300  # samples that tell whether a scene looks the same from its other end
STRIDE = 1.0  # node spacings from one pose to the next
MOST_POSES = 1200  # for each family
SAME_FAMILY = 0.15  # separation from a pose that was tried, within which a leader has nothing new to slide to


def along_degenerate_directions(problem: Problem, leaders: list[Candidate]) -> list[Candidate]:
    """Along the one or two loose motions of the larger side. With three, as on a plane, voting does better."""
    done: list[Array] = []
    found: list[Array] = []
    # A degenerate direction lowers the score, so the leaders are taken by their overlap.
    for leader in sorted(leaders, key=lambda each: -each.evidence.overlap * each.evidence.support)[:LEADERS]:
        surfaces = problem.surfaces_for(leader.pose)
        backwards = len(surfaces[0].points) > len(surfaces[1].points)
        (part, scene), way = (surfaces[::-1], np.linalg.inv(leader.pose)) if backwards else (surfaces, leader.pose)
        motions = scene.degenerate.motions
        if not 0 < len(motions) < problem.dim or len(found) >= FAMILIES:
            continue
        for start in (way, *(turn @ way for turn in _end_for_end(scene))):
            anchors = anchors_under(problem, (np.linalg.inv(start) if backwards else start)[None])[0]
            if any(separation(anchors, places) < SAME_FAMILY for family in done for places in family):
                continue
            poses = _poses_along(scene, move(start, part.points.mean(0, keepdims=True))[0]) @ start
            found.append(np.linalg.inv(poses) if backwards else poses)
            done.append(anchors_under(problem, found[-1]))
    return as_candidates(pose for poses in found for pose in poses)


def _end_for_end(scene: Surface) -> list[Array]:
    """The half turn after which a straight tunnel lies on itself, if there is one."""
    along = scene.degenerate.motions[0, :, -1]
    if len(along) != 3 or along @ along < 0.5:  # the loosest motion is a turn
        return []
    across = np.linalg.svd(along[None])[2][1:]
    normals = scene.normals @ across.T
    axes = np.linalg.eigh(normals.T @ normals)[1].T @ across
    middle = scene.degenerate.pivot
    middle = middle + np.quantile((scene.points - middle) @ axes.T, (0.02, 0.98), axis=0).mean(0) @ axes
    linear = 2 * axes[:, :, None] * axes[:, None] - np.eye(3)
    turns = pose_from(linear, middle - linear @ middle)
    gaps = scene.tree.nearest(move(turns, scene.points[:: 1 + len(scene.points) // ASKED]))[0]
    shares = np.mean(gaps < scene.spacing, axis=1)
    return [turns[shares.argmax()]] if shares.max() > 0.5 else []


def _poses_along(scene: Surface, start: Array) -> Array:
    """The scene's loose motions as poses, as far as they keep the place `start` within it."""
    motions, middle = scene.degenerate.motions, scene.degenerate.pivot
    dim, diameter = len(middle), 2 * float(lengths(scene.points - middle).max())
    if len(motions) == 2:  # a pure shift, and the turn that goes with it
        motions = np.tensordot(np.linalg.svd(motions[:, :, :dim].reshape(2, -1))[0].T, motions, 1)
    turn_rates = np.linalg.norm(motions[:, :, :dim], axis=(1, 2)) / np.sqrt(2)
    spans = np.minimum(diameter, np.pi / np.maximum(turn_rates, 1e-9))
    stride = max(STRIDE * scene.spacing, (np.prod(2 * spans) / MOST_POSES) ** (1 / len(spans)))
    poses = np.eye(dim + 1)[None]
    for motion, span in zip(motions, spans):
        rates = np.vstack([motion, np.zeros(dim + 1)])
        amounts = np.arange(-span, span, stride)
        poses = (expm(amounts[:, None, None] * rates)[:, None] @ poses).reshape(-1, dim + 1, dim + 1)
    poses = pose_from(np.eye(dim), middle) @ poses @ pose_from(np.eye(dim), -middle)
    return poses[lengths(move(poses, start[None])[:, 0] - middle) < 0.6 * diameter]
