"""FRGM-D from the frame that two point sets came in, in any number of dimensions.

A ring, a cable or a grid has no distinctive neighbourhoods. The marginals of the map fix its correspondences instead:
no node takes more than its share of the target, so the source has to cover it evenly and to its ends. Both sets should
be about one radius large.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._matching.linear_steps import soft_assignment
from ..._transforms.linear import dots, move
from .correspondences import PointPairs
from .loop import Scales, alternate
from .poses import Poses
from .warped import NodeImages, Nodes, Warped

STEPS = 80
FIRST_BLUR = 0.8  # radii, at least: the error of a start that is roughly aligned
COOLING = 0.5  # of the variance that the residuals show, where the map has come to rest under this blur
AT_REST = 0.025  # blurs of motion in one step
UNHURRIED = 20  # steps; with fewer, the blur falls whether the map has come to rest or not
LEAST_VARIANCE = 1e-14  # the rounding of a difference of squares
EXACT = 1e-12  # variance under which the two sets hold the same points
CONVERGED = 0.02  # blurs of motion after which the map stays as it is
STEADY = 0.95  # of the last variance: if the residuals show less, the blur is still falling
SHARP, STILL = 0.03, 0.003  # radii of blur, and of motion in one step, under which a deformation has converged
RIGID_STEPS = 3  # in which the blur would shrink the source if it could. In the first it hides all but a shift
LEARNING_STEPS = 8  # at most, in which the amplitudes of the prior are learnt
UNMATCHED = 4.0  # blurs at which a correspondence is worth as much as none


class Covering:
    """FRGM's soft assignment as a matcher, with the variance as its scale. Each target point chooses among the nodes.

    It is also the schedule: like CPD's, the variance follows the residuals.

    Attributes:
        plan: the last map, (target points, nodes).
        variance: of the last residuals, along each axis.
    """

    def __init__(self, target: Array, moved: Array, steps: int, on_step: Callable[[Warped], object] | None) -> None:
        self.target, self.plan, self._on_step = target, np.zeros((len(target), len(moved))), on_step
        self._steps, self.steps_taken, self.pause_at, self._has_converged = steps, 0, steps, False
        self._prices, self._capacity = np.ones(len(moved)), max(1.0, len(target) / len(moved))
        apart = moved.mean(0) - target.mean(0)
        self.variance = self._next_variance = FIRST_BLUR**2 + float(apart @ apart) / len(apart)
        self._sums = np.column_stack([target, dots(target, target), np.ones(len(target))])

    @property
    def covered(self) -> float:
        """The share of the target that has correspondences."""
        return float(self.plan.sum()) / len(self.target)

    def match(self, model: Warped, variance: float) -> NodeImages | None:
        dim = self.target.shape[1]
        unmatched = np.sqrt(UNMATCHED**2 + dim)
        plan = soft_assignment(self.target, model.moved, variance, unmatched, self._capacity, self._prices)
        sums = plan.T @ self._sums
        masses = sums[:, -1] + 1e-12
        if masses.sum() < dim + 1:
            return None
        images = (sums[:, :dim] + 1e-12 * model.moved) / masses[:, None]
        self.plan, self._scatter = plan, float(sums[:, dim].sum() - masses @ dots(images, images))
        return NodeImages(slice(None), images, masses / variance, noise=float(np.sqrt(variance)))

    def resumed(self, steps: int) -> "Covering":
        """The same schedule, for up to so many further `steps`."""
        self.pause_at, self._has_converged = min(self.steps_taken + steps, self._steps), False
        return self

    def __iter__(self) -> Iterator[float]:
        while self.steps_taken < self.pause_at and not self._has_converged:
            yield self._next_variance

    def record(self, model: Warped, pairs: NodeImages, step: Array) -> None:
        dim, assumed = self.target.shape[1], pairs.noise**2
        masses, residuals = pairs.precisions * assumed, pairs.images - model.moved
        of_means, total = float(masses @ dots(residuals, residuals)), float(masses.sum())
        self.variance = max((self._scatter + of_means) / (dim * max(total - model.used_modes, 1)), LEAST_VARIANCE)
        self.steps_taken += 1
        if self._on_step is not None:
            self._on_step(model)

        blurs = step / np.sqrt(dim * max(self.variance, EXACT))
        is_steady = self.variance > STEADY * assumed or self.variance < EXACT
        would_fit_noise = model.deforms and not model.learns and self.variance < SHARP**2 and step < STILL
        self._has_converged = bool(
            (blurs < CONVERGED and is_steady and self.steps_taken > RIGID_STEPS) or would_fit_noise
        )
        # Far above what one correspondence for each node would leave, the blur is the map's own.
        may_cool = (blurs < AT_REST or self._steps < UNHURRIED) and self.variance > 2 * of_means / (dim * total)
        self._next_variance = self.variance * (COOLING ** max(1, 12 / self._steps) if may_cool else 1)


def covering(
    nodes: Nodes,
    target: Array,
    pose: Array,
    family: str,
    steps: int = STEPS,
    on_step: Callable[[Warped], object] | None = None,
) -> tuple[Warped, Covering]:
    """The map after at most `steps` steps from `pose`, and its correspondences. Nodes with a prior deform."""
    model = Warped(nodes, pose, move(pose, nodes.points), deforms=False)
    matcher = Covering(target, model.moved, steps, on_step)
    early = (("shift", int(steps > 2 * RIGID_STEPS)), ("rigid", min(RIGID_STEPS, steps // 3)))
    for early_family, last_step in early:
        matcher.pause_at = last_step
        model = alternate(replace(model, family=early_family), matcher, matcher)
    matcher.pause_at = steps
    model = alternate(replace(model, family=family, deforms=nodes.prior is not None), matcher, matcher)
    if model.deforms:  # blurred correspondences would show no fine deformation, so learning comes last
        model = alternate(replace(model, learns=True), matcher, matcher.resumed(LEARNING_STEPS))
    elif (pairs := model.last_pairs) is not None:
        model = _in_the_targets_frame(model, pairs)
    return model, matcher


def _in_the_targets_frame(model: Warped, pairs: NodeImages) -> Warped:
    """One step with the residuals measured where the noise is. In the source's frame, noise would enlarge the scale."""
    points = model.nodes.points
    matcher = PointPairs(points, pairs.images, pairs.precisions * pairs.noise**2)
    pose = alternate(Poses(model.pose[None], model.family), matcher, Scales([None])).matrices[0]
    return replace(model, pose=pose, moved=move(pose, points))
