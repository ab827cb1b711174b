import numpy as np
import pytest
import synthetic
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist, pdist

import frgm3d
from frgm3d._base.kdtree import Tree
from frgm3d._geometry.intrinsic.neighbour_graph import NeighbourGraph
from frgm3d._geometry.points.descriptors import chi_squared, shape_context
from frgm3d._geometry.points.planes import fit_planes
from frgm3d._geometry.points.sampling import poisson_disk


def worst(found, truth):
    return np.abs(found[truth > 0.01] / truth[truth > 0.01] - 1).max()


@given(st.integers(0, 10**6), st.integers(1, 400), st.sampled_from([2, 3, 6]), st.booleans())
def test_the_tree_agrees_with_brute_force(seed, count, dim, repeats):
    rng = np.random.default_rng(seed)
    points, asked = rng.normal(size=(count, dim)) ** 3, rng.normal(size=(20, dim))
    points = np.rint(points / 3) if repeats else points
    distances, rows = Tree(points).several(asked, min(5, count))
    assert np.allclose(distances, np.sort(cdist(asked, points), axis=1)[:, :5])
    assert np.allclose(np.linalg.norm(points[rows] - asked[:, None], axis=2), distances)
    assert (np.isfinite(Tree(points).nearest(asked, 0.7)[0]) == (distances[:, 0] < 0.7)).all()


@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_thinning_separates_and_covers(seed, dim):
    points = np.random.default_rng(seed).normal(size=(500, dim))
    rows, owners = poisson_disk(points, 0.4)
    assert pdist(points[rows]).min() >= 0.4
    assert np.linalg.norm(points - points[rows][owners], axis=1).max() < 0.4


def test_normals_of_a_sphere_are_its_points():
    points = np.array(trimesh.creation.icosphere(4).vertices)
    assert np.abs((fit_planes(points).normals * points).sum(1)).min() > 0.999


@pytest.mark.parametrize("meshing", ["ico", "uv", "random"])
def test_geodesics_on_a_sphere(meshing, rng):
    scattered = trimesh.util.unitize(rng.normal(size=(2500, 3)))
    mesh = {
        "ico": trimesh.creation.icosphere(3),
        "uv": trimesh.creation.uv_sphere(count=[24, 24]),
        "random": trimesh.convex.convex_hull(scattered),
    }[meshing]
    graph = frgm3d.Graph.from_mesh(mesh, nodes=rng.permutation(len(mesh.vertices))[:25])
    assert worst(graph.edge_attributes, np.arccos(np.clip(graph.points @ graph.points.T, -1, 1))) < 0.02


@pytest.mark.parametrize("size", [(40, 40), (200, 4), (8, 150)])
def test_geodesics_on_a_developable_surface(size, rng):
    flat = np.stack(np.meshgrid(*(np.linspace(0, 1, count) for count in size)), -1).reshape(-1, 2)
    rolled = np.column_stack([np.cos(2 * flat[:, 0]) / 2, np.sin(2 * flat[:, 0]) / 2, flat[:, 1]])
    nodes = rng.permutation(len(flat))[:20]
    graph = frgm3d.Graph.from_mesh(frgm3d.Shape(rolled, Delaunay(flat).simplices), nodes=nodes)
    assert worst(graph.edge_attributes, cdist(flat[nodes], flat[nodes])) < 0.02


def test_geodesics_cross_the_seams_of_a_triangle_soup():
    mesh = trimesh.creation.icosphere(3)
    soup = frgm3d.Shape(mesh.triangles.reshape(-1, 3), np.arange(3 * len(mesh.faces)).reshape(-1, 3))
    graph = frgm3d.Graph.from_mesh(soup, nodes=15)
    assert worst(graph.edge_attributes, np.arccos(np.clip(graph.points @ graph.points.T, -1, 1))) < 0.02


def test_a_broken_mesh_gives_finite_distances():
    ball = trimesh.creation.icosphere(2)
    count = len(ball.vertices)
    points = np.vstack(
        [ball.vertices, ball.vertices + [5, 0, 0], [[0, 0, 3], [9, 9, 9]], ball.vertices[ball.faces[0, :2]].mean(0)]
    )
    odd = [[0, 0, 1], [*ball.faces[0, :2], 2 * count], [*ball.faces[0, :2], 2 * count + 2]]  # collapsed, a fin, flat
    triangles = np.vstack([ball.faces, ball.faces[:90], ball.faces + count, odd])
    graph = frgm3d.Graph.from_mesh(
        frgm3d.Shape(points, triangles), nodes=np.array([0, 5, count + 3, *range(2 * count, 2 * count + 3)])
    )
    assert np.isfinite(graph.edge_attributes).all() and np.isfinite(graph.node_attributes).all()
    assert (graph.edge_attributes >= 0.999 * cdist(graph.points, graph.points)).all()


def test_geodesics_on_a_cloud(rng):
    graph = frgm3d.Graph.from_points(trimesh.util.unitize(rng.normal(size=(5000, 3))), 20, geodesic=True)
    assert worst(graph.edge_attributes, np.arccos(np.clip(graph.points @ graph.points.T, -1, 1))) < 0.04


def test_the_heat_signature_of_a_sphere_is_its_series():
    from frgm3d._geometry.intrinsic.heat import TIMES

    degrees = np.arange(40)[:, None]
    series = ((2 * degrees + 1) * np.exp(-4 * np.pi * degrees * (degrees + 1) * TIMES)).sum(0)
    graph = frgm3d.Graph.from_mesh(trimesh.creation.icosphere(4, radius=37), nodes=4)
    assert np.allclose(np.exp(graph.node_attributes), series, rtol=0.03)


@pytest.mark.parametrize("dim", [2, 3])
def test_only_the_invariant_shape_context_ignores_rotation(dim, rng):
    points = rng.normal(size=(60, dim))
    turned = synthetic.moved(synthetic.random_pose(rng, dim, 3), points)
    assert np.allclose(shape_context(points, True), shape_context(turned, True))
    assert np.allclose(shape_context(points), shape_context(3 * points + 1))
    assert not np.allclose(shape_context(points), shape_context(turned))
    assert chi_squared(np.array([[1, 0.0]]), np.array([[0, 1.0], [0.5, 0.5]]))[0] == pytest.approx([1, 1 / 3])


def test_geodesics_on_a_mesh_that_is_coarsened_go_round_a_slit():
    grid = np.argwhere(np.ones((181, 181))) / 180
    triangles = Delaunay(grid).simplices
    middles = grid[triangles].mean(1)
    triangles = triangles[(np.abs(middles[:, 0] - 0.5 - 1 / 360) > 1 / 360) | (middles[:, 1] > 0.7)]
    nodes = np.array([45 * 181, 135 * 181, 45 * 181 + 180])
    edges = frgm3d.Graph.from_mesh(frgm3d.Shape(grid, triangles), nodes=nodes).edge_attributes
    assert edges[0, 1:] == pytest.approx([2 * np.hypot(0.25, 0.7), 1], rel=0.02)


@pytest.mark.parametrize("links", [0, 150, 400])
def test_pieces_are_those_that_scipy_finds(links, rng):
    from scipy.sparse import coo_array, csgraph

    from frgm3d._geometry.intrinsic.neighbour_graph import pieces_of

    ends = rng.integers(300, size=(2, links), dtype=np.int32)
    expected = csgraph.connected_components(coo_array((np.ones(links), tuple(ends)), (300, 300)), directed=False)[1]
    assert np.array_equal(pieces_of(300, *ends), expected)


def test_a_tree_with_slack_finds_a_neighbour_within_that_factor(rng):
    points, asked = rng.normal(size=(3000, 7)), rng.normal(size=(300, 7))
    distances, rows = Tree(points, slack=1.5).nearest(asked)
    assert distances == pytest.approx(np.linalg.norm(points[rows] - asked, axis=1))
    assert (distances <= 1.5 * cdist(asked, points).min(1)).all()


@given(st.integers(0, 10**6), st.integers(8, 150), st.sampled_from([1, 5, 40]))
def test_shortest_paths_agree_with_scipy(seed, count, sources):
    points = np.random.default_rng(seed).normal(size=(count, 3))
    near = Tree(points).around_own(4)[1]
    graph = NeighbourGraph.joining(points, np.repeat(np.arange(count), 4), near.ravel()).connected()
    truth = shortest_path(graph.matrix().toarray() * cdist(points, points))
    rows, distances = graph.farthest(sources)
    assert len(set(rows)) == min(sources, count) and np.allclose(distances, truth[rows], atol=1e-4)
    assert all(np.isclose(truth[rows[:k], rows[k]].min(), truth[rows[:k]].min(0).max()) for k in range(1, len(rows)))
    gaps, nearest = graph.nearest_of(rows)
    assert np.allclose(gaps, truth[rows].min(0)) and np.allclose(gaps, truth[nearest, np.arange(count)])
