"""The linear steps of Frank-Wolfe: exact linear assignment, and its entropic form by Sinkhorn's algorithm."""

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._base.lazy_scipy import linear_sum_assignment
from .._transforms.linear import dots

LARGE = 450  # rows from which the choice of assignment solver matters more than importing POT
CONTESTED = 0.35  # share of distinct cheapest columns under which POT's simplex beats SciPy's paths, up to sevenfold
FIRST_EPSILON = 1 / 50  # on a gradient scaled to [0, 1]; soft enough to give far-away nodes some weight
LAST_EPSILON = 1 / 2000  # as good as an assignment
COOLING = 0.75  # ε of a step over ε of the one before
SWEEPS = 30  # Sinkhorn sweeps for each ε; the dual potentials carry over, and rounding restores feasibility
PARTIAL_SWEEPS = 5  # where nodes may stay unmatched, which settles far sooner


def assign(cost: Array) -> Array:
    """(m,) the column of each row in the cheapest assignment for `cost` (m, n), m ≤ n."""
    if cost.shape[0] == cost.shape[1]:
        cost = cost - cost.min(0)  # the same optimum, found sooner
    if len(cost) < LARGE or len(np.unique(cost.argmin(1))) > CONTESTED * len(cost):
        return linear_sum_assignment(cost)[1]
    import ot

    rows, columns = cost.shape
    supplies = np.append(np.ones(rows), columns - rows)  # a last row takes the spare columns
    padded = np.vstack([(cost - cost.min()) / (np.ptp(cost) or 1), np.zeros(columns)])
    return ot.emd(supplies, np.ones(columns), padded, numItermax=10**9)[:rows].argmax(1)


def rounded(plan: Array) -> Array:
    """(m,) the column of each row in the one-to-one correspondence nearest to `plan` (m, n)."""
    largest = plan.argmax(1)
    return largest if len(np.unique(largest)) == len(plan) else assign(-plan)


def as_plan(assignment: Array, columns: int) -> Array:
    """The binary plan (m, columns) that gives each row its column in `assignment` (m,)."""
    plan = np.zeros((len(assignment), columns))
    plan[np.arange(len(assignment)), assignment] = 1
    return plan


class ExactStep:
    """The step of FW (Eq. 33): the best vertex, by exact assignment."""

    settled = True

    def __call__(self, gradient: Array) -> Array:
        return as_plan(assign(gradient), gradient.shape[1])


class EntropicStep:
    """The step of AFW (Eq. 35): argmin <gradient, S> − ε H(S). ε falls with each call, so each run needs its own."""

    def __init__(self, first: float = FIRST_EPSILON, last: float = LAST_EPSILON, sweeps: int = SWEEPS) -> None:
        self._epsilon, self._last, self._sweeps = first, last, sweeps
        self._duals: Array | None = None
        self.settled = False

    def __call__(self, gradient: Array) -> Array:
        cost = gradient - gradient.min(1, keepdims=True)
        cost /= max(float(cost.max()), 1e-30)
        plan, self._duals = sinkhorn(cost, self._epsilon, self._duals, self._sweeps)
        self.settled = self._epsilon <= self._last
        self._epsilon = max(self._epsilon * COOLING, self._last)
        return plan


def linear_step(solver: str) -> ExactStep | EntropicStep:
    """A new step for one run of the solver "fw" or "afw"."""
    return ExactStep() if solver == "fw" else EntropicStep()


def sinkhorn(cost: Array, epsilon: float, duals: Array | None = None, sweeps: int = SWEEPS) -> tuple[Array, Array]:
    """The entropic plan (m, n) for a `cost` in [0, 1], exactly feasible; and the columns' dual potentials (n,).

    Pass those as `duals` to warm-start the next call. Without them, ε is reached by halving (ε-scaling).
    They are in the cost's own units and each row is shifted by its least entry, so no ε underflows a row.
    """
    if duals is None:
        cold = epsilon < FIRST_EPSILON
        duals = sinkhorn(cost, 2 * epsilon, None, sweeps)[1] if cold else np.zeros(cost.shape[1], cost.dtype)
    log_bound = 0.25 * np.log(np.finfo(cost.dtype).max)  # scalings within exp(±log_bound) keep every product normal
    exponent = cost + duals
    exponent -= exponent.min(1, keepdims=True)
    exponent *= -1 / epsilon
    affinity = np.exp(np.maximum(exponent, -2 * log_bound, out=exponent), out=exponent)
    ceiling = np.exp(np.minimum(duals / epsilon, log_bound))  # columns may sum to less than 1, so no dual is negative
    plan = np.ascontiguousarray(affinity)
    columns = _balance(plan, float(np.exp(-log_bound)), ceiling.astype(plan.dtype), sweeps)
    return plan, np.maximum(duals - epsilon * np.log(columns), 0)


@kernel
def _balance(plan: Array, floor: float, ceiling: Array, sweeps: int) -> Array:
    """Sinkhorn's sweeps, in place; returns the columns' scalings. A last rounding makes the plan feasible."""
    m, n = plan.shape
    columns, sums, rows = np.ones(n, plan.dtype), np.zeros(n, plan.dtype), np.zeros(m, plan.dtype)
    one, zero = columns[0], sums[0]  # in the plan's own precision
    for sweep in range(sweeps + 1):
        for j in range(n):
            columns[j], sums[j] = min(max(one / sums[j], floor), ceiling[j]) if sweep else one, zero
        for i in range(m):
            total = zero
            for j in range(n):
                total += plan[i, j] * columns[j]
            rows[i] = scale = one / total
            for j in range(n):
                sums[j] += plan[i, j] * scale
    trimmed, room, spare = np.empty(n, plan.dtype), np.empty(n, plan.dtype), zero
    for j in range(n):
        trimmed[j], room[j] = columns[j] / max(sums[j] * columns[j], one), max(one - sums[j] * columns[j], zero)
        spare += room[j]
    for i in range(m):
        total, scale = zero, rows[i]
        for j in range(n):
            plan[i, j] = plan[i, j] * trimmed[j] * scale
            total += plan[i, j]
        deficit = max(one - total, zero) / spare if spare > 0 else zero
        for j in range(n):
            plan[i, j] += deficit * room[j]
    return columns


def soft_assignment(
    first: Array,
    second: Array,
    variance: float | Array,
    unmatched: float,
    capacity: float = 1.0,
    prices: Array | None = None,
) -> Array:
    """The entropic step on squared distances, where any node may stay unmatched.

    Args:
        first, second: nodes (..., m, d) and (n, d), both in single or both in double precision.
        variance: the step's ε, as the variance of a Gaussian along each axis.
        unmatched: standard deviations at which a correspondence is worth as much as none.
        capacity: the most that a column may sum to. A row sums to at most 1.
        prices: (n,) the columns' scalings to start from. They are updated in place, for the next step.

    Returns:
        The plan P, (..., m, n).
    """
    # One product gives the whole exponent, (unmatched² − |x − y|² / variance) / 2.
    precision, largest = np.asarray(1 / variance, first.dtype), 0.5 * unmatched**2
    left, right = _with_square(first, -2) * precision, _with_square(second, -1)
    left[..., -2] += largest
    exponent = left @ right.T
    # The upper bound holds exactly, but at a tiny variance rounding could break it.
    np.clip(exponent, -30, largest, out=exponent)
    plan = np.exp(exponent, out=exponent, dtype=np.float32)  # only the difference of squares needs all its digits

    for each in plan.reshape(-1, *plan.shape[-2:]):
        _balance_partially(each, capacity, np.ones(len(second), plan.dtype) if prices is None else prices)
    return plan


def _with_square(points: Array, column: int) -> Array:
    """(..., d + 2): each point x and two more columns, of which the given one is −|x|² / 2 and the other 1."""
    rows = np.ones((*points.shape[:-1], points.shape[-1] + 2), points.dtype)
    rows[..., :-2], rows[..., column] = points, -0.5 * dots(points, points)
    return rows


@kernel
def _balance_partially(plan: Array, capacity: float, columns: Array) -> None:
    """Sinkhorn's sweeps where each row also has an entry of 1 for staying unmatched; in place."""
    m, n = plan.shape
    sums, one = np.zeros(n, plan.dtype), np.ones(1, plan.dtype)[0]  # in the plan's own precision
    for sweep in range(PARTIAL_SWEEPS + 1):
        for i in range(m):
            total = one
            for j in range(n):
                total += plan[i, j] * columns[j]
            scale = one / total
            if sweep < PARTIAL_SWEEPS:
                for j in range(n):
                    sums[j] += plan[i, j] * scale
            else:
                for j in range(n):
                    plan[i, j] *= scale * columns[j]
        for j in range(n if sweep < PARTIAL_SWEEPS else 0):
            columns[j], sums[j] = capacity / max(sums[j], capacity), 0
