"""The one loop: propose, refine, judge; and more effort while in doubt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._transforms.linear import scale_of
from .candidate import Candidate, Evidence, distinct, poses_of
from .judge.verdict import LIMITS, Verdict, rank, verdict
from .problem import Problem
from .progress import log

Proposer = Callable[[Problem, list[Candidate]], list[Candidate]]  # also gets the leaders so far
Refiner = Callable[[Problem, list[Candidate]], list[Candidate]]
Weigher = Callable[[Problem, list[Candidate]], list[Evidence]]

INCUMBENT = 1.03  # times a known map's score that a newcomer needs to replace it and be refined again


@dataclass(frozen=True)
class Level:
    """Refine, weigh, and pass on the best few: each level looks closer, at fewer maps."""

    refine: Refiner
    weigh: Weigher
    keep: int
    within: float | None = None  # share of the best score under which a map is dropped
    apart: float = 1.0  # share of the judge's distance between answers, under which two maps are one
    names_rivals: bool = False  # the last level at which several maps can be compared, if not the very last


class Search:
    def __init__(self, problem: Problem, levels: Sequence[Level]) -> None:
        self.problem, self.levels = problem, levels
        self.standings: list[list[Candidate]] = [[] for _ in levels]

    @property
    def contenders(self) -> list[Candidate]:
        """The best distinct maps of the last level that compares several."""
        return next((s for s, level in zip(self.standings, self.levels) if level.names_rivals), self.standings[-1])

    def run(self, rounds: Sequence[Sequence[Proposer]]) -> Verdict | None:
        found = None
        for count, proposers in enumerate(rounds):
            found = self.consider([each for propose in proposers for each in propose(self.problem, self.contenders)])
            if found is not None and (found.is_plain or found.is_final(count + 1)):
                break
        return found

    def consider(self, candidates: list[Candidate]) -> Verdict | None:
        """The verdict on these and all earlier maps; None while there are none."""
        for k, level in enumerate(self.levels):
            if candidates:
                candidates = level.refine(self.problem, candidates)
                candidates = self._shortlisted(k, candidates, level.weigh(self.problem, candidates))
                if candidates and self.standings[k][0].warp_maker is not None and level is not self.levels[-1]:
                    self._report("deform", self.standings[k][0])
        if not self.standings[-1]:
            return None
        found = verdict(self.standings[-1], self.contenders, self.problem.anchors, self.problem.source.radius)
        log.debug("%s; %d rivals; %s", found.best.evidence, len(found.rivals), found.doubts)
        self._report("search" if found.best.warp_maker is None else "deform", found.best)
        return found

    def _report(self, stage: str, best: Candidate) -> None:
        self.problem.report(stage, best.pose, best.warp_maker)

    def _shortlisted(self, k: int, candidates: list[Candidate], evidence: list[Evidence]) -> list[Candidate]:
        """The newcomers among the level's best distinct maps."""
        level, known = self.levels[k], self.standings[k]
        new = [replace(candidate, evidence=found) for candidate, found in zip(candidates, evidence)]
        keys = [(off, min(score * INCUMBENT, score / INCUMBENT)) for off, score in map(rank, known)] + [*map(rank, new)]
        every = [(known + new)[n] for n in sorted(range(len(keys)), key=keys.__getitem__)]
        if level.within is not None:
            best = every[0].evidence.score
            every = [each for each in every if each.evidence.score >= min(level.within * best, best)]
        reach = level.apart * LIMITS[evidence[0].kind].apart * self.problem.source.radius * scale_of(poses_of(every))
        places = np.array([each.places(self.problem.anchors) for each in every])
        self.standings[k] = [every[n] for n in distinct(places, reach, level.keep)]
        return [each for each in self.standings[k] if each not in known]
