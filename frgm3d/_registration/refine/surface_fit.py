"""Bringing a deformation onto the target's surface, from coarse to fine."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import cached_property
from ..._geometry.cloud import Cloud
from ..._geometry.manifold import Manifold
from ..._geometry.meshes import summed_at
from ..._transforms.linear import dots, unit
from .deformation import Binding, Constraints, Deformation, DeformationGraph
from .partners import Pairs, Partners


@dataclass(frozen=True)
class Level:
    """Lengths are shares of the smaller shape's width (the root of its area), from the first round to the last."""

    nodes: int
    samples: int
    rounds: int
    stiffness: tuple[float, float]
    reach: tuple[float, float]  # at which a match has a quarter of its say
    lever: float  # the distance that a unit change of normal counts as
    eases: bool = False  # a smooth stretch is free; not while fits are still compared by their strain


COARSE = Level(nodes=50, samples=700, rounds=6, stiffness=(1.5e-2, 3e-4), reach=(0.12, 0.06), lever=0.13)
MIDDLE = Level(nodes=150, samples=1500, rounds=6, stiffness=(4e-4, 1.5e-4), reach=(0.05, 0.025), lever=0.13)
FINE = Level(nodes=360, samples=6000, rounds=4, stiffness=(1.2e-4, 4e-5), reach=(0.02, 0.01), lever=0.05, eases=True)
POSED = Level(nodes=150, samples=900, rounds=7, stiffness=(1e-3, 1.5e-4), reach=(0.13, 0.05), lever=0.1)  # limbs

SLIDING = 0.015  # cost of sliding along the surface, or along a rim, beside leaving it
RIM_WEIGHT = 7.0  # of a rim point, in samples
HOLE_REACH = 5.0  # times a level's reach: holes are rare, so a far one is still likely the right one
OUTLINE_REACH = 1.0  # likewise for the outer rim, where a far one is more likely a crop
RIM_RETURN = 8.0  # sample spacings within which a rim point's partner should choose it back
BLURRED = 0.17  # the source's blur that doubles the stiffness: a soft fit would chase the noise in its normals
PIN_WEIGHT = 10.0  # of one landmark, beside all samples together


def deformation_graph(cloud: Cloud, nodes: int) -> DeformationGraph:
    return cloud.kept(("graph", nodes), lambda: DeformationGraph(manifold_of(cloud), nodes))


def manifold_of(cloud: Cloud) -> Manifold:
    return cloud.kept("manifold", lambda: Manifold(cloud))


class SurfaceFit:
    """Alternates partners, in both directions, with one step of the deformation."""

    def __init__(self, source: Cloud, target: Cloud, landmarks: tuple[Array, Array] | None, stiffness: float) -> None:
        self.cloud, self.source, self.target = source, manifold_of(source), manifold_of(target)
        self.landmarks, self.width = landmarks, self.target.width
        self.stiffness = stiffness * (1 + (self.source.dense.blur / BLURRED) ** 2)
        self.partners = Partners(self.source, self.target)
        self.rims = self.source.rim(self.source.spacing), self.target.rim(self.target.spacing)
        self.rim_reaches = np.where(self.source.borders_hole(self.rims[0]), HOLE_REACH, OUTLINE_REACH)

    def run(self, deformation: Deformation, level: Level) -> Deformation:
        deformation = deformation.on(deformation_graph(self.cloud, level.nodes))
        schedule = zip(np.geomspace(*level.stiffness, level.rounds), np.geomspace(*level.reach, level.rounds))
        width = self.partners.width_of(deformation)
        for stiffness, reach in schedule:
            deformation = deformation.eased() if level.eases else deformation
            pairs = self.partners.pairs(deformation, level.samples, level.lever, width)
            constraints = [_on_surface(deformation.graph, pairs, reach * width), *self.pins(deformation.graph)]
            if min(map(len, self.rims)) > 0:
                constraints.append(self._on_rims(deformation, level.lever * width, reach * width))
            deformation = deformation.stepped(constraints, self.stiffness * stiffness)
            deformation = replace(deformation, scale=deformation.scale * np.exp(deformation.growths().mean()))
        return deformation

    def area_ratio(self, deformation: Deformation) -> float:
        """The source's area, at the deformation's scale, over the target's."""
        return (deformation.scale * self.source.width / self.width) ** 2

    def pins(self, graph: DeformationGraph) -> list[Constraints]:
        if self.landmarks is None:
            return []
        here, there = self.landmarks
        return [
            Constraints.towards(
                graph.near_samples(here, self.landmark_samples[0]), there, np.full(len(here), PIN_WEIGHT)
            )
        ]

    @cached_property
    def landmark_samples(self) -> tuple[Array, Array]:
        """The sample that each landmark is at, on either side."""
        assert self.landmarks is not None
        here, there = (
            manifold.owners[Tree(manifold.dense.points).nearest(points)[1]]
            for manifold, points in zip((self.source, self.target), self.landmarks)
        )
        return here, there

    def _on_rims(self, deformation: Deformation, lever: float, reach: float) -> Constraints:
        """Rim to rim, where they face and leave the surface the same way. This opens a mouth, and holds an outline."""
        (here, there), source, target = self.rims, self.source.dense, self.target.dense
        binding = deformation.graph.near_samples(source.points[here], self.source.owners[here])
        normals, leaving = (deformation.turn(binding, vectors[here]) for vectors in (source.normals, source.rims))
        moved = np.stack([deformation(binding), (deformation.side or 1) * normals, leaving], axis=1)
        fixed = np.stack([target.points[there], target.normals[there], target.rims[there]], axis=1)
        first, second = ((rim * [[1], [lever], [lever]]).reshape(-1, 9) for rim in (moved, fixed))
        ahead, back = Tree(second).nearest(first)[1], Tree(first).nearest(second)[1]
        rows, columns = np.append(np.arange(len(here)), back), np.append(ahead, np.arange(len(there)))
        # A rim that the other side lacks, like a crop's, is told by its partners preferring someone else.
        returned = np.vstack([moved[back[ahead], 0] - moved[:, 0], fixed[ahead[back], 0] - fixed[:, 0]])
        ours, theirs = moved[rows], fixed[columns]
        weights = trust(theirs[:, 0] - ours[:, 0], reach * self.rim_reaches[rows])
        weights *= trust(returned, RIM_RETURN * self.target.spacing)
        weights *= np.maximum(dots(ours[:, 1:], theirs[:, 1:]), 0).prod(1) * RIM_WEIGHT / (2 * len(self.source.rows))
        return gathered(binding, rows, theirs[:, 0], weights, unit(ours[:, 2] + theirs[:, 2]))


def _on_surface(graph: DeformationGraph, pairs: Pairs, reach: float) -> Constraints:
    moved, fixed = pairs.moved, pairs.fixed
    weights = trust(fixed.points - moved.points, reach) * ~pairs.past
    weights *= np.maximum(dots(moved.normals, fixed.normals), 0) / (2 * pairs.count)
    binding = graph.samples[np.arange(pairs.count)]
    return gathered(binding, pairs.rows, fixed.points, weights, unit(moved.normals + fixed.normals))


def trust(gaps: Array, reach: float | Array) -> Array:
    return 1 / (1 + dots(gaps, gaps) / reach**2) ** 2


def gathered(
    binding: Binding, rows: Array, places: Array, weights: Array, directions: Array, sliding: float = SLIDING
) -> Constraints:
    """One pull for each bound point, from pairs that hold firmly along `directions` and loosely across."""
    metrics = weights[:, None, None] * (directions[:, :, None] * directions[:, None] + sliding * np.eye(3))
    forces, count = np.einsum("nab,nb->na", metrics, places), len(binding.points)
    return Constraints(
        binding, summed_at(rows, metrics.reshape(-1, 9), count).reshape(-1, 3, 3), summed_at(rows, forces, count)
    )
