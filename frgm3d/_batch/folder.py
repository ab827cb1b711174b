"""A batch whose results go to a folder. Those of earlier batches stay there."""

import hashlib
import os
from collections import Counter
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import __version__
from .._base.errors import InputError
from .._geometry.shape import Shape
from .._io.atomic import check_writable
from .._io.files import TablePath, read, write
from .._io.landmarks import landmark_shape, read_landmarks
from .._report.overviews import write_batch_page
from .._result.result import Result
from .many import register_many
from .receipts import RECEIPTS, Job, Row, digest, prepare_folder, read_receipt, run_jobs
from .sheets import LANDMARK_FILES, write_sheet, write_specimens

SUMMARY = "summary.csv"
OVERVIEW = "overview.html"
MEASURES = ("probability", "overlap", "surface_distance")
COLUMNS = (
    "target",
    "result",
    "landmarks",
    "fitness",
    "inlier_rmse",
    "reliable",
    "warnings",
    "error",
    "doubts",
    *MEASURES,
)
OUTPUTS = (".npz", ".landmarks.csv")
STEM_BYTES = 150  # of a target's name kept in its outputs' names, under the usual limit of 255


def distinct_paths(paths: list[Path]) -> list[Path]:
    return list({path.resolve(): path for path in paths}.values())


def stems_of(paths: list[Path]) -> list[str]:
    """Each file's name; where names repeat, even only in case, with a digest of the whole path."""
    stems = [os.fsencode(path.stem)[:STEM_BYTES].decode(errors="ignore") for path in paths]
    counts = Counter(stem.casefold() for stem in stems)
    return [stem if counts[stem.casefold()] == 1 else f"{stem}-{_tag(path)}" for stem, path in zip(stems, paths)]


def _tag(*paths: Path) -> str:
    return hashlib.sha256(b"\0".join(os.fsencode(path.resolve()) for path in paths)).hexdigest()[:8]


def template_landmarks(path: Path | None, template: Shape) -> Shape | None:
    marks = None if path is None else landmark_shape(path)
    if marks is not None and marks.points.shape[1] != template.points.shape[1]:
        raise InputError(f"{path}: is {marks.points.shape[1]}D, but the template is {template.points.shape[1]}D")
    return marks


def check_inputs_are_safe(outputs: list[Path], inputs: list[Path | None]) -> None:
    known = {path.resolve() for path in inputs if path is not None}
    if clash := next((path for path in outputs if path.resolve() in known), None):
        raise InputError(f"{clash}: is an input, and would be overwritten; choose another folder")


def run_batch(
    template: Path,
    targets: list[Path],
    folder: Path,
    landmarks: Path | None,
    columns: str | None,
    options: dict[str, Any],
    executor: Executor | None,
) -> tuple[list[Row], int]:
    """Returns this batch's rows of the summary, and how many of them were finished before."""
    source, targets = read(TablePath(template, columns)), distinct_paths(targets)
    marks = template_landmarks(landmarks, source)
    register_many(source, [], executor=executor, **options)  # bad options are refused before anything is written
    shared = {"version": __version__, "template": digest(template), "landmarks": landmarks and digest(landmarks)}
    shared |= options | {"columns": columns}
    earlier = {path.stem: kept for path in sorted((folder / RECEIPTS).glob("*.json")) if (kept := read_receipt(path))}
    holders, jobs = {stem.casefold(): kept for stem, kept in earlier.items()}, {}
    for target, stem in zip(targets, stems_of(targets)):
        recipe = shared | {"target": digest(target)}
        if _belongs_to_another(holders.get(stem.casefold()), recipe, template, target):
            stem += f"-{_tag(template, target)}"
        jobs[Job(folder, stem, recipe, OUTPUTS)] = target
    sheets = [folder / name for name in (SUMMARY, OVERVIEW, *(LANDMARK_FILES if marks else ()))]
    check_inputs_are_safe([*sheets, *(path for job in jobs for path in job.outputs)], [template, landmarks, *targets])
    prepare_folder(folder)
    check_writable(folder / SUMMARY)

    def work(waiting: list[Job]) -> Any:
        paths = (TablePath(jobs[job].absolute(), columns) for job in waiting)
        return register_many(source, paths, executor=executor, **options)

    def store(job: Job, result: Result) -> Row:
        places = {"template": str(template.resolve()), "target": str(jobs[job].resolve())}
        return _stored(job, result, marks) | {"target": str(jobs[job]), "places": places}

    done: dict[Job, Row] = {}
    try:
        resumed = run_jobs(list(jobs), work, store, done)
    finally:
        own = {job.stem: done[job] | {"target": str(target)} for job, target in jobs.items() if job in done}
        kept = {
            stem: each
            for stem, each in earlier.items()
            if stem not in own and all((folder / name).exists() for name in each["outputs"])
        }
        rows = {stem: each["row"] for stem, each in kept.items()} | own
        write_sheet(folder / SUMMARY, COLUMNS, ([row.get(key, "") for key in COLUMNS] for row in rows.values()))
        write_batch_page(folder / OVERVIEW, list(rows.values()))
    alike = [stem for stem, each in kept.items() if each["recipe"].get("landmarks") == shared["landmarks"]]
    if marks and (stems := [stem for stem in (*alike, *own) if "landmarks" in rows[stem]]):
        write_specimens(folder, {stem: read_landmarks(folder / rows[stem]["landmarks"]) for stem in stems})
    return list(own.values()), resumed


def _belongs_to_another(receipt: dict[str, Any] | None, recipe: dict[str, Any], template: Path, target: Path) -> bool:
    """A file is the same one if it has the same place or the same content."""
    if receipt is None:
        return False
    places = receipt["row"].get("places") or {"target": str(Path(receipt["row"].get("target", "")).resolve())}
    return any(
        receipt["recipe"].get(role) != recipe[role] and places.get(role) != str(path.resolve())
        for role, path in (("template", template), ("target", target))
    )


def _stored(job: Job, result: Result, marks: Shape | None) -> Row:
    saved, carried = job.outputs
    result.save(saved)
    row = {"result": saved.name, "warnings": "; ".join(result.warnings)}
    row |= {measure: getattr(result, measure) for measure in ("fitness", "inlier_rmse", "reliable", *MEASURES)}
    row |= {
        "doubts": " ".join(each.code for each in result.doubts),
        "advice": " ".join(each.advice for each in result.doubts),
    }
    if marks is not None:
        write(carried, replace(result.apply(marks), metadata={}))
        row["landmarks"] = carried.name
    return row
