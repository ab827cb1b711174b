"""A scan as a range image from its viewpoint, to test other points for free-space violations and occlusion."""

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import inlined, kernel
from ..._transforms.linear import lengths, move, pose_from, unit
from ..samples.surface import Surface

PIXEL = 0.5  # sample steps, at the usual depth
MOST_PIXELS = 700  # along a side
SEEN_AROUND = 0.9  # sample steps around a sample in which the scanner is taken to have looked
BLOCKED_AROUND = 1.8  # and in which the sample may have stopped its rays
LEAST_POINTS = 2  # of such a sample: where a cloud is sparser, one sees through the gaps of what lies in front
CLEARANCE = 1.5  # node spacings in front of what was seen, from which a point is a free-space violation
BEHIND = 0.5  # node spacings behind what was seen, from which a point was hidden
WIDEST_SPLAT = 12  # pixels to either side


class RangeImage:
    """A spherical depth buffer, in longitude and latitude about axes that put the scan near the equator."""

    def __init__(self, surface: Surface, viewpoint: Array) -> None:
        self.viewpoint, self._spacing = viewpoint, surface.spacing
        rays = unit(surface.points - viewpoint)
        axes = np.linalg.eigh(rays.T @ rays)[1].T[::-1].copy()
        axes[0] *= np.copysign(1, axes[0] @ rays.sum(0))
        self._to_viewpoint = pose_from(axes, -axes @ viewpoint)

        points = move(self._to_viewpoint, np.vstack([surface.points, surface.loose]))
        depths = lengths(points) + 1e-30
        angles = np.column_stack(
            [np.arctan2(points[:, 1], points[:, 0]), np.arcsin(np.clip(points[:, 2] / depths, -1, 1))]
        )
        spans = np.ptp(angles, axis=0)
        pixel = max(PIXEL * surface.step / float(np.median(depths)), spans.max() / MOST_PIXELS)
        self._window = np.append(angles.min(0) - 2 * pixel, 1 / pixel)
        pixels, size = (angles - self._window[:2]) / pixel, (spans / pixel + 5).astype(np.int64)
        radii = surface.step / (depths * pixel)
        radii = np.column_stack([radii / np.maximum(np.cos(angles[:, 1]), 0.1), radii])
        rows = np.flatnonzero(surface.counts >= LEAST_POINTS)
        seen = _splatted(pixels[rows], SEEN_AROUND * radii[rows], depths[rows], *size)
        self._image = np.stack([seen, _splatted(pixels, BLOCKED_AROUND * radii, depths, *size)], axis=-1)

    def classified(self, poses: Array, points: Array) -> tuple[Array, Array]:
        """Classify `points` (n, 3) under each of the `poses` (p, 4, 4) into the scan's frame.

        Returns two masks (p, n): the free-space violations, and the points that are occluded or out of view.
        """
        return self._classified(poses, points, out_of_view=True)

    def is_occluded(self, points: Array) -> Array:
        """(n,) whether each of the `points` (n, 3), in the scan's frame, lies behind something that was seen."""
        return self._classified(np.eye(4)[None], points, out_of_view=False)[1][0]

    def _classified(self, poses: Array, points: Array, out_of_view: bool) -> tuple[Array, Array]:
        margins = CLEARANCE * self._spacing, BEHIND * self._spacing
        points = np.ascontiguousarray(points)
        return _classified(self._to_viewpoint @ poses, points, self._image, self._window, *margins, out_of_view)


@kernel
def _splatted(pixels: Array, radii: Array, depths: Array, width: int, height: int) -> Array:
    """The least depth in each pixel."""
    image = np.empty((width, height), np.float32)
    for row in range(width):
        for column in range(height):
            image[row, column] = np.inf
    for k in range(len(pixels)):
        wide, tall = min(max(radii[k, 0], 0.5), WIDEST_SPLAT), min(max(radii[k, 1], 0.5), WIDEST_SPLAT)
        for row in range(max(int(pixels[k, 0] - wide + 0.5), 0), min(int(pixels[k, 0] + wide + 0.5), width)):
            for column in range(max(int(pixels[k, 1] - tall + 0.5), 0), min(int(pixels[k, 1] + tall + 0.5), height)):
                image[row, column] = min(image[row, column], depths[k])
    return image


@inlined
def _angle(y: float, x: float) -> float:
    """`arctan2` to 1e-5, at a quarter of its cost (Abramowitz and Stegun 4.4.47)."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-300)
    square = ratio * ratio
    angle = ratio * (0.999866 + square * (-0.3302995 + square * (0.180141 + square * (0.0208351 * square - 0.085133))))
    angle = 0.5 * np.pi - angle if abs(y) > abs(x) else angle
    return np.copysign(np.pi - angle if x < 0 else angle, y)


@kernel
def _classified(
    poses: Array, points: Array, image: Array, window: Array, clearance: float, behind: float, out_of_view: bool
) -> tuple[Array, Array]:
    violations, unseen = np.empty((len(poses), len(points)), np.bool_), np.empty((len(poses), len(points)), np.bool_)
    for pose in range(len(poses)):
        matrix = poses[pose]
        for k in range(len(points)):
            px, py, pz = points[k, 0], points[k, 1], points[k, 2]
            x = matrix[0, 0] * px + matrix[0, 1] * py + matrix[0, 2] * pz + matrix[0, 3]
            y = matrix[1, 0] * px + matrix[1, 1] * py + matrix[1, 2] * pz + matrix[1, 3]
            z = matrix[2, 0] * px + matrix[2, 1] * py + matrix[2, 2] * pz + matrix[2, 3]
            row = (_angle(y, x) - window[0]) * window[2]
            column = (_angle(z, np.sqrt(x * x + y * y)) - window[1]) * window[2]
            violations[pose, k], unseen[pose, k] = False, out_of_view
            if 0 <= row < image.shape[0] and 0 <= column < image.shape[1]:
                seen, blocked = image[int(row), int(column), 0], image[int(row), int(column), 1]
                if seen < np.inf:
                    depth = np.sqrt(x * x + y * y + z * z)
                    violations[pose, k], unseen[pose, k] = depth < blocked - clearance, depth > seen + behind
    return violations, unseen
