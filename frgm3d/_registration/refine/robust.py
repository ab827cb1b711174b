"""Robust least squares for a small motion, with the noise measured from the residuals."""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import cached_property
from ..._transforms.linear import fit_pose, generators, motion_rows, move, small_motion, travel_matrix
from ..._transforms.locks import Lock

TUKEY = 4.685  # noise levels: the width at which the biweight is 95% efficient
CORE = 2.5  # noise levels within which residuals measure the noise
CORE_SHRINK = 0.945  # what a unit normal measures as, cut off there
FEWEST_IN_CORE = 20
FLAT_PEAK = 0.55  # residuals beside the core over those in it, from which there is no peak yet
DAMPING = 1e-5  # share of a motion's squared travel that counts as a residual, so that free ones stay put
REGIONS = 24  # that the points are split into, to see whether errors are shared by neighbours
LOCKED_STEPS = 3  # of Gauss-Newton, from the free pose to the locked one
NARROWING = 0.6  # from one width to the next


def noise_of(residuals: Array, floor: float) -> float:
    """The width of the narrowest peak at zero. Grown from `floor`, so that what has changed does not widen it.

    Points with no partner spread evenly under the peak. Their number is read off beside it, and taken out.
    """
    squares = np.sort(residuals**2)
    sums, noise = np.cumsum(squares), floor
    for _ in range(60):
        edge = (CORE * noise) ** 2
        count, within_twice = squares.searchsorted((edge, 4 * edge))
        beside = within_twice - count
        if count < min(FEWEST_IN_CORE, len(squares)) or beside > FLAT_PEAK * count:
            wider = 1.5 * noise
        else:
            wider = np.sqrt(max(sums[count - 1] - beside * edge / 3, 0) / (count - beside)) / CORE_SHRINK
        if wider < 1.02 * noise:
            break
        noise = wider
    return float(noise)


def biweights(residuals: Array, width: float) -> Array:
    return np.maximum(1 - (residuals / width) ** 2, 0) ** 2


@dataclass(frozen=True)
class Residuals:
    """`points` should each move by `values` along `directions`. Value k is `scales[k]` times as noisy as most."""

    points: Array
    directions: Array
    values: Array
    scales: Array

    @classmethod
    def joined(cls, parts: list["Residuals"]) -> "Residuals":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(column) for column in zip(*(vars(part).values() for part in parts))))


class Linearised:
    """The residuals as linear functions of the small motions that `model` allows, and a `lock` on the `pose`."""

    def __init__(self, model: str, residuals: Residuals, lock: Lock | None = None, pose: Array | None = None) -> None:
        self.model, self.points, self.directions = model, residuals.points, residuals.directions
        self.scales, self.values = residuals.scales, residuals.values / residuals.scales
        self.pivot = self.points.mean(0)
        self._free = np.eye(len(generators(model, len(self.pivot))))
        if lock is not None and pose is not None:
            self._free = lock.motions(model, pose, self.pivot)

    @cached_property
    def rows(self) -> Array:
        return motion_rows(self.model, self.points - self.pivot, self.directions) @ self._free / self.scales[:, None]

    @cached_property
    def _travel(self) -> Array:
        count = len(self.points)
        travel = travel_matrix(self.model, self.points - self.pivot, np.full(count, 1 / count))
        return self._free.T @ (travel + 1e-9 * np.eye(len(travel))) @ self._free

    @cached_property
    def _products(self) -> Array:
        return (self.rows[:, :, None] * self.rows[:, None]).reshape(len(self.rows), -1)

    @cached_property
    def regions(self) -> Array:
        seeds = self.points[:: max(1, len(self.points) // REGIONS)][:REGIONS]
        return Tree(seeds).nearest(self.points)[1]

    def left(self, amounts: Array) -> Array:
        """The scaled residuals after a motion, or after each of a stack."""
        return self.values - amounts @ self.rows.T

    def _stiffness(self, weights: Array) -> Array:
        damping = (DAMPING * weights.sum(-1)[..., None, None] + 1e-9) * self._travel
        if weights.ndim == 1:
            return (self.rows.T * weights) @ self.rows + damping
        return (weights @ self._products).reshape(damping.shape) + damping

    def solved(self, weights: Array) -> Array:
        force = (weights * self.values) @ self.rows
        return np.linalg.solve(self._stiffness(weights), force[..., None])[..., 0]

    def settled(self, width: float, floor: float) -> tuple[Array, float]:
        """The motion and the noise, as the width narrows from `width` to what the residuals bear out."""
        amounts = np.zeros(self.rows.shape[1])
        for _ in range(30):
            amounts = self.solved(biweights(self.left(amounts), width))
            noise = noise_of(self.left(amounts)[:: 1 + len(self.rows) // 5000], floor)
            before, width = width, min(max(NARROWING * width, TUKEY * noise), 1.5 * width)
            if abs(width / before - 1) < 0.05:
                break
        return self.solved(biweights(self.left(amounts), width)), noise

    def consensus(self, floor: float) -> Array:
        """The motion that puts most points within the noise `floor`: each few regions start one, and gather others."""
        members = self.regions == np.arange(self.regions.max() + 1)[:, None]
        starts = [members | np.roll(members, 1, axis=0), members | np.roll(members, 2, axis=0) | np.roll(members, 5, 0)]
        amounts = self.solved(np.vstack([*starts, np.ones(len(self.rows))]) + 1e-4)
        width = np.maximum(2 * np.quantile(np.abs(self.left(amounts)), 0.2, axis=1, keepdims=True), 3 * floor)
        for _ in range(8):
            amounts = self.solved(biweights(self.left(amounts), width))
            width = np.maximum(NARROWING * width, 3 * floor)
        return amounts[self.agreeing(amounts, floor).argmax()]

    def agreeing(self, amounts: Array, floor: float) -> Array:
        return biweights(self.left(amounts), 3 * floor).mean(-1)

    def travel(self, amounts: Array) -> float:
        """How far a motion carries the points, RMS."""
        return float(np.sqrt(amounts @ self._travel @ amounts))

    def motion(self, amounts: Array) -> Array:
        return small_motion(self.model, amounts @ self._free.T, self.pivot)

    def standard_errors(self, amounts: Array, noise: float) -> tuple[Array, float]:
        """Motions of one standard error each; and the variance over what independent residuals would give.

        Neighbours share a scanner's distortion, so the scatter of whole regions' pulls is what counts.
        """
        left = self.left(amounts)
        weights = biweights(left, TUKEY * noise)
        inverse = np.linalg.inv(self._stiffness(weights))
        pulls = np.column_stack([np.bincount(self.regions, column) for column in self.rows.T * (weights * left)])
        independent, shared = noise**2 * inverse, inverse @ pulls.T @ pulls @ inverse
        excess = float(np.vdot(shared, self._travel) / (np.vdot(independent, self._travel) + 1e-300))
        variances, axes = np.linalg.eigh(shared if excess > 1 else independent)
        return self.motion((axes * np.sqrt(np.maximum(variances, 0))).T), excess


def between_pairs(model: str, points: Array, partners: Array, pose: Array, lock: Lock | None) -> Linearised:
    """Each point should move from where `pose` puts it onto its partner, along every axis."""
    (count, dim), moved = points.shape, move(pose, points)
    axes = np.tile(np.eye(dim), (count, 1))
    gaps = (partners - moved).ravel()
    return Linearised(model, Residuals(np.repeat(moved, dim, axis=0), axes, gaps, np.ones(len(gaps))), lock, pose)


def fit_pairs(model: str, points: Array, partners: Array, lock: Lock | None) -> Array:
    """The least-squares pose between paired points, among those that the `lock` allows."""
    pose = fit_pose(model, points, partners)
    if lock is None:
        return pose
    for _ in range(LOCKED_STEPS):
        pose = lock.nearest(model, pose, points.mean(0))
        system = between_pairs(model, points, partners, pose, lock)
        pose = system.motion(system.solved(np.ones(len(system.values)))) @ pose
    return lock.nearest(model, pose, points.mean(0))
