"""What pycpd's classes share."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._base.kdtree import Tree
from ..._io import checks
from ..._registration.progress import Step
from ..._result.result import Result
from .. import _kernels, _running

_ERROR_POINTS = 2000  # of the source, on which a callback's error is measured


class EMRegistration:
    """`result` is the `frgm3d.Result`, once `register` has run."""

    def __init__(
        self, X: Any, Y: Any, sigma2: float | None = None, max_iterations: int | None = None,
        tolerance: float | None = None, w: float | None = None, *args: Any, **kwargs: Any,
    ) -> None:  # fmt: skip
        self.X, self.Y = checks.as_points(X, "X (the target)"), checks.as_points(Y, "Y (the source)")
        if self.X.shape[1] != self.Y.shape[1]:
            raise InputError(f"mixed dimensions: X is {self.X.shape[1]}D and Y is {self.Y.shape[1]}D")
        for name, value, top in (
            ("max_iterations", max_iterations, np.inf),
            ("tolerance", tolerance, np.inf),
            ("w", w, 1),
        ):
            if value is not None and not (isinstance(value, numbers.Real) and 0 <= float(value) < top):
                raise InputError(f"{name}: must be at least 0 and less than {top}, not {value!r}")
        (self.N, self.D), self.M, self.TY = self.X.shape, len(self.Y), self.Y
        apart = self.X.var(0) + self.Y.var(0) + (self.X.mean(0) - self.Y.mean(0)) ** 2
        self.sigma2 = float(apart.mean()) if sigma2 is None else checks.as_positive(sigma2, "sigma2")
        self.max_iterations = 100 if max_iterations is None else int(max_iterations)
        self.tolerance, self.w = 0.001 if tolerance is None else tolerance, w or 0.0
        self.iteration, self.q, self.diff = 0, np.inf, np.inf
        self.result: Result | None = None
        self._set_matches(np.zeros(self.M, int), np.zeros(self.M, bool))

    def register(self, callback: Callable[..., object] | None = None) -> tuple[Array, Any]:
        """Returns TY and the parameters. `callback` gets iteration, error, X and Y by keyword, at each new best map."""
        self.iteration, tree = 0, Tree(self.X[np.isfinite(self.X).all(1)]) if callable(callback) else None

        def on_step(step: Step) -> None:
            self.iteration = step.iteration
            if callback is not None and tree is not None and step.stage != "done":
                self.TY = step.apply(self.Y)
                self.q = float(np.nanmean(tree.nearest(self.TY[:: 1 + self.M // _ERROR_POINTS])[0] ** 2))
                callback(iteration=self.iteration, error=self.q, X=self.X, Y=self.TY)

        self.result = result = self._solve(on_step)
        self.transform_point_cloud()
        self._set_matches(result.matches, result.residuals < result.inlier_distance)
        self.sigma2, self.q, self.diff = _running.variance(result, self.D), float(np.nanmean(result.residuals**2)), 0.0
        if callable(callback):
            callback(iteration=self.iteration, error=self.q, X=self.X, Y=self.TY)
        return self.TY, self.get_registration_parameters()

    def _set_matches(self, matches: Array, inliers: Array) -> None:
        self.P = _kernels.match_matrix(matches, inliers, self.N)
        self.P1, self.Pt1 = inliers * 1.0, np.bincount(matches[inliers], minlength=self.N) * 1.0
        self.Np = float(inliers.sum())

    def transform_point_cloud(self, Y: Array | None = None) -> Array | None:
        """Move the points `Y`. With none, update `TY` and return None."""
        if Y is not None:
            return self._moved(checks.as_points(Y, "Y", empty=True))
        self.TY = self._moved(self.Y)
        return None

    def _parameter(self, value: Any, name: str, default: Array) -> Array:
        array = default if value is None else checks.as_numbers(value, name)
        if array.size != default.size or (name != "t" and array.shape != default.shape):
            raise InputError(f"{name}: must have shape {default.shape}, not {array.shape}")
        return array

    def _solve(self, on_step: Callable[[Step], None]) -> Result:
        raise NotImplementedError

    def _moved(self, points: Array) -> Array:
        raise NotImplementedError

    def get_registration_parameters(self) -> tuple[Any, ...]:
        raise NotImplementedError
