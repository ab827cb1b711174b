"""A neighbour graph along a surface: Dijkstra's shortest paths, geodesic sampling and connected components."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._base.kdtree import Tree
from ..._base.lazy_scipy import csr_array

SWEEP_ORDERS = 6  # sources from which the sweeps of Bellman-Ford run outwards, in turn


@dataclass(frozen=True)
class NeighbourGraph:
    """An undirected graph over `points`, in compressed rows, with straight edges."""

    points: Array
    starts: Array
    ends: Array
    lengths: Array

    @classmethod
    def joining(cls, points: Array, first: Array, second: Array) -> "NeighbourGraph":
        """The graph over `points` (n, d) with an edge between rows `first[k]` and `second[k]`, for each k."""
        rows = _compressed(len(points), np.array(first, np.int64), np.array(second, np.int64))
        starts, ends = (each.astype(np.int64) for each in rows)
        return cls(points, starts, ends, _edge_lengths(np.array(points, float, order="C"), starts, ends))

    @property
    def edges(self) -> tuple[Array, Array]:
        """Every edge in both directions."""
        return np.repeat(np.arange(len(self.points)), np.diff(self.starts)), self.ends

    def matrix(self) -> Any:
        """The sparse adjacency matrix (n, n)."""
        return csr_array((np.ones(len(self.ends), bool), self.ends, self.starts), (len(self.points),) * 2)

    def connected(self) -> "NeighbourGraph":
        """The graph with edges across the shortest gaps between its components, so that no distance is infinite."""
        if not (pieces := pieces_of(len(self.points), *self.edges)).any():
            return self
        extra = bridges(self.points, pieces)
        return NeighbourGraph.joining(self.points, *(np.append(old, new) for old, new in zip(self.edges, extra)))

    def with_two_rings(self) -> "NeighbourGraph":
        """The graph with edges to the neighbours' neighbours, whose paths come within a few percent of geodesics."""
        links = self.matrix()
        return NeighbourGraph.joining(self.points, *(links @ links + links).nonzero())

    def cells(self, spacing: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """Geodesic Poisson-disk sampling: rows (m,) at least `spacing` apart, and (n,) each point's nearest one."""
        return self.cells_in_order(spacing, rng.permutation(len(self.points)))

    def cells_in_order(self, spacing: float, order: Array) -> tuple[Array, Array]:
        """Geodesic Poisson-disk sampling as in `cells`, which prefers the points early in `order` (n,)."""
        return _cells(self.starts, self.ends, self.lengths, np.array(order, np.int64), float(spacing))

    def of_cells(self, rows: Array, owners: Array) -> "NeighbourGraph":
        """The graph of the samples `rows`, joined where their cells touch. The arguments come from `cells`."""
        return NeighbourGraph.joining(self.points[rows], *(owners[ends] for ends in self.edges))

    def distances(self, sources: Array) -> Array:
        """(sources, points): the lengths of the shortest paths from each of the rows `sources`."""
        return np.array([self.nearest_of(source)[0] for source in sources[:, None]])

    def nearest_of(self, sources: Array) -> tuple[Array, Array]:
        """For every point, the distance to the nearest of the distinct points `sources`, and which point that is."""
        return _nearest_of(self.starts, self.ends, self.lengths, np.array(sources, np.int64))

    def farthest(self, count: int) -> tuple[Array, Array]:
        """Geodesic farthest-point sampling: `count` rows, and their distances (count, n) in single precision."""
        first = self.nearest_of(np.zeros(1))[0].argmax()
        rows = _farthest(self.starts, self.ends, self.lengths, first, min(count, len(self.points)))
        outwards = self.distances(rows[:SWEEP_ORDERS])
        if len(rows) <= SWEEP_ORDERS:
            return rows, outwards.astype(np.float32)
        distances = np.full((len(self.points), len(rows)), np.inf, np.float32)
        distances[rows, np.arange(len(rows))] = 0
        _bellman_ford(self.starts, self.ends, self.lengths.astype(np.float32), np.argsort(outwards), distances)
        return rows, distances.T.copy()

    def nearest(self, sources: Array, count: int, max_distance: float) -> tuple[Array, Array]:
        """For every point its `count` nearest `sources` and their distances, padded with source 0 at `max_distance`."""
        return _nearest(self.starts, self.ends, self.lengths, sources.astype(np.int64), count, float(max_distance))


def adjacency(count: int, first: Array, second: Array) -> Any:
    """A symmetric sparse matrix of the given links, without loops."""
    starts, ends = _compressed(count, np.array(first, np.int64), np.array(second, np.int64))
    return csr_array((np.ones(len(ends), bool), ends, starts), (count, count))


@kernel
def _compressed(count: int, first: Array, second: Array) -> tuple[Array, Array]:
    """Each link once in each direction. SciPy would also sort every row, which takes twice as long."""
    bounds = np.zeros(count + 2, np.int64)
    for k in range(len(first)):
        bounds[first[k] + 2] += 1
        bounds[second[k] + 2] += 1
    bounds, ends = np.cumsum(bounds), np.empty(2 * len(first), np.int32)
    for k in range(len(first)):
        for here, there in ((first[k], second[k]), (second[k], first[k])):
            ends[bounds[here + 1]] = there
            bounds[here + 1] += 1
    starts, seen_from, used = np.zeros(count + 1, np.int32), np.full(count, -1), 0
    for row in range(count):
        seen_from[row] = row
        for k in range(bounds[row], bounds[row + 1]):
            if seen_from[ends[k]] != row:
                seen_from[ends[k]], ends[used] = row, ends[k]
                used += 1
        starts[row + 1] = used
    return starts, ends[:used]


@kernel
def _edge_lengths(points: Array, starts: Array, ends: Array) -> Array:
    found = np.empty(len(ends))
    for row in range(len(points)):
        for edge in range(starts[row], starts[row + 1]):
            squared = 0.0
            for axis in range(points.shape[1]):
                squared += (points[ends[edge], axis] - points[row, axis]) ** 2
            found[edge] = np.sqrt(squared)
    return found


def pieces_of(count: int, first: Array, second: Array) -> Array:
    """(count,) each node's connected component, numbered from 0, given the edges `first[k]` to `second[k]`."""
    return _labels(count, np.asarray(first, np.int64, order="C"), np.asarray(second, np.int64, order="C"))


@kernel
def _labels(count: int, first: Array, second: Array) -> Array:
    """Union-find. SciPy would first need the links as a sparse matrix, which takes ten times as long."""
    parents, found = np.arange(count), 0
    for k in range(len(first)):
        a, b = first[k], second[k]
        while parents[a] != parents[b]:
            a, b = (b, a) if parents[a] < parents[b] else (a, b)
            parents[a], a = parents[b], parents[a]
    for point in range(count):  # a parent comes before its child
        is_root = parents[point] == point
        parents[point] = found if is_root else parents[parents[point]]
        found += is_root
    return parents


def bridges(points: Array, pieces: Array) -> tuple[Array, Array]:
    """The end rows (k,), (k,) of short edges that connect all the components `pieces` (n,), as in Borůvka's method."""
    first, second = [], []
    while (sizes := np.bincount(pieces)).size > 1:
        # Each smaller component is joined to the nearest of the larger ones, which at least halves the count.
        rank = np.argsort(np.argsort(-sizes, kind="stable"))
        stays = (rank < (len(sizes) + 1) // 2) if sizes.max() < 0.5 * len(pieces) else rank == 0
        fixed, loose = np.flatnonzero(stays[pieces]), np.flatnonzero(~stays[pieces])
        gaps, nearest = Tree(points[fixed]).nearest(points[loose])
        order = np.argsort(gaps, kind="stable")
        best = order[np.unique(pieces[loose[order]], return_index=True)[1]]
        first.append(loose[best])
        second.append(fixed[nearest[best]])
        pieces = pieces_of(len(sizes), pieces[first[-1]], pieces[second[-1]])[pieces]
    return np.concatenate(first), np.concatenate(second)


@kernel
def _dijkstra(starts: Array, ends: Array, steps: Array, sources: Array, limit: float, state: tuple[Array, ...]) -> int:
    """Dijkstra from the `sources`. Returns the number of points whose distances it has lowered, all under `limit`.

    The `state` comes from `_new_state`. It lists those points, and the source that each was reached from.
    """
    distances, origins, reached, keys, items = state
    count, size = 0, len(sources)
    for k, source in enumerate(sources):
        distances[source], origins[source], keys[k + 1], items[k + 1] = 0.0, source, 0.0, source
    while size > 0:
        distance, point, hole = keys[1], items[1], 1
        size -= 1
        while 2 * hole <= size:
            child = 2 * hole + (keys[2 * hole + 1] < keys[2 * hole])
            if keys[child] >= keys[size + 1]:
                break
            keys[hole], items[hole], hole = keys[child], items[child], child
        keys[hole], items[hole] = keys[size + 1], items[size + 1]
        if distance > distances[point]:
            continue
        reached[count] = point
        count += 1
        for edge in range(np.uint64(starts[point]), np.uint64(starts[point + 1])):
            onward, other = distance + steps[edge], np.uint64(ends[edge])
            if onward < distances[other] and onward < limit:
                distances[other], origins[other] = onward, origins[point]
                size = hole = size + 1
                while hole > 1 and keys[hole >> 1] > onward:
                    keys[hole], items[hole], hole = keys[hole >> 1], items[hole >> 1], hole >> 1
                keys[hole], items[hole] = onward, other
    return count


@kernel
def _new_state(count: int, edges: int) -> tuple[Array, ...]:
    """Each point's distance and origin, the points reached, and the keys and items of a binary heap."""
    keys, items = np.empty(count + edges + 2), np.empty(count + edges + 2, np.int64)
    return np.full(count, np.inf), np.zeros(count, np.int64), np.empty(count, np.int64), keys, items


@kernel
def _nearest_of(starts: Array, ends: Array, steps: Array, sources: Array) -> tuple[Array, Array]:
    state = _new_state(len(starts) - 1, len(ends))
    _dijkstra(starts, ends, steps, sources, np.inf, state)
    return state[0], state[1]


@kernel
def _farthest(starts: Array, ends: Array, steps: Array, first: int, count: int) -> Array:
    state, rows = _new_state(len(starts) - 1, len(ends)), np.empty(count, np.int64)
    for k in range(count):
        rows[k] = state[0].argmax() if k else first
        _dijkstra(starts, ends, steps, rows[k : k + 1], np.inf, state)
    return rows


@kernel
def _bellman_ford(starts: Array, ends: Array, steps: Array, orders: Array, distances: Array) -> None:
    """Lower the `distances` (points, sources) in place. All sources share each edge's visit, in vector instructions.

    Each sweep takes the points in one of the `orders`, and then in its reverse.
    """
    count, sweep = len(distances), 0
    is_due, best = np.ones(count, np.bool_), np.empty(distances.shape[1], distances.dtype)
    while is_due.any():
        for k in range(count):
            point = orders[sweep // 2 % len(orders), count - 1 - k if sweep % 2 else k]
            if not is_due[point]:
                continue
            is_due[point], lowered = False, 0
            for s in range(len(best)):
                best[s] = distances[point, s]
            for edge in range(starts[point], starts[point + 1]):
                other, step = np.uint64(ends[edge]), steps[edge]
                for s in range(len(best)):
                    onward = distances[other, s] + step
                    best[s] = onward if onward < best[s] else best[s]
            for s in range(len(best)):
                lowered += best[s] < distances[point, s]
                distances[point, s] = best[s]
            for edge in range(starts[point], starts[point + 1] if lowered else 0):
                is_due[ends[edge]] = True
        sweep += 1


@kernel
def _cells(starts: Array, ends: Array, steps: Array, order: Array, spacing: float) -> tuple[Array, Array]:
    state = _new_state(len(order), len(ends))
    distances, reached = state[0], state[2]
    rows, owners, found = np.empty(len(order), np.int64), np.empty(len(order), np.int64), 0
    for rank, point in enumerate(order):
        if distances[point] >= spacing:
            for k in range(_dijkstra(starts, ends, steps, order[rank : rank + 1], spacing, state)):
                owners[reached[k]] = found
            rows[found] = point
            found += 1
    return rows[:found], owners


@kernel
def _nearest(
    starts: Array, ends: Array, steps: Array, sources: Array, count: int, max_distance: float
) -> tuple[Array, Array]:
    size = len(starts) - 1
    state = _new_state(size, len(ends))
    distances, reached = state[0], state[2]
    nearest, gaps = np.zeros((size, count), np.int64), np.full((size, count), max_distance)
    for s in range(len(sources)):
        for r in range(_dijkstra(starts, ends, steps, sources[s : s + 1], max_distance, state)):
            point, k = reached[r], count
            while k > 0 and distances[point] < gaps[point, k - 1]:
                if k < count:
                    gaps[point, k], nearest[point, k] = gaps[point, k - 1], nearest[point, k - 1]
                k -= 1
            if k < count:
                gaps[point, k], nearest[point, k] = distances[point], s
            distances[point] = gaps[point, count - 1]  # a source that is no nearer here is no nearer beyond
    return nearest, gaps
