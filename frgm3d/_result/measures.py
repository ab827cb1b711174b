"""The measures of a map on every one of the caller's points. Each is computed when first asked for."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import blocks, small_matrices, spread
from .._geometry.cloud import centre_and_radius
from .._geometry.sampling import random_rows, spread_over
from .._geometry.shape import Shape, finite_rows, in_3d
from .._transforms.linear import information_matrix
from .deviations import far_side, signed_distance_to
from .evaluation import BLOCK, Evaluation, evaluate
from .glance import NEAR, Glance, glance_between
from .inspection import MeasuredSurface
from .partners import chances_of_pairs

INSPECTED = 400_000  # points of the source that an inspection looks at, at most
PAIRED = 4.0  # noise levels in the reach of a pair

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
    probability: float = 1.0  # that the map is right at all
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
    def glance(self) -> Glance:
        return self._once("glance", lambda: glance_between(*self.shapes(), self.mover, self.reach))

    @property
    def deviations(self) -> Array:
        return self._once("deviations", lambda: self._deviations_of(self.shapes()[0].points))

    def _deviations_of(self, points: Array) -> Array:
        target = self.shapes()[1]
        distances = signed_distance_to(target)
        found = _for_each_row(points, lambda some: distances(self.mover(some)))
        found[far_side(found, points, self.mover, target)] = np.nan
        return found

    @property
    def surface(self) -> MeasuredSurface | None:
        """None if the target has no surface, or nothing of the source lies opposite it."""

        def make() -> MeasuredSurface | None:
            source = self.shapes()[0]
            points = spread_over(source, INSPECTED // 2) if source.triangles is not None else source.points
            deviations = self.deviations if points is source.points else self._deviations_of(points)
            rows = np.flatnonzero(np.isfinite(deviations + points.sum(1)))
            if len(rows) > INSPECTED:
                rows = rows[random_rows(len(rows), INSPECTED, np.random.default_rng(0))]
            return MeasuredSurface.of(self.mover(points[rows]), deviations[rows]) if len(rows) > 1 else None

        return self._once("surface", make)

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
            partnered = self._on_surface() if self.evaluation.pairs is None else self._rightly_paired()
            if self.sureness is None:
                return partnered
            tree, held = Tree(self.sureness[0]), self.sureness[1]
            return partnered * np.nan_to_num(_for_each_row(self.shapes()[0].points, lambda p: held[tree.nearest(p)[1]]))

        return self._once("confidence", make)

    def _on_surface(self) -> Array:
        """From 1 on the target's surface to 0 well off it. Where it has none, its nearest point counts."""
        fit = self.evaluation
        reach = max(2 * self.reach, NEAR * centre_and_radius(fit.target.points)[1])
        off_points = fit.residuals / max(fit.inlier_distance, 1e-300)
        if fit.target.triangles is not None:  # a vertex may be far from a point that is on the surface
            off_points = fit.residuals / reach
        off = np.where(np.isnan(self.deviations), off_points, np.abs(self.deviations) / reach)
        return np.nan_to_num(1 / (1 + np.minimum(off, 1e30) ** 4))

    def _rightly_paired(self) -> Array:
        (source, target), pairs = self.shapes(), self.evaluation.pairs
        assert pairs is not None
        rows, columns = (np.flatnonzero(np.isfinite(each.points).all(1)) for each in (source, target))
        pairs = pairs[np.isin(pairs[:, 0], rows) & np.isin(pairs[:, 1], columns)]
        among_finite = np.column_stack([rows.searchsorted(pairs[:, 0]), columns.searchsorted(pairs[:, 1])])
        moved, chances = self.mover(source.points[rows]), np.zeros(len(source.points))
        under_this_map = chances_of_pairs(moved, target.points[columns], among_finite, self.reach / PAIRED)
        chances[pairs[:, 0]] = np.minimum(under_this_map, (1 + self.probability) / 2)  # a rival map has other pairs
        return chances

    def backwards(self, mover: Mover, scale: float) -> "Measures":
        """Of the inverse map `mover`; this one enlarges by `scale`."""
        sureness = None if self.sureness is None else (self.mover(self.sureness[0]), self.sureness[1])
        return Measures(
            lambda: self.shapes()[::-1],
            mover,
            self.reach / scale,
            self.one_to_one,
            sureness,
            probability=self.probability,
        )


def _for_each_row(points: Array, measure: Callable[[Array], Array]) -> Array:
    """NaN for a row that is not finite."""
    finite, values = finite_rows(points), np.full(len(points), np.nan)

    def fill(block: slice) -> None:
        rows = block if finite is None else finite[block]
        values[rows] = measure(points[rows])

    spread(fill, blocks(len(points) if finite is None else len(finite), BLOCK))
    return values
