"""Which proposers are asked, in what order, and how closely their maps are then looked at. The one such table."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.errors import InputError
from .._result.doubts import Doubt, doubt, doubt_on_units
from .._transforms.linear import scale_of
from . import views
from .candidate import Candidate
from .finish import smooth_fit
from .judge import bends as bend_evidence
from .judge import contours as contour_evidence
from .judge import objects as object_evidence
from .judge import points as point_evidence
from .judge import surfaces as surface_evidence
from .judge import warps as warp_evidence
from .judge.gentleness import GENTLE_STRAIN, WHOLE, gives_way, is_gentle
from .judge.odds import RELIABLE
from .judge.verdict import SETTLED, Verdict
from .problem import Problem
from .propose import (
    alternation,
    articulation,
    constellations,
    contours,
    descriptors,
    given_frame,
    hints,
    outermost,
    slides,
    voting,
)
from .refine import facing, gaussian_warp, ladder, points, pose, samples, surface_warp
from .rounds import Explanation, Level, Proposer, Round, Stage
from .views import View

Route = Sequence[Round]

FLAT = 0.01  # thickness over radius, under which points lie in a plane
NO_RELIEF = 1e-4  # and under which a filled plane has no relief that could hold a pose
UNEQUAL = 4.0  # ratio of the widths from which another unit is likely enough to be searched for at length
ONE_UNIT = 6.0  # ratio of the radii within which two shapes that may bend are first taken to share a unit
RESIZED = 1.15  # scale from which a start for a deformation is meant to change the size
FORCED = 0.12  # radii of bend from which a start may have been in the wrong pose
OTHER_SIZE = 1.03  # scale from which a similarity is not a rigid pose


def _as_is(_: Problem, candidates: list[Candidate]) -> list[Candidate]:
    return candidates


def _may_slide(verdict: Verdict) -> bool:
    """Along a tunnel many places fit well, and the first one found may have no rival yet."""
    best = verdict.best
    if best.is_start or best.evidence.kind != "surfaces":
        return False
    return any(len(surface.slides.motions) for surface in best.view.problem.surfaces_for(best.candidate.pose))


def _may_have_other_places(verdict: Verdict) -> bool:
    """One stub of a pipe fits another, and the pose that shares more may not have been proposed yet."""
    return not verdict.is_settled or (verdict.best.evidence.overlap < WHOLE and _may_slide(verdict))


def _is_not_exact(verdict: Verdict) -> bool:
    return not verdict.best.candidate.exact


def _is_unreliable(verdict: Verdict) -> bool:
    return not verdict.is_reliable and not verdict.is_settled


def _may_have_a_gentler_bend(verdict: Verdict) -> bool:
    """From a wrong pose, a shape can be forced onto its partner."""
    evidence = verdict.best.evidence
    return _is_unreliable(verdict) or (verdict.best.is_start and evidence.strain > GENTLE_STRAIN and not verdict.is_settled)


def _may_be_forced(verdict: Verdict) -> bool:
    """The same for bare points."""
    return not verdict.is_settled or (verdict.best.is_start and verdict.best.evidence.strain > FORCED)


def _needs_a_graph(verdict: Verdict) -> bool:
    return _is_unreliable(verdict) or gives_way(verdict.best.evidence)


def _may_have_other_limbs(verdict: Verdict) -> bool:
    """A first match of two bodies is looked at again unless it is beyond doubt. A gentle bend has no such choices."""
    return not verdict.is_settled if verdict.best.evidence.kind == "warp" else _is_unreliable(verdict)


def _described(effort: descriptors.Effort) -> Proposer:
    return partial(descriptors.by_descriptors, effort=effort)


def _voted(effort: voting.Effort) -> Proposer:
    return partial(voting.by_point_pairs, effort=effort)


# Poses between two surfaces

_GLANCE = Level(
    partial(samples.on_samples, probes=200, reach=2.0, steps=5),
    partial(surface_evidence.on_samples, probes=300, slack=2.0),
    keep=60,
    apart=0.03,
    work=0.1,
    within=0.1,
)
_LOOK = Level(
    partial(samples.on_samples, probes=800, reach=1.2, steps=6),
    partial(surface_evidence.on_samples, probes=800),
    keep=12,
    apart=0.03,
    work=0.5,
    within=0.35,
)
_FINE = Level(pose.on_raw_data, surface_evidence.on_raw_data, keep=100, apart=0.002, work=20)
_on_surfaces = partial(Round, levels=(_GLANCE, _LOOK, _FINE), finish=pose.with_all_points)

_NEAR_INIT = Level(samples.gently_and_boldly, partial(surface_evidence.on_samples, probes=1200), 3, 0.002, work=5)
_SURFACE_START = _on_surfaces([hints.from_init], 0, levels=(_NEAR_INIT, _FINE), is_start=True)
_FIRST_GUESSES: list[Proposer] = [hints.from_landmarks, hints.as_given]
_SLIDING = _on_surfaces([slides.along_loose_motions, hints.by_symmetry], 20, is_wanted=_may_slide)
_RESCALED: Route = [
    *(
        _on_surfaces(
            [*(partial(descriptors.rescaled, ratio=each) for each in (ratio, 1 / ratio)), hints.by_symmetry], 300
        )
        for ratio in 1.33 ** np.arange(1, 8)
    ),
    _on_surfaces([_described(descriptors.THOROUGH), _described(descriptors.COLORED)], 300),
    _on_surfaces([alternation.from_many_starts], 500),
]
SCANS: Route = [
    _SURFACE_START,
    _on_surfaces([*_FIRST_GUESSES, _described(descriptors.QUICK)], 30),
    _on_surfaces(
        [
            _described(descriptors.THOROUGH),
            _described(descriptors.COLORED),
            _voted(voting.THIN_OVERLAP),
            _voted(voting.TELLERS),
            hints.by_symmetry,
        ],
        300,
        is_wanted=_may_have_other_places,
    ),
    _on_surfaces([alternation.from_many_starts, hints.by_symmetry], 200),
]
IN_SCENE: Route = [
    _SURFACE_START,
    _on_surfaces([*_FIRST_GUESSES, _described(descriptors.QUICK), _voted(voting.IN_SCENE)], 400),
    _on_surfaces([_described(descriptors.THOROUGH), _voted(voting.DEEP_IN_SCENE), hints.by_symmetry], 900),
    _on_surfaces([_voted(voting.THIN_OVERLAP), _described(descriptors.COLORED), hints.by_symmetry], 300),
]
_OBJECT_LEVELS = (
    replace(
        _GLANCE,
        refine=partial(facing.on_samples, probes=300, reach=2.0, steps=5),
        weigh=partial(object_evidence.on_samples, probes=300, slack=1.5),
    ),
    replace(
        _LOOK,
        refine=partial(facing.on_samples, probes=1000, reach=1.2, steps=8),
        weigh=partial(object_evidence.on_samples, probes=800),
    ),
    replace(_FINE, weigh=object_evidence.on_raw_data),
)
_OBJECT_START = (replace(_NEAR_INIT, weigh=_OBJECT_LEVELS[1].weigh), _OBJECT_LEVELS[2])
OBJECT_IN_SCAN: Route = [
    replace(each, levels=_OBJECT_START if each.is_start else _OBJECT_LEVELS) for each in IN_SCENE[:3]
]
SCALED_SCANS: Route = [_SURFACE_START, _on_surfaces([*_FIRST_GUESSES, _described(descriptors.QUICK)], 60), *_RESCALED]
STRETCHED_SCANS: Route = [
    _SURFACE_START,
    _on_surfaces([*_FIRST_GUESSES, descriptors.whitened], 100),
    _on_surfaces([_described(descriptors.STRETCHED)], 100),
    *_RESCALED,
]


# Poses of a contour on a surface


def _contour_level(probes: int, reach: float, steps: int, keep: int, resizing: bool = True) -> Level:
    refine = partial(samples.contour_on_samples, probes=probes, reach=reach, steps=steps, resizing=resizing)
    return Level(refine, partial(contour_evidence.on_surface, probes=probes), keep, 0.2, probes * steps / 5000)


_CONTOUR_LEVELS = (
    _contour_level(20, 6.0, 6, keep=400, resizing=False),
    _contour_level(60, 2.0, 10, keep=40),
    _contour_level(400, 0.7, 10, keep=8),
    Level(pose.on_raw_data, partial(contour_evidence.on_surface, probes=400), keep=8, apart=0.2, work=10),
)
CONTOUR: Route = [
    Round([hints.from_init], 0, _CONTOUR_LEVELS[1:], is_start=True),
    Round([hints.from_landmarks, hints.as_given, contours.scattered], 10, _CONTOUR_LEVELS),
]


# Maps between bare points


def _around(propose: Proposer, effort: constellations.Effort = constellations.QUICK) -> Proposer:
    return partial(constellations.around, propose=propose, effort=effort)


def _by_frames(effort: constellations.Effort) -> Proposer:
    return partial(constellations.by_frames_of_edges, effort=effort)


_POINT_LEVELS = (
    Level(_as_is, point_evidence.likelihood, keep=10, apart=0.25, work=3),
    Level(points.settled, point_evidence.closely, keep=10, apart=0.25, work=20),
)
_on_points = partial(Round, levels=_POINT_LEVELS, finish=points.as_fit)
_SEARCH_OF_POINTS: Route = [
    _on_points([_around(hints.from_landmarks), _by_frames(constellations.QUICK)], 100),
    _on_points([_around(hints.in_one_frame), alternation.from_many_starts, outermost.by_outermost], 500),
    _on_points([_by_frames(constellations.THOROUGH), _around(hints.from_leaders, constellations.THOROUGH)], 800),
]
POINTS: Route = [
    _on_points([_around(hints.from_init), given_frame.from_start], 10, is_start=True),
    _SEARCH_OF_POINTS[0],
    _on_points([given_frame.as_given], 10, is_wanted=_is_not_exact),
    *_SEARCH_OF_POINTS[1:],
]
_BENT_LEVELS = (
    Level(gaussian_warp.bent, point_evidence.likelihood, keep=10, apart=0.25, work=100),
    *(Level(gaussian_warp.reheated, point_evidence.likelihood, keep=10, apart=0.25, work=10) for _ in range(2)),
    Level(gaussian_warp.narrowed, point_evidence.closely, keep=10, apart=0.25, work=30),
)
_bent_points = partial(Round, levels=_BENT_LEVELS, finish=gaussian_warp.as_fit)
_ALREADY_BENT = (Level(gaussian_warp.on_all_points, point_evidence.closely, keep=10, apart=0.25, work=30),)
_BENT_SEARCH = [
    _bent_points(each.proposers, each.work, levels=_POINT_LEVELS + _BENT_LEVELS, is_wanted=_may_be_forced) for each in _SEARCH_OF_POINTS
]
BENT_POINTS: Route = [
    _bent_points([given_frame.from_start], 10, levels=_ALREADY_BENT, is_start=True),
    _bent_points([_around(hints.from_init)], 10, is_start=True),
    _BENT_SEARCH[0],
    _bent_points([given_frame.as_given], 10, levels=_ALREADY_BENT, is_wanted=_is_not_exact),
    *_BENT_SEARCH[1:],
]


# Deformations between two surfaces

_WARP_LEVELS = (
    Level(surface_warp.coarsely, warp_evidence.on_samples, keep=4, apart=0.07, work=60, within=0.7),
    Level(surface_warp.further, warp_evidence.on_samples, keep=8, apart=0.07, work=120),
)
_on_graph = partial(Round, levels=_WARP_LEVELS, finish=warp_evidence.as_fit, is_wanted=_is_unreliable)
_FINE_BEND = Level(ladder.rung_by_rung, bend_evidence.on_raw_data, keep=8, apart=0.05, work=300)
_ROUGH_BEND = Level(ladder.roughly, bend_evidence.on_samples, keep=2, apart=0.12, work=60, within=0.8)
_GENTLE_BEND = replace(_ROUGH_BEND, admits=is_gentle)
_bending = partial(Round, finish=smooth_fit, seen_as=views.in_one_unit, is_wanted=_is_unreliable)
_BEND_START = _bending([hints.from_init], 0, (replace(_ROUGH_BEND, refine=ladder.from_init), _FINE_BEND), is_start=True)
_BEND_IN_ONE_UNIT = _bending(
    [*_FIRST_GUESSES, _described(descriptors.QUICK), _described(descriptors.COLORED)],
    60,
    (_GLANCE, replace(_LOOK, keep=2, apart=0.15, within=0.5), _GENTLE_BEND, _FINE_BEND),
    is_wanted=_may_have_a_gentler_bend,
)
_BEND_OF_ANY_SIZE = _bending([articulation.resized], 100, (_GENTLE_BEND, _FINE_BEND), seen_as=None)
_BOLD_BEND = _bending(
    [
        _described(descriptors.STRETCHED),
        _voted(voting.THIN_OVERLAP),
        _described(descriptors.COLORED),
        hints.by_symmetry,
    ],
    300,
    (replace(_GLANCE, within=0.05), replace(_LOOK, keep=6, apart=0.15, within=0.1), _ROUGH_BEND, _FINE_BEND),
)
_GRAPH_START = _on_graph([articulation.starts], 300, is_start=True, is_wanted=_needs_a_graph)
_PART_OF_BODY = _on_graph([articulation.as_small_part], 400, is_wanted=_needs_a_graph)
ARTICULATED: Route = [
    _on_graph([articulation.starts], 400, is_wanted=_needs_a_graph),
    _on_graph(
        [partial(articulation.with_spare_nodes, share=0.8), articulation.rematched, articulation.as_part_in_one_unit],
        1300,
        is_wanted=_may_have_other_limbs,
    ),
    _on_graph([partial(articulation.with_spare_nodes, share=0.6), articulation.rematched], 900),
    _on_graph([articulation.as_part_of_any_size], 2000),
    _on_graph([articulation.rematched], 100),
]


def _ladder_of_models(problem: Problem) -> Route:
    """The linear search first, with the least bend that its poses need. Geodesic matching is for when that fails."""
    if problem.settings.graph == "geodesic":
        return [_GRAPH_START, *ARTICULATED]
    size_ratio = problem.target.unit / problem.source.unit
    if not 1 / ONE_UNIT < size_ratio < ONE_UNIT:
        return [replace(_BEND_START, seen_as=None), _GRAPH_START, _BEND_OF_ANY_SIZE, *ARTICULATED]
    keeps_size = problem.init is None or abs(np.log(scale_of(problem.init) * size_ratio)) < np.log(RESIZED)
    start = _BEND_START if keeps_size else replace(_BEND_START, seen_as=None)
    gentle = [start, _GRAPH_START, _BEND_IN_ONE_UNIT, _BEND_OF_ANY_SIZE]
    are_open = [cloud.surface().is_open for cloud in problem.clouds]
    if not any(are_open):
        return [*gentle, *ARTICULATED]
    return [*gentle, _PART_OF_BODY, ARTICULATED[0], _BOLD_BEND, *ARTICULATED[1:]]


def route_for(problem: Problem) -> Route:
    are_surfaces = problem.source.is_surface and problem.target.is_surface
    if problem.model != "nonrigid":
        if not are_surfaces:  # a noisy or cluttered set may still be the surface's likeness
            return [*CONTOUR, *POINTS] if problem.target.is_surface else POINTS
        if facing.is_object_in_scan(problem):
            return OBJECT_IN_SCAN
        if problem.has_part:
            return _with_slides(IN_SCENE)
        return _with_slides({"rigid": SCANS, "similarity": SCALED_SCANS, "affine": STRETCHED_SCANS}[problem.model])
    if are_surfaces and problem.dim == 3:
        return _ladder_of_models(problem)
    if problem.settings.graph == "geodesic" or problem.settings.kernel == "surface":
        raise InputError(
            "graph='geodesic' and kernel='surface' need two surfaces: 3D meshes, or clouds dense enough for normals"
        )
    return BENT_POINTS


def _with_slides(route: Route) -> Route:
    return [each for searching in route for each in ([searching] if searching.is_start else [searching, _SLIDING])]


def stages(problem: Problem) -> list[Stage]:
    """In space, with the mirror image beside it if that is allowed. Flat shapes are also searched in their plane."""
    given = View(problem)
    in_space = [given, views.mirrored(given)] if problem.settings.allow_mirror else [given]
    if not _is_flat(problem):
        return _side_by_side(in_space)
    flat = views.in_plane(given)
    in_plane = _side_by_side([flat, views.mirrored(flat)] if problem.lock is None else [flat])
    both = _side_by_side(in_space) + in_plane if _has_relief(problem) else in_plane + _side_by_side(in_space)
    return sorted(both, key=lambda stage: not stage.rounds[0][1].is_start)


def explanations(problem: Problem, verdict: Verdict) -> list[Explanation]:
    """What is tried, in turn, to name the cause of an unreliable answer."""
    found, given = [], View(replace(problem, init=None, init_warp=None, lock=None))
    if problem.lock is not None and not verdict.fits:
        found.append(Explanation(_side_by_side([given])[:1], _on_lock, comes_first=True))
    if problem.model == "rigid":
        is_unequal = max(problem.size_ratio, 1 / problem.size_ratio) > UNEQUAL
        if is_unequal or verdict.fit_chance < RELIABLE:
            resized = _side_by_side([views.resizable(given)])
            found.append(Explanation(resized if is_unequal else resized[:1], _on_units, comes_first=True))
    if verdict.fit_chance < SETTLED and not problem.settings.allow_mirror and not _is_flat(problem):
        found.append(Explanation(_side_by_side([views.mirrored(given)])[:1], _on_mirror))
    return found


def _on_units(_: Verdict, resized: Verdict) -> Doubt | None:
    problem = resized.best.view.problem
    factor = float(scale_of(resized.best.candidate.pose)) * problem.target.unit / problem.source.unit
    return doubt_on_units(factor) if resized.is_reliable and max(factor, 1 / factor) > OTHER_SIZE else None


def _on_lock(_: Verdict, unlocked: Verdict) -> Doubt | None:
    return doubt("locked") if unlocked.is_reliable else None


def _on_mirror(_: Verdict, mirrored: Verdict) -> Doubt | None:
    return doubt("mirrored") if mirrored.is_settled else None


def _side_by_side(seen: list[View]) -> list[Stage]:
    """The first round of each view, then the second of each, and so on."""
    routes = []
    for view in map(_smaller_first, seen):
        has_start = view.problem.init is not None and view.problem.is_init_proper
        is_asked = {True: has_start, False: view.problem.settings.search}
        seen_as = functools.cache(lambda way, view=view: way(view) if way else view)
        route = route_for(view.problem)
        routes.append([(seen_as(each.seen_as), each) if is_asked[each.is_start] else None for each in route])
    rounds = (list(filter(None, together)) for together in itertools.zip_longest(*routes))
    return [Stage(together) for together in rounds if together]


def _smaller_first(view: View) -> View:
    """An object goes into its scene, bare points onto a surface, and the fewer onto the more."""
    source, target = view.problem.clouds
    lock = view.problem.lock
    if view.problem.model == "nonrigid" or (lock is not None and not lock.shifts_freely):
        return view
    if target.is_surface:
        is_scene = source.is_surface and view.problem.has_part and view.problem.size_ratio < 1
        turned = views.backwards(view) if is_scene else view
        return turned if is_scene and facing.is_object_in_scan(turned.problem) else view
    return views.backwards(view) if source.is_surface or len(source.points) > 1.5 * len(target.points) else view


def _is_flat(problem: Problem) -> bool:
    settings = problem.settings
    if problem.dim != 3 or problem.spacing or settings.graph == "geodesic" or settings.kernel == "surface":
        return False
    are_flat = all(not cloud.has_area and cloud.thickness < FLAT < cloud.breadth for cloud in problem.clouds)
    if not are_flat or problem.lock is None:
        return are_flat
    # The search in the plane knows no lock, so it serves only where the lock says just that.
    normals = [cloud.flattened()[1][2, :3] for cloud in problem.clouds]
    kept = problem.lock.kept_in_source, problem.lock.kept
    is_in_plane = len(kept[0]) == 1 and min(own[0] @ normal for own, normal in zip(kept, normals)) > 1 - FLAT**2
    return is_in_plane and np.sum((problem.lock.shifts @ normals[1]) ** 2) < len(problem.lock.shifts) - 1.99


def _has_relief(problem: Problem) -> bool:
    """Whether a flat problem's surfaces, or their colours, may say more than their points do."""
    are_surfaces = all(cloud.is_surface for cloud in problem.clouds)
    return are_surfaces and (problem.has_colors or all(cloud.thickness > NO_RELIEF for cloud in problem.clouds))
