"""Maps between two views of like objects, whose edges change too much to be compared as they are.

The second graph is taken to be an affine image of the first, smoothly bent, with noise. This is FRGM-D with the
transform integrated out: J(P) = tr((P Y)ᵀ M (P Y)), where M is the precision of that Gaussian process.
"""

import numpy as np

from .._base.aliases import Array
from .._base.lazy_scipy import cdist

# Lengths are RMS radii of the first graph.
REACH = 0.7  # of a bend
STRETCH = 0.2  # expected size of the linear map's departure from a similarity
BENDS = (0.01, 0.04, 0.12)  # their sizes, of which the likeliest is taken
NOISES = (0.004, 0.012, 0.03, 0.06)  # likewise
SWAPS = 30  # most exchanges of partners that polish a map
BEAM = 200  # partial maps that are carried from node to node
GROWTHS = ((0.12, 0.03), (0.04, 0.012))  # the bend and noise that maps are grown under, in turn


class Bending:
    def __init__(self, first: Array, second: Array, allow_mirror: bool) -> None:
        self.allow_mirror = allow_mirror
        first = first - first.mean(0)
        self.first, self.second = first / (np.sqrt(first.var(0).sum()) or 1), second - second.mean(0)
        self._affine = STRETCH**2 * self.first @ self.first.T + 1
        self._smooth = np.exp(-cdist(self.first, self.first, "sqeuclidean") / (2 * REACH**2))
        covariances = np.array([self._covariance(bend, noise) for bend in BENDS for noise in NOISES])
        self._precisions, self._volumes = np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]

    def _covariance(self, bend: float, noise: float) -> Array:
        return self._affine + bend**2 * self._smooth + noise**2 * np.eye(len(self.first))

    def _brought_back(self, partners: Array) -> tuple[Array, float]:
        """The second graph in the first one's frame, by the similarity that fits these partners; and its scale."""
        images = self.second[partners]
        centred = images - images.mean(0)
        left, _, right = np.linalg.svd(centred.T @ self.first)
        left[:, -1] *= 1 if self.allow_mirror else np.sign(np.linalg.det(left @ right))
        scale = float(np.sqrt(centred.var(0).sum())) or 1.0
        return (self.second - images.mean(0)) @ left @ right / scale, scale

    def _costs(self, offsets: Array) -> Array:
        return 0.5 * (np.einsum("kid,id->k", self._precisions @ offsets, offsets) + offsets.shape[1] * self._volumes)

    def cost(self, partners: Array) -> float:
        """Nats for each node: minus the log density of the partners' places."""
        second, scale = self._brought_back(partners)
        best = self._costs(second[partners] - self.first).min()
        return float(best / len(partners) + second.shape[1] * np.log(scale))

    def regrown(self, partners: Array, attempt: int) -> Array:
        """A map that keeps only the rough pose of `partners`. Each attempt grows it from another node."""
        second, count = self._brought_back(partners)[0], len(partners)
        order = self._outward_from(int(np.random.default_rng(attempt).integers(count)))
        factor = np.linalg.cholesky(self._covariance(*GROWTHS[attempt % len(GROWTHS)])[np.ix_(order, order)])
        maps, costs = np.zeros((1, 0), int), np.zeros(1)
        surprises = np.zeros((1, 0, second.shape[1]))  # each node's offset from where those before put it, whitened
        for k, node in enumerate(order):
            expected = self.first[node] + factor[k, :k] @ surprises
            totals = costs[:, None] + cdist(expected, second, "sqeuclidean") / factor[k, k] ** 2
            np.put_along_axis(totals, maps, np.inf, 1)
            room = min(BEAM, len(maps) * (len(second) - k))
            parents, columns = np.divmod(np.argpartition(totals, room - 1, axis=None)[:room], len(second))
            new = (second[columns] - expected[parents]) / factor[k, k]
            maps, costs = np.column_stack([maps[parents], columns]), totals[parents, columns]
            surprises = np.concatenate([surprises[parents], new[:, None]], axis=1)
        return self.polished(maps[costs.argmin(), np.argsort(order)])

    def _outward_from(self, node: int) -> Array:
        return np.argsort(cdist(self.first[[node]], self.first)[0], kind="stable")

    def polished(self, partners: Array) -> Array:
        """Give a node another partner, or exchange two, for as long as that lowers J."""
        partners, second = partners.copy(), self._brought_back(partners)[0]
        every, precision = (
            np.arange(len(partners)),
            self._precisions[self._costs(second[partners] - self.first).argmin()],
        )
        own, squared = np.diag(precision), cdist(second, second, "sqeuclidean")
        for _ in range(SWAPS):
            slopes = 2 * precision @ (second[partners] - self.first) @ second.T
            changes = slopes - slopes[every, partners][:, None] + own[:, None] * squared[partners]
            taken = changes[:, partners]
            changes[:, partners] = taken + taken.T - 2 * precision * squared[np.ix_(partners, partners)]
            row, column = np.unravel_index(changes.argmin(), changes.shape)
            if changes[row, column] > -1e-6:
                break
            partners[partners == column], partners[row] = partners[row], column
        return partners
