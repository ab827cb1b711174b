"""The paper's non-rigid FRGM-D, with its Gaussian kernel: for outlines and other sets that are not dense surfaces."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import spread
from ..._geometry.points.sampling import farthest
from ..._matching.pairs import paired_within
from ..._transforms.linear import move, scale_of
from ..._transforms.warps import GaussianWarp, SurfaceWarp, gaussian
from ..candidate import Candidate, Matched, WarpCandidate
from ..fit import Fit
from ..problem import Problem
from .assignment import matched_within, nodes_of, soft_images
from .copies import as_copy, as_warp
from .generalized_icp import generalized_icp
from .growth import LEAST_DEFORMED_NOISE, PAIRED, SURE, Grown, grown
from .loop import Scales, UntilConverged, alternate
from .points import ASSIGNED
from .points import as_fit as with_pairs
from .warped import NodeImages, Nodes, Warped, prior_of

# Lengths are in the source's radii.
BLURS = np.geomspace(0.2, 0.04, 12)
SOFT_NOISE = 2.0  # blurs: how far a blurred map's image may be from the truth
REHEATED = ((0, 2.0), (0, 0.7), (3, 1.5), (3, 0.5), (6, 0.7))  # blurs skipped, and what stands for SOFT_NOISE
COARSE_MODES = 30  # of the prior, while the map is blurred
CENTRES = 500  # most nodes, and most kernel centres
PIN_SMOOTHING = 1e-5  # cost of a bump's roughness beside its mean square: it then rings little outside the points
EXACT_STEPS = 14  # with one correspondence for each node, at most
CONVERGED = 0.002  # noise levels of motion
ROUGH_ICP = (np.geomspace(0.06, 0.01, 10), 40, 600)  # correspondence distances, modes, and query points
FINE_ICP = (np.geomspace(0.02, 0.003, 12), 150, 1500)
THROUGH_WIDTH = 2.5  # centre spacings: the kernel that stands in for a surface warp
THROUGH_RIDGE = 2.5e-3  # the variance of that warp's error, over that of the kernel's prior


class Blurred:
    """FRGM's soft assignment for a deformation. Its images are taken to be off by `softness` blurs."""

    def __init__(self, target: Array, softness: float) -> None:
        self._target, self._softness = target, softness

    def match(self, model: Warped, blur: float) -> NodeImages:
        blur *= float(scale_of(model.pose))
        images, mass = soft_images(model.moved, self._target, blur)
        images += model.moved - soft_images(model.moved, model.moved, blur)[0]  # less what the blur does to any shape
        return NodeImages(slice(None), images, mass / (self._softness * blur) ** 2)


class Assigned:
    """One correspondence for each node, within a few times the `noise`, which follows the residuals down."""

    def __init__(self, problem: Problem, noise: float) -> None:
        self._problem, self.noise = problem, noise

    def match(self, model: Warped, _: object) -> NodeImages | None:
        target, last = self._problem.target, model.last_pairs
        if last is not None:
            left = float(np.sqrt(np.mean((model.moved[last.rows] - last.images) ** 2)))
            least = LEAST_DEFORMED_NOISE * self._problem.source.radius * float(scale_of(model.pose))
            self.noise = float(np.clip(1.2 * left, max(0.6 * self.noise, least), 1.5 * self.noise))
        self._problem.work.add(len(model.moved))
        if max(len(self._problem.source.points), len(target.raw())) <= ASSIGNED:
            rows, columns = matched_within(model.moved, target.raw(), PAIRED * self.noise)
        else:
            gaps, nearest = target.raw_tree().nearest(model.moved, PAIRED * self.noise)
            rows, columns = np.flatnonzero(np.isfinite(gaps)), nearest[np.isfinite(gaps)]
        is_enough = len(rows) > model.moved.shape[1] + 1
        return (
            NodeImages(rows, target.raw()[columns], np.full(len(rows), self.noise**-2), self.noise)
            if is_enough
            else None
        )


def _nodes(problem: Problem) -> tuple[Nodes, Nodes]:
    """For the blurred steps, and for the exact ones."""

    def make() -> tuple[Nodes, Nodes]:
        pool, prior = problem.source.points[:20_000], prior_of(problem)
        fine = pool if len(pool) <= CENTRES else pool[farthest(pool, CENTRES)]
        coarse = Nodes.of(problem, nodes_of(problem.source), prior.smoothest(COARSE_MODES), keeps_edges=True)
        return coarse, Nodes.of(problem, fine, prior, keeps_edges=True)

    return problem.cached("kernel nodes", make)


def _annealed(problem: Problem, start: Candidate, skipped: int, softness: float) -> Candidate:
    """From blurred correspondences to exact ones. The first blurs may be `skipped`."""
    (coarse, fine), blurs = _nodes(problem), BLURS[skipped:] * problem.source.radius
    model = Warped(coarse, start.pose, start.apply(coarse.points))
    found = alternate(model, Blurred(nodes_of(problem.target), softness), Scales(blurs)).as_candidate(0.0)
    if _is_large(problem):
        return generalized_icp(problem, found, *ROUGH_ICP)
    matcher = Assigned(problem, 2 * blurs[-1] * float(scale_of(found.pose)))
    model = alternate(
        Warped(fine, found.pose, found.apply(fine.points)), matcher, UntilConverged(EXACT_STEPS, CONVERGED)
    )
    return replace(found, noise=matcher.noise) if model.coefficients is None else model.as_candidate(matcher.noise)


def _is_large(problem: Problem) -> bool:
    return min(len(problem.source.points), len(problem.target.points)) > ASSIGNED


def deformed(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """A deformation from each pose."""
    if copy := as_copy(problem, candidates[0].pose):
        return [copy]
    prior_of(problem)  # once, and not in each thread

    def started(candidate: Candidate) -> Candidate:
        if not isinstance(candidate, Matched):
            return _annealed(problem, Candidate(candidate.pose), 0, SOFT_NOISE)
        found = grown(problem, candidate, deforms=True)
        return (
            found
            if found.is_deformed
            else WarpCandidate(candidate.pose, warp=as_warp(candidate.pose), noise=candidate.noise)
        )

    return spread(started, candidates)


def reheated(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """A stretch of outline that slid along itself comes back when blurred again."""
    best = candidates[0]
    if best.exact or _is_large(problem) or _is_one_to_one(problem, best):
        return candidates
    jobs = [(best, *again) for again in REHEATED] + [(Candidate(best.pose), 2, SOFT_NOISE / 3)]
    return candidates + spread(lambda job: _annealed(problem, *job), jobs)


def _is_one_to_one(problem: Problem, candidate: Candidate) -> bool:
    """Whether every point of the smaller set has a correspondence of its own, beyond doubt."""
    source, target = problem.source.raw(), problem.target
    if not isinstance(candidate, Grown) or candidate.noise >= SURE * target.density().spacings.min():
        return False
    rows = paired_within(candidate.apply(source), target.raw_tree(), PAIRED * candidate.noise)[0]
    return len(rows) == min(len(source), len(target.raw()))


def on_all_points(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """The finest level, for a deformation that a few hundred nodes have found."""
    best = candidates[0]
    if copy := None if best.exact else as_copy(problem, best.pose):
        return [copy]
    if not _is_large(problem) or best.exact or isinstance(best, Grown):
        return candidates
    best = generalized_icp(problem, best, *FINE_ICP)
    return [*candidates, best, grown(problem, best, deforms=True)]


def as_fit(problem: Problem, candidate: Candidate) -> Fit:
    """The map to return: through the landmarks, and with its one-to-one pairs."""
    return with_pairs(problem, pinned(problem, candidate))


def pinned(problem: Problem, candidate: Candidate) -> Candidate:
    """The last step: exactly through the landmarks, moving the other points least, since a click has its own error."""
    warp = candidate.as_fit().warp
    if problem.landmarks is None or not isinstance(candidate, WarpCandidate) or not isinstance(warp, GaussianWarp):
        return candidate
    here, there = problem.landmarks
    points = problem.source.raw()[:5000]
    centres = np.vstack([warp.centres, points[farthest(points, min(CENTRES, len(points)))], here])
    gram, reached, at_pins = (gaussian(places, centres, warp.width) for places in (centres, points, here))
    cost = reached.T @ reached / len(points) + PIN_SMOOTHING * (gram + 1e-6 * np.eye(len(gram)))
    bumps = np.linalg.solve(cost, at_pins.T)
    coupling = at_pins @ bumps
    weights = bumps @ np.linalg.solve(coupling + 1e-9 * coupling.max() * np.eye(len(here)), there - warp(here))
    weights[: len(warp.centres)] += warp.weights
    return replace(candidate, warp=GaussianWarp(warp.pose, centres, weights, warp.width))


def through(pose: Array, warp: SurfaceWarp) -> GaussianWarp:
    """The Gaussian deformation after `pose` that best keeps the correspondences that `warp` found."""
    pool = warp.supports[:: 1 + len(warp.supports) // 20_000]
    centres = pool[farthest(pool, CENTRES)]
    width = THROUGH_WIDTH * float(np.median(Tree(centres).around_own(2)[0][:, 1]))
    gram = gaussian(centres, centres, width) + THROUGH_RIDGE * np.eye(len(centres))
    return GaussianWarp(pose, centres, np.linalg.solve(gram, warp(centres) - move(pose, centres)), width)
