"""The backend that PICOS calls. It solves the translated problem, and hands the answer back in PICOS's terms."""

import warnings
from typing import Any

from picos.expressions import AffineExpression, BinaryVariable, IntegerVariable
from picos.modeling import solution as states
from picos.modeling.footprint import Specification
from picos.solvers import Solver

from ..certify.conic import Conic
from ..conic.session import FlatAnswer, Session
from ..precise.flat import PreciseSession
from ..precise.solving import refuse_uncovered
from ..support.arrays import Array
from ..support.settings import Settings
from ..support.status import Status
from ..tree.mixed import MixedSession
from .exact import Exact
from .translation import SUPPORTED, Translation

# For each status, PICOS's states of the primal solution, the dual solution and the problem.
_STATES = {
    Status.optimal: (states.SS_OPTIMAL, states.SS_OPTIMAL, states.PS_FEASIBLE),
    Status.infeasible: (states.SS_INFEASIBLE, states.SS_UNKNOWN, states.PS_INFEASIBLE),
    Status.unbounded: (states.SS_UNKNOWN, states.SS_INFEASIBLE, states.PS_UNBOUNDED),
    Status.stalled: (states.SS_UNKNOWN, states.SS_UNKNOWN, states.PS_UNSTABLE),
}
_AT_A_LIMIT = (states.SS_PREMATURE, states.SS_PREMATURE, states.PS_UNKNOWN)
_TOLERANCES = ("rel_prim_fsb_tol", "rel_dual_fsb_tol", "rel_ipm_opt_tol")
_LAST_CHOICE = 100.0  # a penalty over that of all PICOS's own solvers, so that an import changes no one's solver


class SDPADMM(Solver):
    """The solver for PICOS: pass `solver="sdpadmm"` once `sdpadmm.picos` is imported, or `ad_hoc_solver=SDPADMM`.

    It takes PICOS's own options for tolerances, limits, `verbosity` and `hotstart`, with PICOS's defaults.
    Importing `sdpadmm.picos` adds the option `digits` to the problems that are made afterwards.

    Args:
        problem: The PICOS problem, which PICOS passes itself.

    Example:
        >>> import picos
        >>> import sdpadmm.picos
        >>> problem, X = picos.Problem(), picos.SymmetricVariable("X", 2)
        >>> problem.minimize = X[0, 1]
        >>> problem += X >> 0, picos.maindiag(X) == 1
        >>> round(problem.solve(solver="sdpadmm").value, 4)
        -1.0
    """

    SUPPORTED = Specification(objectives=[AffineExpression], constraints=SUPPORTED)

    def __init__(self, problem: Any) -> None:
        """Attach the solver to a PICOS problem, with a cache that keeps its analysis and warm start between solves."""
        super().__init__(problem)
        self._session, self._precise = Session(), PreciseSession()

    def __eq__(self, other: object) -> bool:
        """Return whether `other` is this solver or its class.

        PICOS keeps a solver for the next solve only if it equals the option `ad_hoc_solver`, which holds the class.
        """
        return other is self or other is type(self)

    __hash__ = Solver.__hash__

    @classmethod
    def supports(cls, footprint: Any, explain: bool = False) -> Any:
        """Return whether the backend can solve problems with this `footprint`, PICOS's summary of a problem's types.

        With `explain`, return a pair of that and the reason why not.
        """
        supported, reason = Solver.supports(footprint, True)
        if supported and footprint not in cls.SUPPORTED:
            supported, reason = False, cls.SUPPORTED.mismatch_reason(footprint)
        return (supported, reason) if explain else supported

    @classmethod
    def default_penalty(cls) -> float:
        """Return the number by which PICOS ranks this solver, the lowest first.

        It is above those of PICOS's own solvers, so that PICOS picks this one only as a last resort.
        """
        return _LAST_CHOICE

    @classmethod
    def penalty(cls, options: Any) -> float:
        """Return the fixed penalty by which PICOS ranks this solver when it picks one, the lowest first.

        `options` is ignored, as PICOS has penalty options only for its own solvers.
        """
        return cls.default_penalty()

    @classmethod
    def test_availability(cls) -> None:
        """Do nothing. PICOS calls this to check that a solver is installed, and there is nothing more to import."""

    @classmethod
    def names(cls) -> tuple[str, str, str, None]:
        """Return the solver's key, short name and long name for PICOS, and None as it has no separate interface."""
        return "sdpadmm", "SDPADMM", "sdpadmm, a solver for semidefinite programs", None

    @classmethod
    def is_free(cls) -> bool:
        """Return True, which tells PICOS that the solver is free software."""
        return True

    def reset_problem(self) -> None:
        """Forget the cone program that was made from the PICOS problem, so that the next solve translates it anew."""
        self.int: Translation | None = None

    def _import_problem(self) -> None:
        """Translate the PICOS problem into the solver's cone program, and keep that for the solve."""
        self.int = Translation(self.ext)

    def _update_problem(self) -> None:
        """Translate the changed PICOS problem into the solver's cone program from scratch.

        That is cheap, and the next solve finds for itself how much of its cached analysis is still valid.
        """
        self._import_problem()

    def _settings(self) -> Settings:
        """Return sdpadmm's settings for the problem's PICOS options: the tolerance, the limits and the verbosity.

        The tolerance is the smallest of PICOS's relative ones for primal feasibility, dual feasibility and optimality.
        """
        options = self.ext.options
        self._handle_unsupported_options("lp_root_method", "lp_node_method", "treememory", "max_fsb_nodes")
        tol = min((options[name] for name in _TOLERANCES if options[name] is not None), default=None)
        limits = {"max_iter": options.max_iterations, "time_limit": options.timelimit}
        digits = getattr(options, "digits", None)  # a problem may be older than the option
        return Settings.of({"tol": tol, "digits": digits, "verbose": options.verbosity >= 1, **limits})

    def _solve(self) -> Any:
        """Solve the translated problem, and return PICOS's `Solution`, with its primal and dual values and their
        states.
        """
        translation, options = self.int, self.ext.options
        assert translation is not None
        if not self.ext.continuous:
            return self._solve_mixed(translation)
        with self._header(), self._stopwatch():
            answer, x, multipliers = self._answer(translation)
        status, has_point = answer.result.status, answer.result.certificate is None
        # PICOS has no state for a point that just misses the tolerance. It calls those of ECOS and QICS optimal too.
        if answer.near_miss:
            warnings.warn(f"SDPADMM's solution may be inaccurate. {answer.result.message}", stacklevel=2)
        primal, dual, problem = _STATES.get(Status.optimal if answer.near_miss else status, _AT_A_LIMIT)
        return states.Solution(
            primals=translation.primals(x) if has_point and options.primals is not False else {},
            duals=translation.duals(multipliers) if status != Status.unbounded and options.duals is not False else {},
            problem=self.ext,
            solver=self.name,
            primalStatus=primal,
            dualStatus=dual,
            problemStatus=problem,
            searchTime=self.timer,
            info={"result": answer.result},
            vectorizedPrimals=True,
            reportedValue=translation.sign * answer.value if has_point else None,
        )

    def _answer(self, translation: Translation) -> tuple[FlatAnswer, Array, Array]:
        """Solve a continuous problem. Return the answer, PICOS's vector of variables, and its entries' multipliers."""
        settings, warm = self._settings(), self.ext.options.hotstart
        if settings.digits is None:
            answer: FlatAnswer = self._session.solve(translation.program, settings, warm=warm)
            return answer, answer.x, translation.multipliers(answer.y)
        refuse_uncovered(translation.program.cones, False)
        exact = Exact(translation)
        answer = self._precise.solve(
            translation.program, Conic(lambda: exact.program, exact.differs), settings, warm=warm
        )
        return answer, *exact.back(answer.x, answer.y)

    def _solve_mixed(self, translation: Translation) -> Any:
        """Solve a problem with integer or binary variables by branch and bound, and return PICOS's `Solution`.

        `translation` is the PICOS problem as a cone program. The solution has no duals.
        """
        options = self.ext.options
        integers, binaries = map(translation.places_of, (IntegerVariable, BinaryVariable))
        with self._header(), self._stopwatch():
            result = MixedSession(integers, binaries).solve(
                translation.program, self._settings(), {"gap": options.rel_bnb_opt_tol}, warm=False
            )
        primal, _, problem = _STATES.get(result.status, _AT_A_LIMIT)
        if result.solution is not None and not result.proved_optimal:
            primal, problem = states.SS_FEASIBLE, states.PS_FEASIBLE
        point = None if options.primals is False else result.solution
        return states.Solution(
            primals={} if point is None else translation.primals(point),
            duals={},
            problem=self.ext,
            solver=self.name,
            primalStatus=primal,
            dualStatus=states.SS_EMPTY,
            problemStatus=problem,
            searchTime=self.timer,
            info={"result": result},
            vectorizedPrimals=True,
            reportedValue=result.solution_value,
        )
