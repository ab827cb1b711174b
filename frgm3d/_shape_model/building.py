"""`build_shape_model`."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._base.threads import small_matrices
from .._batch.many import Template, check_collection, registered
from .._batch.receipts import in_one_line
from .._geometry.intrinsic.meshes import welded
from .._geometry.shape import Shape
from .._io import checks
from .._io.adapters import is_path
from .._io.locks import as_lock
from .._public_types import ShapeLike
from .._registration.inputs import Input
from .._registration.options import Keywords, Options
from .._registration.progress import progress_bar
from .._result.result import Result
from .collection import Collection, Fitter, by_centrality, profile_of
from .model import ShapeModel
from .procrustes import principal_modes, radius_of

FEWEST_SCANS = 2
REFUSED = dict.fromkeys(
    ("init", "landmarks", "stable"), "is about one pair of shapes, and a model fits each scan from several"
)


def build_shape_model(
    scans: Iterable[ShapeLike],
    template: "ShapeLike | None" = None,
    executor: Executor | None = None,
    *,
    keep_size: bool = False,
    **options: Unpack[Keywords],
) -> ShapeModel:
    """The mean and the modes of variation of scans in any pose, order and meshing.

    Args:
        scans: anything that `register` accepts. One that cannot be read or fitted is left out, with a `DataWarning`.
        template: the shape whose vertices and triangles the model gets, with repeated vertices welded. By default
            a central scan.
        executor: as for `register_many`.
        keep_size: let size be part of shape. By default it is removed, and reported in `sizes`.
        options: those of `register`, but for `init`, `landmarks` and `stable`. With `allow_mirror`, scans of the other
            hand are mirrored into the template's.
    """
    check_collection(scans, "scans", executor)
    scans, checked = list(scans), model_options(options)

    def fitter(stage: str, jobs: list[tuple[Shape, int]]) -> list[Array | str]:
        outcomes = fits([(source, scans[k]) for source, k in jobs], checked, executor)
        bar = progress_bar(checked.progress, iterable=outcomes, total=len(jobs), desc="frgm3d", unit=" scans")
        return [in_one_line(each) if isinstance(each, Exception) else each for each in bar]

    names = [Path(os.fspath(scan)).stem if is_path(scan) else str(k) for k, scan in enumerate(scans)]
    model = built(scans, names, template, fitter, keep_size, checked)[0]
    for reason in model.warnings:
        checks.warn(reason)
    return model


def model_options(given: Keywords) -> Options:
    """`register`'s options, checked, without those that a collection cannot have."""
    options = Options.of("nonrigid", given, **REFUSED)
    as_lock(options.hints.rotation, options.hints.translation, "nonrigid", np.eye(4), False)  # refuses any
    return options


def fits(pairs: list[tuple[Shape, Any]], options: Options, executor: Executor | None) -> Iterator[Any]:
    """For each source and scan: the source's points on the scan, why that is not reliable, or an exception."""

    def jobs() -> Iterator[tuple[Template, Any]]:
        last = None
        for source, scan in pairs:
            if last is None or last[0] is not source:  # one source for many scans is prepared once
                last = source, Template.of(source, options)
            yield last[1], scan

    return registered(jobs(), executor, _on_the_scan)


def _on_the_scan(result: Result, source: Shape) -> Array | str:
    return result.apply(source.points) if result.reliable else "; ".join(result.warnings)


def _as_template(shape: Shape) -> Shape:
    """STL stores each triangle with corners of its own. A model needs each place once."""
    triangles = np.zeros((0, 3), int) if shape.triangles is None else shape.triangles
    points, triangles, _ = welded(shape.points, triangles)
    return Shape(points, triangles if len(triangles) else None)


def built(
    scans: list[Any], names: list[str], template: Any, fitter: Fitter, keep_size: bool, options: Options
) -> tuple[ShapeModel, Collection]:
    """The model, and the collection that it was made from. `fitter` runs the registrations."""
    if len(scans) < FEWEST_SCANS:
        raise InputError(f"scans: a model needs at least {FEWEST_SCANS}, and there are {len(scans)}")
    settings = options.settings
    chosen = None if template is None else Input.of(template, "template", settings.seed).finite
    profiles, meshes, unread = {}, set(), {}
    with small_matrices():
        for k, scan in enumerate(scans):
            try:
                shape = Input.of(scan, f"scan {k}", settings.seed).finite
                profiles[k] = profile_of(shape, settings.seed)
                meshes |= set() if shape.triangles is None else {k}
            except InputError as error:
                unread[k] = str(error)
    _check_enough(len(profiles), unread)
    if chosen is None:
        central = by_centrality(profiles)
        k = next((k for k in central[: (len(central) + 1) // 2] if k in meshes), central[0])
        chosen = Input.of(scans[k], f"scan {k}", settings.seed).finite
    collection = Collection(_as_template(chosen), profiles, fitter, settings.allow_mirror, reasons=unread)
    collection.place_all()
    left_out = {k: reason for k, reason in sorted(collection.reasons.items()) if k not in collection.placed}
    _check_enough(len(collection.placed), left_out)
    aligned, rows = collection.aligned(keep_size), sorted(collection.placed)
    modes, variances, own_scores = principal_modes(aligned)
    scores, sizes = np.full((len(scans), len(modes)), np.nan), np.full(len(scans), np.nan)
    scores[rows], sizes[rows] = own_scores, [radius_of(collection.placed[k]) for k in rows]
    warnings = [f"scan {k}{f' ({names[k]})' * (names[k] != str(k))} is left out: {why}" for k, why in left_out.items()]
    mean = Shape(aligned.mean(0), collection.template.triangles)
    return ShapeModel(mean, modes, variances, scores, sizes, names, warnings, keep_size), collection


def _check_enough(count: int, reasons: dict[int, str]) -> None:
    if count < FEWEST_SCANS:
        k, reason = next(iter(reasons.items()))
        raise InputError(
            f"scans: a model needs at least {FEWEST_SCANS}, and only {count} can be used; scan {k}: {reason}"
        )
