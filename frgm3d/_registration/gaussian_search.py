"""The paper's non-rigid FRGM-D, with its Gaussian kernel: for outlines and other sets that are not dense surfaces."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from .._geometry.sampling import farthest
from .._matching.euclidean import neighbour_laplacian
from .._threads import spread
from .._transforms.linear import fit_pose, generators, lengths, move, scale_of
from .._transforms.warps import GaussianWarp, SurfaceWarp, fit_gaussian_weights, gaussian
from .._tree import Tree
from .._types import Array
from .point_search import APART, ASSIGNED, LEAST_EVIDENCE, PointSearch, doubts_from, drift
from .problem import Fit, Problem
from .propose import alternation
from .refine.samples import snap

# Lengths are in the source's radii.
WIDTHS = (1.4, 0.9, 0.55)  # of the kernel: the first for the search, the others if the data bear them out
AMPLITUDE = 0.2  # how far a point is expected to move beyond the pose
BLURS = np.geomspace(0.2, 0.04, 12)
SOFT_NOISE = 2.0  # blurs: how far a blurred map's image may be from the truth
REHEATINGS = 3
REHEATED = ((0, 2.0), (0, 0.7), (3, 1.5), (3, 0.5), (6, 0.7))  # blurs skipped, and what stands for SOFT_NOISE
LEAST_NOISE = 2e-3
EDGE_WEIGHT = 0.3  # λ of the Laplacian term, on a graph of mean degree 1
PIN_WEIGHT = 1e6  # of a landmark, in nodes
CENTRES = 500  # most kernel centres
ROUNDS = 8  # with one partner for each node
COPY = 1e-5  # distance under which two points are the same but for rounding
THROUGH_WIDTH = 2.5  # centre spacings: the kernel that stands in for a surface warp


@dataclass(frozen=True)
class Bent:
    warp: GaussianWarp
    cost: float = 0.0  # nats that the deformation spends: its energy, and what so free a model would gain by chance


class _Nodes:
    """Source nodes, then landmarks, as the centres of a kernel."""

    def __init__(self, problem: Problem, points: Array, stiffness: float) -> None:
        self.points, self.radius = points, problem.source.radius
        self.pins = problem.landmarks or (points[:0], points[:0])
        self.centres, self.prior = np.vstack([points, self.pins[0]]), (AMPLITUDE * self.radius) ** 2 / stiffness
        self.laplacian = EDGE_WEIGHT * neighbour_laplacian(cdist(points, points))

    def fitted(self, pose: Array, images: Array, mass: Array, noise: float, width: float, priced: bool = False) -> Bent:
        """The closed forms: first the pose, then W. `noise` and `width` are in the source's frame."""
        count, dim = self.points.shape
        images, weights = np.vstack([images, self.pins[1]]), np.append(mass, np.ones(len(self.pins[0])))
        if mass.sum() > dim + 1:
            pose = fit_pose("similarity", self.centres, images, weights)
        metric = np.diag(np.append(mass, np.full(len(self.pins[0]), PIN_WEIGHT)))
        links = self.laplacian * np.outer(mass, mass)
        metric[:count, :count] += links - np.diag(links.sum(1))
        gram, smoothing = gaussian(self.centres, self.centres, width), noise**2 / self.prior
        solved = fit_gaussian_weights(gram, metric, move(np.linalg.inv(pose), images) - self.centres, smoothing)
        cost = 0.0
        if priced:
            freedom = np.linalg.slogdet(np.eye(count) + mass[:, None] * gram[:count, :count] / smoothing)[1]
            cost = 0.5 * (dim * freedom + np.vdot(solved, gram @ solved) / self.prior)
        return Bent(GaussianWarp(pose, self.centres, solved @ pose[:-1, :-1].T, width), float(cost))


def search(problem: Problem, stiffness: float) -> Fit:
    source, target = problem.source, problem.target
    rigid = PointSearch(replace(problem, model="similarity"))
    if problem.init is None:
        for poses in rigid.rounds():
            rigid.consider(poses)
            if copy := as_copy(problem, rigid.finalists[0]):
                return copy
        starts = rigid.finalists
    elif copy := as_copy(problem, problem.init):
        return copy
    else:
        starts = problem.init[None]
    problem.report("search", starts[0])
    coarse, partners = _Nodes(problem, alternation.nodes_of(source), stiffness), alternation.nodes_of(target)
    pool = source.points[:20_000]
    fine = _Nodes(problem, pool if len(pool) <= CENTRES else pool[farthest(pool, CENTRES)], stiffness)
    freedoms = len(generators("similarity", source.dim))

    def judged(bent: Bent) -> tuple[float, float, Bent]:
        evidence, noise, _ = rigid.likelihood(bent.warp(rigid.source), freedoms)
        return evidence - bent.cost, noise, bent

    def from_warp(job: tuple[GaussianWarp, int, float]) -> tuple[float, float, Bent]:
        warp = _annealed(coarse, partners, *job)
        return judged(
            _sharpened(fine, warp, rigid, 2 * BLURS[-1] * source.radius * float(scale_of(warp.pose)), WIDTHS[0])
        )

    ranked = spread(from_warp, [(_unbent(pose), 0, SOFT_NOISE) for pose in starts])
    for _ in range(REHEATINGS):  # a stretch of outline that slid along itself comes back when blurred again
        ranked.sort(key=lambda found: -found[0])
        lead, _, best = ranked[0]
        ranked += spread(
            from_warp, [(best.warp, *again) for again in REHEATED] + [(_unbent(best.warp.pose), 2, SOFT_NOISE / 3)]
        )
        if max(found[0] for found in ranked) < lead + LEAST_EVIDENCE:
            break
    evidence, noise, best = max(ranked, key=lambda found: found[0])
    for width in WIDTHS[1:]:
        problem.report("deform", best.warp.pose, lambda warp=best.warp: warp)
        finer = judged(_sharpened(fine, best.warp, rigid, max(noise, BLURS[-1] * target.radius), width))
        evidence, noise, best = max((evidence, noise, best), finer, key=lambda found: found[0])
    placed, reach = best.warp(coarse.points), APART * target.radius
    rivals = [score for score, _, other in ranked if lengths(other.warp(coarse.points) - placed).mean() > reach]
    off = drift(best.warp(rigid.source), rigid.tree, rigid.target, target.radius)
    doubts = doubts_from(evidence, max(rivals, default=-np.inf), off)
    return Fit(best.warp.pose, doubts, 3 * noise, best.warp)


def _unbent(pose: Array) -> GaussianWarp:
    nothing = np.zeros((0, len(pose) - 1))
    return GaussianWarp(pose, nothing, nothing, 1.0)


def _annealed(nodes: _Nodes, partners: Array, warp: GaussianWarp, skipped: int, softness: float) -> GaussianWarp:
    """Rounds of the entropic step and the closed forms, as the blur falls."""
    pose, moved = warp.pose, warp(nodes.points)
    for blur in BLURS[skipped:] * nodes.radius:
        reach = blur * float(scale_of(pose))
        images, mass = alternation.soft_images(moved, partners, reach)
        images += (
            moved - alternation.soft_images(moved, moved, reach)[0]
        )  # less what the blur does to the source itself
        warp = nodes.fitted(pose, images, mass, softness * blur, WIDTHS[0] * nodes.radius).warp
        pose, moved = warp.pose, warp(nodes.points)
    return warp


def _sharpened(nodes: _Nodes, warp: GaussianWarp, sets: PointSearch, noise: float, width: float) -> Bent:
    """Rounds with one partner for each node. The noise follows the residuals down."""
    for turn in range(ROUNDS):
        moved, scale = warp(nodes.points), float(scale_of(warp.pose))
        if max(len(sets.source), len(sets.target)) <= ASSIGNED:
            rows, columns = alternation.matched_within(moved, sets.target, 4 * noise)
        else:
            gaps, nearest = sets.tree.nearest(moved, 4 * noise)
            rows, columns = np.flatnonzero(np.isfinite(gaps)), nearest[np.isfinite(gaps)]
        mass = np.zeros(len(moved))
        moved[rows], mass[rows] = sets.target[columns], 1
        bent = nodes.fitted(warp.pose, moved, mass, noise / scale, width * nodes.radius, priced=turn == ROUNDS - 1)
        warp = bent.warp
        left = np.sqrt(np.mean((warp(nodes.points[rows]) - moved[rows]) ** 2)) if len(rows) else noise
        noise = float(np.clip(1.2 * left, max(0.6 * noise, LEAST_NOISE * nodes.radius * scale), 1.5 * noise))
    return bent


def as_copy(problem: Problem, pose: Array) -> Fit | None:
    """The answer with no deformation, if the source's own points are all in the target, near where `pose` puts them."""
    exact = snap(pose, problem.source, problem.target, "similarity")
    if exact is None:
        return None
    gaps = problem.target.raw()[1].nearest(move(exact, problem.source.raw()[0]), 1.0)[0]
    if problem.landmarks is not None:
        gaps = np.append(gaps, lengths(move(exact, problem.landmarks[0]) - problem.landmarks[1]))
    if gaps.max() > COPY or len(gaps) < 2 * len(generators("similarity", problem.source.dim)):
        return None
    return Fit(exact, [], COPY, _unbent(exact))


def through(problem: Problem, pose: Array, warp: SurfaceWarp) -> GaussianWarp:
    """The Gaussian deformation that best keeps the partners that `warp` found."""
    pool = warp.supports[:: 1 + len(warp.supports) // 20_000]
    points = pool[farthest(pool, CENTRES)]
    width = THROUGH_WIDTH * float(np.median(Tree(points).around_own(2)[0][:, 1]))
    nodes = _Nodes(problem, points, 1.0)
    return nodes.fitted(pose, warp(points), np.ones(len(points)), 5 * LEAST_NOISE * nodes.radius, width).warp
