"""What `register` returns."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InputError
from .._geometry.shape import finite_rows
from .._io.adapters import is_path, moved_copy
from .._io.atomic import as_path, replacing
from .._io.files import read, reading
from .._libraries import open3d
from .._threads import small_matrices
from .._transforms.linear import move, turn_normals
from .._transforms.warps import Warp, warped_normals
from .._types import Array, PathLike
from . import storage
from .evaluation import Evaluation


class Result:
    """A map from the source to the target, in the caller's units. Made by `register` and `load_result`.

    The measures of fit look at every point, so they are computed when first asked for.

    Attributes:
        model: "rigid", "similarity", "affine" or "nonrigid".
        transformation: (4, 4), or (3, 3) in 2D, source to target. For "nonrigid", the global part.
        warnings: why the answer is not reliable, in words; empty if it is.
    """

    def __init__(
        self,
        model: str,
        pose: Array,
        warp: Warp | None,
        warnings: list[str],
        fit: Evaluation | Callable[[], Evaluation],
    ) -> None:
        self.model, self.transformation, self.warnings = model, pose, warnings
        self._warp, self._fit, self._lock = warp, fit, threading.Lock()

    @property
    def _evaluation(self) -> Evaluation:
        with self._lock:
            if not isinstance(self._fit, Evaluation):
                with small_matrices():
                    self._fit = self._fit()  # which lets go of the inputs
            return self._fit

    @property
    def reliable(self) -> bool:
        """False when the evidence is weak or ambiguous; `warnings` says why."""
        return not self.warnings

    @property
    def residuals(self) -> Array:
        """(m,) distance from each moved source point to the nearest target point; NaN for a skipped row."""
        return self._evaluation.residuals

    @property
    def matches(self) -> Array:
        """(m,) the row of that nearest target point; −1 for a skipped row."""
        return self._evaluation.matches

    @property
    def inlier_distance(self) -> float:
        """The residual under which a point is an inlier: Open3D's `max_correspondence_distance`."""
        return self._evaluation.inlier_distance

    @property
    def correspondence_set(self) -> Array:
        """(k, 2) source row and target row of each inlier."""
        rows = np.flatnonzero(self.residuals < self.inlier_distance)
        return np.column_stack([rows, self.matches[rows]])

    @property
    def fitness(self) -> float:
        """The share of the source's points that are inliers."""
        return float(np.sum(self.residuals < self.inlier_distance) / np.sum(self.matches >= 0))

    @property
    def inlier_rmse(self) -> float:
        """The RMS residual of the inliers; 0 if there are none."""
        inliers = self.residuals[self.residuals < self.inlier_distance]
        return float(np.sqrt(np.mean(inliers**2))) if len(inliers) else 0.0

    def apply(self, geometry: Any) -> Any:
        """Move points or geometry. Returns a new object of the same kind, with its attributes and turned normals."""
        with small_matrices():
            return moved_copy(read(geometry) if is_path(geometry) else geometry, self._moved)

    def _moved(self, points: Array, normals: Array | None) -> tuple[Array, Array | None]:
        dim = len(self.transformation) - 1
        if points.shape[1] != dim:
            raise InputError(f"points: are {points.shape[1]}D, but this result moves {dim}D points")
        if (rows := finite_rows(points)) is not None:
            part, turned = self._moved(points[rows], None if normals is None else normals[rows])
            moved = np.full(points.shape, np.nan)
            moved[rows] = part
            if normals is not None:
                normals = np.array(normals, float)
                normals[rows] = turned
            return moved, normals
        if self._warp is None:
            return move(self.transformation, points), None if normals is None else turn_normals(
                self.transformation, normals
            )
        moved = self._warp(points)
        return moved, None if normals is None else warped_normals(self._warp, points, moved, normals)

    def to_open3d(self) -> Any:
        """An `open3d.pipelines.registration.RegistrationResult`. A 2D pose acts on x and y."""
        o3d, dim = open3d(), len(self.transformation) - 1
        result, pose = o3d.pipelines.registration.RegistrationResult(), np.eye(4)
        pose[np.ix_([*range(dim), 3], [*range(dim), 3])] = self.transformation
        result.transformation, result.fitness, result.inlier_rmse = pose, self.fitness, self.inlier_rmse
        result.correspondence_set = o3d.utility.Vector2iVector(self.correspondence_set.astype(np.int32))
        return result

    def save(self, path: PathLike) -> None:
        """Write a versioned .npz at exactly `path`, whole or not at all."""
        with replacing(path) as file:
            storage.store(file, self.model, self.transformation, self._warp, self.warnings, self._evaluation)

    def show(self) -> None:
        """Open Open3D's viewer, and return when it is closed. Raises `DisplayError` where there is no display."""
        from .._viewer.window import show

        show(self)

    def screenshot(self, path: PathLike) -> None:
        """Write a picture of before, after and the residuals. Needs no display."""
        from .._viewer.picture import screenshot

        screenshot(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self.model, self.transformation, self._warp, self.warnings, self._evaluation)

    def __repr__(self) -> str:
        verdict = "reliable" if self.reliable else f"not reliable: {'; '.join(self.warnings)}"
        return f"Result({self.model}, fitness={self.fitness:.3f}, inlier_rmse={self.inlier_rmse:.3g}, {verdict})"


def load_result(path: PathLike) -> Result:
    """Read what `Result.save` wrote."""
    path = as_path(path)
    with reading(path):
        return Result(*storage.restore(path))
