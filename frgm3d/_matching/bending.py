"""Matching under a Gaussian-process deformation, for views of like objects whose edges change too much to be compared.

The second graph is taken to be an affine image of the first, smoothly deformed, with noise. This is FRGM-D with the
transform integrated out: J(P) = tr((P Y)ᵀ M (P Y)), where M is the precision of that Gaussian process.
"""

import numpy as np

from .._base.aliases import Array
from .._base.lazy_scipy import cdist

# Lengths are RMS radii of the first graph.
LENGTH_SCALE = 0.7  # of the deformation's Gaussian kernel
STRETCH = 0.2  # expected size of the linear map's departure from a similarity
AMPLITUDES = (0.01, 0.04, 0.12)  # of the deformation; the likeliest is taken
NOISES = (0.004, 0.012, 0.03, 0.06)  # likewise
SWAPS = 30  # most steps of the local search
BEAM = 200  # width of the beam search: partial correspondences that are carried from node to node
BEAM_PRIORS = ((0.12, 0.03), (0.04, 0.012))  # the amplitude and noise of each beam search, in turn


class DeformationModel:
    """Scores and improves correspondences `assignment` (m,) between the points `first` (m, d) and `second` (n, d)."""

    def __init__(self, first: Array, second: Array, allow_mirror: bool) -> None:
        self.allow_mirror = allow_mirror
        first = first - first.mean(0)
        self.first, self.second = first / (np.sqrt(first.var(0).sum()) or 1), second - second.mean(0)
        self._affine = STRETCH**2 * self.first @ self.first.T + 1
        self._smooth = np.exp(-cdist(self.first, self.first, "sqeuclidean") / (2 * LENGTH_SCALE**2))
        covariances = np.array([self._covariance(amplitude, noise) for amplitude in AMPLITUDES for noise in NOISES])
        self._precisions, self._log_determinants = np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]

    def _covariance(self, amplitude: float, noise: float) -> Array:
        return self._affine + amplitude**2 * self._smooth + noise**2 * np.eye(len(self.first))

    def _aligned(self, assignment: Array) -> tuple[Array, float]:
        """The second graph in the first one's frame, by the similarity that fits `assignment`; and its scale."""
        images = self.second[assignment]
        centred = images - images.mean(0)
        left, _, right = np.linalg.svd(centred.T @ self.first)
        left[:, -1] *= 1 if self.allow_mirror else np.sign(np.linalg.det(left @ right))
        scale = float(np.sqrt(centred.var(0).sum())) or 1.0
        return (self.second - images.mean(0)) @ left @ right / scale, scale

    def _costs(self, offsets: Array) -> Array:
        return 0.5 * (
            np.einsum("kid,id->k", self._precisions @ offsets, offsets) + offsets.shape[1] * self._log_determinants
        )

    def cost(self, assignment: Array) -> float:
        """The negative log marginal likelihood of a correspondence, in nats for each node."""
        second, scale = self._aligned(assignment)
        best = self._costs(second[assignment] - self.first).min()
        return float(best / len(assignment) + second.shape[1] * np.log(scale))

    def regrown(self, assignment: Array, attempt: int) -> Array:
        """A new correspondence by beam search, from the pose of `assignment`. Each attempt begins at another node."""
        second, count = self._aligned(assignment)[0], len(assignment)
        order = self._outward_from(int(np.random.default_rng(attempt).integers(count)))
        factor = np.linalg.cholesky(self._covariance(*BEAM_PRIORS[attempt % len(BEAM_PRIORS)])[np.ix_(order, order)])
        beam, costs = np.zeros((1, 0), int), np.zeros(1)
        innovations = np.zeros((1, 0, second.shape[1]))  # each node's whitened residual, given those before
        for k, node in enumerate(order):
            expected = self.first[node] + factor[k, :k] @ innovations
            totals = costs[:, None] + cdist(expected, second, "sqeuclidean") / factor[k, k] ** 2
            np.put_along_axis(totals, beam, np.inf, 1)
            room = min(BEAM, len(beam) * (len(second) - k))
            parents, columns = np.divmod(np.argpartition(totals, room - 1, axis=None)[:room], len(second))
            new = (second[columns] - expected[parents]) / factor[k, k]
            beam, costs = np.column_stack([beam[parents], columns]), totals[parents, columns]
            innovations = np.concatenate([innovations[parents], new[:, None]], axis=1)
        return self.polished(beam[costs.argmin(), np.argsort(order)])

    def _outward_from(self, node: int) -> Array:
        return np.argsort(cdist(self.first[[node]], self.first)[0], kind="stable")

    def polished(self, assignment: Array) -> Array:
        """`assignment` after a local search (2-opt), which reassigns a node or exchanges two while that lowers J."""
        assignment, second = assignment.copy(), self._aligned(assignment)[0]
        every, likeliest = np.arange(len(assignment)), self._costs(second[assignment] - self.first).argmin()
        precision = self._precisions[likeliest]
        own, squared = np.diag(precision), cdist(second, second, "sqeuclidean")
        for _ in range(SWAPS):
            slopes = 2 * precision @ (second[assignment] - self.first) @ second.T
            changes = slopes - slopes[every, assignment][:, None] + own[:, None] * squared[assignment]
            taken = changes[:, assignment]
            changes[:, assignment] = taken + taken.T - 2 * precision * squared[np.ix_(assignment, assignment)]
            row, column = np.unravel_index(changes.argmin(), changes.shape)
            if changes[row, column] > -1e-6:
                break
            assignment[assignment == column], assignment[row] = assignment[row], column
        return assignment
