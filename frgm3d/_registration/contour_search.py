"""The pose of a contour, or a few probed points, on a dense surface. One side has no normals to describe it by."""

import numpy as np
from scipy.spatial.transform import Rotation

from .._geometry.sampling import farthest
from .._transforms.linear import generators, move, pose_from, scale_of
from .._types import Array
from .problem import NO_FIT, OFF_LANDMARKS, RIVAL, Fit, Problem, distinct
from .refine.samples import Contacts, Probes, refine, snap

STARTS = 3000
STAGES = ((20, 6, 6.0, 400), (60, 10, 2.0, 40), (400, 10, 0.7, 8))  # probes, steps, first width in spacings, survivors
SMALLEST = 0.25  # of the surface's radius: the least size tried for a contour of unknown scale
APART = 0.2  # of the contour's radius, between two poses that are different answers
RIVAL_MISFIT = 1.6  # times the best pose's misfit, under which a rival is as good
WORST_MISFIT = 3.0  # noise levels of the surface


def search(problem: Problem) -> Fit:
    """Starts scattered over the surface alternate nearest partner and pose, and the worse ones drop out."""
    source, surface = problem.source, problem.target.surface()
    points = source.points[:5000][farthest(source.points[:5000], STAGES[-1][0])]
    # A contour says nothing of stretch across it, and too little of stretch along it.
    model = "similarity" if problem.model == "affine" else problem.model
    floor = max(surface.noise, 0.02 * surface.spacing)

    def misfits(poses: Array, probes: Probes) -> Array:
        """The typical height over the surface, in the contour's frame, so that shrinking it gains nothing."""
        contacts = Contacts(poses, probes, surface, surface.spacing)
        heights = np.where(contacts.over, np.minimum(np.abs(contacts.heights), surface.spacing), surface.spacing)
        return np.hypot(heights.mean(1), floor) / scale_of(poses) + ~problem.respects_landmarks(poses)

    poses = _starts(problem, model) if problem.init is None else problem.init[None]
    for stage, (count, steps, width, survivors) in enumerate(STAGES):
        probes, widths = Probes(points[:count]), list(np.geomspace(width, width / 3, steps) * surface.spacing)
        if problem.init is not None and stage == 0:
            continue
        if stage == 0 and model != "rigid":  # from afar, a free scale would only shrink
            poses = refine(poses, probes, surface, "rigid", widths, problem.landmarks)
        else:
            poses = refine(poses, probes, surface, model, widths, problem.landmarks)
        poses = poses[np.argsort(misfits(poses, probes), kind="stable")[: 5 * survivors]]
        poses = poses[distinct(poses, points, APART * source.radius, survivors)]
        problem.report("search", poses[0])
    exact = snap(poses[0], source, problem.target, problem.model)
    left, doubts = misfits(poses, probes), []
    if not problem.respects_landmarks(poses[:1])[0]:
        doubts = [OFF_LANDMARKS]
    elif exact is None and left[0] * scale_of(poses[0]) > WORST_MISFIT * floor:
        doubts = [NO_FIT]
    elif exact is None and (
        len(points) < 3 * len(generators(model, source.dim)) or (left[1:] < RIVAL_MISFIT * left[0]).any()
    ):
        doubts = [RIVAL]
    return Fit(poses[0] if exact is None else exact, doubts, 3 * floor)


def _starts(problem: Problem, model: str) -> Array:
    source, target, rng = problem.source, problem.target, np.random.default_rng(problem.source.seed)
    if source.dim == 3:
        linear = Rotation.random(STARTS, rng).as_matrix()
    else:
        linear = Rotation.from_euler("z", rng.uniform(0, 2 * np.pi, (STARTS, 1))).as_matrix()[:, :2, :2]
    if model != "rigid":
        linear = linear * np.exp(rng.uniform(np.log(SMALLEST), 0.3, (STARTS, 1, 1)))
    # The middle of a contour is the middle of a chord of the surface.
    chords = target.core[rng.integers(len(target.core), size=(2, STARTS))]
    along = rng.uniform(0, 0.5, (STARTS, 1))
    poses = pose_from(linear, (1 - along) * chords[0] + along * chords[1])
    if problem.landmarks is not None:
        poses[:, :-1, -1] += problem.landmarks[1].mean(0) - move(poses, problem.landmarks[0]).mean(1)
        poses[0] = problem.landmark_pose()
    return poses
