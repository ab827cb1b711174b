"""From the pool of maps to one answer, its rivals, its probability and its doubts."""

from dataclasses import dataclass

import numpy as np

from ..._base.threads import cached_property
from ..._measures.doubts import Doubt, doubt, doubt_on_landmarks
from ..candidate import Candidate, Evidence
from ..fit import Fit
from ..problem import Problem
from ..refine.copies import as_warp
from ..refine.smooth import Smooth
from ..separation import anchors_under, lies_as_given, separation
from ..variants import Variant
from .calibration import RELIABLE, Standing, chances_of, score_of_fit
from .ranking import CLEAR, FAR, Entry, Judge, above_typical, apart, margin, total_score
from .smooth import has_low_strain, has_moved_limbs, on_raw_data

SETTLED = 0.97  # probability from which more search would not repay its cost
BEYOND_CHANCE = 8.0  # the score that few wrong poses reach: under it, a wider search may well find a rival
CONSTRAINED = 0.95  # chance of no degenerate direction from which a search may stop: coarse scans seldom reach more
LEAST_APART, MOST_APART = 0.015, 0.12  # separations from which two poses are different answers, by the noise
NOISES_APART = 12.0
DISTORTED_APART = 0.06  # the least such separation where a sensor distorts: its scans fit in several poses so near
DEFORMED_APART = 0.22  # the same for deformation graphs, and for any map of point sets
CONTENDERS = 12  # best maps, among which a detail may decide
NEAR_START = 0.5  # separation from the pose that the shapes came in, within which that was surely meant
START_BONUS = 1.5  # nats that such a map may lack and still come first
AT_START = 0.01  # separation from the caller's own pose, at which a map has half that bonus once more
LYING_ON = 0.5  # overlap from which two shapes that have not moved came aligned
CONTRADICTED = 0.06  # share of near outliers and violations that shadows and passers-by leave under a true pose
START_STANDS = 0.9  # chance of a fit, from which a start is not given up for a far pose that merely shares more
LEAST_MOTION = 0.15  # nats for each radius of motion: it only orders maps that fit equally
LITTLE_OVERLAP = 0.08  # share under which a poor fit is put down to the overlap
UNPAIRED = 0.15  # blur that a deformation reaches between two samplings with no point in common
AMBIGUITIES = ("slides", "rival")


@dataclass(frozen=True, eq=False)
class Verdict:
    """`chances` holds, for each doubt's code, the chance that the answer is free of that fault."""

    best: Entry
    standing: Standing
    chances: dict[str, float]
    rivals: list[tuple[Entry, float]]  # the other distinct answers, each with the margin by which it loses

    @classmethod
    def on_nothing(cls, variant: Variant) -> "Verdict":
        """Where no proposer had any map to offer."""
        problem = variant.problem
        start = Candidate(np.eye(problem.dim + 1) if problem.init is None else problem.init)
        start.pose = problem.projected_to_lock(start.pose)
        return cls(Entry(variant, start, _unfitted, lambda *_: []), Standing(), {"no_fit": 0.0}, [])

    @cached_property
    def probability(self) -> float:
        return float(np.prod(list(self.chances.values())))

    @property
    def fit_probability(self) -> float:
        """That the map is right but for a symmetry of the shapes, or a degenerate direction."""
        return _fit_probability(self.chances)

    @property
    def is_reliable(self) -> bool:
        return self.probability >= RELIABLE

    @property
    def is_settled(self) -> bool:
        """Whether the search may stop. It asks for more than `is_reliable`: a rival may not have been met yet."""
        if self.best.is_start:
            return self.fit_probability >= SETTLED
        if self.best.is_surface_pose and self.best.evidence.score < BEYOND_CHANCE:
            return False
        return (
            self.fit_probability * self.chances.get("rival", 1) >= SETTLED
            and self.chances.get("slides", 1) >= CONSTRAINED
        )

    @property
    def fits(self) -> bool:
        return self.fit_probability > 0.5

    def fits_beyond(self, chance: float, score: float = BEYOND_CHANCE) -> bool:
        """Whether `fit_probability` exceeds `chance`; and for a pose, whether its fit also has that `score`."""
        best = self.best
        return self.fit_probability > chance and (not best.is_surface_pose or score_of_fit(best.evidence) > score)

    @property
    def has_valid_uncertainty(self) -> bool:
        """Whether the standard errors say how far off the pose is."""
        return all(each.code == "rival" for each in self.doubts)

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        """Likeliest first. Where nothing fits, an ambiguity is not worth naming."""
        if self.is_reliable:
            return ()
        codes = sorted(self.chances, key=self.chances.__getitem__)
        if not self.fits_beyond(0.5, BEYOND_CHANCE / 2):  # unrelated shapes have rivals too, but those are no cause
            codes = [code for code in codes if code not in AMBIGUITIES]
        elif self.chances.get("slides", 1) < 0.5:  # whatever slides has rivals too
            codes = [code for code in codes if code != "rival"]
        named = [codes[0], *(code for code in codes[1:] if self.chances[code] < RELIABLE)]
        doubts, outliers = (
            [_worded(code, self.best.evidence) for code in named],
            self.best.variant.problem.outlier_landmarks,
        )
        return (*doubts, doubt_on_landmarks(outliers)) if outliers else tuple(doubts)

    @property
    def alternatives(self) -> list[tuple[Entry, float]]:
        """The rivals that fit about as well, each with its own probability."""
        if not any(each.code == "rival" for each in self.doubts):
            return []
        close = [(entry, lead) for entry, lead in self.rivals if lead < CLEAR]
        left = self.fit_probability * (1 - self.chances["rival"])
        return [(entry, min(left / len(close), self.probability)) for entry, _ in close]


def _unfitted(problem: Problem, candidate: Candidate) -> Fit:
    return Fit(candidate.pose, as_warp(candidate.pose) if problem.model == "nonrigid" else None)


def _worded(code: str, evidence: Evidence) -> Doubt:
    if code == "no_fit" and 0 < evidence.overlap < LITTLE_OVERLAP and evidence.near_outliers < 0.3:
        return doubt("little_overlap", share=evidence.overlap)
    return doubt(code, share=evidence.unmatched)


def _fit_probability(chances: dict[str, float]) -> float:
    return float(np.prod([chance for code, chance in chances.items() if code not in AMBIGUITIES]))


def verdict_on(problem: Problem, entries: list[Entry]) -> Verdict:
    """Scores compare only maps of one model and judge. A later kind's best takes over if it is likelier to fit."""
    if not entries:
        return Verdict.on_nothing(Variant(problem))
    groups: dict[tuple[Judge, int], list[Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.judge, entry.variant.problem.dim), []).append(entry)
    first, *others = (_verdict_among(problem, alike) for alike in groups.values())
    for other in others:
        first = other if _takes_over(other, first) else first
    return first


def _takes_over(other: Verdict, first: Verdict) -> bool:
    if _needs_no_graph(first) != _needs_no_graph(other):
        return _needs_no_graph(other)
    if _is_local_fit(first) != _is_local_fit(other) and _is_a_guess(other if _is_local_fit(first) else first):
        return _is_local_fit(other)
    return other.fit_probability > first.fit_probability and (other.probability > first.probability or not first.fits)


def _is_local_fit(verdict: Verdict) -> bool:
    """Whether the map is the Gaussian process from the caller's start, which no guess may replace."""
    return verdict.best.is_start and isinstance(verdict.best.candidate, Smooth)


def _is_a_guess(verdict: Verdict) -> bool:
    """Whether the map does not fit; or is in doubt, and rests on points that are too noisy to pair."""
    return not verdict.fits or (not verdict.is_reliable and verdict.best.evidence.blur > UNPAIRED)


def _needs_no_graph(verdict: Verdict) -> bool:
    """Whether a Gaussian process explains the data. A freer model can then only have forced its fit."""
    best = verdict.best.candidate
    is_close = has_low_strain(best.evidence) and not has_moved_limbs(best.evidence)
    return isinstance(best, Smooth) and is_close and verdict.is_settled


def _verdict_among(problem: Problem, entries: list[Entry]) -> Verdict:
    ranked = sorted(entries, key=lambda entry: -total_score(problem, entry) - _preference(problem, entry))
    best = ranked[0]
    for other in ranked[1:CONTENDERS]:
        if margin(problem, other, best) + _preference(problem, other) > _preference(problem, best):
            best = other
    verdict = _verdict_for(problem, best, ranked)

    start = next((entry for entry in ranked if entry.is_start or _is_input_alignment(problem, entry)), None)
    if start is None or start is best or best.is_start:
        return verdict
    # The caller's pose stands, unless another fits clearly better. To share more is not to fit better.
    from_start, distance = _verdict_for(problem, start, ranked), apart(problem, start, best)
    is_better = distance > _least_apart(best) and verdict.fits and margin(problem, best, start) > CLEAR
    holds = from_start.fit_probability > START_STANDS or (from_start.fits and not verdict.is_settled)
    if distance > NEAR_START and holds and start.is_surface_pose and _only_shares_more(best.evidence, start.evidence):
        return from_start
    return verdict if is_better or not start.is_start else from_start


def _is_input_alignment(problem: Problem, entry: Entry) -> bool:
    """Whether this is the pose that the shapes came in, with enough overlap to count as an `init`."""
    if problem.init is not None or not entry.is_surface_pose or entry.evidence.overlap < LYING_ON:
        return False
    return lies_as_given(problem, entry.pose)


def _only_shares_more(other: Evidence, start: Evidence) -> bool:
    """Whether the `start` is contradicted no more than the `other` pose, or than a true pose may be."""
    return start.near_outliers + start.violations <= max(other.near_outliers + other.violations, CONTRADICTED)


def _verdict_for(problem: Problem, best: Entry, ranked: list[Entry]) -> Verdict:
    answers, least = [best], _least_apart(best)
    for other in ranked:
        if other.is_mirrored == best.is_mirrored and all(apart(problem, each, other) > least for each in answers):
            answers.append(other)
    rivals = [(other, margin(problem, best, other)) for other in answers[1:]]
    standing = Standing(_lead(rivals), above_typical(best), _stays_at_start(problem, answers))
    return Verdict(best, standing, chances_of(best.evidence, standing), rivals)


def _stays_at_start(problem: Problem, answers: list[Entry]) -> bool:
    """Whether the caller's pose vouches for the first of the `answers`: that came from it, and is still its nearest.

    A deformation or a point set moves far from its start, which then vouches for little.
    """
    if not answers[0].is_start or not answers[0].is_surface_pose:
        return False
    if problem.init is None:  # a map that was only given to be judged
        return True
    start, *places = anchors_under(problem, np.array([problem.init, *(each.pose for each in answers)]))
    motions = [separation(start, each) for each in places]
    return motions[0] <= min(*motions, FAR)


def _lead(rivals: list[tuple[Entry, float]]) -> float:
    """The margin over all rivals together: several weak ones add up to one strong.

    A rival that scores higher has lost to the caller's start, and counts as an equal.
    """
    leads = np.array([max(lead, 0) for _, lead in rivals])
    return float(-np.logaddexp.reduce(-leads))


def _least_apart(entry: Entry) -> float:
    if entry.judge is on_raw_data:
        return MOST_APART
    if not entry.is_surface_pose:
        return DEFORMED_APART
    radius = float(np.sqrt(entry.anchors[0].var(0).sum()))
    radius = min(radius, entry.variant.problem.target.radius)
    least = LEAST_APART if entry.candidate.has_white_residuals or entry.candidate.exact else DISTORTED_APART
    return float(np.clip(NOISES_APART * entry.candidate.noise / radius, least, MOST_APART))


def _preference(problem: Problem, entry: Entry) -> float:
    """Among equals, the least motion from the caller's pose, or else from where the shapes lay."""
    if entry.preference is None:
        start = problem.as_given if problem.init is None else problem.init
        moved, unmoved = anchors_under(problem, np.array([entry.pose, start]))[:, :1]
        motion = separation(moved, unmoved)
        turn = separation(moved - moved.mean(1, keepdims=True), unmoved - unmoved.mean(1, keepdims=True))
        loyalty = 0.0 if problem.init is None else START_BONUS / (1 + motion / AT_START)
        effort = LEAST_MOTION * (min(turn, 2) + motion / (1 + motion))
        entry.preference = loyalty + START_BONUS * (motion < NEAR_START) - effort
    return entry.preference
