"""The settings as a caller passes them, so that an editor can complete them. `support/settings.py` checks them."""

from collections.abc import Callable
from typing import Any, Literal, TypedDict

from .result import Progress, Result


class Options(TypedDict, total=False):
    """The keywords of `solve`. None stands for the default.

    Attributes:
        tol: The limit on the residual η and on the relative gap; 1e-6.
        max_iter: The most sweeps, and steps of the other phases; 200,000.
        time_limit: Seconds, set-up included.
        threads: The most threads to use. By default the idle cores, up to 8.
        verbose: Print progress.
        callback: Gets a `Progress` every 10 to 50 sweeps, and at each longer step. Returning True stops the solve.
        warm_start: An earlier result to start from.
        method: By default the phases are chosen by modelled cost. A phase by name runs alone, and a kernel by name
            follows its paper's order.
        accelerate: Anderson acceleration, the tracked projection, the working set and the factorised phase; on.
        newton: The interior-point and Newton phases, where they should pay; on.
        decompose: Chordal decomposition, where it should pay; on.
        symmetry: Reduction by symmetry, where it should pay; on.
        tau: The step length, in (0, 2). By default the method's own.
        sigma: The first penalty, on the scaled data; 1, or that of the warm start.
        adaptive: Let σ and the scaling follow the run; on.
        cutoff: Stop once the safe bound shows that the optimum is no better than this.
        seed: For rounding; 0.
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
