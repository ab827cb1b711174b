"""`match` and `remove_outliers`: the paper's matchers on two graphs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._io import checks
from .._matching.outliers import RATIO
from .._matching.starts import Start
from .graph import Graph
from .pair import Pair

SPACES = ("inner", "wasserstein", "entropic")
MOST_TRANSPORT_NODES = 60  # with a Wasserstein functional, every step solves a transport problem for each two nodes
SMALL = 10_000  # entries of a map under which several starts go through both stages
FINALISTS = 4
REMOVALS = 3  # most rounds of outlier removal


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
        Pair(second, first, None if cost is None else cost.T, allow_mirror)
        if swapped
        else Pair(first, second, cost, allow_mirror)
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
    pair = Pair(first, second, None, allow_mirror=False)
    return pair.inliers(pair.starts()[0], ratio)


def _check_graphs(first: Any, second: Any) -> None:
    if not isinstance(first, Graph) or not isinstance(second, Graph):
        raise InputError("match takes two frgm3d.Graph objects; build them with Graph.from_points or Graph.from_mesh")
    if first.points is not None and second.points is not None and first.points.shape[1] != second.points.shape[1]:
        raise InputError(f"mixed dimensions: the graphs are {first.points.shape[1]}D and {second.points.shape[1]}D")
