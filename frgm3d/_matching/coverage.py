"""FRGM-D from the frame that two sets came in, in any number of dimensions.

A ring, a cable or a grid has no distinctive neighbourhoods. The marginals of the map fix its partners instead: no node
takes more than its share of the target, so the source has to cover it evenly and to its ends. The entropic step and the
paper's closed forms alternate while the blur falls. Both sets should be about one radius large.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel

FIRST_BLUR = 0.8  # radii, at least: the error of a start that is roughly aligned
COOLING = 0.5  # of the variance that the residuals show, where the map has come to rest under this blur
AT_REST = 0.025  # blurs of travel in one step
UNHURRIED = 20  # steps; with fewer, the blur falls whether the map has come to rest or not
LEAST_VARIANCE = 1e-14  # the rounding of a difference of squares
EXACT = 1e-12  # variance under which the two sets hold the same points
SETTLED = 0.02  # blurs of travel after which the map stays as it is
SHARP, STILL = 0.03, 0.003  # radii of blur, and of travel in one step, under which a bend has arrived
SHIFTS_ONLY = 1  # first steps, in which the blur hides all but where the sets are
RIGID_STEPS = 3  # and in which it would shrink the source if it could
UNMATCHED = 4.0  # blurs at which a partner is worth as much as none
SWEEPS = 4  # of Sinkhorn's scaling in each step; the prices carry over
FLAT = 1e-9  # share of the variance under which a direction says nothing about an affine map


@dataclass(frozen=True)
class Freedom:
    """What a deformation may do: offsets = `features` @ amounts, at the cost amountsᵀ `stiffness` amounts / 2."""

    features: Array
    stiffness: Array


@dataclass(frozen=True)
class State:
    """The source goes to `moved` = source @ linearᵀ + shift + features @ amounts."""

    linear: Array
    shift: Array
    amounts: Array | None
    moved: Array
    variance: float  # of the residuals, along each axis
    covered: float  # share of the smaller set that has partners
    partners: Array  # the likeliest for each source point

    @property
    def pose(self) -> Array:
        pose = np.eye(len(self.shift) + 1)
        pose[:-1, :-1], pose[:-1, -1] = self.linear, self.shift
        return pose


def alternate(
    source: Array, target: Array, pose: Array, model: str, steps: int, freedom: Freedom | None = None
) -> Iterator[State]:
    """The state after each of at most `steps` steps from `pose`. `model` is the linear part's."""
    (count, dim), target = source.shape, np.ascontiguousarray(target)
    linear, shift = pose[:-1, :-1], pose[:-1, -1]
    moved, amounts = source @ linear.T + shift, None
    apart = moved.mean(0) - target.mean(0)
    variance = FIRST_BLUR**2 + float(apart @ apart) / dim
    prices, capacity = np.ones(count), max(1.0, len(target) / count)
    for step in range(steps):
        images, masses, squares, partners = _entropic_step(moved, target, variance, capacity, prices)
        total, before, used = float(masses.sum()), moved, 0.0
        if total < dim + 1:
            return
        if step < SHIFTS_ONLY and steps > 2 * RIGID_STEPS:
            shift = shift + masses @ (images - moved) / total
        else:
            is_early = step < min(RIGID_STEPS, steps // 3)
            linear, shift = _closed_form(source, images, masses / total, linear, "rigid" if is_early else model)
        moved = source @ linear.T + shift
        if freedom is not None and step >= min(RIGID_STEPS, steps // 3):
            weighted = freedom.features.T * (masses / variance)
            spread = np.linalg.inv(weighted @ freedom.features + freedom.stiffness)
            amounts = spread @ (weighted @ (images - moved))
            used = len(spread) - float(np.vdot(spread, freedom.stiffness))
            moved += freedom.features @ amounts

        change = moved - before
        # The plan's own scatter, less what this step has gained.
        left = squares - float(masses @ ((2 * (images - before) - change) * change).sum(1))
        # The freedoms that a bend has used have fitted some of the noise.
        measured = max(left / (dim * max(total - used, 1)), LEAST_VARIANCE)
        yield State(linear, shift, amounts, moved, measured, total / min(count * capacity, len(target)), partners)
        travel = np.sqrt(np.vdot(change, change) / (count * dim * max(measured, EXACT)))
        if travel < SETTLED and step >= RIGID_STEPS and (measured > 0.8 * variance or measured < EXACT):
            return
        if amounts is not None and measured < SHARP**2 and np.vdot(change, change) < count * STILL**2:
            return  # from here on, the bend would only fit the noise
        variance, may_cool = measured, travel < AT_REST or steps < UNHURRIED
        if may_cool and measured > 2 * _scatter_of_means(masses, images, moved, total):
            variance *= COOLING ** max(1, 12 / steps)


def _scatter_of_means(masses: Array, images: Array, moved: Array, total: float) -> float:
    """The variance that would be left if every node had one partner. Far above it, the blur is the plan's own."""
    gaps = images - moved
    return float(masses @ (gaps * gaps).sum(1)) / (gaps.shape[1] * total)


def _closed_form(source: Array, images: Array, shares: Array, last: Array, model: str) -> tuple[Array, Array]:
    """The linear part and the shift. A rigid step keeps the size of the `last` linear part."""
    source_mean, image_mean = shares @ source, shares @ images
    centred = source - source_mean
    weighted = centred.T * shares
    cross, spread = (weighted @ images).T, weighted @ centred
    if model == "affine":
        ridge = FLAT * spread.trace() * np.eye(len(spread))
        linear = last + np.linalg.solve(spread + ridge, (cross - last @ spread).T).T
    else:
        left, values, right = np.linalg.svd(cross @ last.T)
        if np.linalg.det(left @ right) < 0:
            left[:, -1], values[-1] = -left[:, -1], -values[-1]
        size = 1.0 if model == "rigid" else values.sum() / np.vdot(last @ spread, last)
        linear = size * left @ right @ last
    return linear, image_mean - linear @ source_mean


@kernel
def _entropic_step(
    moved: Array, target: Array, variance: float, capacity: float, prices: Array
) -> tuple[Array, Array, float, Array]:
    """The map P whose columns sum to at most 1 and rows to at most `capacity`. The rows' `prices` are updated.

    Returns each row's mean partner, its mass, the summed squared distances, and each row's likeliest partner.
    """
    (count, dim), others = moved.shape, len(target)
    squares, affinities, columns = np.empty((count, others)), np.empty((count, others)), np.empty(others)
    unmatched, cutoff = np.exp(-0.5 * (UNMATCHED**2 + dim)), (UNMATCHED**2 + dim + 16) * variance
    for i in range(count):
        for j in range(others):
            square = 0.0
            for a in range(dim):
                square += (moved[i, a] - target[j, a]) ** 2
            squares[i, j] = square
            affinities[i, j] = np.exp(-0.5 * square / variance) if square < cutoff else 0.0
    for sweep in range(SWEEPS + 1):
        for j in range(others):
            columns[j] = unmatched
        for i in range(count):
            for j in range(others):
                columns[j] += prices[i] * affinities[i, j]
        for j in range(others):
            columns[j] = 1 / columns[j]
        for i in range(count if sweep < SWEEPS else 0):
            load = 1e-300
            for j in range(others):
                load += affinities[i, j] * columns[j]
            prices[i] = min(1.0, capacity / load)

    images, masses, partners, total = np.empty((count, dim)), np.empty(count), np.empty(count, np.int64), 0.0
    for i in range(count):
        masses[i], partners[i], most = 1e-12, 0, 0.0
        for a in range(dim):
            images[i, a] = 1e-12 * moved[i, a]
        for j in range(others):
            if affinities[i, j] > 0:
                share = prices[i] * affinities[i, j] * columns[j]
                masses[i] += share
                total += share * squares[i, j]
                for a in range(dim):
                    images[i, a] += share * target[j, a]
                if share > most:
                    partners[i], most = j, share
        for a in range(dim):
            images[i, a] /= masses[i]
    return images, masses, total, partners
