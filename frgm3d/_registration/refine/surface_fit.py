"""Bringing a deformation onto the target's surface, from coarse to fine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._geometry.cloud import Cloud
from ..._geometry.manifold import Manifold
from ..._geometry.meshes import summed_at
from ..._threads import cached_property
from ..._transforms.linear import dots, lengths, unit
from ..._tree import Tree
from ..._types import Array
from .deformation import Binding, Constraints, Deformation, DeformationGraph


@dataclass(frozen=True)
class Level:
    """Lengths are shares of the smaller shape's width (the root of its area), from the first round to the last."""

    nodes: int
    samples: int
    rounds: int
    stiffness: tuple[float, float]
    reach: tuple[float, float]  # at which a match has a quarter of its say
    lever: float  # the distance that a unit change of normal counts as


COARSE = Level(nodes=50, samples=700, rounds=6, stiffness=(3e-3, 3e-4), reach=(0.12, 0.06), lever=0.13)
MIDDLE = Level(nodes=150, samples=1500, rounds=6, stiffness=(4e-4, 1.5e-4), reach=(0.05, 0.025), lever=0.13)
FINE = Level(nodes=360, samples=6000, rounds=4, stiffness=(2e-4, 5e-5), reach=(0.02, 0.01), lever=0.05)
POSED = Level(nodes=150, samples=900, rounds=7, stiffness=(1e-3, 1.5e-4), reach=(0.13, 0.05), lever=0.1)  # limbs

SLIDING = 0.02  # cost of sliding along the surface, or along a rim, beside leaving it
RIM_WEIGHT = 4.0  # of a rim point, in samples
HOLE_REACH = 2.6  # times a level's reach: holes are rare, so a far one is still likely the right one
OUTLINE_REACH = 1.0  # likewise for the outer rim, where a far one is more likely a crop
RIM_RETURN = 8.0  # sample spacings within which a rim point's partner should choose it back
BLURRED = 0.24  # the source's blur that doubles the stiffness: a soft fit would chase the noise in its normals
PIN_WEIGHT = 10.0  # of one landmark, beside all samples together
MISFIT_LEVER = 0.02  # widths that a unit change of normal counts as, when a fit is judged
TOUCHING = 0.07  # widths within which a sample covers its partner
RIM_BAND = 1.3  # sample spacings from a rim within which a sample is the last of its surface
WIDTH_STEP = 1.2  # between the widths in use, so that search trees are reused
RELIEF = 2.0  # levers that the relief counts as: tips land on tips, and creases in creases
TARGET_POINTS = 12_000  # of the target that partners are chosen from


def deformation_graph(cloud: Cloud, nodes: int) -> DeformationGraph:
    return cloud.kept(("graph", nodes), lambda: DeformationGraph(manifold_of(cloud), nodes))


def manifold_of(cloud: Cloud) -> Manifold:
    return cloud.kept("manifold", lambda: Manifold(cloud))


@dataclass(frozen=True)
class Side:
    """Points with normals, and the direction that leaves the surface for those near a rim."""

    points: Array
    normals: Array
    rims: Array
    relief: Array
    samples: Array  # that they belong to

    def __getitem__(self, rows: Array | slice) -> "Side":
        return Side(self.points[rows], self.normals[rows], self.rims[rows], self.relief[rows], self.samples[rows])

    def keys(self, lever: float) -> Array:
        return np.hstack([self.points, lever * self.normals, RELIEF * lever * self.relief[:, None]])

    def finder(self, lever: float, signed: bool) -> Callable[["Side"], Array]:
        """Gives the row nearest to each point of another side, by position and normal."""
        keys = self.keys(lever)
        tree = Tree(keys if signed else np.vstack([keys, self.keys(-lever)]))
        return lambda other: tree.nearest(other.keys(lever))[1] % len(keys)


class SurfaceFit:
    """Alternates partners, in both directions, with one step of the deformation."""

    def __init__(self, source: Cloud, target: Cloud, landmarks: tuple[Array, Array] | None, stiffness: float) -> None:
        self.cloud, self.source, self.target = source, manifold_of(source), manifold_of(target)
        self.landmarks, self.width = landmarks, self.target.width
        self.stiffness = stiffness * (1 + (self.source.dense.blur / BLURRED) ** 2)
        dense, samples = self.target.dense, self.target.samples
        rows = np.union1d(self.target.rows, np.arange(0, len(dense.points), 1 + len(dense.points) // TARGET_POINTS))
        owners = self.target.owners[rows]
        self.partners = Side(
            dense.points[rows], dense.normals[rows], samples.rims[owners], self.target.relief[owners], owners
        )
        self.samples = Side(
            samples.points, samples.normals, samples.rims, self.target.relief, np.arange(len(samples.points))
        )
        self.rims = self.source.rim(self.source.spacing), self.target.rim(self.target.spacing)
        self.rim_reaches = np.where(self.source.borders_hole(self.rims[0]), HOLE_REACH, OUTLINE_REACH)
        self._finders: dict[tuple[float, bool], Callable[[Side], Array]] = {}

    def width_of(self, deformation: Deformation) -> float:
        """Of the smaller shape, once the source has the deformation's scale."""
        steps = np.log(deformation.scale * self.source.width / self.width) / np.log(WIDTH_STEP)
        return self.width * WIDTH_STEP ** min(np.ceil(steps), 0)

    def moved(self, deformation: Deformation, count: int | None) -> tuple[Binding, Side]:
        """The first `count` source samples, a fair subset."""
        binding, samples = deformation.graph.samples[np.arange(len(self.source.rows))[:count]], self.source.samples
        normals, rims = (deformation.turn(binding, vectors[:count]) for vectors in (samples.normals, samples.rims))
        return binding, Side(
            deformation(binding),
            (deformation.side or 1) * normals,
            rims,
            (deformation.side or 1) * self.source.relief[:count],
            np.arange(len(rims)),
        )

    def run(self, deformation: Deformation, level: Level) -> Deformation:
        deformation = deformation.on(deformation_graph(self.cloud, level.nodes))
        schedule = zip(np.geomspace(*level.stiffness, level.rounds), np.geomspace(*level.reach, level.rounds))
        width, signed = self.width_of(deformation), deformation.side != 0
        for stiffness, reach in schedule:
            binding, moved = self.moved(deformation, level.samples)
            constraints = [self._on_surface(binding, moved, level, width, reach, signed), *self.pins(deformation.graph)]
            if min(map(len, self.rims)) > 0:
                constraints.append(self._on_rims(deformation, level.lever * width, reach * width))
            deformation = deformation.stepped(constraints, self.stiffness * stiffness)
            deformation = replace(deformation, scale=deformation.scale * np.exp(deformation.growths().mean()))
        return deformation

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

    def pairs(self, moved: Side, width: float, lever: float = 0.0, signed: bool = True) -> tuple[Array, Side, Array]:
        """Rows of `moved` and their partners, first source to target, then back; and which lie past a rim."""
        if (key := (lever * width, signed)) not in self._finders:
            self._finders[key] = self.partners.finder(*key)
        found, askers = self._finders[key](moved), self.samples[: round(len(moved.points) * (self.width / width) ** 2)]
        ahead, back = self.partners[found], moved.finder(*key)(askers)
        out, home = moved.points - ahead.points, askers.points - moved.points[back]
        beyond_target = dots(out, ahead.rims) > 0.5 * self.target.spacing
        beyond_target |= _cut_off(self.target, back, lengths(home) < TOUCHING * width, self.source)[: len(out)]
        beyond_source = dots(home, moved.rims[back]) > self.target.spacing
        beyond_source |= _cut_off(self.source, ahead.samples, lengths(out) < TOUCHING * width, self.target)[: len(home)]
        partners = Side(*(np.concatenate(both) for both in zip(vars(ahead).values(), vars(askers).values())))
        rows = np.append(np.arange(len(moved.points)), back)
        if not signed:
            partners.normals[dots(partners.normals, moved.normals[rows]) < 0] *= -1
        return rows, partners, np.append(beyond_target, beyond_source)

    def _on_surface(
        self, binding: Binding, moved: Side, level: Level, width: float, reach: float, signed: bool
    ) -> Constraints:
        rows, partners, past = self.pairs(moved, width, level.lever, signed)
        normals = moved.normals[rows]
        weights = _trust(partners.points - moved.points[rows], reach * width) * ~past
        weights *= np.maximum(dots(normals, partners.normals), 0) / (2 * len(moved.points))
        return _gathered(binding, rows, partners.points, weights, unit(normals + partners.normals))

    def _on_rims(self, deformation: Deformation, lever: float, reach: float) -> Constraints:
        """Rim to rim, where they face and leave the surface the same way. This opens a mouth, and holds an outline."""
        (here, there), source, target = self.rims, self.source.dense, self.target.dense
        binding = deformation.graph.near_samples(source.points[here], self.source.owners[here])
        normals, leaving = (deformation.turn(binding, vectors[here]) for vectors in (source.normals, source.rims))
        moved, fixed = (
            Side(
                deformation(binding),
                (deformation.side or 1) * normals,
                leaving,
                np.zeros(len(here)),
                self.source.owners[here],
            ),
            Side(target.points, target.normals, target.rims, np.zeros(len(target.rims)), self.target.owners)[there],
        )
        first, second = (np.hstack([rim.keys(lever), lever * rim.rims]) for rim in (moved, fixed))
        ahead, back = Tree(second).nearest(first)[1], Tree(first).nearest(second)[1]
        rows, columns = np.append(np.arange(len(here)), back), np.append(ahead, np.arange(len(there)))
        # A rim that the other side lacks, like a crop's, is told by its partners preferring someone else.
        returned = np.vstack([moved.points[back[ahead]] - moved.points, fixed.points[ahead[back]] - fixed.points])
        ours, theirs = moved[rows], fixed[columns]
        weights = _trust(theirs.points - ours.points, reach * self.rim_reaches[rows])
        weights *= _trust(returned, RIM_RETURN * self.target.spacing)
        weights *= np.maximum(dots(ours.rims, theirs.rims), 0) * np.maximum(dots(ours.normals, theirs.normals), 0)
        weights *= RIM_WEIGHT / (2 * len(self.source.rows))
        return _gathered(binding, rows, theirs.points, weights, unit(ours.rims + theirs.rims))

    def misfits(self, deformation: Deformation, count: int | None) -> tuple[list[Array], list[Array]]:
        """For the source's samples and for the target's: how far from their partners, in widths; and if past a rim."""
        moved, width = self.moved(deformation, count)[1], self.width_of(deformation)
        rows, partners, past = self.pairs(moved, width, MISFIT_LEVER, deformation.side != 0)
        gaps, normals = partners.points - moved.points[rows], moved.normals[rows]
        slack = max(
            width / np.sqrt(len(moved.points)), self.width / np.sqrt(len(self.partners.points))
        )  # two samples never coincide
        heights, beside = dots(gaps, unit(normals + partners.normals)), np.maximum(lengths(gaps) - slack, 0)
        turns = 0.5 * MISFIT_LEVER * lengths(normals - partners.normals)
        misfits = np.sqrt((heights**2 + beside**2) / width**2 + turns**2)
        return np.split(misfits, [len(moved.points)]), np.split(past, [len(moved.points)])


def _cut_off(part: Manifold, partners: Array, touching: Array, whole: Manifold) -> Array:
    """The samples of `whole` that are reached, along its surface, across a rim of the `part` that lies on it.

    The part's first samples have `partners` among the whole's samples, and those `touching` cover theirs.
    """
    if not part.is_cut or not touching.any():
        return np.zeros(len(whole.rows), bool)
    band = RIM_BAND * part.width / np.sqrt(len(partners))
    covered, last = partners[touching], np.zeros(len(whole.rows), bool)
    last[covered[part.depths[: len(partners)][touching] < band]] = True
    distances, nearest = whole.samples.network.nearest_of(np.unique(covered))
    return last[nearest] & (distances > 1.5 * whole.width / np.sqrt(min(len(partners), len(whole.rows))))


def _trust(gaps: Array, reach: float | Array) -> Array:
    return 1 / (1 + dots(gaps, gaps) / reach**2) ** 2


def _gathered(binding: Binding, rows: Array, places: Array, weights: Array, directions: Array) -> Constraints:
    """One pull for each bound point, from pairs that hold firmly along `directions` and loosely across."""
    metrics = weights[:, None, None] * (directions[:, :, None] * directions[:, None] + SLIDING * np.eye(3))
    forces, count = np.einsum("nab,nb->na", metrics, places), len(binding.points)
    return Constraints(
        binding, summed_at(rows, metrics.reshape(-1, 9), count).reshape(-1, 3, 3), summed_at(rows, forces, count)
    )
