"""The evidence for a low-strain deformation between two surfaces.

What one side has and the other lacks is no fault where the other's scan ends. Where both go on and yet part, something
is mismatched, and all that lies beyond that place is unmatched.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import spread
from ..._geometry.detail.closest import closest_points_on
from ..._geometry.intrinsic.neighbour_graph import NeighbourGraph
from ..._geometry.samples.lookup import COLOR_WEIGHT
from ..._geometry.samples.point_to_plane import LEAST_TOLERANCE, NOISE_WIDTHS, tolerance
from ..._geometry.samples.surface import AT_BOUNDARY, Surface, mean_normal
from ..._transforms.linear import dots, lengths, scale_of, unit
from ..candidate import Candidate, Evidence, OnSurface
from ..problem import Problem
from ..refine.graph_matchers import view_of_a_whole
from .calibration import log_score
from .cameras import misplaced_share
from .constraint import rigid_constraint
from .surfaces import LANDMARK_SHARE, NEAR

QUERIES = 2500  # samples a side, at most
LINKS = 7  # neighbours along which a mismatch spreads
COVERED = 1.3  # sample spacings within which a point that fits covers the other side
ALIKE = 0.7  # cosine between the normals of two points that lie on each other
FEWEST = 12  # samples that fit, under which nothing can be measured
COLOR_GAIN = 2.0  # by which colours that agree raise a score. Those that do not, as under other light, do no harm
COLOR_SUPPORT = 100.0  # nats that a pattern of colours is worth, if it agrees everywhere
SAME_COLOR = 0.5  # squared correlation from which two patterns of colour are one
WITH_BENDING = 4.0  # strain for each unit of RMS stretch: it lets one curve judge this model and the graph
OUTLIER_MISFIT = 0.06  # widths that a near outlier counts as: it marks the edge of a mismatch that goes on
LOW_STRAIN = 0.26  # strain, or an RMS stretch of 6.5%
FEW_UNMATCHED = 0.08  # share of a side
MANY_NEAR_OUTLIERS = 0.045  # share of the points near the other surface
MOST, WHOLE = 0.5, 0.85  # shares of the smaller shape that are near the other
AT_NOISE = 1.5  # times the sensors' noise, within which a fit leaves little to explain
RIDING = 4.0  # node spacings from the nearest point that fits, at which the confidence is a quarter


@dataclass(frozen=True)
class _JoinedSamples:
    """A surface's even samples, joined to their neighbours."""

    surface: Surface
    rows: Array
    spacing: float
    network: NeighbourGraph
    is_boundary: Array  # or beside one

    @classmethod
    def of(cls, surface: Surface) -> "_JoinedSamples":
        rows, spacing = surface.even_rows(QUERIES)
        points = surface.points[rows]
        distances, near = Tree(points).around_own(LINKS + 1)
        here, k = np.nonzero(distances < 2.2 * spacing)
        is_boundary = (surface.inner[surface.neighbours[rows]].min(1) < AT_BOUNDARY) & surface.is_open
        return cls(surface, rows, spacing, NeighbourGraph.joining(points, here, near[here, k]), is_boundary)

    def unmatched(self, fits: Array, ends_there: Array) -> tuple[float, float]:
        """The share that lies beyond a place where the two sides part; and all that is far from what `fits`.

        The first leaves out separate pieces, and what lies beyond a sample at which the other side ends.
        """
        distances, nearest = self.network.nearest_of(np.flatnonzero(fits))
        is_far = distances > 2 * self.spacing
        return float(np.mean(is_far & np.isfinite(distances) & ~ends_there[nearest])), float(is_far.mean())


def has_low_strain(evidence: Evidence) -> bool:
    """Whether the map is of the kind that a Gaussian process is meant for."""
    return evidence.same_color > SAME_COLOR or (evidence.strain < LOW_STRAIN and evidence.unmatched < FEW_UNMATCHED)


def has_moved_limbs(evidence: Evidence) -> bool:
    """Whether the map is strained, and has still left many points just off the other surface."""
    return evidence.near_outliers > MANY_NEAR_OUTLIERS and evidence.strain > LOW_STRAIN / 2


def is_mostly_explained(evidence: Evidence) -> bool:
    """Whether most of the smaller shape lies on the other within the sensors' noise, and with low strain."""
    is_close = evidence.excess < AT_NOISE and evidence.near_outliers < 2 * MANY_NEAR_OUTLIERS
    return is_close and evidence.overlap > MOST and evidence.strain < LOW_STRAIN


def may_fit(evidence: Evidence) -> bool:
    """Before the finest levels: whether they could explain the near outliers that are left."""
    is_whole = evidence.overlap + evidence.near_outliers > WHOLE
    return not (is_whole and evidence.same_color < SAME_COLOR and has_moved_limbs(evidence))


def on_samples(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    """The evidence for each deformation, on the even samples."""
    return spread(lambda candidate: _evidence(problem, candidate, is_raw=False), candidates)


def on_raw_data(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    """The evidence for each deformation, on the caller's own points and triangles."""
    return spread(lambda candidate: _evidence(problem, candidate, is_raw=True), candidates)


def _evidence(problem: Problem, candidate: Candidate, is_raw: bool) -> Evidence:
    assert isinstance(candidate, OnSurface)
    sides = [
        problem.cached(("even", each), partial(_JoinedSamples.of, each))
        for each in problem.surfaces_for(candidate.pose)
    ]
    own, other = sides[::-1] if candidate.backwards else sides
    moving, fixed, scale = own.surface, other.surface, float(scale_of(candidate.forward_pose))
    to_fixed = scale if candidate.backwards else 1.0
    moved, linear = candidate.moved((moving.members if is_raw else moving.points)[own.rows])
    normals = unit((np.linalg.inv(linear + 1e-9 * np.eye(3)).mT @ moving.normals[own.rows, :, None])[..., 0])

    gaps, nearest = fixed.tree.nearest(moved)
    if is_raw:
        closest = closest_points_on(problem.clouds[not candidate.backwards].detail(), moved, NEAR * fixed.spacing)
        noise = min(to_fixed * candidate.noise, max(LEAST_TOLERANCE * fixed.spacing, to_fixed * candidate.sensor_noise))
        residuals, is_valid, across = closest.residuals, closest.is_valid, closest.normals
        limits = np.maximum(3 * np.hypot(noise, closest.roughness), LEAST_TOLERANCE * fixed.spacing)
    else:
        across = mean_normal(fixed.normals[nearest], normals)
        residuals, noise = dots(fixed.points[nearest] - moved, across), float(tolerance(moving, fixed, scale))
        is_valid, limits = gaps**2 - residuals**2 < fixed.step**2, np.full(len(moved), 1.5 * noise)
    is_on = is_valid & (np.abs(residuals) < limits)
    fits = is_on & (np.abs(dots(normals, fixed.normals[nearest])) > ALIKE)
    if fits.sum() < FEWEST:
        return Evidence(log_score(0), support=0.0, overlap=0.0, near_outliers=1.0, unmatched=1.0)

    fitting, max_distance = Tree(moved[is_on]), COVERED * scale * own.spacing
    is_taken = np.isfinite(fitting.nearest(moved + residuals[:, None] * across, max_distance / 2)[0])
    is_near_outlier = is_valid & ~is_on & ~is_taken & (np.abs(residuals) < NEAR * fixed.spacing)
    to_cover, covering = fitting.nearest(other.network.points)
    is_covered = to_cover < max(max_distance, fixed.step)
    of_own = own.unmatched(is_on, other.is_boundary[Tree(other.network.points).nearest(moved)[1]])
    of_other = other.unmatched(is_covered, own.is_boundary[is_on][covering]) if is_covered.any() else (1.0, 1.0)
    parted, far = zip(*((of_other, of_own) if candidate.backwards else (of_own, of_other)))
    # A scan may hold more than the other side. But all of a view has to lie on its whole.
    unmatched = min(parted) if moving.is_open or fixed.is_open else max(parted)
    if is_raw and min(far) > FEW_UNMATCHED / 4 and (view := view_of_a_whole(problem)) is not None:
        unmatched = far[view]
    misplaced = _misplaced(problem, candidate) if is_raw else 0.0

    rows, matched = own.rows[fits], nearest[fits]
    same_color = _color_agreement(moving, rows, fixed, matched)
    facets = np.sum(1 / (moving.facet_shares[rows] + 1 / len(moving.spaced_rows))) / len(own.rows)
    support = facets * np.log(max(NEAR * fixed.spacing / (NOISE_WIDTHS * noise), 1.2)) + COLOR_SUPPORT * same_color
    own_normals = moving.normals[own.rows[is_on]]
    along = linear[is_on] @ (np.eye(3) - own_normals[:, :, None] * own_normals[:, None]) / scale
    stretches = np.linalg.svd(along, compute_uv=False)[:, :2]
    strain = float(np.sqrt(np.mean(np.log(stretches + 1e-9) ** 2)))
    conflict = float(is_near_outlier.sum() / (is_near_outlier.sum() + is_on.sum()))
    shares = fits.mean(), is_covered.mean()
    tightness = np.exp(-0.5 * (2 * residuals[fits] / limits[fits]) ** 2).mean()
    score = np.sqrt(np.prod(shares) * support) * tightness * (1 + COLOR_GAIN * same_color)
    return Evidence(
        log_score(score * (1 - conflict) ** 2 * np.exp(-3 * strain - misplaced)),
        support=float(support),
        overlap=float(max(is_on.mean(), is_covered.mean())),
        extent=float(np.sqrt(moved[fits].var(0).sum())) / max(fixed.spacing, scale * moving.spacing),
        near_outliers=conflict if is_raw else 0.0,
        unmatched=max(unmatched, misplaced),
        strain=WITH_BENDING * strain,
        misfit=OUTLIER_MISFIT * conflict if is_raw else 0.0,
        excess=candidate.noise / candidate.sensor_noise if is_raw else 1.0,
        same_color=same_color,
        constraint=_constraint(problem, moved[fits], normals[fits], fixed, matched, same_color),
        noise=candidate.noise,
        on_landmarks=bool(problem.respects_landmarks(candidate.pose[None])[0]),
    )


def _misplaced(problem: Problem, candidate: OnSurface) -> float:
    moving, fixed = problem.clouds[::-1] if candidate.backwards else problem.clouds
    if moving.has_area or fixed.has_area:
        return 0.0
    rows = moving.surface().spaced_rows
    return misplaced_share(moving, fixed, rows, *candidate.moved(moving.surface().points[rows]))


def _color_agreement(moving: Surface, rows: Array, fixed: Surface, matched: Array) -> float:
    """The squared correlation of the two sides' colours."""
    if moving.colors is None or fixed.colors is None:
        return 0.0
    ours, theirs = (colors - colors.mean(0) for colors in (moving.colors[rows], fixed.colors[matched]))
    return float(max(np.vdot(ours, theirs), 0) ** 2 / (np.vdot(ours, ours) * np.vdot(theirs, theirs) + 1e-12))


def _constraint(problem: Problem, points: Array, normals: Array, fixed: Surface, matched: Array, color: float) -> float:
    """Against rigid motions: finer slides are held by the deformation's own smoothness."""
    terms = [(normals, fixed.normals[matched])]
    if color > 0:
        slopes = COLOR_WEIGHT * fixed.spacing * fixed.color_slopes[matched]
        terms += [(color * channel, channel) for channel in slopes.transpose(1, 0, 2)]
    pinned = 0 if problem.landmarks is None else len(problem.landmarks[0])
    return rigid_constraint(points, *terms) + (LANDMARK_SHARE if pinned >= 3 else 0.0)


def confidence_of(problem: Problem, supports: Array, images: Array) -> tuple[Array, Array]:
    """High where the source lies on the target, and falling with the distance from there where it only rides along."""
    source, target = problem.source, problem.target.surface()
    is_on = target.tree.nearest(images)[0] < target.spacing
    if not is_on.any():
        return supports, np.zeros(len(supports))
    nearest = supports[is_on][Tree(supports[is_on]).nearest(supports)[1]]
    return supports, 1 / (1 + lengths(supports - nearest) / (RIDING * source.spacing)) ** 2
