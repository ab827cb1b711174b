"""The model for a low-strain deformation of a surface: a pose plus the Gaussian process, by Gauss-Newton steps.

The paper's edge term holds the lengths between neighbouring centres, so that no part shrinks to fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.lazy_scipy import lapack
from ..._transforms.gaussian_process import WIDTHS, MultiscaleKernel, Prior, SmoothMap, squared_gaps
from ..._transforms.linear import dots, generators, lengths, move, small_motion, unit
from .correspondences import directed_products
from .smooth_matchers import DetailResiduals, LinearConstraints

# Lengths are in the moving side's radii.
LARGEST = np.array([0.5, 0.2, 0.08, 0.03])  # amplitude that each component may be found to have
LANDMARK_NOISE = 0.01  # by which a landmark may be off during the fit
CENTRES_A_MODE = 1.6  # Nyström's method gets only the stronger of its modes right
EDGES = 5  # of each control point
STRAIN = 0.15  # by which an edge is expected to stretch
POSE_DAMPING = 1e-7  # share of the trace of the pose's Hessian that holds a motion which the data leave free


class ControlPoints:
    """The kernel's `centres` in farthest-first order, and `offset_points` just off the surface; with their edges.

    The edges of the latter keep a sheet's surroundings from being crushed or sheared.
    """

    def __init__(self, centres: Array, offset_points: Array, radius: float) -> None:
        self.centres, self.points, self.radius = centres, np.vstack([centres, offset_points]), radius
        gaps = squared_gaps(self.points, centres)
        np.fill_diagonal(gaps, np.inf)
        near = np.argsort(gaps, axis=1)[:, : min(EDGES, len(centres) - 1)]
        ends = np.repeat(np.arange(len(self.points)), near.shape[1]), near.ravel()
        # An edge that both its ends chose is one row, of twice the weight.
        keys, self.counts = np.unique(np.minimum(*ends) * len(self.points) + np.maximum(*ends), return_counts=True)
        self.first, self.second = np.divmod(keys, len(self.points))

    def prior(self, amplitudes: Array, modes: int) -> Prior:
        """With the widest components, at the given `amplitudes`."""
        centres = self.centres[: round(CENTRES_A_MODE * modes)]
        return Prior.of(MultiscaleKernel(centres, self.radius * WIDTHS[: len(amplitudes)], amplitudes), modes)

    def lengths_kept(self, pose: Array, deformed: Array) -> tuple[LinearConstraints, Array]:
        """For each edge between the `deformed` points, the constraint that gives it its length under the pose.

        Also the lever arm (edges, 3) by which a motion of the pose changes what that constraint leaves.
        """
        at_rest = (self.points[self.second] - self.points[self.first]) @ pose[:-1, :-1].T
        directions, wanted = unit(deformed[self.second] - deformed[self.first]), lengths(at_rest)
        precisions = self.counts / (STRAIN * wanted + 1e-9) ** 2
        constraints = LinearConstraints.along(directions, wanted - dots(at_rest, directions), precisions)
        return constraints, at_rest - wanted[:, None] * directions


@dataclass(frozen=True, eq=False)
class SmoothModel:
    """From the moving side to the fixed one. Its `points` are query points, and then landmarks.

    `with_prior` has to come before the first step.
    """

    points: Array
    controls: ControlPoints
    family: str  # of the pose
    smooth_map: SmoothMap
    moved: Array  # the points, and then the control points
    pins: Array  # where the landmarks should go
    unit: float  # the moving side's radius, in the fixed side's frame
    prior: Prior | None = None
    features: Array | None = None  # the prior's, at the points and then the control points
    learns: bool = False  # whether each step estimates the amplitudes anew
    errors: Array | None = None  # of the query points themselves, which are carried along undeformed

    @property
    def queries(self) -> Array:
        """Where the query points go."""
        moved = self.moved[: len(self.points) - len(self.pins)]
        return moved if self.errors is None else moved + self.errors @ self.smooth_map.pose[:-1, :-1].T

    @property
    def amplitudes(self) -> Array:
        """The amplitudes of the components in use."""
        return (
            self.smooth_map.kernel.amplitudes if self.prior is None else self.prior.kernel.amplitudes * self.prior.gains
        )

    def with_prior(self, amplitudes: Array, modes: int, learns: bool = False) -> "SmoothModel":
        """At the same place, but with so many `modes` for each axis, of components with the given `amplitudes`."""
        prior = self.controls.prior(amplitudes, modes)
        return replace(self, prior=prior, features=prior.features(self.at_rest), learns=learns)

    def denoised(self, errors: Array) -> "SmoothModel":
        """Without the query points' own `errors`. Otherwise the fit would flatten a sheet, to be rid of them."""
        linear = self.smooth_map.pose[:-1, :-1]
        errors = errors @ np.linalg.inv(linear).T
        change, points, moved = (
            errors - (0 if self.errors is None else self.errors),
            self.points.copy(),
            self.moved.copy(),
        )
        points[: len(change)] -= change
        moved[: len(change)] -= change @ linear.T
        return replace(self, points=points, moved=moved, errors=errors, features=None)

    def on_points(self, queries: Array) -> "SmoothModel":
        """The same map, with other query points."""
        points = np.vstack([queries, self.points[len(self.points) - len(self.pins) :]])
        moved = self.smooth_map(np.vstack([points, self.controls.points]))
        return replace(self, points=points, moved=moved, features=None, errors=None)

    def at_pose(self, pose: Array) -> "SmoothModel":
        """With that `pose`, and no deformation."""
        return replace(self, smooth_map=SmoothMap.none(pose), moved=move(pose, self.at_rest), prior=None, features=None)

    @property
    def at_rest(self) -> Array:
        return np.vstack([self.points, self.controls.points])

    def fitted_to(self, found: LinearConstraints | DetailResiduals) -> tuple["SmoothModel", Array]:
        """One Gauss-Newton step, on the pose and the modes together."""
        assert self.prior is not None and self.features is not None
        prior, pose, modes = self.prior, self.smooth_map.pose, self.features.shape[1]
        posed = move(pose, self.at_rest)
        pivot = posed.mean(0)
        columns, constraints = self._rows(
            found.constraints if isinstance(found, DetailResiduals) else found, posed, pivot
        )
        hessian, gradient = _normal_equations(columns, constraints, prior.precision, self.family)

        factor = lapack.dpotrf(hessian.T, overwrite_a=True)[0]
        solved = lapack.dpotrs(factor, gradient)[0]
        coefficients, motion = (
            solved[: 3 * modes].reshape(3, modes).T,
            small_motion(self.family, solved[3 * modes :], pivot),
        )
        moved = move(motion, posed) + self.features @ coefficients
        fitted = replace(self, smooth_map=prior.as_map(motion @ pose, coefficients), moved=moved)
        if self.learns and modes:
            most = self.unit * LARGEST[: len(prior.gains)] / prior.kernel.amplitudes
            fitted = replace(fitted, prior=prior.learnt(coefficients, _covariance_of_modes(factor, modes), most))
        return fitted, lengths(moved - self.moved)[: len(self.points)].mean()

    def _rows(self, of_queries: LinearConstraints, posed: Array, pivot: Array) -> tuple[Array, LinearConstraints]:
        """For each constrained point and edge: how the unknowns move it, and the constraint on its deformation."""
        assert self.features is not None
        count, controls = len(self.points), self.controls
        to_pins = self.pins - self.moved[count - len(self.pins) : count]
        own = of_queries.followed_by(LinearConstraints.by(to_pins, (LANDMARK_NOISE * self.unit) ** -2))
        rows = np.flatnonzero(own.metrics.any((1, 2)))
        metrics = own.metrics[rows]
        from_pose = LinearConstraints(
            metrics, own.forces[rows] + np.einsum("nab,nb->na", metrics, (self.moved - posed)[rows])
        )

        columns = np.zeros((len(rows) + len(controls.first), self.features.shape[1] + 4))
        columns[: len(rows), :-4] = self.features[rows]
        columns[: len(rows), -4:-1], columns[: len(rows), -1] = posed[rows] - pivot, 1
        columns[len(rows) :, :-4] = self.features[count + controls.second] - self.features[count + controls.first]
        of_edges, columns[len(rows) :, -4:-1] = controls.lengths_kept(self.smooth_map.pose, self.moved[count:])
        return columns, from_pose.followed_by(of_edges)


def _normal_equations(columns: Array, wanted: LinearConstraints, prior: Array, family: str) -> tuple[Array, Array]:
    """In each axis's modes, whose precision is `prior`; and then in the motions of a pose of the `family`."""
    modes, products = len(prior), directed_products(columns, wanted.metrics)
    for axis in range(3):
        products[axis, :modes, axis, :modes] += prior

    motions, forces = generators(family, 3).reshape(-1, 12), wanted.forces.T @ columns
    of_modes = products[:, :modes, :, :modes].reshape(3 * modes, 3 * modes)
    mixed = products[:, :modes, :, modes:].reshape(3 * modes, 12) @ motions.T
    of_pose = motions @ products[:, modes:, :, modes:].reshape(12, 12) @ motions.T
    of_pose += (POSE_DAMPING * np.trace(of_pose) + 1) * np.eye(len(motions))
    hessian = np.block([[of_modes, mixed], [mixed.T, of_pose]])
    return hessian, np.append(forces[:, :modes], motions @ forces[:, modes:].ravel())


def _covariance_of_modes(factor: Array, modes: int) -> Array:
    """(modes, modes), averaged over the axes, from the Hessian's upper Cholesky `factor`."""
    upper = np.einsum("akal->kl", lapack.dpotri(factor)[0][: 3 * modes, : 3 * modes].reshape(3, modes, 3, modes)) / 3
    return upper + np.triu(upper, 1).T
