"""Fit the weights of the score, and of the curves that turn it into a probability.

    python scripts/calibrate.py --data FOLDER --keep FOLDER [sets to register anew]

It registers real and simulated problems, and records each candidate's evidence and whether it is right. The fit then
runs on those records alone, in seconds, and rewrites frgm3d/_registration/judge/weights.py. It also reports each set's
answers under curves that were fitted without it. The curves rest on margins of the score, so the score is fitted only
on request, and a second run on new records has to follow.
"""

import argparse
import pickle
import pprint
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from measuring import fitting, recorded
from measuring.fitting import Candidate, Record
from simulated import FAMILIES
from simulated.problems import Task

import frgm3d
from frgm3d._base.threads import single_threaded
from frgm3d._registration import answer, search
from frgm3d._registration.judge import surfaces, verdict, weights
from frgm3d._registration.pool import Search
from frgm3d._registration.stages.surfaces import MEDIUM

SEED = 11
NEARLY_SURE = 0.995  # the probability up to which a search for a pose goes on here: other weights may doubt it


def recorded_search(task: Task) -> Record:
    record, shortlisted, searched = Record(), Search._shortlisted, search.searched

    def error_of(problem: Any, variant: Any, candidate: Any) -> float:
        fit = variant.back(candidate.as_fit()).reframed(problem.source.frame, np.linalg.inv(problem.target.frame))
        return task.error_of(fit.warp(task.points) if fit.warp else frgm3d.Step(0, "", fit.pose).apply(task.points))

    def noting_poses(own: Search, level: Any, candidates: list[Any]) -> Any:
        for candidate, evidence in zip(candidates, level.score(own.problem, candidates)) if level is MEDIUM else ():
            record.poses.append(Candidate(vars(evidence), error_of(own.pool.problem, own.variant, candidate)))
        return shortlisted(own, level, candidates)

    def noting_verdicts(problem: Any, *_: Any) -> Any:
        def note(found: verdict.Verdict) -> bool:
            best = found.best
            if np.isfinite(best.evidence.score) and not best.candidate.exact:
                error = error_of(problem, best.variant, best.candidate)
                record.verdicts.append(
                    Candidate(vars(best.evidence) | vars(found.standing), error, best.is_surface_pose)
                )
            return False

        return searched(problem, is_enough=note)

    warnings.simplefilter("ignore")
    with (
        single_threaded(),
        mock.patch.object(Search, "_shortlisted", noting_poses),
        mock.patch.object(surfaces, "CONTENDING", np.inf),  # other weights may make any pose a contender
        mock.patch.object(verdict, "SETTLED", verdict.SETTLED if task.model == "nonrigid" else NEARLY_SURE),
        mock.patch.object(answer, "compared_with_mirror_image", lambda _, found: found),
        mock.patch.multiple(answer, searched=noting_verdicts, diagnosed_doubts=lambda _, found: found.doubts),
    ):
        frgm3d.register(task.source, task.target, task.model, progress=False, **task.options)
    return record


def _simulated(job: tuple[str, int, Path]) -> Record:
    family, number, folder = job
    path = folder / f"{family}-{number}.task"
    if not path.exists():
        path.write_bytes(pickle.dumps(FAMILIES[family][0](np.random.default_rng([SEED, number]))))
    return recorded_search(pickle.loads(path.read_bytes()))


def records_of(name: str, data: Path, keep: Path, is_anew: bool) -> list[Record]:
    path = keep / f"{name}.records"
    if is_anew or not path.exists():
        with ProcessPoolExecutor() as executor:
            if name in FAMILIES:
                found = executor.map(_simulated, [(name, number, keep) for number in range(FAMILIES[name][1])])
            else:
                found = executor.map(recorded_search, recorded.sets_in(data)[name](np.random.default_rng(SEED)))
            path.write_bytes(pickle.dumps(list(found)))
        print(f"recorded {name}", file=sys.stderr)
    return pickle.loads(path.read_bytes())


def write_weights(score: fitting.Weights, faults: fitting.Faults) -> None:
    path, printer = Path(weights.__file__), pprint.PrettyPrinter(sort_dicts=False, width=10_000)
    path.write_text(
        f'"""{weights.__doc__}"""\n\nSCORE: dict[str, float] = {printer.pformat(score)}\n'
        f"FAULTS: dict[str, dict[str, float]] = {printer.pformat(faults)}\n"
    )
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", path], check=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("anew", nargs="*", help="sets to register again, although they have been recorded")
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data")
    parser.add_argument("--keep", type=Path, required=True, help="a folder for the problems and their records")
    parser.add_argument("--plot", type=Path, help="a picture of the stated probability against the share that is right")
    parser.add_argument("--score", action="store_true", help="also fit the score of poses; then record all sets anew")
    arguments = parser.parse_args()
    arguments.keep.mkdir(exist_ok=True)
    names = [*recorded.sets_in(arguments.data), *FAMILIES]
    sets = {name: records_of(name, arguments.data, arguments.keep, name in arguments.anew) for name in names}

    print(f"{'left out':16} problems  right  reliable  wrong among those  false alarms  Brier score")
    answers = {}
    for name, records in sets.items():
        others = fitting.fault_weights({other: each for other, each in sets.items() if other != name})
        answers[name] = fitting.chances_and_errors(records, others)
        print(f"{name:16}", "{:8} {:6} {:9} {:18} {:13} {:12.3f}".format(*fitting.outcome(*answers[name])))
    if arguments.plot:
        real, simulated = ([answers[name] for name in names if (name in FAMILIES) == kind] for kind in (False, True))
        fitting.draw({"real": np.hstack(real), "simulated": np.hstack(simulated)}, arguments.plot)
    write_weights(fitting.score_weights(sets) if arguments.score else weights.SCORE, fitting.fault_weights(sets))


if __name__ == "__main__":
    main()
