"""`match` and `remove_outliers`: the paper's matchers on two graphs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._errors import InputError
from .._geometry.descriptors import chi_squared, distance_profile, shape_context
from .._io import checks
from .._matching import spaces
from .._matching.euclidean import frgm_e
from .._matching.general import ALPHA_1, frgm_g
from .._matching.linear_steps import as_plan, assign, rounded
from .._matching.outliers import RATIO, ratio_test
from .._matching.starts import SHORTEST, Start, anchored_cost, descended, edge_weights, find_starts, fitted_scale
from .._transforms.linear import fit_pose, move
from .._types import Array
from .graph import Graph

SPACES = ("inner", "wasserstein", "entropic")
MOST_TRANSPORT_NODES = 60  # with a Wasserstein functional, every step solves a transport problem for each two nodes
DESCRIPTOR_WEIGHT = 0.1  # of our own descriptors, beside a cost or attributes that the caller gives
EXACT = 0.01  # RMS change of edges, as a share of the longest, under which those descriptors fade out
SMALL = 10_000  # entries of a map under which several starts go through both stages
FINALISTS = 4
STEP_WORK = 1e6  # entries of the map times Frank-Wolfe steps
STEPS = (1, 40)  # least and most, for each stage
TRANSPORT_STEPS = 6
REMOVALS = 3  # most rounds of outlier removal
DEFORMED = 1.3  # squared change of long edges over that of short ones, under which it is noise, not deformation
LOCAL = 0.4  # of the longest edge: the patch whose handedness is asked
MIRRORED = -0.1  # mean handedness, from −1 to 1, under which a map is a mirror image


@dataclass(frozen=True, eq=False)
class Matching:
    """What `match` returns.

    Attributes:
        indices: for each node of the first graph, its partner in the second; −1 for none.
        distortion: the RMS change of the matched edges, as a share of the longest.
    """

    indices: Array
    distortion: float


def match(
    first: Graph, second: Graph, method: str = "general", solver: str = "fw", *, unary: Any = None,
    space: str = "inner", distance: str = "wasserstein", remove_outliers: bool = True, allow_mirror: bool = False,
) -> Matching:  # fmt: skip
    """Match every node of the smaller graph to its own node of the larger. The two may differ in scale.

    Args:
        method: "general" (FRGM-G, any edge attributes) or "euclidean" (FRGM-E, which needs coordinates).
        solver: "fw" (exact assignment steps) or "afw" (entropic steps).
        unary: (len(first), len(second)) cost of each pair of nodes, in place of the one from their attributes.
        space: FRGM-G's functional: "inner", "wasserstein" or "entropic".
        distance: the same choice for its second stage's distance D.
        remove_outliers: where the sizes differ, drop the larger graph's nodes that fail the ratio test.
        allow_mirror: accept a map that turns the graphs' embedding inside out.
    """
    checks.check_choice(method, ("general", "euclidean"), "method")
    checks.check_choice(solver, ("fw", "afw"), "solver")
    checks.check_choice(space, SPACES, "space")
    checks.check_choice(distance, SPACES, "distance")
    _check_graphs(first, second)
    if method == "euclidean" and not all(graph._is_euclidean for graph in (first, second)):
        raise InputError("method='euclidean' needs coordinates and straight edges: graphs from Graph.from_points")
    if method == "general" and space != "inner" and max(len(first), len(second)) > MOST_TRANSPORT_NODES:
        raise InputError(f"space={space!r} takes at most {MOST_TRANSPORT_NODES} nodes; use 'inner', or frgm3d.register")
    cost = None if unary is None else checks.as_numbers(unary, "unary")
    if cost is not None and (cost.shape != (len(first), len(second)) or not np.isfinite(cost).all()):
        raise InputError(f"unary: must be finite, of shape {len(first), len(second)}, not {cost.shape}")
    swapped = len(first) > len(second)
    pair = (
        _Pair(second, first, None if cost is None else cost.T, allow_mirror)
        if swapped
        else _Pair(first, second, cost, allow_mirror)
    )

    def finished(best: Start) -> Start:
        for _ in range(REMOVALS):
            kept = (
                np.union1d(pair.inliers(best, RATIO), best.partners) if remove_outliers else np.arange(len(pair.second))
            )
            before, best = best, min(best, pair.solved(best, kept, method, solver, space, distance), key=pair.rank)
            if best is before or len(kept) == len(pair.second):
                break
        return best

    several = space == "inner" and pair.unary.size < SMALL
    best = min(map(finished, pair.starts()[: FINALISTS if several else 1]), key=pair.rank)
    indices = best.partners
    if swapped:
        indices = np.full(len(first), -1)
        indices[best.partners] = np.arange(len(second))
    return Matching(indices, float(np.sqrt(np.vdot(pair.weightings[0], pair.changes(best)) / len(pair.first))))


def remove_outliers(first: Any, second: Any, ratio: float = RATIO) -> Array:
    """The nodes of `second` that may have a partner in `first`, in order: a step before any matcher.

    Both are `Graph`s or points. A node stays if it is within `ratio` times the nearest to the image of some node of
    `first`. At least `len(first)` stay.
    """
    first, second = (side if isinstance(side, Graph) else Graph.from_points(side) for side in (first, second))
    ratio = checks.as_positive(ratio, "ratio")
    _check_graphs(first, second)
    if len(first) >= len(second):
        return np.arange(len(second))
    pair = _Pair(first, second, None, allow_mirror=False)
    return pair.inliers(pair.starts()[0], ratio)


def _check_graphs(first: Any, second: Any) -> None:
    if not isinstance(first, Graph) or not isinstance(second, Graph):
        raise InputError("match takes two frgm3d.Graph objects; build them with Graph.from_points or Graph.from_mesh")
    if first.points is not None and second.points is not None and first.points.shape[1] != second.points.shape[1]:
        raise InputError(f"mixed dimensions: the graphs are {first.points.shape[1]}D and {second.points.shape[1]}D")


def _to_unit_range(cost: Array) -> Array:
    return (cost - cost.min()) / (np.ptp(cost) or 1.0)


class _Pair:
    """Two graphs, the smaller first, with edges in units of its longest."""

    def __init__(self, small: Graph, large: Graph, unary: Array | None, allow_mirror: bool) -> None:
        self.small, self.large, self.allow_mirror = small, large, allow_mirror
        self.unit = small.edge_attributes.max() or 1.0
        self.first, self.second = small.edge_attributes / self.unit, large.edge_attributes / self.unit
        self.every, self.weightings = np.arange(len(small)), edge_weights(self.first, small.adjacency)
        self.weights = self.weightings[1]
        self.hints, weight = ([_to_unit_range(unary)], 1.0) if unary is not None else self._unary_costs()
        self.unary, self.is_callers_cost = weight * self.hints[0], weight == 1

    def _unary_costs(self) -> tuple[list[Array], float]:
        """Costs to start from, in [0, 1]; the first also enters the objectives, with the weight returned."""
        small, large = self.small, self.large
        kind = small._descriptor if small._descriptor == large._descriptor else "profile"
        profiles = _to_unit_range(cdist(*(distance_profile(e) / (e.mean() or 1.0) for e in (self.first, self.second))))
        if kind == "either_context" and small.points is not None and large.points is not None:
            contexts = [
                chi_squared(shape_context(small.points, turn), shape_context(large.points, turn))
                for turn in (True, False)
            ]
            return [*map(_to_unit_range, contexts), profiles], DESCRIPTOR_WEIGHT
        if kind == "profile" or small.node_attributes is None or large.node_attributes is None:
            return [profiles], 0.0
        if small.node_attributes.shape[1] != large.node_attributes.shape[1]:
            raise InputError("node_attributes: the two graphs have different numbers of them for each node")
        cost = (chi_squared if kind == "context" else cdist)(small.node_attributes, large.node_attributes)
        return [_to_unit_range(cost), profiles], 1.0 if kind == "given" else DESCRIPTOR_WEIGHT

    def starts(self) -> list[Start]:
        """Best first."""
        unary = (1 - ALPHA_1) * self.unary
        found = sorted(
            find_starts(self.first, self.second, self.small.adjacency, unary, self.hints, self.is_proper), key=self.rank
        )
        changes, short = self.changes(found[0]), (self.first < np.median(self.first)) & self.small.adjacency
        long = self.small.adjacency & ~short
        if short.any() and long.any() and np.median(changes[long]) < DEFORMED * np.median(changes[short]):
            self.weights = self.weightings[0]
        if not self.is_callers_cost:  # where edges are all but exact, a rough descriptor must not outvote them
            self.unary = self.unary * min(np.vdot(self.weights, changes) / len(changes) / EXACT**2, 1)
        found.sort(key=self.rank)
        if self.small.points is not None and self.large.points is not None:  # a fitted pose turns a mirror image round
            pose = fit_pose("similarity", self.small.points, self.large.points[found[0].partners])
            posed = assign(np.nan_to_num(cdist(move(pose, self.small.points), self.large.points, "sqeuclidean")))
            found.append(self._as_start(posed))
            if not self.is_proper(self.every, found[0].partners):
                found.append(descended(self.first, self.second, self.weights, unary, posed))
        return sorted(found, key=self.rank)

    def _as_start(self, partners: Array) -> Start:
        return Start(partners, fitted_scale(self.first, self.second, self.every, partners))

    def is_proper(self, rows: Array, columns: Array) -> bool:
        """False for a mirror image. Patches vote, so that a bent limb does not decide for the body."""
        if self.allow_mirror or self.small.points is None or self.large.points is None:
            return True
        weights = np.exp(-((self.first[np.ix_(rows[:: 1 + len(rows) // 40], rows)] / LOCAL) ** 2))
        weights /= weights.sum(1, keepdims=True)
        here, there = (
            points - (weights @ points)[:, None] for points in (self.small.points[rows], self.large.points[columns])
        )
        volumes = [(weights[..., None] * a).mT @ b for a, b in ((here, there), (here, here), (there, there))]
        # A flat patch has no handedness in 3D, and gets no vote.
        full = [
            np.linalg.det(v + 1e-3 * np.trace(v, axis1=1, axis2=2)[:, None, None] * np.eye(v.shape[1]))
            for v in volumes[1:]
        ]
        return bool(np.mean(np.linalg.det(volumes[0]) / (np.sqrt(full[0] * full[1]) + 1e-300)) > MIRRORED)

    def changes(self, start: Start) -> Array:
        return (self.first - self.second[np.ix_(start.partners, start.partners)] / start.scale) ** 2

    def rank(self, start: Start) -> tuple[bool, float]:
        """Mirror images last; then by distortion and unary cost."""
        distortion = np.vdot(self.weights, self.changes(start)) / len(self.first)
        unary = self.unary[self.every, start.partners].mean()
        return not self.is_proper(self.every, start.partners), ALPHA_1 * distortion + (1 - ALPHA_1) * unary

    def inliers(self, start: Start, ratio: float) -> Array:
        return ratio_test(np.sqrt(anchored_cost(self.first, self.second, self.every, start.partners)), ratio)

    def solved(self, start: Start, kept: Array, method: str, solver: str, space: str, distance: str) -> Start:
        """Both stages of FRGM-G or FRGM-E from `start`, on the larger graph's nodes `kept`; then rounded."""
        weights = self.small.adjacency / np.maximum(self.first, SHORTEST)  # the paper's
        weights *= len(weights) / max(weights.sum(), 1e-30)
        plan, unary = as_plan(np.searchsorted(kept, start.partners), len(kept)), self.unary[:, kept]
        steps = int(np.clip(STEP_WORK / plan.size, *STEPS))
        if method == "euclidean":
            assert self.large.points is not None
            targets = (self.large.points[kept] - self.large.points.mean(0)) / (self.unit * start.scale)
            plan = frgm_e(self.first, targets, weights, unary, plan, solver, steps)
        else:
            second = self.second[np.ix_(kept, kept)] / start.scale
            three = spaces.space(space, self.first), spaces.space(space, second), spaces.space(distance, second)
            plan = frgm_g(*three, weights, unary, plan, solver, steps if space == "inner" else TRANSPORT_STEPS)
        return self._as_start(kept[rounded(plan)])
