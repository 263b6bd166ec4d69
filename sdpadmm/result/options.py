"""The settings as a caller passes them, so that an editor can complete them. `support/settings.py` checks them."""

from collections.abc import Callable
from typing import Any, Literal, TypedDict

from .result import Progress, Result


class Options(TypedDict, total=False):
    """The keyword arguments of `solve`. Each may be left out, and None stands for its default.

    Attributes:
        tol: The limit on the relative residual η and on the relative gap. The default is 1e-6.
        max_iter: The limit on ADMM sweeps and steps of the other phases together. The default is 200,000.
        time_limit: The limit on seconds, set-up included. By default there is none.
        threads: The most threads to use. The default is the number of idle cores, up to 8.
        verbose: Whether to print progress, restarts and a summary. The default is False.
        callback: A function that gets a `Progress` every 10 to 50 sweeps, and at each step of a slower phase. If it
            returns True, the solve stops. By default there is none.
        warm_start: An earlier result to start from. By default the solve starts from the origin.
        method: With "auto", the default, the phases are chosen by their modelled cost. "interior" and "factorised" run
            that phase alone. "spadmm3c" and "sgs-inpadmm" sweep exactly as their papers do.
        accelerate: Whether to allow Anderson acceleration, projections that reuse the last eigenvectors, a working set
            of inequalities, pinning, and the low-rank phase. The default is True.
        newton: Whether to use the interior-point phase where it should pay. The default is True.
        decompose: Whether to use chordal decomposition where it should pay. The default is True.
        symmetry: Whether to reduce the problem by its symmetry where that should pay. The default is True.
        tau: The step length τ of the multiplier update, in (0, 2). The default is the method's own.
        sigma: The first penalty σ, on the scaled data. The default is 1, or that of the warm start.
        adaptive: Whether σ and the scaling may change during the run. The default is True.
        cutoff: Stop once the safe bound shows that the optimum is no better than this. By default there is none.
        seed: The seed of the random rounding of a combinatorial model. The default is 0.
        certify: Whether to make an exact proof of where the optimum lies, as `result.proof`. The default is False.
        digits: Solve to so many significant digits on the exact data, and give them as `result.precise`. This takes the
            place of `tol` and of the choice of method. By default the solve is in double precision.

    Example:
        >>> from sdpadmm import Options, Problem, solve
        >>> options = Options(tol=1e-8, time_limit=60)
        >>> result = solve(Problem([[2, 1], [1, 2]], [[[1, 0], [0, 1]]], [1]), **options)
        >>> print(result.status, result.eta <= 1e-8)
        optimal True
    """

    tol: float | None
    max_iter: int | None
    time_limit: float | None
    threads: int | None
    verbose: bool | None
    callback: Callable[[Progress], Any] | None
    warm_start: Result | None
    method: Literal["auto", "spadmm3c", "sgs-inpadmm", "interior", "factorised"] | None
    accelerate: bool | None
    newton: bool | None
    decompose: bool | None
    symmetry: bool | None
    tau: float | None
    sigma: float | None
    adaptive: bool | None
    cutoff: float | None
    seed: int | None
    certify: bool | None
    digits: int | None
