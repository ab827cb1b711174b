"""CPD's large matrices, without their memory; and a deformation in CPD's form."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import cg
from scipy.spatial import cKDTree
from scipy.special import softmax

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._geometry.points.sampling import farthest, random_rows
from .._transforms.warps import BLENDED, gaussian, gaussian_sum

CENTRES = 700  # source points whose row of W is not zero; a set this small is reproduced point for point
FITTED = 5000  # source points that those rows are fitted to
RIDGE = 1e-9  # least singular value kept, over the greatest: larger weights would cancel beyond double precision
WIDTH = 4.0  # of a derived kernel, in gaps between centres
NARROW = 2.0  # gaps under which a kernel is too narrow for so few centres
PIN_WEIGHT = 300.0  # the weight of a constrained point's residual
TAIL = 4.5  # kernel widths at which a narrow kernel is cut off: exp(−20)
MOST_POSTERIORS = 250_000  # entries of P that are computed; a larger P has the nearest few for each target point
MOST_ENTRIES = 60_000_000  # of a narrow kernel's sparse matrix: about 1.5 GB while it is built


class LazyMatrix(NDArrayOperatorsMixin):
    """Multiplies and gives rows without being stored. Anything else that an array does, it does by becoming one."""

    ndim, dtype = 2, np.dtype(float)

    def __init__(self, shape: tuple[int, int], rows: Callable[[Any], Array], times: Callable[[Array], Array]) -> None:
        self.shape, self._rows, self._times = shape, rows, times

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self._rows(slice(None)).astype(dtype or float, copy=False)

    def dot(self, other: Any) -> Array:
        other = np.asarray(other, float)
        if other.shape[:1] != self.shape[1:]:
            raise ValueError(f"shapes {self.shape} and {other.shape} are not aligned")
        return self._times(other)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and inputs[0] is self and not options:
            return self.dot(inputs[1])
        return getattr(ufunc, method)(*_dense(inputs), **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.dot and arguments[0] is self and not options:
            return self.dot(arguments[1])
        return self.shape if function is np.shape else function(*_dense(arguments), **options)

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if isinstance(first, int | np.integer):
            return self._rows([first])[(0, *rest)]
        return self._rows(first)[(slice(None), *rest)] if isinstance(first, slice) else np.asarray(self)[key]

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (np.asarray(self),)


def _dense(values: Any) -> Any:
    if isinstance(values, list | tuple):
        return type(values)(map(_dense, values))
    return np.asarray(values) if isinstance(values, LazyMatrix) else values


def posteriors(moved: Array, target: Array, variance: float, outlier_share: float) -> csr_array:
    """CPD's P (source, target): the chance that each target point came from each of its nearest source points."""
    rows, columns = (np.flatnonzero(np.isfinite(points).all(1)) for points in (moved, target))
    count = min(len(rows), max(MOST_POSTERIORS // max(len(columns), 1), 8))
    gaps, nearest = Tree(moved[rows]).several(target[columns], count)
    exponents = -0.5 * gaps**2 / max(variance, 1e-300)
    of_outliers = np.full((len(columns), 1), -np.inf)
    if outlier_share > 0:
        odds = outlier_share / (1 - outlier_share) * len(rows) / len(columns)
        of_outliers[:] = np.log(odds) + moved.shape[1] / 2 * np.log(2 * np.pi * max(variance, 1e-300))
    chances = softmax(np.hstack([exponents, of_outliers]), axis=1)[:, :-1]
    entries = rows[nearest].ravel(), np.repeat(columns, count)
    return csr_array((chances.ravel(), entries), (len(moved), len(target)))


def lazily_dense(sparse: csr_array) -> LazyMatrix:
    """The `sparse` matrix, behaving like the dense array that pycpd has."""
    return LazyMatrix(sparse.shape, lambda key: sparse[key].toarray(), lambda other: sparse @ other)


def kernel_matrix(points: Array, width: float) -> LazyMatrix:
    """G = exp(−d² / width²) between the points."""
    return LazyMatrix(
        (len(points),) * 2,
        lambda key: gaussian(points[key], points, width),
        lambda weights: kernel_times(points, points, width, weights),
    )


def kernel_times(points: Array, centres: Array, width: float, weights: Array) -> Array:
    """G @ weights between `points` and `centres`, skipping the rows of `weights` that are zero."""
    used = weights.reshape(len(weights), -1).any(1)
    if used.sum() > 10 * CENTRES and (near := _narrow_kernel(points, centres, width)) is not None:
        return near @ weights
    return gaussian_sum(points, centres[used], width, weights[used])


def deformed(points: Array, centres: Array, width: float, weights: Array, found: Any) -> Array:
    """CPD's centres + G @ W at the centres. That form holds no pose and fades away from them; `found` does not."""

    def by_kernel(places: Array) -> Array:
        return places + kernel_times(places, centres, width, weights)

    if found is None or np.array_equal(points, centres, equal_nan=True):
        return by_kernel(points)
    moved, finite, known = found.apply(points), np.isfinite(points).all(1), centres[np.isfinite(centres).all(1)]
    gaps, nearest = cKDTree(known).query(points[finite], min(BLENDED, len(known)))
    used, nearest = np.unique(nearest, return_inverse=True)
    shares = 1 / (gaps + 1e-9 * width) ** 2
    differences = (by_kernel(known[used]) - found.apply(known[used]))[nearest.reshape(gaps.shape)]
    moved[finite] += np.einsum("nk,nkd->nd", shares / shares.sum(1, keepdims=True), differences)
    return moved


def _narrow_kernel(points: Array, centres: Array, width: float) -> Any:
    """The kernel as a sparse matrix; None if it is too wide for that."""
    tree, some = cKDTree(centres), points[:: 1 + len(points) // 200]
    if (
        not np.isfinite(points).all()
        or tree.query_ball_point(some, TAIL * width, return_length=True).mean() * len(points) > MOST_ENTRIES
    ):
        return None
    pairs = cKDTree(points).sparse_distance_matrix(tree, TAIL * width, output_type="ndarray")
    return csr_array((np.exp(-((pairs["v"] / width) ** 2)), (pairs["i"], pairs["j"])), (len(points), len(centres)))


def _centres(points: Array) -> tuple[Array, Array, float]:
    """Rows to fit to, evenly spread rows among them to be centres, and the gap between those."""
    finite = np.flatnonzero(np.isfinite(points).all(1))
    if 1 < len(finite) <= CENTRES:
        gaps = np.sort(Tree(points[finite]).around_own(2)[0][:, 1])
        return finite, finite, float(np.median(gaps[gaps > 0])) if gaps[-1] > 0 else 1.0
    fitted = np.sort(finite[random_rows(len(finite), FITTED, np.random.default_rng(0))])
    centres = np.unique(fitted[farthest(points[fitted], CENTRES)]) if len(fitted) else fitted
    gaps = cKDTree(points[centres]).query(points[centres], 2)[0][:, 1]
    return fitted, centres, float(np.median(gaps)) if len(centres) > 1 else 1.0


def width_for(points: Array) -> float:
    """A kernel wide enough to bridge its centres, and narrow enough to follow any deformation that they can."""
    return WIDTH * _centres(points)[2]


def kernel_weights(points: Array, offsets: Array, width: float, pinned: Array) -> Array:
    """W with G @ W ≈ offsets, and all but exactly so at the rows `pinned`."""
    fitted, centres, gap = _centres(points)
    weights = np.zeros(points.shape)
    if len(pinned):
        fitted, centres = np.union1d(fitted, pinned), np.union1d(centres, pinned)
    if width < NARROW * gap and len(centres) < len(points):
        if len(points) > FITTED and (near := _narrow_kernel(points, points, width)) is not None:
            system = near + 1e-6 * eye_array(len(points))
            return np.column_stack([cg(system, column, rtol=1e-6, maxiter=300)[0] for column in offsets.T])
        gram = gaussian(points[fitted], points[fitted], width)
        weights[fitted] = np.linalg.solve(gram + RIDGE * np.eye(len(gram)), offsets[fitted])
        return weights
    row_weights = np.where(np.isin(fitted, pinned), PIN_WEIGHT, 1.0)[:, None]
    gram = gaussian(points[fitted], points[centres], width)
    weights[centres] = np.linalg.lstsq(row_weights * gram, row_weights * offsets[fitted], rcond=RIDGE)[0]
    return weights
