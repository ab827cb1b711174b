"""Judging a map between bare point sets, which have no surface to lie on."""

import numpy as np
from scipy.spatial.distance import cdist

from ..._tree import Tree
from ..._types import Array

NOISES = np.geomspace(1e-4, 0.15, 20)  # radii: the noise levels tried
SHARES = np.array([0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97])  # of the target that the source may account for
BACKGROUND = 0.45  # radii: the blur that leaves only where the target is, and nothing of its pattern
MOST_POINTS = 1000  # of the target that are asked
NEAREST = 6  # source points that can account for one target point


class Likelihood:
    """How much likelier the target is if it is partly a noisy copy of the moved source, than by chance; in nats."""

    def __init__(self, target: Array, radius: float) -> None:
        self.points, self.radius = target[:MOST_POINTS], radius
        spreads = np.linalg.svd(self.points - self.points.mean(0), compute_uv=False)
        self.dim = max(1, int((spreads > 0.01 * spreads[0]).sum()))  # lying in one plane is no coincidence
        width = BACKGROUND * radius
        self.chance = self._bell(cdist(self.points, self.points, "sqeuclidean"), width).mean(1)

    def _bell(self, squared: Array, noise: float | Array) -> Array:
        return np.exp(np.maximum(-0.5 * squared / noise**2, -60)) / (2 * np.pi * noise**2) ** (self.dim / 2)

    def __call__(self, moved: Array, freedoms: float) -> tuple[float, float, float]:
        """The evidence, less what fitting `freedoms` numbers would gain by chance; the likeliest noise and share."""
        nearest = Tree(moved).several(self.points, min(NEAREST, len(moved)))[0]
        noises = NOISES * self.radius
        ratios = self._bell(nearest**2, noises[:, None, None]).sum(-1) / (len(moved) * self.chance)
        evidence = np.log1p(SHARES[:, None, None] * (ratios - 1)).sum(-1) + freedoms * np.log(NOISES)
        share, noise = np.unravel_index(evidence.argmax(), evidence.shape)
        return float(evidence.max()), float(noises[noise]), float(SHARES[share])
