"""Rough similarities between two surfaces that differ in form, as starts for a deformation graph."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import spread
from ..._geometry.samples.queries import QueryPoints
from ..._transforms.linear import dots, lengths, move
from ..._transforms.warps import Warp
from ..candidate import Candidate, poses_of
from ..judge.surfaces import Side
from ..problem import Problem, Surfaces
from ..refine.deformation import Deformation
from ..refine.graph_fit import COARSE, Deformed
from ..refine.graph_matchers import SurfaceMatcher, deformation_graph
from ..refine.samples import NearestSamples, refined
from ..separation import distinct
from . import descriptors, hints, rotations

CLOSE = 0.035  # of the root of the area: the distance within which a pose alone has placed a point
NEARLY_RIGID = 0.85  # share of points so placed, from which the shapes have no limbs to follow by geodesics
AS_MANY = 0.05  # share by which a pose may place fewer than the best, and still be a start
OPPOSED = 0.15  # share of the placed points whose normals face opposite ways, from which signs are ignored
COARSER = 1.3  # times the usual node spacing, for shapes that differ in detail
PART_SPACING = 1.2  # times that spacing of a part: its whole then has few enough nodes
QUERIES = 1000  # a side
KEPT = 3  # poses


@dataclass(frozen=True)
class Placement:
    """A rough similarity, and how much of the two shapes it brings together."""

    deformation: Deformation  # that is only a pose so far
    share: float  # of the points that the pose places
    pairs: tuple[Array, Array]  # some samples of either side that it brings together

    @classmethod
    def of(cls, problem: Problem, pose: Array) -> "Placement":
        neighbours = SurfaceMatcher.of(problem).neighbours
        deformation = Deformation.of_pose(deformation_graph(problem.source, COARSE.nodes), pose)
        pairs = neighbours.pairs(deformation, QUERIES, 0.0)
        gaps = lengths(pairs.fixed.points - pairs.moved.points) / pairs.width
        cosines, is_placed = dots(pairs.fixed.normals, pairs.moved.normals), gaps < CLOSE
        side = 1 if cosines[is_placed].sum() >= 0 else -1
        nearest = np.argsort((gaps + 0.1 * (1 - side * cosines))[pairs.count :])[:100]
        share = is_placed[~pairs.past].mean() if pairs.past.mean() < 0.5 else is_placed.mean()
        return cls(replace(deformation, normal_sign=side), float(share), (pairs.rows[pairs.count :][nearest], nearest))

    @property
    def is_nearly_rigid(self) -> bool:
        return self.share >= NEARLY_RIGID


def placements_of(problem: Problem, poses: Array) -> list[Placement]:
    """The one that places the most points first."""
    return sorted(spread(lambda pose: Placement.of(problem, pose), poses), key=lambda each: -each.share)


def of_equal_size(problem: Problem) -> Array:
    """The best similarities that make the two surfaces about equally large."""
    surfaces = problem.surfaces_at(COARSER * problem.source.spacing, COARSER * problem.target.spacing)
    poses = [*poses_of(hints.from_landmarks(problem)), *descriptors.matched(problem, surfaces, descriptors.DEFORMED)]
    return best_similarities(problem, surfaces, poses)


def of_scale(problem: Problem, scale: float, others: list[Placement]) -> Array:
    """The best similarities that enlarge by about `scale`. Descriptors may miss a part that the `others` turn right."""
    spacing = PART_SPACING * COARSER * min(scale * problem.source.spacing, problem.target.spacing)
    surfaces = problem.surfaces_at(spacing / scale, spacing)
    poses = [*poses_of(hints.from_landmarks(problem)), *descriptors.matched(problem, surfaces, descriptors.STRETCHED)]
    poses += [each.deformation.pose @ np.diag([scale / each.deformation.scale] * 3 + [1]) for each in others]
    return best_similarities(problem, surfaces, poses)


def best_similarities(problem: Problem, surfaces: Surfaces, poses: list[Array]) -> Array:
    """A few distinct poses after ICP with a wide kernel, by their overlap."""
    if len(poses) < 2:  # the shapes are too smooth for descriptors
        poses = [*poses, *poses_of(rotations.from_many_starts(problem))]
    source, target = surfaces
    widths = list(target.spacing * np.geomspace(3, 1.5, 4))
    found = refined(NearestSamples(problem, QueryPoints.of(source, 300), target), np.array(poses), "similarity", widths)
    overlaps = [Side(problem, surfaces, side, found, 300, slack=5).overlap for side in (0, 1)]
    scores = np.prod(overlaps, axis=0) - ~problem.respects_landmarks(found)
    found = found[np.argsort(-scores, kind="stable")]
    return found[distinct(move(found, problem.anchors[0])[:, None], 0.24, KEPT)]


def as_starts(problem: Problem, placements: list[Placement]) -> list[Candidate]:
    """Those that place about as much as the best."""
    near = [each for each in placements if each.share > placements[0].share - AS_MANY]
    return [Deformed.of(_with_signs(problem, each.deformation)) for each in near]


def following(problem: Problem, placement: Placement, warp: Warp, nodes: int) -> Candidate:
    """The `warp`, whose global part is the `placement`, carried by a graph of so many `nodes`."""
    posed = _with_signs(problem, placement.deformation) if placement.is_nearly_rigid else placement.deformation
    return Deformed.of(posed.on(deformation_graph(problem.source, nodes)).following(warp))


def _with_signs(problem: Problem, deformation: Deformation) -> Deformation:
    """A cloud too sparse to show both faces of its thin walls has no outside, and its normals point anyhow."""
    matcher = SurfaceMatcher.of(problem)
    if matcher.source.is_mesh and matcher.target.is_mesh:
        return deformation
    pairs = matcher.neighbours.pairs(deformation, QUERIES, 0.0)
    cosines = dots(pairs.fixed.normals, pairs.moved.normals)[~pairs.past]
    are_opposed = np.sum(cosines < -0.5) > OPPOSED * np.sum(np.abs(cosines) > 0.5)
    return replace(deformation, normal_sign=0) if are_opposed else deformation
