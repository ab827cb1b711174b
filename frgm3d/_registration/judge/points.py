"""The evidence for maps between point sets, which have no surface to lie on."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.lazy_scipy import cdist
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..._transforms.linear import dots, fit_pose, generators, move
from ..candidate import Candidate, Evidence, WarpCandidate
from ..problem import Problem
from .calibration import log_score

NOISES = np.geomspace(1e-4, 0.15, 20)  # radii: the noise levels tried
SHARES = np.array([0.005, 0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97])  # of the target that the source may account for
BACKGROUND = 0.45  # radii: the blur that leaves only where a small set is, and nothing of its pattern
MANY = 400  # points from which chance follows the local density, and an outline alone proves nothing
ASKED = 3000  # target points
MOVED = 60_000  # source points
DENSER = 3  # times the source's points, from which the target may sample the same shape more densely
NEAREST = 6  # source points that can account for one target point
THIN = 0.02  # width over length under which points lie on a line
AROUND = 9  # points whose axes tell whether a set is a curve, a sheet or a volume there
ACROSS = 0.35  # of their widest spread, under which an axis leads out of the set
DEFORMATION_COST = 20.0  # nats for each radius of deformation: one outline can be forced onto another in many ways
HANDFUL = 40  # near points, under which neighbours say nothing about a shared offset
NEAR = 0.25  # radii within which a point's offset is asked
TRIMMED = 0.2  # share of the offsets at either end that may be those of points without a correspondence
CLEAR_SUPPORT = 6.0  # nats: odds of 400 to 1
NATS_FOR_A_MARGIN, MOST_NATS = 150.0, 250.0  # beyond these, nats mostly count points that any near fit explains
NATS_A_POINT = 4.0  # that a point with a clear correspondence of its own is worth
SCORE_ERROR = 1.5  # nats: a few points can be paired by chance in many ways
NOT_MISSING = 0.3  # share of the unmatched regions that are faults: a set has no boundary to show where it just ends
PAIRED = 3.0  # noise levels within which a point has found a correspondence
OVERFIT = 0.5  # of the assumed noise: smaller residuals count for no more
DESERTED = 0.35  # of the rate in well-matched places: a neighbourhood with fewer correspondences has been missed


class Likelihood:
    """How much likelier the target is if it is partly a noisy copy of the moved source, than by chance; in nats."""

    def __init__(self, target: Cloud, count: int = ASKED, shares: Array = SHARES) -> None:
        self.points, self.radius, self.density = target.raw()[:count], target.radius, target.density()
        self.shares = shares.astype(np.float32)[:, None, None]
        squares = cdist(self.points, self.points[:MANY], "sqeuclidean")
        self.chance = self.density.bell(squares, (BACKGROUND * self.radius) ** 2).mean(1)
        if len(self.points) > MANY:
            local = self.density.spacings[:ASKED] ** -self.density.dim / len(self.density.spacings)
            self.chance = np.maximum(self.chance, local)

    def __call__(self, moved: Array, freedoms: float, least_noise: float = 0.0) -> tuple[float, float]:
        """The evidence, less what fitting `freedoms` numbers would gain by chance; and the likeliest noise."""
        gaps = Tree(moved).several(self.points, min(NEAREST, len(moved)))[0]
        squares = np.array(gaps.T, np.float32, order="C") ** 2
        variances = ((NOISES * self.radius) ** 2).astype(np.float32)[:, None, None]
        ratios = self.density.bell(squares, variances).sum(1) / (len(moved) * self.chance).astype(np.float32)
        evidence = np.log(self.shares * ratios + (1 - self.shares)).sum(-1) + freedoms * np.log(NOISES)
        evidence[:, :-1][:, NOISES[:-1] * self.radius < least_noise] = -np.inf
        return float(evidence.max()), float(NOISES[evidence.max(0).argmax()] * self.radius)


def likelihood(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    """For each map, the log-likelihood ratio of the target's points against chance, and the noise that maximises it."""
    chance, source = problem.cached("likelihood", lambda: Likelihood(problem.target)), problem.source.raw()[:MOVED]
    dim = chance.density.dim if problem.model == "affine" else source.shape[1]
    freedoms = len(generators(problem.pose_model, dim))
    asked = min(1.0, ASKED / len(problem.target.raw()))

    def weighed(candidate: Candidate) -> Evidence:
        # Through few points a warp can pass exactly; its cost was reckoned for the noise that it assumed.
        cost = candidate.cost if isinstance(candidate, WarpCandidate) else 0.0
        least = OVERFIT * candidate.noise if cost and len(source) <= MANY else 0.0
        support, noise = chance(_moved(problem, candidate), freedoms, least)
        support -= asked * cost
        if _is_resampled(problem):
            subsampled = problem.cached(
                "subsampled", lambda: Likelihood(problem.target, min(2 * len(source), MANY), SHARES[-1:])
            )
            covering, blur = subsampled(_moved(problem, candidate), freedoms)
            support, noise = max((support, noise), (covering - cost, blur))
        on_landmarks = candidate.is_deformed or bool(problem.respects_landmarks(candidate.pose[None])[0])
        return Evidence(_as_score(support), support=support / NATS_A_POINT, noise=noise, on_landmarks=on_landmarks)

    return spread(weighed, candidates) if len(source) > HANDFUL * 5 else list(map(weighed, candidates))


def _local_axes(points: Array) -> tuple[Array, Array, Array]:
    """Each point's neighbours, their spreads as shares of the widest, least first, and those axes as columns."""
    neighbours = Tree(points).around_own(min(AROUND, len(points)))[1]
    offsets = points[neighbours] - points[neighbours].mean(1, keepdims=True)
    variances, axes = np.linalg.eigh(offsets.mT @ offsets)
    return neighbours, np.sqrt(np.maximum(variances, 0) / (variances[:, -1:] + 1e-300)), axes


def _is_curve_or_sheet(cloud: Cloud) -> bool:
    return cloud.cached("is thin", lambda: bool(np.median(_local_axes(cloud.raw()[:MANY])[1][:, 0]) < ACROSS))


def has_many_points(problem: Problem) -> bool:
    """Whether both sets are so large that an outline alone proves nothing."""
    return min(len(cloud.raw()) for cloud in problem.clouds) > MANY


def _is_resampled(problem: Problem) -> bool:
    """Whether the target may be the source's own curve or sheet, sampled much more densely."""
    is_denser = len(problem.target.raw()) > max(DENSER * len(problem.source.raw()), MANY)
    return is_denser and _is_curve_or_sheet(problem.target)


def _as_score(support: float) -> float:
    """Two maps that chance explains score alike; others differ by their ratio, and by their nats."""
    beyond_chance = CLEAR_SUPPORT * np.logaddexp(0, support / CLEAR_SUPPORT + 1)
    return log_score(beyond_chance * np.exp(min(beyond_chance, MOST_NATS) / NATS_FOR_A_MARGIN))


def _moved(problem: Problem, candidate: Candidate) -> Array:
    source = problem.source.raw()[:MOVED]
    return (
        candidate.apply(source)
        if not isinstance(candidate, WarpCandidate)
        else problem.cached(("moved", candidate.warp), lambda: candidate.apply(source))
    )


def point_set_evidence(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    """The full evidence for each map: its `likelihood`, and the blur, strain and unmatched regions."""
    source, target = problem.source.raw()[:ASKED], problem.target
    spreads = np.linalg.svd(source - source.mean(0), compute_uv=False)
    held = 0.0 if source.shape[1] == 3 and spreads[1] < THIN * spreads[0] and problem.lock is None else np.inf
    spacing, many = float(np.median(target.density().spacings)), has_many_points(problem)
    is_thin = _is_curve_or_sheet(target)
    if _is_resampled(problem):  # the source's points are then the ones to be told apart
        spacing = float(np.median(problem.source.density().spacings)) * target.radius / problem.source.radius
    found = []
    for candidate, evidence in zip(candidates, likelihood(problem, candidates)):
        moved, blur = _moved(problem, candidate), evidence.noise / spacing
        if not candidate.is_deformed and problem.may_be_surfaces:
            blur = evidence.noise / _spacing_on_surface(target)
        elif not candidate.is_deformed and not many:  # the likelihood is then all there is to know, however noisy
            blur = 0.0
        unmatched = _unmatched_share(problem, moved, evidence.noise) if many and candidate.is_deformed else 0.0
        conflict = drift(moved[:ASKED], target.raw_tree(), target.raw(), target.radius)
        deformation = _deformation_size(source, moved[:ASKED]) if candidate.is_deformed else 0.0
        found.append(
            replace(
                evidence,
                score=evidence.score - (DEFORMATION_COST * deformation if is_thin else 0.0),
                score_error=SCORE_ERROR,
                strain=deformation,
                misfit=conflict,
                constraint=held,
                unmatched=NOT_MISSING * unmatched,
                blur=blur,
            )
        )
    return found


def _spacing_on_surface(cloud: Cloud) -> float:
    """The side of the square that each point has to itself."""
    reach = cloud.cached("reach", lambda: np.median(cloud.raw_tree().around_own(AROUND)[0][:, -1]))
    return float(reach * np.sqrt(np.pi / (AROUND - 1)))


def _deformation_size(points: Array, moved: Array) -> float:
    """What no similarity explains of a map, in radii."""
    left = moved - move(fit_pose("similarity", points, moved), points)
    return float(np.sqrt(dots(left, left).mean() / (moved.var(0).sum() + 1e-300)))


def _unmatched_share(problem: Problem, moved: Array, noise: float) -> float:
    """The share of the points around which hardly any has a correspondence, on the side that has fewer such."""
    target, shares = problem.target, []
    sides = (target.raw_tree(), moved, problem.source), (Tree(moved), target.raw(), target)
    for tree, points, cloud in sides:
        around = cloud.density().neighbours[:ASKED]
        asked = np.unique(around[around < len(points)])
        paired = np.zeros(len(cloud.raw()))
        paired[asked] = np.isfinite(tree.nearest(points[asked], PAIRED * noise)[0])
        rates = paired[around].sum(1) / (around < len(points)).sum(1)
        shares.append(np.mean(rates <= DESERTED * np.quantile(rates, 0.9)))
    return float(min(shares))


def drift(moved: Array, tree: Tree, target: Array, radius: float) -> float:
    """How far the source lies off the target in a way that neighbours share, in radii. Noise is not shared."""
    gaps, nearest = tree.nearest(moved, NEAR * radius)
    near = np.isfinite(gaps)
    if near.sum() < HANDFUL:
        return 0.0
    neighbours, spreads, axes = _local_axes(moved)
    is_across = spreads < ACROSS  # two samplings of one curve or sheet differ along it
    is_across[:, 0] = True
    offsets = np.where(near[:, None], target[nearest] - moved, 0)
    across = (axes @ (is_across[..., None] * (axes.mT @ offsets[..., None])))[..., 0]
    shared = dots(across, across[neighbours[:, 1:4]].mean(1))[near]
    shared = np.clip(shared, *np.quantile(shared, (TRIMMED, 1 - TRIMMED)))
    least = shared.mean() - 2 * shared.std() / np.sqrt(len(shared))
    return float(np.sqrt(max(least, 0))) / radius
