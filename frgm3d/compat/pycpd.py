"""pycpd's interface. `X` is the target, `Y` the source, and points are rows: TY = s · Y @ R + t."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InputError
from .._io import checks
from .._registration.progress import Step
from .._result.result import Result
from .._transforms.linear import scale_of
from .._transforms.warps import gaussian
from .._tree import Tree
from .._types import Array
from . import _kernels, _running

__all__ = [
    "AffineRegistration", "ConstrainedDeformableRegistration", "DeformableRegistration", "RigidRegistration",
    "gaussian_kernel",
]  # fmt: skip

_ERROR_POINTS = 2000  # of the source, on which a callback's error is measured


def gaussian_kernel(X: Array, beta: float, Y: Array | None = None) -> Array:
    """exp(−|x − y|² / 2β²) between the rows of X and of Y, which is X by default."""
    return gaussian(X, X if Y is None else Y, np.sqrt(2) * beta)


class _Registration:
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


class RigidRegistration(_Registration):
    """TY = s · Y @ R + t. With `scale=False`, s stays as given, or 1."""

    def __init__(
        self, R: Any = None, t: Any = None, s: float | None = None, scale: bool = True, *args: Any, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.R, self.t = self._parameter(R, "R", np.eye(self.D)), self._parameter(t, "t", np.zeros((1, self.D)))
        self.s, self.scale = 1.0 if s is None else checks.as_positive(s, "s"), scale

    def _solve(self, on_step: Callable[[Step], None]) -> Result:
        fixed = 1.0 if self.scale else self.s
        model, source = "similarity" if self.scale else "rigid", fixed * self.Y
        init = _running.start_from(model, self.s / fixed * self.R.T, self.t, source)
        unscale = np.diag([fixed] * self.D + [1.0])
        result = _running.run(
            source,
            self.X,
            model,
            lambda step: on_step(Step(step.iteration, step.stage, step.transformation @ unscale)),
            init=init,
        )
        found = float(scale_of(result.transformation)) if self.scale else 1.0
        self.s, self.R, self.t = (
            fixed * found,
            result.transformation[:-1, :-1].T / found,
            result.transformation[:-1, -1].copy(),
        )
        return result

    def _moved(self, points: Array) -> Array:
        return self.s * points @ self.R + self.t

    def get_registration_parameters(self) -> tuple[float, Array, Array]:
        return self.s, self.R, self.t


class AffineRegistration(_Registration):
    """TY = Y @ B + t."""

    def __init__(self, B: Any = None, t: Any = None, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.B, self.t = self._parameter(B, "B", np.eye(self.D)), self._parameter(t, "t", np.zeros((1, self.D)))

    def _solve(self, on_step: Callable[[Step], None]) -> Result:
        result = _running.run(
            self.Y, self.X, "affine", on_step, init=_running.start_from("affine", self.B.T, self.t, self.Y)
        )
        self.B, self.t = result.transformation[:-1, :-1].T.copy(), result.transformation[:-1, -1].copy()
        return result

    def _moved(self, points: Array) -> Array:
        return points @ self.B + self.t

    def get_registration_parameters(self) -> tuple[Array, Array]:
        return self.B, self.t


class DeformableRegistration(_Registration):
    """TY = Y + G @ W, with G = gaussian_kernel(Y, beta). Without a `beta`, one is derived from Y."""

    def __init__(
        self, alpha: float | None = None, beta: float | None = None, low_rank: bool = False, num_eig: int = 100,
        *args: Any, **kwargs: Any,
    ) -> None:  # fmt: skip
        super().__init__(*args, **kwargs)
        self.alpha = _running.CPD_STIFFNESS if alpha is None else checks.as_positive(alpha, "alpha")
        self.beta = _kernels.width_for(self.Y) / np.sqrt(2) if beta is None else checks.as_positive(beta, "beta")
        self.low_rank, self.num_eig, self.W = low_rank, num_eig, np.zeros((self.M, self.D))
        self._pinned, self._landmarks = _running.pinned_rows(None, None, self.Y, self.X)

    @property
    def G(self) -> _kernels.LazyMatrix:
        return _kernels.kernel_matrix(self.Y, np.sqrt(2) * self.beta)

    def _solve(self, on_step: Callable[[Step], None]) -> Result:
        result = _running.run(
            self.Y,
            self.X,
            "nonrigid",
            on_step,
            stiffness=self.alpha / _running.CPD_STIFFNESS,
            landmarks=self._landmarks,
        )
        self.W = _kernels.kernel_weights(self.Y, result.apply(self.Y) - self.Y, np.sqrt(2) * self.beta, self._pinned)
        return result

    def _moved(self, points: Array) -> Array:
        return points + _kernels.kernel_times(points, self.Y, np.sqrt(2) * self.beta, self.W)

    def get_registration_parameters(self) -> tuple[_kernels.LazyMatrix, Array]:
        return self.G, self.W


class ConstrainedDeformableRegistration(DeformableRegistration):
    """With the rows `source_id` of Y pinned to the rows `target_id` of X."""

    def __init__(
        self, e_alpha: float | None = None, source_id: Any = None, target_id: Any = None, *args: Any, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        if np.ndim(source_id) != 1 or np.ndim(target_id) != 1:
            raise InputError("source_id and target_id: must be one-dimensional arrays of indices")
        self.e_alpha = 1e-8 if e_alpha is None else checks.as_positive(e_alpha, "e_alpha")
        self.source_id, self.target_id = source_id, target_id
        self._pinned, self._landmarks = _running.pinned_rows(source_id, target_id, self.Y, self.X)
