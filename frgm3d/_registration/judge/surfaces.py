"""The evidence for poses between two surfaces, at every scale level.

Under a pose, each query point of either side is an inlier, a near outlier just off the other surface, a violation of
the other scanner's free space, or unseen. In the true pose the overlap ends at a boundary of one scan or the other. In
a false one the surfaces touch, and then part. Query points count by their salience, and not by their area.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, cached_property, spread
from ..._geometry.samples.inliers import inlier_hessians
from ..._geometry.samples.outlines import shares_past_outline, smooth_links
from ..._geometry.samples.point_to_plane import padded_generators, residuals_under, tolerance
from ..._transforms.linear import homogeneous, scale_of, squared_motion
from ..candidate import Candidate, Evidence, poses_of
from ..problem import PART, Problem, Surfaces
from ..visibility import image_shares, solid_in_scan
from .calibration import log_odds
from .constraint import smallest_eigenvalues

QUERIES = 30_000  # points in one thread's piece of work
SCENE_QUERIES = 8  # times as many query points as its part that a scene gets, at most: few of them come near the part
NEAR = 1.2  # node spacings off the surface up to which a point is a near outlier; farther may be another face
DISTORTION = 0.025  # of a solid's radius, by which a real sensor's picture of it may be off
LANDMARK_SHARE = 0.1  # of the constraint of the whole overlap, that one landmark has
USUAL_VIOLATIONS, UNTESTED = 0.15, 0.03  # the prior rate of violations, and its weight as a share of overlap
CLEAN = 0.15  # near outliers over the squared overlap, under which a pose is not tested against free space
ENOUGH_POINTS = {2: 300, 3: 1200}  # by dimension: from so many, the scores of equal poses differ by one nat
CONTENDING = 10.0  # nats under the best score, beyond which free space could only confirm that a pose has lost


class Side:
    """One side's query points against the other's surface, under k poses. Arrays are (k, queries), or (k,).

    `side` is 0 for the source's points and 1 for the target's. With a `slack` above 1, the tolerance is wider.
    """

    def __init__(self, problem: Problem, surfaces: Surfaces, side: int, poses: Array, count: int, slack: float) -> None:
        self._problem, self._side, self._poses = problem, side, poses
        self.moving, self.fixed = moving, fixed = surfaces[side], surfaces[1 - side]
        self.ways = np.linalg.inv(poses) if side else poses
        self._scales, solid = scale_of(self.ways), solid_in_scan(problem)
        self._tolerances = slack * tolerance(moving, fixed, self._scales)
        if solid is not None:
            self._tolerances = np.maximum(self._tolerances, slack * DISTORTION * problem.source.radius)

        self._is_solid = solid is not None and side == 0
        if solid is not None and side == 0:
            self.queries = solid.queries(count)
            self._weights = image_shares(self.queries, solid.viewpoints(poses))
            self._areas = (self._weights > 0) / len(self.queries.points)
        else:
            more = np.clip(len(moving.points) / len(fixed.points) / 2, 1, SCENE_QUERIES)
            self.queries = problem.queries(moving, int(count * more))
            self._weights = np.asarray(self.queries.shares, np.float32)
            self._areas = self._weights / (moving.salience[self.queries.rows] * len(moving.points))

        farthest = np.minimum(np.maximum(NEAR * fixed.spacing, 3 * self._tolerances), 4 * fixed.spacing)
        self._found = residuals_under(self.ways, self.queries, fixed, farthest)
        problem.work.add(self._found.residuals.size)
        squares = (self._found.residuals / self._tolerances[:, None].astype(np.float32)) ** 2
        self.inliers = np.exp(-0.5 * np.minimum(squares, 50)) * self._found.is_alike  # from 0 to 1
        self.is_near_outlier = (squares > 3) & np.isfinite(squares)
        self.overlap = self._share(self.inliers) + 1e-4

    def _share(self, values: Array) -> Array:
        return values @ self._weights if self._weights.ndim == 1 else (values * self._weights).sum(1)

    @cached_property
    def _inner(self) -> Array:
        """From 1 down to 0 where either point of a correspondence is at a boundary."""
        return self.moving.inner[self.queries.rows] * self.fixed.inner[self._found.nearest]

    @property
    def near_outliers(self) -> Array:
        """Their share of the points near the other surface. At a boundary or an edge they count less."""
        share = self._share(self.is_near_outlier * self._inner)
        return share / (share + self.overlap)

    @cached_property
    def facets(self) -> Array:
        """The number of separate planar patches that agree: a whole floor is one, as is a node on a curved part."""
        nodes = len(self.moving.spaced_rows)
        cells = (self._scales * self.moving.spacing / self.fixed.spacing) ** (self._problem.dim - 1)
        own_sizes = nodes * self.moving.facet_shares[self.queries.rows] + 1
        other_sizes = (len(self.fixed.spaced_rows) * self.fixed.facet_shares[self._found.nearest] + 1) / cells[:, None]
        return nodes * (self.inliers * self._areas / np.maximum(own_sizes, other_sizes)).sum(1)

    @cached_property
    def same_color(self) -> Array:
        if not self._problem.has_colors or self._is_solid:
            return np.zeros(len(self.ways))
        variety = min(self.moving.color_variety, self.fixed.color_variety)
        return variety * np.exp(-(self._share(self.inliers * self._found.color_residuals**2) + 1e-4) / self.overlap)

    @property
    def past_outline(self) -> Array:
        """For a solid in a scan: the share of the scan around its inliers that goes on past its outline."""
        if not self._is_solid:
            return np.zeros(len(self.ways))
        links = self._problem.cached("smooth links", lambda: smooth_links(self.fixed))
        touched = np.where((self.inliers > 0.5) & (self._weights > 0), self._found.nearest, -1)
        return shares_past_outline(self.ways, touched, links, self.fixed, self.moving, 2 * self._tolerances[0])

    def in_free_space(self, rows: Array) -> Array:
        """(viewpoints, rows, queries): where the other scanner saw nothing, from each place that it may have stood."""
        is_part = len(self.moving.points) < len(self.fixed.points) / PART**2
        images = self._problem.clouds[1 - self._side].range_images(self.fixed, doubtful_too=not is_part)
        found = [image.classified(self.ways[rows], self.queries.points)[0] for image in images]
        return np.array(found or [np.zeros((len(rows), len(self.queries.points)), bool)])

    def violations(self, rows: Array) -> Array:
        """The rate of free-space violations, tested for the poses `rows`. A small overlap has not proved it low."""
        shares = np.zeros(len(self.ways))
        if len(rows):
            weights = np.broadcast_to(self._weights, self.inliers.shape)[rows]
            shares[rows] = (self.in_free_space(rows) * weights).sum(2).mean(0)
        return (shares + USUAL_VIOLATIONS * UNTESTED) / (shares + self.overlap + UNTESTED)

    def extent_and_constraint(self) -> tuple[Array, Array]:
        """The inliers' RMS radius in node spacings, and their Hessian's smallest eigenvalue (Gelfand et al. 2003)."""
        # Normals are poor at a boundary, and yet a narrow face that fixes the pose is nearly all boundary.
        problem, weights = self._problem, self.inliers * self._weights * np.sqrt(self._inner)
        found = inlier_hessians(self.ways, self.queries, self.fixed, self._found.nearest, weights, self.same_color)
        basis, used = padded_generators(problem.pose_model, problem.dim), [*range(problem.dim), 3]
        hessians, moments, centroids = basis @ found[0] @ basis.T, found[1][:, used][:, :, used], found[2][:, used[:-1]]
        metrics = squared_motion(problem.pose_model, moments)
        if problem.landmarks is not None:
            marks = homogeneous(problem.landmarks[1 - self._side] - centroids[:, None])
            hessians += LANDMARK_SHARE * squared_motion(problem.pose_model, marks.mT @ marks)
        if problem.lock is not None and self._side == 0:
            free = problem.lock.motions(problem.pose_model, self._poses, centroids)
            hessians, metrics = free.mT @ hessians @ free, free.mT @ metrics @ free
        radii = np.sqrt(np.trace(moments[:, :-1, :-1], axis1=1, axis2=2))
        spacings = np.maximum(self.fixed.spacing, self._scales * self.moving.spacing)
        return radii / spacings, smallest_eigenvalues(hessians, metrics)


@dataclass
class _Block:
    """Some poses at one resolution, and what has been measured on them."""

    rows: Array
    sides: list[Side]
    measures: dict[str, Array]


def pose_evidence(
    problem: Problem, candidates: list[Candidate], queries: int, slack: float = 1.0, in_free_space: bool = True
) -> list[Evidence]:
    """On about `queries` points a side. A `slack` above 1 widens the tolerance, and leaves out a far larger side.

    Without `in_free_space` no pose is tested against the scanners' free space, which is costly to find.
    """
    poses, jobs = poses_of(candidates), []
    for surfaces, rows in problem.by_resolution(poses):
        ratio = surfaces[1].width / float(np.median(scale_of(poses[rows])) * surfaces[0].width)
        sides = [side for side, size in enumerate((1 / ratio, ratio)) if slack == 1 or size < PART or problem.lock]
        jobs += [(surfaces, sides, rows[block]) for block in blocks(len(rows), max(QUERIES // queries, 1))]

    def measured(job: tuple[Surfaces, list[int], Array]) -> _Block:
        surfaces, sides, rows = job
        found = spread(lambda side: Side(problem, surfaces, side, poses[rows], queries, slack), sides)
        return _Block(rows, found, _measures(problem, found))

    found = spread(measured, jobs)
    best = max(log_odds(block.measures).max() for block in found)
    least = max(best - CONTENDING * slack, problem.least_score)
    evidence = [Evidence(0.0)] * len(poses)
    on_landmarks = problem.respects_landmarks(poses).tolist()
    for block in found:
        measures = block.measures
        is_clean = (measures["near_outliers"] < CLEAN * measures["overlap"]) & ~measures["is_solid"]
        tested = np.flatnonzero(in_free_space & ~is_clean & (log_odds(measures) > least))
        measures["violations"] = np.mean(spread(lambda side, rows=tested: side.violations(rows), block.sides), axis=0)  # type: ignore[misc]
        measures["score"] = log_odds(measures)
        for row, values in zip(block.rows, zip(*(column.tolist() for column in measures.values()))):
            evidence[row] = Evidence(on_landmarks=on_landmarks[row], **dict(zip(measures, values)))
    return evidence


def _locked_freedoms(problem: Problem) -> int:
    """Each is one way less to fit by chance, and so counts like a patch that agrees."""
    free = problem.free_motions(problem.projected_to_lock(problem.as_given[None]), np.zeros((1, problem.dim)))
    return 0 if free is None else free.shape[-2] - free.shape[-1]


def _score_error(problem: Problem) -> float:
    """In nats. A score is a mean over points, so on a sparse cloud chance makes a larger lead."""
    count = min(len(cloud.points) for cloud in problem.clouds)
    return max(1.0, float(np.sqrt(ENOUGH_POINTS[problem.dim] / count)))


def _measures(problem: Problem, sides: list[Side]) -> dict[str, Array]:
    """The fields of `Evidence`, for each pose. Free space is not tested yet: finding the scanner's place is costly."""
    overlaps = np.array([side.overlap for side in sides])
    extents, constraints = np.array(spread(Side.extent_and_constraint, sides)).transpose(1, 0, 2)
    spurious = max(len(each.loose) / len(each.points) for each in (sides[0].moving, sides[0].fixed))
    return {
        "overlap": overlaps.max(0),
        "support": np.mean([side.facets for side in sides], axis=0) + _locked_freedoms(problem),
        "extent": extents.mean(0),
        "constraint": constraints[0] if problem.lock is not None else constraints.mean(0),
        "near_outliers": np.mean([side.near_outliers for side in sides], axis=0),
        "violations": np.mean([side.violations(np.zeros(0, int)) for side in sides], axis=0),
        "score_error": np.full(overlaps.shape[1], _score_error(problem)),
        "spurious": np.full(overlaps.shape[1], spurious),
        "same_color": np.mean([side.same_color for side in sides], axis=0),
        "past_outline": sides[0].past_outline,
        "is_part": np.full(overlaps.shape[1], problem.is_part_to_whole),
        "is_solid": np.full(overlaps.shape[1], solid_in_scan(problem) is not None),
    }
