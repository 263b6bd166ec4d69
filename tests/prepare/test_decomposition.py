"""A sparse block is solved by its cliques, and users get the same whole answer as without."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpadmm
from sdpadmm.cones import PSD, Hermitian, NonNegative
from sdpadmm.cones.psd.chordal import Chordal
from sdpadmm.cvxpy import SDPADMM
from sdpadmm.prepare import pipeline
from sdpadmm.prepare.decomposition import Decomposition
from sdpadmm.quadratic import Weights
from sdpadmm.support import deadline

from ..helpers.phase_watching import each_route
from ..helpers.planted_problems import certified, dot, random_block, unit, verified

SHAPES = ("band", "cycle", "arrow", "tree", "islands", "scattered")
SMALL, LARGE = 24, 200
each_field = pytest.mark.parametrize("cone", [PSD, Hermitian])


@pytest.fixture
def solve(monkeypatch):
    """`sdpadmm.solve`, which also checks that a block was decomposed, unless `decompose` is False."""
    taken, make = [], pipeline.Pipeline.__init__

    def noted(pipeline, *arguments):
        make(pipeline, *arguments)
        taken.append(any(isinstance(step, Decomposition) for step in pipeline.steps))

    def solve(problem, by=sdpadmm.solve, **options):
        taken.clear()
        result = by(problem, **options)
        assert set(taken) == {options.get("decompose", True)}
        return result

    monkeypatch.setattr(pipeline.Pipeline, "__init__", noted)
    return solve


@pytest.fixture
def eager(monkeypatch):
    """Small blocks are decomposed too, and into small cliques."""
    monkeypatch.setattr("sdpadmm.engine.choice._costs", lambda *_: (0.0, 1.0))
    monkeypatch.setattr("sdpadmm.prepare.storage._SMALLEST_ORDER", SMALL)
    monkeypatch.setattr("sdpadmm.cones.psd.cliques._MOST_FILL", 2.0)
    monkeypatch.setattr("sdpadmm.cones.psd.cliques._GROWTHS", (1.5,))


def pattern(shape, n, rng):
    """The edges of a graph, with its vertices shuffled."""
    i, j = np.indices((n, n))
    edges = {
        "band": abs(i - j) <= 2,
        "cycle": j == (i + 1) % n,
        "arrow": i < 2,
        "tree": j == rng.integers(np.maximum(np.arange(n), 1))[:, None],
        "islands": (j == i + 1) & (i // 7 == j // 7) & (j < n - 3),
        "scattered": rng.random((n, n)) < 1.2 / n,
    }[shape]
    order = rng.permutation(n)
    return ((edges | edges.T) & (i != j))[np.ix_(order, order)]


def laplacian(weights):
    return np.diag(weights.sum(axis=1)) - weights


def diagonal_rows(n):
    return [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)]


@dataclass
class Case:
    """X has rank one, and S is a scaled Laplacian of the pattern. The rows fix the diagonal and one sum."""

    edges: np.ndarray = field(repr=False)
    data: dict = field(repr=False)
    X: np.ndarray = field(repr=False)
    S: np.ndarray = field(repr=False)
    value: float

    def problem(self, **changes):
        return sdpadmm.Problem(**(self.data | changes))

    def outside(self):
        """An entry that no datum touches, and that is far from zero in X."""
        unused = ~self.edges & ~np.eye(len(self.X), dtype=bool)
        return np.unravel_index(np.argmax(unused * np.abs(self.X.real)), unused.shape)


def plant_sparse(shape="band", cone=PSD, n=SMALL, seed=0):
    rng = np.random.default_rng(seed)
    edges = pattern(shape, n, rng)
    v = rng.uniform(0.7, 1.4, n) * (np.exp(7j * rng.random(n)) if cone is Hermitian else rng.choice([-1, 1], n))
    X = np.outer(v, v.conj())
    S = laplacian(edges * (0.5 + np.abs(random_block(rng, PSD(n))))) / X.conj()
    first = np.arange(n) == edges.sum(axis=1).argmax()
    row = random_block(rng, cone(n)) * (edges & (first | first[:, None]))
    C = S + np.diag(rng.standard_normal(n))
    rows, b = [*diagonal_rows(n), row], np.append(X.diagonal().real, [dot(row, X)])
    return Case(edges, {"C": sp.csr_array(C), "A_eq": rows, "b_eq": b, "cones": cone(n)}, X, S, dot(C, X))


cases = st.builds(
    plant_sparse, st.sampled_from(SHAPES), st.sampled_from([PSD, Hermitian]), st.just(SMALL), st.integers(0, 10**6)
)
few = settings(max_examples=6)


@each_route
@few
@given(case=cases)
def test_values_duals_and_bounds_are_the_same_either_way(eager, solve, newton, case):
    (*rows, last), b = case.data["A_eq"], case.data["b_eq"]
    problem = case.problem(A_eq=rows, b_eq=b[:-1], A_ineq=[last], b_ineq=b[-1:] - 1)  # loose, so that S is unique
    for decompose in (True, False):
        result = verified(problem, solve(problem, newton=newton, decompose=decompose))
        assert result.objective == pytest.approx(case.value, abs=1e-3)
        assert case.value - 1e-2 <= result.bound <= case.value + 1e-10
        assert np.abs(result.S - case.S).max() < 2e-2


@few
@given(case=cases, decompose=st.booleans())
def test_an_answer_found_one_way_is_accepted_the_other_way(eager, solve, case, decompose):
    problem = case.problem()
    start = solve(problem, decompose=decompose, tol=1e-8)
    assert verified(problem, solve(problem, decompose=not decompose, warm_start=start)).iterations == 0


@each_route
@few
@given(case=cases, steps=st.integers(0, 4))
def test_an_early_stop_has_a_psd_x_and_a_safe_bound_and_can_be_resumed(eager, solve, newton, case, steps):
    problem = case.problem()
    early = solve(problem, newton=newton, max_iter=steps)
    assert early.status == "max_iter" and early.bound <= case.value + 1e-10
    assert np.linalg.eigvalsh(early.X)[0] >= -1e-9 * (1 + np.linalg.norm(early.X))
    resumed = verified(problem, solve(problem, newton=newton, warm_start=early))
    assert resumed.objective == pytest.approx(case.value, abs=1e-3)


@each_route
@few
@given(case=cases)
def test_infeasible_problems_get_a_whole_farkas_ray(eager, solve, newton, case):
    problem = case.problem(A_ineq=[-case.S], b_ineq=[1.0])
    for decompose in (True, False):
        certified(problem, solve(problem, newton=newton, decompose=decompose), "farkas")


@each_route
@few
@given(case=cases)
def test_unbounded_problems_get_a_completed_ray(eager, solve, newton, case):
    problem = case.problem(C=case.S - 0.1 * np.eye(SMALL), A_eq=[unit(SMALL, 0, 0) - unit(SMALL, 1, 1)], b_eq=[1.0])
    for decompose in (True, False):
        result = solve(problem, newton=newton, decompose=decompose)
        assert result.status == "unbounded"
        certified(problem, result, "ray")


@each_field
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_large_band_is_decomposed_unasked_and_completed_to_its_rank_one_answer(solve, cone, method):
    case = plant_sparse("band", cone, LARGE)
    result = verified(case.problem(), solve(case.problem(), method=method, tol=1e-8), case.value)
    assert np.abs(result.X - case.X).max() < 1e-2
    assert np.linalg.eigvalsh(result.X)[0] > -1e-9


@pytest.mark.parametrize("extra", ["bounds", "weights", "free diagonal", "fixed entries"])
@each_route
def test_other_terms_on_a_sparse_block_agree_with_clarabel(eager, solve, newton, extra):
    rng = np.random.default_rng(0)
    edges, X = pattern("cycle", SMALL, rng), cp.Variable((SMALL, SMALL), PSD=True)
    C, fixed = random_block(rng, PSD(SMALL)) * edges, 3 * (extra == "free diagonal")
    C[:fixed] = C[:, :fixed] = 0.0
    data = {"A_eq": diagonal_rows(SMALL)[fixed:], "b_eq": np.ones(SMALL - fixed)}
    objective, constraints = cp.trace(C @ X), [cp.diag(X)[fixed:] == 1]
    if extra == "bounds":
        data |= {"lower": np.where(edges, -0.3, -np.inf), "upper": np.where(edges, 0.9, np.inf)}
        constraints += [X[edges] >= -0.3, X[edges] <= 0.9]
    elif extra == "fixed entries":  # that the cost does not touch
        held = pattern("islands", SMALL, rng) & (np.arange(SMALL) < 6)
        held |= held.T
        data |= {"lower": np.where(held, 0.4, -np.inf), "upper": np.where(held, 0.4, np.inf)}
        constraints += [X[held] == 0.4]
    elif extra == "weights":
        data["Q"], objective = Weights(1.0 * edges), objective + cp.sum_squares(X[edges]) / 2
    problem, value = sdpadmm.Problem(C, **data), cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")
    verified(problem, solve(problem, newton=newton), value)


def test_a_bound_on_every_entry_keeps_the_block_whole(eager):
    problem = plant_sparse().problem(A_eq=diagonal_rows(SMALL), b_eq=np.ones(SMALL), lower=-0.1)
    assert verified(problem, sdpadmm.solve(problem)).X.min() > -0.1 - 1e-4


def test_sparse_blocks_among_others_keep_their_places_and_the_others_their_faces(eager, solve):
    one, other = plant_sparse("tree"), plant_sparse("cycle", Hermitian)
    rows = [[A, None, None, None] for A in one.data["A_eq"]] + [[None, None, A, None] for A in other.data["A_eq"]]
    rows += [[None, np.ones(2), None, np.eye(3)], [None, None, None, np.ones((3, 3))]]
    problem = sdpadmm.Problem(
        [one.data["C"], np.array([3.0, 4.0]), other.data["C"], np.eye(3)],
        rows,
        [*one.data["b_eq"], *other.data["b_eq"], 2, 0],
        cones=[PSD(SMALL), NonNegative(2), Hermitian(SMALL), PSD(3)],
    )
    assert verified(problem, solve(problem), one.value + other.value + 2).face[3].shape == (3, 2)


@each_field
def test_a_cut_outside_the_pattern_is_obeyed_from_a_warm_start(eager, solve, cone):
    case = plant_sparse("band", cone)
    i, j = case.outside()
    cut = case.problem().with_inequalities([-np.sign(case.X[i, j].real) * unit(SMALL, i, j)], [0.0])
    result = verified(cut, solve(cut, warm_start=solve(case.problem())), solve(cut, decompose=False).objective)
    assert result.objective > case.value + 0.1 and result.y_ineq[0] > 0


@each_field
def test_a_solver_follows_a_cost_that_leaves_the_pattern_and_returns(eager, solve, cone):
    case = plant_sparse("band", cone)
    solver, wider = sdpadmm.Solver(case.problem()), case.data["C"] + sp.csr_array(unit(SMALL, *case.outside()))
    for C in (case.data["C"], wider, case.data["C"]):
        solver.update(C=C)
        problem = case.problem(C=C)
        verified(problem, solve(solver, by=sdpadmm.Solver.solve), solve(problem, decompose=False).objective)


@each_field
def test_a_saved_result_has_the_whole_matrices_and_resumes_at_once(eager, solve, cone, tmp_path):
    problem = plant_sparse("tree", cone).problem()
    solve(problem, tol=1e-8).save(tmp_path / "result.npz")
    loaded = verified(problem, sdpadmm.Result.load(tmp_path / "result.npz"))
    assert solve(problem, warm_start=loaded).iterations == 0


@each_field
@pytest.mark.parametrize("form", ["lmi", "variable"])
def test_cvxpy_gets_the_least_eigenvalue_and_both_whole_matrices(eager, solve, cone, form):
    rng, n = np.random.default_rng(0), 2 * SMALL
    C, real = (
        sp.csr_array(random_block(rng, cone(n)) * pattern("band", n, rng)),
        cp.real if cone is Hermitian else cp.sum,
    )
    t, V = cp.Variable(), cp.Variable((n, n), **{"hermitian" if cone is Hermitian else "symmetric": True})
    if form == "lmi":
        model = cp.Problem(cp.Maximize(t), [C - t * sp.eye_array(n) >> 0])
    else:
        model = cp.Problem(cp.Minimize(real(cp.sum(cp.multiply(C.conj(), V)))), [V >> 0, real(cp.trace(V)) == 1])
    value = solve(model, by=cp.Problem.solve, solver=SDPADMM(), tol=1e-8)
    lmi, (values, vectors) = model.constraints[0], np.linalg.eigh(C.toarray())
    X, S = (lmi.dual_value, lmi.expr.value) if form == "lmi" else (V.value, lmi.dual_value)
    assert value == pytest.approx(values[0], rel=1e-6)
    assert np.abs(X - np.outer(vectors[:, 0], vectors[:, 0].conj())).max() < 1e-3
    assert np.abs(S - (C - values[0] * np.eye(n))).max() < 1e-4


def test_sdpa_and_sedumi_files_are_decomposed(solve, tmp_path):
    case = plant_sparse(n=LARGE)
    stated = case.problem()
    sdpadmm.io.write_sdpa(stated, tmp_path / "band.dat-s")
    contents = {"A": stated.A_eq, "b": stated.b_eq, "c": stated.C.ravel(), "K": {"s": LARGE}}
    scipy.io.savemat(tmp_path / "band.mat", contents)
    for problem in (sdpadmm.io.read_sdpa(tmp_path / "band.dat-s"), sdpadmm.io.read_sedumi(tmp_path / "band.mat")):
        verified(problem, solve(problem), -case.value if problem.maximize else case.value)


def test_a_completed_correlation_matrix_keeps_its_least_eigenvalue(eager, solve):
    rng = np.random.default_rng(0)
    G, weights = random_block(rng, PSD(SMALL)), 1.0 * pattern("band", SMALL, rng)
    result = solve(sdpadmm.models.nearest_correlation(G, weights=weights, min_eigenvalue=0.1))
    assert result.status == "optimal"
    assert np.linalg.eigvalsh(result.X)[0] > 0.1 - 1e-5


def test_a_lifted_binary_problem_keeps_its_safe_bound(eager, solve):
    rng = np.random.default_rng(0)
    rows = [unit(SMALL, 0, 0), *(unit(SMALL, k, k) - unit(SMALL, 0, k) for k in range(1, SMALL))]
    problem = sdpadmm.Problem(random_block(rng, PSD(SMALL)) * pattern("tree", SMALL, rng), rows, np.eye(SMALL)[0])
    whole = solve(problem, decompose=False)
    assert whole.bound == pytest.approx(whole.objective, rel=1e-4)
    assert solve(problem).bound == pytest.approx(whole.objective, rel=1e-4)


def test_the_sweeps_solve_a_sparse_problem_whose_rows_leave_no_interior():
    rng = np.random.default_rng(0)
    edges = pattern("band", LARGE, rng)
    C = random_block(rng, Hermitian(LARGE)) * edges
    # Only the matrix of ones is feasible.
    problem = sdpadmm.Problem(C, [*diagonal_rows(LARGE), laplacian(1.0 * edges)], [*np.ones(LARGE), 0])
    verified(problem, sdpadmm.solve(problem, newton=False, max_iter=1000), C.sum().real, rel=1e-4)


@pytest.mark.parametrize("in_time", [True, False])
def test_a_cut_is_rounded_from_its_cliques_with_no_completion(in_time, monkeypatch):
    ring = sp.diags_array([1.0, 1.0], offsets=[1, 399], shape=(400, 400))
    result = sdpadmm.solve(sdpadmm.models.maxcut(ring + ring.T), method="interior")
    monkeypatch.delattr(Chordal, "completed")
    if not in_time:
        monkeypatch.delattr(Chordal, "factor")
        monkeypatch.setattr(deadline, "fits", lambda _: False)
    assert result.solution_value == 400 if in_time else result.solution_value > 350
