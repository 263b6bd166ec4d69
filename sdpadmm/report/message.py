"""The message of a result: the verdict, or else which test is still failed and what to try."""

from ..checks.judge import Sample
from ..checks.residuals import Residuals
from ..cones.triples import Triples
from ..engine.driver import Ending
from ..phases.exchange.attempt import Attempt
from ..result.record import ALL_IS_WELL
from ..support.arrays import norm
from ..support.status import NEAR_MISS, NEARLY_INFEASIBLE, Status

_ILL_POSED = 3e4  # SDPLIB's hinf files have ratios from 4e4 on, and few of its other files are over 2e4
ADVICE = {
    Status.max_iter: "Raise max_iter, or resume with warm_start",
    Status.time_limit: "Raise time_limit, or resume with warm_start",
    Status.interrupted: "Resume with warm_start",
    Status.stalled: "The problem may lack an interior point or an attained optimum, or tol may be beyond double "
    "precision. Rescale or regularise it, or accept a larger tol",
}
VERDICTS = {
    Status.optimal: ALL_IS_WELL,
    Status.infeasible: "No point satisfies the constraints; the certificate proves it.",
    Status.unbounded: "The objective improves without limit; the certificate gives the direction.",
}


def verdict_in_words(status: Status, ending: Ending, final: Residuals, attempt: Attempt) -> str:
    """Return the sentences that say how a solve ended: fixed ones if `status` is optimal, infeasible or unbounded.

    Otherwise they give the reason to stop from `ending`, the largest error among the reported point's residuals
    `final`, and advice that draws on the run's state `attempt`.
    """
    return VERDICTS.get(status) or _shortfall(ending, final, attempt)


def advice_on_digits(status: Status, sample: Sample) -> str:
    """Return the sentence that suggests the setting `digits`, or "" if there is no cause, or if it does not apply.

    A cause is a stall, or an optimum at which ‖X‖ ‖S‖ is far larger than the objective on the scaled data. Residuals
    can move the value by up to that ratio times their size. An ill-posed problem has no limit on it.
    """
    source = sample.pipeline.source
    if status not in (Status.optimal, Status.stalled) or source.Q is not None:
        return ""
    ratio = norm(sample.point.x) * norm(sample.point.s) / (1 + abs(sample.residuals.objective))
    if (status == Status.optimal and not ratio > _ILL_POSED) or source.layout.marks(Triples).any():
        return ""
    if status == Status.stalled:
        return "With digits=20, the solve uses as much precision as it needs."
    return (
        f"The problem may be ill-posed: the norms of X and S multiply to {ratio:.0e} times the scaled objective, "
        "so small residuals may hide a wrong value. Check it with digits=20."
    )


def _shortfall(ending: Ending, final: Residuals, attempt: Attempt) -> str:
    """Return the message of a solve that reached no conclusion: why it stopped, its largest error, and advice.

    `ending` has the reason to stop, and `final` the reported point's residuals. The run's state `attempt` gives the
    tolerance, why any point within it was refused, and any approximate ray.
    """
    tol, advice = attempt.settings.tol, ADVICE[ending.status]
    terms = {f"the residual of the {name}": value for name, value in final.terms.items()}
    terms |= {
        "the gap": final.gap + final.indefinite,
        "the objective's error from infeasibility": final.worst * (1 - 1e-9),
    }
    name = max(terms, key=terms.__getitem__)
    behind = f"{name} is {terms[name]:.1e}, against tol {tol:.1e}"
    if final.worst <= tol:
        objection = attempt.objection.reason if attempt.objection else "that is not yet confirmed on the scaled data"
        behind = f"the residuals are within tol, but {objection}"
    if (ray := attempt.near_ray) is not None and ending.status == Status.stalled:
        verdict = NEARLY_INFEASIBLE if ray.farkas != attempt.pipeline.source.dualised else "nearly unbounded"
        advice = f"The problem is {verdict}: a ray holds to {ray.error:.0e} in norm, but not in each of its equations. "
        advice += "Any solution has a very large norm, so rescale the variables or bound them"
    return f"Stopped ({ending.reason or ending.status}): {behind}. {advice}." + f" {NEAR_MISS}" * bool(ending.verdict)
