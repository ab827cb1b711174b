"""A few hundred points on a surface. They may be things in themselves, or two samplings with no point in common."""

from collections.abc import Iterator
from types import ModuleType

from .. import variants
from ..pool import Search
from . import deformations, point_sets, surfaces


def from_init(search: Search) -> None:
    """From the caller's pose: as point sets, and as surfaces unless that pairs the points."""
    point_sets.from_init(search)
    if not search.verdict.is_settled:
        _between_surfaces(search).from_init(search.seen_as(variants.as_surfaces))


def search(search: Search) -> Iterator[None]:
    """The first stage of either search, unless the points pair at once; then the rest, the more promising one first."""
    of_points = point_sets.search(search)
    of_surfaces = _between_surfaces(search).search(search.seen_as(variants.as_surfaces))
    yield next(of_points)
    if not search.verdict.is_settled:
        yield next(of_surfaces, None)
    fits_as_surface = search.verdict.fits and search.verdict.best.variant.problem.are_surfaces
    first, second = (of_surfaces, of_points) if fits_as_surface else (of_points, of_surfaces)
    yield from first
    if not search.verdict.is_reliable:
        yield from second


def _between_surfaces(search: Search) -> ModuleType:
    return deformations if search.problem.model == "nonrigid" else surfaces
