"""Poses between pairs of scans, and which of them can be believed."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._transforms.linear import information_matrix, lengths, move

LOOP_TOLERANCE = 0.05  # radii by which a loop of three may fail to close; longer loops get more


@dataclass(frozen=True, eq=False)
class Link:
    """`pose` takes scan `first` onto scan `second`; `points` are some of the first's, in the shared part."""

    first: int
    second: int
    pose: Array
    strength: float
    points: Array
    radius: float

    @property
    def information(self) -> Array:
        """As `Result.information`, over the shared points."""
        return information_matrix(move(self.pose, self.points))


def spanning_poses(links: list[Link], root: int) -> tuple[dict[int, Array], dict[int, int]]:
    """Each reachable scan's pose in `root`'s frame, through the fewest links; and how many that is."""
    poses, hops, waiting = {root: np.eye(len(links[0].pose) if links else 4)}, {root: 0}, deque([root])
    touching: dict[int, list[Link]] = {}
    for link in sorted(links, key=lambda link: -link.strength):
        touching.setdefault(link.first, []).append(link)
        touching.setdefault(link.second, []).append(link)
    while waiting:
        scan = waiting.popleft()
        for link in touching.get(scan, []):
            other = link.first + link.second - scan
            if other not in poses:
                poses[other] = poses[scan] @ (link.pose if other == link.first else np.linalg.inv(link.pose))
                hops[other] = hops[scan] + 1
                waiting.append(other)
    return poses, hops


def closes_loop(link: Link, others: list[Link]) -> bool | None:
    """Whether the shortest way round through `others` agrees with `link`; None if there is no way round."""
    poses, hops = spanning_poses(others, link.second)
    if link.first not in poses:
        return None
    gap = lengths(move(poses[link.first], link.points) - move(link.pose, link.points)).mean()
    return bool(gap < LOOP_TOLERANCE * link.radius * max(hops[link.first], 2) / 2)


def is_confirmed(link: Link, links: list[Link]) -> bool:
    """Whether `link` closes some triangle, or else its shortest loop. One false link then spoils no true one."""
    ends, others = {link.first, link.second}, [other for other in links if other is not link]
    by_third_scan: dict[int, list[Link]] = {}
    for other in others:
        if len(third := {other.first, other.second} - ends) == 1:
            by_third_scan.setdefault(third.pop(), []).append(other)
    return any(closes_loop(link, way) for way in (*by_third_scan.values(), others))


def consistent(links: list[Link]) -> list[Link]:
    """Links that close a loop go first, then the strong; each is kept unless those kept before contradict it."""
    confirmed = {link for link in links if is_confirmed(link, links)}
    kept: list[Link] = []
    for link in sorted(links, key=lambda link: (link not in confirmed, -link.strength)):
        if closes_loop(link, kept) is not False:
            kept.append(link)
    return kept


def groups(count: int, links: list[Link]) -> Array:
    """For each scan, the lowest scan that the links join it to."""
    leaders = np.arange(count)
    for link in links:
        low, high = sorted(leaders[[link.first, link.second]])
        leaders[leaders == high] = low
    return leaders
