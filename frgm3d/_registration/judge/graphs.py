"""The evidence for deformations between two surfaces. Lengths are shares of the smaller shape's width."""

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..._transforms.linear import dots, lengths, unit
from ..candidate import Candidate, Evidence
from ..problem import Problem
from ..refine.deformation import Deformation
from ..refine.graph_fit import MIDDLE, Deformed
from ..refine.graph_matchers import SurfaceMatcher, ViewMatcher, deformation_graph, manifold_of, view_of_a_whole
from .calibration import log_score
from .constraint import rigid_constraint

QUERIES = 1000  # samples a side that a fit is judged on
NORMAL_WEIGHT = 0.02  # that a unit change of normal counts as
LOST = 0.04  # misfit beyond which a point is simply unmatched
PAST_COST = 0.012  # misfit of a point past the other's boundary: more than a fair fit's, or all would shrink
SCORE_ERROR = 0.2  # nats, or 2% of the cost: it is a mean over a thousand samples a side
VIEW_SCORE_ERROR = 0.4  # the same for a view: only one side counts, and its cost has no constant part
PART_AREA = 0.7  # share of the source's area under which the target is a part of it, and not a thinner likeness
STRAIN_COST = 0.018  # misfit that a unit of mean strain counts as
VIEW_STRAIN_COST = 0.006  # the same beside a view, whose limbs are mostly hidden: a wrong fit need not strain them
# A point's likely error is its surroundings' misfit and strain, and these; fitted on the benchmarks' landmarks.
SHARED_ERROR = 0.6  # of the whole fit's cost
SLIDE = 0.008  # on a surface with no features
FEATURES = 0.03  # sample spacings by which the heights around a point vary, where they halve that
AFAR = 0.08  # between two points of the source that should not end in one place
HALF_SURE = 0.03  # the error at which the confidence is a half


def graph_evidence(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    """The evidence for each fitted deformation graph."""
    return spread(lambda candidate: _evidence(problem, candidate), candidates)


def confidence_on_graph(problem: Problem, candidate: Deformed) -> tuple[Array, Array]:
    """The source's samples (n, 3), and (n,) from 0 to 1 how surely each is placed."""
    deformation = candidate.deformation
    source, graph = deformation.graph.manifold, deformation.graph
    (misfits, _), (past, _) = _misfits(problem, deformation, None)
    ends, count = graph.edges.ravel(), len(graph.rows)
    strains = np.bincount(ends, np.repeat(deformation.strains(), 2), count) / np.bincount(ends, None, count).clip(1)
    local = np.minimum(misfits, LOST) + STRAIN_COST * dots(strains[graph.samples.nodes], graph.samples.weights)
    variety = source.smoothed((source.heights - source.smoothed(source.heights)) ** 2, 3) / source.spacing**2
    shared = SHARED_ERROR * (candidate.evidence.misfit + STRAIN_COST * candidate.evidence.strain)
    errors = source.smoothed(local, 2) + shared + SLIDE / (1 + variety / FEATURES**2)
    alone = (1 - source.smoothed(_doubled(problem, deformation))) ** 2
    point_confidence = alone * (1 - source.smoothed(past * 1.0)) / (1 + (errors / HALF_SURE) ** 2)
    return source.samples.points, np.clip(point_confidence, 0, 1)


def _doubled(problem: Problem, deformation: Deformation) -> Array:
    """For each sample, the share of its new neighbours that came from afar: two limbs on one cannot both be right."""
    source, moved = deformation.graph.manifold, SurfaceMatcher.of(problem).neighbours.moved(deformation)
    keys = np.hstack([moved.points, NORMAL_WEIGHT * deformation.scale * source.width * moved.normals])
    rest = source.samples.points
    return (lengths(rest[Tree(keys).around_own(8)[1]] - rest[:, None]) > AFAR * source.width).mean(1)


def _evidence(problem: Problem, candidate: Candidate) -> Evidence:
    assert isinstance(candidate, Deformed)
    deformation = candidate.deformation
    if (view := view_of_a_whole(problem)) is not None:  # the whole's hidden side is explained, and costs nothing
        misfits = _misfits_of_view(problem, deformation, view)
        ratio = SurfaceMatcher.of(problem).area_ratio(deformation)
        overlap = (1 + min(ratio, 1 / ratio)) / 2
        lost, strain_cost = float(np.mean(misfits > LOST)), VIEW_STRAIN_COST
        misfit = unstrained = float(np.minimum(misfits, LOST).mean())
    else:
        sides, past = _misfits(problem, deformation, QUERIES)
        shared = [side[~beyond] if not beyond.all() else np.full(1, np.inf) for side, beyond in zip(sides, past)]
        misfit = float(np.mean([np.minimum(side, LOST).mean() for side in shared]))
        lost = max(float(np.mean(side > LOST)) for side in shared)
        # A whole gains nothing by crowding more of itself onto a part than the part's area.
        part_share = _part_share(problem, deformation)
        overlap = (min(1 - float(past[0].mean()), part_share) + 1 - float(past[1].mean())) / 2
        unstrained = overlap * misfit + (1 - overlap) * PAST_COST
        strain_cost = STRAIN_COST / part_share  # or the side that rides along would dilute it

    # On a finer graph the same map would show less strain.
    is_finer = deformation.graph.count > MIDDLE.nodes
    coarse = deformation.on(deformation_graph(problem.source, MIDDLE.nodes)) if is_finer else deformation
    strain = float(coarse.strains().mean() + 0.5 * np.abs(coarse.log_scales()).mean())
    held = np.inf if problem.landmarks is not None else min(map(_own_constraint, problem.clouds))
    noise = misfit * SurfaceMatcher.of(problem).width
    return Evidence(
        score=-log_score(unstrained + strain_cost * strain),
        score_error=SCORE_ERROR if view is None else VIEW_SCORE_ERROR,
        overlap=overlap,
        misfit=unstrained,
        unmatched=lost,
        strain=strain,
        constraint=held,
        noise=noise,
    )


def _part_share(problem: Problem, deformation: Deformation) -> float:
    """The share of the source's area that the target can hold; 1 unless the target is plainly a part."""
    share = 1 / SurfaceMatcher.of(problem).area_ratio(deformation)
    return share if share < PART_AREA else 1.0


def _misfits(problem: Problem, deformation: Deformation, count: int | None) -> tuple[list[Array], list[Array]]:
    """For either side's samples: the residual to the correspondence, and whether that is past a boundary."""
    matched = SurfaceMatcher.of(problem).neighbours
    pairs = matched.pairs(deformation, count, NORMAL_WEIGHT)
    moved, fixed = pairs.moved, pairs.fixed
    gaps = (fixed.points - moved.points) / pairs.width
    # Two samples never coincide.
    slack = max(1 / np.sqrt(pairs.count), matched.target.width / pairs.width / np.sqrt(len(matched.dense.points)))
    misfits = _misfits_of(gaps, moved.normals, fixed.normals, slack)
    return np.split(misfits, [pairs.count]), np.split(pairs.past, [pairs.count])


def _misfits_of_view(problem: Problem, deformation: Deformation, view: int) -> Array:
    """For samples of the side `view`, each of which has to lie on the whole."""
    matcher, binding = ViewMatcher.of(problem), deformation.graph.samples
    source, target = (manifold_of(cloud) for cloud in problem.clouds)
    moved = deformation(binding), deformation.turn(binding, matcher.source.normals)
    sides = [
        (*moved, deformation.scale * source.width, deformation.scale * source.spacing),
        (matcher.target.points, matcher.target.normals, target.width, target.spacing),
    ]
    (points, normals, width, _), (others, other_normals, _, spacing) = sides[view], sides[1 - view]
    points, normals, normal_weight = points[:QUERIES], normals[:QUERIES], 2 * NORMAL_WEIGHT * width
    nearest = Tree(np.hstack([others, normal_weight * other_normals])).nearest(
        np.hstack([points, normal_weight * normals])
    )[1]
    return _misfits_of((others[nearest] - points) / width, normals, other_normals[nearest], spacing / width)


def _misfits_of(gaps: Array, normals: Array, other_normals: Array, slack: float) -> Array:
    """Of pairs: the point-to-plane residual, the gap beyond the `slack`, and the difference of their normals."""
    residuals, beside = dots(gaps, unit(normals + other_normals)), np.maximum(lengths(gaps) - slack, 0)
    return np.sqrt(residuals**2 + beside**2 + (0.5 * NORMAL_WEIGHT * lengths(normals - other_normals)) ** 2)


def _own_constraint(cloud: Cloud) -> float:
    samples = manifold_of(cloud).samples
    points, normals = samples.points[:QUERIES], samples.normals[:QUERIES]
    return cloud.cached("constraint", lambda: rigid_constraint(points, (normals, normals)))
