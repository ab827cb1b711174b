"""Correspondence between two poses of one surface: FRGM-G on geodesic graphs, from several starts."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import spread
from ..._geometry.manifold import Manifold
from ..._geometry.points.descriptors import distance_profile
from ..._matching.frank_wolfe import frank_wolfe
from ..._matching.general import ExpectedPreservation
from ..._matching.linear_steps import EntropicStep, sinkhorn
from ..._matching.starts import mismatch
from ..._transforms.linear import dots

NODES = (100, 220)  # of the target's graph: for trying the starts, and for the best of them
SOURCE_SHARE = 0.92  # the source gets a few less, so that no node is forced onto a poor correspondence
TIPS = (3, 8)  # a start pairs one of the source's first tips to one of the target's
SIGMA = 0.35  # of the manifold's width: the radius of the edge attribute exp(−E/σ)
SPIN = 0.2  # weight of handedness beside distance
PROFILE = 0.02  # weight of the unary cost
TRIAL_STEPS, STEPS = 4, 10  # of Frank-Wolfe: for every start, and for the better half of them
EPSILONS = (1 / 25, 1 / 150)  # first and last, on a gradient scaled to [0, 1]
START_EPSILON = 1 / 50
SWEEPS = 12  # of Sinkhorn in each step
FINALISTS = 3  # maps between two wholes
WHOLE = 0.75  # share from which a part still has the whole's middle and distance profiles
PART_NODES = (32, 90)  # that a small part should get at least, as far as the whole's graph allows
LOCAL = 0.12  # widths: σ when a fit is matched anew; short edges hold across species and fused limbs
LOCAL_SPIN = 0.06  # weight of handedness beside those edges, which sum to less
HOLD = 0.01  # weight of staying where the fit has put a node
HOLD_DISTANCE = 0.08  # widths beyond which leaving that place costs no more
APART = 0.05  # mean geodesic distance, in widths, between two maps that are different answers


class GeodesicGraph:
    """Nodes in farthest-first order, so that any first few are a graph too. Lengths are in widths."""

    def __init__(self, manifold: Manifold, count: int = NODES[-1]) -> None:
        self.rows, fields = manifold.paths.farthest(count)
        self.fields = fields = (fields / manifold.width).astype(np.float32)  # (nodes, samples)
        self.edges = fields[:, self.rows]
        self.profiles = distance_profile(fields[:, :600])
        points, paths, slopes = manifold.samples.points, manifold.paths, []
        by_sample = fields.T.copy()
        for row in self.rows:
            around = paths.ends[paths.starts[row] : paths.starts[row + 1]]
            steps = (points[around] - points[row]) / manifold.width
            per_length = (steps * (2 / len(around) / dots(steps, steps))[:, None]).astype(np.float32)
            slopes.append((by_sample[around] - by_sample[row]).T @ per_length)
        self._ways, self._normals = np.array(slopes), manifold.samples.normals[self.rows].astype(np.float32)
        self.spins = self.spins_about(np.ones(len(self.rows), np.float32))

    def spins_about(self, weights: Array) -> Array:
        """Geodesics cannot tell left from right. The sense in which the way to node k turns from the way to the
        middle of the shape, seen from outside, can. `weights` of the first nodes say which are the shape."""
        ways = self._ways[: len(weights), : len(weights)]
        sideways = np.cross(self._normals[: len(weights)], weights @ ways / weights.sum())
        spins = (ways @ sideways[..., None])[..., 0]
        return (spins - spins.T) / 2


@dataclass(frozen=True)
class NodeMap:
    """A soft correspondence matrix `plan` (m, n) between two geodesic graphs, and its FRGM-G `cost`."""

    plan: Array
    normal_sign: int  # −1 if it takes the source's outside to the target's inside
    cost: float
    share: float  # of the target's area that the source is taken to have

    def reversed(self) -> "NodeMap":
        return NodeMap(self.plan.T, self.normal_sign, self.cost, 1 / self.share)


def find_maps(
    source: GeodesicGraph,
    target: GeodesicGraph,
    normal_signs: list[int],
    seeds: list[tuple[Array, Array]],
    share: float = 1.0,
    finalists: int = FINALISTS,
) -> list[NodeMap]:
    """Distinct maps, best first. Each of `seeds` is a further start: corresponding samples of the two sides."""
    tips = [(source.rows[[a]], target.rows[[b]]) for a, b in itertools.product(*map(range, TIPS))]
    shrink = float(np.sqrt(share))
    sigma = SIGMA * (1.0 if share >= WHOLE else shrink)

    def solved(start: NodeMap, steps: int = STEPS) -> NodeMap:
        m, n = start.plan.shape
        unary = PROFILE * (share >= WHOLE) * mismatch(shrink * source.profiles[:m], target.profiles[:n])
        return _solved(source, target, start, unary, sigma, steps=steps)

    def from_seeds(job: tuple[tuple[Array, Array], int]) -> NodeMap:
        ((here, there), normal_sign), (m, n) = job, _sizes(source, target, share, 0)
        start = _soft(mismatch(shrink * source.fields[:m, here], target.fields[:n, there]))
        return solved(NodeMap(start, normal_sign, np.inf, share), TRIAL_STEPS)

    def settled(start: NodeMap) -> NodeMap:
        """A part's handedness is measured about its own middle, which is known only once it has been placed."""
        return solved(start if share >= WHOLE else solved(start, TRIAL_STEPS))

    def finer(rough: NodeMap) -> NodeMap:
        m, n = _sizes(source, target, share, 1)
        to_seeds = shrink * source.edges[:m, : len(rough.plan)], target.edges[:n, rough.plan.argmax(1)]
        return settled(replace(rough, plan=_soft(mismatch(*(np.exp(-edges / sigma) for edges in to_seeds)))))

    finalists += len(normal_signs) > 1 or share < WHOLE  # a sheet or a part fits in more ways
    trials = spread(from_seeds, itertools.product([*seeds, *tips], normal_signs))
    rough = _distinct(spread(settled, _distinct(trials, target, len(trials) // 2)), target, finalists + 1)
    return _distinct(spread(finer, rough), target, finalists)


def symmetries_of(graph: GeodesicGraph) -> list[Array]:
    """For each of a shape's best maps onto itself, other than the identity: the image of every node."""
    found = []
    for each in find_maps(graph, graph, [1], []):
        images = each.plan.argmax(1)[graph.edges[:, : len(each.plan)].argmin(1)]
        if graph.edges[np.arange(len(images)), images].mean() > 2 * APART:
            found.append(images)
    return found


def rematch(source: GeodesicGraph, target: GeodesicGraph, gaps: Array, normal_sign: int, share: float) -> NodeMap:
    """The map near a fit that leaves `gaps` between all nodes, in widths. A limb left behind follows its root."""
    m, n = _sizes(source, target, share, 1)
    gaps, shrink = gaps[:m, :n].astype(np.float32), float(np.sqrt(share))
    away = 1 - np.exp(-((gaps / (HOLD_DISTANCE * shrink)) ** 2))
    sure = np.argsort(gaps.min(1))[: max(m // 2, 1)]
    to_seeds = shrink * source.edges[:m, sure], target.edges[:n, gaps[sure].argmin(1)]
    start = _soft(mismatch(*(np.exp(-edges / (SIGMA * shrink)) for edges in to_seeds)))
    return _solved(source, target, NodeMap(start, normal_sign, np.inf, share), HOLD * away, LOCAL * shrink, LOCAL_SPIN)


def _sizes(source: GeodesicGraph, target: GeodesicGraph, share: float, level: int) -> tuple[int, int]:
    n = min(max(NODES[level], int(PART_NODES[level] / share)), len(target.rows))
    return min(max(int(min(share, SOURCE_SHARE) * n), 1), len(source.rows)), n


def _soft(cost: Array) -> Array:
    cost = cost - cost.min(1, keepdims=True)
    return sinkhorn(cost / max(float(cost.max()), 1e-12), START_EPSILON, sweeps=SWEEPS)[0]


def _solved(
    source: GeodesicGraph,
    target: GeodesicGraph,
    start: NodeMap,
    unary: Array,
    sigma: float,
    spin: float = SPIN,
    steps: int = STEPS,
) -> NodeMap:
    m, n = start.plan.shape
    first = np.exp(-np.float32(np.sqrt(start.share) / sigma) * source.edges[:m, :m])
    second = np.exp(-target.edges[:n, :n] / np.float32(sigma))
    theirs = target.spins[:n, :n] if start.share >= WHOLE else target.spins_about(start.plan.sum(0))
    spins = np.float32(start.normal_sign * spin / m) * source.spins[:m, :m], theirs
    objective = ExpectedPreservation(first, second, 1 / m, unary.astype(np.float32), spins)
    plan = frank_wolfe(objective, start.plan, EntropicStep(*EPSILONS, SWEEPS), steps)
    return replace(start, plan=plan, cost=objective.value(plan) / m)


def _distinct(maps: list[NodeMap], target: GeodesicGraph, most: int) -> list[NodeMap]:
    kept: list[NodeMap] = []
    for found in sorted(maps, key=lambda found: found.cost):
        if all(target.edges[found.plan.argmax(1), other.plan.argmax(1)].mean() > APART for other in kept):
            kept.append(found)
    return kept[:most]
