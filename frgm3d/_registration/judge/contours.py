"""The evidence for poses of a contour on a surface."""

import numpy as np

from ..._geometry.contacts import Contacts, Probes
from ..._transforms.linear import generators, scale_of
from ..candidate import Candidate, Evidence, poses_of
from ..problem import Problem

LEAST_NOISE = 0.02  # node spacings: what curvature leaves between noiseless samples


def on_surface(problem: Problem, candidates: list[Candidate], probes: int) -> list[Evidence]:
    """By the typical height over the surface; in the contour's frame, so that shrinking it gains nothing."""
    poses, surface, points = poses_of(candidates), problem.target.surface(), problem.source.spread_points[:probes]
    floor = max(surface.noise, LEAST_NOISE * surface.spacing)
    contacts = Contacts(poses, Probes(points), surface, surface.spacing)
    heights = np.where(contacts.over, np.minimum(np.abs(contacts.heights), surface.spacing), surface.spacing)
    exact = np.array([candidate.exact for candidate in candidates])
    misfits = np.where(exact, 0.1, np.hypot(heights.mean(1) / floor, 1))
    spare = len(points) / len(generators(problem.model, points.shape[1]))
    return [
        Evidence("contour", scale / misfit, np.inf if same else spare, misfit, on_landmarks=on)
        for scale, misfit, same, on in zip(scale_of(poses), misfits, exact, problem.respects_landmarks(poses))
    ]
