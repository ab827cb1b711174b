"""Pairwise registration of scans. Each gives a link: an edge of the pose graph, with its Hessian."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import spread
from .._geometry.cloud import Cloud
from .._geometry.samples.point_to_plane import padded_generators, plane_equations, tolerance
from .._geometry.samples.queries import QueryPoints
from .._geometry.samples.surface import Surface
from .._registration.answer import Answer, as_answer, best_answer
from .._registration.judge.calibration import RELIABLE
from .._registration.judge.verdict import Verdict
from .._registration.problem import Problem, Settings
from .._registration.resolution import DENSEST
from .._registration.search import searched
from .._transforms.linear import (
    generators,
    information_matrix,
    lengths,
    motion_metric,
    move,
    small_motion,
    whitened_motions,
)
from .._transforms.locks import Lock
from .start import InitialPoses

NEAR = 2.0  # node spacings within which a point of one scan is shared with another
LOOP_TOLERANCE = 0.05  # radii by which two paths from one scan to another may differ
QUERIES = 600  # query points that a link's Hessian is estimated from
DEGENERATE = 1e-3  # squared residual over squared displacement, that noisy normals alone can give
LEAST_STIFFNESS = 1e-4  # weight of a point-to-point term, which regularises the degenerate directions


@dataclass(frozen=True, eq=False)
class Link:
    """`pose` takes scan `first` onto scan `second`; `points` are some of the first's, in the shared part."""

    first: int
    second: int
    pose: Array
    strength: float  # ranks the links
    points: Array
    radius: float
    probability: float = 1.0
    stiffness: Array | None = None  # (6, 6) Hessian for small motions of the first scan, about the second's origin
    inlier_residual: float = 0.0  # the distance that its inliers are off by

    @property
    def information(self) -> Array:
        """As `Result.information`, over the shared points."""
        return information_matrix(move(self.pose, self.points))

    @property
    def is_reliable(self) -> bool:
        return self.probability >= RELIABLE

    def held_at(self, start: Array) -> "Link":
        """The link reset to the pose `start` along its degenerate directions, where ICP drifts with the noise."""
        assert self.stiffness is not None
        moved = move(self.pose, self.points)
        motions = whitened_motions("rigid", moved, QUERIES / len(moved))
        eigenvalues, axes = np.linalg.eigh(motions.T @ self.stiffness @ motions)
        degenerate = motions @ axes[:, eigenvalues < DEGENERATE]
        rates = np.tensordot(degenerate.T, generators("rigid", 3), 1)
        velocities = rates @ np.column_stack([moved, np.ones(len(moved))]).T
        way_back = (move(start, self.points) - moved).T
        amounts = np.tensordot(velocities, way_back, 2) * QUERIES / len(moved)
        return replace(self, pose=small_motion("rigid", degenerate @ amounts, np.zeros(3)) @ self.pose)

    def agrees_with(self, first: Array, second: Array, slack: float = 1.0) -> bool:
        """Whether its pose matches these poses (4, 4) of its two scans, within `slack` times the loop tolerance."""
        gaps = lengths(move(np.linalg.inv(second) @ first - self.pose, self.points))
        return bool(gaps.mean() < slack * LOOP_TOLERANCE * self.radius)


class Attempt(NamedTuple):
    probability: float
    pair: tuple[int, int]
    doubt: str


def between(poses: Array, first: int, second: int) -> Array:
    """The relative pose (4, 4) from scan `first` to scan `second`, given all the `poses` (scans, 4, 4)."""
    return np.linalg.inv(poses[second]) @ poses[first]


class Scans:
    """The clouds to align, and their pairwise registration.

    All are in one unit, each about its own centre. They share one node spacing, so each is described once.
    """

    def __init__(self, clouds: list[Cloud], start: InitialPoses, settings: Settings, bar: Any) -> None:
        self.clouds, self.start, self.settings, self.bar = clouds, start, settings, bar
        self.attempts: list[Attempt] = []  # every registration so far, in no order
        self.spacing = float(np.median(spread(lambda cloud: cloud.spacing, clouds)))

    def __len__(self) -> int:
        return len(self.clouds)

    def spacing_of(self, scan: int) -> float:
        cloud = self.clouds[scan]
        return max(self.spacing, cloud.finest_spacing, cloud.spacing / np.sqrt(DENSEST))

    def surface(self, scan: int) -> Surface:
        return self.clouds[scan].surface(self.spacing_of(scan))

    def shared(self, first: int, second: int, pose: Array, count: int = 2000) -> tuple[Array, float]:
        """Some points (k, 3) of the first scan that lie near the second under `pose`; and their share."""
        points = self.clouds[first].structure.even[:count]
        cloud = self.clouds[second]
        tree = cloud.cached("even tree", lambda: Tree(cloud.structure.even))
        is_near = np.isfinite(tree.nearest(move(pose, points), NEAR * max(self.spacing, cloud.spacing))[0])
        return points[is_near], float(is_near.mean())

    def lock_between(self, first: int, second: int) -> Lock | None:
        lock = self.start.lock_between(first, second)
        return lock and lock.reframed(np.linalg.inv(self.clouds[first].frame), self.clouds[second].frame)

    def searched(self, first: int, second: int, budget: float, init: Array | None = None) -> Link | None:
        """The link from a global search, however doubtful; None without overlap. `budget` ends only a search in doubt.

        A pose may seem reliable for want of the rivals that later stages find, so it gets all of `register`'s stages.
        """
        answer = self._answer(first, second, init, budget)
        return self.link(first, second, answer.fit.pose, answer.score, answer)

    def refined(self, first: int, second: int, init: Array) -> Link | None:
        """The link by ICP from `init`; None unless the scans then fit. It may have degenerate directions."""
        answer = self._answer(first, second, init, None)
        if answer.fit_probability < RELIABLE:
            return None
        link = self.link(first, second, answer.fit.pose, answer.score, answer)
        return link and link.held_at(init)

    def _answer(self, first: int, second: int, init: Array | None, budget: float | None) -> Answer:
        """With no `budget`, nothing is searched."""
        self.bar.update()
        spacing, lock = max(self.spacing_of(first), self.spacing_of(second)), self.lock_between(first, second)
        if lock is not None and init is not None:
            init = lock.nearest("rigid", init, np.zeros(3))
        settings = replace(self.settings, search=budget is not None)
        problem = Problem(self.clouds[first], self.clouds[second], "rigid", settings, init, spacing=spacing, lock=lock)

        def is_given_up(verdict: Verdict) -> bool:
            return problem.work.queries >= 1000 * (budget or 0) and not verdict.is_reliable

        answer = (
            best_answer(problem)
            if budget is None
            else as_answer(problem, searched(problem, is_enough=is_given_up).verdict)
        )
        doubt = answer.doubts[0].message if answer.doubts else ""
        self.attempts.append(Attempt(answer.probability, (first, second), doubt))
        return answer

    def link(self, first: int, second: int, pose: Array, strength: float, answer: Answer) -> Link | None:
        """The link for a `pose` from scan `first` to `second`; None if they share under three points."""
        points = self.shared(first, second, pose)[0]
        if len(points) < 3:
            return None
        radius = min(self.clouds[first].radius, self.clouds[second].radius)
        stiffness = self._stiffness(first, second, pose, points)
        return Link(
            first, second, pose, strength, points, radius, answer.probability, stiffness, answer.fit.inlier_residual
        )

    def _stiffness(self, first: int, second: int, pose: Array, points: Array) -> Array:
        point_to_point = motion_metric("rigid", move(pose, points), QUERIES / len(points))
        point_to_point += 1e-9 * np.eye(len(generators("rigid", 3)))
        if not (self.clouds[first].is_surface and self.clouds[second].is_surface):
            return point_to_point
        moving, fixed, basis = self.surface(first), self.surface(second), padded_generators("rigid", 3)
        width = 3 * tolerance(moving, fixed, np.ones(1))
        queries = QueryPoints.of(moving, QUERIES, colored=fixed.colors is not None)
        products = plane_equations(pose[None], queries, fixed, width, np.zeros((1, 3)), False)[0]
        return basis @ products[0, :12, :12] @ basis.T + LEAST_STIFFNESS * point_to_point
