"""Poses of a contour, or of a few probed points, on a dense surface."""

from collections.abc import Iterator
from functools import partial

from ..judge.contours import on_surface
from ..pool import Level, Search
from ..propose import contours, hints
from ..refine.icp import fine_icp
from ..refine.samples import contour_icp
from . import point_sets

APART = 0.2  # the separation under which two poses are one


def _level(queries: int, width: float, steps: int, keep: int, resizing: bool = True) -> Level:
    refine = partial(contour_icp, queries=queries, width=width, steps=steps, resizing=resizing)
    return Level(refine, partial(on_surface, queries=queries), keep, APART)


LEVELS = (
    _level(20, 6.0, 6, keep=400, resizing=False),
    _level(60, 2.0, 10, keep=40),
    _level(400, 0.7, 10, keep=8),
    Level(fine_icp, partial(on_surface, queries=400), keep=8, apart=APART),
)


def from_init(search: Search) -> None:
    """ICP from the caller's pose; and the fit of point sets, if that leaves doubt."""
    search.refine(hints.from_init(search.problem), LEVELS[1:], lambda _, each: each.as_fit(), is_start=True)
    if not search.verdict.is_settled:
        point_sets.from_init(search)


def search(search: Search) -> Iterator[None]:
    """ICP from many starts. Then as two point sets: a noisy or cluttered set may still be the surface's likeness."""
    problem = search.problem
    if not search.verdict.is_settled:
        starts = hints.from_landmarks(problem) + hints.as_given(problem) + contours.scattered(problem)
        search.refine(starts, LEVELS, lambda _, each: each.as_fit())
        yield
    yield from point_sets.search(search)
