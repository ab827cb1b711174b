"""Choosing which pairs of scans to register, so that the work grows with the scans and not with their square."""

import itertools
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import spread
from .._geometry.cloud import Cloud
from .._registration.problem import Problem
from .._registration.solve import solve
from .._transforms.linear import move
from .links import Link, consistent, groups, spanning_poses

ASKED = 150  # descriptors of a scan that vote for its neighbours
QUICK_TRIES = 6  # likeliest partners that a scan is tried against, while it is not yet joined to them
HARD_TRIES = 3  # more, with full effort, for each scan outside the largest group
NEIGHBOURS = 6  # overlapping scans that each is tied to in the end
LEAST_SHARED = 0.15  # share of a scan that lies near another, for the two to be tied
FINEST = 3.3  # times finer than its own spacing that a large scan is sampled: ten times the samples
NEAR = 2.0  # node spacings


class Pairing:
    """All clouds are in one unit, each about its own centre."""

    def __init__(self, clouds: list[Cloud], bar: Any) -> None:
        self.clouds, self.bar, self.links = clouds, bar, list[Link]()
        self.spacing = float(np.median([cloud.spacing for cloud in clouds]))
        self.tried: set[tuple[int, int, bool]] = set()

    def find_links(self) -> list[Link]:
        likeness = self._likeness()
        for _ in range(QUICK_TRIES):
            self._join(likeness, thorough=False)
        for _ in range(HARD_TRIES):
            self._join(likeness, thorough=True)
        self.links = consistent(self.links)
        self._close_loops(likeness)
        return consistent(self.links)

    def _likeness(self) -> Array:
        """(scans, scans): for how many of a scan's descriptors the other scan holds a close one."""
        count = len(self.clouds)
        if not all(cloud.is_surface for cloud in self.clouds):
            return -np.abs(np.subtract.outer(np.arange(count), np.arange(count))).astype(float)
        described = spread(lambda cloud: cloud.surface(self._spacing_of(cloud)).descriptors, self.clouds)
        asked = np.array([own[0, np.arange(ASKED) % own.shape[1]] for own in described])

        def gaps_to(own: Array) -> Array:
            known = np.concatenate(own)
            return np.array([((some**2).sum(1) + ((known**2).sum(1) - 2 * some @ known.T).min(1)) for some in asked])

        gaps = np.maximum(np.array(spread(gaps_to, described)), 1e-9)  # (answering scan, asking scan, descriptor)
        gaps[np.arange(count), np.arange(count)] = np.inf
        votes = np.maximum(1 - gaps / np.median(gaps, axis=0).clip(max=1e9), 0) ** 2
        return votes.mean(2) + votes.mean(2).T

    def _spacing_of(self, cloud: Cloud) -> float:
        return max(self.spacing, cloud.finest_spacing, cloud.spacing / FINEST)

    def _join(self, likeness: Array, thorough: bool) -> None:
        """Each scan tries its likeliest untried partner in another group."""
        leaders = groups(len(self.clouds), self.links)
        largest, pairs = np.bincount(leaders).argmax(), set()
        for scan in range(len(self.clouds)):
            others = [int(k) for k in np.argsort(-likeness[scan], kind="stable") if leaders[k] != leaders[scan]]
            fresh = [pair for k in others if (*(pair := (min(scan, k), max(scan, k))), thorough) not in self.tried]
            if fresh and (leaders[scan] != largest or not self.tried):
                pairs.add(fresh[0])
        self._register([(a, b, None) for a, b in sorted(pairs)], thorough)

    def _close_loops(self, likeness: Array) -> None:
        """Each scan meets its likeliest partners afresh, which checks the links; then those that overlap are tied."""
        leaders, linked = groups(len(self.clouds), self.links), {(link.first, link.second) for link in self.links}
        np.fill_diagonal(likeness, -np.inf)
        likeliest = {
            tuple(sorted((scan, int(k))))
            for scan, row in enumerate(likeness)
            for k in np.argsort(-row)[: min(2, len(row) - 1)]
        }
        self._register([(a, b, None) for a, b in sorted(likeliest - linked) if (a, b, False) not in self.tried], False)
        self.links = consistent(self.links)
        linked = {(link.first, link.second) for link in self.links}
        for leader in np.unique(leaders):
            poses = spanning_poses(self.links, int(leader))[0]
            trees = {scan: Tree(self.clouds[scan].core) for scan in poses}
            shares = np.zeros(likeness.shape)
            for a, b in itertools.permutations(poses, 2):
                moved = move(np.linalg.inv(poses[b]) @ poses[a], self.clouds[a].core[:100])
                shares[a, b] = np.isfinite(trees[b].nearest(moved, NEAR * self.spacing)[0]).mean()
            pairs = {
                (min(a, int(b)), max(a, int(b)))
                for a in poses
                for b in np.argsort(-shares[a])[:NEIGHBOURS]
                if shares[a, b] > LEAST_SHARED
            }
            self._register([(a, b, np.linalg.inv(poses[b]) @ poses[a]) for a, b in sorted(pairs - linked)], False)

    def _register(self, jobs: list[tuple[int, int, Array | None]], thorough: bool) -> None:
        self.tried |= {(a, b, thorough) for a, b, _ in jobs}
        self.links += filter(None, spread(lambda job: self._link(*job, thorough), jobs))

    def _link(self, first: int, second: int, init: Array | None, thorough: bool) -> Link | None:
        source, target = self.clouds[first], self.clouds[second]
        spacing = max(self._spacing_of(source), self._spacing_of(target))
        effort = 0 if init is not None else 1
        fit = solve(Problem(source, target, "rigid", init=init, spacing=spacing, rounds=3 if thorough else effort))
        self.bar.update()
        if fit.doubts:
            return None
        gaps = Tree(target.points[:20_000]).nearest(move(fit.pose, source.core), NEAR * spacing)[0]
        shared = source.core[np.isfinite(gaps)]
        if len(shared) < 3:
            return None
        return Link(first, second, fit.pose, len(shared) / len(source.core), shared, min(source.radius, target.radius))
