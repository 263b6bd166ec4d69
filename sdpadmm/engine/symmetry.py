"""Decides whether to look for a symmetry, and for how long. Both depend on what the solve should cost without one."""

from dataclasses import replace

from ..linalg.cache import FactorCache
from ..phases.admm.forecast import typical_cost
from ..phases.interior.plan import least_step_cost
from ..prepare.step import Context
from ..prepare.symmetry.blocks import InBlocks
from ..prepare.symmetry.classes import round_cost
from ..prepare.symmetry.screen import looks_symmetric, screening_cost
from ..prepare.symmetry.step import Symmetry
from ..program import Program
from ..program.patterns import Storage
from ..support import costs, memory
from ..support.settings import Settings

_SMALLEST = 1000  # a program with fewer entries and coefficients is solved sooner than it is screened
# The fractions of the solve's modelled cost that the quick screen and the full search may take. Most end far sooner.
_SCREEN, _SEARCH = 0.02, 0.5
_TYPICAL_ROUNDS = 10  # a search, with the judging of whole blocks, costs about so many rounds of refinement
_WAGER = 0.1  # the fraction of the cost with cliques or a low-rank factor that a search may take, as it may fail


def _may_reduce(stated: Program, settings: Settings) -> bool:
    """Return whether reduction by symmetry may be tried on the program.

    The settings must allow it, and the program must not be tiny. It may have no inequalities that a rule generates on
    demand, and any quadratic term must be available as a matrix.
    """
    if not settings.symmetry or stated.family is not None or stated.size + stated.A.nnz + stated.G.nnz < _SMALLEST:
        return False
    return stated.Q is None or stated.Q.as_matrix() is not None


def with_search(stated: Program, settings: Settings, whole: Storage) -> Storage:
    """Return `whole`, the choice to store the matrix blocks in full, perhaps with time to search for a symmetry.

    The search gets a share of the solve's modelled seconds if a quick test suggests that the program has a symmetry.
    That test is skipped unless it is cheap next to the solve.
    """
    if not _may_reduce(stated, settings):
        return whole
    if (least := screening_cost(stated) / _SCREEN) > (seconds := typical_cost(stated)):
        return whole
    seconds = min(seconds, _interior_cost(stated, settings))
    hopeful = least <= seconds and looks_symmetric(stated, _SCREEN * seconds)
    return replace(whole, symmetry=_SEARCH * seconds) if hopeful else whole


def rival(stated: Program, settings: Settings, whole: Storage, seconds: float, cache: FactorCache) -> Storage | None:
    """Search for a symmetry, and return a storage that uses it if that should beat cliques or a low-rank factor.

    `seconds` is the modelled cost of a solve with the cliques or the factor. The result is `whole`, the choice to store
    the matrix blocks in full, with a time budget for the search added. It is None if a search is ruled out or too
    costly, if it finds nothing, or if the reduced program should take longer than `seconds`.
    """
    if not _may_reduce(stated, settings) or _TYPICAL_ROUNDS * round_cost(stated) > _WAGER * seconds:
        return None
    if not memory.solve_fits(stated.layout.orders) or not looks_symmetric(stated, _SCREEN * seconds):
        return None
    storage = replace(whole, symmetry=_WAGER * seconds)
    if (step := Symmetry(stated.expanded(), context := Context(settings.tol, cache, storage))).idle:
        return None
    reduced = min(typical_cost(step.program), _interior_cost(InBlocks(step.program, context).program, settings))
    return storage if reduced < seconds else None


def _interior_cost(program: Program, settings: Settings) -> float:
    """Return the modelled seconds of an interior-point run, or infinity if the settings rule one out."""
    return costs.TYPICAL_STEPS * least_step_cost(program) if settings.newton else float("inf")
