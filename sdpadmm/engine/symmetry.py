"""Whether to look for a symmetry, and for how long. Both go by what the solve should cost without one."""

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

_SMALLEST = 1000  # entries and coefficients; so few are solved before they are screened
_SCREEN, _SEARCH = 0.02, 0.5  # of the solve's cost, that each may take. Most end long before that
_TYPICAL_ROUNDS = 10  # a search and the judging of whole blocks cost about as much as so many rounds
_WAGER = 0.1  # of the cost with cliques or a factor, that a search may take which can still lose to them


def _may_reduce(stated: Program, settings: Settings) -> bool:
    if not settings.symmetry or stated.family is not None or stated.size + stated.A.nnz + stated.G.nnz < _SMALLEST:
        return False
    return stated.Q is None or stated.Q.as_matrix() is not None


def with_search(stated: Program, settings: Settings, whole: Storage) -> Storage:
    """The storage in whole blocks, with a budget for the search if there is hope."""
    if not _may_reduce(stated, settings):
        return whole
    if (least := screening_cost(stated) / _SCREEN) > (seconds := typical_cost(stated)):
        return whole
    seconds = min(seconds, _interior_cost(stated, settings))
    hopeful = least <= seconds and looks_symmetric(stated, _SCREEN * seconds)
    return replace(whole, symmetry=_SEARCH * seconds) if hopeful else whole


def rival(stated: Program, settings: Settings, whole: Storage, seconds: float, cache: FactorCache) -> Storage | None:
    """The same, if the reduced program should cost less than these modelled seconds of cliques or of a factor."""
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
    return costs.TYPICAL_STEPS * least_step_cost(program) if settings.newton else float("inf")
