"""From a finished search to its result: the status, the message, and any proof."""

import math
from functools import partial

import numpy as np

from ..certify.subject import Sides, Unproved, assembled, no_proof
from ..result.precise import Precise, rounded, with_solution
from ..support.settings import Settings
from ..support.status import BY_THE_USER, Status, ended_by_ctrl_c
from .algebra import variables_in
from .moments import Moments
from .result import PolynomialResult
from .search import Search

_NAMED = 3  # the most variables that a message names
_SPARE_BITS = 20  # a solution is refined by so many bits more than the digits need


def result_of(search: Search, settings: Settings, *, interrupted: bool) -> PolynomialResult:
    """Return the result of a search, with the time still to be filled in. It may have been `interrupted` by Ctrl-C."""
    model, last, sign = search.model, search.last, search.model.sign
    status, sentences = _verdict(search, interrupted)
    has_no_optimum, proof, moments = status in (Status.infeasible, Status.unbounded), None, None
    limit = search.solves.limit
    if settings.certify and (interrupted or (limit is not None and ended_by_ctrl_c(limit.status, limit.message))):
        sentences.append(no_proof(f"the search was stopped {BY_THE_USER}"))
    elif settings.certify:
        proof, reasons = assembled(search.prover, partial(_sides, search, settings), value=_value(search))  # type: ignore[arg-type]
        sentences.append(reasons)
    precise = _precise(search, settings)
    if precise is not None and precise.solution is None and search.points.best:
        sentences.append("Newton's method could not refine the solution to the digits.")
    if has_no_optimum:
        objective = sign * (math.inf if status == Status.infeasible else -math.inf)
    else:
        value = math.nan if last is None else sign * last.result.objective
        objective, moments = sign * float(np.clip(value, search.bound, search.points.value)) + 0.0, _moments(search)
    return PolynomialResult(
        status=status,
        message=" ".join(filter(None, sentences)),
        objective=objective,
        bound=None if has_no_optimum or search.bound == -math.inf else sign * search.bound + 0.0,
        solutions=[] if has_no_optimum else [point.x for point in search.points.best],
        solution_value=None if has_no_optimum else _value(search),
        proved_optimal=search.is_closed,
        order=search.ray.relaxation.plan.level if search.ray and search.is_infeasible else search.level,
        variables=variables_in(model.families),
        maximize=model.maximize,
        iterations=search.solves.iterations,
        seconds=0.0,
        proof=proof,
        precise=precise,
        relaxed=None if last is None else last.result,
        _moments=moments,
        _start=search.start,
    )


def _moments(search: Search) -> Moments | None:
    """Return the moments of the last relaxation. If that is not solved, those of a proved optimum take their place."""
    last = search.last
    if last is None or (last.result.certificate is not None and not search.is_closed):
        return None
    frame, words, values = last.relaxation.frame, last.relaxation.identity.words, last.moments
    if search.is_closed and last.result.status != Status.optimal:
        values = np.append(search.points.scaled(frame, search.points.best[0].x), [1.0])[words].prod(axis=1)
    return Moments(frame.alphabet, words, values, *frame.users_map)


def _value(search: Search) -> float | None:
    """Return the value of the best point, in the user's sign, or None."""
    return search.model.sign * search.points.value + 0.0 if search.points.best else None


def _bits(settings: Settings) -> int:
    """Return the bits to which a solution is refined for the digits, or 0 if none are asked for."""
    return math.ceil(settings.digits * math.log2(10)) + _SPARE_BITS if settings.digits else 0


def _precise(search: Search, settings: Settings) -> Precise | None:
    """Return the last relaxation's answer with digits, with the refined best point as its solution, or None."""
    if search.last is None or (precise := search.last.result.precise) is None:
        return None
    frame, points = search.last.relaxation.frame, search.points
    if not points.best:
        return with_solution(precise, None)
    t, has_digits = points.descent(frame).refined(points.scaled(frame, points.best[0].x), _bits(settings), 0.0)
    x = frame.users_point(t)
    value = search.model.sign * rounded(search.model.objective.exactly_at(x))[0]
    return with_solution(precise, x if has_digits and value <= points.value + points.tolerance(points.value) else None)


def _sides(search: Search, settings: Settings) -> Sides:
    """Return the functions that make the parts of a proof."""

    def bound() -> dict[str, object]:
        """Return the evidence for the best bound."""
        if search.strongest is None:
            raise Unproved("the problem is unbounded" if search.line else "the relaxation gives no safe bound")
        return search.solves.evidence(search.strongest)

    if search.is_infeasible:
        return {
            "ray": search.prover.contradiction if search.ray is None else partial(search.solves.evidence, search.ray)
        }
    if not search.model.alphabet.commutes:
        return {"bound": bound}
    frame = search.frame if search.last is None else search.last.relaxation.frame
    return {"point": partial(search.prover.point, frame, search.points, _bits(settings)), "bound": bound}


def _verdict(search: Search, interrupted: bool) -> tuple[Status, list[str]]:
    """Return the status of a search, and the sentences that explain it."""
    last, limit, best = search.last, search.solves.limit, "maximum" if search.model.maximize else "minimum"
    if search.is_infeasible:
        reason = (
            "the variables' ranges"
            if search.ray is None
            else f"the relaxation of order {search.ray.relaxation.plan.level}"
        )
        return Status.infeasible, [f"No point satisfies the constraints, which follows from {reason}."]
    if search.line is not None:
        start, direction = (_text(v.tolist()) for v in search.line)
        return Status.unbounded, [f"For large s, {start} + s {direction} is feasible and improves without limit."]
    distance = search.points.value - search.bound
    if search.is_closed and (last is None or last.result.status == Status.optimal or last.result.method != "digits"):
        return Status.optimal, [f"The solution is a global {best}: its value is within {distance:.1e} of the bound."]
    if interrupted or last is None:
        status, sentences = Status.interrupted, [f"Stopped ({BY_THE_USER})."]
    elif limit is not None:
        status = limit.status
        sentences = ["The bound has passed the cutoff." if search.solves.is_cut_off else limit.message]
    elif last.result.certificate is not None:
        status, found = Status.stalled, last.result.status
        sentences = [f"The relaxation of order {search.level} seems {found}, but the problem was not shown to be."]
    elif (status := last.result.status) == Status.optimal:
        sentences = [f"The relaxation of order {search.level} is solved."]
    else:
        status, sentences = Status.stalled, [last.result.message]
    if search.bound == -math.inf:
        sentences.append(_without_a_bound(search))
    elif search.points.best and not search.is_closed:
        sentences.append(f"The solution is not proved optimal, as its value is {distance:.2g} from the bound.")
    if search.model.alphabet.commutes and not search.points.best:
        sentences.append("No feasible point was found.")
    return status, [*sentences, search.ending]


def _without_a_bound(search: Search) -> str:
    """Return the sentence that says why there is no safe bound, or "" if the reason is only an early stop."""
    letters, used = search.model.alphabet.letters, set(search.model.polynomials.words.ravel().tolist())
    names = [one.name for k, one in enumerate(letters) if k in used and search.frame.sizes[k] == math.inf]
    listed = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
    advice = "Give each variable a lower and an upper limit, or confine them to a ball."
    return f"There is no safe bound, as no finite range is known for {listed}. {advice}" * bool(names)


def _text(values: list[float]) -> str:
    """Return a vector as text, with only its first entries if it is long."""
    return "(" + ", ".join(f"{v:.6g}" for v in values[: 4 * _NAMED]) + ", ..." * (len(values) > 4 * _NAMED) + ")"
