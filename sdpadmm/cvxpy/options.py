"""The options that client libraries pass to whichever solver is named. docs/cvxpy.md has the table."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..settings import Settings
from ..support.arrays import number, whole
from ..support.errors import InputError

_TOLERANCES = ("eps", "eps_abs", "eps_rel", "abstol", "reltol", "feastol", "tol_feas", "tol_gap_abs", "tol_gap_rel")
_MAPPED = {
    **dict.fromkeys(_TOLERANCES, "tol"),
    **dict.fromkeys(("max_iters", "maxiters"), "max_iter"),
    "time_limit_secs": "time_limit",
    "max_threads": "threads",
}
_OF_SCS = """acceleration_interval acceleration_lookback acceleration_regularization acceleration_relaxation
    acceleration_type_1 adaptive_diag_scale adaptive_scale alpha cg_rate cudss eps_infeas gpu linear_solver
    log_csv_filename mkl normalize rho_x scale use_indirect write_data_filename"""
_OF_CLARABEL = """accept_unknown chordal_decomposition_compact chordal_decomposition_complete_dual
    chordal_decomposition_enable chordal_decomposition_merge_method direct_kkt_solver direct_solve_method
    dynamic_regularization_delta dynamic_regularization_enable dynamic_regularization_eps equilibrate_enable
    equilibrate_max_iter equilibrate_max_scaling equilibrate_min_scaling input_sparse_dropzeros
    iterative_refinement_abstol iterative_refinement_enable iterative_refinement_max_iter iterative_refinement_reltol
    iterative_refinement_stop_ratio linesearch_backtrack_step max_step_fraction min_switch_step_length
    min_terminate_step_length pardiso_iparm pardiso_verbose presolve_enable reduced_tol_feas reduced_tol_gap_abs
    reduced_tol_gap_rel reduced_tol_infeas_abs reduced_tol_infeas_rel reduced_tol_ktratio static_regularization_constant
    static_regularization_enable static_regularization_proportional tol_infeas_abs tol_infeas_rel tol_ktratio"""
_OF_CVXOPT = "kktreg kktsolver refinement show_progress"
_IGNORED = frozenset(f"{_OF_SCS} {_OF_CLARABEL} {_OF_CVXOPT}".split())
_NOT_OURS = frozenset([*_MAPPED, *_IGNORED, "use_quad_obj"])


def settings_of(options: Mapping[str, Any], *, verbose: bool) -> Settings:
    """Our own name goes before another solver's, and of several others the strictest counts."""
    own = {name: value for name, value in options.items() if name not in _NOT_OURS}
    for setting in {_MAPPED[name] for name in options if name in _MAPPED}:
        given = [name for name in options if _MAPPED.get(name) == setting and options[name] is not None]
        limits = [limit for name in given if (limit := _limit(name, options[name])) is not None]
        if limits and own.get(setting) is None:
            own[setting] = min(limits)
    settings = Settings.of(own | {"verbose": verbose})
    if settings.cutoff is not None:
        raise InputError("cutoff is for the native interface: CVXPY changes the objective's sign on the way here")
    if ignored := sorted(_IGNORED.intersection(options)):
        warnings.warn(f"SDPADMM ignores these options of other solvers: {', '.join(ignored)}", stacklevel=2)
    return settings


def _limit(name: str, value: Any) -> float | None:
    """None for the 0 that switches off a tolerance or a time limit, or leaves the threads to the solver."""
    if _MAPPED[name] == "max_iter":
        return whole(value, name)
    if name == "max_threads":
        return whole(value, name) or None
    return None if isinstance(value, float) and value == float("inf") else number(value, name, least=0) or None
