"""The objectives, the linear steps and the loop, against calculus, linear programming and brute force."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment, linprog, minimize
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

from frgm3d._matching import spaces
from frgm3d._matching.agreement import by_length
from frgm3d._matching.euclidean import EdgeLengths, NodeOffsets, frgm_e, neighbour_laplacian
from frgm3d._matching.frank_wolfe import frank_wolfe, iterates
from frgm3d._matching.general import ExpectedPreservation, frgm_g, preservation
from frgm3d._matching.linear_steps import EntropicStep, ExactStep, as_plan, assign, rounded, sinkhorn, soft_assignment
from frgm3d._matching.outliers import ratio_test
from frgm3d._matching.sparse import KeptEdges, PartialAssignment, consistent_sets

M, N = 4, 6
NAMES = ["lengths", "offsets", "inner", "wasserstein", "entropic", "expected", "uniform"]


def interior(rng, m=M, n=N):
    maps = [as_plan(rng.permutation(n)[:m], n) for _ in range(3)] + [np.full((m, n), 1 / n)]
    return np.tensordot(rng.dirichlet(np.ones(4)), maps, 1)


def objective(name, rng, dim=2):
    x, y, unary = rng.random((M, dim)), rng.random((N, dim)), rng.random((M, N))
    first, second = cdist(x, x), cdist(y, y)
    weights = np.exp(-first) - np.eye(M)
    spins = [matrix - matrix.T for matrix in (rng.random((M, M)), rng.random((N, N)))]
    if name in ("expected", "uniform"):
        return ExpectedPreservation(first, second, weights if name == "expected" else 0.25, unary, spins)
    if name == "lengths":
        return EdgeLengths(first, y, weights, unary, 0.7)
    if name == "offsets":
        return NodeOffsets(x, y, neighbour_laplacian(first))
    return preservation(spaces.space(name, second), spaces.space(name, first).gram, weights, unary, 0.7)


def assert_feasible(plan):
    assert plan.min() >= -1e-12
    assert np.allclose(plan.sum(1), 1, atol=1e-9)
    assert plan.sum(0).max() <= 1 + 1e-9


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", NAMES)
def test_gradients_match_finite_differences(name, dim, rng):
    # Where two rows share an entry, the exact transport cost has a kink, so no two may.
    j, plan = objective(name, rng, dim), rng.dirichlet(np.full(N, 3), M)
    for _ in range(4):
        direction = rng.normal(size=plan.shape)
        direction -= direction.mean(1, keepdims=True)  # rows stay distributions
        numeric = (j.value(plan + 1e-6 * direction) - j.value(plan - 1e-6 * direction)) / 2e-6
        assert np.vdot(j.gradient(plan), direction) == pytest.approx(numeric, rel=2e-3 if name == "entropic" else 1e-5)


def test_the_sparse_gradient_matches_finite_differences(rng):
    agree = rng.random((9, 9)) < 0.6
    j, plan = KeptEdges(agree & agree.T), rng.random(9)
    numeric = [(j.value(plan + step) - j.value(plan - step)) / 2e-6 for step in 1e-6 * np.eye(9)]
    assert np.allclose(j.gradient(plan), numeric, atol=1e-6)


@pytest.mark.parametrize("name", ["inner", "offsets", "expected"])
def test_line_searches_are_exact(name, rng):
    j, plan = objective(name, rng), interior(rng)
    gradient = j.gradient(plan)
    direction = ExactStep()(gradient) - plan
    size = j.best_step(plan, direction, np.vdot(gradient, direction))
    assert (
        j.value(plan + size * direction) <= min(j.value(plan + t * direction) for t in np.linspace(0, 1, 501)) + 1e-12
    )


@pytest.mark.parametrize("step", [ExactStep, EntropicStep])
@pytest.mark.parametrize("name", NAMES)
def test_every_iterate_is_feasible_and_no_worse(name, step, rng):
    j, start = objective(name, rng), interior(rng)
    plans = [start, *iterates(j, start, step(), 8)]
    assert len(plans) > 1
    for plan in plans:
        assert_feasible(plan)
    assert (np.diff([j.value(plan) for plan in plans]) <= 1e-9).all()


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(0, 6), st.floats(-7, 0))
def test_sinkhorn_is_feasible_at_any_epsilon(seed, rows, spare, exponent):
    assert_feasible(sinkhorn(np.random.default_rng(seed).random((rows, rows + spare)), 10**exponent)[0])


@pytest.mark.parametrize("columns", [8, 13])
def test_the_entropic_step_tends_to_the_assignment(columns, rng):
    cost = rng.random((8, columns))
    exact = as_plan(linear_sum_assignment(cost)[1], columns)
    gaps = [np.abs(sinkhorn(cost, epsilon, sweeps=3000)[0] - exact).max() for epsilon in (0.1, 0.02, 1e-4)]
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[2] < 1e-3


def test_afw_and_fw_reach_the_convex_minimum(rng):
    j, start = objective("offsets", rng), np.full((M, N), 1 / N)
    limits = [
        {"type": "eq", "fun": lambda p: p.reshape(M, N).sum(1) - 1},
        {"type": "ineq", "fun": lambda p: 1 - p.reshape(M, N).sum(0)},
    ]
    best = minimize(
        lambda p: j.value(p.reshape(M, N)), start.ravel(), bounds=[(0, 1)] * (M * N), constraints=limits, tol=1e-12
    )
    for step in (ExactStep(), EntropicStep(last=1e-6, sweeps=300)):
        assert j.value(frank_wolfe(j, start, step, 400)) == pytest.approx(best.fun, abs=1e-3)


def test_spare_columns_get_no_mass():
    cost = np.array([[0, 0.3, 1, 1], [0.3, 0, 1, 1]])
    assert sinkhorn(cost, 0.01)[0][:, 2:].sum() < 1e-9


def test_large_contested_assignments_are_optimal(rng):
    cost = rng.normal(size=(460, 2)) @ rng.normal(size=(2, 500))
    found = assign(cost)
    assert len(set(found)) == 460
    assert cost[np.arange(460), found].sum() == pytest.approx(cost[linear_sum_assignment(cost)].sum())


@pytest.mark.parametrize("capacity", [0.3, 1.0])
def test_a_soft_assignment_tends_to_the_entropic_optimum(capacity, rng):
    first, second, variance, unmatched = rng.random((4, 2)), rng.random((3, 2)), 0.1, 2.0
    cost = cdist(first, second, "sqeuclidean") / (2 * variance) - unmatched**2 / 2

    def dual(potentials):
        return np.log1p(np.exp(-cost - potentials).sum(1)).sum() + capacity * potentials.sum()

    affinity = np.exp(-cost - minimize(dual, np.zeros(3), bounds=[(0, None)] * 3, tol=1e-14).x)
    scalings = np.ones(3)
    for _ in range(40):  # each call goes on from the last
        plan = soft_assignment(first, second, variance, unmatched, capacity, scalings)
    assert np.allclose(plan, affinity / (1 + affinity.sum(1, keepdims=True)), atol=1e-4)
    assert plan.sum(0).max() <= capacity + 1e-4


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("variance", [1e-12, 1e-2, 10.0])
def test_a_stack_of_soft_assignments_stays_under_one_in_each_row(variance, precision, rng):
    second = rng.normal(size=(5, 3)).astype(precision)
    first = (second[rng.integers(5, size=(3, 7))] + rng.normal(0, np.sqrt(variance), (3, 7, 3))).astype(precision)
    plans = soft_assignment(first, second, variance, 2.5)
    assert plans.min() >= 0 and plans.sum(-1).max() <= 1 + 1e-6
    if variance > 1e-6:  # under that, rounding decides the distances
        assert np.allclose(plans[1], soft_assignment(first[1], second, variance, 2.5), atol=1e-3)


@pytest.mark.parametrize("solver", ["fw", "afw"])
@pytest.mark.parametrize("seed", range(4))
def test_both_matchers_find_the_brute_force_optimum(solver, seed):
    rng = np.random.default_rng(seed)
    y = rng.random((6, 2))
    x = y[rng.permutation(6)[:5]] + rng.normal(0, 0.003, (5, 2))
    first, second, unary = cdist(x, x), cdist(y, y), cdist(x + rng.normal(0, 0.03, x.shape), y)
    best = min(itertools.permutations(range(6), 5), key=lambda p: ((first - second[np.ix_(p, p)]) ** 2).sum())
    weights, start = 1 - np.eye(5), sinkhorn(unary / unary.max(), 0.05)[0]
    three = spaces.InnerProduct(first), spaces.InnerProduct(second), spaces.Wasserstein(second)
    assert tuple(rounded(frgm_g(*three, weights, unary, start, solver, 100))) == best
    assert tuple(rounded(frgm_e(first, y, weights, unary, start, solver, 100))) == best


def test_the_expected_objective_is_the_edge_term_on_a_vertex(rng):
    first, second = (cdist(p, p) for p in (rng.random((M, 2)), rng.random((N, 2))))
    assignment = rng.permutation(N)[:M]
    value = ExpectedPreservation(first, second, 1.0, np.zeros((M, N))).value(as_plan(assignment, N))
    assert value == pytest.approx(((first - second[np.ix_(assignment, assignment)]) ** 2).sum())


def test_function_spaces_are_what_they_say(rng):
    line, plan = rng.random(N), interior(rng)
    edges = np.abs(line[:, None] - line)
    exact = [[wasserstein_distance(line, line, a, b) for b in plan] for a in plan]
    assert np.allclose(spaces.Wasserstein(edges).pairwise(plan), exact)
    assert np.allclose(spaces.Wasserstein(edges, 0.004).pairwise(plan), exact, atol=0.015)
    assert np.allclose(
        spaces.Wasserstein(edges).to_nodes(plan), [[wasserstein_distance(line, [x], a) for x in line] for a in plan]
    )
    difference, gram = plan[0] - np.eye(N)[2], np.exp(-(edges**2) / 0.25)
    assert spaces.InnerProduct(edges).to_nodes(plan)[0, 2] == pytest.approx(np.sqrt(difference @ gram @ difference))


def test_the_partial_step_solves_its_linear_programme(rng):
    rows, columns = np.divmod(rng.permutation(30)[:18], 6)
    gradient = rng.normal(size=18)
    limits = np.vstack([rows == np.arange(5)[:, None], columns == np.arange(6)[:, None]])
    assert gradient @ PartialAssignment(rows, columns)(gradient) == pytest.approx(
        linprog(gradient, limits, np.ones(11)).fun
    )


def test_sparse_matching_finds_the_shared_part(rng):
    x = rng.random((20, 3))
    y = np.vstack([x[:7] @ np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.random((15, 3))])
    rows, columns = np.divmod(np.arange(20 * 22), 22)
    kept = next(consistent_sets([by_length(cdist(x, x), cdist(y, y), rows, columns, 0.002)], 1))
    assert sorted(zip(rows[kept], columns[kept])) == [(k, k) for k in range(7)]


def test_the_ratio_test_keeps_a_node_that_passes_for_any_row():
    assert ratio_test(np.array([[1, 2.9, 9, 50], [40, 40, 5, 50]])).tolist() == [0, 1, 2]
    assert ratio_test(np.array([[1, 9, 8.0], [1, 7, 9]])).tolist() == [0, 1]  # topped up to one a row


def test_no_affinity_matrix_is_formed(rng):
    x, y = rng.random((150, 2)), rng.random((150, 2))
    tracemalloc.start()
    frgm_e(cdist(x, x), y, np.ones((150, 150)), cdist(x, y), np.eye(150), "afw", 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 150**2 * 8
