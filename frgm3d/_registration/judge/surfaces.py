"""Judging poses between two surfaces.

In the true pose the shared part ends at a rim of one scan or the other. In a false one the surfaces touch, then part.
So a pose scores for the probes that lie on the other surface and loses for those that hover just off it.
"""

from dataclasses import dataclass

import numpy as np

from ..._geometry.surface import Surface
from ..._threads import blocks, spread
from ..._transforms.linear import generators, move, scale_of
from ..._types import Array
from ..problem import LITTLE_OVERLAP, NO_FIT, SLIDES
from ..refine.samples import QUERIES, Contacts, Probes, motion_rows, normal_equations

NOISE_WIDTHS = 2.5  # a probe within this many noise levels lies on the surface
LEAST_TOLERANCE = 0.08  # node spacings: what curvature leaves between noiseless samples
HOVER = 1.2  # node spacings up to which a probe off the surface counts against a pose; farther may be another side
HOVER_COST = 1.5  # in probes on the surface
TINT = 0.6  # node spacings of colour residual at which a probe is as good as off

LEAST_OVERLAP = 0.06  # share of the smaller shape
MOST_HOVERING = 0.3  # share of the probes near the other surface
LEAST_GRIP = 0.004  # squared rise off the surface over squared travel, of the motion that is held least


@dataclass(frozen=True)
class Tally:
    """Shares of each side's probes, (poses, 2): source on target, target on source."""

    on: Array
    hovering: Array

    @property
    def scores(self) -> Array:
        net = self.on - HOVER_COST * self.hovering
        # The geometric mean gives nothing for shrinking onto a small patch; the last term ranks hopeless poses.
        return np.sqrt(np.maximum(net, 0).prod(-1)) + 0.01 * (self.on**3 / (self.on + self.hovering + 1e-9) ** 2).min(
            -1
        )


def tolerance(source: Surface, target: Surface, scale: float | Array) -> Array:
    """How far off the target a source probe may be, in the target's frame."""
    noise = np.hypot(scale * source.noise, target.noise)
    return np.maximum(NOISE_WIDTHS * noise, LEAST_TOLERANCE * np.maximum(scale * source.spacing, target.spacing))


def tally(poses: Array, source: Surface, target: Surface, count: int, colored: bool, slack: float = 1.0) -> Tally:
    def shares(job: tuple[int, slice]) -> Array:
        side, block = job
        moving, fixed = (target, source) if side else (source, target)
        stack = np.linalg.inv(poses[block]) if side else poses[block]
        limit = slack * tolerance(moving, fixed, scale_of(stack))[:, None]
        hover = np.maximum(HOVER * fixed.spacing, 3 * limit)
        contacts = Contacts(stack, Probes.of(moving, count, colored), fixed, min(hover.max(), 4 * fixed.spacing))
        off = (contacts.heights / limit) ** 2
        if contacts.tints is not None:
            off += (contacts.tints**2).sum(-1) / (TINT * fixed.spacing) ** 2
        on = np.exp(-0.5 * off) * (contacts.over & contacts.alike)
        hovering = contacts.over & (off > 3) & (np.abs(contacts.heights) < hover)
        return np.stack([on.mean(1), hovering.mean(1)])

    pieces = blocks(len(poses), max(1, QUERIES // count))
    parts = spread(shares, [(side, block) for side in (0, 1) for block in pieces])
    return Tally(*np.concatenate(parts, axis=1).reshape(2, 2, -1).transpose(0, 2, 1))


def grip(
    pose: Array, source: Surface, target: Surface, model: str, colored: bool, landmarks: tuple[Array, Array] | None
) -> float:
    """How firmly the shared surface holds its loosest motion: 0 for a plane, a sphere or a cylinder."""
    limit = float(tolerance(source, target, scale_of(pose)))
    contacts = Contacts(pose[None], Probes.of(source, 1500, colored), target, limit)
    weights = (contacts.over & contacts.alike & (np.abs(contacts.heights) < 2 * limit)) + 1e-9
    pivot = (weights / weights.sum())[:, None] @ contacts.moved
    marks = None if landmarks is None else (move(pose[None], landmarks[0]), landmarks[1])
    stiffness = normal_equations(model, contacts, weights, pivot, marks, 0.1 * weights.sum())[0][0]
    centred, dim = (contacts.moved - pivot)[0], source.points.shape[1]
    # Noise tilts normals at random, which would pass for grip; the other side's normals do not share that tilt.
    own = motion_rows(model, centred, (contacts.normals - contacts.target_normals)[0])
    stiffness -= (own.T * weights) @ own
    rows = [motion_rows(model, centred, np.broadcast_to(axis, centred.shape)) for axis in np.eye(dim)]
    travel = sum((along.T * weights) @ along for along in rows)
    lengths, axes = np.linalg.eigh(travel + 1e-12 * np.eye(len(generators(model, dim))))
    felt = lengths > 1e-7 * lengths[-1]  # a motion that moves no point, across a flat shape, is no ambiguity
    whiten = axes[:, felt] / np.sqrt(lengths[felt])
    return float(np.linalg.eigvalsh(whiten.T @ stiffness @ whiten)[0])


def doubts_about(on: Array, hovering: Array, held: float) -> list[str]:
    """What speaks against one pose, from its row of a tally and its grip."""
    if hovering.sum() > MOST_HOVERING * (on + hovering).sum() or on.max() == 0:
        return [NO_FIT]
    if on.max() < LEAST_OVERLAP:
        return [LITTLE_OVERLAP.format(on.max())]
    return [SLIDES] if held < LEAST_GRIP else []
