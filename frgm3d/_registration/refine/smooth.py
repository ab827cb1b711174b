"""The least deformation that explains the data: a Gaussian process between two surfaces, from coarse to fine.

Each scale level adds components half as wide. The fit ends where that no longer predicts the points that were held
out. If even the first level does not, the answer is the pose.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..._geometry.points.sampling import farthest, poisson_disk
from ..._geometry.samples.salience import drawn
from ..._transforms.gaussian_process import SmoothMap
from ..._transforms.linear import move, scale_of
from ..._transforms.warps import SurfaceWarp, inverse_of
from ..candidate import INLIER_NOISES, Candidate, OnSurface
from ..fit import Fit
from ..problem import Problem
from .icp import fine_icp
from .loop import Annealing, UntilConverged, alternate
from .noisy_copies import onto_noisy_copies
from .smooth_matchers import DetailResiduals, LinearConstraints, SurfacePair
from .smooth_model import ControlPoints, SmoothModel

# Lengths are in the moving side's radii.
MODES = (0, 20, 45, 85, 150)  # for each axis, once so many levels are in use
ROUGH_AMPLITUDES = np.array([0.08, 0.05, 0.025])  # the amplitude that each component is taken to have at first
ROUGH_MODES = (12, 30, 70)
ROUGH_KERNELS = np.split(np.geomspace(0.25, 0.05, 12), [3, 6])  # the robust kernel's widths, level by level
AT_REST = 0.001  # mean motion in one step, under which the kernel narrows at once
ROUGH_QUERIES, QUERIES = 700, 2400
NEAR = 4.0  # node spacings from the other side, within which a sample may come to have a correspondence
HELD_OUT = 4  # one query point in so many only validates
BRIEF_STEPS, STEPS = 3, 6  # on one level, at most
CONVERGED = 0.4  # noise levels of motion, after which a level is left
SIGNIFICANT = 3.0  # standard errors by which a level has to predict better
LIKELY = 1.0  # the same where the residuals exceed the noise, so that something is left to explain
LEAST_GAIN = 0.04  # and squared noise levels for each point
AT_NOISE = 1.5  # times the sensors' noise, above which the next level is tried even if this one gained nothing
OFFSET_POINTS, OFFSET = 40, 0.2  # how many places off the surface keep their distances, and how far off
STIFF_NOISE = 0.015  # its square, times the caller's stiffness less 1, is added to the noise's variance
SMALLER = 1.15  # ratio of the widths from which the smaller side is the one that moves

Fitted = tuple[SmoothModel, DetailResiduals]


@dataclass(eq=False, kw_only=True)
class Smooth(OnSurface):
    """A smooth deformation of space."""

    smooth_map: SmoothMap
    supports: Array  # places all over the source
    stiffened: SmoothMap | None = None  # as the caller's stiffness wants it
    undeformed: Candidate | None = None  # the pose from ICP, where no deformation predicts better

    @property
    def forward_pose(self) -> Array:
        return self.smooth_map.pose

    def moved(self, points: Array) -> tuple[Array, Array]:
        return self.smooth_map.with_jacobians(points)

    def apply(self, points: Array) -> Array:
        return self.smooth_map.inverse_with_jacobians(points)[0] if self.backwards else self.smooth_map(points)

    def as_fit(self) -> Fit:
        smooth_map = self.stiffened or self.smooth_map
        images, linear = (
            smooth_map.inverse_with_jacobians(self.supports)
            if self.backwards
            else smooth_map.with_jacobians(self.supports)
        )
        return Fit(self.pose, SurfaceWarp(self.supports, images, linear), inlier_residual=INLIER_NOISES * self.noise)


@dataclass(frozen=True)
class OnSamples:
    pair: SurfacePair

    def match(self, model: SmoothModel, width: float) -> LinearConstraints:
        return self.pair.on_samples(model.queries, model.smooth_map.pose, max(width * model.unit, self.pair.fixed.step))


@dataclass(frozen=True)
class OnDetail:
    """Closest points at full resolution. The `weights` of the query points can hold some of them out."""

    pair: SurfacePair
    weights: Array

    def match(self, model: SmoothModel, _: object = None) -> DetailResiduals:
        found = self.pair.on_detail(model.queries, model.smooth_map.pose)
        return replace(found, constraints=found.constraints.scaled(self.weights))


def coarse_fit(problem: Problem, candidates: list[Candidate], is_start: bool = False) -> list[Candidate]:
    """On the even samples, with the usual amplitudes. A start goes on from the caller's deformation, if any."""

    def fitted(candidate: Candidate) -> Candidate:
        model, pair, backwards = _prepared(problem, candidate, ROUGH_QUERIES)
        levels = list(enumerate(ROUGH_KERNELS))
        if is_start and (warp := problem.init_warp) is not None:
            model = replace(model, moved=(inverse_of(warp) if backwards else warp)(model.at_rest))
            levels = [(len(levels) - 1, ROUGH_KERNELS[-1][-4:])]
        for level, widths in levels:
            model = model.with_prior(ROUGH_AMPLITUDES[: level + 1] * model.unit, ROUGH_MODES[level])
            model = alternate(model, OnSamples(pair), Annealing(list(widths), AT_REST * model.unit))
        return _as_candidate(problem, model, backwards)

    return spread(fitted, candidates)


def medium_fit(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """A few steps on the caller's own points, which show whether the finer levels are worth their cost."""

    def fitted(candidate: Candidate) -> Candidate:
        model, pair, backwards = _prepared(problem, candidate, 2 * ROUGH_QUERIES)
        matcher = OnDetail(pair, np.ones(len(pair.rows)))
        model = alternate(
            model.with_prior(model.amplitudes, ROUGH_MODES[-1]), matcher, UntilConverged(BRIEF_STEPS, CONVERGED)
        )
        return _as_candidate(problem, model, backwards, pair.last_noise, pair.sensor_noise)

    spread(Cloud.noise, problem.clouds)
    return spread(fitted, candidates)


def fine_fit(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """On the caller's own points, with as many scale levels as cross-validation bears out."""

    def fitted(candidate: Candidate) -> Candidate:
        start, pair, backwards = _prepared(problem, candidate, QUERIES)
        poses = fine_icp(problem, [Candidate(candidate.pose)])
        undeformed = [start.at_pose(np.linalg.inv(each.pose) if backwards else each.pose) for each in poses]
        best, closest = _validated(start, undeformed, pair)
        constraints = closest.constraints
        freer = max(best, start, key=lambda model: len(model.amplitudes))  # it is the nearer to any copies
        if paired := _on_copies(freer, closest, pair):
            best, closest, constraints = paired
        if best in undeformed:
            found = _as_candidate(problem, best, backwards, closest.noise, pair.sensor_noise)
            return replace(found, undeformed=poses[undeformed.index(best)])
        found = _as_candidate(problem, best.fitted_to(constraints)[0], backwards, closest.noise, pair.sensor_noise)
        stiffness = problem.settings.stiffness
        if stiffness != 1:
            added = max(stiffness - 1, 0) * (STIFF_NOISE * best.unit / closest.noise) ** 2
            weights = np.full(len(best.queries), 1 / (min(stiffness, 1) + added))
            found.stiffened = best.fitted_to(constraints.scaled(weights))[0].smooth_map
        return found

    spread(Cloud.noise, problem.clouds)
    return spread(fitted, candidates)


def _validated(start: SmoothModel, undeformed: list[SmoothModel], pair: SurfacePair) -> Fitted:
    """A pose, or the fit with one level, those of the `start`, or one more: the last that predicts clearly better."""
    is_held_out = np.arange(len(pair.rows)) % HELD_OUT == 0
    matcher = OnDetail(pair, ~is_held_out)

    def with_residuals(model: SmoothModel) -> Fitted:
        return model, pair.on_detail(model.queries, model.smooth_map.pose)

    def converged(last: Fitted, amplitudes: Array, steps: int) -> Fitted:
        model, known = last
        if steps == STEPS and pair.clouds[0].noise() > 0:
            model = model.denoised(known.own_errors)
        model = model.with_prior(amplitudes, MODES[len(amplitudes)], learns=True)
        model, step = model.fitted_to(known.constraints.scaled(matcher.weights))
        if step > CONVERGED * known.noise:
            model = alternate(model, matcher, UntilConverged(steps - 1, CONVERGED))
        return with_residuals(model)

    middle = converged(with_residuals(start), start.amplitudes, STEPS)
    amplitudes, noise = middle[0].amplitudes, middle[1].noise
    fits = [with_residuals(each) for each in undeformed] + [converged(middle, amplitudes[:1], 2), middle]
    best = fits[0]
    for other in fits[1:]:
        is_refuted = best[1].noise > AT_NOISE * pair.sensor_noise
        best = other if _predicts_better(other[1], best[1], LIKELY if is_refuted else SIGNIFICANT) else best
    if best is middle or noise > AT_NOISE * pair.sensor_noise:
        finest = converged(middle, np.append(amplitudes, max(noise, amplitudes[-1] / 4)), STEPS)
        best = finest if _predicts_better(finest[1], best[1]) else best
    return best


def _on_copies(
    start: SmoothModel, to_beat: DetailResiduals, pair: SurfacePair
) -> tuple[SmoothModel, DetailResiduals, LinearConstraints] | None:
    """The fit to each point's noisy copy, its residuals to the surface, and its pairs. None if there are no copies.

    It is also None if it lies worse on the surface, as it does where only two rasters have locked together.
    """
    paired = onto_noisy_copies(start, pair)
    if paired is None:
        return None
    model, constraints = paired
    closest = pair.on_detail(model.smooth_map(pair.points), model.smooth_map.pose)
    return None if _predicts_better(to_beat, closest) else (model, closest, constraints)


def _predicts_better(new: DetailResiduals, old: DetailResiduals, standard_errors: float = SIGNIFICANT) -> bool:
    """Whether the `new` residuals are clearly smaller at the points that were held out."""
    gains = (old.losses(new) - new.losses(new))[::HELD_OUT]
    return bool(gains.mean() > max(standard_errors * gains.std() / np.sqrt(len(gains)), LEAST_GAIN))


def _prepared(problem: Problem, start: Candidate, count: int) -> tuple[SmoothModel, SurfacePair, bool]:
    """The model at the `start`, about `count` query points for it, and whether it runs from target to source."""
    if isinstance(start, Smooth):
        backwards, smooth_map = start.backwards, start.smooth_map
    else:
        backwards = _is_backwards(problem, start.pose)
        smooth_map = SmoothMap.none(np.linalg.inv(start.pose) if backwards else start.pose)
    own, other = int(backwards), int(not backwards)
    surfaces, scale = problem.surfaces_for(start.pose), float(scale_of(smooth_map.pose))
    moving, fixed = surfaces[own], surfaces[other]

    gaps = fixed.tree.nearest(move(smooth_map.pose, moving.points), NEAR * fixed.spacing)[0]
    rows = drawn((moving.salience + 1 / len(moving.points)) * (np.isfinite(gaps) + 1e-3), count)[0]
    rows = rows[Tree(moving.points[rows]).order]  # neighbours in turn, so that each search finds the cache warm
    pair = SurfacePair(moving, rows, fixed, (problem.clouds[own], problem.clouds[other]), scale)
    radius = max(float(np.sqrt(pair.points.var(0).sum())), moving.spacing)

    landmarks = problem.landmarks or (pair.points[:0], pair.points[:0])
    points = np.vstack([pair.points, landmarks[own]])
    chosen = farthest(pair.points, 2 * (MODES[-1] if count == QUERIES else ROUGH_MODES[-1]))
    offset_points = points[chosen[:OFFSET_POINTS]] + OFFSET * radius * moving.normals[rows[chosen[:OFFSET_POINTS]]]
    controls = ControlPoints(points[chosen], offset_points, radius)
    moved = smooth_map(np.vstack([points, controls.points]))
    model = SmoothModel(points, controls, problem.pose_model, smooth_map, moved, landmarks[other], scale * radius)
    return model, pair, backwards


def _is_backwards(problem: Problem, pose: Array) -> bool:
    """Points go onto triangles; and otherwise the smaller side moves, since more of it has correspondences."""
    if problem.source.is_mesh != problem.target.is_mesh:
        return problem.source.is_mesh
    source, target = problem.surfaces_for(pose)
    return bool(scale_of(pose) * source.width > SMALLER * target.width)


def _as_candidate(
    problem: Problem, model: SmoothModel, backwards: bool, noise: float = 0.0, sensor_noise: float = 0.0
) -> Smooth:
    source, smooth_map = problem.source, model.smooth_map
    pose, to_target = (
        (np.linalg.inv(smooth_map.pose), 1 / float(scale_of(smooth_map.pose))) if backwards else (smooth_map.pose, 1.0)
    )
    supports = source.cached("supports", lambda: source.points[poisson_disk(source.points, source.spacing / 2)[0]])
    return Smooth(
        pose,
        to_target * noise,
        smooth_map=smooth_map,
        backwards=backwards,
        supports=supports,
        sensor_noise=to_target * sensor_noise,
    )
