"""Translates the options that client libraries pass to whichever solver is named. docs/cvxpy.md has the table."""

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import Any

from ..support.arrays import number, whole
from ..support.errors import InputError
from ..support.settings import Settings

_TOLERANCES = ("eps", "eps_abs", "eps_rel", "abstol", "reltol", "feastol", "tol_feas", "tol_gap_abs", "tol_gap_rel")
# These are the names of HiGHS and SciPy, Gurobi, SCIP, CPLEX, MOSEK, ECOS, GLPK, CBC, COPT and Xpress.
_GAPS = """mip_rel_gap MIPGap limits/gap mip.tolerances.mipgap mipgap MSK_DPAR_MIO_TOL_REL_GAP mi_rel_eps mip_gap
    allowableFractionGap RelGap miprelstop"""
_NODE_LIMITS = """mip_max_nodes NodeLimit limits/nodes limits/totalnodes mip.limits.nodes MSK_IPAR_MIO_MAX_NUM_RELAXS
    mi_max_iters maxnode maximumNodes"""
_TIME_LIMITS = """time_limit_secs TimeLimit limits/time timelimit MSK_DPAR_OPTIMIZER_MAX_TIME MSK_DPAR_MIO_MAX_TIME
    maximumSeconds"""
_MAPPED = {
    **dict.fromkeys(_TOLERANCES, "tol"),
    **dict.fromkeys(("max_iters", "maxiters"), "max_iter"),
    **dict.fromkeys(_GAPS.split(), "gap"),
    **dict.fromkeys(_NODE_LIMITS.split(), "node_limit"),
    **dict.fromkeys(_TIME_LIMITS.split(), "time_limit"),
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
_ABSOLUTE_GAPS = "mip_abs_gap MIPGapAbs limits/absgap mi_abs_eps allowableGap AbsGap mipabsstop"
_IGNORED = frozenset(f"{_OF_SCS} {_OF_CLARABEL} {_OF_CVXOPT} {_ABSOLUTE_GAPS}".split())
_NESTED = ("highs_options", "scipy_options", "scip_params", "cplex_params", "mosek_params")  # dictionaries of options
_NOT_OURS = frozenset([*_MAPPED, *_IGNORED, *_NESTED, "use_quad_obj"])
_NAMED_AS_OURS = ("time_limit", "node_limit")  # our own names, which also count inside such a dictionary


def in_own_names(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with other solvers' names translated to sdpadmm's, and warn of those that are ignored.

    For example, SCS's `eps` becomes `tol`. A setting under sdpadmm's own name takes precedence. Of several foreign
    names for one setting, the smallest value counts.
    """
    own = {name: value for name, value in options.items() if name not in _NOT_OURS}
    foreign = [(name, value) for name, value in options.items() if name in _MAPPED or name in _IGNORED]
    for name in _NESTED:
        if not isinstance(nested := options.get(name) or {}, Mapping):
            raise InputError(f"{name} must be a dictionary, not {type(nested).__name__}")
        foreign += nested.items()
    limits, ignored = dict[str, float](), []
    for name, value in foreign:
        if (setting := name if name in _NAMED_AS_OURS else _MAPPED.get(name)) is None:
            ignored.append(str(name))
        elif value is not None and (limit := _limit(setting, name, value)) is not None:
            limits[setting] = min(limit, limits.get(setting, limit))
    if ignored:
        warnings.warn(f"SDPADMM ignores these options of other solvers: {', '.join(sorted(ignored))}", stacklevel=2)
    return own | {setting: limit for setting, limit in limits.items() if own.get(setting) is None}


def settings_of(options: Mapping[str, Any], *, verbose: bool) -> Settings:
    """Return the checked solver settings for options that already have sdpadmm's names.

    Raise `InputError` for `cutoff`, a threshold on the objective, as CVXPY may have changed the objective's sign.
    """
    settings = Settings.of({**options, "verbose": verbose})
    if settings.cutoff is not None:
        raise InputError("cutoff is for the native interface: CVXPY changes the objective's sign on the way here")
    return settings


def _limit(setting: str, name: str, value: Any) -> float | None:
    """Check the `value` of another solver's option `name`, which stands for sdpadmm's `setting`, and return it.

    Returns None for a value that means "not set": 0 for threads, 0 or infinity for a tolerance, -1 or infinity for a
    node limit, and any of the three for a time limit.
    """
    if setting == "max_iter":
        return whole(value, name)
    if setting == "threads":
        return whole(value, name) or None
    if setting == "gap":
        return number(value, name, least=0)
    if isinstance(value, numbers.Real) and (value == math.inf or (value == -1 and setting != "tol")):
        return None
    return whole(value, name) if setting == "node_limit" else number(value, name, least=0) or None
