"""The evidence for poses between two surfaces.

In the true pose the shared part ends at a rim of one scan or the other. In a false one the surfaces touch, then part.
So a pose scores for the probes that lie on the other surface, and loses for those that hover just off it or lie where
the other's scanner saw nothing. Probes count by their salience, not by their area.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, spread
from ..._geometry.contacts import NOISE_WIDTHS, Contacts, Probes, tolerance
from ..._geometry.feet import feet_on
from ..._geometry.surface import Surface
from ..._transforms.linear import lengths, motion_rows, move, scale_of, whitened_motions
from ..candidate import Candidate, Evidence, poses_of
from ..problem import Problem

QUERIES = 4000  # points in one thread's piece of work
JUDGED = 1200  # probes a side for the last word
HOVER = 1.2  # node spacings up to which a probe off the surface counts against a pose; farther may be another side
TINT = 0.6  # node spacings of colour residual at which a probe is as good as off
LOYALTY = 0.1  # share of its score that a pose loses for being a node spacing or more from the caller's
VOID_COST = 10.0  # probes on the surface that one in empty space outweighs
CLEAN = 0.3  # hovering over the square of touching, under which a fit is not worth the cost of finding the scanner
FIRM = 0.1  # firmness under which facets count for less: walls and floors meet each other by chance
CRISP = 0.2  # node spacings of noise from which they count for less: a loose fit passes for a noisy one
GROUND = 0.04  # share of a scene in one plane, at which lying on that plane counts half


@dataclass(frozen=True)
class Shares:
    """Of each side's salience, (poses, 2): source on target, target on source."""

    on: Array
    hovering: Array
    in_void: Array

    @property
    def scores(self) -> Array:
        on = self.on + 1e-9
        net = on * (on / (on + self.hovering)) ** 2 / (1 + VOID_COST * self.in_void / on)
        return np.sqrt(net.prod(-1))  # the geometric mean gives nothing for shrinking onto a small patch


def on_samples(problem: Problem, candidates: list[Candidate], probes: int, slack: float = 1.0) -> list[Evidence]:
    """Enough to rank many rough poses."""
    poses = poses_of(candidates)
    scores = shares(problem, poses, probes, slack).scores
    return [Evidence("surfaces", s, on_landmarks=on) for s, on in zip(scores, problem.respects_landmarks(poses))]


def near_init(problem: Problem, candidates: list[Candidate], probes: int) -> list[Evidence]:
    """A pose that has strayed from the caller's has to be clearly better to count."""
    assert problem.init is not None
    strayed = lengths(move(poses_of(candidates) - problem.init, problem.anchors)).mean(1) / problem.surfaces[1].spacing
    evidence = on_samples(problem, candidates, probes)
    return [replace(each, score=each.score / (1 + LOYALTY * min(far, 1))) for each, far in zip(evidence, strayed)]


def shares(
    problem: Problem, poses: Array, count: int, slack: float, surfaces: tuple[Surface, Surface] | None = None
) -> Shares:
    surfaces, clouds, sides = (
        surfaces or problem.surfaces,
        (problem.source, problem.target),
        (0,) if problem.is_part else (0, 1),
    )
    probes = [Probes.of(surfaces[side], count, problem.colored) for side in sides]

    def of_side(job: tuple[int, slice]) -> Array:
        side, block = job
        stack, weights, fixed = (
            np.linalg.inv(poses[block]) if side else poses[block],
            np.asarray(probes[side].shares),
            surfaces[1 - side],
        )
        contacts, on, hovering = _touching(stack, probes[side], surfaces[side], fixed, slack)
        if problem.is_part and problem.source.dim == 3:  # in a plan, walls are all there is
            on = on / (1 + (fixed.facet_shares[contacts.nearest] / GROUND) ** 2)
        found = np.stack([on @ weights, hovering @ weights, np.zeros(len(stack))])
        unclean = problem.is_part | (found[1] > CLEAN * found[0] ** 2)
        if slack == 1 and unclean.any() and (sights := clouds[1 - side].sights(fixed)):
            void, unseen = min(
                (sight.sorted(contacts.moved[unclean]) for sight in sights), key=lambda each: each[0].sum()
            )
            found[2, unclean] = void @ weights
            if problem.is_part:  # an object's back lies just behind its outline
                found[1] = (hovering & ~unseen) @ weights
        return found

    pieces = blocks(len(poses), max(1, QUERIES // count))
    parts = spread(of_side, [(side, block) for side in sides for block in pieces])
    found = np.concatenate(parts, axis=1).reshape(3, len(sides), -1).transpose(0, 2, 1)
    return Shares(*np.broadcast_to(found, (3, len(poses), 2)))


def _touching(
    poses: Array, probes: Probes, moving: Surface, fixed: Surface, slack: float
) -> tuple[Contacts, Array, Array]:
    """With (poses, probes) arrays: how well each lies on the surface, and whether it hovers."""
    limit = slack * tolerance(moving, fixed, scale_of(poses))[:, None]
    hover = np.maximum(HOVER * fixed.spacing, 3 * limit)
    contacts = Contacts(poses, probes, fixed, min(hover.max(), 4 * fixed.spacing))
    off = (contacts.heights / limit) ** 2
    if contacts.tints is not None:
        off += (contacts.tints**2).sum(-1) / (TINT * fixed.spacing) ** 2
    on = np.exp(-0.5 * off) * (contacts.over & contacts.alike)
    return contacts, on, contacts.over & (off > 3) & (np.abs(contacts.heights) < hover)


def on_raw_data(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    return spread(lambda candidate: _weighed(problem, candidate), candidates)


def _weighed(problem: Problem, candidate: Candidate) -> Evidence:
    pose, (source, target) = candidate.pose, problem.surfaces
    found = shares(problem, pose[None], JUDGED, 1.0)
    on, hovering = found.on[0], found.hovering[0]
    limit = min(NOISE_WIDTHS * candidate.noise, float(tolerance(source, target, scale_of(pose))))
    misfits, facets = _raw_misfits(problem, pose, limit)
    held = firmness(pose, source, target, problem.model, problem.colored, problem.landmarks)
    support = facets * np.log(max(HOVER * target.spacing / limit, 1))
    support *= np.sqrt(np.clip(held / FIRM, 0, 1)) * min(1, CRISP * target.spacing / max(candidate.noise, 1e-300))
    return Evidence(
        "surfaces",
        float(found.scores[0]),
        support=float(support),
        conflict=float(hovering.sum() / max((on + hovering).sum(), 1e-9)),
        overlap=float(on.max()),
        firmness=held,
        on_landmarks=bool(problem.respects_landmarks(pose[None])[0]),
        misfits=misfits,
        tolerance=limit,
    )


def _raw_misfits(problem: Problem, pose: Array, limit: float) -> tuple[tuple[Array, ...], float]:
    """Each side's own points against the other's, and the number of separate facets that agree."""
    clouds, misfits, facets = (problem.source, problem.target), [], []
    for side in (0,) if problem.is_part else (0, 1):
        own, way = problem.surfaces[side], np.linalg.inv(pose) if side else pose
        probes, width = Probes.of(own, JUDGED // 2), limit * (float(scale_of(way)) if side else 1)
        points = move(way, clouds[side].points[own.members[probes.rows]])
        feet = feet_on(clouds[1 - side].detail(), points, 4 * width)
        misfits.append(np.where(feet.over, np.abs(feet.heights) / width, np.inf))
        on = np.exp(-0.5 * misfits[-1] ** 2) * probes.shares
        areas = on / own.salience[probes.rows] / len(own.points)
        facets.append(np.sum(areas / (own.facet_shares[probes.rows] + 1 / len(own.spaced_rows))))
        other = problem.surfaces[1 - side]  # on an edge of it, a point has no foot and says nothing
        misfits[-1][~feet.over & np.isfinite(other.tree.nearest(points, 0.5 * other.spacing)[0])] = np.nan
        if own.telling.any():  # two poses of a plain surface differ at its ends anyway
            misfits[-1] = misfits[-1][own.telling[probes.rows]]
    return tuple(misfits), float(min(facets))


def firmness(
    pose: Array, source: Surface, target: Surface, model: str, colored: bool, landmarks: tuple[Array, Array] | None
) -> float:
    """How firmly the shared surface holds its loosest motion: 0 for a plane, a sphere or a cylinder."""
    limit = float(tolerance(source, target, scale_of(pose)))
    contacts = Contacts(pose[None], Probes.of(source, JUDGED, colored), target, limit)
    weights = (contacts.over & contacts.alike & (np.abs(contacts.heights) < 2 * limit)) + 1e-9
    pivot = (weights / weights.sum())[:, None] @ contacts.moved
    marks = None if landmarks is None else (move(pose[None], landmarks[0]), landmarks[1])
    stiffness = contacts.normal_equations(model, weights, pivot, marks, 0.1 * weights.sum())[0][0]
    centred = (contacts.moved - pivot)[0]
    # Noise tilts normals at random, which would pass for firmness; the other side's normals do not share that tilt.
    own = motion_rows(model, centred, (contacts.normals - contacts.target_normals)[0])
    whiten = whitened_motions(model, centred, weights[0])
    return float(np.linalg.eigvalsh(whiten.T @ (stiffness - (own.T * weights) @ own) @ whiten)[0])
