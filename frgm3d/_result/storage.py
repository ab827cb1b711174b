"""A result as a versioned .npz of plain arrays. docs/formats.md describes it."""

import dataclasses
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._errors import InputError
from .._geometry.shape import Shape
from .._io.checks import MODELS, as_triangles, check_declared
from .._transforms.warps import BLENDED, GaussianWarp, SurfaceWarp, Warp
from .._types import Array
from .evaluation import Evaluation

VERSION = 1
DEFLATE_RATIO = 1100  # the most that a zip member can expand


def store(file: BinaryIO, model: str, pose: Array, warp: Warp | None, warnings: list[str], fit: Evaluation) -> None:
    arrays: dict[str, Any] = {
        "format": "frgm3d-result", "version": VERSION, "model": model, "transformation": pose,
        "warnings": np.array(warnings, str), "warp": "none" if warp is None else warp.kind,
        "residuals": fit.residuals, "matches": fit.matches, "inlier_distance": fit.inlier_distance,
        "source_rows": fit.source_rows,
    }  # fmt: skip
    for side, shape in (("source", fit.source), ("target", fit.target)):
        arrays[f"{side}_points"] = shape.points
        arrays[f"{side}_triangles"] = (
            np.zeros((0, 3), "i4") if shape.triangles is None else shape.triangles.astype("i4")
        )
    if warp is not None:
        arrays |= {f"warp_{part.name}": getattr(warp, part.name) for part in dataclasses.fields(warp)}
    np.savez(file, allow_pickle=False, **arrays)


def restore(path: Path) -> tuple[str, Array, Warp | None, list[str], Evaluation]:
    """Every array is checked for size and type here: compiled code reads them without bounds checks."""
    if not zipfile.is_zipfile(path):
        raise InputError("is cut off, or not a frgm3d result: it is not an .npz archive")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as pack:
        if "format" not in pack or str(pack["format"]) != "frgm3d-result":
            raise InputError("is an .npz archive, but not a frgm3d result")
        if (version := int(pack["version"])) != VERSION:
            raise InputError(f"has format version {version}, and this frgm3d reads version {VERSION}; upgrade frgm3d")
        check_declared(
            sum(member.file_size for member in pack.zip.infolist()) // 64, 64 / DEFLATE_RATIO, path.stat().st_size
        )

        def array(name: str, kind: str, *size: int) -> Array:
            values = pack[name]
            fits = values.ndim == len(size) and all(want in (-1, got) for want, got in zip(size, values.shape))
            if (
                not fits
                or values.dtype.kind != kind
                or (kind == "f" and name != "residuals" and not np.isfinite(values).all())
            ):
                raise InputError(f"is damaged: {name!r} is not what a result holds")
            return np.ascontiguousarray(values, {"f": float, "i": np.int64}.get(kind)).reshape(values.shape)

        dim, model, kind = len(pack["transformation"]) - 1, str(pack["model"]), str(pack["warp"])
        if (
            dim not in (2, 3)
            or model not in MODELS
            or kind not in (("gaussian", "surface") if model == "nonrigid" else ("none",))
        ):
            raise InputError("is damaged: its model, warp and transformation do not agree")
        warp: Warp | None = None
        if kind == "gaussian":
            centres = array("warp_centres", "f", -1, dim)
            weights, width = array("warp_weights", "f", *centres.shape), float(array("warp_width", "f"))
            warp = GaussianWarp(array("warp_pose", "f", dim + 1, dim + 1), centres, weights, width)
        elif kind == "surface":
            count = max(len(pack["warp_supports"]), BLENDED + 1)
            supports, images = (array(f"warp_{name}", "f", count, dim) for name in ("supports", "images"))
            warp = SurfaceWarp(supports, images, array("warp_linear", "f", count, dim, dim))
        shapes = []
        for side in ("source", "target"):
            points = array(f"{side}_points", "f", -1, dim)
            shapes.append(Shape(points, as_triangles(pack[f"{side}_triangles"], len(points), side)))
        residuals, rows = array("residuals", "f", -1), array("source_rows", "i", len(shapes[0].points))
        distance = float(array("inlier_distance", "f"))
        fit = Evaluation(residuals, array("matches", "i", len(residuals)), distance, shapes[0], shapes[1], rows)
        return model, array("transformation", "f", dim + 1, dim + 1), warp, array("warnings", "U", -1).tolist(), fit
