"""Judging a map between bare point sets, which have no surface to lie on."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..._geometry.planes import fit_planes
from ..._threads import spread
from ..._transforms.linear import dots, generators
from ..._tree import Tree
from ..._types import Array
from ..candidate import Candidate, Evidence
from ..problem import Problem

NOISES = np.geomspace(1e-4, 0.15, 20)  # radii: the noise levels tried
SHARES = np.array([0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97])  # of the target that the source may account for
BACKGROUND = 0.45  # radii: the blur that leaves only where the target is, and nothing of its pattern
MOST_POINTS = 1000  # of the target that are asked
DENSE = 4000
HANDFUL = 40
NEAR = 0.25
THIN = 0.02  # width over length under which points lie on a line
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


def likelihood_of(problem: Problem) -> Likelihood:
    return problem.kept("likelihood", lambda: Likelihood(problem.target.points, problem.target.radius))


def likelihood(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    chance, source = likelihood_of(problem), problem.source.points[:DENSE]
    freedoms = len(generators(problem.pose_model, chance.dim if problem.model == "affine" else source.shape[1]))

    def weighed(candidate: Candidate) -> Evidence:
        support, noise, _ = chance(candidate.places(source), freedoms)
        support -= candidate.cost
        on_landmarks = candidate.warp is not None or bool(problem.respects_landmarks(candidate.pose[None])[0])
        return Evidence("points", support, support, noise=noise, on_landmarks=on_landmarks)

    return spread(weighed, candidates)


def closely(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    source, target = problem.source.points[:DENSE], problem.target
    spreads = np.linalg.svd(source - source.mean(0), compute_uv=False)
    held = 0.0 if source.shape[1] == 3 and spreads[1] < THIN * spreads[0] else np.inf
    return [
        replace(
            found, conflict=drift(each.places(source), target.raw_tree(), target.raw(), target.radius), firmness=held
        )
        for each, found in zip(candidates, likelihood(problem, candidates))
    ]


def drift(moved: Array, tree: Tree, target: Array, radius: float) -> float:
    """How far the source lies off the target in a way that neighbours share, in radii. Noise is not shared."""
    gaps, nearest = tree.nearest(moved, NEAR * radius)
    near = np.isfinite(gaps)
    if near.sum() < HANDFUL:
        return 0.0
    planes, offsets = fit_planes(moved), np.where(near[:, None], target[nearest] - moved, 0)
    across = dots(offsets, planes.normals)[:, None] * planes.normals  # two samplings of one curve differ along it
    shared = dots(across, across[planes.neighbours[:, 1:4]].mean(1))
    return float(np.sqrt(max(np.median(shared[near]), 0))) / radius
