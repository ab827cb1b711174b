"""Which of two maps is the better, and by how much. Margins are in nats."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._base.aliases import Array
from ..._base.lazy_scipy import cdist
from ..._base.threads import cached_property
from ..._transforms.linear import move
from ..candidate import Candidate, Evidence, OnSurface, poses_of
from ..fit import Fit
from ..problem import Problem
from ..separation import anchors_under, moved_anchors, separation
from ..variants import Variant
from .calibration import CHANCE_SCORE
from .residuals import Residuals

CLEAR = 2.5  # nats by which a map is clearly better than another
MIRROR = 0.5  # nats that a map loses for being a mirror image: a symmetric shape is not mirrored
WHOLE = 20.0  # nats for all of the source fitting, where only its stable part decides the pose
WHOLE_POINTS = 400
WHOLE_DISTANCE = 0.03  # radii
LEAST_COVERED = 0.25  # share of the target, from which it can tell two deformations apart
EXACT = 45.0  # nats for taking each point onto its own copy
CLOSE = 8.0  # nats within which the residuals of the caller's own points are compared
DISTORTED = 0.25  # what they count where neighbours share their errors: a sensor's own distortion then makes details
FAR_NOISIER = 2.0  # ratio of two poses' residuals that no such distortion explains
HALF_AS_MUCH = 0.5  # of the other's support, under which better residuals do not count: a tiny overlap always fits
MORE_OUTLIERS = 0.03  # nor with so many more near outliers, and less overlap
FAR = 0.25  # separation from which a rough pose is another answer

Judge = Callable[[Problem, list[Candidate]], list[Evidence]]


@dataclass(eq=False)
class Entry:
    """A candidate in the pool, with the variant that it was found under."""

    variant: Variant
    candidate: Candidate
    finish: Callable[[Problem, Candidate], Fit]
    judge: Judge  # that measured it. Only the scores of one judge compare
    is_start: bool = False  # refined from the caller's own pose
    tried: list[Candidate] = field(default_factory=list)  # all rough poses of its search, which may yet grow
    # Kept here and not with the problem, where they would form a cycle that holds both shapes in memory.
    total_score: float | None = None
    preference: float | None = None

    @property
    def evidence(self) -> Evidence:
        return self.candidate.evidence

    @property
    def is_surface_pose(self) -> bool:
        return not self.candidate.is_deformed and self.variant.problem.are_surfaces

    @cached_property
    def pose(self) -> Array:
        """For the problem as it was given."""
        return self.variant.back(Fit(self.candidate.pose)).pose

    @cached_property
    def is_mirrored(self) -> bool:
        return bool(np.linalg.det(self.pose) < 0)

    @cached_property
    def anchors(self) -> Array:
        return moved_anchors(self.variant.problem, [self.candidate])[0]

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.variant.problem, self.candidate)

    @cached_property
    def gaps(self) -> Array:
        """(the target's anchors, the source's nodes): how far from each anchor this map puts each node."""
        problem = self.variant.problem
        source = problem.source.surface()
        return cdist(problem.anchors[1], self.candidate.apply(source.points[source.spaced_rows]))


def _apart_where_shared(first: Entry, second: Entry) -> float:
    """Two deformations are one answer if they cover the target with the same points, wherever each leaves the rest."""
    problem, nearest = first.variant.problem, first.gaps.min(1)
    is_covered = nearest < 2 * problem.target.spacing
    if is_covered.mean() < LEAST_COVERED:
        return np.inf
    under_both = np.maximum(first.gaps, second.gaps).min(1)
    # The point halfway between two origins is off by half their distance.
    return float(2 * (under_both - nearest)[is_covered].mean() / problem.target.radius)


def apart(problem: Problem, first: Entry, second: Entry) -> float:
    """The separation of two maps, as a share of the radius."""
    if first.variant is second.variant and isinstance(first.candidate, OnSurface):
        return min(float(separation(first.anchors, second.anchors)), _apart_where_shared(first, second))
    if first.variant is second.variant and first.candidate.is_deformed == second.candidate.is_deformed:
        return float(separation(first.anchors, second.anchors))
    return float(separation(*anchors_under(problem, np.array([first.pose, second.pose]))))


def above_typical(entry: Entry) -> float:
    """By how much a pose beats the median of the far ones that were tried. It is 0 if there were none.

    Where that median is beyond chance, the others are copies or symmetric poses, and are not held against it.
    """
    if entry.is_start or not entry.is_surface_pose:
        return 0.0
    places = anchors_under(entry.variant.problem, poses_of([entry.candidate, *entry.tried]))
    far = [each.evidence.score for each, own in zip(entry.tried, places[1:]) if separation(places[0], own) > FAR]
    return entry.evidence.score - min(float(np.median(far)), CHANCE_SCORE) if far else 0.0


def total_score(problem: Problem, entry: Entry) -> float:
    """A map's score with what the caller's hints add to it. The difference of two is a margin."""
    if entry.total_score is None:
        worth = entry.evidence.score_with_landmarks - (MIRROR if entry.is_mirrored else 0)
        entry.total_score = worth + WHOLE * _share_of_whole(problem, entry.pose)
    return entry.total_score


def _share_of_whole(problem: Problem, pose: Array) -> float:
    """The share of the whole source that is near the target. It decides between the poses of its stable part."""
    if problem.whole is None:
        return 0.0
    moved, target = move(pose, problem.whole.points[:WHOLE_POINTS]), problem.target
    tree = target.surface().tree if target.is_surface else target.raw_tree()
    max_distance = max(WHOLE_DISTANCE * target.radius, target.spacing / 2)
    return float(np.mean(1 / (1 + (tree.nearest(moved)[0] / max_distance) ** 2)))


def margin(problem: Problem, first: Entry, second: Entry) -> float:
    """By how much the first is better. Between two poses that score alike, a detail decides."""
    lead = total_score(problem, first) - total_score(problem, second)
    if first.variant is not second.variant:
        return lead
    if first.candidate.exact != second.candidate.exact:
        has_white_residuals = first.candidate.has_white_residuals or second.candidate.has_white_residuals
        return lead + (EXACT if has_white_residuals else CLEAR) * (1 if first.candidate.exact else -1)
    if not first.is_surface_pose or abs(lead) > CLOSE:
        return lead

    detail = first.residuals.advantage_over(second.residuals)
    winner, loser = (first.candidate, second.candidate) if detail > 0 else (second.candidate, first.candidate)
    ours, theirs = winner.evidence, loser.evidence
    is_contradicted = ours.near_outliers > theirs.near_outliers + MORE_OUTLIERS and ours.overlap < theirs.overlap
    if ours.support < HALF_AS_MUCH * theirs.support or is_contradicted:
        return lead
    is_far_quieter = loser.noise > FAR_NOISIER * winner.noise
    if winner.has_white_residuals or loser.has_white_residuals or is_far_quieter:
        return lead + CLEAR * detail * max(0.5 + abs(detail), 1)  # a few points may be chance, and many are not
    return lead + CLEAR * detail * DISTORTED
