"""From a candidate between two surfaces to the map that is returned."""

from dataclasses import replace

import numpy as np

from .._base.aliases import Array
from .._transforms.linear import fit_pose, move, project
from .._transforms.warps import SurfaceWarp
from .candidate import INLIER_NOISES, Candidate
from .fit import Fit
from .judge.graphs import confidence_on_graph
from .judge.residuals import Residuals
from .judge.smooth import confidence_of
from .problem import Problem
from .refine.boundaries import with_boundaries_aligned
from .refine.copies import as_copy, as_warp
from .refine.final_warp import final_warp, pinned
from .refine.gaussian_warp import through
from .refine.graph_fit import Deformed
from .refine.icp import on_all_points
from .refine.noisy_copies import as_noisy_copy
from .refine.smooth import Smooth
from .separation import lies_as_given

COPY_STRAIN = 0.03  # mean strain under which the target may be a plain copy
SIGNIFICANT = 2.0  # standard errors by which a fit has to leave the caller's pose, for that motion to be kept
LOOSE = 0.003  # smallest eigenvalue of the Hessian, under which the surfaces may not fix a pose
WORSE = 0.3  # of a clear advantage in the residuals, from which a detail outweighs the boundaries


def pose_fit(problem: Problem, candidate: Candidate) -> Fit:
    """On all points. Along a degenerate direction the caller's pose decides, or else the boundaries."""
    found = on_all_points(problem, candidate)
    found = replace(found, evidence=candidate.evidence)
    if (copy := as_noisy_copy(problem, found)) is not None:
        return copy.as_fit()
    if found.exact:
        return found.as_fit()
    if problem.has_unmirrored_init:
        return replace(found, pose=_least_motion(problem, found)).as_fit()
    return _by_boundaries(problem, found).as_fit()


def _least_motion(problem: Problem, candidate: Candidate) -> Array:
    """The pose, with each principal motion reset to `init` that is within about two standard errors of it."""
    pose, anchors = candidate.pose, problem.anchors[0]
    if problem.init is None or candidate.sigma_poses is None:
        return pose
    steps = candidate.sigma_poses - pose
    errors = np.linalg.lstsq(
        move(steps, anchors).reshape(len(steps), -1).T, move(problem.init - pose, anchors).ravel()
    )[0]
    undone = errors * np.minimum((SIGNIFICANT / (np.abs(errors) + 1e-9)) ** 4, 1)
    return project(problem.pose_model, pose + np.tensordot(undone, steps, 1), anchors.mean(0))


def _by_boundaries(problem: Problem, candidate: Candidate) -> Candidate:
    """Two scans of equal length from one pipe also have ends that agree, so any detail of the surfaces comes first."""
    if candidate.evidence.constraint > LOOSE or problem.lock is not None or problem.landmarks is not None:
        return candidate
    if lies_as_given(problem, candidate.pose) or (pose := with_boundaries_aligned(problem, candidate.pose)) is None:
        return candidate
    change = pose @ np.linalg.inv(candidate.pose)
    sigma_poses = None if candidate.sigma_poses is None else change @ candidate.sigma_poses
    aligned = replace(candidate, pose=pose, sigma_poses=sigma_poses)
    is_worse = Residuals.of(problem, candidate).advantage_over(Residuals.of(problem, aligned)) > WORSE
    return candidate if is_worse else aligned


def graph_fit(problem: Problem, candidate: Candidate) -> Fit:
    """A deformation graph as a warp of any point, with the landmarks met exactly."""
    assert isinstance(candidate, Deformed)
    if candidate.evidence.strain < COPY_STRAIN and (copy := as_copy(problem, candidate.pose)):
        return copy.as_fit()
    deformation = candidate.deformation
    warp = pinned(final_warp(deformation), problem.landmarks, deformation.graph.manifold.width)
    point_confidence = confidence_on_graph(problem, candidate)
    fit = Fit(
        candidate.pose,
        warp,
        inlier_residual=INLIER_NOISES * candidate.evidence.noise,
        point_confidence=point_confidence,
    )
    return replace(fit, warp=through(fit.pose, warp)) if problem.settings.kernel == "gaussian" else fit


def smooth_fit(problem: Problem, candidate: Candidate) -> Fit:
    """A Gaussian process, or a fit between two depth views, likewise."""
    if isinstance(candidate, Smooth) and candidate.undeformed is not None and problem.landmarks is None:
        fit = pose_fit(problem, candidate.undeformed)
        return replace(fit, warp=as_warp(fit.pose), sigma_poses=None)
    fit = candidate.as_fit()
    assert isinstance(fit.warp, SurfaceWarp)
    warp = pinned(fit.warp, problem.landmarks, problem.source.surface().width)
    global_part = fit_pose(problem.pose_model, warp.supports, warp.images)
    fit = replace(fit, pose=global_part, warp=warp, point_confidence=confidence_of(problem, warp.supports, warp.images))
    return replace(fit, warp=through(global_part, warp)) if problem.settings.kernel == "gaussian" else fit
