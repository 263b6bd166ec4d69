"""The backend that CVXPY calls. It takes CVXPY's cone program, and hands the answer back in CVXPY's terms."""

from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any

import cvxpy.settings as keys
import numpy as np
from cvxpy import Maximize, SolverError
from cvxpy.constraints import SOC, ExpCone, PowCone3D, SvecPSD, Zero
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from ..certify.conic import Conic
from ..certify.results import proved
from ..cones import PSD, Cone, Exponential, Power, SecondOrder
from ..conic.cone_program import ConeProgram
from ..conic.session import FlatAnswer, Session
from ..linalg import csr
from ..precise.flat import PreciseSession
from ..precise.solving import refuse_uncovered
from ..program import ABSENT, Layout, no_rows
from ..support import arrays
from ..support.records import replace
from ..support.status import Status
from ..tree import GlobalResult
from ..tree.mixed import OF_THE_TREE, MixedSession
from . import parameters
from .exact import COMPILED, Stated, exact_program, scaled_multipliers
from .options import in_own_names, settings_of
from .terms import coefficient_terms, constant_terms

_STATUS = {Status.optimal: keys.OPTIMAL, Status.infeasible: keys.INFEASIBLE, Status.unbounded: keys.UNBOUNDED}
_PRECISE, _STATED = "SDPADMM with digits", "SDPADMM's model"  # further keys in the cache of a CVXPY problem
_MODEL: ContextVar[Stated | None] = ContextVar("model", default=None)  # the model that is being compiled


class SDPADMM(ConicSolver):
    """The solver for CVXPY: pass `solver=SDPADMM()`, or `solver="SDPADMM"` once `sdpadmm.cvxpy` is imported.

    The other keywords of `prob.solve` are the settings of `sdpadmm.solve`, with the same defaults. A model with boolean
    or integer variables is solved by branch and bound, and also takes `gap`, `node_limit` and `executor`. If a limit
    stops it, the next solve with `warm_start=True` resumes the search tree.

    Raises:
        InputError: From a solve, if an option or the data cannot be used.
        cvxpy.SolverError: If a limit has ended a branch and bound with no feasible point.

    Example:
        >>> import cvxpy as cp
        >>> from sdpadmm.cvxpy import SDPADMM
        >>> X = cp.Variable((2, 2), PSD=True)
        >>> prob = cp.Problem(cp.Minimize(X[0, 1]), [cp.diag(X) == 1])
        >>> print(round(prob.solve(solver=SDPADMM(), tol=1e-7), 4), prob.status)
        -1.0 optimal
    """

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, ExpCone, SvecPSD, PowCone3D]  # noqa: RUF012
    EXP_CONE_ORDER = [0, 1, 2]  # noqa: RUF012
    PSD_TRIANGLE_KIND = TriangleKind.LOWER
    PSD_SQRT2_SCALING = True

    # CVXPY compiles the problem anew, and forgets the warm start, for a solver that differs from the last.
    def __eq__(self, other: object) -> bool:
        """Return whether `other` is of this class, so that CVXPY keeps its compiled model for a new instance."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        """Return the hash of the solver's name, as all instances are equal."""
        return hash(self.name())

    def name(self) -> str:
        """Return "SDPADMM", the name by which CVXPY knows this solver."""
        return "SDPADMM"

    def import_solver(self) -> None:
        """Do nothing. CVXPY calls this to check that a solver is installed, and there is nothing more to import."""

    def supports_quad_obj(self) -> bool:
        """Return True, so that CVXPY passes a quadratic objective as a matrix, and does not turn it into a cone."""
        return True

    def cite(self, data: Any) -> str:
        """Return the BibTeX entry that CVXPY prints for this solver. `data` is ignored."""
        return "@misc{sdpadmm, title = {sdpadmm: a solver for large semidefinite programs}}"

    def can_solve(self, problem_form: Any) -> bool:
        """Return whether the backend supports a model, and note the model's objective and constraints.

        CVXPY asks this as it begins to compile. All that it shows a solver later is a minimisation, with rounded data.
        """
        model = getattr(problem_form, "_problem", None)
        _MODEL.set(
            None if model is None else Stated(model.objective, model.constraints, getattr(problem_form, "_gp", False))
        )
        return super().can_solve(problem_form)

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the data of a compiled model at its parameters' values, and what `invert` needs to map the answer
        back.

        CVXPY's own data are extended by the objective's constant and the indices of the boolean and integer variables.
        """
        data, inverse_data = parameters.applied(self, problem, super().apply)
        kept = data[keys.PARAM_PROB].__dict__  # CVXPY keeps the compiled problem for later solves
        kept.setdefault("sdpadmm_model", _MODEL.get())
        _MODEL.set(None)
        if "extractor" in kept and not problem.parameters:
            # CVXPY 1.10 needs this object in C only for new values of parameters, and it would prevent pickling.
            kept["extractor"] = None
        data[keys.OFFSET] = inverse_data[keys.OFFSET]  # the relative gap depends on the objective's constant
        for key, marked in ((keys.BOOL_IDX, problem.x.boolean_idx), (keys.INT_IDX, problem.x.integer_idx)):
            data[key] = [int(index[0]) for index in marked]
        return data, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> FlatAnswer | GlobalResult:
        """Solve the cone program that CVXPY has compiled into `data`, by branch and bound if it has integer variables.

        `solver_opts` has the user's options. The dictionary `solver_cache` keeps the analysis of the model's structure
        and the last answer, from which the next solve starts if `warm_start`.
        """
        options, cache = in_own_names(solver_opts), {} if solver_cache is None else solver_cache
        # CVXPY may compile a model with parameters anew, and then does not show it again.
        compiled = data[keys.PARAM_PROB]
        cache[_STATED] = compiled.sdpadmm_model = compiled.sdpadmm_model or cache.get(_STATED)
        of_tree = {name: options.pop(name) for name in OF_THE_TREE if name in options}
        program, settings = _cone_program(data), settings_of(options, verbose=verbose)
        if data[keys.BOOL_IDX] or data[keys.INT_IDX]:
            integers, binaries = (np.array(data[key], int) for key in (keys.INT_IDX, keys.BOOL_IDX))
            session = cache.setdefault(self.name(), MixedSession(integers, binaries))
            return session.solve(program, settings, of_tree, warm=warm_start)
        subject = Conic(partial(exact_program, data, _Unscaled, _cone_program), COMPILED)
        if settings.digits is not None:
            refuse_uncovered(program.cones, program.P is not None, "With use_quad_obj=False, CVXPY states it as a cone")
            answer = cache.setdefault(_PRECISE, PreciseSession()).solve(program, subject, settings, warm=warm_start)
            return replace(answer, y=scaled_multipliers(program, answer.y))
        prove = partial(proved, subject=subject, settings=settings)
        return cache.setdefault(self.name(), Session()).solve(program, settings, warm=warm_start, prove=prove)

    def invert(self, solution: FlatAnswer | GlobalResult, inverse_data: Any) -> Any:
        """Return an answer as CVXPY's `Solution`, with CVXPY's status, the variables, the duals and the statistics."""
        if isinstance(solution, GlobalResult):
            return _of_a_tree(solution, inverse_data[self.VAR_ID])
        result, split = solution.result, inverse_data[self.DIMS].zero
        stats = {
            keys.SOLVE_TIME: solution.solve_time,
            keys.SETUP_TIME: solution.setup_time,
            keys.NUM_ITERS: result.iterations,
            keys.EXTRA_STATS: result,
        }
        if result.status == Status.unbounded:
            return failure_solution(keys.UNBOUNDED, stats)
        # With the status `user_limit`, CVXPY's bisection would take a nearly infeasible problem for a feasible one.
        if solution.nearly_infeasible:
            return failure_solution(keys.INFEASIBLE_INACCURATE, stats)
        duals: dict[int, Any] = {}
        for part, kind in ((solution.y[:split], self.EQ_CONSTR), (solution.y[split:], self.NEQ_CONSTR)):
            duals |= utilities.get_dual_values(part, utilities.extract_dual_value, inverse_data[kind])
        if result.status == Status.infeasible:
            return failure_solution(keys.INFEASIBLE, stats, duals)
        status = keys.OPTIMAL_INACCURATE if solution.near_miss else _STATUS.get(result.status, keys.USER_LIMIT)
        return Solution(status, solution.value, {inverse_data[self.VAR_ID]: solution.x}, duals, stats)


class _Unscaled(SDPADMM):
    """The backend for which CVXPY leaves the entries off a matrix's diagonal as they are."""

    PSD_SQRT2_SCALING = False

    def __init__(self, is_quadratic: bool) -> None:
        """Ask for a quadratic objective as a matrix if `is_quadratic`, and otherwise as a cone."""
        self._is_quadratic = is_quadratic

    def supports_quad_obj(self) -> bool:
        """Return whether a quadratic objective is to come as a matrix."""
        return self._is_quadratic


def _of_a_tree(result: GlobalResult, variable: int) -> Any:
    """Return the result of a branch and bound as CVXPY's `Solution`, which has no duals.

    `variable` is CVXPY's id for the vector of all variables. Raise `SolverError` if a limit stopped the search before
    it had a feasible point.
    """
    stats = {keys.SOLVE_TIME: result.seconds, keys.NUM_ITERS: result.nodes, keys.EXTRA_STATS: result}
    if result.solution_value is None:
        if not result.status.conclusive:
            raise SolverError(f"SDPADMM found no feasible point in {result.nodes:,} nodes. {result.message}")
        return failure_solution(_STATUS[result.status], stats)
    value = -result.solution_value if result.maximize else result.solution_value
    return Solution(_STATUS.get(result.status, keys.USER_LIMIT), value, {variable: result.solution}, {}, stats)


@lru_cache(1)  # a loop asks for the same again and again
def _layout(soc: tuple[int, ...], psd: tuple[int, ...], exp: int, powers: tuple[float, ...]) -> Layout:
    """Return the list of cone blocks, with their positions in one vector, for CVXPY's description of its cones.

    `soc` has the sizes of the second-order cones, `psd` the orders of the PSD ones, `exp` the number of exponential
    cones, and `powers` the exponent of each three-dimensional power cone.
    """
    triples: list[Cone] = [Exponential(exp)] if exp else []
    triples += [Power(powers)] if powers else []
    return Layout.of_sizes([(SecondOrder, soc), (PSD, psd)], triples)


def _cone_program(data: dict[str, Any]) -> ConeProgram:
    """Return the solver's cone program for the `data` that CVXPY has compiled.

    It also gets functions that give, for each row, the total magnitude of the terms in its coefficients and in its
    constant. They tell true data from what rounding has left of a cancellation.
    """
    parts = data.get(keys.P), data[keys.C], float(data[keys.OFFSET]), data[keys.A], data[keys.B]
    compiled = data[keys.PARAM_PROB]
    program, rows = cone_program(data[ConicSolver.DIMS], *parts), compiled.constr_map
    return replace(
        program,
        terms=partial(coefficient_terms, rows[Zero]),
        constant_terms=partial(constant_terms, compiled.constraints),
        maximize=compiled.sdpadmm_model is not None and isinstance(compiled.sdpadmm_model.objective, Maximize),
    )


def cone_program(dims: Any, P: Any, c: Any, offset: float, A: Any, b: Any) -> ConeProgram:
    """Check and copy CVXPY's data for min ½ x'P x + c'x + offset with b - A x in the cones that `dims` describes.

    A right-hand side of an inequality may be +inf, and then becomes `ABSENT`, a huge finite number.
    """
    cones = _layout(tuple(dims.soc), tuple(dims.psd), dims.exp, tuple(dims.p3d))
    c = arrays.vector(c, "the objective")
    b = arrays.vector(b, "a constant of the constraints", infinite=True)
    loose = b[dims.zero : dims.zero + dims.nonneg]
    loose[loose > ABSENT] = ABSENT
    arrays.dense(b, "a constant of the constraints")
    if len(b):
        A = csr.canonical(csr.with_data(A, arrays.dense(A.data, "a coefficient of the constraints")))
    P = None if P is None else arrays.sparse(P, "the quadratic objective")
    P = (P + P.T) / 2 if P is not None and P.nnz else None
    offset = arrays.number(offset, "the objective's constant")
    return ConeProgram(P, c, offset, A if len(b) else no_rows(len(c))[0], b, dims.zero, dims.nonneg, cones)
