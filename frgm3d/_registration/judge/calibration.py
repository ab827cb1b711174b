"""From the evidence for a map to its score, and from the scores to a probability.

A pose's score is a weighted sum of `FEATURES`. An answer is right if it is free of each of a few faults. Each fault has
a logistic curve, and the probability is the product of their chances. The same curves serve every model and kind of
data. scripts/calibrate.py fits all the weights.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..candidate import Evidence
from .weights import FAULTS, SCORE

RELIABLE = 0.8  # the probability from which an answer is called reliable
CHANCE_SCORE = -3.0  # the score under which a pose is no better than what unrelated shapes reach
LOG_SCORE_SCALE = 10.0  # of score for each e-fold in a figure of merit, where a kind of map is ranked by such a ratio
PARTIAL = 0.9  # overlap under which a shape is a part, and can choose where to lie
WIDEST_LEAD = 10.0  # nats beyond which a rival is no more to be feared than none
LEAST_SPURIOUS = 0.01  # share of contradictions that even a true pose between clean scans has
CONTRADICTING = 0.3  # share of a scan's spurious points that turn up as contradictions

# Each measure on a scale where a step means about the same everywhere. They work on numbers and on arrays.
FEATURES = {
    "bias": lambda of: 1.0,
    "overlap": lambda of: np.log(0.01 + of["overlap"]),
    "part": lambda of: np.clip((PARTIAL - of["overlap"]) / 0.1, 0, 1),
    "support": lambda of: np.log1p(np.clip(of["support"], 0, 1000)),
    "extent": lambda of: np.log1p(of["extent"]),
    "constraint": lambda of: np.log(3e-4 + np.clip(of["constraint"], 0, 0.03)),
    "slide_cost": lambda of: np.clip(of["slide_cost"], 0, WIDEST_LEAD),
    "near_outliers": lambda of: _beyond_spurious(of["near_outliers"], of["spurious"]),
    "violations": lambda of: _beyond_spurious(of["violations"], of["spurious"]),
    "same_color": lambda of: of["same_color"],
    "is_solid": lambda of: 1.0 * of["is_solid"],
    "missing": lambda of: of["is_part"] * (1 - of["overlap"]),
    "past_outline": lambda of: of["past_outline"],
    "unmatched": lambda of: np.log(0.02 + of["unmatched"]),
    "strain": lambda of: np.log(0.2 + of["strain"]),
    "misfit": lambda of: np.log(0.001 + of["misfit"]),
    "blur": lambda of: np.log1p(10 * of["blur"]),
    "excess": lambda of: np.log(np.clip(of["excess"], 1, 30)),
    "lead": lambda of: np.clip(of["lead"] / of["score_error"], -WIDEST_LEAD, WIDEST_LEAD),
    "above_typical": lambda of: np.clip(of["above_typical"], 0, 2 * WIDEST_LEAD),
    "start": lambda of: 1.0 * of["is_start"],
}


@dataclass(frozen=True)
class Standing:
    """How a map compares with the others of its search. Margins are in nats."""

    lead: float = np.inf  # over its rivals
    above_typical: float = 0.0  # over the median of the far poses that were tried, which is what chance reaches here
    is_start: bool = False  # it is the caller's own pose, refined


def _beyond_spurious(rate: Any, spurious: Any) -> Any:
    return np.log1p(rate / (LEAST_SPURIOUS + CONTRADICTING * spurious))


def log_odds(measures: Mapping[str, Any], weights: Mapping[str, float] = SCORE) -> Any:
    """By default the score of a pose, or of each of many. `measures` are named as the fields of `Evidence`."""
    return sum(weight * FEATURES[name](measures) for name, weight in weights.items())


def score_of_fit(evidence: Evidence) -> float:
    """A pose's score if nothing were degenerate. A plain pipe fits well: its fault is another, with its own curve."""
    return float(log_odds(vars(evidence) | {"constraint": np.inf}))


def log_score(ratio: float) -> float:
    """A positive figure of merit as a score, so that differences of scores are ratios of such figures."""
    return LOG_SCORE_SCALE * float(np.log(ratio + 1e-9))


def chances_of(evidence: Evidence, standing: Standing) -> dict[str, float]:
    """For each fault, the chance that a map is free of it."""
    measures = vars(evidence) | vars(standing)
    odds = {fault: log_odds(measures, weights) for fault, weights in FAULTS.items()}
    chances = {fault: float(np.nan_to_num(0.5 + 0.5 * np.tanh(each / 2))) for fault, each in odds.items()}
    if not evidence.on_landmarks:
        chances["off_landmarks"] = 0.0
    return chances
