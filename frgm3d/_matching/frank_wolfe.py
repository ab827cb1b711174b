"""The one Frank-Wolfe loop. The objective and the linear step are its arguments."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from .._base.aliases import Array

GAP = 1e-6  # the loop ends when a step can gain less than this share of what the first could


class Objective(Protocol):
    def value(self, plan: Array) -> float: ...

    def gradient(self, plan: Array) -> Array: ...

    def best_step(self, plan: Array, direction: Array, slope: float) -> float:
        """The t in [0, 1] that minimises value(plan + t direction). Called right after `gradient(plan)`."""


class LinearStep(Protocol):
    def __call__(self, gradient: Array) -> Array:
        """A feasible map S with (nearly) least <gradient, S>."""

    @property
    def settled(self) -> bool:
        """False while later calls will be sharper than this one."""


def iterates(objective: Objective, start: Array, linear_step: LinearStep, steps: int) -> Iterator[Array]:
    """Minimise J over the feasible maps, from `start`: P ← P + t (S − P), S = argmin <∇J(P), S>."""
    plan, first_gap = start, 0.0
    for _ in range(steps):
        gradient = objective.gradient(plan)
        direction = linear_step(gradient) - plan
        slope = float(np.vdot(gradient, direction))
        first_gap = max(first_gap, -slope)
        size = objective.best_step(plan, direction, slope) if slope < -GAP * first_gap else 0.0
        if size > 0:
            plan = plan + size * direction
            yield plan
        elif linear_step.settled:
            return


def frank_wolfe(objective: Objective, start: Array, linear_step: LinearStep, steps: int) -> Array:
    """The last of `iterates`."""
    plan = start
    for plan in iterates(objective, start, linear_step, steps):  # noqa: B007
        pass
    return plan


def quadratic_step(slope: float, curvature: float) -> float:
    """The minimiser on [0, 1] of slope t + curvature t², for a negative slope."""
    return min(1.0, -slope / (2 * curvature)) if curvature > 0 else 1.0


def polynomial_step(coefficients: list[float]) -> float:
    """The minimiser on [0, 1] of a polynomial, highest power first."""
    trials = np.append(np.clip(np.roots(np.polyder(coefficients)).real, 0, 1), [0.0, 1.0])
    return float(trials[np.argmin(np.polyval(coefficients, trials))])


def searched_step(value_at: Callable[[float], float], slope: float) -> float:
    """Backtracking by parabolas, for objectives with no closed form along a line."""
    start, size = value_at(0.0), 1.0
    for _ in range(8):
        value = value_at(size)
        vertex = size * quadratic_step(slope * size, value - start - slope * size)
        if value < start and vertex > 0.7 * size:
            return size
        size = max(vertex, 0.05 * size)
    return size if value_at(size) < start else 0.0
