"""The parts that a route is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._result.doubts import Doubt
from .candidate import Candidate, Evidence
from .fit import Fit
from .judge.verdict import Verdict
from .problem import Problem
from .propose.hints import Proposer
from .views import View

Refiner = Callable[[Problem, list[Candidate]], list[Candidate]]
Weigher = Callable[[Problem, list[Candidate]], list[Evidence]]
Finisher = Callable[[Problem, Candidate], Fit]


def unchanged(_: Problem, candidate: Candidate) -> Fit:
    return candidate.as_fit()


def in_doubt(verdict: Verdict) -> bool:
    return not verdict.is_settled


@dataclass(frozen=True, eq=False)
class Level:
    """Refine, weigh, and pass on the best few: each level looks closer, at fewer maps."""

    refine: Refiner
    weigh: Weigher
    keep: int
    apart: float  # the separation under which two maps are one
    work: float  # for each map
    within: float = 0.0  # share of the best score under which a map is dropped
    spares_first: bool = False  # whether the best of the level before goes on, whatever it scores here
    admits: Callable[[Evidence], bool] = lambda _: True  # to the next level


@dataclass(frozen=True, eq=False)
class Round:
    """Proposers that are asked together, and the levels that their maps go through."""

    proposers: Sequence[Proposer]
    work: float  # of the proposers
    levels: Sequence[Level]
    finish: Finisher = unchanged  # for the maps that are returned
    is_wanted: Callable[[Verdict], bool] = in_doubt
    is_start: bool = False  # refines the caller's own pose
    seen_as: Callable[[View], View] | None = None  # if the round takes another view of the problem


@dataclass(frozen=True)
class Stage:
    """The same round under each view of the problem. A verdict is passed after each stage."""

    rounds: Sequence[tuple[View, Round]]

    def is_wanted(self, verdict: Verdict) -> bool:
        return any(each.is_wanted(verdict) for _, each in self.rounds)


@dataclass(frozen=True)
class Explanation:
    """A search that the caller did not allow. Its answer is never returned, but may explain a poor fit."""

    stages: Sequence[Stage]
    doubt: Callable[[Verdict, Verdict], Doubt | None]  # from the verdicts on the answer and on this search
    comes_first: bool = False
