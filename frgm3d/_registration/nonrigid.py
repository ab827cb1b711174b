"""The non-rigid model on surfaces: starts from Euclidean and geodesic graphs, each fitted, and the best fit kept."""

from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._geometry.cloud import Cloud
from .._threads import spread
from .._transforms.linear import dots, fit_pose, lengths, move, nearest_rotation, scale_of
from .._types import Array
from . import gaussian_search, surface_search
from .judge.warps import JUDGED, Attempt, doubts_about, judged
from .problem import Fit, Problem, Settings
from .progress import log
from .propose import geodesics as geodesic_search
from .propose.geodesics import GeodesicGraph, NodeMap
from .refine.deformation import Constraints, Deformation
from .refine.final_warp import final_warp, warp_at
from .refine.surface_warp import COARSE, FINE, MIDDLE, POSED, Level, SurfaceFit, deformation_graph, manifold_of

# Lengths are shares of the target's width, the root of its area.
CLOSE = 0.035  # distance within which a pose alone has placed a point
NEARLY_RIGID = 0.85  # share of points so placed, from which Euclidean edges serve and geodesics are not needed
OPPOSED = 0.15  # share of those points whose normals face opposite ways, from which signs are ignored
OPEN = 0.003  # share of samples on a rim, from which a shape may have been cropped
PART = 0.8  # share of the whole that a cropped side is then taken to have
SHEET = 0.2  # openness from which a shape has no outside to tell its handedness by
PATCH = 0.12  # reach of the matches that give a node its first turn
SEATING = (3e-3, 3e-3, 2e-3, 1e-3)  # stiffness of the steps that bring the graph onto a node map
COPY_STRAIN = 0.03  # mean strain under which the target may be a plain copy


def find_warp(problem: Problem, settings: Settings) -> Fit:
    source, target = problem.source, problem.target
    if source.dim == 3 and source.is_surface and target.is_surface:
        return _Search(problem, settings).run()
    if settings.graph == "geodesic" or settings.kernel == "surface":
        raise InputError(
            "graph='geodesic' and kernel='surface' need two surfaces: 3D meshes, or clouds dense enough for normals"
        )
    return gaussian_search.search(problem, settings.stiffness)


class _Search:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        spread(manifold_of, (problem.source, problem.target))
        self.fit = SurfaceFit(problem.source, problem.target, problem.landmarks, settings.stiffness)

    def run(self) -> Fit:
        attempts = sorted(self._attempts(), key=lambda attempt: attempt.cost)
        best = attempts[0]
        if best.strain < COPY_STRAIN and (copy := gaussian_search.as_copy(self.problem, _pose(best.deformation))):
            return copy
        for level in (MIDDLE, FINE):
            self._report(best.deformation)
            best = self._advanced(best, level)
        costs = [round(attempt.cost, 4) for attempt in attempts]
        log.debug("misfit %.4f, strain %.3f, overlap %.2f; costs %s", best.misfit, best.strain, best.overlap, costs)
        pose, warp = _pose(best.deformation), final_warp(best.deformation, self.problem.landmarks)
        doubts, noise = doubts_about(best, attempts, self.problem, self.fit.width), 3 * best.misfit * self.fit.width
        if self.settings.kernel == "gaussian":
            return Fit(pose, doubts, noise, gaussian_search.through(self.problem, pose, warp))
        return Fit(pose, doubts, noise, warp)

    def _attempts(self) -> list[Attempt]:
        """Coarse fits from every start worth trying."""
        problem, graph = self.problem, self.settings.graph
        poses = (
            surface_search.rough_poses(replace(problem, model="similarity")) if problem.init is None else [problem.init]
        )
        placed = sorted(spread(self._placed, poses[:3]), key=lambda found: -found[0].overlap)
        share = placed[0][0].overlap
        log.debug("a pose alone places %.2f", share)
        if graph == "euclidean" or (graph == "auto" and share >= NEARLY_RIGID):
            self.fit.signed = self._signs_agree(placed[0][0])
            starts = [attempt for attempt, _ in placed if attempt.overlap > share - 0.05]
            return spread(lambda attempt: self._advanced(attempt, COARSE), starts)
        first, second = spread(_graph_of, (problem.source, problem.target))
        ties = [placed[0][1]] + ([] if problem.landmarks is None else [self.fit.landmark_samples])
        cut = [manifold.samples.rims.any(1).mean() > OPEN for manifold in (self.fit.source, self.fit.target)]
        sides = [1] if max(manifold.openness for manifold in (self.fit.source, self.fit.target)) < SHEET else [1, -1]
        maps = geodesic_search.find_maps(first, second, sides, ties)
        if cut[0]:  # a side with a rim may be only a part of the other
            maps += geodesic_search.find_maps(first, second, sides, ties, PART)[:3]
        if cut[1]:
            back = geodesic_search.find_maps(second, first, sides, [tie[::-1] for tie in ties], PART)
            maps += [found.reversed() for found in back[:3]]
        starts = spread(lambda found: self._seated(first, second, found), maps)
        level = COARSE if share >= NEARLY_RIGID else POSED  # with no limbs to follow, a soft graph would keep a twist
        return spread(lambda attempt: self._advanced(attempt, level), starts + [placed[0][0]] * (graph == "auto"))

    def _placed(self, pose: Array) -> tuple[Attempt, tuple[Array, Array]]:
        """The start that a pose gives, with the share of points that it places; and some samples that it pairs."""
        graph, fit = deformation_graph(self.problem.source, COARSE.nodes), self.fit
        linear = np.tile(pose[:3, :3], (len(graph.points), 1, 1))
        deformation = Deformation(graph, move(pose, graph.points), linear, float(scale_of(pose)))
        moved = fit.moved(deformation, JUDGED, 1)[1]
        rows, partners, past = fit.pairs(moved, JUDGED, 0.0)
        gaps, alike = lengths(partners.points - moved.points[rows]), dots(partners.normals, moved.normals[rows])
        near = gaps < CLOSE * fit.width
        side = 1 if alike[near].sum() >= 0 else -1
        back = np.argsort((gaps / fit.width + 0.1 * (1 - side * alike))[len(moved.points) :])[:100]
        share = near[~past].mean() if past.mean() < 0.5 else near.mean()
        return Attempt(deformation, side, overlap=float(share)), (rows[len(moved.points) :][back], back)

    def _signs_agree(self, attempt: Attempt) -> bool:
        """A cloud too sparse to show both faces of its thin walls has no outside, and its normals point anyhow."""
        if self.fit.source.is_mesh and self.fit.target.is_mesh:
            return True
        moved = self.fit.moved(attempt.deformation, JUDGED, attempt.side)[1]
        rows, partners, past = self.fit.pairs(moved, JUDGED, 0.0)
        alike = dots(partners.normals, moved.normals[rows])[~past]
        return bool(np.sum(alike < -0.5) <= OPPOSED * np.sum(np.abs(alike) > 0.5))

    def _seated(self, first: GeodesicGraph, second: GeodesicGraph, found: NodeMap) -> Attempt:
        """The start that a node map gives: each graph node takes the turn of the matches around it."""
        fit, graph = self.fit, deformation_graph(self.problem.source, POSED.nodes)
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
        deformation = Deformation(
            graph, images + np.einsum("nab,nb->na", linear, graph.points - middles), linear, scale
        )
        for stiffness in SEATING:
            gaps = lengths(deformation(graph.samples[rows]) - there) / (POSED.reach[0] * fit.width)
            constraints = Constraints.towards(graph.samples[rows], there, mass**2 / (1 + gaps**2) / len(rows))
            deformation = deformation.stepped([constraints, *fit.pins(graph)], stiffness)
        return Attempt(deformation, found.side)

    def _advanced(self, attempt: Attempt, level: Level) -> Attempt:
        return judged(self.fit, self.fit.run(attempt.deformation, level, attempt.side), attempt.side)

    def _report(self, deformation: Deformation) -> None:
        self.problem.report("deform", _pose(deformation), lambda: warp_at(deformation, deformation.graph.samples))


def _graph_of(cloud: Cloud) -> GeodesicGraph:
    return cloud.kept("geodesics", lambda: GeodesicGraph(manifold_of(cloud)))


def _pose(deformation: Deformation) -> Array:
    """The global part: the similarity nearest to the deformation."""
    return fit_pose("similarity", deformation.graph.points, deformation.places)
