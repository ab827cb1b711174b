"""The first round of the search for bare sets, on the caller's arrays and with a step for each iteration.

Small aligned sets are registered by the thousand, and describing them would cost more than matching them.
"""

from collections.abc import Callable

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._matching.coverage import State, alternate
from .._registration.progress import Step
from .._registration.propose.given_frame import STEPS, freedom_of
from .._registration.refine.field import Field
from .._transforms.linear import pose_from, scale_of

MOST_NODES, MOST_PARTNERS = 1200, 3000  # points of the source and of the target that take part
COVERED = 0.9  # share of the smaller set that has partners in a plain fit
RESOLVED = 0.42  # of the coarser set's spacing: the residuals of a plain fit, along each axis
RESIZED = 1.6  # most by which a plain fit changes a length
BENT = 0.2  # radii of RMS bend in a plain fit, at most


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
        self._every_source, self._every_target = (source - centre) / radius, (target - middle) / self._size
        self.source, self.target = _some(self._every_source, MOST_NODES), _some(self._every_target, MOST_PARTNERS)
        self.field = Field(self.source, 1.0, stiffness, self.source[:0]) if model == "nonrigid" else None
        self.state: State | None = None
        self._last = Step(0, "done", self.start)

    def settled(self, iterations: int, on_step: Callable[[Step], object] | None) -> Step:
        """The last step. `on_step` gets each."""
        if min(len(self.source), len(self.target)) <= self.source.shape[1]:
            return self._last
        pose = np.linalg.solve(self._after, self.start) @ np.linalg.inv(self._before)
        freedom = None if self.field is None else freedom_of(self.field, self.source)
        model, count = "similarity" if self.field else self.model, 0
        states = alternate(self.source, self.target, pose, model, min(iterations, STEPS), freedom)
        for count, state in enumerate(states, 1):
            self.state = state
            if on_step is not None:
                on_step(self._as_step(count, state))
        if self.state is not None:
            self._last = self._as_step(count, self.state)
        return self._last

    def _as_step(self, count: int, state: State) -> Step:
        warp = None
        if self.field is not None and state.amounts is not None:
            warp = self.field.warp(state.pose, state.amounts).reframed(self._before, self._after)
        return Step(count, "search" if warp is None else "deform", self._after @ state.pose @ self._before, warp)

    @property
    def variance(self) -> float:
        """In the caller's unit."""
        return self._size**2 * (1.0 if self.state is None else self.state.variance)

    @property
    def partners(self) -> Array:
        if self.state is None:
            return np.full(len(self._every_source), -1)
        if self.source is self._every_source and self.target is self._every_target:
            gaps = self.target[self.state.partners] - self.state.moved
            return np.where((gaps * gaps).mean(1) < 9 * self.state.variance + 1e-12, self.state.partners, -1)
        moved = self._last.apply(self._every_source / self._before[0, 0] - self._before[:-1, -1] / self._before[0, 0])
        return Tree(self._size * self._every_target + self._after[:-1, -1]).nearest(moved)[1]

    @property
    def is_plain(self) -> bool:
        """Whether the fit is at the noise, and near its start: no search could then do clearly better."""
        state = self.state
        if state is None or state.covered < COVERED:
            return False
        stretches = np.linalg.svd(state.linear, compute_uv=False)
        bend = state.moved - self.source @ state.linear.T - state.shift
        if stretches[0] > RESIZED or stretches[-1] < 1 / RESIZED or np.vdot(bend, bend) > BENT**2 * len(bend):
            return False
        coarser = state.moved if len(self.source) <= len(self.target) else self.target
        gaps = np.sort(Tree(coarser).around_own(2)[0][:, 1])
        return bool(state.variance < (RESOLVED * gaps[len(gaps) // 2]) ** 2)


def _some(points: Array, most: int) -> Array:
    return points if len(points) <= most else points[np.random.default_rng(0).choice(len(points), most, replace=False)]
