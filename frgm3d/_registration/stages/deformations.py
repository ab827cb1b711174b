"""Deformations between two surfaces: the order of the stages, and the first two."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.threads import meanwhile
from ..._transforms.linear import scale_of
from .. import finish, variants
from ..candidate import Candidate, Evidence, poses_of
from ..judge.smooth import (
    FEW_UNMATCHED,
    WHOLE,
    has_low_strain,
    has_moved_limbs,
    is_mostly_explained,
    may_fit,
    on_raw_data,
    on_samples,
)
from ..judge.verdict import BEYOND_CHANCE, Verdict
from ..pool import Level, Search
from ..problem import Problem
from ..propose import descriptors, hints, placements
from ..propose.placements import Placement
from ..refine import graph_fit, smooth
from . import graphs
from .graphs import area_ratio, is_resized, may_share_a_unit, needs_a_graph, on_graph
from .surfaces import COARSE, MEDIUM, thorough_rigid_poses

EQUAL = 1.15  # ratio of the widths within which a rigid search also serves for a similarity
SMALLEST_LIMB = 0.01  # share of a surface
MOSTLY_PLACED = 0.6  # share of points that a resized pose places, from which a Gaussian process may place the rest
SOME_OVERLAP, FEW_NEAR_OUTLIERS = 0.22, 0.3  # a rigid pose with neither is too far off for a Gaussian process


def _is_near(evidence: Evidence) -> bool:
    return evidence.overlap > SOME_OVERLAP or evidence.near_outliers < FEW_NEAR_OUTLIERS


BEST_POSES = (COARSE, replace(MEDIUM, keep=2, apart=0.15, within=6.0, admits=_is_near))
COARSE_WARP = Level(smooth.coarse_fit, on_samples, keep=2, apart=0.12, within=2.2)
MEDIUM_WARP = Level(smooth.medium_fit, on_raw_data, keep=2, apart=0.12, admits=may_fit)
FINE_WARP = Level(smooth.fine_fit, on_raw_data, keep=8, apart=0.05)
SMOOTH = (replace(COARSE_WARP, admits=has_low_strain), MEDIUM_WARP, FINE_WARP)
NEAR_INIT = (replace(COARSE_WARP, refine=partial(smooth.coarse_fit, is_start=True)), FINE_WARP)
BY_VISIBILITY = Level(graph_fit.between_views, on_raw_data, keep=2, apart=0.05)
MORE_POSES = (  # for two depth views, which share little
    replace(COARSE),  # with a shortlist of its own
    replace(MEDIUM, keep=4, apart=0.15, within=15.0, admits=lambda _: True),
    replace(COARSE_WARP, keep=3, apart=0.08, within=12.0),
)


def from_init(search: Search) -> None:
    """The Gaussian process from the caller's map; and the graph, if that does not explain the data."""
    problem = search.problem
    assert problem.init is not None
    if problem.settings.graph != "geodesic":
        is_rigid = may_share_a_unit(problem) and not is_resized(problem, float(scale_of(problem.init)), EQUAL)
        own = search.seen_as(variants.in_one_unit) if is_rigid else search
        own.refine(hints.from_init(own.problem), NEAR_INIT, finish.smooth_fit, is_start=True)
    if not needs_a_graph(search.verdict) or _is_one_posture(search.verdict) or _are_views_of_one_object(search):
        return
    placement = Placement.of(problem, problem.init)
    if problem.init_warp is None:
        starts = graphs.as_wholes(problem, [placement])
    else:
        starts = [placements.following(problem, placement, problem.init_warp, graph_fit.POSED.nodes)]
    on_graph(search, starts, is_start=True)


def search(search: Search) -> Iterator[None]:
    """A Gaussian process from rigid poses; the graph, where residuals remain; then geodesics, while in doubt."""
    problem, rigid = search.problem, search.seen_as(variants.in_one_unit)
    may_be_smooth, poses = problem.settings.graph != "geodesic", list[Candidate]()
    if not needs_a_graph(search.verdict) and not _is_strained_start(search.verdict):
        return

    if may_be_smooth and may_share_a_unit(problem):
        # Meshes have no noise to hide their details in, so they mostly go on to the graph.
        are_meshes = problem.source.is_mesh and problem.target.is_mesh
        with meanwhile(*graph_fit.preparations(problem) if are_meshes else ()):
            poses = _rigid_poses(rigid.problem)
            rigid.refine(poses, BEST_POSES + SMOOTH, finish.smooth_fit)
        is_placed = any(each.evidence.overlap > WHOLE for each in rigid.shortlist(MEDIUM_WARP))
        if not search.verdict.is_settled and not is_placed and graphs.cameras(problem):  # a view may share little
            rigid.refine(thorough_rigid_poses(rigid.problem), BEST_POSES + SMOOTH, finish.smooth_fit)
        yield
        _continue_on_graph(search, rigid, poses)
        yield
    needs_geodesics = graphs.needs_rematching(search) and not _is_one_posture(search.verdict)
    if not needs_geodesics and not _is_strained_start(search.verdict):
        return

    placed = _placements(problem, rigid.problem, poses)
    resized = [each for each in placed if each.share > MOSTLY_PLACED and is_resized(problem, each.deformation.scale)]
    if may_be_smooth and resized and (not search.verdict.is_reliable or _is_strained_start(search.verdict)):
        search.refine([Candidate(each.deformation.pose) for each in resized], SMOOTH, finish.smooth_fit)
        yield
    if _are_views_of_one_object(search):
        return
    is_unit_known = any(each.evidence.score > BEYOND_CHANCE for each in rigid.shortlist(COARSE))
    for starts in graphs.starts(search, placed, any(each.is_nearly_rigid for each in resized), is_unit_known):
        on_graph(search, starts)
        yield


def _rigid_poses(problem: Problem) -> list[Candidate]:
    poses = hints.from_landmarks(problem) + hints.as_given(problem)
    efforts = descriptors.QUICK, descriptors.COLORED
    return poses + [pose for effort in efforts for pose in descriptors.by_descriptors(problem, effort)]


def _continue_on_graph(search: Search, rigid: Search, poses: list[Candidate]) -> None:
    """Go on from the Gaussian process where it leaves residuals. A depth view's matcher goes by visibility."""
    problem = search.problem
    is_in_doubt = needs_a_graph(search.verdict) or has_moved_limbs(search.verdict.best.evidence)
    if is_in_doubt and graphs.cameras(problem) == 2:
        rigid.refine(poses + hints.from_init(rigid.problem), (*MORE_POSES, BY_VISIBILITY), finish.smooth_fit)
    if needs_a_graph(search.verdict) and rigid.shortlist(MEDIUM_WARP) and not _are_views_of_one_object(search):
        fit = rigid.variant.back(rigid.shortlist(MEDIUM_WARP)[0].as_fit())
        assert fit.warp is not None
        placement = Placement.of(problem, fit.pose)
        start = placements.following(problem, placement, fit.warp, graph_fit.COARSE.nodes)
        on_graph(search, [start], levels=graphs.LEVELS[1:])  # the first, stiff steps would only undo that fit


def _placements(problem: Problem, rigid: Problem, rigid_poses: list[Candidate]) -> list[Placement]:
    """Rough similarities. Shapes of one size need no second search for them."""
    if not rigid_poses or not EQUAL**-2 < area_ratio(problem) < EQUAL**2:
        return placements.placements_of(problem, placements.of_equal_size(problem))
    found = placements.best_similarities(rigid, rigid.surfaces, list(poses_of(rigid_poses)))
    return placements.placements_of(problem, problem.target.frame @ np.linalg.inv(rigid.target.frame) @ found)


def _is_one_posture(verdict: Verdict) -> bool:
    """Whether a Gaussian process fits, and has left no limb behind. Geodesics then have nothing to add."""
    evidence = verdict.best.evidence
    is_smooth = isinstance(verdict.best.candidate, smooth.Smooth) and has_low_strain(evidence)
    return is_smooth and verdict.fits and not has_moved_limbs(evidence) and evidence.unmatched < SMALLEST_LIMB


def _are_views_of_one_object(search: Search) -> bool:
    """Whether two depth views have been fitted down to their noise, over most of one, with low strain.

    Their boundaries are then occluding contours, which do not correspond. A graph would pull them together.
    """
    fits = [each.evidence for each in search.pool.entries if isinstance(each.candidate, smooth.Smooth)]
    return any(map(is_mostly_explained, fits)) and graphs.cameras(search.problem) == 2


def _is_strained_start(verdict: Verdict) -> bool:
    """From a wrong pose, one shape can be forced onto another."""
    best = verdict.best
    if best.is_start and graphs.is_on_graph(best):
        return best.evidence.strain > graphs.UNSTRAINED or best.evidence.unmatched > FEW_UNMATCHED
    return best.is_start and not has_low_strain(best.evidence) and not verdict.is_settled
