"""Starts for a deformation between two surfaces: from poses where they place most of it, else from geodesics."""

from dataclasses import dataclass, replace

import numpy as np

from ..._geometry.cloud import Cloud
from ..._geometry.contacts import Probes
from ..._threads import spread
from ..._transforms.linear import dots, lengths, move, nearest_rotation, scale_of
from ..._types import Array
from ..candidate import Candidate, distinct, poses_of
from ..judge.surfaces import shares
from ..problem import Problem
from ..refine.deformation import Constraints, Deformation
from ..refine.samples import refined
from ..refine.surface_fit import COARSE, POSED, SurfaceFit, deformation_graph, manifold_of
from ..refine.surface_warp import as_candidate, fit_of
from . import alternation, geodesics, hints, surfaces
from .geodesics import GeodesicGraph, NodeMap

# Lengths are shares of the target's width, the root of its area.
CLOSE = 0.035  # distance within which a pose alone has placed a point
NEARLY_RIGID = 0.85  # share of points so placed, from which Euclidean edges serve and geodesics are not needed
OPPOSED = 0.15  # share of those points whose normals face opposite ways, from which signs are ignored
OPEN = 0.003  # share of samples on a rim, from which a shape may have been cropped
PART = 0.8  # share of the whole that a cropped side is then taken to have
SHEET = 0.2  # openness from which a shape has no outside to tell its handedness by
PATCH = 0.12  # reach of the matches that give a node its first turn
SEATING = (3e-3, 3e-3, 2e-3, 1e-3)  # stiffness of the steps that bring the graph onto a node map
ASKED = 1000  # samples a side that a pose is tried on


@dataclass(frozen=True)
class Placed:
    deformation: Deformation
    share: float  # of the points that the pose alone places
    ties: tuple[Array, Array]  # some samples that it pairs


def starts(problem: Problem, _: list[Candidate]) -> list[Candidate]:
    fit, edges = fit_of(problem), problem.settings.graph
    poses = rough_poses(problem) if problem.init is None else [problem.init]
    placed = sorted(spread(lambda pose: _placed(problem, pose), poses[:3]), key=lambda found: -found.share)
    share = placed[0].share
    if edges == "euclidean" or (edges == "auto" and share >= NEARLY_RIGID):
        signed = _signs_agree(fit, placed[0].deformation)
        near = [each.deformation for each in placed if each.share > share - 0.05]
        return [as_candidate(replace(each, side=each.side * signed)) for each in near]
    first, second = spread(_graph_of, (problem.source, problem.target))
    ties = [placed[0].ties] + ([] if problem.landmarks is None else [fit.landmark_samples])
    cut = [manifold.samples.rims.any(1).mean() > OPEN for manifold in (fit.source, fit.target)]
    sides = [1] if max(manifold.openness for manifold in (fit.source, fit.target)) < SHEET else [1, -1]
    maps = geodesics.find_maps(first, second, sides, ties)
    if cut[0]:  # a side with a rim may be only a part of the other
        maps += geodesics.find_maps(first, second, sides, ties, PART)[:3]
    if cut[1]:
        back = geodesics.find_maps(second, first, sides, [tie[::-1] for tie in ties], PART)
        maps += [found.reversed() for found in back[:3]]
    found = spread(lambda each: _seated(problem, first, second, each), maps) + [placed[0].deformation] * (
        edges == "auto"
    )
    level = COARSE if share >= NEARLY_RIGID else POSED  # with no limbs to follow, a soft graph would keep a twist
    return [as_candidate(each.on(deformation_graph(problem.source, level.nodes))) for each in found]


def rough_poses(problem: Problem) -> Array:
    """Similarities that bring two shapes roughly together though they differ in form, best first."""
    pair = source, target = problem.surfaces_at(*(surfaces.ROUGH * c.spacing for c in (problem.source, problem.target)))
    poses = [*poses_of(hints.from_landmarks(problem, [])), *surfaces.matched(problem, pair, surfaces.DEFORMED)]
    if len(poses) < 2:  # too smooth for descriptors
        poses += [*poses_of(alternation.from_many_starts(problem, []))]
    widths = list(target.spacing * np.geomspace(3, 1.5, 4))
    found = refined(np.array(poses), Probes.of(source, 300), target, "similarity", widths, problem.landmarks)
    scores = shares(problem, found, 300, 5, pair).on.prod(-1) - ~problem.respects_landmarks(found)
    found = found[np.argsort(-scores, kind="stable")]
    return found[distinct(move(found, problem.anchors), 0.24 * scale_of(found), 6)]


def _placed(problem: Problem, pose: Array) -> Placed:
    graph, fit = deformation_graph(problem.source, COARSE.nodes), fit_of(problem)
    linear = np.tile(pose[:3, :3], (len(graph.points), 1, 1))
    deformation = Deformation(graph, move(pose, graph.points), linear, float(scale_of(pose)))
    moved = fit.moved(deformation, ASKED)[1]
    rows, partners, past = fit.pairs(moved, ASKED, 0.0)
    gaps, alike = lengths(partners.points - moved.points[rows]), dots(partners.normals, moved.normals[rows])
    near = gaps < CLOSE * fit.width
    side = 1 if alike[near].sum() >= 0 else -1
    back = np.argsort((gaps / fit.width + 0.1 * (1 - side * alike))[len(moved.points) :])[:100]
    share = near[~past].mean() if past.mean() < 0.5 else near.mean()
    return Placed(replace(deformation, side=side), float(share), (rows[len(moved.points) :][back], back))


def _signs_agree(fit: SurfaceFit, deformation: Deformation) -> bool:
    """A cloud too sparse to show both faces of its thin walls has no outside, and its normals point anyhow."""
    if fit.source.is_mesh and fit.target.is_mesh:
        return True
    moved = fit.moved(deformation, ASKED)[1]
    rows, partners, past = fit.pairs(moved, ASKED, 0.0)
    alike = dots(partners.normals, moved.normals[rows])[~past]
    return bool(np.sum(alike < -0.5) <= OPPOSED * np.sum(np.abs(alike) > 0.5))


def _seated(problem: Problem, first: GeodesicGraph, second: GeodesicGraph, found: NodeMap) -> Deformation:
    """The start that a node map gives: each node of the deformation takes the turn of the matches around it."""
    fit, graph = fit_of(problem), deformation_graph(problem.source, POSED.nodes)
    source, target, scale = (
        fit.source.samples,
        fit.target.samples,
        fit.width / fit.source.width * np.sqrt(found.share),
    )
    rows, columns = first.rows[: len(found.plan)], second.rows[: found.plan.shape[1]]
    mass = found.plan.sum(1) + 1e-9
    plan = found.plan / mass[:, None]
    here, there = source.points[rows], plan @ target.points[columns]
    weights = np.exp(-((first.fields[: len(rows), graph.rows].T.astype(float) / PATCH) ** 2)) * mass**4 + 1e-200
    weights /= weights.sum(1, keepdims=True)
    middles, images = weights @ here, weights @ there
    moments = (weights[..., None] * (there - images[:, None])).mT @ (here - middles[:, None]) / scale
    turned = (weights[..., None] * (plan @ target.normals[columns])).mT @ source.normals[rows]
    linear = scale * nearest_rotation(moments + found.side * (0.4 * PATCH * fit.source.width) ** 2 * turned)
    deformation = Deformation(graph, images + np.einsum("nab,nb->na", linear, graph.points - middles), linear, scale)
    for stiffness in SEATING:
        gaps = lengths(deformation(graph.samples[rows]) - there) / (POSED.reach[0] * fit.width)
        constraints = Constraints.towards(graph.samples[rows], there, mass**2 / (1 + gaps**2) / len(rows))
        deformation = deformation.stepped([constraints, *fit.pins(graph)], stiffness)
    return replace(deformation, side=found.side)


def _graph_of(cloud: Cloud) -> GeodesicGraph:
    return cloud.kept("geodesics", lambda: GeodesicGraph(manifold_of(cloud)))
