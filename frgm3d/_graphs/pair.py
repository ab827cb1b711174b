"""Two graphs being matched: their starts, the paper's two stages, and which map is best."""

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._base.lazy_scipy import cdist
from .._geometry.points.descriptors import chi_squared, distance_profile, shape_context
from .._matching import spaces
from .._matching.bending import DeformationModel
from .._matching.euclidean import frgm_e
from .._matching.general import ALPHA_1, frgm_g
from .._matching.linear_steps import as_plan, assign, rounded
from .._matching.outliers import ratio_test
from .._matching.starts import (
    SHORTEST,
    Start,
    anchored_cost,
    descended,
    edge_weights,
    find_starts,
    fitted_scale,
    mismatch,
)
from .._transforms.linear import fit_pose, move
from .graph import Graph
from .seeds import held, ruled_out

DESCRIPTOR_WEIGHT = 0.1  # of our own descriptors, beside a cost or attributes that the caller gives
EXACT = 0.01  # RMS change of edges, as a share of the longest, under which those descriptors fade out
STEP_WORK = 1e6  # entries of the map times Frank-Wolfe steps
STEPS = (1, 40)  # least and most, for each stage
TRANSPORT_STEPS = 6
DEFORMED = 1.3  # squared change of long edges over that of short ones, under which it is noise, not deformation
POSED = 1.15  # the offsets from a pose over the change of the edges, under which the graphs are noisy copies
DEFORMED_NODES = (8, 150)  # sizes of the smaller graph for which a deformation is both telling and cheap to weigh
REGROWN = (8, 2, 6)  # how many starts are grown anew, how often each, and how often then the best
LOCAL = 0.4  # of the longest edge: the patch whose handedness is asked
BARRED = 100.0  # cost of a pair that a seed rules out: more than all the edges of a node can gain
NO_SEEDS = np.zeros((0, 2), np.int64)
MIRRORED = -0.1  # mean handedness, from −1 to 1, under which a map is a mirror image


def _to_unit_range(cost: Array) -> Array:
    return (cost - cost.min()) / (np.ptp(cost) or 1.0)


class Pair:
    """Two graphs, the smaller first, with edges in units of its longest."""

    def __init__(
        self, small: Graph, large: Graph, unary: Array | None, allow_mirror: bool, seeds: Array = NO_SEEDS
    ) -> None:
        self.small, self.large, self.allow_mirror = small, large, allow_mirror
        self.seeds, self.barred = seeds, BARRED * ruled_out(seeds, (len(small), len(large)))
        self.unit = small.edge_attributes.max() or 1.0
        self.first, self.second = small.edge_attributes / self.unit, large.edge_attributes / self.unit
        self.every, self.weightings = np.arange(len(small)), edge_weights(self.first, small.adjacency)
        self.weights, self.by_pose = self.weightings[1], False
        self.bending: DeformationModel | None = None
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
        unary = (1 - ALPHA_1) * self.unary + self.barred
        found = find_starts(self.first, self.second, self.small.adjacency, unary, self.hints, self.is_proper)
        found = sorted([*map(self._seeded, found), *self._from_seeds(unary)], key=self.rank)
        changes, short = self.changes(found[0]), (self.first < np.median(self.first)) & self.small.adjacency
        long = self.small.adjacency & ~short
        if short.any() and long.any() and np.median(changes[long]) < DEFORMED * np.median(changes[short]):
            self.weights = self.weightings[0]
        if not self.is_callers_cost:  # where edges are all but exact, a rough descriptor must not outvote them
            self.unary = self.unary * min(np.vdot(self.weights, changes) / len(changes) / EXACT**2, 1)
        found.sort(key=self.rank)
        if self.small.points is not None and self.large.points is not None:  # a fitted pose turns a mirror image round
            posed = assign(cdist(self._posed(found[0]), self.large.points, "sqeuclidean"))
            found.append(self._as_start(posed))
            # Where a pose and noise explain the edges, the nodes' offsets are the likelihood, and judge better.
            noisy = self.small._is_euclidean and self.large._is_euclidean and self.weights is self.weightings[0]
            self.by_pose = noisy and self._offsets(found[-1]) < POSED * changes.mean()
            if not self.is_proper(self.every, found[0].assignment):
                found.append(self._seeded(descended(self.first, self.second, self.weights, unary, posed)))
            if self._is_bent(min(found, key=self.rank)):
                self.bending = DeformationModel(self.small.points, self.large.points, self.allow_mirror)
                found = self._bent(self.bending, found)
        return sorted(found, key=self.rank)

    def _seeded(self, start: Start) -> Start:
        return Start(held(start.assignment, self.seeds), start.scale)

    def _from_seeds(self, unary: Array) -> list[Start]:
        """Every node is placed by its edges to the seeds."""
        if not len(self.seeds):
            return []
        scales = [self.second.mean() / (self.first.mean() + 1e-30)]
        if len(self.seeds) > 1:
            scales.append(fitted_scale(self.first, self.second, *self.seeds.T))
        rows, columns = self.seeds.T
        rough = [
            assign(mismatch(self.first[:, rows], self.second[:, columns] / (scale or 1)) + unary) for scale in scales
        ]
        starts = [
            descended(self.first, self.second, weights, unary, each) for each in rough for weights in self.weightings
        ]
        return [*map(self._as_start, rough), *map(self._seeded, starts)]

    def _is_bent(self, best: Start) -> bool:
        """Whether places, and nothing else, are to be matched, and they differ by more than a pose and noise."""
        plain = self.small._is_euclidean and self.large._is_euclidean and not self.is_callers_cost
        exact = self.changes(best).mean() < (EXACT / 10) ** 2
        return plain and not exact and not self.by_pose and DEFORMED_NODES[0] <= len(self.small) <= DEFORMED_NODES[1]

    def _bent(self, bending: DeformationModel, starts: list[Start]) -> list[Start]:
        maps = sorted((bending.polished(start.assignment) for start in starts), key=bending.cost)
        rough = [*(start.assignment for start in starts[: REGROWN[0] // 2]), *maps[: REGROWN[0] // 2]]
        maps += [bending.regrown(each, REGROWN[1] * n + k) for n, each in enumerate(rough) for k in range(REGROWN[1])]
        for attempt in range(REGROWN[2]):
            maps.append(bending.regrown(min(maps, key=bending.cost), len(maps) + attempt))
        return [self._as_start(assignment) for assignment in {each.tobytes(): each for each in maps}.values()]

    def _posed(self, start: Start) -> Array:
        assert self.small.points is not None and self.large.points is not None
        pose = fit_pose("similarity", self.small.points, self.large.points[start.assignment])
        return np.nan_to_num(move(pose, self.small.points))

    def _offsets(self, start: Start) -> float:
        """What the pose leaves, as the squared change of an edge that such noise would cause."""
        assert self.large.points is not None
        offsets = (self._posed(start) - self.large.points[start.assignment]) / (self.unit * start.scale)
        return 2 * float(np.mean(offsets**2))

    def _as_start(self, assignment: Array) -> Start:
        assignment = held(assignment, self.seeds)
        return Start(assignment, fitted_scale(self.first, self.second, self.every, assignment))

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
        return (self.first - self.second[np.ix_(start.assignment, start.assignment)] / start.scale) ** 2

    def rank(self, start: Start) -> tuple[bool, float]:
        """Mirror images last; then by distortion and unary cost."""
        if self.bending is not None:
            return not self.is_proper(self.every, start.assignment), self.bending.cost(start.assignment)
        if self.by_pose:
            distortion = self._offsets(start)
        else:
            distortion = np.vdot(self.weights, self.changes(start)) / len(self.first)
        unary = self.unary[self.every, start.assignment].mean()
        return not self.is_proper(self.every, start.assignment), ALPHA_1 * distortion + (1 - ALPHA_1) * unary

    def inliers(self, start: Start, ratio: float) -> Array:
        return ratio_test(np.sqrt(anchored_cost(self.first, self.second, self.every, start.assignment)), ratio)

    def solved(self, start: Start, kept: Array, method: str, solver: str, space: str, distance: str) -> Start:
        """Both stages of FRGM-G or FRGM-E from `start`, on the larger graph's nodes `kept`; then rounded."""
        weights = self.small.adjacency / np.maximum(self.first, SHORTEST)  # the paper's
        weights *= len(weights) / max(weights.sum(), 1e-30)
        plan, unary = (
            as_plan(np.searchsorted(kept, start.assignment), len(kept)),
            (self.unary + self.barred / (1 - ALPHA_1))[:, kept],
        )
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
