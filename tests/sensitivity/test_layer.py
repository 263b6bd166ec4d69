"""A real `CvxpyLayer`. These tests skip without PyTorch, but not in CI."""

import importlib
import os
import warnings

import cvxpy as cp
import numpy as np
import pytest

from sdpadmm import InputError

from ..test_manual import ROOT, examples

require = importlib.import_module if os.environ.get("SDPADMM_NEED_TORCH") else pytest.importorskip
torch = require("torch")
CvxpyLayer = require("cvxpylayers.torch").CvxpyLayer
SDPADMM = require("sdpadmm.cvxpylayers").SDPADMM


def symmetric(M):
    return (M + M.T) / 2


def max_cut():
    C, d, X = cp.Parameter((5, 5)), cp.Parameter(5), cp.Variable((5, 5), PSD=True)
    rows = [cp.diag(X) == 4 + d]
    return cp.Problem(cp.Minimize(cp.trace(C @ X)), rows), [C, d], [X, rows[0].dual_variables[0]]


def correlation():
    G, X = cp.Parameter((4, 4)), cp.Variable((4, 4), symmetric=True)
    rows = [X >> 0, cp.diag(X) == 1, X >= -0.4]
    return cp.Problem(cp.Minimize(cp.sum_squares(X - 2 * G)), rows), [G], [X, rows[0].dual_variables[0]]


def lmi():
    F, G, x = cp.Parameter((4, 4)), cp.Parameter((4, 4)), cp.Variable(2)
    rows = [np.eye(4) + x[0] * symmetric(F) + x[1] * symmetric(G) >> 0, x[0] <= 5]
    return cp.Problem(cp.Maximize(x[0] + 0.3 * x[1]), rows), [F, G], [x, rows[0].dual_variables[0]]


def norm_in_a_polytope():
    A, b, a, x = cp.Parameter((6, 3)), cp.Parameter(6), cp.Parameter(3), cp.Variable(3)
    rows = [a @ x == 1, x >= 0]
    return cp.Problem(cp.Minimize(cp.norm(A @ x - b)), rows), [A, b, a], [x, *(row.dual_variables[0] for row in rows)]


def entropy():
    c, x = cp.Parameter(4), cp.Variable(4)
    return cp.Problem(cp.Maximize(c @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1]), [c], [x]


def powers():
    c, x, t = cp.Parameter(2), cp.Variable(2), cp.Variable()
    return cp.Problem(cp.Minimize((3 + c) @ x - cp.sqrt(t)), [cp.PowCone3D(x[0], x[1], t, 0.3)]), [c], [x, t]


def tensors(parameters, *batch, seed=0):
    rng = np.random.default_rng(seed)
    return [torch.tensor(rng.standard_normal((*batch, *one.shape)), requires_grad=True) for one in parameters]


@pytest.mark.parametrize("make", [max_cut, correlation, lmi, norm_in_a_polytope, entropy, powers])
def test_values_agree_with_clarabel_and_gradients_with_differences(make):
    problem, parameters, outputs = make()
    layer = CvxpyLayer(problem, parameters, outputs, solver=SDPADMM())
    values = tensors(parameters)
    for parameter, value in zip(parameters, values, strict=True):
        parameter.value = value.detach().numpy()
    problem.solve(solver="CLARABEL")
    for ours, theirs in zip(layer(*values), outputs, strict=True):
        assert np.allclose(ours.detach().numpy(), theirs.value, atol=2e-3)
    assert torch.autograd.gradcheck(layer, values, nondet_tol=1e-7, fast_mode=True)  # its step is 1e-6


def test_a_parameter_as_the_quadratic_form():
    P, c, x = cp.Parameter((3, 3), PSD=True), cp.Parameter(3), cp.Variable(3)
    layer = CvxpyLayer(
        cp.Problem(cp.Minimize(cp.quad_form(x, P) / 2 - c @ x), [x <= 100]), [P, c], [x], solver=SDPADMM()
    )
    F, side = tensors([P, c])
    M = F @ F.T + torch.eye(3)
    ours, exact = (
        torch.autograd.grad(x.square().sum(), F, retain_graph=True)[0] for x in (*layer(M, side), M.inverse() @ side)
    )
    assert torch.allclose(ours, exact, atol=1e-5)


def test_a_batch_in_single_precision_is_its_problems_one_by_one():
    problem, parameters, outputs = max_cut()
    layer, (C, _), d = (
        CvxpyLayer(problem, parameters, outputs, solver=SDPADMM()),
        tensors(parameters, 3),
        torch.zeros(5),
    )
    X = layer(C.float(), d)[0]
    (together,) = torch.autograd.grad(X[:, 0].sum(), C)
    (apart,) = torch.autograd.grad(sum(layer(one, d.double())[0][0].sum() for one in C), C)
    assert torch.allclose(together, apart, atol=1e-3)


@pytest.mark.parametrize("warm", [True, False])
def test_each_place_in_a_batch_starts_from_its_own_last_answer(warm):
    problem, parameters, outputs = max_cut()
    seen = []
    solver = SDPADMM(warm_start=warm, newton=False, callback=seen.append)
    layer, values = CvxpyLayer(problem, parameters, outputs, solver=solver), tensors(parameters, 2)
    layer(*values)
    cold = len(seen)
    layer(*values)
    assert cold > 2 and len(seen) == (cold if warm else 2 * cold)


def test_one_solver_serves_two_layers_and_a_failure_is_an_error():
    solver = SDPADMM()
    cut, softmax = (CvxpyLayer(*make(), solver=solver) for make in (max_cut, entropy))
    assert torch.allclose(softmax(c := torch.arange(4.0).double())[0], c.softmax(0), atol=2e-3)
    with pytest.raises(cp.SolverError, match="problem 0 of the batch ended infeasible"):
        cut(torch.eye(5), torch.full((5,), -9.0))
    with pytest.raises(ValueError, match="did you mean 'tol'"):
        SDPADMM(toll=1)


def test_repeated_rows_and_idle_auxiliary_variables_bring_no_warning():
    g, x = cp.Parameter(3), cp.Variable(3, nonneg=True)
    rows = [x >= 0, cp.sum(x) == 1, cp.sum(x) == 1, cp.norm1(x) <= 10, cp.norm(x) <= 10]
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x - g)), rows), [g], [x], solver=SDPADMM())
    value = torch.tensor([0.8, 0.5, -1.0], dtype=torch.float64, requires_grad=True)
    layer(value)[0][0].backward()
    assert value.grad.tolist() == pytest.approx([0.5, -0.5, 0], abs=1e-5)


def test_a_weight_of_zero_leaves_its_term_undecided():
    weight, x = cp.Parameter(nonneg=True), cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + weight * cp.norm1(x)))
    with pytest.warns(UserWarning, match="not unique"):
        layer = CvxpyLayer(problem, [weight], [x], solver=SDPADMM())
        layer(torch.tensor(0.0, requires_grad=True))[0].sum().backward()


@pytest.mark.filterwarnings("ignore:The answer is degenerate")
def test_the_manuals_example():
    (code,) = examples(ROOT / "docs/derivatives.md", "py")
    exec(code, names := {})
    assert names["weights"].grad.isfinite().all()


@pytest.mark.parametrize("masked", [-10, -40])
def test_a_softmax_with_a_masked_logit(masked):
    x, logits = cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Maximize(logits @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    given = torch.tensor([0, 1, masked], dtype=torch.float64, requires_grad=True)
    CvxpyLayer(problem, [logits], [x], solver=SDPADMM(tol=1e-9))(given)[0][0].backward()
    shares = torch.softmax(given, 0).detach().numpy()
    np.testing.assert_allclose(given.grad, shares[0] * (np.eye(3)[0] - shares), atol=1e-5)


@pytest.mark.parametrize("attribute", [{"boolean": True}, {"integer": True}, {"integer": [(1,)]}])
def test_an_integer_variable_is_refused_by_name(attribute):
    x, t = cp.Variable(2, name="crates", **attribute), cp.Parameter(2)
    with pytest.raises(InputError, match=f"crates is {next(iter(attribute))}"):
        CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x - t))), [t], [x], solver=SDPADMM())


@pytest.mark.filterwarnings("ignore::FutureWarning")  # CVXPY's own, as it compiles this constraint
def test_a_finite_set_is_refused():
    x, t = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(x - t)), [cp.FiniteSet(x, [1, 2, 5])])
    with pytest.raises(InputError, match="FiniteSet"):
        CvxpyLayer(problem, [t], [x], solver=SDPADMM())


def test_a_model_with_no_constraints():
    x, t = cp.Variable(2), cp.Parameter(2)
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x) + t @ x)), [t], [x], solver=SDPADMM())
    (given,) = tensors([t], 3)
    (least,) = layer(given)
    least.sum().backward()
    assert torch.allclose(least, -given / 2) and torch.allclose(given.grad, torch.tensor(-0.5).double())


def test_the_output_follows_a_step_that_the_warm_start_would_pass_over():
    layer = CvxpyLayer(*entropy(), solver=SDPADMM())
    for step in (0, 1e-8):
        logits = torch.tensor([0.3 + step, -1, 0.5, 2], dtype=torch.float64)
        assert torch.allclose(layer(logits)[0], logits.softmax(0), rtol=0, atol=1e-11)


@pytest.mark.parametrize("margin", [1e-3, 1e-5, 1e-7, 1e-9, -1e-9, -1e-7, -1e-5, -1e-3])
@pytest.mark.parametrize("method", ["auto", "spadmm3c"])
def test_near_a_kink_the_gradient_is_right_or_there_is_a_warning(margin, method):
    """The first entry of the solution is positive by this margin, or zero with this multiplier."""
    rng, x, p = np.random.default_rng(0), cp.Variable(6), cp.Parameter(6)
    L, solution = rng.standard_normal((6, 6)) * np.logspace(0, 1.5, 6), np.array([max(margin, 0), 1, 2, 1, 0, 0])
    H, multiplier = L @ L.T + np.eye(6), np.array([max(-margin, 0), 0, 0, 0, 1, 2])
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, H) / 2 - p @ x), [x >= 0])
    given, free = torch.tensor(H @ solution - multiplier, requires_grad=True), solution > 0
    with warnings.catch_warnings(record=True, action="always") as told:
        CvxpyLayer(problem, [p], [x], solver=SDPADMM(method=method))(given)[0].sum().backward()
    if abs(margin) >= 1e-3 or not any("degenerate" in str(one.message) for one in told):
        assert np.allclose(given.grad[free], np.linalg.solve(H[free][:, free], np.ones(free.sum())), rtol=1e-4)
        assert np.allclose(given.grad[~free], 0, atol=1e-7)


TIES = {  # each has the solution max(a) near a = (0.5, 0.5)
    "bounds": lambda x, a: (x, [x >= a]),
    "scaled rows": lambda x, a: (cp.square(x), [3 * x >= 3 * a[0], x / 10 >= a[1] / 10]),
    "maximum": lambda x, a: (cp.square(x + 1), [x >= cp.max(a)]),
    "an LMI": lambda x, a: (x, [x * np.eye(3) + np.ones((3, 3)) >> 0, x >= a]),
}


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-6, 1e-5, -1e-5, 1e-4, 1e-2])
@pytest.mark.parametrize("name", TIES)
def test_near_a_tie_of_parallel_constraints_the_gradient_is_right_or_there_is_a_warning(name, gap):
    x, a = cp.Variable(), cp.Parameter(2)
    objective, rows = TIES[name](x, a)
    given = torch.tensor([0.5, 0.5 + gap], dtype=torch.float64, requires_grad=True)
    with warnings.catch_warnings(record=True, action="always") as told:
        CvxpyLayer(cp.Problem(cp.Minimize(objective), rows), [a], [x], solver=SDPADMM())(given)[0].backward()
    if gap >= 1e-2 or not any("degenerate" in str(one.message) for one in told):
        assert gap != 0
        assert np.allclose(given.grad, [gap < 0, gap > 0], atol=1e-4)


def test_a_tie_that_a_coefficient_breaks_is_a_kink_and_one_that_nothing_breaks_is_not():
    x, a, given = cp.Variable(), cp.Parameter(), torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    layer = CvxpyLayer(cp.Problem(cp.Minimize(x), [a * x >= 1, a * x / 4 >= 0.25]), [a], [x], solver=SDPADMM())
    with warnings.catch_warnings(action="error"):
        layer(given)[0].backward()
    assert given.grad.item() == pytest.approx(-0.25)
    with pytest.warns(UserWarning, match="dependent"):
        CvxpyLayer(cp.Problem(cp.Minimize(x), [a * x >= 1, x >= 0.5]), [a], [x], solver=SDPADMM())(given)[0].backward()


def test_the_arguments_of_a_call_go_before_the_solvers_and_those_of_the_layer_do_not_reach_it():
    problem, parameters, outputs = entropy()
    layer = CvxpyLayer(problem, parameters, outputs, solver=SDPADMM(max_iter=1), solver_args={"max_iter": 10**4})
    with pytest.raises(cp.SolverError, match="ended max_iter"):
        layer(logits := torch.arange(4.0).double())
    assert torch.allclose(layer(logits, solver_args={"max_iters": 10**4})[0], logits.softmax(0))
