"""Maximum likelihood for the weights of the score and of the probability, on recorded searches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize
from scipy.special import expit
from synthetic import Array

from frgm3d._registration.judge.calibration import FEATURES, RELIABLE, log_odds

from . import priors

Weights = dict[str, float]
Faults = dict[str, Weights]

WRONG = 2.5  # tolerances from which an answer is wrong. Between 1 and this it is neither, and is not counted
RIDGE = 0.05  # nats for the square of a weight's change: it only matters where the data seldom show a fault
MISLABELLED = 0.005  # chance that a label is wrong, which keeps one odd problem from bending a curve
EARLIER = 0.5  # what a search's earlier verdicts count together, beside its last
FALSE_TRUST = 2.0  # what a wrong answer counts beside a right one: to trust it is the worse fault
OF_POSES = 3.0  # the same between rigid surfaces, whose wrong poses are wrong altogether and not by degrees
UNCONSTRAINED = 1e-3  # constraint under which a start that stays right is no merit of the fit
LARGE_SET = 100  # problems, beyond which each counts for less: a set is one kind of data, however large
BANDS = (0, 0.2, 0.5, 0.8, 0.95, 1)  # of the stated probability, in the picture
OFFSETS = ("bias", "is_solid")  # the features that all poses of one search share
# The way in which each measure has to act, so that no curve can learn a quirk of these problems.
FOR = ("overlap", "support", "extent", "constraint", "slide_cost", "same_color", "lead", "above_typical", "start")
AGAINST = (
    "near_outliers",
    "violations",
    "unmatched",
    "missing",
    "past_outline",
    "strain",
    "blur",
    "excess",
    "part",
    "misfit",
)


@dataclass
class Candidate:
    measures: dict[str, Any]  # its evidence, and for an answer its standing
    error: float  # in tolerances
    is_surface_pose: bool = True


@dataclass
class Record:
    """One search: the poses that it scored, and its answer after each stage."""

    poses: list[Candidate] = field(default_factory=list)
    verdicts: list[Candidate] = field(default_factory=list)


def _weighted(sets: dict[str, list[Record]]) -> list[tuple[Record, float]]:
    return [(record, min(LARGE_SET / len(each), 1) ** 0.5) for each in sets.values() for record in each]


def chances_and_errors(records: list[Record], faults: Faults) -> Array:
    """(2, answers): the probability of each search's answer under these weights, and its error in tolerances."""
    answers = [record.verdicts[-1] for record in records if record.verdicts]
    curves = [[log_odds(answer.measures, each) for each in faults.values()] for answer in answers]
    return np.array([expit(curves).prod(1), [answer.error for answer in answers]])


def outcome(chances: Array, errors: Array) -> tuple[int, int, int, int, int, float]:
    """The numbers of answers, right ones, reliable ones, wrong ones among those and false alarms; the Brier score."""
    is_right, is_wrong, is_reliable = errors < 1, errors > WRONG, chances >= RELIABLE
    counts = is_right.sum(), is_reliable.sum(), (is_reliable & is_wrong).sum(), (is_right & ~is_reliable).sum()
    return len(errors), *counts, float(np.mean((chances - is_right)[is_right | is_wrong] ** 2))


def draw(groups: dict[str, Array], path: Path) -> None:
    """A panel for each group of `chances_and_errors`: by band of probability, the share that is right, and how many."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (title, (chances, errors)) in zip(figure.subplots(1, len(groups)), groups.items()):
        is_clear = (errors < 1) | (errors > WRONG)
        bands = np.digitize(chances[is_clear], BANDS[1:-1])
        counts = np.bincount(bands, minlength=len(BANDS) - 1)
        stated, right = (np.bincount(bands, each[is_clear], len(counts)) / counts for each in (chances, errors < 1))
        places = np.arange(len(counts))
        axes.bar(places, right, color="lightsteelblue", label="share that is right")
        axes.plot(places, stated, "ko", label="mean stated probability")
        axes.set_xticks(places, [f"{low:g} to {high:g}\nn = {n}" for low, high, n in zip(BANDS, BANDS[1:], counts)])
        axes.set(title=f"{title} problems, each set left out of the fit", ylim=(0, 1.05))
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=100)


def _table(rows: list[dict[str, Any]], names: list[str]) -> Array:
    columns = {key: np.array([row[key] for row in rows]) for key in set(rows[0]).intersection(*rows)}
    return np.column_stack([np.broadcast_to(FEATURES[name](columns), len(rows)) for name in names])


def _minimised(names: list[str], start: Array, loss: Callable[[Array], tuple[float, Array]]) -> list[float]:
    def with_ridge(weights: Array) -> tuple[float, Array]:
        value, gradient = loss(weights)
        return value + RIDGE * np.sum((weights - start) ** 2), gradient + 2 * RIDGE * (weights - start)

    bounds = [(0 if name in FOR else None, 0 if name in AGAINST else None) for name in names]
    return minimize(with_ridge, start, jac=True, bounds=bounds).x.round(2).tolist()


def score_weights(sets: dict[str, list[Record]]) -> Weights:
    """First the measures that rank one search's poses. Then the offsets, so that 0 is even odds against none."""
    weighted = _weighted(sets)
    pools = [([pose for pose in record.poses if not 1 <= pose.error <= WRONG], weight) for record, weight in weighted]
    solvable = [(poses, weight) for poses, weight in pools if any(pose.error < 1 for pose in poses)]
    ranking = _by_softmax(solvable, [name for name in priors.SCORE if name not in OFFSETS], {}, odds_of_none=0.0)
    return _by_softmax(pools, list(OFFSETS), ranking, odds_of_none=1.0) | ranking


def _by_softmax(
    pools: list[tuple[list[Candidate], float]], names: list[str], known: Weights, odds_of_none: float
) -> Weights:
    """The weights of the features `names` that make each pool's right poses likeliest, beside the `known` ones."""
    owners = np.repeat(np.arange(len(pools)), [len(poses) for poses, _ in pools])
    rows, counts = [pose.measures for poses, _ in pools for pose in poses], np.array([weight for _, weight in pools])
    table, fixed = _table(rows, names), _table(rows, list(known)) @ list(known.values()) if known else 0.0
    is_right = np.array([pose.error < 1 for poses, _ in pools for pose in poses])
    has_none = np.bincount(owners, is_right, len(pools)) == 0

    def loss(weights: Array) -> tuple[float, Array]:
        odds = np.exp(np.clip(table @ weights + fixed, -300, 300))
        right = np.bincount(owners, odds * is_right, len(pools)) + has_none
        every = np.bincount(owners, odds, len(pools)) + odds_of_none
        chances = right / every
        shares = odds * (is_right / right[owners] - 1 / every[owners])
        slopes = (counts * chances / (chances + MISLABELLED))[owners] * shares
        return -counts @ np.log(chances + MISLABELLED), -slopes @ table

    return dict(zip(names, _minimised(names, np.array([priors.SCORE[name] for name in names]), loss)))


def fault_weights(sets: dict[str, list[Record]]) -> Faults:
    """The product of one logistic curve for each fault."""
    curves, rows, errors, counts = priors.FAULTS, [], [], []
    for record, weight in _weighted(sets):
        for answer in record.verdicts:
            measures, error = answer.measures, answer.error
            is_free = measures["constraint"] < UNCONSTRAINED and measures["slide_cost"] < 1
            if not 1 <= error <= WRONG and not (measures["is_start"] and is_free and error < 1):
                share = 1 if answer is record.verdicts[-1] else EARLIER / (len(record.verdicts) - 1)
                rows.append(measures)
                errors.append(error)
                counts.append(
                    weight * share * (1 if error < 1 else OF_POSES if answer.is_surface_pose else FALSE_TRUST)
                )
    keys = [(fault, name) for fault, weights in curves.items() for name in weights]
    names = [name for _, name in keys]
    members = np.array([[fault == each for each in curves] for fault, _ in keys], float)
    table, is_right = _table(rows, names), np.array(errors) < 1

    def loss(weights: Array) -> tuple[float, Array]:
        each = expit((table * weights) @ members)
        chances = each.prod(1)
        likelihoods = np.where(is_right, chances, 1 - chances) + MISLABELLED
        slopes = counts * np.where(is_right, chances, -chances) / likelihoods
        return -np.dot(counts, np.log(likelihoods)), -slopes @ ((1 - each) @ members.T * table)

    found = dict(zip(keys, _minimised(names, np.array([curves[fault][name] for fault, name in keys]), loss)))
    return {fault: {name: found[fault, name] for name in row} for fault, row in curves.items()}
