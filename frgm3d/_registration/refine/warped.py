"""The model for point sets, in any number of dimensions: a pose, and a Gaussian process on what it leaves."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import cached_property
from ..._geometry.points.sampling import farthest
from ..._transforms.gaussian_process import WIDTHS, MultiscaleKernel, Prior
from ..._transforms.linear import dots, fit_pose, is_sound, move, scale_of
from ..._transforms.warps import GaussianWarp
from ..candidate import Candidate, WarpCandidate
from ..problem import Problem
from .correspondences import directed_products

# Lengths are in the source's radii.
AMPLITUDES = np.array([0.3, 0.125, 0.036, 0.009])  # how far each of the prior's components is expected to move a point
FAINTEST = 2e-4  # RMS displacement under which a mode is left out
CENTRES = {2: 150, 3: 330}  # by dimension
KERNEL = 2.6  # gaps between centres: wide enough to carry a smooth deformation between them
NARROWEST = 0.25
LOOSE = 0.3  # by which a pose may be off before any correspondence holds it
LANDMARK_NOISE = 0.1  # of the target's spacing: what a landmark is taken to be off by during a fit
EDGES = 4  # of each node
STRAIN = 0.5  # by which an edge is expected to change


@dataclass(frozen=True)
class NodeImages:
    """The nodes `rows` should go to `images` (m, d), with `precisions` that are (m,), or (m, d, d) by direction."""

    rows: Array | slice
    images: Array
    precisions: Array
    noise: float = 0.0  # of a correspondence along each axis, as the matcher has measured it
    support: float = 0.0  # nats by which the correspondences beat chance, where the matcher knows


class Nodes:
    """The source's `points` that a fit works on. They move by `features` @ coefficients, whose `precision` is known.

    Without a `prior` the features are those of a pose that is known roughly, and serve to predict its error.
    """

    def __init__(self, points: Array, prior: Prior | None, keeps_edges: bool = False) -> None:
        self.points, self.prior, self.features = points, prior, _features(points, prior)
        self._edge_precision = _edge_term(points, self.features) if keeps_edges and prior is not None else 0.0
        self.precision = np.eye(self.features.shape[1]) + self._edge_precision
        self.pins, self.pin_precision = (points[:0], points[:0]), 1.0

    @classmethod
    def of(cls, problem: Problem, points: Array, prior: Prior | None, keeps_edges: bool = False) -> "Nodes":
        """With the caller's landmarks as pins."""
        nodes = cls(points, prior, keeps_edges)
        if problem.landmarks is not None:
            nodes.pins = problem.landmarks
            nodes.pin_precision = 1 / (LANDMARK_NOISE * float(np.median(problem.target.density().spacings))) ** 2
        return nodes

    def under(self, prior: Prior) -> "Nodes":
        """With a `prior` that has the same modes and other amplitudes."""
        nodes = copy.copy(self)
        nodes.prior, nodes.precision = prior, prior.precision + self._edge_precision
        return nodes

    @cached_property
    def pin_features(self) -> Array:
        return _features(self.pins[0], self.prior)


def prior_on(points: Array, radius: float, stiffness: float, pins: Array) -> Prior:
    """The Gaussian process on `points` (n, d), written in the paper's kernel, which a result stores."""
    pool, count = points[:6000], CENTRES[min(points.shape[1], 3)]
    centres = pool if len(pool) <= count else pool[farthest(pool, count)]
    gap = float(np.median(Tree(centres).around_own(2)[0][:, 1]))
    centres = np.vstack([centres, pins])
    kernel = MultiscaleKernel(centres, radius * WIDTHS, radius * AMPLITUDES / np.sqrt(stiffness))
    prior = Prior.of(kernel, len(centres), len(centres) * (FAINTEST * radius) ** 2 / stiffness)
    return prior.with_one_width(max(KERNEL * gap, NARROWEST * radius))


def prior_of(problem: Problem) -> Prior:
    """The prior on the source's deformation, built once."""
    source, pins = problem.source, problem.source.points[:0] if problem.landmarks is None else problem.landmarks[0]
    return problem.cached("prior", lambda: prior_on(source.points, source.radius, problem.settings.stiffness, pins))


def _features(points: Array, prior: Prior | None) -> Array:
    return LOOSE * np.column_stack([points, np.ones(len(points))]) if prior is None else prior.features(points)


def _edge_term(points: Array, features: Array) -> Array:
    """The paper's Laplacian term, as a precision on the modes: neighbours keep the edges between them."""
    near = Tree(points).around_own(EDGES + 1)[1][:, 1:]
    edges = points[near] - points[:, None]
    squares = dots(edges, edges)
    expected_changes = STRAIN * np.sqrt(np.maximum(squares, squares.mean() / 10) + 1e-300)
    changes = ((features[near] - features[:, None]) / expected_changes[..., None]).reshape(-1, features.shape[1])
    return changes.T @ changes / EDGES


@dataclass(eq=False)
class Warped:
    """The nodes go to `moved`: by the `pose`, and if the model `deforms`, by features @ `coefficients` on top of it.

    `family` is that of the pose's steps. It may also be "shift".
    """

    nodes: Nodes
    pose: Array
    moved: Array
    family: str = "similarity"
    deforms: bool = True
    learns: bool = False  # whether each step estimates the amplitudes anew. None exceeds its first value
    coefficients: Array | None = None
    last_pairs: NodeImages | None = None  # that it was fitted to

    def fitted_to(self, pairs: NodeImages) -> tuple["Warped", Array]:
        """The paper's closed forms in turn: the pose, unless the precisions are by direction; and the deformation."""
        nodes, is_directed = self._learnt() if self.learns else self.nodes, pairs.precisions.ndim > 1
        points, images = np.vstack([nodes.points[pairs.rows], nodes.pins[0]]), np.vstack([pairs.images, nodes.pins[1]])
        pose = self.pose if is_directed else self._fitted_pose(points, images, pairs.precisions)
        fitted = replace(
            self, nodes=nodes, pose=pose, moved=move(pose, nodes.points), coefficients=None, last_pairs=pairs
        )
        if self.deforms:
            solve = fitted._directed_modes if is_directed else fitted._modes
            coefficients = fitted._scale * solve(images - move(pose, points))
            fitted.coefficients, fitted.moved = coefficients, fitted.moved + nodes.features @ coefficients
        change = fitted.moved - self.moved
        return fitted, np.sqrt(np.vdot(change, change) / len(change))

    def _learnt(self) -> Nodes:
        if self.coefficients is None or self.nodes.prior is None:
            return self.nodes
        return self.nodes.under(self.nodes.prior.learnt(self.coefficients / self._scale, self._covariance, 1.0))

    def _fitted_pose(self, points: Array, images: Array, precisions: Array) -> Array:
        # A pin is exact only after the deformation, so it counts for no more than any node here.
        pin_weights = np.full(len(points) - len(precisions), min(self.nodes.pin_precision / precisions.max(), 1))
        weights, moved = np.append(precisions / precisions.max(), pin_weights), move(self.pose, points)
        if self.family == "shift":
            pose = self.pose.copy()
            pose[:-1, -1] += weights @ (images - moved) / weights.sum()
            return pose
        pose = fit_pose(self.family, moved, images, weights) @ self.pose
        return pose if is_sound(pose) else self.pose

    @cached_property
    def _scale(self) -> float:
        return float(scale_of(self.pose))

    @cached_property
    def _known(self) -> tuple[Array, Array]:
        """The features of the matched nodes and of the pins, in the target's frame; and their precisions."""
        assert self.last_pairs is not None
        nodes, precisions = self.nodes, self.last_pairs.precisions
        of_a_pin = nodes.pin_precision * (np.eye(nodes.points.shape[1]) if precisions.ndim > 1 else np.ones(()))
        precisions = np.concatenate([precisions, np.broadcast_to(of_a_pin, (len(nodes.pins[0]), *of_a_pin.shape))])
        return self._scale * np.vstack([nodes.features[self.last_pairs.rows], nodes.pin_features]), precisions

    @cached_property
    def _posterior(self) -> Array:
        """The precision of one axis's modes. The prior grows with the data's, or rounding would lose it."""
        features, precisions = self._known
        scaled = features * np.sqrt(precisions)[:, None]
        return scaled.T @ scaled + self.nodes.precision * (1 + 1e-13 * precisions.sum())

    @cached_property
    def _covariance(self) -> Array:
        return np.linalg.inv(self._posterior)

    def _modes(self, offsets: Array) -> Array:
        features, precisions = self._known
        return np.linalg.solve(self._posterior, features.T @ (precisions[:, None] * offsets))

    def _directed_modes(self, offsets: Array) -> Array:
        """The axes are coupled, so all are solved for at once."""
        (features, precisions), dim = self._known, offsets.shape[1]
        count = features.shape[1]
        hessian = directed_products(features, precisions)
        for axis in range(dim):
            hessian[axis, :, axis] += self.nodes.precision
        gradient = np.einsum("nab,nb->an", precisions, offsets) @ features
        return np.linalg.solve(hessian.reshape(dim * count, -1), gradient.ravel()).reshape(dim, count).T

    @property
    def used_modes(self) -> float:
        """How many modes the data have fixed. Each has fitted some of the noise."""
        if self.coefficients is None:
            return 0.0
        return len(self._covariance) - float(np.vdot(self._covariance, self.nodes.precision))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Where each node goes, and with what variance, by all correspondences but its own."""
        assert self.last_pairs is not None
        features, pairs, moved = self._scale * self.nodes.features, self.last_pairs, self.moved.copy()
        variances = np.maximum(dots(features @ self._covariance, features), 0)
        leverages = np.minimum(pairs.precisions * variances[pairs.rows], 0.9)
        moved[pairs.rows] += (leverages / (1 - leverages))[:, None] * (moved[pairs.rows] - pairs.images)
        variances[pairs.rows] /= 1 - leverages
        return moved, variances

    @property
    def warp(self) -> GaussianWarp | None:
        """The map as a function of space, if it deforms."""
        if self.coefficients is None or (prior := self.nodes.prior) is None:
            return None
        return GaussianWarp(
            self.pose, prior.kernel.centres, prior.weights @ self.coefficients, float(prior.kernel.widths[0])
        )

    def as_candidate(self, noise: float) -> Candidate:
        """A deformation's cost is its energy, and what so free a model would gain by chance."""
        if (
            self.coefficients is None
            or self.nodes.prior is None
            or self.last_pairs is None
            or (warp := self.warp) is None
        ):
            return Candidate(self.pose, noise)
        cost = 0.5 * float(np.vdot(self.coefficients, self.nodes.prior.precision @ self.coefficients)) / self._scale**2
        if self.last_pairs.precisions.ndim == 1:
            by_chance = np.linalg.slogdet(self._posterior)[1] - np.linalg.slogdet(self.nodes.precision)[1]
            cost += 0.5 * self.coefficients.shape[1] * float(by_chance)
        return WarpCandidate(self.pose, noise, warp=warp, cost=cost)
