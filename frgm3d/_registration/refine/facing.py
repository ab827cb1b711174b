"""A solid object in one scan of a scene: only the side that faces the scanner can lie on it."""

import numpy as np

from ..._base.aliases import Array
from ..._geometry.contacts import contacts, tolerance
from ..._geometry.probes import Probes
from ..._geometry.sight import Sight
from ..._transforms.linear import dots, lengths, move
from ..candidate import Candidate, as_candidates, poses_of
from ..problem import Problem
from .samples import refined

GRAZING = 0.25  # cosine to the ray, under which a scanner seldom records a surface
CLOSED = 0.2  # length of the mean outward normal, under which a surface goes all the way round
VOTERS = 80  # probes that tell from which side a pose would have been seen


def is_object_in_scan(problem: Problem) -> bool:
    """Whether the source is a small solid, and the target was scanned from one place."""
    if problem.dim != 3 or not problem.has_part or problem.size_ratio < 1 or problem.whole is not None:
        return False
    part, scene = problem.surfaces
    if problem.source.sights(part) or (signs := problem.source.outward(part)) is None:
        return False
    return bool(lengths(signs @ part.normals) < CLOSED * len(signs) and problem.target.sights(scene))


def outward_probes(problem: Problem, count: int) -> Probes:
    """Spread evenly over the object, with normals that point out of it."""

    def make() -> Probes:
        part = problem.surfaces[0]
        signs, rows = problem.source.outward(part), np.random.default_rng(0).permutation(len(part.points))[:count]
        assert signs is not None
        return Probes(part.points[rows], part.normals[rows] * signs[rows, None], thickness=part.thickness[rows])

    return problem.kept(("outward probes", count), make)


def shares_of_image(sight: Sight, poses: Array, probes: Probes) -> Array:
    """(poses, probes): how much of the object's image each probe fills, if nothing hides it."""
    assert probes.normals is not None
    eyes = move(np.linalg.inv(poses), sight.eye[None])[:, 0]
    cosines = (eyes @ probes.normals.T - dots(probes.points, probes.normals)) / lengths(eyes)[:, None]
    areas = np.where(cosines > GRAZING, cosines, 0)
    return areas / (areas.sum(1, keepdims=True) + 1e-9)


def likeliest_sights(problem: Problem, poses: Array) -> Array:
    """For each pose, the rank of the viewpoint from which most of it is seen: a scan may leave two open."""
    scene = problem.surfaces[1]
    sights, probes = problem.target.sights(scene), outward_probes(problem, VOTERS)
    if len(sights) == 1:
        return np.zeros(len(poses), int)
    met = contacts(poses, probes, scene, np.full(len(poses), scene.spacing / 2))
    is_on = np.isfinite(met.heights) & met.is_alike
    return np.argmax([(shares_of_image(sight, poses, probes) * is_on).sum(1) for sight in sights], axis=0)


def on_samples(problem: Problem, candidates: list[Candidate], probes: int, reach: float, steps: int) -> list[Candidate]:
    """As `samples.on_samples`."""
    poses, (part, scene) = poses_of(candidates), problem.surfaces
    eyes = np.array([sight.eye for sight in problem.target.sights(scene)])[likeliest_sights(problem, poses)]
    last = 3 * float(tolerance(part, scene, 1.0))
    widths = np.geomspace(max(reach * scene.spacing, last), last, steps)
    return as_candidates(refined(problem, poses, outward_probes(problem, probes), scene, "rigid", widths, eyes=eyes))
