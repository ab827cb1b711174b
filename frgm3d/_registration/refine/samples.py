"""Many rough poses at once, brought onto the even samples of a surface. What does not overlap cannot pull them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, spread
from ..._geometry.contacts import Contacts, Probes, tolerance
from ..._geometry.surface import Surface
from ..._transforms.linear import dots, generators, is_sound, move, scale_of, small_motion
from ..candidate import Candidate, poses_of
from ..problem import Problem

DAMPING = 1e-4  # share of the mean stiffness added to every motion, so that free ones stay put
LANDMARK_WEIGHT = 0.2  # in samples: enough to hold a free motion, too little for a rough click to bend the fit
QUERIES = 4000  # points in one thread's piece of work


def on_samples(problem: Problem, candidates: list[Candidate], probes: int, reach: float, steps: int) -> list[Candidate]:
    """The robust width narrows from `reach` node spacings to three tolerances."""
    (source, target), poses = problem.surfaces, poses_of(candidates)
    if problem.model == "affine":  # twice the freedoms, from starts that are only similarities
        reach, steps = 2 * reach, 2 * steps
    last = 3 * float(np.median(tolerance(source, target, scale_of(poses))))
    widths = list(np.geomspace(max(reach * target.spacing, last), last, steps))
    poses = refined(poses, Probes.of(source, probes, problem.colored), target, problem.model, widths, problem.landmarks)
    return [replace(candidate, pose=pose) for candidate, pose in zip(candidates, poses)]


def gently_and_boldly(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """A caller's pose may be all but right, or far off: it is kept as it is, and refined from several reaches."""
    tries = [on_samples(problem, candidates, 1200, reach, steps) for reach, steps in ((0, 3), (2, 8), (8, 20))]
    return candidates + [each for found in tries for each in found]


def refined(
    poses: Array, probes: Probes, target: Surface, model: str, widths: Sequence[float],
    landmarks: tuple[Array, Array] | None = None,
) -> Array:  # fmt: skip
    """One point-to-plane step of each pose for each width; a probe farther than that off the surface has no say."""

    def run(block: slice) -> Array:
        current = poses[block]
        for width in widths:
            current = _step(current, probes, target, model, width, landmarks)
        return current

    return np.concatenate(spread(run, blocks(len(poses), max(1, QUERIES // len(probes.points)))))


def _step(
    poses: Array, probes: Probes, target: Surface, model: str, width: float, landmarks: tuple[Array, Array] | None
) -> Array:
    dim = probes.points.shape[1]
    contacts = Contacts(poses, probes, target, width)
    weights = np.maximum(1 - (contacts.heights / width) ** 2, 0) ** 2 * (contacts.over & contacts.alike)
    weights = weights * probes.trust * target.inner[contacts.nearest] + 1e-9
    pivot = (weights / weights.sum(-1, keepdims=True))[:, None] @ contacts.moved
    marks = None if landmarks is None else (move(poses, landmarks[0]), landmarks[1])
    stiffness, force = contacts.normal_equations(model, weights, pivot, marks, LANDMARK_WEIGHT)
    basis = generators(model, dim)
    # Damped in proportion to how far each motion carries the probes, whatever the size of the overlap.
    span = (weights * dots(contacts.moved - pivot, contacts.moved - pivot)).sum(-1)
    reach = np.where(basis[:, :, dim].any(1), weights.sum(-1)[:, None], span[:, None] / dim)
    amounts = np.linalg.solve(stiffness + (DAMPING * reach + 1e-4)[:, None] * np.eye(len(basis)), force)[..., 0]
    motion = small_motion(model, amounts, pivot[:, 0])
    stepped = motion @ poses
    sane = np.abs(motion[:, :dim, :dim] - np.eye(dim)).max((1, 2)) < 0.5
    if model == "affine":
        sane &= is_sound(stepped)
    return np.where(sane[:, None, None], stepped, poses)


def contour_on_samples(
    problem: Problem, candidates: list[Candidate], probes: int, reach: float, steps: int, resizing: bool = True
) -> list[Candidate]:
    """From afar a free scale would only shrink; and a contour says too little of stretch for an affine map."""
    surface, model = problem.target.surface(), "similarity" if resizing and problem.model != "rigid" else "rigid"
    widths = list(np.geomspace(reach, reach / 3, steps) * surface.spacing)
    points = Probes(problem.source.spread_points[:probes])
    poses = refined(poses_of(candidates), points, surface, model, widths, problem.landmarks)
    return [replace(candidate, pose=pose) for candidate, pose in zip(candidates, poses)]
