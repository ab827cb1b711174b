"""Nearest neighbours between a deformed source and the target: by place, normal and relief, and along the surface."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._base.kdtree import Tree
from ..._base.threads import together
from ..._geometry.intrinsic.meshes import summed_at
from ..._geometry.manifold import Manifold
from ..._transforms.linear import dots, lengths
from .deformation import Deformation, DeformationGraph

# Lengths are in widths.
TARGET_POINTS = 12_000  # that neighbours are chosen from
RELIEF = 2.0  # levers that the relief counts as: tips land on tips, and creases in creases
SLACK = 1.5  # of the search: in seven dimensions it takes long to prove that a neighbour is the nearest
TOUCHING = 0.07  # within which a sample covers its neighbour
BOUNDARY_BAND = 1.3  # sample spacings from a boundary within which a sample is the last of its surface
WIDTH_STEP = 1.2  # between the widths in use, so that search trees are reused
TIPS = 5  # of the target, whose distances tell its limbs apart
SMOOTHED = 0.35  # over which those distances are smoothed on the source: more than a hand
TIP_TOLERANCE = 0.38  # by which one of them may differ for a neighbour on the same limb
MOST_OUTLIERS = 0.15  # share of the pairs: where more are on a wrong limb, the whole fit is wrong
REMATCH_POINTS = 3000  # points among which an outlier chooses anew


@dataclass(frozen=True)
class FeaturePoints:
    points: Array
    normals: Array
    outward: Array  # the direction that leaves the surface, for those near a boundary
    relief: Array
    samples: Array  # that they belong to

    def __getitem__(self, rows: Array | slice) -> "FeaturePoints":
        if isinstance(rows, slice):
            return FeaturePoints(*(values[rows] for values in vars(self).values()))
        return FeaturePoints(*(values.take(rows, axis=0) for values in vars(self).values()))

    def keys(self, normal_weight: float) -> Array:
        return np.hstack([self.points, normal_weight * self.normals, RELIEF * normal_weight * self.relief[:, None]])

    def finder(self, normal_weight: float, signed: bool) -> Callable[["FeaturePoints"], Array]:
        """Gives the row with the nearest key to each point of another side."""
        keys = self.keys(normal_weight)
        tree = Tree(keys if signed else np.vstack([keys, self.keys(-normal_weight)]), slack=SLACK)
        return lambda other: tree.nearest(other.keys(normal_weight))[1] % len(keys)


@dataclass(frozen=True)
class Pairs:
    """First each of the source's first `count` samples with its neighbour; then the target's with theirs."""

    count: int
    rows: Array  # the source's samples
    moved: FeaturePoints
    fixed: FeaturePoints
    past: Array  # a boundary of the other side
    width: float


class FeaturePairs:
    """The nearest-neighbour search between a `source` under some deformation and a fixed `target`."""

    def __init__(self, source: Manifold, target: Manifold) -> None:
        self.source, self.target, dense, samples = source, target, target.dense, target.samples
        rows = np.union1d(target.rows, np.arange(0, len(dense.points), 1 + len(dense.points) // TARGET_POINTS))
        owners = target.owners[rows]
        self.dense = FeaturePoints(
            dense.points[rows], dense.normals[rows], samples.outward[owners], target.relief[owners], owners
        )
        self.samples = FeaturePoints(
            samples.points, samples.normals, samples.outward, target.relief, np.arange(len(target.rows))
        )
        self.from_tips = np.array(target.paths.farthest(TIPS)[1].T / target.width, np.float32, order="C")
        self._dense_from_tips = self.from_tips[owners]
        self._finders: dict[tuple[float, bool], Callable[[FeaturePoints], Array]] = {}

    def width_of(self, deformation: Deformation) -> float:
        """Of the smaller shape, once the source has the deformation's scale."""
        steps = np.log(deformation.scale * self.source.width / self.target.width) / np.log(WIDTH_STEP)
        return self.target.width * WIDTH_STEP ** min(np.ceil(steps), 0)

    def moved(self, deformation: Deformation, count: int | None = None) -> FeaturePoints:
        """The first `count` source samples, a fair subset."""
        rows, samples, side = (
            np.arange(len(self.source.rows))[:count],
            self.source.samples,
            deformation.normal_sign or 1,
        )
        binding = deformation.graph.samples[rows]
        outward = deformation.turn(binding, samples.outward[rows]) if samples.outward.any() else samples.outward[rows]
        normals = deformation.turn(binding, samples.normals[rows])
        return FeaturePoints(deformation(binding), side * normals, outward, side * self.source.relief[rows], rows)

    def pairs(
        self, deformation: Deformation, count: int | None, normal_weight: float, width: float | None = None
    ) -> Pairs:
        """`normal_weight` is the distance that a unit change of normal counts as."""
        moved, width, signed = (
            self.moved(deformation, count),
            width or self.width_of(deformation),
            deformation.normal_sign != 0,
        )
        queries, normal_weight = (
            self.samples[: round(len(moved.points) * (self.target.width / width) ** 2)],
            normal_weight * width,
        )
        if (normal_weight, signed) not in self._finders:
            self._finders[normal_weight, signed] = self.dense.finder(normal_weight, signed)
        found, back = together(
            lambda: self._finders[normal_weight, signed](moved), lambda: moved.finder(normal_weight, signed)(queries)
        )
        if signed and normal_weight > 0:
            expected = self._pulled_back(deformation.graph, self.dense.samples[found])
            found = _on_the_right_limb(found, moved, self.dense, normal_weight, expected, self._dense_from_tips)
            back = _on_the_right_limb(back, queries, moved, normal_weight, self.from_tips[: len(back)], expected)
        ahead, behind = self.dense[found], moved[back]
        own_past = self._past(moved, ahead, queries, behind, width, self.source, self.target, 0.5)
        past = np.append(own_past, self._past(queries, behind, moved, ahead, width, self.target, self.source, 1.0))
        rows, fixed = np.append(moved.samples, back), _joined(ahead, queries)
        if not signed:
            fixed.normals[dots(fixed.normals, moved.normals[rows]) < 0] *= -1
        return Pairs(len(found), rows, moved[rows], fixed, past, width)

    def _pulled_back(self, graph: DeformationGraph, neighbours: Array) -> Array:
        """For each source sample, its neighbour's geodesic distances from the target's tips, smoothed on the graph."""
        nodes = graph.samples.nodes[: len(neighbours), 0]
        sums = summed_at(nodes, np.column_stack([self.from_tips[neighbours], np.ones(len(nodes))]), len(graph.rows))
        for _ in range(max(1, round((SMOOTHED * self.source.width / graph.spacing) ** 2))):
            sums = graph.averaging @ sums
        return (sums[:, :-1] / np.maximum(sums[:, -1:], 1e-12))[nodes]

    def _past(
        self,
        own: FeaturePoints,
        chosen: FeaturePoints,
        others: FeaturePoints,
        theirs: FeaturePoints,
        width: float,
        whole: Manifold,
        part: Manifold,
        spacings: float,
    ) -> Array:
        """Which of `own`, on the `whole`, lie past a boundary of the `part`: just off it, or reached across it.

        They have `chosen` neighbours; the part's samples `others` have chosen `theirs`.
        """
        beyond = dots(own.points - chosen.points, chosen.outward) > spacings * self.target.spacing
        touching = lengths(others.points - theirs.points) < TOUCHING * width
        if not part.is_cut or not touching.any():
            return beyond
        covered, last = theirs.samples[touching], np.zeros(len(whole.rows), bool)
        band = BOUNDARY_BAND * part.width / np.sqrt(len(touching))
        last[covered[part.depths[others.samples[touching]] < band]] = True
        distances, nearest = whole.samples.network.nearest_of(np.flatnonzero(np.bincount(covered)))
        uncovered = distances > 1.5 * whole.width / np.sqrt(min(len(touching), len(whole.rows)))
        return beyond | (last[nearest] & uncovered)[own.samples]


def _joined(first: FeaturePoints, second: FeaturePoints) -> FeaturePoints:
    return FeaturePoints(*(np.concatenate(both) for both in zip(vars(first).values(), vars(second).values())))


def _on_the_right_limb(
    found: Array, queries: FeaturePoints, among: FeaturePoints, normal_weight: float, expected: Array, actual: Array
) -> Array:
    """Where two limbs touch, the nearest may be on the wrong one. Its distances from the tips then give it away."""
    outliers = np.unique(np.nonzero(np.abs(expected - actual.take(found, axis=0)) > TIP_TOLERANCE)[0])
    if not 0 < len(outliers) < MOST_OUTLIERS * len(found):
        return found
    some, found = slice(None, None, 1 + len(actual) // REMATCH_POINTS), found.copy()
    keys = (
        np.hstack([side.keys(normal_weight), tips / TIP_TOLERANCE])
        for side, tips in ((queries[outliers], expected[outliers]), (among[some], actual[some]))
    )
    found[outliers] = some.step * _cheapest(
        *(np.array(each.T, np.float32, order="C") for each in keys), actual.shape[1]
    )
    return found


@kernel
def _cheapest(queries: Array, among: Array, tips: int) -> Array:
    """Both are (keys and then `tips` distances, points). A distance that is off by more than 1 costs dearly."""
    keys, count = len(among) - tips, among.shape[1]
    found, costs, worst = np.zeros(queries.shape[1], np.int64), np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(len(found)):
        for j in range(count):
            costs[j], worst[j] = 0, 1
        for a in range(keys):
            for j in range(count):
                costs[j] += (among[a, j] - queries[a, i]) * (among[a, j] - queries[a, i])
        for a in range(keys, len(among)):
            for j in range(count):
                worst[j] = max(worst[j], abs(among[a, j] - queries[a, i]))
        for j in range(count):
            square = worst[j] * worst[j]
            costs[j] *= square * square * square * square
        least = np.inf
        for j in range(count):
            if costs[j] < least:
                found[i], least = j, costs[j]
    return found
