"""Once scans are roughly placed, each is tied to those that it overlaps, and the error is spread over all."""

import numpy as np

from .._base.kdtree import Tree
from .._base.threads import spread
from .groups import Groups
from .links import Scans
from .pose_graph import optimised

NEIGHBOURS = 6  # overlapping scans that each is tied to
NEARBY = 16  # scans with the nearest centres, among which those are sought
LEAST_SHARED = 0.15  # share of a scan that lies near another, for the two to be tied
ASKED = 100  # points that tell that share


def tied(scans: Scans, groups: Groups) -> Groups:
    poses, pairs = optimised(groups.poses, groups.links), set()

    def between(first: int, second: int) -> tuple[int, int, np.ndarray]:
        return first, second, np.linalg.inv(poses[second]) @ poses[first]

    for leader in np.unique(groups.leaders):
        members = groups.members(leader)
        around = members[Tree(poses[members, :3, 3]).around_own(NEARBY + 1)[1]]
        for scan, others in zip(members.tolist(), around.tolist()):
            shares = {other: scans.shared(*between(scan, other), ASKED)[1] for other in others if other != scan}
            best = sorted(shares, key=shares.__getitem__, reverse=True)[:NEIGHBOURS]
            pairs |= {(min(scan, other), max(scan, other)) for other in best if shares[other] > LEAST_SHARED}

    pairs -= {(min(link.first, link.second), max(link.first, link.second)) for link in groups.links}
    found = filter(None, spread(lambda pair: scans.refined(*between(*pair)), sorted(pairs)))
    links = groups.links + [link for link in found if link.agrees_with(poses[link.first], poses[link.second], 3)]
    return Groups(optimised(poses, links), groups.leaders, links)
