"""Which proposers are asked, in what order, and how closely their maps are then looked at. The one such table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from .._base.errors import InputError
from .candidate import Candidate, Evidence
from .judge import contours as contour_evidence
from .judge import points as point_evidence
from .judge import surfaces as surface_evidence
from .judge import warps as warp_evidence
from .problem import Problem
from .propose import alternation, articulation, constellations, contours, edges, hints, outermost, surfaces
from .refine import gaussian_warp, points, pose, samples, surface_warp
from .search import Level, Proposer

Rounds = Sequence[Sequence[Proposer]]


def _as_is(_: Problem, candidates: list[Candidate]) -> list[Candidate]:
    return candidates


def _as_weighed(_: Problem, candidates: list[Candidate]) -> list[Evidence]:
    return [candidate.evidence for candidate in candidates]


@dataclass(frozen=True)
class Route:
    rounds: Rounds  # of growing effort; each asks its proposers together
    levels: Sequence[Level]
    finish: Callable[[Problem, Candidate], Candidate] = lambda _, candidate: candidate  # for the maps returned
    hinted: Sequence[Proposer] = (hints.from_init,)  # the round that a caller's `init` puts first
    hinted_levels: Sequence[Level] | None = None


def _described(effort: surfaces.Effort) -> Proposer:
    return partial(surfaces.by_descriptors, effort=effort)


def _starred(effort: edges.Effort) -> Proposer:
    return partial(edges.by_stars, effort=effort)


_SURFACE_LEVELS = (
    Level(
        partial(samples.on_samples, probes=300, reach=2.0, steps=5),
        partial(surface_evidence.on_samples, probes=300, slack=2.0),
        keep=40, within=0.1, apart=0.5,
    ),
    Level(
        partial(samples.on_samples, probes=600, reach=1.2, steps=6),
        partial(surface_evidence.on_samples, probes=600),
        keep=12, within=0.6,
    ),
    Level(pose.on_raw_data, surface_evidence.on_raw_data, keep=24, apart=0.0),
)  # fmt: skip
_FROM_INIT = Level(samples.gently_and_boldly, partial(surface_evidence.near_init, probes=1200), keep=1)
_on_surfaces = partial(
    Route, levels=_SURFACE_LEVELS, finish=pose.with_all_points, hinted_levels=(_FROM_INIT, _SURFACE_LEVELS[-1])
)
_RESCALINGS: list[Proposer] = [partial(surfaces.rescaled, ratio=ratio) for ratio in surfaces.RESCALINGS]
_RESCALED: Rounds = [
    *([rescaled, hints.by_symmetry] for rescaled in _RESCALINGS),
    [_described(surfaces.THOROUGH_SCALED)],
    [alternation.from_many_starts],
]
SCANS = _on_surfaces(
    [
        [hints.from_landmarks, _described(surfaces.QUICK)],
        [_described(surfaces.THOROUGH), _starred(edges.THIN_OVERLAP), _starred(edges.TELLERS), hints.by_symmetry],
        [alternation.from_many_starts, hints.by_symmetry],
    ]
)
IN_SCENE = _on_surfaces(
    [
        [hints.from_landmarks, _described(surfaces.QUICK), _starred(edges.IN_SCENE)],
        [_described(surfaces.THOROUGH), _starred(edges.DEEP_IN_SCENE), hints.by_symmetry],
        [_starred(edges.THIN_OVERLAP), hints.by_symmetry],
    ]
)
SCALED_SCANS = _on_surfaces([[hints.from_landmarks, _described(surfaces.QUICK)], *_RESCALED])
STRETCHED_SCANS = _on_surfaces(
    [[hints.from_landmarks, surfaces.whitened], [_described(surfaces.STRETCHED)], *_RESCALED]
)


def _contour_level(probes: int, reach: float, steps: int, keep: int, resizing: bool = True) -> Level:
    refine = partial(samples.contour_on_samples, probes=probes, reach=reach, steps=steps, resizing=resizing)
    return Level(refine, partial(contour_evidence.on_surface, probes=probes), keep)


_CONTOUR_LEVELS = (
    _contour_level(20, 6.0, 6, keep=400, resizing=False),
    _contour_level(60, 2.0, 10, keep=40),
    _contour_level(400, 0.7, 10, keep=8),
    Level(pose.on_raw_data, partial(contour_evidence.on_surface, probes=400), keep=8),
)
CONTOUR = Route([[hints.from_landmarks, contours.scattered]], _CONTOUR_LEVELS, hinted_levels=_CONTOUR_LEVELS[1:])


def _around(propose: Proposer, effort: constellations.Effort = constellations.QUICK) -> Proposer:
    return partial(constellations.around, propose=propose, effort=effort)


_POINT_LEVELS = (
    Level(_as_is, point_evidence.likelihood, keep=10),
    Level(points.settled, point_evidence.closely, keep=10),
)
_POINT_ROUNDS: Rounds = [
    [_around(hints.from_landmarks), partial(constellations.by_frames_of_edges, effort=constellations.QUICK)],
    [_around(hints.in_one_frame), alternation.from_many_starts, outermost.by_outermost],
    [
        partial(constellations.by_frames_of_edges, effort=constellations.THOROUGH),
        _around(hints.from_leaders, constellations.THOROUGH),
    ],
]
POINTS = Route(_POINT_ROUNDS, _POINT_LEVELS, hinted=[_around(hints.from_init)])
_BENT_LEVELS = (
    Level(gaussian_warp.bent, point_evidence.likelihood, keep=10),
    *[Level(gaussian_warp.reheated, point_evidence.likelihood, keep=10)] * 2,
    Level(gaussian_warp.narrowed, point_evidence.closely, keep=10),
)
BENT_POINTS = Route(_POINT_ROUNDS, (*_POINT_LEVELS, *_BENT_LEVELS), gaussian_warp.pinned, POINTS.hinted, _BENT_LEVELS)

_WARP_LEVELS = (
    Level(surface_warp.coarsely, warp_evidence.on_samples, keep=4, within=0.7, apart=0.3),
    Level(surface_warp.further, warp_evidence.on_samples, keep=8, apart=0.3, names_rivals=True),
    Level(_as_is, _as_weighed, keep=1),
    Level(surface_warp.finely, warp_evidence.closely, keep=1),
)
_WARP_ROUNDS: Rounds = [
    [articulation.starts],
    [partial(articulation.with_spare_nodes, share=0.8), articulation.rematched, articulation.as_part_in_one_unit],
    [partial(articulation.with_spare_nodes, share=0.6), articulation.rematched],
    [articulation.as_part_of_any_size],
    [articulation.rematched],
]


def _finished_warp(problem: Problem, candidate: Candidate) -> Candidate:
    return warp_evidence.with_sureness(problem, surface_warp.finished(problem, candidate))


BENT_SURFACES = Route(_WARP_ROUNDS, _WARP_LEVELS, _finished_warp, hinted=[articulation.starts])


def routes_for(problem: Problem) -> list[Route]:
    """The next is tried only if nothing fits."""
    surfaces = problem.source.is_surface and problem.target.is_surface
    if problem.model != "nonrigid":
        if surfaces and problem.is_part:
            return [IN_SCENE]
        if surfaces:
            return [{"rigid": SCANS, "similarity": SCALED_SCANS, "affine": STRETCHED_SCANS}[problem.model]]
        # A noisy or cluttered set may still be the surface's likeness.
        return [CONTOUR, POINTS] if problem.target.is_surface else [POINTS]
    if surfaces and problem.source.dim == 3:
        return [BENT_SURFACES]
    if problem.settings.graph == "geodesic" or problem.settings.kernel == "surface":
        raise InputError(
            "graph='geodesic' and kernel='surface' need two surfaces: 3D meshes, or clouds dense enough for normals"
        )
    return [BENT_POINTS]


def runs_backwards(problem: Problem) -> bool:
    """The smaller side moves: more of its points have partners, and clutter is looked for in the target."""
    source, target = problem.source, problem.target
    if problem.model == "nonrigid":
        return False
    if source.is_surface and target.is_surface:
        return problem.size_ratio < 1 / 1.3
    return source.is_surface or (not target.is_surface and len(source.points) > 1.5 * len(target.points))
