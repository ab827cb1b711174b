"""A batch whose results go to a folder, and which picks up where it was stopped."""

import csv
import hashlib
import io
import json
import os
from collections import Counter
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .. import __version__
from .._errors import InputError
from .._geometry.shape import Shape
from .._io.atomic import check_writable, replacing
from .._io.files import read, write
from .._io.landmarks import landmark_shape
from .._io.text import as_text_cell
from .._registration.progress import progress_bar
from .._result.result import Result
from .many import register_many

COLUMNS = ("target", "result", "landmarks", "fitness", "inlier_rmse", "reliable", "warnings", "error")
STEM_BYTES = 150  # of a target's name kept in its outputs' names, under the usual limit of 255


def digest(path: Path) -> str | None:
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            return hashlib.file_digest(file, "sha256").hexdigest() if path.is_file() else None
    except OSError:
        return None


@dataclass(frozen=True)
class Job:
    target: Path
    result: Path
    landmarks: Path
    receipt: Path  # written last: what the outputs were made from, their digests, and the summary's row

    def finished_row(self, recipe: dict[str, Any]) -> dict[str, Any] | None:
        try:
            receipt = json.loads(self.receipt.read_bytes())
            whole = all(digest(self.receipt.parent.parent / name) == kept for name, kept in receipt["outputs"].items())
            return {**receipt["row"], "target": str(self.target)} if whole and receipt["recipe"] == recipe else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None


def _jobs(targets: list[Path], folder: Path) -> list[Job]:
    """Named after the target; where names repeat, even only in case, with a digest of the whole path."""
    targets = list({target.resolve(): target for target in targets}.values())
    stems = [os.fsencode(target.stem)[:STEM_BYTES].decode(errors="ignore") for target in targets]
    counts, jobs = Counter(stem.casefold() for stem in stems), []
    for target, stem in zip(targets, stems):
        if counts[stem.casefold()] > 1:
            stem += "-" + hashlib.sha256(os.fsencode(target.resolve())).hexdigest()[:8]
        jobs.append(
            Job(target, folder / f"{stem}.npz", folder / f"{stem}.landmarks.csv", folder / ".receipts" / f"{stem}.json")
        )
    return jobs


def run_batch(
    template: Path, targets: list[Path], folder: Path, landmarks: Path | None, options: dict[str, Any],
    executor: Executor | None,
) -> tuple[list[dict[str, Any]], int]:  # fmt: skip
    """Returns the summary's rows, and how many of them were finished before."""
    source, marks = read(template), None if landmarks is None else landmark_shape(landmarks)
    if marks is not None and marks.points.shape[1] != source.points.shape[1]:
        raise InputError(f"{landmarks}: is {marks.points.shape[1]}D, but the template is {source.points.shape[1]}D")
    jobs, summary = _jobs(targets, folder), folder / "summary.csv"
    inputs = {path.resolve() for path in (template, *targets, *filter(None, [landmarks]))}
    for path in (summary, *(path for job in jobs for path in (job.result, job.landmarks))):
        if path.resolve() in inputs:
            raise InputError(f"{path}: is an input, and would be overwritten; choose another folder")
    shared = {
        "version": __version__,
        "template": digest(template),
        "landmarks": landmarks and digest(landmarks),
        **options,
    }
    recipes = {job: {**shared, "target": digest(job.target)} for job in jobs}
    rows = {job: row for job in jobs if (row := job.finished_row(recipes[job])) is not None}
    waiting = [job for job in jobs if job not in rows]
    results = register_many(source, (job.target.absolute() for job in waiting), executor=executor, **options)
    try:
        (folder / ".receipts").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror})") from None
    check_writable(summary)
    try:
        with progress_bar(True, total=len(jobs), initial=len(rows), unit=" targets") as bar:
            for job, result in zip(waiting, results):
                rows[job] = _stored(job, result, marks, recipes[job])
                bar.update()
    finally:
        _write_summary(summary, [rows[job] for job in jobs if job in rows])
    return [rows[job] for job in jobs], len(jobs) - len(waiting)


def _stored(job: Job, result: Result | Exception, marks: Shape | None, recipe: dict[str, Any]) -> dict[str, Any]:
    if job.receipt.exists():  # the outputs of another run, which must not pass for this one's
        for stale in (job.result, job.landmarks, job.receipt):
            stale.unlink(missing_ok=True)
    if isinstance(result, Exception):
        return {
            "target": str(job.target),
            "reliable": False,
            "error": " ".join(str(result).split()) or type(result).__name__,
        }
    result.save(job.result)
    row = {"target": str(job.target), "result": job.result.name, "warnings": "; ".join(result.warnings)}
    row |= {measure: getattr(result, measure) for measure in ("fitness", "inlier_rmse", "reliable")}
    if marks is not None:
        write(job.landmarks, replace(result.apply(marks), metadata={}))
        row["landmarks"] = job.landmarks.name
    outputs = {path.name: digest(path) for path in (job.result, job.landmarks)[: 1 + (marks is not None)]}
    with replacing(job.receipt) as file:
        file.write(json.dumps({"recipe": recipe, "outputs": outputs, "row": row}).encode())
    return row


def _write_summary(path: Path, rows: list[dict[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS)
    writer.writeheader()
    writer.writerows(
        {key: as_text_cell(cell) if isinstance(cell, str) else cell for key, cell in row.items()} for row in rows
    )
    plain = text.getvalue()
    with replacing(path) as file:  # without the mark, spreadsheets misread names in other scripts
        file.write(plain.encode("utf-8" if plain.isascii() else "utf-8-sig", "backslashreplace"))
