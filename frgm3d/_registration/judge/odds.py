"""From the judge's measures to a probability.

An answer is right if it is free of each of a few faults. Each fault has a logistic curve over some of the measures, and
the probability is the product of their chances. scripts/fit_odds.py fits the curves' numbers, on made-up problems.
"""

import math

from ..candidate import Evidence
from .odds_table import ODDS, RANK

RELIABLE = 0.8  # the probability from which an answer is called reliable
NATS_PER_MARGIN = 10.0
PARTIAL = 0.9  # overlap under which a shape is a part, and can choose where to lie
COARSE = 0.075  # blur from which small conflicts are the sensor's own, as in fused depth frames, and say less
SMEARED = 0.25  # blur from which the "noise" is two surfaces that cross each other
PARTING = 0.15  # conflict from which no sensor's warp explains it: the surfaces touch, and then part
WIDEST_LEAD = 1.0  # margin beyond which a rival is no more to be feared than none


def features_of(evidence: Evidence, lead: float, is_start: bool) -> dict[str, float]:
    """The measures on scales where a step means about the same everywhere. Each has a floor or a ceiling."""
    return {
        "bias": 1.0,
        "support": math.log(1 + min(max(evidence.support, 0), 1000)),
        "overlap": math.log(0.01 + evidence.overlap),
        "unshared": math.log(1.03 - min(evidence.overlap, 1)),
        "conflict": math.log(0.01 + evidence.conflict),
        "parting": min(max(evidence.conflict - PARTING, 0), 2 * PARTING) / PARTING,
        "stranded": math.log(0.02 + evidence.stranded),
        "strain": math.log(0.02 + evidence.strain),
        "blur": math.log(0.01 + evidence.blur),
        "smear": min(max(evidence.blur - SMEARED, 0), SMEARED) / SMEARED,
        "excess": math.log(min(max(evidence.excess, 1), 30)),
        "part": min(max(PARTIAL - evidence.overlap, 0) / 0.1, 1),
        "firmness": math.log(3e-4 + min(max(evidence.firmness, 0), 0.01)),
        "lead": max(min(lead, WIDEST_LEAD), -WIDEST_LEAD),
        "start": float(is_start),
    }


def rank_of(evidence: Evidence) -> float:
    """A score for a pose between surfaces: a root of its odds, so that margins have the size of other kinds'."""
    features = features_of(evidence, 0.0, False)
    return math.exp(sum(weight * features[name] for name, weight in RANK.items()) / NATS_PER_MARGIN)


def curves_for(evidence: Evidence) -> str:
    """The name of the curves that the measures are read by."""
    return "coarse surfaces" if evidence.kind == "surfaces" and evidence.blur > COARSE else evidence.kind


def chances_of(evidence: Evidence, lead: float, is_start: bool) -> dict[str, float]:
    """For each fault, the chance that a map is free of it. `lead` is its margin over the best rival."""
    features, chances = features_of(evidence, lead, is_start), {}
    for fault, weights in ODDS[curves_for(evidence)].items():
        log_odds = sum(weight * features[name] for name, weight in weights.items())
        chances[fault] = 0.5 + 0.5 * math.tanh(log_odds / 2) if math.isfinite(log_odds) else 0.0
    if not evidence.on_landmarks:
        chances["off_landmarks"] = 0.0
    return chances
