"""`minimize`, `maximize` and `relaxation`."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeAlias, Unpack

import numpy as np

from ..problem import Problem, problem_of
from ..result import Options, Result
from ..support import arrays, deadline, threads
from ..support.errors import InputError
from ..support.settings import Settings, refuse_unknown
from .algebra import Constraint, PolynomialLike, expansion_of
from .frame import Frame
from .hierarchy import Plan, Relaxation
from .letters import IMAGINARY
from .model import Model
from .outcome import result_of
from .points import Points
from .ranges import Ranges
from .result import PolynomialResult
from .search import Request, Search

Constraints: TypeAlias = "Constraint | Iterable[Any] | None"
Monomials: TypeAlias = "Iterable[PolynomialLike] | None"

_GAP = 1e-5
_MOST_ORDER = 100_000  # even one real variable would need terabytes
_OWN_SETTINGS = "order", "max_order", "monomials", "cliques", "gap"


def minimize(
    objective: PolynomialLike,
    constraints: Constraints = None,
    order: int | str | None = None,
    *,
    max_order: int | None = None,
    monomials: Monomials = None,
    cliques: bool = True,
    gap: float | None = None,
    **settings: Unpack[Options],
) -> PolynomialResult:
    """Find the global minimum of a polynomial, by the relaxations of Lasserre, or of Navascués, Pironio and Acín.

    A polynomial in operators stands for its expected value, in the objective and in the constraints. The minimum is
    then over all states, and over all operators that follow the rules.

    Args:
        objective: A polynomial, or a SymPy expression.
        constraints: Comparisons of polynomials by <=, >= or ==, in any nest of lists and arrays. SymPy's relations are
            taken too. By default there are none.
        order: The order of the relaxation, which is the highest degree in its moment matrix's rows. For parties it
            may be a level such as "1+AB". By default it begins at half the degree, and rises until the optimum is
            proved, or at most four times, or until the next relaxation would be large.
        max_order: The order may rise up to this, however large the relaxations become.
        monomials: Further products of operators for the moment matrix. The order is then 1 unless it is given.
        cliques: Whether each group of variables that occur together may get a small moment matrix of its own. The
            default is True. A single matrix costs more, but can give a better bound.
        gap: A solution is proved optimal once |value - bound| / max(|value|, c) is at most this. Here c is 1, clipped
            to the range of the objective's coefficients, without its constant. The default is 1e-5.
        **settings: Those of `solve`. The limits on time and iterations are for the whole search. If a relaxation seems
            tight but its bound is too rough for the gap, it is solved again with a smaller `tol`. `warm_start` takes an
            earlier result for polynomials with the same terms.

    Returns:
        A `PolynomialResult`. A limit or Ctrl-C gives a status too, and raises nothing.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the first relaxation cannot fit in memory. The message gives its size.

    Example:
        The least of x y on the unit disc is -1/2, at two points.

        >>> from sdpadmm.polynomial import minimize, variables
        >>> x, y = variables(2)
        >>> result = minimize(x * y, [x**2 + y**2 <= 1])
        >>> round(result.solution_value, 9), result.bound <= -0.5, result.proved_optimal
        (-0.5, True, True)
        >>> abs(result.solution).round(4).tolist()
        [0.7071, 0.7071]
    """
    return _optimised(*_checked(objective, constraints, False, order, max_order, monomials, cliques, gap), settings)


def maximize(
    objective: PolynomialLike,
    constraints: Constraints = None,
    order: int | str | None = None,
    *,
    max_order: int | None = None,
    monomials: Monomials = None,
    cliques: bool = True,
    gap: float | None = None,
    **settings: Unpack[Options],
) -> PolynomialResult:
    """Find the global maximum of a polynomial, as `minimize` finds the minimum. The `bound` is then an upper one.

    Args:
        objective: As for `minimize`.
        constraints: As for `minimize`.
        order: As for `minimize`.
        max_order: As for `minimize`.
        monomials: As for `minimize`.
        cliques: As for `minimize`.
        gap: As for `minimize`.
        **settings: As for `minimize`.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the first relaxation cannot fit in memory. The message gives its size.

    Example:
        No quantum strategy for the CHSH game exceeds Tsirelson's bound, which is 2√2.

        >>> from sdpadmm.polynomial import maximize, observables
        >>> A, B = observables(2, 2)
        >>> result = maximize(A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1]), order=1)
        >>> round(result.bound, 4), round(result.moment(A[1] * B[1]), 3)
        (2.8284, -0.707)
    """
    return _optimised(*_checked(objective, constraints, True, order, max_order, monomials, cliques, gap), settings)


def relaxation(
    objective: PolynomialLike,
    constraints: Constraints = None,
    order: int | str | None = None,
    *,
    maximize: bool = False,
    monomials: Monomials = None,
    cliques: bool = True,
) -> Problem:
    """Return the relaxation that `minimize` would solve, for `solve`, for a batch, or for writing to a file.

    Its value is that of the relaxation, and a result's `bound` is safe for the polynomials. It is in the sum-of-squares
    form, in scaled variables: X has the Gram matrices, and S the moment matrices. A proof from `solve` is about this
    SDP, while one from `minimize` is about the polynomials.

    Args:
        objective: As for `minimize`.
        constraints: As for `minimize`.
        order: As for `minimize`. The default is half the degree.
        maximize: Whether the objective is maximised. The default is False.
        monomials: As for `minimize`.
        cliques: As for `minimize`.

    Raises:
        InputError: If an argument cannot be used. The message names it.
        TooLargeError: If the relaxation cannot fit in memory. The message gives its size.

    Example:
        The triangle's largest cut has 2 edges. The relaxation of order 1 is that of Goemans and Williamson.

        >>> from sdpadmm import solve
        >>> from sdpadmm.polynomial import relaxation, variables
        >>> s = variables(3, domain="spin")
        >>> cut = sum(1 - s[i] * s[i - 1] for i in range(3)) / 2
        >>> [round(solve(relaxation(cut, order=k, maximize=True)).objective, 4) for k in (1, 2)]
        [2.25, 2.0]
    """
    sense = arrays.flag(maximize, "maximize")
    model, request = _checked(objective, constraints, sense, order, None, monomials, cliques, None)
    level = model.least_order if request.level is None else request.level
    plan = Plan.of(model, level, request.extra, sparse=request.sparse)
    with np.errstate(all="ignore"):
        frame = Frame.of(model, Ranges(model))
        return problem_of(Relaxation(frame, plan, plan.bases(frame), Points(model, 0)).statement())


def _checked(
    objective: Any, constraints: Any, maximize: bool, order: Any, max_order: Any, monomials: Any, cliques: Any, gap: Any
) -> tuple[Model, Request]:
    """Check the arguments that are not settings of `solve`."""
    if not isinstance(monomials, Iterable | None):
        raise InputError(f"monomials must be a list of products of operators, not {type(monomials).__name__}")
    extra = [expansion_of(one, "each of monomials") for one in _flattened([] if monomials is None else monomials)]
    model = Model.of(objective, constraints, maximize, extra)
    if model.alphabet.commutes and (extra or isinstance(order, str)):
        raise InputError("monomials, and an order such as '1+AB', are only for operators")
    if max_order is not None and order is not None:
        raise InputError("give order or max_order, but not both")
    least = model.least_order if model.alphabet.commutes else 1
    for name, value in (("order", order), ("max_order", max_order)):
        if not isinstance(value, str | None) and arrays.whole(value, name) < least:
            raise InputError(f"{name} must be at least {least} for polynomials of degree {model.degree}, not {value}")
    if not isinstance(order, str | None) and order > _MOST_ORDER:
        raise InputError(f"order must be at most {_MOST_ORDER:,}, not {order}")
    level = (
        order if isinstance(order, str) else int(order) if order is not None else 1 if extra and not max_order else None
    )
    words = model.alphabet.rows_of(tuple(one for one in w if one != IMAGINARY) for p in extra for w in p.terms)
    limit = None if max_order is None else arrays.whole(max_order, "max_order", least=model.least_order)
    gap = _GAP if gap is None else arrays.number(gap, "gap", least=0)
    return model, Request(level, limit, words, arrays.flag(cliques, "cliques"), gap)


def _flattened(nest: Any) -> list[Any]:
    """Return the entries of a nest of lists and arrays."""
    is_nest = isinstance(nest, Iterable) and not isinstance(nest, str)
    return [entry for part in nest for entry in _flattened(part)] if is_nest else [nest]


def _resumed(request: Request, earlier: PolynomialResult, model: Model) -> tuple[Request, Result | None]:
    """Return a request that begins at the order of an earlier result if it may, and then that result's warm start."""
    if request.level is not None:
        return request, earlier._start if request.level == earlier.order else None
    if isinstance(earlier.order, int) and earlier.order <= (request.max_order or earlier.order):
        return replace(request, first_order=earlier.order), earlier._start
    if isinstance(earlier.order, str) and request.max_order is None and not model.alphabet.commutes:
        return replace(request, level=earlier.order), earlier._start
    return request, None


def _optimised(model: Model, request: Request, given: Any) -> PolynomialResult:
    """Check the settings of `solve`, run the search within their limits, and return its result."""
    refuse_unknown(given, [*Options.__annotations__, *_OWN_SETTINGS])
    began, start = time.perf_counter(), given.get("warm_start")
    if isinstance(start, PolynomialResult):
        request, start = _resumed(request, start, model)
    elif not isinstance(start, Result | None):
        raise InputError(f"warm_start must be a PolynomialResult or a Result, not {type(start).__name__}")
    settings = Settings.of({**given, "warm_start": start})
    with deadline.within(settings.time_limit), threads.limited(settings.threads), np.errstate(all="ignore"):
        search, interrupted = Search(model, replace(request, start=start), settings), False
        try:
            search.run()
        except KeyboardInterrupt:  # outside a solve, which turns it into a status itself
            interrupted = True
        with deadline.within(None):
            result = result_of(search, settings, interrupted=interrupted)
    result = replace(result, seconds=time.perf_counter() - began)
    if settings.verbose:
        print(result)
    return result
