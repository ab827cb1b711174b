"""The search: propose, refine and score, stage by stage, while the answer is in doubt and the budget lasts."""

import itertools
from collections.abc import Callable, Iterator
from types import ModuleType

from .._base.errors import InputError
from . import variants
from .judge.calibration import RELIABLE
from .judge.verdict import Verdict
from .pool import Pool, Report, Search
from .problem import Problem
from .stages import contours, deformations, point_sets, sparse_surfaces, surfaces

BUDGET = 20_000  # thousands of neighbour queries, after which no further stage begins


def searched(
    problem: Problem,
    report: Report | None = None,
    budget: float = BUDGET,
    is_enough: Callable[[Verdict], bool] = lambda _: False,
) -> Pool:
    """The pool of candidates after the last stage that was worth its cost. The first stage always runs."""
    pool = Pool(problem, report)
    for _ in _stages(pool):
        if problem.work.queries >= 1000 * budget or is_enough(pool.verdict):
            break
    return pool


def _stages(pool: Pool) -> Iterator[object]:
    """The caller's pose first, and then the search under each group of variants: as given, mirrored, in a plane."""
    groups = [
        [Search(pool, variants.smaller_first(variant)) for variant in group] for group in variants.of(pool.problem)
    ]
    for each in itertools.chain(*groups):
        if each.problem.has_unmirrored_init and not pool.verdict.is_settled:
            _stages_for(each.problem).from_init(each)
            yield None
    for group in groups if pool.problem.settings.search else ():
        yield from itertools.zip_longest(*(_stages_for(each.problem).search(each) for each in group))
        if pool.verdict.fit_probability >= RELIABLE and group[0].problem.dim < pool.problem.dim:
            return  # a fit in the plane makes the search in 3D unnecessary


def _stages_for(problem: Problem) -> ModuleType:
    of_points = sparse_surfaces if problem.may_be_surfaces else point_sets
    if problem.model != "nonrigid":
        return surfaces if problem.are_surfaces else contours if problem.target.is_surface else of_points
    if problem.are_surfaces and problem.dim == 3:
        return deformations
    if problem.settings.graph == "geodesic" or problem.settings.kernel == "surface":
        raise InputError(
            "graph='geodesic' and kernel='surface' need two surfaces: 3D meshes, or clouds dense enough for normals"
        )
    return of_points
