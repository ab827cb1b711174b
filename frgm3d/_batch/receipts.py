"""Work that is kept in a folder, and picks up where it was stopped."""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._io.atomic import PARTIAL_SUFFIX, replacing
from .._registration.progress import progress_bar

RECEIPTS = ".receipts"
Row = dict[str, Any]


def digest(path: Path) -> str | None:
    """The file's SHA-256, or None if it cannot be read."""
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

    def written(self) -> set[Path]:
        """Its outputs, and those in other formats that an earlier run has left."""
        listed = (read_receipt(self.receipt) or {}).get("outputs", ())
        earlier = [self.folder / name for name in listed if Path(name).stem == self.stem and Path(name).name == name]
        return {*self.outputs, *earlier}

    def sign(self, row: Row) -> None:
        outputs = {path.name: digest(path) for path in sorted(self.written()) if path.exists()}
        with replacing(self.receipt) as file:
            file.write(json.dumps({"recipe": self.recipe, "outputs": outputs, "row": row}).encode())


def read_receipt(path: Path) -> dict[str, Any] | None:
    """The receipt in `path`, or None if it is missing or damaged."""
    try:
        kept = json.loads(path.read_bytes())
        return kept if all(isinstance(kept[part], dict) for part in ("recipe", "outputs", "row")) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


@contextmanager
def working_in(folder: Path, jobs_folder: Path) -> Iterator[None]:
    """Makes both, and clears the partial files of a run that was killed, unless another is still at work there."""
    try:
        (jobs_folder / RECEIPTS).mkdir(parents=True, exist_ok=True)
        os.listdir(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror})") from None

    def clear() -> None:
        for each in (folder, jobs_folder, jobs_folder / RECEIPTS):
            for partial in each.glob(f".*{PARTIAL_SUFFIX}"):
                with suppress(OSError):
                    partial.unlink()

    with _shared(folder, clear):
        yield


@contextmanager
def _shared(folder: Path, if_alone: Callable[[], None]) -> Iterator[None]:
    """Holds a shared lock on the folder, which ends with the process however that ends."""
    if sys.platform == "win32":  # where a file that is being written cannot be removed anyway
        if_alone()
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_alone = True
        except OSError as error:  # some file systems have no locks
            is_alone = not isinstance(error, BlockingIOError)
        if is_alone:
            if_alone()
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_SH)
        yield
    finally:
        os.close(handle)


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
                for stale in (*job.written(), job.receipt):
                    stale.unlink(missing_ok=True)
            if isinstance(outcome, Exception):
                rows[job] = {"reliable": False, "error": in_one_line(outcome)}
            else:
                rows[job] = store(job, outcome)
                job.sign(rows[job])
            bar.update()
    return len(jobs) - len(waiting)


def in_one_line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
