"""The first stage of the search for point sets, on the caller's arrays and with a step for each iteration.

Small aligned sets are registered by the thousand, and describing them would cost more than matching them.
"""

import itertools
from collections.abc import Callable

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._registration.progress import Step
from .._registration.propose.rotations import turned_starts
from .._registration.refine.assignment import annealed
from .._registration.refine.covering import STEPS, Covering, covering
from .._registration.refine.warped import Nodes, Warped, prior_on
from .._transforms.linear import move, pose_from, scale_of

MOST_NODES, MOST_TARGETS = 1200, 3000  # points of the source and of the target that take part
COVERED = 0.9  # share of the smaller set that has correspondences in a plain fit
RESOLVED = 0.42  # of the coarser set's spacing: the residuals of a plain fit, along each axis
RESIZED = 1.6  # most by which a plain fit changes a length
DEFORMED, MOST_DEFORMED = 0.2, 0.4  # radii of RMS deformation from which other poses are tried, and a search is due
TURNED_POINTS = 100  # of either side, that other poses are tried on
CLOSER = 0.6  # of the residual, under which another pose is clearly better


class GivenFrame:
    def __init__(self, source: Array, target: Array, model: str, init: Array | None, stiffness: float) -> None:
        dim = source.shape[1]
        self.start, self.model = np.eye(dim + 1) if init is None else init, model
        centre = source.mean(0)
        radius = float(np.sqrt(np.vdot(source - centre, source - centre) / len(source))) or 1.0
        self._size = radius * (1.0 if init is None else float(scale_of(init)))
        middle = target.mean(0)
        self._before = pose_from(np.eye(dim) / radius, -centre / radius)
        self._after = pose_from(np.eye(dim) * self._size, middle)
        self.source = _some((source - centre) / radius, MOST_NODES)
        self.target = _some((target - middle) / self._size, MOST_TARGETS)
        self._stiffness, self._last = stiffness, Step(0, "done", self.start)
        self._fit: tuple[Warped, Covering] | None = None

    def settled(self, iterations: int, on_step: Callable[[Step], object] | None) -> Step:
        """The last step. `on_step` gets each."""
        if min(len(self.source), len(self.target)) <= self.source.shape[1] or iterations < 1:
            return self._last
        prior = prior_on(self.source, 1.0, self._stiffness, self.source[:0]) if self.model == "nonrigid" else None
        nodes, family = Nodes(self.source, prior, keeps_edges=True), "similarity" if prior else self.model
        pose, counter = np.linalg.solve(self._after, self.start) @ np.linalg.inv(self._before), itertools.count(1)

        def tell(model: Warped) -> None:
            if on_step is not None:
                on_step(self._as_step(next(counter), model))

        model, matcher = covering(nodes, self.target, pose, family, min(iterations, STEPS), tell)
        if matcher.steps_taken:
            self._fit, self._last = (model, matcher), self._as_step(matcher.steps_taken, model)
        return self._last

    def _as_step(self, count: int, model: Warped) -> Step:
        warp = (own := model.warp) and own.reframed(self._before, self._after)
        return Step(count, "search" if warp is None else "deform", self._after @ model.pose @ self._before, warp)

    @property
    def variance(self) -> float:
        """In the caller's unit."""
        return self._size**2 * (1.0 if self._fit is None else self._fit[1].variance)

    @property
    def is_plain(self) -> bool:
        """Whether the fit is at the noise, and near its start: no search could then do clearly better."""
        if self._fit is None or self._fit[1].covered < COVERED:
            return False
        model = self._fit[0]
        stretches = np.linalg.svd(model.pose[:-1, :-1], compute_uv=False)
        if stretches[0] > RESIZED or stretches[-1] < 1 / RESIZED:
            return False
        offsets = model.moved - move(model.pose, self.source)
        deformation = np.sqrt(np.vdot(offsets, offsets) / len(offsets))
        if self._blur > RESOLVED or deformation > MOST_DEFORMED:
            return False
        return bool(deformation < DEFORMED or not self._fits_better_turned(model.pose))

    @property
    def _blur(self) -> float:
        """The residuals along each axis, over the coarser set's spacing."""
        assert self._fit is not None
        model, matcher = self._fit
        coarser = model.moved if len(self.source) <= len(self.target) else self.target
        return float(np.sqrt(matcher.variance) / (np.median(Tree(coarser).around_own(2)[0][:, 1]) + 1e-300))

    def _fits_better_turned(self, pose: Array) -> bool:
        """One outline can be forced onto another from a wrong pose, and then pairs every point too."""
        if self.source.shape[1] > 3:
            return True
        source, target = _some(self.source, TURNED_POINTS), _some(self.target, TURNED_POINTS)
        poses = annealed(turned_starts(source, target, "rigid"), source, target, "similarity")
        squares = Tree(self.target).nearest(move(np.vstack([pose[None], poses]), source))[0] ** 2
        residuals = np.sqrt(squares.mean(1))
        return bool(residuals[1:].min() < CLOSER * residuals[0])


def _some(points: Array, most: int) -> Array:
    return points if len(points) <= most else points[np.random.default_rng(0).choice(len(points), most, replace=False)]
