"""Pass or fail: where a surface is out of tolerance, by how much, and whether the data can tell.

A point stands for the median of its neighbours' deviations. Noise and single strays then make no region.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._base.kdtree import Tree
from .._base.threads import blocks, spread
from .._geometry.network import pieces_of
from .._io.checks import as_numbers
from .._transforms.linear import lengths

NEIGHBOURS = 15  # whose median is the surface's deviation at a point
MEDIAN_NOISE = 1.25 / np.sqrt(NEIGHBOURS)  # of that median, in noise levels
FEWEST_IN_REGION = 6  # points
CLEAR = 2.0  # noise levels of the median, by which a region's peak has to pass its limit
NOISE_SHARE = 0.5  # of half the tolerance, that the noise may be at most
UNCERTAINTY_SHARE = 1 / 3  # and the pose's uncertainty
LEAST_WITHIN = 0.98  # of the surface, for a part with no region to pass: the rest is noise at the limit
STRAY_SPREAD = 5.0  # times the usual reach of a neighbourhood, from which points that disagree are strays
SCANNED = 2.0  # times that reach, within which a place of the target has been scanned


@dataclass(frozen=True, eq=False)
class Region:
    """A connected patch that is out of tolerance.

    Attributes:
        center: a point in its middle, in the target's frame.
        area: in the target's unit, squared; for 2D shapes, a length.
        peak: the surface's deviation at its worst: positive outside the target, negative inside.
    """

    __module__ = "frgm3d"

    center: Array
    area: float
    peak: float


@dataclass(frozen=True, eq=False)
class Inspection:
    """What `Result.inspect` returns.

    Attributes:
        passed: the measured surface is in tolerance, and the data are good enough to say so.
        tolerance: the lower and the upper limit.
        within: the share of the measured surface that is in tolerance.
        regions: the patches that are not, worst first.
        unscanned: the share of the target that the source does not cover.
        noise: the scatter of single points about the surface.
        warnings: why the data cannot tell, if they cannot.
    """

    __module__ = "frgm3d"

    passed: bool
    tolerance: tuple[float, float]
    within: float
    regions: tuple[Region, ...]
    unscanned: float
    noise: float
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else f"undecided: {'; '.join(self.warnings)}" if self.warnings else "failed"
        counts = f"{self.within:.1%} within, {len(self.regions)} regions, {self.unscanned:.0%} unscanned"
        return f"Inspection({verdict}; {counts})"


@dataclass(frozen=True, eq=False)
class MeasuredSurface:
    """The points that have a deviation, in the target's frame."""

    points: Array
    neighbours: Array
    medians: Array  # NaN for a stray
    areas: Array
    reach: float  # of the usual neighbourhood
    noise: float

    @classmethod
    def of(cls, points: Array, deviations: Array) -> "MeasuredSurface":
        tree, count = Tree(points), min(NEIGHBOURS, len(points))
        parts = spread(lambda block: tree.several(points[tree.order[block]], count), blocks(len(points), 20_000))
        distances, neighbours = np.empty((len(points), count)), np.empty((len(points), count), np.int64)
        distances[tree.order], neighbours[tree.order] = (np.concatenate(each) for each in zip(*parts))
        around = np.sort(deviations[neighbours], axis=1)
        medians, reaches = around[:, count // 2], distances[:, -1]
        reach, noise = float(np.median(reaches)), 1.48 * float(np.median(np.abs(deviations - medians)))
        disagreement = around[:, 3 * count // 4] - around[:, count // 4]
        is_stray = (reaches > STRAY_SPREAD * reach) & (disagreement > np.maximum(0.2 * reaches, 4 * noise))
        is_stray |= np.abs(deviations - medians) > 4 * noise + disagreement + 0.5 * reaches
        areas = (np.pi * reaches**2 if points.shape[1] == 3 else 2 * reaches) / count
        return cls(points, neighbours, np.where(is_stray, np.nan, medians), areas * ~is_stray, reach, noise)


def as_limits(tolerance: Any) -> tuple[float, float]:
    limits = as_numbers(tolerance, "tolerance")
    if limits.shape == () and 0 < limits < np.inf:
        return -float(limits), float(limits)
    if limits.shape == (2,) and np.isfinite(limits).all() and limits[0] < limits[1]:
        return float(limits[0]), float(limits[1])
    raise InputError(f"tolerance: must be a positive number, or a lower and a greater upper limit; not {tolerance!r}")


def inspected(
    surface: MeasuredSurface, target: Array, limits: tuple[float, float], uncertainty: float | None, is_reliable: bool
) -> Inspection:
    """`target` are points spread over the target."""
    excesses = np.fmax(surface.medians - limits[1], limits[0] - surface.medians)
    within = 1 - float(surface.areas[excesses > 0].sum() / surface.areas.sum())
    regions = _regions(surface, excesses, surface.medians > limits[1])
    scanned = surface.points[surface.areas > 0]
    reach = SCANNED * surface.reach + max(
        np.nanmedian(np.abs(surface.medians)), *(abs(each.peak) for each in regions), 0
    )
    unscanned = float(np.mean(np.isinf(Tree(scanned).nearest(target, reach)[0])))

    half, warnings = (limits[1] - limits[0]) / 2, []
    if not is_reliable:
        warnings.append("the pose is not reliable")
    elif uncertainty is not None and uncertainty > UNCERTAINTY_SHARE * half:
        warnings.append(f"the pose's uncertainty, {uncertainty:.2g}, is too large for this tolerance")
    if surface.noise > NOISE_SHARE * half:
        warnings.append(f"the noise, {surface.noise:.2g}, is too large for this tolerance")
    passed = not warnings and not regions and within >= LEAST_WITHIN
    return Inspection(passed, limits, within, regions, unscanned, surface.noise, tuple(warnings))


def _regions(surface: MeasuredSurface, excesses: Array, is_above: Array) -> tuple[Region, ...]:
    rows = np.flatnonzero(excesses > 0)
    if not len(rows):
        return ()
    ranks = np.full(len(excesses), -1)
    ranks[rows] = np.arange(len(rows))
    around = surface.neighbours[rows]
    here, k = np.nonzero((ranks[around] >= 0) & (is_above[around] == is_above[rows, None]))
    pieces = pieces_of(len(rows), here, ranks[around[here, k]])
    order = np.argsort(pieces, kind="stable")

    found = []
    for members in np.split(rows[order], np.flatnonzero(np.diff(pieces[order])) + 1):
        if len(members) < FEWEST_IN_REGION:
            continue
        # The worst median is partly luck, so its neighbours' medians have their say.
        worst = members[excesses[members].argmax()]
        nearest = np.intersect1d(surface.neighbours[worst], members)
        excess, peak = float(np.median(excesses[nearest])), float(np.median(surface.medians[nearest]))
        if excess > CLEAR * MEDIAN_NOISE * surface.noise:
            middle = np.average(surface.points[members], axis=0, weights=excesses[members])
            center = surface.points[members[lengths(surface.points[members] - middle).argmin()]]
            found.append((excess, Region(center, float(surface.areas[members].sum()), peak)))
    return tuple(region for _, region in sorted(found, key=lambda pair: -pair[0]))
