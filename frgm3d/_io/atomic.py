"""Files written whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from .._base.errors import InputError

PARTIAL_SUFFIX = ".frgm3d-partial"


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{path!r:.80}: is not a file's path")
    return Path(path)


def check_writable(path: Any) -> Path:
    """Refuse a bad output path now, before any work is spent."""
    path = as_path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not a file")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path}: is read-only")
        trial = _beside(path)
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    return path


def _beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")


@contextmanager
def replacing(path: Any) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends well."""
    named = check_writable(path)
    path = named.resolve()  # through a link, not over it
    partial = _beside(path)
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{named}: cannot be written ({error.strerror or error})") from error
    finally:
        partial.unlink(missing_ok=True)
