"""The evidence for poses between two surfaces: roughly for many, and on the caller's own points for the last few."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import spread
from ..._geometry.contacts import NOISE_WIDTHS, tolerance
from ..._geometry.feet import feet_on
from ..._transforms.linear import move, scale_of
from ..candidate import Candidate, Evidence, poses_of
from ..problem import Problem, Surfaces
from .firmness import firmness, rough_firmness
from .odds import rank_of
from .touch import COLOR_GAIN, HOVER, rough_scores, touch_of

JUDGED = 1000  # probes a side for the last word
LOOSE, FIRM = 0.003, 0.03  # firmness from which a rough pose gains by it, and beyond which it gains no more
HOPELESS = 0.05  # share of the best score, under which firmness could not save a pose
SPECK = 12.0  # ratio of the sizes, well beyond the widest at which an unknown scale is sought
COLOR_SUPPORT = 100.0  # nats that a pattern of colours is worth, if it agrees everywhere
EXPLAINED = 3.0  # noise levels within which a point of the caller's lies on the other surface


def on_samples(problem: Problem, candidates: list[Candidate], probes: int, slack: float = 1.0) -> list[Evidence]:
    """By what is shared, and by firmness: floors and walls meet by chance, and may share more than the true pose."""
    poses = poses_of(candidates)
    scores = np.zeros(len(poses))
    for surfaces, rows in problem.by_resolution(poses):
        scores[rows] = rough_scores(problem, surfaces, poses[rows], probes, slack)
        rows = rows[scores[rows] >= HOPELESS * scores[rows].max()]
        held = np.clip(rough_firmness(problem, surfaces, poses[rows], probes), 0, FIRM)
        scores[rows] *= np.sqrt(1 + held / LOOSE)
    scores[_have_collapsed(problem, poses)] = 0
    on_landmarks = problem.respects_landmarks(poses)
    return [Evidence("surfaces", score, on_landmarks=on) for score, on in zip(scores.tolist(), on_landmarks.tolist())]


def _have_collapsed(problem: Problem, poses: Array) -> Array:
    """With a free scale, either shape can shrink to a speck, which fits wherever the other is flat."""
    if problem.pose_model == "rigid" or problem.init is not None or problem.landmarks is not None:
        return np.zeros(len(poses), bool)
    size_ratios = scale_of(poses) * problem.source.radius / problem.target.radius
    return np.maximum(size_ratios, 1 / size_ratios) > SPECK


@dataclass(frozen=True)
class _Side:
    """Shares of one side's salience, and what its own points say."""

    on: float
    hovering: float
    in_void: float
    same_color: float
    facets: float  # separate ones that agree
    misfits: Array


def on_raw_data(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    return spread(lambda candidate: _weighed(problem, candidate), candidates)


def _weighed(problem: Problem, candidate: Candidate) -> Evidence:
    pose, scale = candidate.pose, float(scale_of(candidate.pose))
    source, target = surfaces = problem.surfaces_for(pose)
    spacing = max(target.spacing, scale * source.spacing)
    noise = min(candidate.noise, float(tolerance(source, target, scale)) / NOISE_WIDTHS)
    sides = spread(lambda side: _side(problem, surfaces, side, candidate, noise), (0, 1))
    same_color = float(np.mean([side.same_color for side in sides]))
    # Each facet that agrees might have lain anywhere within hovering distance.
    nats_for_each_facet = np.log(max(HOVER * spacing / (NOISE_WIDTHS * noise), 1))
    evidence = Evidence(
        "surfaces",
        1.0,
        support=float(min(side.facets for side in sides) * nats_for_each_facet),
        overlap=max(side.on for side in sides),
        conflict=min(side.hovering / (side.hovering + side.on + 1e-3) for side in sides),  # one may have hidden faces
        stranded=float(np.mean([side.in_void / (side.in_void + side.on + 1e-3) for side in sides])),
        blur=candidate.noise / spacing,
        firmness=firmness(problem, pose, same_color),
        noise=noise,
        on_landmarks=bool(problem.respects_landmarks(pose[None])[0]),
        misfits=tuple(side.misfits for side in sides),
    )
    pattern = COLOR_SUPPORT * same_color * min(source.color_variety, target.color_variety)
    color_bonus = np.sqrt(1 + COLOR_GAIN * same_color)
    return replace(evidence, score=rank_of(evidence) * color_bonus, support=evidence.support + pattern)


def _side(problem: Problem, surfaces: Surfaces, side: int, candidate: Candidate, noise: float) -> _Side:
    own, other, pose = surfaces[side], surfaces[1 - side], candidate.pose
    way, unit = (np.linalg.inv(pose), float(scale_of(pose))) if side else (pose, 1.0)
    touch = touch_of(problem, surfaces, side, pose[None], JUDGED)
    rows, shares = touch.probes.rows, touch.probes.shares
    points = move(way, own.members[rows])
    gaps = other.tree.nearest(points, 2 * other.spacing)[0]
    near = np.flatnonzero(np.isfinite(gaps))
    feet = feet_on(problem.clouds[1 - side].detail(), points[near], HOVER * other.spacing)
    misfits, is_off = np.full(len(points), np.inf), np.ones(len(points), bool)
    misfits[near] = np.where(feet.over, unit * np.abs(feet.heights), np.inf)
    is_off[near] = misfits[near] > EXPLAINED * np.hypot(candidate.noise, unit * feet.roughness)

    agreeing = np.exp(-0.5 * (misfits / (NOISE_WIDTHS * noise)) ** 2)
    areas = agreeing * shares / own.salience[rows] / len(own.points)
    facets = np.sum(areas / (own.facet_shares[rows] + 1 / len(own.spaced_rows)))
    # Past the other's rim, or on an edge of it, a point says nothing.
    misfits[np.isinf(misfits) & ~touch.in_void[0] & ~(touch.hovers[0] & (gaps > other.step))] = np.nan
    if own.telling.any():  # two poses of a plain surface differ at its ends anyway
        misfits = misfits[own.telling[rows]]
    on, hovering, in_void = (
        float(touch.share(each)[0]) for each in (touch.on, touch.hovers & is_off, touch.in_void & is_off)
    )
    return _Side(on, hovering, in_void, float(touch.same_color[0]), float(facets), misfits)
