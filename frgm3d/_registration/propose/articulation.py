"""Starts for a deformation graph from FRGM-G on geodesic graphs. A `share` is the source's area over the target's."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.lazy_scipy import cdist
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..candidate import Candidate
from ..problem import Problem
from ..refine.deformation import Deformation
from ..refine.graph_fit import COARSE, POSED, Deformed, deformations_of
from ..refine.graph_matchers import (
    WIDE_OPEN,
    SurfaceMatcher,
    ViewMatcher,
    deformation_graph,
    manifold_of,
    view_of_a_whole,
)
from . import geodesics
from .geodesics import GeodesicGraph
from .node_maps import from_node_map
from .placements import Placement, of_scale, placements_of

LARGER = 1.25  # share from which the source is the whole and the target its part
SMALL_PART = 0.4  # share under which the whole needs more nodes
WHOLE_NODES = 440  # of the geodesic graph that such a part is sought in
SHEET = 0.2  # openness from which a shape has no outside to tell its handedness by
PAIR_COST = 6  # neighbour queries that FRGM-G costs, from all its starts, for each pair of nodes
VIEW_FINALISTS = 6  # maps: occlusion cuts a view's geodesics, so their cost ranks the maps poorly
REMATCHED = 3  # fits


def as_wholes(problem: Problem, placements: list[Placement]) -> list[Candidate]:
    """Starts for two shapes that hold the same surface: the best geodesic maps, and the best rough pose."""
    found, best = _by_geodesics(problem, placements, 1.0), placements[0]
    if problem.settings.graph == "auto" or problem.init is not None:  # a caller's start is never lost
        found.append(best.deformation)
    level = COARSE if best.is_nearly_rigid else POSED  # with no limbs to follow, a soft graph would keep a twist
    return [Deformed.of(each.on(deformation_graph(problem.source, level.nodes))) for each in found]


def with_surplus(problem: Problem, placements: list[Placement], share: float) -> list[Candidate]:
    """For two wholes, of which either may hold some surface that the other lacks."""
    return [Deformed.of(each) for way in (share, 1 / share) for each in _by_geodesics(problem, placements, way)]


def as_part(problem: Problem, placements: list[Placement], share: float) -> list[Candidate]:
    """By rough poses and by geodesics. Empty if the side that would be the part has no wide boundary."""
    matcher = SurfaceMatcher.of(problem)
    if (matcher.source if share < 1 else matcher.target).boundary_share < WIDE_OPEN:
        return []
    scale = np.sqrt(share) * matcher.width / matcher.source.width
    # A similarity shrinks or swells to cover limbs that have moved, so the graph tends to the share's own scale.
    found = [
        replace(each.deformation, scale=scale) for each in placements_of(problem, of_scale(problem, scale, placements))
    ]
    if problem.settings.graph != "euclidean":
        found += _by_geodesics(problem, placements, share)
    return [Deformed.of(each) for each in found]


def rematched(problem: Problem, fits: list[Candidate]) -> list[Candidate]:
    """A fit cannot see a limb that it left far behind. FRGM-G, started from that fit, can."""
    return spread(lambda deformation: _rematched(problem, deformation), deformations_of(fits)[:REMATCHED])


def by_symmetry(problem: Problem, fit: Candidate) -> list[Candidate]:
    """A part's other places: where the whole's own near symmetries, which FRGM-G finds too, take the `fit`."""
    (deformation,) = deformations_of([fit])
    share = SurfaceMatcher.of(problem).area_ratio(deformation)
    symmetries = geodesics.symmetries_of(_graphs(problem, share)[int(share <= LARGER)])
    return spread(lambda symmetry: _rematched(problem, deformation, symmetry), symmetries)


def _rematched(problem: Problem, deformation: Deformation, symmetry: Array | slice = slice(None)) -> Candidate:
    """`symmetry` names, for each node of the whole, the node whose correspondence it is to take."""
    matcher, normal_sign = SurfaceMatcher.of(problem), _known_sign(problem) or deformation.normal_sign or 1
    share = matcher.area_ratio(deformation)
    first, second = _graphs(problem, share)
    ends = (
        matcher.neighbours.moved(replace(deformation, normal_sign=normal_sign))[first.rows],
        matcher.neighbours.samples[second.rows],
    )
    gaps = cdist(*(end.keys(POSED.normal_weight * matcher.width) for end in ends)) / matcher.width
    if share <= LARGER:
        found = geodesics.rematch(first, second, gaps[:, symmetry], normal_sign, share)
    else:
        found = geodesics.rematch(second, first, gaps[symmetry].T / np.sqrt(share), normal_sign, 1 / share).reversed()
    return Deformed.of(from_node_map(problem, first, second, found))


def _by_geodesics(problem: Problem, placements: list[Placement], share: float) -> list[Deformation]:
    matcher, (first, second) = SurfaceMatcher.of(problem), _graphs(problem, share)
    seeds = [each.pairs for each in placements] + ([] if problem.landmarks is None else [matcher.landmark_samples])
    is_sheet = max(manifold.openness for manifold in (matcher.source, matcher.target)) >= SHEET
    normal_signs = [normal_sign] if (normal_sign := _known_sign(problem)) else [1, -1] if is_sheet else [1]
    problem.work.add(PAIR_COST * len(normal_signs) * len(first.rows) * len(second.rows))
    finalists = geodesics.FINALISTS if view_of_a_whole(problem) is None else VIEW_FINALISTS
    if share <= 1:
        maps = geodesics.find_maps(first, second, normal_signs, seeds, share, finalists)
    else:
        back = geodesics.find_maps(second, first, normal_signs, [pairs[::-1] for pairs in seeds], 1 / share, finalists)
        maps = [found.reversed() for found in back]
    return spread(lambda each: from_node_map(problem, first, second, each), maps)


def _known_sign(problem: Problem) -> int | None:
    """A view's camera tells its outside, which a sheet does not otherwise have."""
    return None if view_of_a_whole(problem) is None else ViewMatcher.of(problem).normal_sign


def _graphs(problem: Problem, share: float) -> list[GeodesicGraph]:
    def graph(job: tuple[Cloud, float]) -> GeodesicGraph:
        cloud, others_share = job
        count = WHOLE_NODES if others_share < SMALL_PART else geodesics.NODES[-1]
        return cloud.cached(("geodesics", count), lambda: GeodesicGraph(manifold_of(cloud), count))

    return spread(graph, [(problem.source, 1 / share), (problem.target, share)])
