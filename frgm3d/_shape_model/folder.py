"""`frgm3d model`: the fits are kept as a batch's are, so that a stopped run resumes."""

import hashlib
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._base.aliases import Array
from .._batch.folder import check_inputs_are_safe, distinct_paths, stems_of, template_landmarks
from .._batch.receipts import Job, Row, digest, prepare_folder, run_jobs
from .._batch.sheets import LANDMARK_FILES, write_sheet, write_specimens
from .._geometry.shape import Shape, finite_rows
from .._io.atomic import check_writable, replacing
from .._io.files import TablePath, read, write
from .._registration.inputs import checked_settings
from .._report.shape_model import write_model_page
from .._transforms.linear import fit_pose
from .._transforms.warps import SurfaceWarp
from .building import built, fits
from .model import ShapeModel

MEAN, MODEL, SCORES, PAGE, FITS = "mean.ply", "model.npz", "scores.csv", "report.html", ".fits"


def run_model(
    scans: list[Path],
    folder: Path,
    template: Path | None,
    landmarks: Path | None,
    columns: str | None,
    executor: Executor | None,
    keep_size: bool,
    stiffness: float,
    seed: int,
) -> ShapeModel:
    settings, scans = checked_settings("nonrigid", stiffness, seed=seed), distinct_paths(scans)
    chosen = None if template is None else read(TablePath(template, columns))
    marks = None if chosen is None else template_landmarks(landmarks, chosen)
    outputs = [folder / name for name in (MEAN, MODEL, SCORES, PAGE, *(LANDMARK_FILES if marks else ()))]
    check_inputs_are_safe(outputs, [*scans, template, landmarks])
    prepare_folder(folder / FITS)
    for path in outputs:
        check_writable(path)
    names, paths = stems_of(scans), [TablePath(scan.absolute(), columns) for scan in scans]
    shared = {"version": __version__, "stiffness": stiffness, "seed": seed, "columns": columns}
    digests = [digest(scan) for scan in scans]

    def fitter(stage: str, asked: list[tuple[Shape, int]]) -> list[Array | str]:
        jobs = {}
        for source, k in asked:
            recipe = shared | {"target": digests[k], "template": _digest_of(source)}
            jobs[Job(folder / FITS, f"{names[k]}.{stage}", recipe, (".npy",))] = source, paths[k]
        rows: dict[Job, Row] = {}
        run_jobs(list(jobs), lambda waiting: fits([jobs[job] for job in waiting], settings, executor), _stored, rows)
        return [rows[job].get("error") or np.load(job.outputs[0], allow_pickle=False) for job in jobs]

    model, collection = built(paths, names, chosen, fitter, keep_size, settings)
    model.save(folder / MODEL)
    write(folder / MEAN, model.mean)
    header = ["id", "size", *(f"PC{k + 1}" for k in range(len(model.modes)))]
    write_sheet(
        folder / SCORES,
        header,
        ([name, *row] for name, row in zip(names, np.column_stack([model.sizes, model.scores]).tolist())),
    )
    if marks is not None:
        placed = sorted(collection.placed.items())
        write_specimens(folder, {names[k]: _carried(marks.points, collection.template.points, on) for k, on in placed})
    write_model_page(folder / PAGE, model)
    return model


def _digest_of(shape: Shape) -> str:
    parts = shape.points, np.zeros(0) if shape.triangles is None else shape.triangles
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def _stored(job: Job, outcome: Any) -> Row:
    if isinstance(outcome, str):
        return {"error": outcome}
    with replacing(job.outputs[0]) as file:
        np.save(file, outcome, allow_pickle=False)
    return {}


def _carried(marks: Array, template: Array, placed: Array) -> Array:
    rows, moved = finite_rows(marks), np.full(marks.shape, np.nan)
    known = slice(None) if rows is None else rows
    moved[known] = SurfaceWarp.through(template, placed, fit_pose("similarity", template, placed))(marks[known])
    return moved
