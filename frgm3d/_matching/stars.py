"""The edge term of FRGM for one pair of nodes at a time: how many of their edges can be kept at once.

A node's star is its edges to all others. Once two nodes and their normals are paired, only a turn about the normal is
free, so each two like edges vote for that turn. No descriptor is needed, and clutter beside a node does no harm.
"""

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._base.threads import blocks, spread
from .._transforms.linear import lengths, unit

TURNS = 32  # bins of the turn about the normal; a power of two
TILTS = 5  # bins a side on each face of a cube, for the far end's normal: about 20°
RINGS = 24  # most bins of an edge's reach across the normal
COMMON = 250  # like edges in the table, from which an edge says nothing: it lies in a plane
PEAKS = 2  # partners named for each hub and side

Bins = tuple[float, float, bool]  # their width, the longest edge, and whether normals have a sign


@dataclass(frozen=True)
class Stars:
    """Pairs of the table's `rows` and the other graph's `hubs`, best first, each with the rotation that it implies."""

    rows: Array
    hubs: Array
    turns: Array


class EdgeTable:
    """Every edge of a graph up to `reach`, filed by what a rigid motion leaves of it."""

    def __init__(self, points: Array, normals: Array, spacing: float, reach: float, signed: bool) -> None:
        """`signed`: both graphs' normals point outwards, which tells a bump from a dent."""
        self.points, self.frames, self.signed = np.ascontiguousarray(points), _frames(normals), signed
        self.reach = min(reach, 2 * float(lengths(points - points.mean(0)).max()))
        self.step = max(spacing, self.reach / RINGS)
        self._filed = _filed(self.points, self.frames, (self.step, self.reach, signed))

    def best_stars(self, points: Array, normals: Array, hubs: Array, most: int) -> Stars:
        """For each of the other graph's `hubs`, the nodes here whose stars are most alike."""
        points, frames = np.ascontiguousarray(points), _frames(normals)

        def voted(block: slice) -> Array:
            return _voted(
                *self._filed, len(self.points), points, frames, hubs[block], (self.step, self.reach, self.signed)
            )

        votes, rows, turns = np.concatenate(spread(voted, blocks(len(hubs), 16))).reshape(-1, 3).T
        rows, hubs, signs = rows.astype(int), np.repeat(hubs, 2 * PEAKS), np.tile(np.repeat([1, -1], PEAKS), len(hubs))
        (u, v, n), angles = frames[hubs].transpose(1, 0, 2), (turns * (2 * np.pi / TURNS))[:, None]
        v, n = signs[:, None] * v, signs[:, None] * n
        axes = np.stack([np.cos(angles) * u + np.sin(angles) * v, np.cos(angles) * v - np.sin(angles) * u, n], axis=2)
        best = np.argsort(-votes, kind="stable")[: min(np.count_nonzero(votes), most)]
        return Stars(rows[best], hubs[best], axes[best] @ self.frames[rows[best]])


def _frames(normals: Array) -> Array:
    """(n, 3, 3): as rows, two tangents and the normal."""
    first = unit(np.cross(normals, [0.53, 0.29, 0.79]))
    return np.ascontiguousarray(np.stack([first, np.cross(normals, first), normals], axis=1))


@kernel
def _edge_key(points: Array, frames: Array, i: int, j: int, side: float, bins: Bins) -> tuple[int, int]:
    """The bin of the edge from i to j, or -1; and its direction about i's normal."""
    step, reach, signed = bins
    x, y, z = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1], points[j, 2] - points[i, 2]
    if x * x + y * y + z * z >= reach * reach:
        return -1, 0
    mx, my, mz = frames[j, 2, 0], frames[j, 2, 1], frames[j, 2, 2]
    u = frames[i, 0, 0] * x + frames[i, 0, 1] * y + frames[i, 0, 2] * z
    v = side * (frames[i, 1, 0] * x + frames[i, 1, 1] * y + frames[i, 1, 2] * z)
    rise = side * (frames[i, 2, 0] * x + frames[i, 2, 1] * y + frames[i, 2, 2] * z)
    across = np.sqrt(u * u + v * v)
    if across < step:
        return -1, 0
    mu = frames[i, 0, 0] * mx + frames[i, 0, 1] * my + frames[i, 0, 2] * mz
    mv = side * (frames[i, 1, 0] * mx + frames[i, 1, 1] * my + frames[i, 1, 2] * mz)
    a, b = (mu * u + mv * v) / across, (mv * u - mu * v) / across
    c, face = side * (frames[i, 2, 0] * mx + frames[i, 2, 1] * my + frames[i, 2, 2] * mz), 0
    if abs(a) > abs(c) and abs(a) >= abs(b):
        a, c, face = c, a, 1
    elif abs(b) > abs(c):
        b, c, face = c, b, 2
    c, face = c + 1e-12, face + 3 * (signed and c < 0)
    tilt = (face * TILTS + int((a / c + 1) * 0.499 * TILTS)) * TILTS + int((b / c + 1) * 0.499 * TILTS)
    place = int(across / step) * (2 * RINGS + 1) + int(rise / step + RINGS + 0.5)
    return place * 6 * TILTS * TILTS + tilt, int((np.arctan2(v, u) / (2 * np.pi) + 1.5) * TURNS) % TURNS


@kernel
def _filed(points: Array, frames: Array, bins: Bins) -> tuple[Array, Array]:
    """Where each bin's edges start; and each edge's node and direction in one number."""
    count = len(points)
    keys, codes = np.empty(count * count, np.int32), np.empty(count * count, np.uint32)
    starts = np.zeros((RINGS + 1) * (2 * RINGS + 1) * 6 * TILTS * TILTS + 2, np.int32)
    for i in range(count):
        for j in range(count):
            key, turn = _edge_key(points, frames, i, j, 1.0, bins)
            keys[i * count + j], codes[i * count + j] = key, i * TURNS + turn
            starts[key + 2] += key >= 0
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    filed = np.empty(starts[-1], np.uint32)
    for e in range(len(keys)):
        if keys[e] >= 0:
            filed[starts[keys[e] + 1]] = codes[e]
            starts[keys[e] + 1] += 1
    return starts, filed


@kernel
def _voted(starts: Array, filed: Array, count: int, points: Array, frames: Array, hubs: Array, bins: Bins) -> Array:
    """(hubs, 2, PEAKS, 3): votes, node and turn. A rare edge's vote weighs more."""
    found, tally = np.zeros((len(hubs), 2, PEAKS, 3)), np.empty(count * TURNS, np.float32)
    low, asked = np.uint32(TURNS - 1), np.zeros(len(starts), np.uint32)
    keys = np.empty(len(points), np.int64)
    for h in range(len(hubs)):
        for side in range(2 - bins[2]):
            for k in range(len(tally)):
                tally[k] = 0
            for j in range(len(points)):
                key, turn = _edge_key(points, frames, hubs[h], j, 1.0 - 2 * side, bins)
                keys[j] = max(key, 0)
                alike = starts[key + 1] - starts[key] if key >= 0 else 0
                if alike == 0 or alike > COMMON or asked[key] >> turn & 1:
                    continue
                asked[key] |= 1 << turn
                weight, ours = np.float32(np.log(2 * COMMON / (alike + 8))), np.uint32(turn)
                for code in filed[starts[key] : starts[key + 1]]:
                    tally[np.uint32((code | low) - low + ((ours + TURNS - (code & low)) & low))] += weight
            for key in keys:
                asked[key] = 0
            peaks = found[h, side]
            for i in range(count):
                best, at = np.float32(0), 0
                for t in range(TURNS - 1):
                    both = tally[i * TURNS + t] + tally[i * TURNS + t + 1]
                    best, at = (both, t) if both > best else (best, at)
                both = tally[i * TURNS + TURNS - 1] + tally[i * TURNS]
                best, at = (both, TURNS - 1) if both > best else (best, at)
                k = PEAKS
                while k > 0 and peaks[k - 1, 0] < best:
                    k -= 1
                if k < PEAKS:
                    for later in range(PEAKS - 1, k, -1):
                        for a in range(3):
                            peaks[later, a] = peaks[later - 1, a]
                    peaks[k, 0], peaks[k, 1], peaks[k, 2] = best, i, at + 1 - tally[i * TURNS + at] / best
    return found
