"""A match between point sets, grown outward from what is sure.

The correspondences so far predict where every other point goes, and how well. A point is matched once that prediction
is finer than the gaps between the target's points. Its own correspondence is left out of its prediction, so that a
wrong one is let go.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._matching.pairs import chances_of_pairs, paired_within
from ..._transforms.linear import dots, is_sound, move
from ..candidate import Candidate, Matched, WarpCandidate
from ..problem import Problem
from .correspondences import PointPairs
from .loop import alternate
from .poses import fit_pairs
from .uncertainty import with_standard_errors
from .warped import NodeImages, Nodes, Warped, prior_of

GROWN = 2500  # source points that grow the match
FINISHED = 50_000  # and that a pose is fitted to in the end
MOST_STEPS = 30
CHOICES = 6  # nearest target points that a point chooses among
SURE = 0.3  # of the target's spacing: the error of a prediction from which a point is not matched
LEAST_NOISE = 1e-9  # radii
LEAST_DEFORMED_NOISE = 2e-4  # a deformation can absorb all the noise of a few points, and would be charged without end
HOPELESS = 0.3  # nats for each correspondence, under which growth is given up after a few steps
PAIRED = 4.0  # noise levels within which two points pair


@dataclass(eq=False, kw_only=True)
class Grown(WarpCandidate):
    """Its warp rests on correspondences that the points chose one by one."""


class SureMatches:
    """Soft correspondences among a few neighbours, for the nodes whose prediction is sure. It measures the noise."""

    def __init__(self, problem: Problem, noise: float, least_noise: float) -> None:
        self._problem, self._target, self._density = problem, problem.target.raw(), problem.target.density()
        self.noise, self._least_noise, self._inlier_share = noise, least_noise, 0.5

    def match(self, model: Warped, _: object) -> NodeImages | None:
        moved, variances = model.moved, np.full(len(model.moved), 0.3 * self.noise**2)
        if model.last_pairs is not None:
            moved, variances = model.leave_one_out()
        dim, density, share = moved.shape[1], self._density, self._inlier_share
        gaps, near = self._problem.target.raw_tree().several(moved, min(CHOICES, len(self._target)))
        self._problem.work.add(gaps.size)
        rows = np.flatnonzero(variances < np.maximum(SURE * density.spacings[near[:, 0]], self.noise) ** 2)
        moved, gaps, near, variances = moved[rows], gaps[rows], near[rows], variances[rows]
        total = self.noise**2 + variances

        odds = share / (1 - share) * density.bell(gaps**2, total[:, None]) * density.spacings[near] ** density.dim
        support = float(np.log((1 - share) * (1 + odds.sum(1))).sum())
        chances = chances_of_pairs(odds, near)
        mass, squares = chances.sum(1), (chances * gaps**2).sum(1)
        offsets = np.einsum("nk,nkd->nd", chances, self._target[near] - moved[:, None])
        if mass.sum() > 1:
            part = self.noise**2 / total
            measured = np.sqrt(np.sum(part**2 * squares) / np.sum(part * mass) / density.dim)
            self.noise = max(float(measured), 0.2 * self.noise, self._least_noise)
            self._inlier_share = float(np.clip(mass.mean(), 0.1, 0.95))

        # What a choice among several tells is less than one sure pair would, by the scatter of the choices.
        information = mass - (squares - dots(offsets, offsets)) / dim / total
        sure = information > 0.3
        precisions = information / (self.noise**2 + (1 - information) * variances)
        images = moved[sure] + offsets[sure] / mass[sure, None]
        return NodeImages(rows[sure], images, precisions[sure], self.noise, support) if sure.sum() > dim + 1 else None


class WhileGaining:
    """Goes on until the correspondences' support has not grown for more than `patience` steps."""

    def __init__(self, patience: int) -> None:
        self._patience, self._best, self._stalled, self._steps, self._is_hopeless = patience, -np.inf, 0, 0, False

    def __iter__(self) -> Iterator[None]:
        while self._steps < MOST_STEPS and self._stalled <= self._patience and not self._is_hopeless:
            yield

    def record(self, model: Warped, pairs: NodeImages, step: Array) -> None:
        has_gained = self._steps == 0 or pairs.support >= self._best + 0.01 * abs(self._best) + 1
        self._stalled, self._best = 0 if has_gained else self._stalled + 1, max(self._best, pairs.support)
        self._steps += 1
        self._is_hopeless = self._steps > 4 and pairs.support < HOPELESS * len(pairs.images)


def grown(problem: Problem, start: Candidate, deforms: bool) -> Candidate:
    """From the pairs that FRGM found, if the `start` has such, and otherwise from its map."""
    points, noise = problem.source.raw()[:GROWN], start.noise or start.evidence.noise
    prior = prior_of(problem) if deforms else None
    if isinstance(start, Matched) and len(points) == GROWN:
        points = np.vstack([points, problem.source.raw()[start.rows[start.rows >= GROWN]]])
        nodes = Nodes.of(problem, points, prior)
    else:
        nodes = problem.cached(("growing nodes", deforms), lambda: Nodes.of(problem, points, prior))
    model = first = Warped(nodes, start.pose, start.apply(points), problem.pose_model, deforms)
    if isinstance(start, Matched):
        rows = np.where(start.rows < GROWN, start.rows, GROWN - 1 + np.cumsum(start.rows >= GROWN))
        model = first = model.fitted_to(NodeImages(rows, start.images, np.full(len(rows), 0.5 / noise**2)))[0]

    least_noise = (LEAST_DEFORMED_NOISE if deforms else LEAST_NOISE) * problem.target.radius
    matcher = SureMatches(problem, noise, least_noise)
    model = alternate(model, matcher, WhileGaining(patience=int(deforms)))
    if model is first:
        return start
    found = model.as_candidate(matcher.noise)
    return Grown(**vars(found)) if deforms else finished(problem, found.pose, found.noise)


def finished(problem: Problem, pose: Array, noise: float) -> Candidate:
    """A pose fitted on every point, one to one."""
    points, target, model = problem.source.raw()[:FINISHED], problem.target.raw(), problem.pose_model
    rows, matched = paired_within(move(pose, points), problem.target.raw_tree(), PAIRED * noise)
    if len(rows) <= points.shape[1] or not is_sound(
        fitted := fit_pairs(model, points[rows], target[matched], problem.lock)
    ):
        return Candidate(problem.projected_to_lock(pose), noise=noise)
    constraints = PointPairs(points[rows[:GROWN]], target[matched[:GROWN]]).as_planes(model, fitted)
    noise = float(np.sqrt(np.mean(constraints.distances**2))) + 1e-15
    return replace(with_standard_errors(fitted, constraints, noise, problem.lock), variance_inflation=np.inf)
