"""The measures of a map on every one of the caller's points. Each is computed when first asked for."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import blocks, small_matrices, spread
from .._geometry.cloud import centre_and_radius
from .._geometry.points.sampling import spread_over
from .._geometry.shape import Shape, finite_rows, in_3d, rewound
from .._transforms.linear import information_matrix, move
from .._transforms.warps import Warp
from .deviations import Reference, far_side, is_model_of
from .evaluation import BLOCK, Evaluation, evaluate, unmatched
from .measured import NEIGHBOURS, MeasuredSurface, measured
from .pair_chances import chances_of_pairs
from .summary import NEAR, FitSummary, summary_between

SPREAD = 20_000  # points that stand for a mesh's faces, and that tell how much of a model was scanned
PAIRED = 4.0  # noise levels in the radius of a pair


@dataclass(frozen=True, eq=False)
class Mover:
    """A result's map, as a function of finite points."""

    pose: Array
    warp: Warp | None

    def __call__(self, points: Array) -> Array:
        return move(self.pose, points) if self.warp is None else self.warp(points)


@dataclass(eq=False)
class Measures:
    """`known` holds what has been computed or was loaded, by the name of its property."""

    shapes: Callable[[], tuple[Shape, Shape]]  # source and target
    mover: Mover
    inlier_residual: float  # the distance that inliers are off by
    one_to_one: bool = False  # the points are things in themselves, not samples of a surface
    point_confidence: tuple[Array, Array] | None = None  # places on the source, and how firmly the map is held at each
    known: dict[str, Any] = field(default_factory=dict)
    probability: float = 1.0  # that the map is right at all
    unsampled: Array | None = None  # where `shapes` are only samples: the range of the deviations of all the rows
    is_blank: bool = False  # one side has no points
    _lock: Any = field(default_factory=threading.RLock, init=False)

    def __post_init__(self) -> None:
        if self.is_blank:
            self.known = _of_blank(*self.shapes())

    @classmethod
    def stored(cls, evaluation: Evaluation, mover: Mover, **known: Any) -> "Measures":
        """What a file lacks is measured on the points that it keeps for its pictures."""
        known = {"evaluation": evaluation} | {name: value for name, value in known.items() if value is not None}
        inlier_residual, paired = evaluation.inlier_residual or evaluation.inlier_distance, evaluation.pairs is not None
        unsampled = _range_of(evaluation, known.get("deviations")) if evaluation.is_sample else None
        is_blank = not (len(evaluation.source.points) and len(evaluation.target.points))
        return cls(
            evaluation.kept_shapes, mover, inlier_residual, paired, None, known, unsampled=unsampled, is_blank=is_blank
        )

    def _once(self, name: str, make: Callable[[], Any]) -> Any:
        with self._lock:
            if name not in self.known:
                with small_matrices():
                    self.known[name] = make()
            return self.known[name]

    @property
    def evaluation(self) -> Evaluation:
        return self._once(
            "evaluation", lambda: evaluate(*self.shapes(), self.mover, self.inlier_residual, self.one_to_one)
        )

    @property
    def fit_summary(self) -> FitSummary:
        return self._once("fit_summary", lambda: summary_between(*self.shapes(), self.mover, self.inlier_residual))

    @property
    def deviations(self) -> Array:
        return self._deviations(lambda: Reference(self.shapes()[1]))

    def _deviations(self, reference: Callable[[], Reference]) -> Array:
        def make() -> Array:
            source, target = self.shapes()
            return _deviations_of(_for_each_row(source.points, self.mover, source.points.shape[1]), target, reference())

        return self._once("deviations", make)

    @property
    def surface(self) -> MeasuredSurface | None:
        """The scan against the model, whichever came first. None if nothing of it lies opposite a surface."""
        return self._once("surface", self._surface)

    def _surface(self) -> MeasuredSurface | None:
        source, target = self.shapes()
        moved = Shape(_for_each_row(source.points, self.mover, source.points.shape[1]), source.triangles)
        scan, model = moved, target
        if self.mover.warp is None and is_model_of(moved, target):
            scan, model = target, rewound(moved) if np.linalg.det(self.mover.pose) < 0 else moved
        reference, points = Reference(model), scan.points
        if scan.triangles is not None:  # its vertices may be far apart, or too few to show a small face
            faces = scan.triangles if len(scan.triangles) < SPREAD else scan.triangles[:0]
            points = np.vstack([points, points[faces].mean(1), spread_over(scan, SPREAD)])
        if model is target:
            self._deviations(lambda: reference)  # while it is at hand
        is_source = points is moved.points
        deviations = self.deviations if is_source else _deviations_of(points, model, reference)
        if (rows := finite_rows(points)) is not None:
            points, deviations = points[rows], deviations[rows]
        surface = measured(points, deviations, reference, spread_over(model, SPREAD))
        if surface is None or self.unsampled is None:
            return surface
        unjudged = self.unsampled if is_source else np.array([-np.inf, np.inf])
        return replace(surface, unjudged=unjudged, is_sample=True)

    @property
    def information(self) -> Array:
        def make() -> Array:
            fit = self.evaluation
            matched = self.shapes()[1].points[fit.matches[fit.residuals < fit.inlier_distance]]
            known = matched[np.isfinite(matched).all(1)]
            return information_matrix(in_3d(known)) * len(matched) / max(len(known), 1)

        return self._once("information", make)

    @property
    def confidence(self) -> Array:
        def make() -> Array:
            matched = self._on_surface() if self.evaluation.pairs is None else self._rightly_paired()
            if self.point_confidence is None:
                return matched
            tree, held = Tree(self.point_confidence[0]), self.point_confidence[1]
            return matched * np.nan_to_num(_for_each_row(self.shapes()[0].points, lambda p: held[tree.nearest(p)[1]]))

        return self._once("confidence", make)

    def _on_surface(self) -> Array:
        """From 1 on the target's surface to 0 well off it. Where it has none, its nearest point counts."""
        fit = self.evaluation
        inlier_residual = max(2 * self.inlier_residual, NEAR * centre_and_radius(fit.target.points)[1])
        off_points = fit.residuals / max(fit.inlier_distance, 1e-300)
        if fit.target.triangles is not None:  # a vertex may be far from a point that is on the surface
            off_points = fit.residuals / inlier_residual
        off = np.where(np.isnan(self.deviations), off_points, np.abs(self.deviations) / inlier_residual)
        return np.nan_to_num(1 / (1 + np.minimum(off, 1e30) ** 4))

    def _rightly_paired(self) -> Array:
        (source, target), pairs = self.shapes(), self.evaluation.pairs
        assert pairs is not None
        rows, columns = (np.flatnonzero(np.isfinite(each.points).all(1)) for each in (source, target))
        pairs = pairs[np.isin(pairs[:, 0], rows) & np.isin(pairs[:, 1], columns)]
        among_finite = np.column_stack([rows.searchsorted(pairs[:, 0]), columns.searchsorted(pairs[:, 1])])
        moved, chances = self.mover(source.points[rows]), np.zeros(len(source.points))
        under_this_map = chances_of_pairs(moved, target.points[columns], among_finite, self.inlier_residual / PAIRED)
        chances[pairs[:, 0]] = np.minimum(under_this_map, (1 + self.probability) / 2)  # a rival map has other pairs
        return chances

    def backwards(self, mover: Mover, scale: float) -> "Measures":
        """Of the inverse map `mover`; this one enlarges by `scale`."""
        point_confidence = (
            None if self.point_confidence is None else (self.mover(self.point_confidence[0]), self.point_confidence[1])
        )
        return Measures(
            lambda: self.shapes()[::-1],
            mover,
            self.inlier_residual / scale,
            self.one_to_one,
            point_confidence,
            probability=self.probability,
            unsampled=None if self.unsampled is None else np.array([-np.inf, np.inf]),
            is_blank=self.is_blank,
        )


def _of_blank(source: Shape, target: Shape) -> dict[str, Any]:
    """Every measure, where there is nothing to measure."""
    count = len(source.points)
    return {
        "evaluation": unmatched(source, target),
        "fit_summary": FitSummary(0.0, np.nan),
        "deviations": np.full(count, np.nan),
        "surface": None,
        "information": np.zeros((6, 6)),
        "confidence": np.zeros(count),
    }


def _deviations_of(points: Array, model: Shape, reference: Reference) -> Array:
    found = _for_each_row(points, lambda some: reference.closest_points(some)[0])
    found[far_side(found, points, model)] = np.nan
    return found


def _range_of(fit: Evaluation, deviations: Array | None) -> Array:
    """The least and the greatest deviation that enough rows share to make a region. A residual bounds a missing one."""
    rows = np.flatnonzero(np.isfinite(fit.residuals))
    known = np.full(len(rows), np.nan) if deviations is None else deviations[rows]
    lowest, highest = (np.sort(np.where(np.isnan(known), sign * fit.residuals[rows], known)) for sign in (-1, 1))
    rank = min(NEIGHBOURS // 2, len(rows) - 1)
    return np.array([lowest[rank], highest[-1 - rank]])


def _for_each_row(points: Array, measure: Callable[[Array], Array], *size: int) -> Array:
    """NaN for a row that is not finite. `size` is that of one row's answer."""
    finite, values = finite_rows(points), np.full((len(points), *size), np.nan)

    def fill(block: slice) -> None:
        rows = block if finite is None else finite[block]
        values[rows] = measure(points[rows])

    spread(fill, blocks(len(points) if finite is None else len(finite), BLOCK))
    return values
