"""Correspondences for a deformation graph: between two surfaces with their boundaries, or between depth views."""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import cached_property, spread
from ..._geometry.cloud import Cloud
from ..._geometry.manifold import Manifold
from ..._transforms.linear import dots, move, unit
from ..problem import Problem
from .correspondences import summed_constraints
from .deformation import Binding, Constraints, Deformation, DeformationGraph, GraphCorrespondences
from .feature_pairs import SLACK, FeaturePairs

SLIDING = 0.015  # cost of sliding along the surface, or along a boundary, beside leaving it
VIEW_SLIDING = 0.002  # the same where a view ends, which must not pull
BOUNDARY_WEIGHT = 7.0  # of a boundary point, in samples
HOLE_DISTANCE = 5.0  # times the correspondence distance: holes are rare, so a far one is still likely the right one
BOUNDARY_RETURN = 8.0  # sample spacings within which a boundary point's neighbour should choose it back
BLURRED = 0.17  # the source's blur that doubles the stiffness: a soft fit would chase the noise in its normals
PIN_WEIGHT = 10.0  # of one landmark, beside all samples together
ONE_UNIT = 6.0  # ratio of the sizes within which two shapes that may deform are first taken to share a unit
WIDE_OPEN = 0.012  # share of samples on a boundary, from which a shape may be a part: pinholes have less
FACING = (0.05, 0.25)  # cosines to the other camera, from which a point has some weight, and all of it
QUERY_COST = 6  # plain neighbour queries that one of these costs, with its normal and its share of the solve
RECIPROCITY = 0.7  # weight of how much nearer its neighbour is to another point, beside the residual itself


@dataclass(frozen=True)
class StepSettings:
    """One step of a fit. Lengths are shares of the smaller shape's width, the root of its area."""

    samples: int
    stiffness: float
    distance: float  # at which a correspondence has a quarter of its weight
    normal_weight: float  # the distance that a unit change of normal counts as
    absorbs_stretch: bool


def deformation_graph(cloud: Cloud, nodes: int) -> DeformationGraph:
    """The cloud's graph of about so many `nodes`, built once."""
    return cloud.cached(("graph", nodes), lambda: DeformationGraph(manifold_of(cloud), nodes))


def manifold_of(cloud: Cloud) -> Manifold:
    """The cloud with its normals, boundaries and neighbours along the surface, built once."""
    return cloud.cached("manifold", lambda: Manifold(cloud))


def view_of_a_whole(problem: Problem) -> int | None:
    """Which side, 0 or 1, is a depth view of the other, a closed surface. A scene with that object in it is none."""
    for side, (view, whole) in enumerate((problem.clouds, problem.clouds[::-1])):
        if view.camera() is None or whole.camera() is not None:
            continue
        widths = view.surface().width * view.unit / (whole.surface().width * whole.unit)
        if not 1 < widths < ONE_UNIT and manifold_of(whole).boundary_share < WIDE_OPEN:
            return side
    return None


class SurfaceMatcher:
    """Nearest neighbours both ways, boundaries and landmarks. What lies past the other's boundary has no weight."""

    def __init__(self, problem: Problem) -> None:
        self.source, self.target = spread(manifold_of, problem.clouds)
        self.landmarks, self.width, self._work = problem.landmarks, self.target.width, problem.work
        self._stiffness = problem.settings.stiffness * (1 + (self.source.dense.blur / BLURRED) ** 2)
        self.neighbours = FeaturePairs(self.source, self.target)
        self.boundaries = self.source.boundary(self.source.spacing), self.target.boundary(self.target.spacing)
        self._boundary_distances = np.where(self.source.borders_hole(self.boundaries[0]), HOLE_DISTANCE, 1.0)

    @classmethod
    def of(cls, problem: Problem) -> "SurfaceMatcher":
        return problem.cached("surface matcher", lambda: cls(problem))

    def match(self, deformation: Deformation, scale: StepSettings) -> GraphCorrespondences:
        width = self.neighbours.width_of(deformation)
        pairs = self.neighbours.pairs(deformation, scale.samples, scale.normal_weight, width)
        self._work.add(QUERY_COST * len(pairs.rows))
        moved, fixed = pairs.moved, pairs.fixed
        weights = geman_mcclure(fixed.points - moved.points, scale.distance * width) * ~pairs.past
        weights *= np.maximum(dots(moved.normals, fixed.normals), 0) / (2 * pairs.count)
        binding, normals = deformation.graph.samples[np.arange(pairs.count)], unit(moved.normals + fixed.normals)
        constraints = [_gathered(binding, pairs.rows, fixed.points, weights, normals), *self.pins(deformation.graph)]
        if min(map(len, self.boundaries)) > 0:
            constraints.append(self._on_boundaries(deformation, scale.normal_weight * width, scale.distance * width))
        return GraphCorrespondences(
            constraints, self._stiffness * scale.stiffness, resizes=True, absorbs_stretch=scale.absorbs_stretch
        )

    def area_ratio(self, deformation: Deformation) -> float:
        """The source's area, at the deformation's scale, over the target's."""
        return (deformation.scale * self.source.width / self.width) ** 2

    def pins(self, graph: DeformationGraph) -> list[Constraints]:
        if self.landmarks is None:
            return []
        binding = graph.near_samples(self.landmarks[0], self.landmark_samples[0])
        return [Constraints.towards(binding, self.landmarks[1], np.full(len(binding.points), PIN_WEIGHT))]

    @cached_property
    def landmark_samples(self) -> tuple[Array, Array]:
        """The sample that each landmark is at, on either side."""
        assert self.landmarks is not None
        here, there = (
            manifold.owners[Tree(manifold.dense.points).nearest(points)[1]]
            for manifold, points in zip((self.source, self.target), self.landmarks)
        )
        return here, there

    def _on_boundaries(self, deformation: Deformation, normal_weight: float, distance: float) -> Constraints:
        """Boundary to boundary, where they leave the surface the same way. This opens a mouth, and holds an outline."""
        (here, there), source, target = self.boundaries, self.source.dense, self.target.dense
        binding = deformation.graph.near_samples(source.points[here], self.source.owners[here])
        normals, leaving = (deformation.turn(binding, vectors[here]) for vectors in (source.normals, source.outward))
        moved = np.stack([deformation(binding), (deformation.normal_sign or 1) * normals, leaving], axis=1)
        fixed = np.stack([target.points[there], target.normals[there], target.outward[there]], axis=1)
        first, second = ((each * [[1], [normal_weight], [normal_weight]]).reshape(-1, 9) for each in (moved, fixed))
        ahead, back = Tree(second).nearest(first)[1], Tree(first).nearest(second)[1]
        rows, columns = np.append(np.arange(len(here)), back), np.append(ahead, np.arange(len(there)))
        # A boundary that the other side lacks, like a crop's, is told by its neighbours having nearer ones.
        reverse_gaps = np.vstack([moved[back[ahead], 0] - moved[:, 0], fixed[ahead[back], 0] - fixed[:, 0]])
        ours, theirs = moved[rows], fixed[columns]
        weights = geman_mcclure(theirs[:, 0] - ours[:, 0], distance * self._boundary_distances[rows])
        weights *= geman_mcclure(reverse_gaps, BOUNDARY_RETURN * self.target.spacing)
        weights *= (
            np.maximum(dots(ours[:, 1:], theirs[:, 1:]), 0).prod(1) * BOUNDARY_WEIGHT / (2 * len(self.source.rows))
        )
        return _gathered(binding, rows, theirs[:, 0], weights, unit(ours[:, 2] + theirs[:, 2]))


@dataclass(frozen=True)
class OrientedSamples:
    """A side's samples, with their normals turned outwards. A whole shape has no `viewpoint`."""

    viewpoint: Array | None
    points: Array
    normals: Array
    normal_sign: int = 1  # −1 if most of the manifold's own normals point inwards

    @classmethod
    def of(cls, cloud: Cloud) -> "OrientedSamples":
        samples, camera = manifold_of(cloud).samples, cloud.camera()
        if camera is None:
            return cls(None, samples.points, samples.normals)
        signs = np.sign(dots(camera.viewpoint - samples.points, samples.normals))
        return cls(camera.viewpoint, samples.points, signs[:, None] * samples.normals, 1 if signs.sum() >= 0 else -1)


class ViewMatcher:
    """For a body that is known by a depth view, whose boundary is wherever the body turns away from the camera.

    Visibility takes the place of boundaries: a point has a correspondence only if it faces the other side's camera.
    A whole's point has none either while it is occluded, or its far limbs would be drawn onto the near side.
    """

    def __init__(self, problem: Problem) -> None:
        self.source, self.target = spread(OrientedSamples.of, problem.clouds)
        self.normal_sign = self.source.normal_sign * self.target.normal_sign
        self._stiffness = problem.settings.stiffness
        self._surfaces, self._work = SurfaceMatcher.of(problem), problem.work
        self._range_image = problem.target.camera() if self.source.viewpoint is None else None
        self._trees: dict[float, tuple[Array, Tree]] = {}

    @classmethod
    def of(cls, problem: Problem) -> "ViewMatcher":
        return problem.cached("view matcher", lambda: cls(problem))

    def match(self, deformation: Deformation, scale: StepSettings) -> GraphCorrespondences:
        source, target = self.source, self.target
        widths = np.array([deformation.scale * deformation.graph.manifold.width, self._surfaces.width])
        areas, distance, normal_weight = (
            (widths / widths.min()) ** 2,
            scale.distance * widths.min(),
            scale.normal_weight * widths.min(),
        )
        own, theirs = (
            np.arange(min(int(scale.samples * area), len(side.points))) for area, side in zip(areas, (source, target))
        )
        if normal_weight not in self._trees:
            keys = np.hstack([target.points, normal_weight * target.normals])
            self._trees[normal_weight] = keys, Tree(keys, slack=SLACK)
        (keys, tree), binding = self._trees[normal_weight], deformation.graph.samples[own]
        moved, normals = deformation(binding), deformation.turn(binding, source.normals[own])
        own_keys = np.hstack([moved, normal_weight * normals])
        (to_target, ahead), (to_source, back) = tree.nearest(own_keys), Tree(own_keys, slack=SLACK).nearest(keys)
        self._work.add(QUERY_COST * (len(own) + len(keys)))

        # Each point stands for its share of the area.
        viewpoint = None if source.viewpoint is None else move(deformation.pose, source.viewpoint[None])[0]
        own_weights = areas[0] / len(own) * _facing(moved, normals, target.viewpoint)
        if self._range_image is not None:
            own_weights *= ~self._range_image.is_occluded(moved)
        their_weights = areas[1] / len(theirs) * _facing(target.points[theirs], target.normals[theirs], viewpoint)
        rows, columns = np.append(own, back[theirs]), np.append(ahead, theirs)
        non_reciprocity = np.append(to_target - to_source[ahead], (to_source - to_target[back])[theirs])
        closeness = geman_mcclure(target.points[columns] - moved[rows], distance)
        reciprocity = geman_mcclure(RECIPROCITY * np.maximum(non_reciprocity, 0)[:, None], distance)
        # Each point of a view has a correspondence on a whole, however far that still is.
        is_sure = np.repeat([target.viewpoint is None, source.viewpoint is None], [len(own), len(theirs)])
        weights = (
            np.append(own_weights, their_weights) / 2 * np.where(is_sure, np.sqrt(closeness), closeness * reciprocity)
        )
        weights *= np.maximum(dots(normals[rows], target.normals[columns]), 0)
        across = unit(normals[rows] + target.normals[columns])
        constraints = _gathered(binding, rows, target.points[columns], weights, across, VIEW_SLIDING)
        pins = self._surfaces.pins(deformation.graph)
        return GraphCorrespondences(
            [constraints, *pins], self._stiffness * scale.stiffness, absorbs_stretch=scale.absorbs_stretch
        )


def _facing(points: Array, normals: Array, viewpoint: Array | None) -> Array:
    if viewpoint is None:
        return np.ones(len(points))
    return np.interp(dots(unit(viewpoint - points), normals), FACING, (0.0, 1.0))


def geman_mcclure(residuals: Array, width: float | Array) -> Array:
    """Robust weights for residual vectors (n, d)."""
    return 1 / (1 + dots(residuals, residuals) / width**2) ** 2


def _gathered(
    binding: Binding, rows: Array, places: Array, weights: Array, directions: Array, sliding: float = SLIDING
) -> Constraints:
    """One constraint for each bound point, from pairs that count fully along `directions` and little across."""
    places = np.ascontiguousarray(places)  # another layout would be compiled anew
    return Constraints(binding, *summed_constraints(rows, places, directions, weights, sliding, len(binding.points)))
