"""From a problem to its answer: the search, the cause of a failure, and the finished map."""

import math
from dataclasses import dataclass, replace

from .._measures.doubts import Doubt
from .causes import compared_with_mirror_image, diagnosed_doubts
from .fit import Fit
from .judge.calibration import LOG_SCORE_SCALE
from .judge.ranking import Entry
from .judge.verdict import Verdict
from .pool import Report
from .problem import Problem
from .refine.wrapping import wrapped
from .search import BUDGET, searched


@dataclass(frozen=True, eq=False)
class Answer:
    """What a search returns, between the normalised shapes."""

    fit: Fit
    probability: float
    doubts: tuple[Doubt, ...]
    alternatives: tuple["Answer", ...] = ()
    score: float = 0.0  # its ratios compare the answers to several problems; 0 for an alternative
    fit_probability: float = 0.0  # that it is right but for a symmetry or a degenerate direction


def best_answer(problem: Problem, report: Report | None = None, budget: float | None = None) -> Answer:
    """The best map. No stage begins after `budget` thousand neighbour queries.

    The cause of a failure is sought only if no budget is given.
    """
    verdict = searched(problem, report, BUDGET if budget is None else budget).verdict
    verdict = compared_with_mirror_image(problem, verdict)
    answer = as_answer(problem, verdict)
    if verdict.is_reliable or budget is not None or not problem.settings.search:
        return answer
    return replace(answer, doubts=diagnosed_doubts(problem, verdict))


def as_answer(problem: Problem, verdict: Verdict) -> Answer:
    """The best map of the `verdict` and its alternatives, each finished and taken back to the problem as given."""

    def finished(entry: Entry) -> Fit:
        fit = entry.variant.back(entry.finish(entry.variant.problem, entry.candidate))
        if entry.variant.problem.settings.wrap and entry is verdict.best:
            fit = wrapped(problem, fit)
        return fit if verdict.has_valid_uncertainty else replace(fit, sigma_poses=None)

    others = tuple(Answer(finished(entry), chance, verdict.doubts) for entry, chance in verdict.alternatives)
    best, strength = verdict.best, math.exp(verdict.best.evidence.score / LOG_SCORE_SCALE)
    return Answer(finished(best), verdict.probability, verdict.doubts, others, strength, verdict.fit_probability)
