"""Our own versioned files: .npz archives of plain arrays, with no pickle."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array, PathLike
from .._base.errors import InputError
from .atomic import as_path, replacing
from .checks import check_declared
from .files import reading

DEFLATE_RATIO = 1100  # the most that a zip member can expand


@dataclass(frozen=True)
class Archive:
    """Hands out only arrays of the kind and size asked for. The kind "n" is "f" with NaN and infinity allowed."""

    members: Mapping[str, Any]
    prefix: str = ""

    def under(self, prefix: str) -> "Archive":
        return Archive(self.members, prefix)

    def array(self, name: str, kind: str, *size: int) -> Array:
        """A size of −1 stands for any."""
        if (values := self.optional(name, kind, *size)) is None:
            raise InputError(f"is damaged: it has no {self.prefix + name!r}")
        return values

    def optional(self, name: str, kind: str, *size: int) -> Array | None:
        if self.prefix + name not in self.members:
            return None
        values = np.asarray(self.members[self.prefix + name])
        fits = values.ndim == len(size) and all(want in (-1, got) for want, got in zip(size, values.shape))
        if not fits or values.dtype.kind != kind.replace("n", "f") or (kind == "f" and not np.isfinite(values).all()):
            raise InputError(f"is damaged: {self.prefix + name!r} is not what it should be")
        return np.ascontiguousarray(values, {"f": float, "n": float, "i": np.int64}.get(kind)).reshape(values.shape)

    def text(self, name: str) -> str:
        return str(self.array(name, "U"))

    def rows(self, name: str, among: int, count: int) -> Array:
        rows = self.array(name, "i", count)
        check_declared(among, 0, 0)
        if len(rows) and not 0 <= rows.min() <= rows.max() < among:
            raise InputError(f"is damaged: {name!r} is out of range")
        return rows


def save_archive(path: PathLike, arrays: dict[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, **{name: np.asarray(values) for name, values in arrays.items()})  # type: ignore[arg-type]


@contextmanager
def open_archive(path: PathLike, kind: str, newest: int) -> Iterator[Archive]:
    """`kind` is the format's name, as "frgm3d-result"; every version from 1 to `newest` opens."""
    path, words = as_path(path), kind.replace("-", " ")
    with reading(path):
        if not zipfile.is_zipfile(path):
            raise InputError(f"is cut off, or not a {words}: it is not an .npz archive")
        with path.open("rb") as file, np.load(file, allow_pickle=False) as pack:
            if "format" not in pack or str(pack["format"]) != kind:
                raise InputError(f"is an .npz archive, but not a {words}")
            if not 1 <= (version := int(pack["version"])) <= newest:
                raise InputError(f"has format version {version}, and this frgm3d reads up to {newest}; upgrade frgm3d")
            size = sum(member.file_size for member in pack.zip.infolist())
            check_declared(size // 64, 64 / DEFLATE_RATIO, path.stat().st_size)
            yield Archive(pack)
