"""The solver that cvxpylayers calls. It gets the stored entries of [-A b] and of P, and c with the offset last."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from cvxpy import FiniteSet, SolverError
from cvxpylayers.interfaces import SolverInterface

from ..checks.residuals import residuals
from ..conic.cone_program import ConeProgram
from ..conic.dropped import on_dropped_bounds
from ..conic.session import Answer, Session
from ..cvxpy.backend import cone_program
from ..cvxpy.options import in_own_names, settings_of
from ..linalg import csr
from ..precise.solving import refusal
from ..sensitivity.response import Response
from ..support import threads
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import InputError
from ..support.status import Status

_NO_DERIVATIVE = "and the solution of a discrete model has no derivative"


@dataclass
class _Layer:
    """What is fixed for one layer: the rows and columns of the stored entries, and a session for each position in a
    batch.
    """

    dims: Any
    shape: tuple[int, int]
    in_A: tuple[Array, Array]
    in_P: tuple[Array, Array] | None
    probe_q: Array  # what a random change of the parameters does to the costs
    probe_A: Array  # and to the stored entries of [-A b]
    sessions: list[Session] = field(default_factory=list)

    def program(self, P: Array | None, q: Array, values: Array) -> ConeProgram:
        """Return the cone program min ½ x'P x + c'x + offset with b - A x in cones, for one problem of a batch.

        `P` and `values` are the nonzeros of P and of [-A b], on the layer's fixed sparsity patterns, and q is (c,
        offset).
        """
        (m, n), (i, j) = self.shape, self.in_A
        A, b = csr.from_entries(i[j < n], j[j < n], -values[j < n], (m, n)), np.bincount(i[j == n], values[j == n], m)
        quadratic = None if P is None or self.in_P is None else csr.from_entries(*self.in_P, P, (n, n))
        return cone_program(self.dims, quadratic, q[:-1], float(q[-1]), A, b * 1.0)


def _places(matrix: Any) -> tuple[Array, Array]:
    """Return the row and the column of each nonzero of a `matrix` that CVXPY keeps as a function of the parameters.

    Both are empty if it has no pattern, as for the constraint matrix of a model with no constraints.
    """
    if matrix.problem_data_index is None:
        return np.zeros(0, int), np.zeros(0, int)
    rows, starts, _ = matrix.problem_data_index
    return rows, np.arange(len(starts) - 1).repeat(np.diff(starts))


def _refuse_integers(problem: Any) -> None:
    """Raise `InputError` if a model is discrete. CVXPY lets it through, but a layer would solve only its relaxation."""
    for variable in problem.variables():
        for kind in ("boolean", "integer"):
            if variable.attributes[kind] is not False and np.size(getattr(variable, f"{kind}_idx")):
                raise InputError(f"the variable {variable.name()} is {kind}, {_NO_DERIVATIVE}")
    for constraint in problem.constraints:
        if isinstance(constraint, FiniteSet):
            raise InputError(f"the constraint FiniteSet on {constraint.expre} is discrete, {_NO_DERIVATIVE}")


class _Solved:
    """One problem of a forward pass, with what its backward pass needs."""

    def __init__(self, layer: _Layer, answer: Answer) -> None:
        """Keep the `answer` to one problem of a differentiable `layer`, and linearise the optimality conditions there.

        The check for degeneracy is left to the backward pass.
        """
        self._layer, self._answer = layer, answer
        self._program, point = answer.form.program.expanded(), answer.form.point(answer.result)
        self._undiagnosed = Response(self._program, point, answer.result.phase, modelled=True)

    def outputs(self) -> tuple[Array, Array]:
        """Return the cone program's primal x and dual y, refined by Newton's method on the optimality conditions.

        The solver's own x and y are returned if the refined ones have larger residuals.
        """
        answer, point = self._answer, self._undiagnosed.sharpest_point()
        if not residuals(self._program, point).eta <= answer.result.eta:
            return answer.x, answer.y
        x, y = answer.form.flat(point)
        return on_dropped_bounds(answer.form.clean, x) if answer.form.clean.dropped else x, y

    @cached_property
    def _response(self) -> Response:
        """The linearised optimality conditions, which map a change of the data to the change of the solution.

        The first use, in a backward pass, checks for degeneracy and warns if the solution may have no derivative in the
        layer's parameters.
        """
        response, layer, form = self._undiagnosed, self._layer, self._answer.form
        # Trial solves for a random change of the parameters warn if it would single out one of many solutions, or
        # change dependent constraints inconsistently.
        if not response.diagnose():
            (i, j), w = layer.in_A, np.append(form.flat(response.point)[0], [1.0])
            db = np.bincount(i, layer.probe_A * w[j], layer.shape[0]) * 1.0
            for probe in ((layer.probe_q, 0 * db), (0 * layer.probe_q, db)):
                change, _ = form.changed(*probe)
                response(change.c, change.b, change.h)
        return response

    def gradients(self, of_x: Array, of_y: Array) -> tuple[Array | None, Array, Array]:
        """Backpropagate a loss's gradients `of_x` and `of_y`, in a cone program's primal x and dual y, to its data.

        The program is min ½ x'Px + c'x + offset with b - A x in cones. Returns the gradients in the nonzeros of P (None
        if there is no P), in (c, offset), and in the nonzeros of [-A b].

        The Jacobian of (x, -y) in (c, b) is the Hessian of the optimal value, and so is symmetric. So no adjoint is
        needed: it is enough to find how the solution changes when (c, b) changes by (of_x, -of_y).
        """
        layer, form = self._layer, self._answer.form
        x, y = form.flat(self._response.point)
        change, way_back = form.changed(of_x, -of_y)
        dx, dy = way_back(self._response(change.c, change.b, change.h))
        (i, j), w, dw = layer.in_A, np.append(x, [1.0]), np.append(dx, [0.0])
        of_P = None
        if layer.in_P is not None:
            rows, columns = layer.in_P
            of_P = (dx[rows] * x[columns] + x[rows] * dx[columns]) / 2
        return of_P, dw, -y[i] * dw[j] - dy[i] * w[j]


class SDPADMM(SolverInterface):
    """Solves and differentiates the problems of a PyTorch layer. The JAX and MLX layers cannot use it.

    Each position in a batch keeps its own analysis, and starts from its own last answer.

    Args:
        warm_start: Whether to start from the last answer. The default is True.
        **settings: The settings of `sdpadmm.solve`. The `solver_args` of a call to the layer override them. The
            `solver_args` given to `CvxpyLayer` itself have no effect, as cvxpylayers does not pass them on.

    Raises:
        InputError: From `CvxpyLayer`, if the model has boolean or integer variables.
        cvxpy.SolverError: From a forward pass, if a problem does not end `optimal`.

    Example:
        The projection onto x >= 0 has the derivative 1 in a positive entry, and 0 in a negative one.

        >>> import cvxpy as cp, torch
        >>> from cvxpylayers.torch import CvxpyLayer
        >>> from sdpadmm.cvxpylayers import SDPADMM
        >>> x, a = cp.Variable(2), cp.Parameter(2)
        >>> prob = cp.Problem(cp.Minimize(cp.sum_squares(x - a)), [x >= 0])
        >>> given = torch.tensor([2.0, -1.0], dtype=torch.float64, requires_grad=True)
        >>> CvxpyLayer(prob, [a], [x], solver=SDPADMM())(given)[0].sum().backward()
        >>> given.grad.abs().round(decimals=4).tolist()
        [1.0, 0.0]
    """

    canon_solver = "SDPADMM"
    supports_quad_obj = True

    def __init__(self, *, warm_start: bool = True, **settings: Any) -> None:
        """Check the solver's `settings`, and keep them for each forward pass.

        Other solvers' option names are translated. With `warm_start`, each problem of a batch starts from the last
        answer at its position.
        """
        self._options = in_own_names(settings) | {"warm_start": warm_start}
        self._settings(self._options)
        self._layers: list[_Layer] = []

    @staticmethod
    def _settings(options: dict[str, Any]) -> Any:
        """Return the checked solver settings for a dictionary of options, without the layer's own flag `warm_start`."""
        own = {name: value for name, value in options.items() if name not in ("warm_start", "verbose")}
        if own.get("digits") is not None:
            raise refusal("a layer, whose derivatives are in double precision")
        return settings_of(own, verbose=options.get("verbose", False))

    def setup(self, ctx: Any) -> None:
        """Record the sparsity pattern of a new layer, and how one random change of its parameters changes its data.

        `ctx` is cvxpylayers' compiled model. The random change serves later to test whether the solution is
        differentiable. Raise `InputError` if the model is discrete.
        """
        _refuse_integers(ctx.problem)
        has_P = ctx.reduced_P is not None and ctx.reduced_P.problem_data_index is not None
        n = ctx.q.shape[0] - 1
        m = ctx.reduced_A.matrix_data.shape[0] // (n + 1)
        places = _places(ctx.reduced_A), _places(ctx.reduced_P) if has_P else None
        change = np.append(np.random.default_rng(0).standard_normal(ctx.q.shape[1] - 1), [0.0])
        probes = (ctx.q @ change)[:-1], ctx.reduced_A.reduced_mat @ change if len(places[0][0]) else np.zeros(0)
        self._layers.append(_Layer(ctx.cone_dims, (int(m), int(n)), *places, *probes))

    def solve_numpy_batch(
        self, P: Array | None, q: Array, A: Array, dims: Any, solver_args: dict[str, Any], needs_grad: bool
    ) -> tuple[Array, Array, Any]:
        """Solve a batch of cone programs, and return their primal x, their dual y, and the state for a backward pass.

        Each row of P, q and A is one problem: the nonzeros of its quadratic cost, its (c, offset), and the nonzeros of
        [-A b]. `dims` describes the cones and identifies the layer, and `solver_args` overrides the settings. The state
        is None unless `needs_grad`. Raise `SolverError` if a problem does not end optimal.
        """
        layer, options = (
            next(one for one in self._layers if one.dims is dims),
            self._options | in_own_names(solver_args),
        )
        layer.sessions += [Session(plain=True) for _ in range(len(q) - len(layer.sessions))]
        settings, answers = self._settings(options), []
        for k, session in enumerate(layer.sessions[: len(q)]):
            program = layer.program(None if P is None else P[k].astype(float), q[k].astype(float), A[k].astype(float))
            answers.append(session.solve(program, settings, warm=bool(options["warm_start"])))
            if (result := answers[-1].result).status != Status.optimal:
                raise SolverError(f"problem {k} of the batch ended {result.status}. {result.message}")
        with threads.limited(1), np.errstate(all="ignore"):
            solved = [_Solved(layer, answer) for answer in answers]
            x, y = zip(*(one.outputs() for one in solved), strict=True)
        return np.array(x), np.array(y), solved if needs_grad else None

    def derivative_numpy_batch(
        self, dprimal: Array, ddual: Array, saved_state: Any
    ) -> tuple[Array | None, Array, Array]:
        """Backpropagate a loss's gradients in the primal and dual solutions of a batch of cone programs to their data.

        `saved_state` comes from the forward pass. Returns the gradients in the nonzeros of the quadratic cost (None if
        there is none), in (c, offset), and in the nonzeros of [-A b], with a row for each problem.
        """
        with threads.limited(1), np.errstate(all="ignore"):
            each = [
                solved.gradients(of_x.astype(float), of_y.astype(float))
                for solved, of_x, of_y in zip(saved_state, dprimal, ddual, strict=True)
            ]
        of_P, of_q, of_A = zip(*each, strict=True)
        return None if of_P[0] is None else np.array(of_P), np.array(of_q), np.array(of_A)

    # By default cvxpylayers would hand over a batch one problem at a time, and so hide each one's place in it.

    def solve_torch_batch(self, P: Any, q: Any, A: Any, *others: Any) -> tuple[Any, Any, Any]:
        """Solve a batch of cone programs on tensors. Return the primal x, the dual y and a backward pass's state.

        Each row of P, q and A is one problem: the nonzeros of its quadratic cost, its (c, offset), and the nonzeros of
        [-A b]. `others` are the cones' dimensions, the solver's options, and whether gradients will be needed.
        """
        quadratic = None if P is None else P.numpy(force=True)
        x, y, saved = self.solve_numpy_batch(quadratic, q.numpy(force=True), A.numpy(force=True), *others)
        return q.new_tensor(x), q.new_tensor(y), saved

    def derivative_torch_batch(self, dprimal: Any, ddual: Any, saved_state: Any) -> tuple[Any, ...]:
        """Backpropagate a loss's gradients in the primal and dual solutions of a batch of cone programs, on tensors.

        `saved_state` comes from the forward pass. Returns the gradients in the nonzeros of the quadratic cost (None if
        there is none), in (c, offset), and in the nonzeros of [-A b].
        """
        parts = self.derivative_numpy_batch(dprimal.numpy(force=True), ddual.numpy(force=True), saved_state)
        return tuple(part if part is None else dprimal.new_tensor(part) for part in parts)
