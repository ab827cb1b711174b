"""The objectives of FRGM-G, for any edge attributes: quadratic assignment, relaxed over function spaces."""

import numpy as np

from .._base.aliases import Array
from .frank_wolfe import frank_wolfe, polynomial_step, quadratic_step, searched_step
from .linear_steps import linear_step
from .spaces import InnerProduct, Space, Wasserstein

ALPHA_1 = 0.99  # the paper's weight of the pairwise term in J_ori
ALPHA_2 = 0.5  # and in J_int


class _Preservation:
    """J(P) = (1 − α) <P, U> + α Σ w (wanted − F(P))², the form of both J_ori and J_int (Eq. 13 and 14).

    `space` is on the second graph. `wanted` and the symmetric `weights` are (m, m), and `unary` is (m, n).
    """

    def __init__(self, space: Space, wanted: Array, weights: Array, unary: Array, alpha: float) -> None:
        self.space, self.wanted, self.weights, self.unary = space, wanted, alpha * weights, (1 - alpha) * unary

    def value(self, plan: Array) -> float:
        return float(np.vdot(plan, self.unary) + np.vdot(self.weights, (self.wanted - self.space.pairwise(plan)) ** 2))


class InnerProductPreservation(_Preservation):
    """With F(P) = P K Pᵀ, J is a quartic along any line, and the line search is exact."""

    def gradient(self, plan: Array) -> Array:
        self._products = plan @ self.space.gram
        self._residual = self._products @ plan.T - self.wanted
        return self.unary + 4 * (self.weights * self._residual) @ self._products

    def best_step(self, plan: Array, direction: Array, slope: float) -> float:
        first = self._products @ direction.T
        first = first + first.T
        second = direction @ self.space.gram @ direction.T
        weighted = self.weights * second
        square = np.vdot(self.weights * first, first) + 2 * np.vdot(weighted, self._residual)
        return polynomial_step([np.vdot(weighted, second), 2 * np.vdot(weighted, first), square, slope, 0.0])


class MetricPreservation(_Preservation):
    """With F(P) the Wasserstein metric between rows, whose derivatives are the transport's potentials."""

    space: Wasserstein

    def gradient(self, plan: Array) -> Array:
        values, potentials = self.space.pairwise_with_potentials(plan)
        return self.unary + 4 * np.einsum("ik,ikj->ij", self.weights * (values - self.wanted), potentials)

    def best_step(self, plan: Array, direction: Array, slope: float) -> float:
        return searched_step(lambda size: self.value(plan + size * direction), slope)


def preservation(
    space: Space, wanted: Array, weights: Array, unary: Array, alpha: float
) -> InnerProductPreservation | MetricPreservation:
    """The objective that suits `space`. The arguments are those of `_Preservation`."""
    kind = InnerProductPreservation if isinstance(space, InnerProduct) else MetricPreservation
    return kind(space, wanted, weights, unary, alpha)


class ExpectedPreservation:
    """J(P) = <P, U> + Σ w[i, k] P[i, j] P[k, l] (first[i, k] − second[j, l])² − <spin₁, P spin₂ Pᵀ>.

    This is a weighted Gromov-Wasserstein objective. It equals the pairwise term of J_ori on every one-to-one plan, and
    lies above it between them. Its gradient is the whole cost of putting i on j, so Frank-Wolfe takes long steps on it.

    `first` and `weights` are (m, m), `second` is (n, n) and `unary` is (m, n). `spins`, (m, m) and (n, n), are optional
    antisymmetric edge attributes, which change sign in a mirror.
    """

    def __init__(
        self,
        first: Array,
        second: Array,
        weights: Array | float,
        unary: Array,
        spins: tuple[Array, Array] | None = None,
    ) -> None:
        self.weights, self.weighted, self.unary, self.spins = weights, weights * first, unary, spins
        self.second, self.squared = second, second**2
        self.constant = float(np.vdot(self.weighted, first))
        self._next: tuple[Array, Array] | None = None

    def _form(self, plan: Array) -> Array:
        """Q P, for the symmetric Q with J = constant + <P, U> + <P, Q P>."""
        masses = self.weights * plan.sum(0) if isinstance(self.weights, float) else self.weights @ plan
        product = masses @ self.squared - 2 * (self.weighted @ plan) @ self.second
        return product if self.spins is None else product + self.spins[0] @ plan @ self.spins[1]

    def _known_form(self, plan: Array) -> Array:
        """Q P, which the last step has left behind if it ended at this `plan`."""
        return self._next[1] if self._next is not None and np.array_equal(plan, self._next[0]) else self._form(plan)

    def value(self, plan: Array) -> float:
        return self.constant + float(np.vdot(plan, self.unary + self._known_form(plan)))

    def gradient(self, plan: Array) -> Array:
        self._product = self._known_form(plan)
        return self.unary + 2 * self._product

    def best_step(self, plan: Array, direction: Array, slope: float) -> float:
        product = self._form(direction)
        size = quadratic_step(slope, float(np.vdot(direction, product)))
        self._next = plan + size * direction, self._product + size * product  # Q is linear: the next gradient is free
        return size


def frgm_g(
    first: Space, second: Space, metric: Space, weights: Array, unary: Array, start: Array, solver: str, steps: int
) -> Array:
    """The plan (m, n) after at most `steps` steps on J_ori from `start`, and on J_int.

    `metric` is the space on the second graph that gives D. `weights` are (m, m), and `unary` is (m, n).
    """
    original = preservation(second, first.gram, weights, unary, ALPHA_1)
    rough = frank_wolfe(original, start, linear_step(solver), steps)
    interpolation = preservation(second, second.pairwise(rough), weights, metric.to_nodes(rough), ALPHA_2)
    return frank_wolfe(interpolation, rough, linear_step(solver), steps)
