"""The one prior on smooth deformations: a Gaussian process with several widths (Rasmussen and Williams 2006).

It is the paper's Gaussian kernel, summed over widths. The amplitude at each width can be learnt from the data.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.aliases import Array
from .._base.threads import blocks, cached_property
from .linear import dots, move

WIDTHS = np.array([2.4, 1.2, 0.6, 0.3])  # radii: of the prior's components, one for each scale level
BLOCK = 512  # points whose kernel is held at once: it stays in cache
INVERSE_STEPS = 3  # of Newton's method: the deformation has low strain
FAINTEST = 1e-9  # variance of a mode beside the first one's, under which it is rounding
FASTEST = 5.0  # factor by which one step of learning may change an amplitude
LEAST_GAIN = 1e-3  # of its first value, under which no amplitude falls


def squared_gaps(points: Array, centres: Array) -> Array:
    """(points, centres) squared distances."""
    return np.maximum(dots(points, points)[:, None] + dots(centres, centres) - 2 * points @ centres.T, 0)


@dataclass(frozen=True, eq=False)
class MultiscaleKernel:
    """k(x, c) = Σ amplitude² exp(−|x − c|² / width²), for each of the `centres` (c, d)."""

    centres: Array
    widths: Array
    amplitudes: Array

    def components(self, points: Array) -> Array:
        """(widths, points, centres): the terms of the sum."""
        squares = squared_gaps(points, self.centres)
        terms = np.empty((len(self.widths), *squares.shape))
        for k, width in enumerate(self.widths):
            if k and 2 * width == self.widths[k - 1]:  # a fourth power is much cheaper than an exponential
                np.square(np.square(terms[k - 1], out=terms[k]), out=terms[k])
            else:
                np.exp(squares * (-1 / width**2), out=terms[k])
        terms *= (self.amplitudes**2)[:, None, None]
        return terms

    def weighted(self, points: Array, weights: Array) -> Array:
        """(n, k): Σ k(x, c) w over the centres, for `points` (n, d) and `weights` (c, k)."""
        sums = np.empty((len(points), weights.shape[1]))
        for block in blocks(len(points), BLOCK):
            sums[block] = self.components(points[block]).sum(0) @ weights
        return sums


@dataclass(frozen=True, eq=False)
class SmoothMap:
    """x ↦ pose(x) + Σ k(x, c) w, with a row of `weights` for each of the kernel's centres."""

    pose: Array
    kernel: MultiscaleKernel
    weights: Array

    @classmethod
    def none(cls, pose: Array) -> "SmoothMap":
        nowhere = np.zeros((0, len(pose) - 1))
        return cls(pose, MultiscaleKernel(nowhere, np.zeros(0), np.zeros(0)), nowhere)

    @property
    def deforms(self) -> bool:
        return len(self.kernel.amplitudes) > 0

    def __call__(self, points: Array) -> Array:
        return move(self.pose, points) + self.kernel.weighted(points, self.weights)

    def with_jacobians(self, points: Array) -> tuple[Array, Array]:
        """The moved points, and the (n, d, d) local maps."""
        count, dim = points.shape
        moved, linear = move(self.pose, points), np.tile(self.pose[:-1, :-1], (count, 1, 1))
        moments = (self.weights[:, :, None] * self.kernel.centres[:, None]).reshape(-1, dim * dim)
        for block in blocks(count, BLOCK):
            for width, kernel in zip(self.kernel.widths, self.kernel.components(points[block])):
                offsets = kernel @ self.weights
                towards_centres = (kernel @ moments).reshape(-1, dim, dim) - offsets[:, :, None] * points[block, None]
                moved[block] += offsets
                linear[block] += 2 / width**2 * towards_centres
        return moved, linear

    def inverse_with_jacobians(self, points: Array) -> tuple[Array, Array]:
        """The same for the way back."""
        found = move(np.linalg.inv(self.pose), points)
        for _ in range(INVERSE_STEPS if self.deforms else 1):
            moved, linear = self.with_jacobians(found)
            # Where the deformation nearly folds, the pose's own slope is the safer guide.
            is_folding = np.linalg.det(linear) < 0.2 * np.linalg.det(self.pose)
            back = np.linalg.inv(np.where(is_folding[:, None, None], self.pose[:-1, :-1], linear))
            found = found + (back @ (points - moved)[..., None])[..., 0]
        return found, back


@dataclass(frozen=True, eq=False)
class Prior:
    """The process as its strongest modes (Nyström's method): offsets = `features(points)` @ coefficients.

    The coefficients have unit variance until the amplitudes are learnt. Learning multiplies each component's amplitude
    by its gain, and leaves the modes as they are.
    """

    kernel: MultiscaleKernel
    weights: Array  # (centres, modes)
    shares: Array  # (components, modes, modes): what each adds to the coefficients' covariance, at a gain of 1
    gains: Array

    @classmethod
    def of(cls, kernel: MultiscaleKernel, modes: int, least_variance: float = 0.0) -> "Prior":
        """With at most so many `modes`, and none whose variance, summed over the centres, is under the least."""
        components = kernel.components(kernel.centres)
        variances, axes = np.linalg.eigh(components.sum(0))
        kept = np.flatnonzero(variances > max(FAINTEST * variances.max(initial=0), least_variance))
        kept = kept[max(len(kept) - modes, 0) :]
        weights = axes[:, kept] / np.sqrt(variances[kept])
        return cls(kernel, weights, weights.T @ components @ weights, np.ones(len(kernel.amplitudes)))

    def features(self, points: Array) -> Array:
        """(n, modes): each mode's value at the `points` (n, d)."""
        return self.kernel.weighted(points, self.weights)

    def as_map(self, pose: Array, coefficients: Array) -> SmoothMap:
        """The `pose`, plus the modes in the given `coefficients` (modes, d)."""
        return SmoothMap(pose, self.kernel, self.weights @ coefficients)

    def smoothest(self, modes: int) -> "Prior":
        """With only so many of its modes."""
        return replace(self, weights=self.weights[:, -modes:], shares=self.shares[:, -modes:, -modes:])

    def with_one_width(self, width: float) -> "Prior":
        """The same modes at the centres, interpolated between them by the paper's kernel."""
        centres = self.kernel.centres
        kernel = MultiscaleKernel(centres, np.array([width]), np.ones(1))
        gram = kernel.components(centres)[0] + 1e-6 * np.eye(len(centres))
        return replace(self, kernel=kernel, weights=np.linalg.solve(gram, self.features(centres)))

    @cached_property
    def precision(self) -> Array:
        """(modes, modes): of the coefficients along one axis."""
        if (self.gains == 1).all():
            return np.eye(self.weights.shape[1])
        return np.linalg.inv(np.tensordot(self.gains**2, self.shares, 1))

    def learnt(self, coefficients: Array, covariance: Array, most: Array | float) -> "Prior":
        """With gains, up to `most`, that make the data likelier, by one step of MacKay's rule.

        A component's variance grows by its energy over the number of its modes that the data fix. The posterior has the
        mean `coefficients` (modes, d), and the `covariance` (modes, modes), averaged over the axes.
        """
        slopes = self.precision @ coefficients
        fixed = coefficients.shape[1] * (self.precision - self.precision @ covariance @ self.precision)
        energies, counts = (np.tensordot(self.shares, each, 2) for each in (slopes @ slopes.T, fixed))
        changes = np.sqrt(np.clip(energies / np.maximum(counts, 1e-12), FASTEST**-2, FASTEST**2))
        return replace(self, gains=np.clip(self.gains * changes, LEAST_GAIN, most))
