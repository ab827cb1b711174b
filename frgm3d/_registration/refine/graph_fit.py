"""Non-rigid ICP on a deformation graph: its scale levels, from stiff and coarse to supple and fine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import meanwhile, spread
from ..._geometry.cloud import Cloud
from ..._geometry.detail.closest import closest_points_on
from ..candidate import INLIER_NOISES, Candidate, OnSurface
from ..fit import Fit
from ..problem import Problem
from .deformation import Deformation
from .final_warp import final_warp
from .graph_matchers import StepSettings, SurfaceMatcher, ViewMatcher, deformation_graph, manifold_of, view_of_a_whole
from .loop import Annealing, Matcher, Scales, alternate
from .robust import noise_of
from .smooth_matchers import LEAST_NOISE

AT_REST = 0.0012  # widths of mean motion in one step, under which a level goes to its finest scale


@dataclass(frozen=True)
class GraphLevel:
    """The settings of some steps on one graph. Pairs of numbers are those of the first step and of the last."""

    nodes: int
    samples: int
    steps: int
    stiffness: tuple[float, float]
    distance: tuple[float, float]
    normal_weight: float
    absorbs_stretch: bool = False  # a smooth stretch costs nothing. Off while fits are ranked by their strain

    def scales(self) -> list[StepSettings]:
        falling = zip(np.geomspace(*self.stiffness, self.steps), np.geomspace(*self.distance, self.steps))
        return [
            StepSettings(self.samples, stiffness, distance, self.normal_weight, self.absorbs_stretch)
            for stiffness, distance in falling
        ]


COARSE = GraphLevel(nodes=50, samples=700, steps=6, stiffness=(1.5e-2, 3e-4), distance=(0.12, 0.06), normal_weight=0.13)
POSED = GraphLevel(nodes=150, samples=900, steps=7, stiffness=(1e-3, 1.5e-4), distance=(0.13, 0.05), normal_weight=0.1)
MIDDLE = GraphLevel(
    nodes=150, samples=1500, steps=6, stiffness=(4e-4, 1.5e-4), distance=(0.05, 0.025), normal_weight=0.13
)
FINE = GraphLevel(
    360, 6000, 4, stiffness=(1.2e-4, 4e-5), distance=(0.02, 0.01), normal_weight=0.05, absorbs_stretch=True
)
STIFF_VIEW = GraphLevel(
    nodes=150, samples=1400, steps=14, stiffness=(1e-1, 2e-4), distance=(0.25, 0.035), normal_weight=0.25
)
ONTO_VIEW = GraphLevel(
    nodes=150, samples=600, steps=11, stiffness=(3e-3, 2e-4), distance=(0.12, 0.035), normal_weight=0.15
)
FINE_VIEW = GraphLevel(
    nodes=360, samples=2500, steps=4, stiffness=(3e-4, 6e-5), distance=(0.03, 0.012), normal_weight=0.08
)


@dataclass(eq=False, kw_only=True)
class Deformed(OnSurface):
    """A deformation that follows the source's own surface."""

    deformation: Deformation

    @classmethod
    def of(cls, deformation: Deformation) -> "Deformed":
        return cls(deformation.pose, deformation=deformation)

    @property
    def forward_pose(self) -> Array:
        return self.pose

    def moved(self, points: Array) -> tuple[Array, Array]:
        graph = self.deformation.graph
        bound = graph.near_samples(points, graph.manifold.sample_tree.nearest(points)[1])
        return self.deformation(bound), self.deformation.linear_at(bound)

    def apply(self, points: Array) -> Array:
        return self.moved(points)[0]

    def as_fit(self) -> Fit:
        return Fit(self.pose, final_warp(self.deformation), inlier_residual=INLIER_NOISES * self.noise)


def deformations_of(candidates: list[Candidate]) -> list[Deformation]:
    """The deformation graphs among the `candidates`."""
    return [each.deformation for each in candidates if isinstance(each, Deformed)]


def fitted(problem: Problem, start: Deformation, matcher: Matcher, *levels: GraphLevel) -> Deformed:
    """Non-rigid ICP from the `start`, through each of the `levels` in turn."""
    for level in levels:
        graph = deformation_graph(problem.source, level.nodes)
        tolerance = AT_REST * start.scale * graph.manifold.width
        start = alternate(start.on(graph), matcher, Annealing(level.scales(), tolerance))
    return Deformed.of(start)


def coarse_fit(problem: Problem, candidates: list[Candidate], steps: slice) -> list[Candidate]:
    """Some `steps` of the first level, each start on its own graph: few nodes if nearly rigid, more if it has limbs."""
    matcher = SurfaceMatcher.of(problem)

    def from_one(start: Deformation) -> Candidate:
        scales = (COARSE if start.graph.count == COARSE.nodes else POSED).scales()
        return Deformed.of(alternate(start.on(start.graph), matcher, Scales(scales[steps])))

    return spread(from_one, deformations_of(candidates))


def onto_view(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Between a whole and a view of it, in place of both coarse levels. No boundary helps it along."""
    matcher = ViewMatcher.of(problem)
    return spread(lambda start: fitted(problem, start, matcher, ONTO_VIEW), deformations_of(candidates))


def medium_fit(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Each fit continued on a finer graph, on which they are then ranked."""
    matcher = SurfaceMatcher.of(problem)
    return spread(lambda start: fitted(problem, start, matcher, MIDDLE), deformations_of(candidates))


def fine_fit(problem: Problem, candidate: Candidate) -> Candidate:
    """One fit continued on the finest graph."""
    graph = deformation_graph(problem.source, FINE.nodes)
    matcher = SurfaceMatcher.of(problem) if view_of_a_whole(problem) is None else ViewMatcher.of(problem)
    with meanwhile(lambda: graph.dense):  # which the final warp needs
        return fitted(problem, deformations_of([candidate])[0], matcher, FINE)


def preparations(problem: Problem) -> list[Callable[[], object]]:
    """Tasks that build what any fit of the graph needs, in the order of need."""
    manifolds = [partial(manifold_of, cloud) for cloud in problem.clouds]
    return [*manifolds, *(partial(deformation_graph, problem.source, each.nodes) for each in (COARSE, MIDDLE, FINE))]


def between_views(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """From each smooth deformation, and from its pose alone: it may have begun to follow a limb, or the wrong one."""
    graph, starts = deformation_graph(problem.source, STIFF_VIEW.nodes), []
    for candidate in candidates:
        posed, warp = Deformation.of_pose(graph, candidate.pose), candidate.as_fit().warp
        assert warp is not None
        starts += [posed, posed.following(warp)]
    matcher, details = ViewMatcher.of(problem), spread(Cloud.detail, problem.clouds)

    def from_one(start: Deformation) -> Candidate:
        found, spacing = fitted(problem, start, matcher, STIFF_VIEW, FINE_VIEW), problem.target.spacing
        closest = closest_points_on(details[1], found.apply(problem.source.surface().members), spacing)
        found.sensor_noise = max(
            float(np.hypot(start.scale * details[0].noise, 0.5 * details[1].noise)), LEAST_NOISE * spacing
        )
        found.noise = (
            noise_of(closest.residuals[closest.is_valid], found.sensor_noise) if closest.is_valid.any() else spacing
        )
        return found

    return spread(from_one, starts)
