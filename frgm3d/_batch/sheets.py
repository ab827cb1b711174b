"""Tables about many specimens, as spreadsheets, geomorph and MorphoJ read them."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._io.atomic import replacing
from .._io.formats.tps import specimen_text
from .._io.text import as_text_cell

LANDMARK_FILES = ("landmarks.tps", "landmarks.csv")


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        missing = isinstance(value, float) and np.isnan(value)
        return as_text_cell(value) if isinstance(value, str) else "NA" if missing else value

    text = io.StringIO()
    csv.writer(text).writerows([header, *([cell(value) for value in row] for row in rows)])
    plain = text.getvalue()
    with replacing(path) as file:  # without the mark, spreadsheets misread names in other scripts
        file.write(plain.encode("utf-8" if plain.isascii() else "utf-8-sig", "backslashreplace"))


def write_specimens(folder: Path, specimens: dict[str, Array]) -> None:
    """Every specimen's (k, d) landmarks: as one TPS file, and with one specimen a row."""
    count, dim = next(iter(specimens.values())).shape
    with replacing(folder / LANDMARK_FILES[0]) as file:
        for name, points in specimens.items():
            file.write(specimen_text(points, {"ID": name}).encode(errors="backslashreplace"))
    header = ["id", *(f"{axis}{k}" for k in range(1, count + 1) for axis in "xyz"[:dim])]
    write_sheet(
        folder / LANDMARK_FILES[1], header, ([name, *points.ravel().tolist()] for name, points in specimens.items())
    )
