"""What the stages of a search share: the candidates so far, and the verdict on them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .candidate import Candidate, Evidence, poses_of
from .fit import Fit
from .judge.ranking import Entry, Judge
from .judge.verdict import Verdict, verdict_on
from .problem import Problem
from .progress import log
from .separation import distinct, moved_anchors
from .variants import Variant

REPLACEMENT_MARGIN = 0.3  # nats by which a new candidate has to beat a known one to replace it and be refined again
SUSPECT_STRAIN = 0.12  # strain from which a deformation may have started in the wrong pose, or be of a mirror image

Report = Callable[[str, Callable[[], Fit]], None]  # takes a stage's name, and a maker of its best map
Finisher = Callable[[Problem, Candidate], Fit]


@dataclass(frozen=True, eq=False)
class Level:
    """One scale level: refine every candidate, score it, and pass on the best few to the next, finer level."""

    refine: Callable[[Problem, list[Candidate]], list[Candidate]]
    score: Judge
    keep: int
    apart: float  # the separation under which two candidates are one
    within: float = np.inf  # nats under the best score, beyond which a candidate is dropped
    admits: Callable[[Evidence], bool] = lambda evidence: True  # to the next level
    measures_chance: bool = False  # its poses, which are mostly wrong, show what score chance reaches in this problem


class Pool:
    """Every candidate that has passed its last level, under any variant of the `problem`."""

    def __init__(self, problem: Problem, report: Report | None = None) -> None:
        self.problem, self._report = problem, report
        self.entries: list[Entry] = []
        self._verdict: Verdict | None = None

    @property
    def verdict(self) -> Verdict:
        if self._verdict is None:
            self._verdict = verdict_on(self.problem, self.entries)
            log.debug("%s; %s; %s", self._verdict.best.evidence, self._verdict.standing, self._verdict.chances)
        return self._verdict

    def add(self, entries: list[Entry]) -> None:
        self.entries += entries
        self._verdict = None
        if entries:
            self.report(self.verdict.best.variant, self.verdict.best.candidate)

    def replace(self, entry: Entry, candidate: Candidate) -> None:
        self.entries.remove(entry)
        self.add([replace(entry, candidate=candidate, total_score=None, preference=None)])

    def report(self, variant: Variant, best: Candidate) -> None:
        if self._report is not None:
            self._report("deform" if best.is_deformed else "search", lambda: variant.back(best.as_fit()))


class Search:
    """The search under one variant of a problem. It refines what the stages propose, and adds that to the `pool`."""

    def __init__(self, pool: Pool, variant: Variant, related: list[Variant] | None = None) -> None:
        self.pool, self.variant, self.problem = pool, variant, variant.problem
        self._variants = (
            [] if related is None else related
        )  # this one, and those that are `seen_as` from the same search
        self._variants.append(variant)
        self._shortlists: dict[Level, list[Candidate]] = defaultdict(list)
        self._tried: list[Candidate] = []
        self._other_variants: dict[Callable[[Variant], Variant], Search] = {}

    @property
    def verdict(self) -> Verdict:
        """The pool's. But a strained fit of the mirror image is no reason to stop under this variant."""
        best = self.pool.verdict.best
        if best.variant in self._variants or best.evidence.strain < SUSPECT_STRAIN:
            return self.pool.verdict
        return verdict_on(self.pool.problem, [entry for entry in self.pool.entries if entry.variant in self._variants])

    @property
    def leaders(self) -> list[Candidate]:
        """This variant's candidates in the pool, by their scores, which compare only within one kind of map."""
        own = [entry.candidate for entry in self.pool.entries if entry.variant is self.variant]
        return sorted(own, key=lambda candidate: -candidate.evidence.score_with_landmarks)

    def shortlist(self, level: Level) -> list[Candidate]:
        """The best distinct candidates that the `level` has seen, best first."""
        return self._shortlists[level]

    def seen_as(self, change: Callable[[Variant], Variant]) -> "Search":
        """The search under another variant, with the same pool."""
        if change not in self._other_variants:
            self._other_variants[change] = Search(self.pool, change(self.variant), self._variants)
        return self._other_variants[change]

    def refine(
        self, candidates: list[Candidate], levels: Sequence[Level], finish: Finisher, is_start: bool = False
    ) -> list[Candidate]:
        """Take the `candidates` from coarse to fine, and return those that enter the pool.

        `finish` makes the map to return, and `is_start` marks what comes from the caller's own pose.
        """
        candidates = self._within_lock(candidates)
        for level in levels:
            if not candidates:
                break
            candidates = self._shortlisted(level, level.refine(self.problem, candidates))
            if candidates and candidates[0].is_deformed and level is not levels[-1]:
                self.pool.report(self.variant, candidates[0])
        self.pool.add(
            [Entry(self.variant, each, finish, levels[-1].score, is_start, self._tried) for each in candidates]
        )
        return candidates

    def _shortlisted(self, level: Level, candidates: list[Candidate]) -> list[Candidate]:
        """Those of the `candidates` that enter the level's shortlist, and that it admits to the next."""
        known = self._shortlists[level]
        found = level.score(self.problem, candidates)
        every = known + [replace(candidate, evidence=evidence) for candidate, evidence in zip(candidates, found)]
        self._tried += every[len(known) :] if level.measures_chance else []
        scores = np.nan_to_num([each.evidence.score_with_landmarks for each in every], nan=-np.inf)
        scores[: len(known)] += REPLACEMENT_MARGIN
        order = np.argsort(-scores, kind="stable")
        order = order[scores[order] >= max(scores[order[0]] - level.within, self.problem.least_score)]
        if not len(order):
            return []
        kept = order[distinct(moved_anchors(self.problem, [every[row] for row in order]), level.apart, level.keep)]
        self._shortlists[level] = [every[row] for row in kept]
        return [every[row] for row in kept if row >= len(known) and level.admits(every[row].evidence)]

    def _within_lock(self, candidates: list[Candidate]) -> list[Candidate]:
        """The nearest pose that the caller allows, for each that is not far from one."""
        if self.problem.lock is None or not candidates:
            return candidates
        poses = poses_of(candidates)
        held, is_near = self.problem.projected_to_lock(poses), self.problem.lock.is_near(poses)
        return [replace(each, pose=pose) for each, pose, near in zip(candidates, held, is_near) if near]
