"""`solve`, and the `Solver` that keeps a workspace between solves."""

from collections.abc import Set
from functools import partial
from typing import Unpack

from .certify.results import certified
from .engine.workspace import Workspace
from .precise.solving import solved_natively
from .problem import Problem, Statement, statement_of
from .problem.added_rows import Cuts
from .report.running import run, start_of
from .result import Options, Result
from .result.start import Start
from .support.arrays import Array
from .support.given import BlocksLike, RowsLike, VectorLike
from .support.settings import Settings


def solve(problem: Problem, **settings: Unpack[Options]) -> Result:
    """Solve a problem to a verified accuracy.

    Args:
        problem: A `Problem`, which may come from `sdpadmm.models` or `sdpadmm.io`.
        **settings: Any fields of `Options`, which gives their defaults. The usual ones are `tol` (1e-6), `time_limit`,
            `verbose`, `digits` and `warm_start`.

    Returns:
        A `Result`, whose `status` says what was verified. A limit or Ctrl-C gives a status too, and raises nothing.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the problem cannot fit in memory.

    Example:
        Minimise <C, X> over the positive semidefinite matrices of trace 1. The minimum is the least eigenvalue of C.

        >>> import numpy as np
        >>> from sdpadmm import Problem, solve
        >>> result = solve(Problem(C=[[2, 1], [1, 2]], A_eq=[np.eye(2)], b_eq=[1]))
        >>> print(result.status, round(result.objective, 4))
        optimal 1.0
    """
    return _run(statement_of(problem), Settings.of(settings), Workspace())[0]


class Solver:
    """Solves one problem again and again as its data change.

    It analyses the structure once, keeps the Cholesky factors that still hold, and starts each solve from the last
    answer.

    Args:
        problem: The first problem.
        **settings: The settings of `solve`, for every solve.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Example:
        >>> import numpy as np
        >>> from sdpadmm import Problem, Solver
        >>> solver = Solver(Problem(np.diag([1, 3]), [np.eye(2)], [1]))
        >>> solver.update(b_eq=[2])
        >>> round(solver.solve().objective, 4)
        2.0
        >>> ids = solver.add_inequalities([np.diag([0, 1])], [0.5])  # X[1, 1] >= 0.5
        >>> round(solver.solve().objective, 4)
        3.0
        >>> solver.remove_inequalities(ids)
    """

    def __init__(self, problem: Problem, **settings: Unpack[Options]) -> None:
        """Check the problem and the settings for a series of solves, and solve nothing yet.

        The settings hold for every solve, except that `warm_start` is only where the first one starts.
        """
        self._start = start_of(Settings.of(settings).warm_start)
        self._problem, self._settings = problem, {**settings, "warm_start": None}
        self._cuts, self._workspace = Cuts.none(statement_of(problem)), Workspace()

    def update(
        self,
        *,
        C: BlocksLike | None = None,
        b_eq: VectorLike | None = None,
        b_ineq: VectorLike | None = None,
        lower: BlocksLike | None = None,
        upper: BlocksLike | None = None,
    ) -> None:
        """Change the cost, the right-hand sides or the bounds for later solves. What is given as None stays as it is.

        Args:
            C: The new cost, shaped like the old one.
            b_eq: The right-hand sides of the equalities, of shape (m_eq,).
            b_ineq: The right-hand sides of the inequalities, of shape (m_ineq,), without those of `add_inequalities`.
            lower: The lower bounds: a number, or arrays shaped like `C`. An infinite bound is none.
            upper: The upper bounds, given likewise.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        self._problem = self._problem.replace(C=C, b_eq=b_eq, b_ineq=b_ineq, lower=lower, upper=upper)

    def add_inequalities(self, A: RowsLike, b: VectorLike) -> Array:
        """Add the inequalities <A_i, X> >= b_i on the variable X, for all later solves.

        Args:
            A: The k new rows A_i, given like the `A_ineq` of a `Problem`: for example, as a list of matrices.
            b: Their right-hand sides, of shape (k,).

        Returns:
            The ids of the rows, of shape (k,), by which they can be removed.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        self._cuts, ids = self._cuts.added(statement_of(self._problem), A, b)
        return ids

    def remove_inequalities(self, ids: VectorLike | Set[int]) -> None:
        """Remove inequalities that were added. The others keep their ids, their order and their multipliers.

        Args:
            ids: One or more ids that `add_inequalities` returned.

        Raises:
            InputError: If an id is not that of a present row.
        """
        self._cuts, places = self._cuts.removed(ids)
        self._start = self._start and self._start.without_inequalities(places)

    def solve(self, **settings: Unpack[Options]) -> Result:
        """Solve the current problem, starting from the last answer.

        Args:
            **settings: Settings for this solve, which override the solver's own. `warm_start=None` starts cold.

        Returns:
            A `Result`, as from `solve`.

        Raises:
            InputError: If an argument cannot be used. The message names it.
            TooLargeError: If the problem cannot fit in memory.
        """
        checked = Settings.of({**self._settings, "warm_start": self._start, **settings})
        result, start = _run(self._cuts.after(statement_of(self._problem)), checked, self._workspace)
        self._start = start or self._start
        return result


def _run(statement: Statement, settings: Settings, workspace: Workspace) -> tuple[Result, Start | None]:
    """Solve a problem, and return its result, with a proof if the settings ask for one, and the next warm start."""
    if settings.digits is not None:
        result = solved_natively(statement, settings)
        if settings.verbose:
            print(result)
        return result, Start.of(result)
    return run(statement, settings, workspace, prove=partial(certified, statement=statement, settings=settings))
