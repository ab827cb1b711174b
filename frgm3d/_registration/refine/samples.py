"""Many rough poses at once, brought onto the even samples of a surface. What does not overlap cannot pull them."""

from collections.abc import Sequence

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, spread
from ..._geometry.contacts import NO_EYES, padded_generators, plane_equations, tolerance
from ..._geometry.probes import Probes
from ..._geometry.surface import Surface
from ..._transforms.linear import finite_motion, is_sound, move, scale_of
from ..candidate import Candidate, as_candidates, poses_of
from ..problem import Problem

DAMPING = 1e-4  # share of a motion's squared travel that counts as a residual, so that free ones stay put
LANDMARK_WEIGHT = 0.2  # in samples: enough to hold a free motion, too little for a rough click to bend the fit
QUERIES = 12_000  # points in one thread's piece of work, at least
WILDEST = 0.5  # change of any entry of a pose's linear part, from which a step is not taken
LARGER = 1.3  # ratio of the widths from which the target gives the probes: more of the smaller side has partners


def on_samples(problem: Problem, candidates: list[Candidate], probes: int, reach: float, steps: int) -> list[Candidate]:
    """The robust width narrows from `reach` node spacings to three tolerances."""
    poses = poses_of(candidates)
    if problem.model == "affine":  # twice the freedoms, from starts that are only similarities
        reach, steps = 2 * reach, 2 * steps
    scales = scale_of(poses)
    for (source, target), alike in problem.by_resolution(poses):
        is_larger = scales[alike] * source.width > LARGER * target.width
        for backwards, (moving, fixed) in ((False, (source, target)), (True, (target, source))):
            rows = alike[is_larger == backwards]
            if not len(rows):
                continue
            last = 3 * tolerance(moving, fixed, 1 / scales[rows] if backwards else scales[rows])
            widths = np.geomspace(np.maximum(reach * fixed.spacing, last), last, steps)
            points = probes_of(problem, moving, probes)
            poses[rows] = refined(problem, poses[rows], points, fixed, problem.pose_model, widths, backwards)
    return as_candidates(poses)


def probes_of(problem: Problem, surface: Surface, count: int) -> Probes:
    return problem.kept(("probes", surface, count), lambda: Probes.of(surface, count, problem.has_colors))


def gently_and_boldly(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """A caller's pose may be all but right, or far off: it is kept as it is, and refined from several reaches."""
    tries = [on_samples(problem, candidates, 1200, reach, steps) for reach, steps in ((2, 8), (8, 20))]
    return candidates + [each for found in tries for each in found]


def contour_on_samples(
    problem: Problem, candidates: list[Candidate], probes: int, reach: float, steps: int, resizing: bool = True
) -> list[Candidate]:
    """From afar a free scale would only shrink; and a contour says too little of stretch for an affine map."""
    surface, model = problem.target.surface(), "similarity" if resizing and problem.model != "rigid" else "rigid"
    widths = np.geomspace(reach, reach / 3, steps) * surface.spacing
    points = Probes(problem.source.spread_points[:probes])
    return as_candidates(refined(problem, poses_of(candidates), points, surface, model, widths))


def refined(
    problem: Problem,
    poses: Array,
    probes: Probes,
    surface: Surface,
    model: str,
    widths: Sequence[float] | Array,
    backwards: bool = False,
    eyes: Array = NO_EYES,
) -> Array:
    """One point-to-plane step of each pose for each width; a probe farther than that off the surface has no say.

    `widths` are (steps,) or (steps, poses). With `backwards`, the probes are the target's and the surface the source's.
    With `eyes`, a viewpoint for each pose, only the side that faces it counts.
    """
    schedule = np.broadcast_to(np.reshape(widths, (len(widths), -1)), (len(widths), len(poses)))
    middle = probes.points.mean(0, keepdims=True)
    surface.lookup, probes.packed  # noqa: B018  (once, and not in each thread)

    def run(block: slice) -> Array:
        current = poses[block]
        own_eyes = move(np.linalg.inv(current), eyes[block, None])[:, 0] if len(eyes) else eyes
        for width in schedule[:, block]:
            pivots = np.repeat(middle, len(current), axis=0) if backwards else move(current, middle)[:, 0]
            products, moments = plane_equations(current, probes, surface, width, pivots, backwards, own_eyes)
            current = _stepped(problem, model, current, pivots, products, moments)
        return current

    size = max(QUERIES // len(probes.points), len(poses) // 4, 1)
    return np.concatenate(spread(run, blocks(len(poses), size)))


def _stepped(problem: Problem, model: str, poses: Array, pivots: Array, products: Array, moments: Array) -> Array:
    """Gauss-Newton's step, among the motions that the model allows."""
    dim = problem.dim
    stiffness, force = products[:, :12, :12], products[:, :12, 12]
    even = DAMPING * moments + 1e-4 * np.eye(4)  # the same for each axis of the motion
    if problem.landmarks is not None:
        here = move(poses, problem.landmarks[0])
        lifted = np.zeros((*here.shape[:2], 4))
        lifted[..., :dim], lifted[..., 3] = here - pivots[:, None], 1
        even += LANDMARK_WEIGHT * lifted.mT @ lifted
        force[:, : 4 * dim] += LANDMARK_WEIGHT * ((problem.landmarks[1] - here).mT @ lifted).reshape(len(poses), -1)
    for axis in range(0, 12, 4):
        stiffness[:, axis : axis + 4, axis : axis + 4] += even

    basis = padded_generators(model, dim)
    is_locked = problem.lock is not None and model == problem.pose_model
    if is_locked and (free := problem.free_motions(poses, pivots)) is not None:
        basis = free.mT @ basis
    amounts = np.linalg.solve(basis @ stiffness @ basis.mT, basis @ force[..., None])
    rates = (amounts.mT @ basis).reshape(-1, 3, 4)[:, :dim, [*range(dim), 3]]
    stepped = problem.held(finite_motion(model, rates, pivots) @ poses)
    is_sane = np.abs(rates[..., :dim]).max((1, 2)) < WILDEST
    if model == "affine":
        is_sane &= is_sound(stepped)
    return np.where(is_sane[:, None, None], stepped, poses)
