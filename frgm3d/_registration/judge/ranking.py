"""Which of two maps is the better, and by how much. A margin is the log of a ratio of scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.lazy_scipy import cdist
from ..._base.threads import cached_property
from ..._transforms.linear import move
from ..candidate import Candidate, Evidence
from ..fit import Fit
from ..problem import Problem
from ..separation import places_of, pose_places, separation
from ..views import View

CLEAR = 0.25  # the margin by which a map is clearly better than another
OFF_LANDMARKS = 20.0  # margin that a map loses for missing the landmarks
MIRROR = 0.05  # and for being a mirror image: a symmetric shape is not mirrored
WHOLE = 2.0  # weight of how much of the whole source fits, where only its stable part decides the pose
WHOLE_POINTS = 400
WHOLE_REACH = 0.03  # radii
LEAST_COVERED = 0.25  # share of the target, from which it can tell two deformations apart
SHARPER = 1.5  # times as telling as usual are the scores of data with nothing but white noise
SUPPORTED = 0.2  # margin for each e-fold of support in such data: two features that agree are more than one
WARPED_DETAIL = 0.25  # what a detail counts in other data, whose own warp makes details
EXPLAINED = 2.5  # noise levels within which a map explains a point
UNEXPLAINED = (5.0, 10.0)  # and from which it does not: the first sees a thin wall, the second no sharp edge
MAJORITY = 5.0  # times as many points as the other, that one map alone has to explain to be clearly better
BY_CHANCE = 1.5  # points that either map explains alone by chance
NOISELESS = 1e-3  # blur under which the noise is only rounding
AS_MUCH = 0.75  # of another map's overlap and support, from which their noises can be compared
HALF_AS_MUCH = 0.5  # of its support, under which no detail saves a map: a shape shrunk to a speck misses nothing
MORE_CONFLICT = 0.03  # nor one with so much more conflict
NOISIER = 1.15  # ratio of the noises at which, in one place, the quieter map is clearly better


@dataclass(eq=False)
class Entry:
    """A candidate in the pool, with the view that it was found under."""

    view: View
    candidate: Candidate
    finish: Callable[[Problem, Candidate], Fit]
    is_start: bool = False  # refined from the caller's own pose
    # Kept here and not with the problem, where they would form a cycle that holds both shapes in memory.
    merit: float | None = None
    preference: float | None = None

    @property
    def evidence(self) -> Evidence:
        return self.candidate.evidence

    @cached_property
    def pose(self) -> Array:
        """For the problem as it was given."""
        return self.view.back(Fit(self.candidate.pose)).pose

    @cached_property
    def is_mirrored(self) -> bool:
        return bool(np.linalg.det(self.pose) < 0)

    @cached_property
    def own_places(self) -> Array:
        return places_of(self.view.problem, [self.candidate])[0]

    @cached_property
    def gaps(self) -> Array:
        """(the target's anchors, the source's nodes): how far from each anchor this map puts each node."""
        problem = self.view.problem
        source = problem.source.surface()
        return cdist(problem.anchors[1], self.candidate.places(source.points[source.spaced_rows]))


def _apart_where_shared(first: Entry, second: Entry) -> float:
    """Two deformations are one answer if they cover the target with the same points, wherever each leaves the rest."""
    problem, nearest = first.view.problem, first.gaps.min(1)
    is_covered = nearest < 2 * problem.target.spacing
    if is_covered.mean() < LEAST_COVERED:
        return np.inf
    under_both = np.maximum(first.gaps, second.gaps).min(1)
    # The point halfway between two origins is off by half their distance.
    return float(2 * (under_both - nearest)[is_covered].mean() / problem.target.radius)


def apart(problem: Problem, first: Entry, second: Entry) -> float:
    if first.view is second.view and first.evidence.kind in ("bend", "warp"):
        return min(float(separation(first.own_places, second.own_places)), _apart_where_shared(first, second))
    if first.view is second.view and first.candidate.is_bent == second.candidate.is_bent:
        return float(separation(first.own_places, second.own_places))
    return float(separation(*pose_places(problem, np.array([first.pose, second.pose]))))


def merit(problem: Problem, entry: Entry) -> float:
    """What a map is worth by itself. Differences of merit are margins."""
    if entry.merit is None:
        worth = float(np.log(entry.evidence.score + 1e-9))
        worth -= 0 if entry.evidence.on_landmarks else OFF_LANDMARKS
        worth -= MIRROR if entry.is_mirrored else 0
        entry.merit = worth + WHOLE * _share_of_whole(problem, entry.pose)
    return entry.merit


def _share_of_whole(problem: Problem, pose: Array) -> float:
    """A datum may fit in many places; the whole shape knows which is meant."""
    if problem.whole is None:
        return 0.0
    moved, target = move(pose, problem.whole.points[:WHOLE_POINTS]), problem.target
    tree = target.surface().tree if target.is_surface else target.raw_tree()
    reach = max(WHOLE_REACH * target.radius, target.spacing / 2)
    return float(np.mean(1 / (1 + (tree.nearest(moved)[0] / reach) ** 2)))


def margin(problem: Problem, first: Entry, second: Entry) -> float:
    """By how much the first is better."""
    lead = merit(problem, first) - merit(problem, second)
    if first.candidate.is_white or second.candidate.is_white:
        more_support = np.log((1 + first.evidence.support) / (1 + second.evidence.support))
        has_more = first if more_support > 0 else second
        if first.evidence.kind in ("surfaces", "object") and has_more.candidate.is_white:
            lead += SUPPORTED * more_support
        detail = _detail(first, second)  # a few points may be chance, and many are not
        return SHARPER * lead + CLEAR * detail * max(0.5 + abs(detail), 1)
    return lead + WARPED_DETAIL * CLEAR * _detail(first, second)


def _detail(first: Entry, second: Entry) -> float:
    """Between two maps that fit alike, a detail decides: the very same points, a boss, the right face of a wall.

    It is 1 where the first is clearly better, and −1 where the second is.
    """
    if first.view is not second.view:
        return 0.0
    if first.candidate.exact != second.candidate.exact:
        return 4.0 if first.candidate.exact else -4.0
    ours, theirs = first.evidence, second.evidence
    if not ours.misfits or not theirs.misfits:
        return 0.0
    # By one measure, or the looser fit would explain a dent that the tighter one rightly sees.
    spacing = first.candidate.noise / ours.blur
    noise = max(min(ours.noise, theirs.noise), NOISELESS * spacing)
    votes = [0.0]
    for own, other in zip(ours.misfits, theirs.misfits):
        for far in UNEXPLAINED if len(own) == len(other) else ():  # a scene is not asked
            first_alone = np.sum((own < EXPLAINED * noise) & (other > far * noise))
            second_alone = np.sum((other < EXPLAINED * noise) & (own > far * noise))
            votes.append(np.log((first_alone + BY_CHANCE) / (second_alone + BY_CHANCE)) / np.log(MAJORITY))
    detail = float(max(votes) + min(votes) + _quieter(ours, theirs))
    winner, loser = (ours, theirs) if detail > 0 else (theirs, ours)
    fits_as_well = winner.support >= HALF_AS_MUCH * loser.support and winner.conflict < loser.conflict + MORE_CONFLICT
    return detail if fits_as_well else 0.0


def _quieter(ours: Evidence, theirs: Evidence) -> float:
    """The same by the noise. It says nothing for a map that is quiet on a much smaller patch."""
    ratio = np.log(max(theirs.blur, NOISELESS) / max(ours.blur, NOISELESS)) / np.log(NOISIER)
    quiet, loud = (ours, theirs) if ratio > 0 else (theirs, ours)
    if quiet.overlap < AS_MUCH * loud.overlap or quiet.support < AS_MUCH * loud.support:
        return 0.0
    return float(np.clip(ratio * abs(ratio), -1.5, 1.5))
