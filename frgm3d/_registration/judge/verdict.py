"""From evidence to a ranking and to doubts in words. Every threshold of `reliable` is here.

They were set on the public benchmarks and simulated jobs together; docs/method.md says what each measures.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._transforms.linear import lengths, scale_of
from ..candidate import Candidate, Evidence

NO_FIT = "the shapes do not fit together in any pose found: they may be unrelated, or overlap too little"
LITTLE_OVERLAP = "too little overlap: only {:.0%} of the smaller shape lies on the other"
SLIDES = "ambiguous geometry: the shared surface can slide or turn along itself, as a plane, sphere or cylinder does"
RIVAL = "ambiguous geometry: a rival pose fits about as well as the best, as on a symmetric or repeated shape"
NO_PARTNERS = "only the outlines of the two sets agree: the points have found no partners of their own"
STRAINED = "the source has to be stretched too far to fit: the shapes may be unrelated, or parts are mismatched"
STRANDED = "{:.0%} of one shape is left far from the other: a limb may be mismatched, or have no counterpart"
LOOSE_PART = "one shape is only a part of the other, and fits too loosely to be sure of its place"
OFF_LANDMARKS = "the answer misses the landmarks"
MIRRORED = "a mirror image of the source fits: it may be the other hand's, or have a flipped axis; see allow_mirror"


@dataclass(frozen=True)
class Limits:
    """For one kind of evidence."""

    support: float  # least: could chance explain the fit?
    conflict: float  # most: are the residuals like noise?
    rival: float  # share of the best score from which another answer is as good
    apart: float  # source radii between two maps that are different answers
    overwhelming: float = np.inf  # support from which conflict is a change in the object, and no mistake
    plain: float = 0.0  # support from which a fit needs no further search for its rivals
    fair: float = -np.inf  # support under which even a fit with no fault gets a third round
    overlap: float = 0.0  # least
    of_part: float = -np.inf  # least support for a part, which can choose where to lie
    ample: float = np.inf  # score from which a shape too plain to give support fits all the same
    whole: float = 0.7  # overlap from which shapes plainly fit, and more search cannot lift an ambiguity
    margin: float = 0.0  # by which the best score has to beat a rival's, besides


LIMITS = {
    # Conflict is the share of the probes near the other surface that hover.
    "surfaces": Limits(
        support=10, conflict=0.47, rival=0.8, apart=0.12, overwhelming=60, plain=30, overlap=0.06, ample=0.38
    ),
    # Support is points for each freedom; conflict is the misfit in noise levels.
    "contour": Limits(support=3, conflict=3, rival=1 / 1.6, apart=0.2),
    # Support is odds of 400 to 1; conflict is the offset that neighbours share, in radii.
    "points": Limits(support=6, conflict=0.02, rival=0.7, apart=0.25, margin=6, plain=40),
    # Support is one over the cost. Conflict is the misfit in widths: a dog on a hippo reaches 0.0065.
    "warp": Limits(
        support=64,
        conflict=0.0072,
        rival=1 / 1.05,
        apart=0.22,
        overlap=0.4,
        plain=125,
        fair=85,
        of_part=100,
        whole=np.inf,
    ),
}
PARTIAL = 0.85  # overlap under which one shape is a part
LEAST_FIRMNESS = 0.004
MOST_BLUR = 0.25  # beyond it, a point's nearest neighbour is as likely another's partner
SHARP = 0.12  # blur under which the search can stop at once
WORST_STRAIN = 0.55  # a horse on a hippo reaches about 0.5
EASY_STRAIN = 0.25  # beyond it, the margin over a rival has to grow by as much: costs are then less telling
MOST_STRANDED = 0.06  # a leg is about 0.17, and good fits lose under 0.05
RIVAL_SUPPORT = 0.15  # share of the best's support under which a rival is only floor on floor
OUTVOTED = (5, 6)  # a rival loses if the points that only the best explains are this many times its own, plus this
OFF = (2, 4)  # tolerances from which a point is unexplained: the first sees a thin wall, the second no sharp edge
NOISIER = 1.15  # times the best's noise, from which a rival in the same place loses
OTHER_FACE = 6.0  # noise levels between two poses along a thin wall that are different answers
SAME_PLACE = 1.0  # source radii between the middles of two answers that cover the same ground


@dataclass(frozen=True)
class Verdict:
    best: Candidate
    doubts: list[str]
    rivals: list[Candidate]

    @property
    def fits(self) -> bool:
        return not {NO_FIT, NO_PARTNERS} & set(self.doubts)

    @property
    def is_plain(self) -> bool:
        """Beyond doubt, even though the search has only begun."""
        evidence = self.best.evidence
        sharp = evidence.kind != "points" or evidence.is_crowd or evidence.blur < SHARP
        has_other_places = evidence.kind == "warp" and evidence.overlap < PARTIAL  # such as the other half of a body
        return not self.doubts and sharp and not has_other_places and evidence.support >= LIMITS[evidence.kind].plain

    def is_final(self, rounds: int) -> bool:
        """Whether, after so many rounds, more would change nothing."""
        evidence, limits = self.best.evidence, LIMITS[self.best.evidence.kind]
        if rounds < (2 if evidence.support >= limits.fair else 3):
            return False
        return not self.doubts or (self.doubts[0] in (SLIDES, RIVAL) and evidence.overlap > limits.whole)


def faults(evidence: Evidence) -> list[str]:
    """What speaks against a map by itself."""
    limits, found = LIMITS[evidence.kind], []
    unlike_noise = evidence.conflict > limits.conflict and evidence.support < limits.overwhelming
    by_chance = evidence.support < limits.support and evidence.score < limits.ample
    if by_chance or unlike_noise or evidence.overlap == 0:
        found = [NO_FIT]
    elif evidence.is_crowd and evidence.blur > MOST_BLUR:
        found = [NO_PARTNERS]
    elif evidence.strain > WORST_STRAIN:
        found = [STRAINED]
    elif evidence.stranded > MOST_STRANDED:
        found = [STRANDED.format(evidence.stranded)]
    elif evidence.overlap < limits.overlap:
        found = [LITTLE_OVERLAP.format(evidence.overlap)]
    elif evidence.overlap < PARTIAL and evidence.support < limits.of_part:
        found = [LOOSE_PART]
    elif evidence.firmness < LEAST_FIRMNESS:
        found = [SLIDES]
    return found + [OFF_LANDMARKS] * (not evidence.on_landmarks)


def rank(candidate: Candidate) -> tuple[bool, float]:
    """Sorts the best first."""
    return not candidate.evidence.on_landmarks, -candidate.evidence.score


def verdict(finalists: list[Candidate], contenders: list[Candidate], anchors: Array, radius: float) -> Verdict:
    """`contenders` are the distinct maps of the last level at which several were compared."""
    best = min(finalists, key=rank)
    for other in sorted(finalists, key=rank):
        if _as_good(other.evidence, best.evidence, 0) and _beats(other, best, anchors):
            best = other
    places = best.places(anchors)
    own = min(contenders, key=lambda other: float(lengths(other.places(anchors) - places).mean()))
    slack = max(best.evidence.strain - EASY_STRAIN, 0)
    answers, reach = [own], LIMITS[best.evidence.kind].apart * radius * float(scale_of(best.pose))
    for other in sorted(contenders, key=rank):
        if _as_good(other.evidence, own.evidence, slack) and not _beats(own, other, anchors):
            answers += [other] * all(_differ(other, each, anchors, reach) for each in answers)
    rivals = answers[1:]
    doubts = faults(best.evidence)
    return Verdict(best, doubts or [RIVAL] * bool(rivals), rivals if doubts in ([], [SLIDES]) else [])


def _differ(first: Candidate, second: Candidate, anchors: Array, reach: float) -> bool:
    if first.on_wall and second.on_wall:
        reach = min(reach, OTHER_FACE * first.noise)
    return bool(lengths(first.places(anchors) - second.places(anchors)).mean() > reach)


def _as_good(other: Evidence, best: Evidence, slack: float) -> bool:
    limits = LIMITS[best.kind]
    least = min(best.score / (1 / limits.rival + slack), best.score - limits.margin)
    supported = best.kind != "surfaces" or best.support < limits.support or other.support > RIVAL_SUPPORT * best.support
    return other.on_landmarks >= best.on_landmarks and other.score >= least and supported


def _beats(first: Candidate, second: Candidate, anchors: Array) -> bool:
    """Between two poses in one place, a detail decides: the very same points, a boss, the right face of a wall."""
    here, there = first.places(anchors), second.places(anchors)
    if np.linalg.norm(here.mean(0) - there.mean(0)) > SAME_PLACE * np.sqrt(here.var(0).sum()):
        return False
    if first.exact != second.exact:
        return first.exact
    if not first.evidence.misfits or not second.evidence.misfits:
        return False
    # By one measure, or the looser fit would explain a dent that the tighter one rightly sees.
    finer = min(first.evidence.tolerance, second.evidence.tolerance)
    pairs = list(zip(*([m * e.tolerance / finer for m in e.misfits] for e in (first.evidence, second.evidence))))
    only = np.array([(np.sum((a < 1) & (b > off)), np.sum((b < 1) & (a > off))) for a, b in pairs for off in OFF])
    wins, losses = ((only[:, k] > OUTVOTED[0] * only[:, 1 - k] + OUTVOTED[1]).any() for k in (0, 1))
    return not losses and (wins or second.noise > NOISIER * first.noise)
