"""Work that is kept in a folder, and picks up where it was stopped."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._io.atomic import replacing
from .._registration.progress import progress_bar

RECEIPTS = ".receipts"
Row = dict[str, Any]


def digest(path: Path) -> str | None:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return None


@dataclass(frozen=True, eq=False)
class Job:
    """Its receipt is written last: what the outputs were made from, their digests, and a row about them."""

    folder: Path
    stem: str
    recipe: dict[str, Any]
    suffixes: tuple[str, ...]  # of the files that it may write

    @property
    def outputs(self) -> list[Path]:
        return [self.folder / f"{self.stem}{suffix}" for suffix in self.suffixes]

    @property
    def receipt(self) -> Path:
        return self.folder / RECEIPTS / f"{self.stem}.json"

    def finished_row(self) -> Row | None:
        kept = read_receipt(self.receipt)
        whole = kept and all(digest(self.folder / name) == known for name, known in kept["outputs"].items())
        return kept["row"] if kept and whole and kept["recipe"] == self.recipe else None


def read_receipt(path: Path) -> dict[str, Any] | None:
    try:
        kept = json.loads(path.read_bytes())
        return kept if all(isinstance(kept[part], dict) for part in ("recipe", "outputs", "row")) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def prepare_folder(folder: Path) -> None:
    try:
        (folder / RECEIPTS).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror})") from None


def run_jobs(
    jobs: list[Job], work: Callable[[list[Job]], Iterable[Any]], store: Callable[[Job, Any], Row], rows: dict[Job, Row]
) -> int:
    """Fills `rows` as it goes, so that a stopped run has them too. Returns how many jobs were finished before.

    `work` yields an outcome or an exception for each job that is waiting, and `store` writes an outcome's files.
    """
    rows |= {job: row for job in jobs if (row := job.finished_row()) is not None}
    waiting = [job for job in jobs if job not in rows]
    with progress_bar(True, total=len(jobs), initial=len(rows), unit=" scans") as bar:
        for job, outcome in zip(waiting, work(waiting)):
            if job.receipt.exists():  # the outputs of an earlier run, which must not pass for this one's
                for stale in (*job.outputs, job.receipt):
                    stale.unlink(missing_ok=True)
            if isinstance(outcome, Exception):
                rows[job] = {"reliable": False, "error": in_one_line(outcome)}
            else:
                rows[job] = store(job, outcome)
                outputs = {path.name: digest(path) for path in job.outputs if path.exists()}
                with replacing(job.receipt) as file:
                    file.write(json.dumps({"recipe": job.recipe, "outputs": outputs, "row": rows[job]}).encode())
            bar.update()
    return len(jobs) - len(waiting)


def in_one_line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
