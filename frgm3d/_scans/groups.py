"""Rejecting false links, by cycle consistency and free-space violations: two corners of a room fit each other well.

Links are taken strongest first, as in Kruskal's algorithm. Each joins two groups, unless that puts surfaces of one
in the other's free space.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.aliases import Array
from .._geometry.samples.point_to_plane import residuals_under
from .._geometry.samples.queries import QueryPoints
from .._transforms.linear import lengths
from .links import Link, Scans

DOUBTFUL = 0.25  # probability under which a link is not worth keeping for others to confirm
CLEARLY_STRONGER = 1.2  # ratio of the strengths, from which a link prevails over one that contradicts it
CONFIRMED = 0.1  # chance that links which agree are all wrong, were they independent; neighbouring scans are not
MOST_FALSE = 3  # links as strong that have proved false, beyond which the one that is left is likely false too
WEAK, MANY = 0.3, 4  # share of the usual strength, under which a link alone cannot join a group of so many scans
MOST_VIOLATIONS = 0.05  # of what two groups share, that may lie in each other's free space
ONE_SIDED = 0.25  # the same where only one group is violated: its viewpoint may have been misjudged
OUTVOTED = 3  # third scans that agree on another pose, by which a link is dropped
TEST_PAIRS = 60  # of scans, the nearest ones, that are tested for free-space violations
QUERIES = 400  # of each scan


@dataclass
class Groups:
    """Each scan's pose in its group's frame, the lowest scan of that group, and the links that agree with these."""

    poses: Array
    leaders: Array
    links: list[Link] = field(default_factory=list)

    @classmethod
    def apart(cls, count: int) -> "Groups":
        """`count` scans, each in a group of its own."""
        return cls(np.tile(np.eye(4), (count, 1, 1)), np.arange(count))

    def members(self, scan: int) -> Array:
        """The scans in the group of this `scan`."""
        return np.flatnonzero(self.leaders == self.leaders[scan])

    def motion_for(self, link: Link) -> Array:
        """The pose (4, 4) by which the `link` takes its first scan's group into the frame of the second's."""
        return self.poses[link.second] @ link.pose @ np.linalg.inv(self.poses[link.first])

    def merge(self, first: int, second: int, motion: Array) -> None:
        """Makes one group of those of two scans. The first's is moved by `motion`."""
        moving, fixed = self.members(first), self.members(second)
        self.poses[moving] = motion @ self.poses[moving]
        self.leaders[np.append(moving, fixed)] = min(moving[0], fixed[0])

    def join(self, link: Link) -> None:
        """Merge the groups of the `link`'s two scans by its pose, and keep the link."""
        self.merge(link.first, link.second, self.motion_for(link))
        self.links.append(link)


def grouped(scans: Scans, links: list[Link]) -> Groups:
    """Join the scans by the `links`, strongest first, leaving out those that are contradicted."""
    groups, refuted = Groups.apart(len(scans)), list[Link]()
    links = _without_outvoted([link for link in links if link.probability > DOUBTFUL])
    for link in sorted(links, key=lambda link: (not link.is_reliable, -link.strength)):
        if groups.leaders[link.first] == groups.leaders[link.second]:
            hops = np.sqrt(len(groups.members(link.first)))  # errors add up along the way round
            if link.is_reliable and link.agrees_with(groups.poses[link.first], groups.poses[link.second], hops):
                groups.links.append(link)
            continue
        agreeing, rivals = _others_between(link, links, groups)
        is_confirmed = math.prod(1 - each.probability for each in (link, *agreeing)) < CONFIRMED and bool(agreeing)
        if any(other in refuted for other in agreeing) or not (link.is_reliable or is_confirmed):
            continue
        has_independent_link = any(
            {other.first, other.second}.isdisjoint({link.first, link.second}) for other in agreeing
        )
        if is_contradicted(scans, groups, link):
            refuted.append(link)
        elif (is_confirmed and has_independent_link) or _prevails(scans, groups, link, rivals, is_confirmed):
            groups.join(link)
    return groups


def _without_outvoted(links: list[Link]) -> list[Link]:
    """Cycle consistency: without the links that several paths through a third scan all contradict alike."""
    poses = {(link.first, link.second): link.pose for link in links if link.is_reliable}
    poses |= {(second, first): np.linalg.inv(pose) for (first, second), pose in poses.items()}
    neighbours: dict[int, set[int]] = defaultdict(set)
    for first, second in poses:
        neighbours[first].add(second)

    def is_outvoted(link: Link) -> bool:
        thirds = neighbours[link.first] & neighbours[link.second]
        detours = [poses[third, link.second] @ poses[link.first, third] for third in thirds]
        if len(detours) < OUTVOTED or any(link.agrees_with(pose, np.eye(4), 2.0) for pose in detours):
            return False
        return all(replace(link, pose=detours[0]).agrees_with(pose, np.eye(4), 2.0) for pose in detours[1:])

    return [link for link in links if not is_outvoted(link)]


def _others_between(link: Link, links: list[Link], groups: Groups) -> tuple[list[Link], list[Link]]:
    """The links between other scans of the same two groups: those that agree with `link`, and those that do not."""
    poses, moving = groups.poses.copy(), groups.members(link.first)
    poses[moving] = groups.motion_for(link) @ poses[moving]
    sides = {groups.leaders[link.first], groups.leaders[link.second]}
    agreeing, rivals = list[Link](), list[Link]()
    for other in links:
        is_other = {other.first, other.second} != {link.first, link.second}
        if is_other and {groups.leaders[other.first], groups.leaders[other.second]} == sides:
            agrees = other.agrees_with(poses[other.first], poses[other.second])
            (agreeing if agrees else rivals).append(other)
    return agreeing, rivals


def _prevails(scans: Scans, groups: Groups, link: Link, rivals: list[Link], is_confirmed: bool) -> bool:
    """Whether the `link` is strong enough to join two groups, and its comparable `rivals` are all contradicted.

    A frame that shows only a bare corner fits every corner of the room, and each scan of that corner.
    """
    sizes = [len(groups.members(scan)) for scan in (link.first, link.second)]
    is_tested = is_confirmed and min(sizes) >= MANY  # in the wrong corner, so many scans would contradict each other
    is_weak = max(sizes) >= MANY and link.strength < WEAK * np.median([each.strength for each in groups.links])
    if is_weak and not is_tested:
        return False  # the group is later registered as a whole, with its other corners
    as_good = [rival for rival in rivals if CLEARLY_STRONGER * rival.strength > link.strength]
    return len(as_good) <= MOST_FALSE and all(is_contradicted(scans, groups, rival) for rival in as_good)


def is_contradicted(scans: Scans, groups: Groups, link: Link) -> bool:
    """Whether the `link` would put one group into the other's free space."""
    moving, fixed = groups.members(link.first), groups.members(link.second)
    if len(moving) == len(fixed) == 1:  # the link's own verdict has seen all there is
        return False
    poses = groups.poses.copy()
    poses[moving] = groups.motion_for(link) @ poses[moving]
    centres = poses[:, :3, 3]
    gaps = lengths(centres[moving, None] - centres[fixed])
    rows, columns = np.unravel_index(np.argsort(gaps, axis=None)[:TEST_PAIRS], gaps.shape)
    shares = np.zeros((2, 2))
    for first, second in zip(moving[rows], fixed[columns]):
        pose = np.linalg.inv(poses[second]) @ poses[first]
        shares[0] += _overlap_and_violations(scans, first, second, pose)
        shares[1] += _overlap_and_violations(scans, second, first, np.linalg.inv(pose))
    violations = shares[:, 1] / (shares.sum(1) + 1e-9)
    return bool(
        violations.mean() > MOST_VIOLATIONS and (violations.min() > MOST_VIOLATIONS / 5 or violations.max() > ONE_SIDED)
    )


def _overlap_and_violations(scans: Scans, first: int, second: int, pose: Array) -> Array:
    """The shares of the first scan that lie near the second's surface, and in its free space."""
    if not (scans.clouds[first].is_surface and scans.clouds[second].is_surface):
        return np.zeros(2)
    queries = scans.clouds[first].cached(
        ("group queries", scans.spacing), lambda: QueryPoints.of(scans.surface(first), QUERIES)
    )
    fixed = scans.surface(second)
    is_near = np.isfinite(residuals_under(pose[None], queries, fixed, np.array([fixed.spacing])).residuals[0])
    violations = [
        image.classified(pose[None], queries.points)[0][0] @ queries.shares
        for image in scans.clouds[second].range_images(fixed, True)
    ]
    return np.array([is_near @ queries.shares, min(violations, default=0.0)])
