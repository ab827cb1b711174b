"""Correspondence between two poses of one surface: FRGM-G on geodesic graphs, from several starts."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._geometry.descriptors import distance_profile
from ..._geometry.manifold import Manifold
from ..._matching.frank_wolfe import frank_wolfe
from ..._matching.general import ExpectedPreservation
from ..._matching.linear_steps import EntropicStep, sinkhorn
from ..._matching.starts import mismatch
from ..._threads import spread
from ..._transforms.linear import dots
from ..._types import Array

NODES = (110, 260)  # of the target's graph: for trying the starts, and for the best of them
SOURCE_SHARE = 0.92  # the source gets a few less, so that no node is forced onto a poor partner
TIPS = (3, 8)  # a start ties one of the source's first tips to one of the target's
SIGMA = 0.35  # of the manifold's width: the reach of the edge attribute exp(−E/σ)
SPIN = 0.2  # weight of handedness beside distance
PROFILE = 0.02  # weight of the unary cost
STEPS = 14
EPSILONS = (1 / 25, 1 / 150)  # first and last, on a gradient scaled to [0, 1]
START_EPSILON = 1 / 50
SWEEPS = 12  # of Sinkhorn in each step
FINALISTS = 4
APART = 0.05  # mean geodesic distance, in widths, between two maps that are different answers


class GeodesicGraph:
    """Nodes in farthest-first order, so that any first few are a graph too. Lengths are in widths."""

    def __init__(self, manifold: Manifold) -> None:
        self.rows, fields = manifold.paths.farthest(NODES[-1])
        self.fields = fields = (fields / manifold.width).astype(np.float32)  # (nodes, samples)
        self.edges = fields[:, self.rows]
        self.profiles = distance_profile(fields[:, :600])
        # Geodesics cannot tell left from right. The sense in which the way to node k turns from the way to the
        # middle of the shape, seen from outside, can.
        points, paths, slopes = manifold.samples.points, manifold.paths, []
        for row in self.rows:
            around = paths.ends[paths.starts[row] : paths.starts[row + 1]]
            steps = (points[around] - points[row]) / manifold.width
            slopes.append(
                (fields[:, around] - fields[:, row, None]) @ (steps / dots(steps, steps)[:, None]) * 2 / len(around)
            )
        ways = np.array(slopes)
        sideways = np.cross(manifold.samples.normals[self.rows], ways.mean(1))
        spins = dots(ways, sideways[:, None]).astype(np.float32)
        self.spins = (spins - spins.T) / 2


@dataclass(frozen=True)
class NodeMap:
    plan: Array
    side: int  # −1 if it takes the source's outside to the target's inside
    cost: float
    share: float  # of the target's area that the source is taken to have

    def reversed(self) -> "NodeMap":
        return NodeMap(self.plan.T, self.side, self.cost, 1 / self.share)


def find_maps(
    source: GeodesicGraph, target: GeodesicGraph, sides: list[int], ties: list[tuple[Array, Array]], share: float = 1.0
) -> list[NodeMap]:
    """Distinct maps, best first. Each of `ties` is a further start: samples of the source and their partners."""
    tips = [(source.rows[[a]], target.rows[[b]]) for a, b in itertools.product(*map(range, TIPS))]
    shrink = np.float32(np.sqrt(share))

    def sizes(nodes: int) -> tuple[int, int]:
        n = min(nodes, len(target.rows))
        return min(int(min(share, SOURCE_SHARE) * n), len(source.rows)), n

    def solved(start_cost: Array, side: int) -> NodeMap:
        m, n = start_cost.shape
        first, second = np.exp(-shrink / SIGMA * source.edges[:m, :m]), np.exp(-target.edges[:n, :n] / SIGMA)
        unary = PROFILE * mismatch(shrink * source.profiles[:m], target.profiles[:n])
        spins = side * SPIN / m * source.spins[:m, :m], target.spins[:n, :n]
        objective = ExpectedPreservation(first, second, 1 / m, unary, spins)
        cost = start_cost - start_cost.min(1, keepdims=True)
        start = sinkhorn(cost / max(float(cost.max()), 1e-12), START_EPSILON, sweeps=SWEEPS)[0]
        plan = frank_wolfe(objective, start, EntropicStep(*EPSILONS, SWEEPS), STEPS)
        return NodeMap(plan, side, objective.value(plan) / m, share)

    def from_ties(job: tuple[tuple[Array, Array], int]) -> NodeMap:
        ((here, there), side), (m, n) = job, sizes(NODES[0])
        return solved(mismatch(shrink * source.fields[:m, here], target.fields[:n, there]), side)

    def finer(rough: NodeMap) -> NodeMap:
        m, n = sizes(NODES[1])
        tied = shrink * source.edges[:m, : len(rough.plan)], target.edges[:n, rough.plan.argmax(1)]
        return solved(mismatch(*(np.exp(-edges / SIGMA) for edges in tied)), rough.side)

    rough = _distinct(spread(from_ties, itertools.product([*ties, *tips], sides)), target, FINALISTS + 1)
    return _distinct(spread(finer, rough), target, FINALISTS)


def _distinct(maps: list[NodeMap], target: GeodesicGraph, most: int) -> list[NodeMap]:
    kept: list[NodeMap] = []
    for found in sorted(maps, key=lambda found: found.cost):
        if all(target.edges[found.plan.argmax(1), other.plan.argmax(1)].mean() > APART for other in kept):
            kept.append(found)
    return kept[:most]
