"""The pose between point sets that are not dense surfaces: outlines, survey points, scattered clouds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._geometry.planes import fit_planes
from .._threads import spread
from .._transforms.linear import dots, fit_pose, generators, is_sound, lengths, move
from .._tree import Tree
from .._types import Array
from .judge.points import Likelihood
from .problem import NO_FIT, OFF_LANDMARKS, RIVAL, SLIDES, Fit, Problem, distinct
from .progress import log
from .propose import alternation, hypotheses
from .refine.samples import snap

FINALISTS = 10
APART = 0.25  # radii between two poses that are different answers
ASSIGNED = 400  # most points a side for one-to-one rounds; larger sets take nearest neighbours
DENSE = 4000  # source points that the larger sets are refined and judged on
HANDFUL = 40  # with fewer points, edge lengths are tried before the annealed starts
LEAST_EVIDENCE = 6.0  # nats: odds of 400 to 1
RIVAL_SHARE = 0.7  # of the best evidence, from which a rival is as good
NEAR = 0.25  # radii within which a point is asked about drift
MOST_DRIFT = 0.02  # radii
THIN = 0.02  # width over length under which points lie on a line


def search(problem: Problem) -> Fit:
    if len(problem.source.points) > 1.5 * len(problem.target.points):
        fit = search(problem.reversed())  # clutter and extra parts are looked for in the target
        return replace(fit, pose=np.linalg.inv(fit.pose))
    return PointSearch(problem).run()


def drift(moved: Array, tree: Tree, target: Array, radius: float) -> float:
    """How far the source lies off the target in a way that neighbours share, in radii. Noise is not shared."""
    gaps, nearest = tree.nearest(moved, NEAR * radius)
    near = np.isfinite(gaps)
    if near.sum() < HANDFUL:
        return 0.0
    planes, offsets = fit_planes(moved), np.where(near[:, None], target[nearest] - moved, 0)
    across = dots(offsets, planes.normals)[:, None] * planes.normals  # two samplings of one curve differ along it
    shared = dots(across, across[planes.neighbours[:, 1:4]].mean(1))
    return float(np.sqrt(max(np.median(shared[near]), 0))) / radius


def doubts_from(evidence: float, rival: float, drift: float) -> list[str]:
    """Unrelated sets fit about equally well in many poses, so the best has to stand out as well as be good."""
    log.debug("evidence %.1f, rival %.1f, drift %.4f", evidence, rival, drift)
    if evidence < LEAST_EVIDENCE or drift > MOST_DRIFT:
        return [NO_FIT]
    return [RIVAL] if rival > min(RIVAL_SHARE * evidence, evidence - LEAST_EVIDENCE) else []


class PointSearch:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, problem.model
        self.source, self.target = problem.source.points[:DENSE], problem.target.points
        self.likelihood = Likelihood(self.target, problem.target.radius)
        self.freedoms = len(
            generators(self.model, problem.source.dim if self.model != "affine" else self.likelihood.dim)
        )
        self.tree = Tree(self.target)
        self.finalists = np.zeros((0, problem.source.dim + 1, problem.source.dim + 1))

    def run(self) -> Fit:
        problem, guided = self.problem, None
        if problem.init is not None:
            nodes = alternation.nodes_of(problem.source), alternation.nodes_of(problem.target)
            start = problem.init[None]
            annealed = alternation.anneal(start, *nodes, self.model)
            tries = np.array([problem.init, self._settled(problem.init), self._settled(annealed[0])])
            guided = self._verdict(tries[[np.argmax(self._evidence(tries) + [0, 1, -1])]])
            if NO_FIT not in guided.doubts:
                return guided
        fit = Fit(np.eye(problem.source.dim + 1), [NO_FIT])
        for poses in self.rounds():
            if len(poses):
                self.consider(poses)
                fit = self._verdict(self.finalists)
                problem.report("search", fit.pose)
                if not fit.doubts:
                    break
        return guided if guided is not None and fit.doubts else fit

    def consider(self, poses: Array) -> None:
        """Settle the best of `poses`, and rank them among the finalists."""
        if not len(poses):
            return
        settled = spread(self._settled, self._best(poses))
        self.finalists = self._best(np.concatenate([self.finalists, settled]))

    def rounds(self) -> Iterator[Array]:
        source, target = self.problem.source, self.problem.target
        model = "rigid" if self.model == "rigid" else "similarity"

        def by_starts() -> Array:
            poses = alternation.from_many_starts(source, target, self.model)
            return poses if self.problem.landmarks is None else np.array([self.problem.landmark_pose(), *poses])

        def by_edges() -> Array:
            poses = hypotheses.from_points(source.points, target.points, model)
            if self.model == "affine":
                before, after = source.whitened()[1], target.whitened()[1]
                round_ones = hypotheses.from_points(move(before, source.points), move(after, target.points), model)
                poses = np.concatenate([poses, np.linalg.inv(after) @ round_ones @ before])
            return poses[is_sound(poses)]

        if len(self.source) < HANDFUL or len(self.source) > alternation.ALL_NODES:
            yield np.concatenate([by_edges(), by_starts()])
        else:
            yield by_starts()
            yield by_edges()

    def _evidence(self, poses: Array) -> Array:
        evidence = spread(lambda pose: self.likelihood(move(pose, self.source), self.freedoms)[0], poses)
        return np.array(evidence) - 1e6 * ~self.problem.respects_landmarks(poses)

    def _best(self, poses: Array) -> Array:
        poses = poses[distinct(poses, self.source, 0.02 * self.problem.source.radius, len(poses))]
        poses = poses[np.argsort(-self._evidence(poses), kind="stable")]
        return poses[distinct(poses, self.source, APART * self.problem.source.radius, FINALISTS)]

    def _settled(self, pose: Array) -> Array:
        """Refined on all the points, if that makes the target likelier."""
        evidence, noise, _ = self.likelihood(move(pose, self.source), self.freedoms)
        if max(len(self.source), len(self.target)) <= ASSIGNED:
            better = alternation.sharpen(pose, self.source, self.target, self.model, 3.5 * noise)
        else:
            better = self._by_nearest(pose, 4 * noise)
        return better if self.likelihood(move(better, self.source), self.freedoms)[0] > evidence - 1 else pose

    def _by_nearest(self, pose: Array, reach: float) -> Array:
        source = self.source[:1000]
        for _ in range(25):
            distances, nearest = self.tree.nearest(move(pose, source), reach)
            near = np.isfinite(distances)
            if near.sum() <= source.shape[1]:
                break
            weights = (1 - (distances[near] / reach) ** 2) ** 2
            before, pose = pose, fit_pose(self.model, source[near], self.target[nearest[near]], weights)
            if not is_sound(pose) or lengths(move(pose, source) - move(before, source)).max() < 1e-4 * reach:
                return pose if is_sound(pose) else before
            reach = min(reach, 5 * float(np.median(distances[near])) + 1e-9)
        return pose

    def _verdict(self, ranked: Array) -> Fit:
        problem, pose = self.problem, ranked[0]
        exact = snap(pose, problem.source, problem.target, self.model) if len(self.target) > ASSIGNED else None
        pose = pose if exact is None else exact
        evidence, noise, _ = self.likelihood(move(pose, self.source), self.freedoms)
        rival = self._evidence(ranked[1:2]).max(initial=-np.inf)
        spreads = np.linalg.svd(self.source - self.source.mean(0), compute_uv=False)
        doubts = doubts_from(
            evidence, rival, drift(move(pose, self.source), self.tree, self.target, problem.target.radius)
        )
        if not doubts and problem.source.dim == 3 and spreads[1] < THIN * spreads[0]:
            doubts.append(SLIDES)
        if not problem.respects_landmarks(pose[None])[0]:
            doubts.append(OFF_LANDMARKS)
        return Fit(pose, doubts, 3 * noise)
