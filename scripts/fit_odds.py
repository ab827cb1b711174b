"""Fit the numbers that turn the judge's measures into a probability, on made-up problems alone.

    python scripts/fit_odds.py [--draws 1.0] [--keep FOLDER]

It registers each problem, notes the measures of every map in the pool and whether that map is right, and maximises the
likelihood. It then rewrites frgm3d/_registration/judge/odds_table.py. The search stops by those odds, so after a
large change run it twice.
"""

import argparse
import pickle
import pprint
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from simulated import FAMILIES
from simulated.problems import Task
from synthetic import Array

import frgm3d
from frgm3d._base.threads import single_threaded
from frgm3d._registration import search
from frgm3d._registration.judge import odds, odds_table, verdict
from frgm3d._registration.judge.ranking import Entry
from frgm3d._registration.problem import Problem

SEED = 7
RIDGE = 0.1  # nats for the square of a weight's change: it only matters where the data seldom show a fault
FEWEST = 90  # searches that end in one kind of evidence, under which its numbers stay as they are
EARLIER = 0.1  # what a search's earlier verdicts count together, beside its last
SLIP = 0.01  # chance that a label is wrong, which keeps one odd problem from bending a curve
# The way in which each measure has to act, so that no curve can learn a quirk of the made-up problems.
SIGNS = {"support": 1, "overlap": 1, "firmness": 1, "lead": 1, "start": 1}
SIGNS |= {"unshared": -1, "conflict": -1, "stranded": -1, "strain": -1, "blur": -1, "excess": -1, "part": -1}
SIGNS |= {"smear": -1, "parting": -1}

Features = dict[str, float]


@dataclass
class Notes:
    """What one search showed: its verdicts with their kinds, its last pool of poses, and what was right."""

    verdicts: list[tuple[str, Features, bool]] = field(default_factory=list)
    pool: list[tuple[Features, bool]] = field(default_factory=list)


def task_for(family: str, number: int, folder: Path | None) -> Task:
    path = folder and folder / f"{family}-{number}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    task = FAMILIES[family][0](np.random.default_rng([SEED, number]))
    if path:
        path.write_bytes(pickle.dumps(task))
    return task


def observed(job: tuple[str, int, Path | None]) -> Notes:
    task, notes = task_for(*job), Notes()

    def is_right(problem: Problem, entry: Entry) -> bool:
        fit = entry.view.back(entry.candidate.as_fit()).reframed(
            problem.source.frame, np.linalg.inv(problem.target.frame)
        )
        return task.is_right(fit.warp(task.points) if fit.warp else frgm3d.Step(0, "", fit.pose).apply(task.points))

    def noted(problem: Problem, entries: list[Entry]) -> verdict.Verdict:
        found = verdict.verdict_on(problem, entries)
        best, answers = found.best, [found.best, *(entry for entry, _ in found.rivals)]
        if not best.candidate.exact:
            features = odds.features_of(best.evidence, found.lead, best.is_start)
            notes.verdicts.append((odds.curves_for(best.evidence), features, is_right(problem, best)))
        if best.evidence.kind == "surfaces":
            notes.pool = [(odds.features_of(each.evidence, 0, False), is_right(problem, each)) for each in answers]
        return found

    warnings.simplefilter("ignore")
    with single_threaded(), mock.patch.multiple(search, verdict_on=noted, explanations=lambda *_: []):
        frgm3d.register(task.source, task.target, task.model, progress=False, **task.options)
    return notes


def fitted(start: dict[Any, float], loss: Any) -> dict[Any, float]:
    """`start` names the weights; the last word of each name is its measure."""
    first = np.array(list(start.values()))
    signs = [SIGNS.get(name if isinstance(name, str) else name[-1], 0) for name in start]
    bounds = [(0 if sign > 0 else None, 0 if sign < 0 else None) for sign in signs]
    found = minimize(lambda weights: loss(weights) + RIDGE * np.sum((weights - first) ** 2), first, bounds=bounds)
    return {name: round(float(weight), 2) for name, weight in zip(start, found.x)}


def fit_rank(pools: list[list[tuple[Features, bool]]]) -> Features:
    """A softmax over each pool's poses, and over none of them being right."""
    owners = np.repeat(np.arange(len(pools)), [len(pool) for pool in pools])
    table = np.array([[features[name] for name in odds_table.RANK] for pool in pools for features, _ in pool])
    right = np.array([is_right for pool in pools for _, is_right in pool])
    has_none = np.bincount(owners, right) == 0

    def loss(weights: Array) -> float:
        chances = np.exp(np.clip(table @ weights, -50, 50))
        return -np.log(
            (np.bincount(owners, chances * right) + has_none) / (1 + np.bincount(owners, chances)) + SLIP
        ).sum()

    return fitted(odds_table.RANK, loss)


def fit_faults(kind: str, searches: list[list[tuple[Features, bool]]]) -> dict[str, Features]:
    """The product of one logistic curve for each fault."""
    start = {(fault, name): weight for fault, row in odds_table.ODDS[kind].items() for name, weight in row.items()}
    table = np.array([[features[name] for _, name in start] for rows in searches for features, _ in rows])
    right = np.array([is_right for rows in searches for _, is_right in rows])
    says = np.concatenate([np.append(np.full(len(rows) - 1, EARLIER / max(len(rows) - 1, 1)), 1) for rows in searches])
    members = np.array([[fault == each for each in odds_table.ODDS[kind]] for fault, _ in start])

    def probabilities(weights: Array) -> Array:
        return expit((table * weights) @ members).prod(1)

    def loss(weights: Array) -> float:
        return -says @ np.log(np.where(right, probabilities(weights), 1 - probabilities(weights)) + SLIP)

    # A fault that no problem shows keeps its curve, which would otherwise become a constant.
    shown = {fault for (fault, _), column in zip(start, table.T) if np.ptp(column) > 0}
    found = {key: weight if key[0] in shown else start[key] for key, weight in fitted(start, loss).items()}
    errors = (probabilities(np.array(list(found.values()))) - right)[says == 1]
    print(
        f"{kind}: {len(searches)} searches, {right[says == 1].mean():.0%} right, Brier score {np.mean(errors**2):.3f}"
    )
    return {fault: {name: found[fault, name] for name in row} for fault, row in odds_table.ODDS[kind].items()}


def write_table(notes: list[Notes]) -> None:
    pools = [each.pool for each in notes if each.pool]
    rank, table = fit_rank(pools) if pools else odds_table.RANK, dict(odds_table.ODDS)
    for kind in table:
        searches = [[row[1:] for row in each.verdicts if row[0] == kind] for each in notes]
        if sum(map(bool, searches)) >= FEWEST:
            table[kind] = fit_faults(kind, [rows for rows in searches if rows])
    path, plain = Path(odds_table.__file__), {"sort_dicts": False, "width": 10_000}
    path.write_text(
        f'"""{odds_table.__doc__}"""\n\nRANK: dict[str, float] = {pprint.pformat(rank, **plain)}\n'  # type: ignore[arg-type]
        f"ODDS: dict[str, dict[str, dict[str, float]]] = {pprint.pformat(table, **plain)}\n"  # type: ignore[arg-type]
    )
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", path], check=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="*", help=f"to register anew; by default all of {', '.join(FAMILIES)}")
    parser.add_argument("--draws", type=float, default=1.0, help="a factor on the number of problems")
    parser.add_argument("--keep", type=Path, help="a folder for the problems and the notes on them, to be used again")
    arguments, notes = parser.parse_args(), []
    for family, (_, count) in FAMILIES.items():
        path = arguments.keep and arguments.keep / f"{family}.notes"
        if family in (arguments.families or FAMILIES):
            jobs = [(family, number, arguments.keep) for number in range(round(arguments.draws * count))]
            with ProcessPoolExecutor() as executor:
                own = list(executor.map(observed, jobs))
            if path:
                path.write_bytes(pickle.dumps(own))
            notes += own
        elif path and path.exists():
            notes += pickle.loads(path.read_bytes())
    write_table(notes)


if __name__ == "__main__":
    main()
