"""The one loop: propose, refine, judge; and more effort while in doubt, as far as the budget goes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._result.doubts import Doubt
from . import views
from .candidate import Candidate, Evidence, poses_of
from .fit import Fit
from .judge.ranking import Entry
from .judge.verdict import Verdict, verdict_on
from .plan import explanations, stages
from .problem import Problem
from .progress import log
from .refine.wrapping import wrapped
from .rounds import Level, Round, Stage
from .separation import distinct, places_of

BUDGET = 3000  # units of work for a pose. One unit is about a million floating-point steps, or a millisecond
BENT_BUDGET = 6000  # and for a deformation
INCUMBENT = 1.03  # times a known map's score that a newcomer needs to replace it and be refined again

Report = Callable[[str, Callable[[], Fit]], None]  # takes a stage's name, and a maker of its best map


@dataclass(frozen=True, eq=False)
class Answer:
    fit: Fit
    probability: float
    doubts: tuple[Doubt, ...]
    alternatives: tuple["Answer", ...] = ()
    score: float = 0.0  # as in its evidence
    fit_chance: float = 0.0  # that it is right but for a symmetry or a slide


def search(problem: Problem, report: Report | None = None, budget: float | None = None) -> Answer:
    pool = Pool(problem, report)
    budget = min(BENT_BUDGET if problem.model == "nonrigid" else BUDGET, np.inf if budget is None else budget)
    verdict = pool.searched(stages(problem), budget)
    if verdict is None:
        verdict = Verdict.on_nothing(views.View(problem))
    answer = as_answer(problem, verdict)
    if verdict.is_reliable or budget < BUDGET or not problem.settings.search:
        return answer

    for explanation in explanations(problem, verdict):
        if pool.work >= budget and not explanation.comes_first:
            break
        found = Pool(problem).searched(explanation.stages, budget - pool.work)
        if found is not None and (doubt := explanation.doubt(verdict, found)) is not None:
            doubts = (doubt, *answer.doubts) if explanation.comes_first else (*answer.doubts, doubt)
            return replace(answer, doubts=doubts)
    return answer


class Pool:
    """Every map that has passed its round's last level, whichever way the problem was seen."""

    def __init__(self, problem: Problem, report: Report | None = None) -> None:
        self.problem, self.report, self.work = problem, report, 0.0
        self.entries: list[Entry] = []
        self._standings: dict[tuple[views.View, Level], list[Candidate]] = defaultdict(list)

    def searched(
        self, plan: Sequence[Stage], budget: float, is_enough: Callable[[Verdict], bool] = lambda _: False
    ) -> Verdict | None:
        verdict = None
        for count, stage in enumerate(plan):
            if (count and self.work >= budget) or (verdict is not None and is_enough(verdict)):
                break
            if verdict is not None and not stage.is_wanted(verdict):
                continue
            for view, each in stage.rounds:
                self._run(view, each)
            if self.entries:
                verdict = verdict_on(self.problem, self.entries)
                log.debug("%s; lead %.2f; %s", verdict.best.evidence, verdict.lead, verdict.chances)
                self._report(verdict.best.view, verdict.best.candidate)
        return verdict

    def _run(self, view: views.View, current: Round) -> None:
        known = [entry.candidate for entry in self.entries if entry.view is view]
        leaders = sorted(known, key=lambda candidate: _rank(candidate.evidence))
        candidates = [each for propose in current.proposers for each in propose(view.problem, leaders)]
        candidates = candidates if view.problem.lock is None else _within_lock(view.problem, candidates)
        self.work += current.work
        for level in current.levels:
            if not candidates:
                return
            self.work += level.work * len(candidates)
            candidates = level.refine(view.problem, candidates)
            candidates = self._shortlisted(view, level, candidates, level.weigh(view.problem, candidates))
            candidates = [each for each in candidates if level.admits(each.evidence)]
            if candidates and candidates[0].is_bent and level is not current.levels[-1]:
                self._report(view, candidates[0])
        self.entries += [Entry(view, each, current.finish, current.is_start) for each in candidates]

    def _shortlisted(
        self, view: views.View, level: Level, candidates: list[Candidate], evidence: list[Evidence]
    ) -> list[Candidate]:
        """The newcomers among the level's best distinct maps."""
        known = self._standings[view, level]
        every, found = known + candidates, [candidate.evidence for candidate in known] + evidence
        scores = np.nan_to_num([each.score for each in found])
        scores[: len(known)] *= INCUMBENT
        order = np.lexsort((-scores, np.array([not each.on_landmarks for each in found])))
        order = order[scores[order] >= level.within * scores[order[0]]]
        places = places_of(view.problem, [every[row] for row in order])
        kept = order[distinct(places, level.apart, level.keep)]
        if level.spares_first and len(known) not in kept:
            both = places_of(view.problem, [every[row] for row in (*kept, len(known))])
            if len(kept) in distinct(both, level.apart, len(both)):
                kept = np.append(kept, len(known))
        standing = [every[row] if row < len(known) else replace(every[row], evidence=found[row]) for row in kept]
        self._standings[view, level] = standing
        return [candidate for row, candidate in zip(kept, standing) if row >= len(known)]

    def _report(self, view: views.View, best: Candidate) -> None:
        if self.report is not None:
            self.report("deform" if best.is_bent else "search", lambda: view.back(best.as_fit()))


def _within_lock(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """The nearest pose that the caller allows, for each that is not far from one."""
    assert problem.lock is not None
    if not candidates:
        return []
    poses = poses_of(candidates)
    held, is_near = problem.held(poses), problem.lock.is_near(poses)
    return [replace(each, pose=pose) for each, pose, near in zip(candidates, held, is_near) if near]


def _rank(evidence: Evidence) -> tuple[bool, float]:
    return not evidence.on_landmarks, -evidence.score


def as_answer(problem: Problem, verdict: Verdict) -> Answer:
    def finished(entry: Entry) -> Fit:
        fit = entry.view.back(entry.finish(entry.view.problem, entry.candidate))
        if entry.view.problem.settings.wrap and entry is verdict.best:
            fit = wrapped(problem, fit)
        return fit if verdict.is_bounded else replace(fit, sigma_poses=None)

    others = tuple(Answer(finished(entry), chance, verdict.doubts) for entry, chance in verdict.alternatives)
    best = verdict.best
    return Answer(finished(best), verdict.probability, verdict.doubts, others, best.evidence.score, verdict.fit_chance)
