"""NumPy's .npy: an (n, 2) or (n, 3) array, or records with x, y and z. Never a pickle."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._base.errors import InputError
from ..._geometry.shape import Shape
from ..checks import check_declared
from .columns import shape_from


def read(path: Path) -> Shape:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        size, _, kind = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
        if kind.hasobject:
            raise InputError("holds pickled objects, which are never loaded")
        available = path.stat().st_size - file.tell()
    check_declared(size[0] if size else 1, kind.itemsize * float(np.prod(size[1:], dtype=float)), available)
    array = np.load(path, allow_pickle=False)
    return shape_from({name: array[name] for name in array.dtype.names}) if array.dtype.names else Shape(array)


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    np.save(file, shape.points, allow_pickle=False)
    return []
