"""A scan reduced to even samples with normals, and to graph nodes with descriptors."""

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._base.kdtree import Tree
from .._base.threads import cached_property
from .._transforms.linear import dots, unit
from .planes import fit_planes
from .salience import drawn, facet_shares, salience
from .sampling import cell_means, thin
from .shape import in_3d

SAMPLES_PER_SPACING = 2.0  # samples along one node spacing: about four to a node
REACH = 5.5  # node spacings that a descriptor sees
RINGS = 3  # distance bands of a descriptor
BINS = 9  # bins for each of its three angles
RIM_DRIFT = 0.35  # share of a neighbourhood's reach by which its mean is off centre on a rim
MOST_NODES = 1400  # more are drawn by salience
TELLING = 4.0  # times the usual salience, from which a sample stands out
TELLING_SHARE = 0.3  # of all salience, that such samples need together
COLOR_CONTRAST = 1.0  # weight of standardised colour beside geometry in a descriptor


class Surface:
    """Samples `spacing / SAMPLES_PER_SPACING` apart, each the mean of the points around it. Normals have no sign."""

    def __init__(self, points: Array, colors: Array | None, spacing: float) -> None:
        members, owners = thin(points, spacing / SAMPLES_PER_SPACING)
        samples, counts = cell_means(points, owners), np.bincount(owners)
        tree = Tree(samples)
        planes = fit_planes(samples, counts, tree)
        kept = ~planes.strays(counts)
        if kept.mean() < 0.98:  # the strays have tilted their neighbours' planes
            samples, counts = samples[kept], counts[kept]
            tree = Tree(samples)
            planes = fit_planes(samples, counts, tree)
        else:
            kept[:] = True
        self.spacing, self.points, self.tree, self.planes, self.normals = spacing, samples, tree, planes, planes.normals
        self.colors = None if colors is None else _standardised(cell_means(colors, owners)[kept])
        self.members = members[kept]  # for each sample, the row of one of its points
        self.reach = planes.distances[:, -1]  # how far each sample's plane is known
        self.noise = self._noise()

    def _noise(self) -> float:
        """The scatter of samples across the surface. Between neighbours, the mean normal cancels curvature."""
        other = self.planes.neighbours[:, min(3, len(self.points) - 1)]
        across = mean_normal(self.normals, self.normals[other])
        return float(np.median(np.abs(dots(self.points - self.points[other], across))))

    @cached_property
    def inner(self) -> Array:
        """1 inside a scan, falling to 0 at its rim, where neighbours lie to one side and scanners are least right."""
        drift = self.points[self.planes.neighbours].mean(1) - self.points
        return np.maximum(1 - dots(drift, drift) / (RIM_DRIFT * self.reach) ** 2, 0.02)

    @cached_property
    def facet_shares(self) -> Array:
        return facet_shares(self.points, self.normals, self.spacing)

    @cached_property
    def salience(self) -> Array:
        return salience(self.points, self.normals, self.facet_shares, self.inner)

    @cached_property
    def telling(self) -> Array:
        """Which samples are the few that hold a pose on an otherwise plain surface; none if there are no such."""
        stands_out = self.salience > TELLING * np.median(self.salience)
        return stands_out & (self.salience[stands_out].sum() > TELLING_SHARE)

    @cached_property
    def spaced_rows(self) -> Array:
        """Rows of the samples that are `spacing` apart."""
        return thin(self.points, self.spacing)[0]

    def even_rows(self, most: int) -> tuple[Array, float]:
        """Rows spread evenly, about `most` at most; and their spacing."""
        coarser = (len(self.spaced_rows) / most) ** (1 / (self.points.shape[1] - 1))
        if coarser < 1.1:
            return self.spaced_rows, self.spacing
        return thin(self.points, coarser * self.spacing)[0], coarser * self.spacing

    @cached_property
    def nodes(self) -> Array:
        """Rows of the samples that are graph nodes."""
        rows = self.spaced_rows
        return rows if len(rows) <= MOST_NODES else rows[drawn(self.salience[rows], MOST_NODES)[0]]

    @cached_property
    def node_normals(self) -> Array:
        return self.steady_normals(self.nodes)

    def steady_normals(self, rows: Array) -> Array:
        """Normals averaged over the neighbourhood, for the angles of long edges."""
        around = self.normals[self.planes.neighbours[rows, :7]]
        return unit(np.einsum("nk,nkd->nd", dots(around, around[:, :1]), around))

    @cached_property
    def descriptors(self) -> Array:
        """(2, nodes, features): for each node's normal, and for its reverse."""
        nodes, normals = in_3d(self.points[self.nodes]), in_3d(self.node_normals)
        seen = slice(2 * len(self.spaced_rows))  # samples are in random order, and twice the nodes say all there is
        samples = np.ascontiguousarray(in_3d(self.points[seen]).T, np.float32)
        counts = _angle_histograms(nodes, normals, samples, in_3d(self.normals[seen]), REACH * self.spacing)
        ahead = np.sqrt(counts / np.maximum(counts.sum(-1, keepdims=True), 1e-9))
        behind = ahead.copy()
        behind[:, :, :2] = ahead[:, :, :2, ::-1]
        return np.stack([ahead, behind]).reshape(2, len(nodes), -1)

    @cached_property
    def color_descriptors(self) -> Array:
        """(nodes, features): the mean colour of rings around each node."""
        assert self.colors is not None
        rings = np.split(self.tree.several(self.points[self.nodes], min(49, len(self.points)))[1], [3, 11, 27], axis=1)
        means = [self.colors[ring].mean(1) for ring in rings if ring.size]
        return COLOR_CONTRAST * np.hstack(means).astype(np.float32)

    @cached_property
    def color_slopes(self) -> Array:
        """(samples, 3, d): the gradient of each colour channel along the surface."""
        assert self.colors is not None
        near = self.planes.neighbours
        offsets = self.points[near] - self.points[near].mean(1, keepdims=True)
        offsets -= dots(offsets, self.normals[:, None])[..., None] * self.normals[:, None]
        ridge = 1e-3 * self.spacing**2 * np.eye(offsets.shape[2])
        return np.linalg.solve(offsets.mT @ offsets + ridge, offsets.mT @ self.colors[near]).mT


def mean_normal(first: Array, second: Array) -> Array:
    """The mean of two normals that have no sign, on the side of the first."""
    return unit(first + np.copysign(1, dots(first, second))[..., None] * second)


def _standardised(colors: Array) -> Array:
    """Mean 0 and total variance 1, so that exposure does not matter."""
    colors = np.nan_to_num(colors)
    return (colors - colors.mean(0)) / max(float(np.sqrt(colors.var(0).sum())), 1e-3)


@kernel
def _angle_histograms(nodes: Array, normals: Array, samples: Array, sample_normals: Array, reach: float) -> Array:
    """For each node and ring: how far samples rise off its plane, how their normals lean, and how they twist.

    Each sample's normal takes the sign that an arc from the node would carry to it, so no orientation is needed.
    """
    counts = np.zeros((len(nodes), RINGS, 3, BINS), np.float32)
    squared = np.empty(samples.shape[1], np.float32)
    for i in range(len(nodes)):
        px, py, pz = np.float32(nodes[i, 0]), np.float32(nodes[i, 1]), np.float32(nodes[i, 2])
        ax, ay, az = normals[i, 0], normals[i, 1], normals[i, 2]
        for j in range(len(squared)):
            squared[j] = (samples[0, j] - px) ** 2 + (samples[1, j] - py) ** 2 + (samples[2, j] - pz) ** 2
        for j in range(len(squared)):
            if squared[j] >= reach * reach or squared[j] < 0.02 * reach * reach:
                continue
            length = np.sqrt(squared[j])
            x, y, z = (samples[0, j] - px) / length, (samples[1, j] - py) / length, (samples[2, j] - pz) / length
            bx, by, bz = sample_normals[j, 0], sample_normals[j, 1], sample_normals[j, 2]
            rise, lean = ax * x + ay * y + az * z, bx * x + by * y + bz * z
            twist = x * (ay * bz - az * by) + y * (az * bx - ax * bz) + z * (ax * by - ay * bx)
            if ax * bx + ay * by + az * bz < 2 * rise * lean:
                lean, twist = -lean, -twist
            ring = min(max(length / reach * (RINGS + 0.5) - 1, 0.0), RINGS - 1.001)
            inner = int(ring)
            for feature, value in enumerate((rise, rise + lean, twist)):
                # Bins are finer near zero, where smooth surfaces differ.
                place = (value / (abs(value) + 0.5) * 1.5 + 1) * (BINS - 1) / 2
                place = min(max(place, 0.0), BINS - 1.001)
                low = int(place)
                up, out = place - low, ring - inner
                counts[i, inner, feature, low] += (1 - up) * (1 - out)
                counts[i, inner, feature, low + 1] += up * (1 - out)
                counts[i, inner + 1, feature, low] += (1 - up) * out
                counts[i, inner + 1, feature, low + 1] += up * out
    return counts
