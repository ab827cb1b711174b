"""The measures of a map on every one of the caller's points. Each is computed when first asked for."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import blocks, small_matrices, spread
from .._geometry.shape import Shape, finite_rows, in_3d
from .._transforms.linear import information_matrix
from .deviations import far_side, signed_distance_to
from .evaluation import BLOCK, Evaluation, evaluate

Mover = Callable[[Array], Array]


@dataclass(eq=False)
class Measures:
    """`known` holds what has been computed or was loaded, by the name of its property."""

    shapes: Callable[[], tuple[Shape, Shape]]  # source and target
    mover: Mover
    reach: float  # the distance that inliers are off by
    one_to_one: bool = False  # the points are things in themselves, not samples of a surface
    sureness: tuple[Array, Array] | None = None  # places on the source, and how firmly the map is held at each
    known: dict[str, Any] = field(default_factory=dict)
    _lock: Any = field(default_factory=threading.RLock, init=False)

    @classmethod
    def stored(cls, evaluation: Evaluation, mover: Mover, **known: Any) -> "Measures":
        """What a file lacks is measured on the points that it keeps for its pictures."""
        known = {name: value for name, value in known.items() if value is not None}
        reach, paired = evaluation.reach or evaluation.inlier_distance, evaluation.pairs is not None
        return cls(evaluation.kept_shapes, mover, reach, paired, None, {"evaluation": evaluation, **known})

    def _once(self, name: str, make: Callable[[], Any]) -> Any:
        with self._lock:
            if name not in self.known:
                with small_matrices():
                    self.known[name] = make()
            return self.known[name]

    @property
    def evaluation(self) -> Evaluation:
        return self._once("evaluation", lambda: evaluate(*self.shapes(), self.mover, self.reach, self.one_to_one))

    @property
    def deviations(self) -> Array:
        def make() -> Array:
            source, target = self.shapes()
            distances = signed_distance_to(target)
            found = _for_each_row(source.points, lambda points: distances(self.mover(points)))
            found[far_side(found, source.points, self.mover, target)] = np.nan
            return found

        return self._once("deviations", make)

    @property
    def information(self) -> Array:
        def make() -> Array:
            fit = self.evaluation
            partners = self.shapes()[1].points[fit.matches[fit.residuals < fit.inlier_distance]]
            known = partners[np.isfinite(partners).all(1)]
            return information_matrix(in_3d(known)) * len(partners) / max(len(known), 1)

        return self._once("information", make)

    @property
    def confidence(self) -> Array:
        def make() -> Array:
            fit = self.evaluation
            reach = fit.inlier_distance if fit.pairs is None else self.reach
            partnered = np.nan_to_num(1 / (1 + (fit.residuals / max(reach, 1e-300)) ** 4))
            if self.sureness is None:
                return partnered
            tree, held = Tree(self.sureness[0]), self.sureness[1]
            return partnered * np.nan_to_num(_for_each_row(self.shapes()[0].points, lambda p: held[tree.nearest(p)[1]]))

        return self._once("confidence", make)

    def backwards(self, mover: Mover, scale: float) -> "Measures":
        """Of the inverse map `mover`; this one enlarges by `scale`."""
        sureness = None if self.sureness is None else (self.mover(self.sureness[0]), self.sureness[1])
        return Measures(lambda: self.shapes()[::-1], mover, self.reach / scale, self.one_to_one, sureness)


def _for_each_row(points: Array, measure: Callable[[Array], Array]) -> Array:
    """NaN for a row that is not finite."""
    finite, values = finite_rows(points), np.full(len(points), np.nan)

    def fill(block: slice) -> None:
        rows = block if finite is None else finite[block]
        values[rows] = measure(points[rows])

    spread(fill, blocks(len(points) if finite is None else len(finite), BLOCK))
    return values
