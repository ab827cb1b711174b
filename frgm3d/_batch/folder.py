"""A batch whose results go to a folder. Those of earlier batches stay there."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._base.version import __version__
from .._geometry.shape import Shape
from .._io.atomic import check_writable
from .._io.files import FORMATS, TablePath, read, write
from .._io.landmarks import landmark_shape, read_landmarks
from .._report.overviews import write_batch_page
from .._result.result import Result, load_result
from .many import register_many
from .receipts import RECEIPTS, Job, Row, digest, read_receipt, run_jobs, working_in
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
    "fitted",
)
OUTPUTS = (".npz", ".landmarks.csv")
STEM_BYTES = 150  # of a target's name kept in its outputs' names, under the usual limit of 255


def _place(path: Path) -> str:
    """Unlike `Path.resolve`, this bears a loop of links."""
    return os.path.realpath(path)


def distinct_paths(paths: list[Path]) -> list[Path]:
    """One of the `paths` for each file that they name."""
    return list({_place(path): path for path in paths}.values())


def stems_of(paths: list[Path], taken: Iterable[str] = (), suffix: str = "") -> list[str]:
    """Each file's name; with a digest of its path if that repeats, even only in case, or is `taken` with `suffix`."""
    stems = [os.fsencode(path.stem)[:STEM_BYTES].decode(errors="ignore") for path in paths]
    counts = Counter(name.casefold() for name in (*taken, *(stem + suffix for stem in stems)))
    are_own = [counts[(stem + suffix).casefold()] == 1 for stem in stems]
    return [stem if is_own else f"{stem}-{_tag(path)}" for stem, path, is_own in zip(stems, paths, are_own)]


def _tag(*paths: Path) -> str:
    return hashlib.sha256(b"\0".join(os.fsencode(_place(path)) for path in paths)).hexdigest()[:8]


def fitted_suffix(fitted: str | None, template: Shape | None) -> str:
    """Of the format that is named, as "ply" or ".ply"; empty for none."""
    if fitted is None:
        return ""
    suffix = f".{fitted.lower().removeprefix('.')}"
    if suffix not in FORMATS:
        raise InputError(f"--fitted: must be one of {' '.join(known[1:] for known in FORMATS)}, not {fitted!r}")
    if suffix == ".stl" and template is not None and template.triangles is None:
        raise InputError("--fitted: STL holds only triangles, and the template is a point cloud; write ply")
    return suffix


def template_landmarks(path: Path | None, template: Shape) -> Shape | None:
    """The landmarks in `path`, checked against the template's dimension."""
    marks = None if path is None else landmark_shape(path)
    if marks is not None and marks.points.shape[1] != template.points.shape[1]:
        raise InputError(f"{path}: is {marks.points.shape[1]}D, but the template is {template.points.shape[1]}D")
    return marks


def check_inputs_are_safe(outputs: list[Path], inputs: list[Path | None]) -> None:
    """Raise an `InputError` if an output would overwrite an input."""
    known = {_place(path) for path in inputs if path is not None}
    if clash := next((path for path in outputs if _place(path) in known), None):
        raise InputError(f"{clash}: is an input, and would be overwritten; choose another folder")


def run_batch(
    template: Path,
    targets: list[Path],
    folder: Path,
    landmarks: Path | None,
    columns: str | None,
    fitted: str | None,
    options: dict[str, Any],
    recipe: dict[str, Any],
    executor: Executor | None,
) -> tuple[list[Row], int]:
    """Returns this batch's rows of the summary, and how many of them were finished before.

    `options` go to `register_many`, and `recipe` says the same in plain values. `fitted` is a format.
    """
    source, targets = read(TablePath(template, columns)), distinct_paths(targets)
    marks, suffix = template_landmarks(landmarks, source), fitted_suffix(fitted, source)
    register_many(source, [], executor=executor, **options)  # bad options are refused before anything is written
    shared = {"version": __version__, "template": digest(template), "landmarks": landmarks and digest(landmarks)}
    shared |= recipe | {"columns": columns}
    earlier = {path.stem: kept for path in sorted((folder / RECEIPTS).glob("*.json")) if (kept := read_receipt(path))}
    jobs = _jobs(folder, template, targets, shared, suffix, earlier)
    sheets = [folder / name for name in (SUMMARY, OVERVIEW, *(LANDMARK_FILES if marks else ()))]
    check_inputs_are_safe([*sheets, *(path for job in jobs for path in job.written())], [template, landmarks, *targets])

    def work(waiting: list[Job]) -> Any:
        paths = (TablePath(jobs[job].absolute(), columns) for job in waiting)
        return register_many(source, paths, executor=executor, **options)

    def store(job: Job, result: Result) -> Row:
        places = {"template": _place(template), "target": _place(jobs[job])}
        row = _stored(job, result, marks) | {"target": str(jobs[job]), "places": places}
        return row | _with_fitted(job, result, source) if suffix else row

    with working_in(folder, folder):
        check_writable(folder / SUMMARY)
        for job in jobs if suffix else ():  # another format needs no new registration
            if (row := job.finished_row()) is not None and row.get("fitted") != job.outputs[-1].name:
                job.sign(row | _with_fitted(job, load_result(job.outputs[0]), source))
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
        if marks is not None:
            alike = [stem for stem, each in kept.items() if each["recipe"].get("landmarks") == shared["landmarks"]]
            _write_landmark_tables(folder, {stem: rows[stem] for stem in (*alike, *own)})
    return list(own.values()), resumed


def _jobs(
    folder: Path, template: Path, targets: list[Path], shared: dict[str, Any], suffix: str, earlier: dict[str, Any]
) -> dict[Job, Path]:
    """Each with its target. `earlier` are the receipts in the folder, by their stems."""
    holders, jobs = {stem.casefold(): kept for stem, kept in earlier.items()}, {}
    taken = {SUMMARY, *LANDMARK_FILES, *(target.stem + OUTPUTS[1] for target in targets)} if suffix else ()
    for target, stem in zip(targets, stems_of(targets, taken, suffix)):
        recipe = shared | {"target": digest(target)}
        if _belongs_to_another(holders.get(stem.casefold()), recipe, template, target):
            stem += f"-{_tag(template, target)}"
        jobs[Job(folder, stem, recipe, (*OUTPUTS, suffix) if suffix else OUTPUTS)] = target
    return jobs


def _write_landmark_tables(folder: Path, rows: dict[str, Row]) -> None:
    """Without the unreliable fits: the programs that read these tables have no place for a mark."""
    sound = {stem: row["landmarks"] for stem, row in rows.items() if "landmarks" in row and row["reliable"]}
    if sound:
        write_specimens(folder, {stem: read_landmarks(folder / name) for stem, name in sound.items()})
    else:
        for name in LANDMARK_FILES:
            (folder / name).unlink(missing_ok=True)


def _belongs_to_another(receipt: dict[str, Any] | None, recipe: dict[str, Any], template: Path, target: Path) -> bool:
    """A file is the same one if it has the same place or the same content."""
    if receipt is None:
        return False
    places = receipt["row"].get("places") or {"target": _place(Path(receipt["row"].get("target", "")))}
    return any(
        receipt["recipe"].get(role) != recipe[role] and places.get(role) != _place(path)
        for role, path in (("template", template), ("target", target))
    )


def _with_fitted(job: Job, result: Result, template: Shape) -> Row:
    write(job.outputs[-1], result.apply(template))
    return {"fitted": job.outputs[-1].name}


def _stored(job: Job, result: Result, marks: Shape | None) -> Row:
    saved, carried = job.outputs[:2]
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
