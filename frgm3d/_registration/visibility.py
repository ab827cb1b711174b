"""A solid object in one scan of a scene: only the side that faces the scanner can lie on the scan."""

import numpy as np

from .._base.aliases import Array
from .._geometry.samples.point_to_plane import residuals_under
from .._geometry.samples.queries import QueryPoints
from .._geometry.samples.surface import Surface
from .._geometry.visibility.range_image import RangeImage
from .._transforms.linear import dots, lengths, move
from .problem import Problem

GRAZING = 0.25  # cosine to the ray, under which a scanner seldom records a surface
CLOSED = 0.2  # length of the mean outward normal, under which a surface goes all the way round
VOTERS = 80  # query points that tell from which side a pose would have been seen


class SolidInScan:
    """The `solid`'s normals point outwards after their `signs`. A scan may leave two `range_images` possible."""

    def __init__(self, solid: Surface, signs: Array, scene: Surface, range_images: list[RangeImage]) -> None:
        self.solid, self.scene, self.range_images = solid, scene, range_images
        self._signs, self._order = signs, np.random.default_rng(0).permutation(len(solid.points))
        self._queries: dict[int, QueryPoints] = {}

    def queries(self, count: int) -> QueryPoints:
        """About `count` points, spread evenly over the solid, with normals that point out of it."""
        if count not in self._queries:
            solid, rows = self.solid, self._order[:count]
            normals, shares = solid.normals[rows] * self._signs[rows, None], np.full(len(rows), 1 / len(rows))
            self._queries[count] = QueryPoints(
                solid.points[rows], normals, None, None, solid.thickness[rows], rows, shares
            )
        return self._queries[count]

    def viewpoints(self, poses: Array) -> Array:
        """(poses, 3): the scanner's place in the solid's frame. Of two, the one that sees more inliers."""
        places = np.array([image.viewpoint for image in self.range_images])
        every = move(np.linalg.inv(poses), places)
        if len(places) == 1:
            return every[:, 0]
        voters = self.queries(VOTERS)
        found = residuals_under(poses, voters, self.scene, np.full(len(poses), self.scene.spacing / 2))
        is_inlier = np.isfinite(found.residuals) & found.is_alike
        seen = [(image_shares(voters, every[:, k]) * is_inlier).sum(1) for k in range(len(places))]
        return every[np.arange(len(poses)), np.argmax(seen, axis=0)]


def image_shares(queries: QueryPoints, viewpoints: Array) -> Array:
    """(viewpoints, queries): how much of the solid's image each query point fills, if nothing hides it."""
    assert queries.normals is not None
    cosines = (viewpoints @ queries.normals.T - dots(queries.points, queries.normals)) / lengths(viewpoints)[:, None]
    areas = np.where(cosines > GRAZING, cosines, 0)
    return areas / (areas.sum(1, keepdims=True) + 1e-9)


def solid_in_scan(problem: Problem) -> SolidInScan | None:
    """None unless the source is a small solid, and the target was scanned from one place."""

    def make() -> SolidInScan | None:
        if problem.dim != 3 or not problem.is_part_to_whole or problem.size_ratio < 1 or problem.whole is not None:
            return None
        solid, scene = problem.surfaces
        if problem.source.range_images(solid) or (signs := problem.source.outward(solid)) is None:
            return None
        if lengths(signs @ solid.normals) >= CLOSED * len(signs) or not (images := problem.target.range_images(scene)):
            return None
        return SolidInScan(solid, signs, scene, images)

    return problem.cached("solid in scan", make)
