"""The deformation graph (Sumner et al. 2007): each node carries a local similarity, and neighbours must agree."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._base.lazy_scipy import eye_array, reverse_cuthill_mckee, solveh_banded
from ..._base.threads import cached_property
from ..._geometry.intrinsic.meshes import summed_at
from ..._geometry.intrinsic.neighbour_graph import NeighbourGraph, adjacency
from ..._geometry.manifold import Manifold
from ..._transforms.linear import (
    conformal_step,
    dots,
    fit_pose,
    generators,
    lengths,
    move,
    nearest_rotation,
    scale_of,
    unit,
)
from ..._transforms.warps import SurfaceWarp, Warp, jacobians

INFLUENCES = 4  # nodes that move one point
INFLUENCE_RADIUS = 2.0  # node spacings over which a node has influence
FREEDOMS = 7  # of a node's similarity; local maps may grow: individuals differ in build
BENDING = 6.0  # cost of neighbours' maps differing, beside the cost of their disagreeing on where the surface is
RESCALING = 6.0  # cost of a local change of scale, likewise
BEND_STRAIN = 0.025  # squared strain that a unit of squared bend counts as: a joint bends far without tearing
STRETCH_SPAN = 0.3  # widths over which a stretch has to hold to be a change of proportions
JOINT_STRAIN = 0.3  # from which an edge is a joint or a tear, and says nothing of proportions
HUBER_STRAIN = 0.045  # strain beyond which an edge's cost grows only linearly, so that joints can bend


@dataclass(frozen=True)
class Binding:
    """Points at rest, each with the nodes that move it: `nodes` and `weights` are (n, INFLUENCES)."""

    points: Array
    nodes: Array
    weights: Array

    def __getitem__(self, rows: Array) -> "Binding":
        return Binding(*(each.take(rows, axis=0) for each in (self.points, self.nodes, self.weights)))


@dataclass(frozen=True)
class Constraints:
    """Each bound point x wants to minimise xᵀ metric x − 2 xᵀ force: (n, 3, 3) and (n, 3)."""

    binding: Binding
    metrics: Array
    forces: Array

    @classmethod
    def towards(cls, binding: Binding, places: Array, weights: Array) -> "Constraints":
        return cls(binding, weights[:, None, None] * np.eye(3), weights[:, None] * places)


@dataclass(frozen=True)
class GraphCorrespondences:
    """What a matcher hands to a deformation graph: `constraints`, and the `stiffness` to weigh them against."""

    constraints: list[Constraints]
    stiffness: float
    resizes: bool = False  # the deformation's scale follows its nodes'
    absorbs_stretch: bool = False  # a smooth stretch costs nothing


class DeformationGraph:
    """About `count` nodes on a manifold, numbered so that neighbours are close and the normal equations banded."""

    def __init__(self, manifold: Manifold, count: int) -> None:
        network, self.count = manifold.samples.network, count
        self.manifold, self.spacing = manifold, 1.05 * manifold.width / np.sqrt(count)
        rows, owners = manifold.paths.cells(self.spacing, np.random.default_rng(manifold.seed))
        first, second = network.of_cells(rows, owners).edges
        bound = self._bind(manifold.paths, rows)
        links = adjacency(
            len(rows),
            np.append(first, np.repeat(bound.nodes, INFLUENCES, axis=1)),
            np.append(second, np.tile(bound.nodes, INFLUENCES)),
        )
        order = reverse_cuthill_mckee(links, symmetric_mode=True)
        rank = np.argsort(order)
        self.rows, self.points = rows[order], network.points[rows[order]]
        self.edges = np.column_stack([rank[first], rank[second]])[first < second]
        self.samples = replace(bound, nodes=rank[bound.nodes])
        self.band = int(np.abs(np.subtract(*rank[np.array(links.nonzero())])).max(initial=0))

    def _bind(self, network: NeighbourGraph, rows: Array) -> Binding:
        nodes, gaps = network.nearest(rows, INFLUENCES + 1, INFLUENCE_RADIUS * self.spacing)
        weights = (gaps[:, -1:] - gaps[:, :-1]) ** 2
        weights[:, 0] += 1e-12
        nodes = np.where(weights > 0, nodes[:, :-1], nodes[:, :1])
        return Binding(network.points, nodes, weights / weights.sum(1, keepdims=True))

    def near_samples(self, points: Array, samples: Array) -> Binding:
        """`points`, each moved as the given sample is."""
        return replace(self.samples[samples], points=points)

    @cached_property
    def averaging(self) -> Any:
        """The sparse matrix that takes the mean over each node and its neighbours."""
        links = adjacency(len(self.rows), *self.edges.T).astype(float) + eye_array(len(self.rows))
        return (links / links.sum(1)[:, None]).tocsr()

    @cached_property
    def dense(self) -> Binding:
        bound = self._bind(self.manifold.dense.network, self.manifold.rows[self.rows])
        missed = (
            bound.weights[:, 0]
            * (lengths(bound.points - self.points[bound.nodes[:, 0]]) > INFLUENCE_RADIUS * self.spacing)
            > 0
        )
        nearby = self.samples[self.manifold.owners[missed]]  # edge paths can be longer than the samples' were
        bound.nodes[missed], bound.weights[missed] = nearby.nodes, nearby.weights
        return bound


@dataclass(frozen=True)
class Deformation:
    """Node k goes to `places[k]` and turns what is around it by `linear[k]`. `scale` is the size it tends to."""

    graph: DeformationGraph
    places: Array
    linear: Array
    scale: float
    normal_sign: int = (
        1  # −1 if the source's normals point the other way from the target's; 0 if their signs mean nothing
    )

    @classmethod
    def of_pose(cls, graph: DeformationGraph, pose: Array) -> "Deformation":
        linear = np.tile(pose[:3, :3], (len(graph.points), 1, 1))
        return cls(graph, move(pose, graph.points), linear, float(scale_of(pose)))

    def following(self, warp: Warp) -> "Deformation":
        """With each node where `warp` takes it."""
        points = self.graph.points
        return replace(self, places=warp(points), linear=_conformal(jacobians(warp, points)))

    @property
    def pose(self) -> Array:
        """The global part: the nearest similarity."""
        return fit_pose("similarity", self.graph.points, self.places)

    def warp_at(self, bound: Binding) -> SurfaceWarp:
        return SurfaceWarp(bound.points, self(bound), self.linear_at(bound))

    def _arms(self, binding: Binding) -> Array:
        return _turned(self.linear, binding.nodes, binding.points[:, None] - self.graph.points[binding.nodes])

    def __call__(self, binding: Binding) -> Array:
        shifts = self.places - np.einsum("nab,nb->na", self.linear, self.graph.points)
        return _blended(self.linear, shifts, binding.nodes, binding.weights, np.ascontiguousarray(binding.points))

    def linear_at(self, binding: Binding) -> Array:
        return np.einsum("nk,nkab->nab", binding.weights, self.linear[binding.nodes])

    def turn(self, binding: Binding, directions: Array) -> Array:
        no_shifts = np.zeros_like(self.places)
        return unit(_blended(self.linear, no_shifts, binding.nodes, binding.weights, np.ascontiguousarray(directions)))

    def on(self, graph: DeformationGraph) -> "Deformation":
        """The same deformation, carried by another graph of the same manifold."""
        binding = self.graph.samples[graph.rows]
        return replace(self, graph=graph, places=self(binding), linear=_conformal(self.linear_at(binding)))

    def _edge_residuals(self) -> tuple[Array, Array]:
        """For each edge: the arms from its two nodes to its middle, and the gap between where they put it."""
        edges, rest = self.graph.edges, self.graph.points[self.graph.edges]
        arms = _turned(self.linear, edges, rest.mean(1, keepdims=True) - rest)
        ends = arms + self.places[edges]
        return arms, ends[:, 0] - ends[:, 1]

    def strains(self) -> Array:
        """Each edge's gap and bend, as a share of the node spacing."""
        bends = ((self.linear[self.graph.edges[:, 0]] - self.linear[self.graph.edges[:, 1]]) ** 2).sum((1, 2))
        gaps = self._edge_residuals()[1] / self.graph.spacing
        return np.sqrt(dots(gaps, gaps) + BEND_STRAIN * bends) / self.scale

    def log_scales(self) -> Array:
        return np.log(np.sqrt((self.linear**2).sum((1, 2)) / 3) / self.scale)

    def _with_stretch_absorbed(self) -> "Deformation":
        """With the stretch that a wide neighbourhood shares taken into the local maps, where it costs nothing."""
        graph, (first, second) = self.graph, self.graph.edges.T
        ends, rest = np.append(first, second), np.tile(graph.points[second] - graph.points[first], (2, 1))
        now = np.tile(self.places[second] - self.places[first], (2, 1))
        change = np.einsum("nab,nb->na", np.linalg.inv(self.linear)[ends], now) - rest
        weights = np.tile(1 / (1 + (self.strains() / JOINT_STRAIN) ** 4), 2)[:, None, None]
        moments = weights * rest[:, :, None] * np.hstack([rest, change])[:, None]
        moments = summed_at(ends, moments.reshape(-1, 18), len(graph.rows))
        for _ in range(round((STRETCH_SPAN * graph.manifold.width / graph.spacing) ** 2)):
            moments = graph.averaging @ moments
        spread, pulled = np.split(moments.reshape(-1, 3, 6), 2, axis=2)
        stretch = np.linalg.solve(spread + 0.2 * graph.spacing**2 * np.eye(3), pulled)
        return replace(self, linear=self.linear @ (np.eye(3) + (stretch + stretch.mT) / 2))

    def fitted_to(self, found: GraphCorrespondences) -> tuple["Deformation", Array]:
        fitted = (self._with_stretch_absorbed() if found.absorbs_stretch else self)._stepped(
            found.constraints, found.stiffness
        )
        if found.resizes:
            fitted = replace(fitted, scale=fitted.scale * np.exp(fitted.log_scales().mean()))
        return fitted, lengths(fitted.places - self.places).mean()

    def _stepped(self, constraints: list[Constraints], stiffness: float) -> "Deformation":
        """One Gauss-Newton step on: the constraints + stiffness × (mean squared strain) × (the width)²."""
        graph, basis = self.graph, generators("similarity", 3)
        size, count = len(basis), len(graph.edges)
        # Single precision: a step need not be exact.
        band = np.zeros((len(graph.rows) * size, (graph.band + 1) * size), np.float32)
        force = np.zeros(len(band), np.float32)
        for constraint in constraints:
            bound, arms = constraint.binding, self._arms(constraint.binding)
            wanted = constraint.forces - np.einsum("nab,nb->na", constraint.metrics, self(bound))
            _accumulate(
                bound.nodes,
                bound.weights,
                arms * bound.weights[..., None],
                constraint.metrics,
                wanted,
                basis,
                band,
                force,
            )

        weight = stiffness * graph.manifold.width**2 / graph.spacing**2
        weights = weight / max(count, 1) / np.sqrt(1 + (self.strains() / HUBER_STRAIN) ** 2)
        metrics, signs = weights[:, None, None] * np.eye(3), np.tile([1.0, -1.0], (count, 1))
        arms, gaps = self._edge_residuals()
        _accumulate(graph.edges, signs, arms * signs[..., None], metrics, -weights[:, None] * gaps, basis, band, force)
        for axis in range(3):
            arms = np.sqrt(BENDING / 12) * graph.spacing * self.linear[graph.edges, :, axis] * signs[..., None]
            _accumulate(graph.edges, 0 * signs, arms, metrics, -weights[:, None] * arms.sum(1), basis, band, force)
        growth = RESCALING * weight * (self.scale * graph.spacing) ** 2 / len(graph.rows) / 12
        band[size - 1 :: size, 0] += growth / 3
        force[size - 1 :: size] -= growth * self.log_scales() / np.sqrt(3)

        band[:, 0] = band[:, 0] * (1 + 1e-4) + 1e-9 * band[:, 0].mean()
        amounts = solveh_banded(band.T, force, lower=True, overwrite_ab=True, check_finite=False).astype(float)
        motions = np.tensordot(amounts.reshape(-1, size), basis, 1)
        turns = motions[:, :, :3] / np.maximum(1, np.abs(motions[:, :, :3]).max((1, 2), keepdims=True) / 0.5)
        return replace(self, places=self.places + motions[:, :, 3], linear=conformal_step(turns) @ self.linear)


def _conformal(linear: Array) -> Array:
    """The nearest rotation, at the same overall scale."""
    return nearest_rotation(linear) * np.sqrt((linear**2).sum((1, 2), keepdims=True) / 3)


@kernel
def _blended(linear: Array, shifts: Array, nodes: Array, weights: Array, points: Array) -> Array:
    """Each point under the weighted mean of its nodes' affine maps."""
    moved = np.zeros(points.shape)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for k in range(nodes.shape[1]):
            n = nodes[i, k]
            for a in range(3):
                by_node = linear[n, a, 0] * x + linear[n, a, 1] * y + linear[n, a, 2] * z + shifts[n, a]
                moved[i, a] += weights[i, k] * by_node
    return moved


@kernel
def _turned(linear: Array, nodes: Array, vectors: Array) -> Array:
    turned = np.empty(vectors.shape)
    for i in range(nodes.shape[0]):
        for k in range(nodes.shape[1]):
            n, x, y, z = nodes[i, k], vectors[i, k, 0], vectors[i, k, 1], vectors[i, k, 2]
            for a in range(3):
                turned[i, k, a] = linear[n, a, 0] * x + linear[n, a, 1] * y + linear[n, a, 2] * z
    return turned


@kernel
def _accumulate(
    nodes: Array, shifts: Array, arms: Array, metrics: Array, wanted: Array, basis: Array, band: Array, force: Array
) -> None:
    """Add Jᵀ metric J to the lower band, and Jᵀ wanted to the force, where node k adds motion(arm, shift) to J."""
    size, count = FREEDOMS, nodes.shape[1]
    rows, weighted = np.empty((count, 3, size)), np.empty((count, 3, size))
    for i in range(len(nodes)):
        if metrics[i, 0, 0] + metrics[i, 1, 1] + metrics[i, 2, 2] == 0:
            continue
        for k in range(count):
            x, y, z, w = arms[i, k, 0], arms[i, k, 1], arms[i, k, 2], shifts[i, k]
            for f in range(size):
                for a in range(3):
                    rows[k, a, f] = basis[f, a, 0] * x + basis[f, a, 1] * y + basis[f, a, 2] * z + basis[f, a, 3] * w
                u, v, t = rows[k, 0, f], rows[k, 1, f], rows[k, 2, f]
                for a in range(3):
                    weighted[k, a, f] = metrics[i, a, 0] * u + metrics[i, a, 1] * v + metrics[i, a, 2] * t
                force[nodes[i, k] * size + f] += u * wanted[i, 0] + v * wanted[i, 1] + t * wanted[i, 2]
        for k in range(count):
            for other in range(count):
                ahead = (nodes[i, other] - nodes[i, k]) * size
                if ahead < 0:
                    continue
                for f in range(size):
                    column, u, v, t = nodes[i, k] * size + f, weighted[k, 0, f], weighted[k, 1, f], weighted[k, 2, f]
                    line = band[column]
                    for g in range(np.uint64(f if ahead == 0 else 0), np.uint64(size)):
                        line[np.uint64(ahead - f) + g] += (
                            u * rows[other, 0, g] + v * rows[other, 1, g] + t * rows[other, 2, g]
                        )
