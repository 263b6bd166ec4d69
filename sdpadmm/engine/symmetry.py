"""Whether to look for a symmetry, and for how long. Both go by what the solve should cost without one."""

from dataclasses import replace

from ..admm.forecast import typical_cost
from ..factorised import phase as factorised
from ..interior.plan import least_step_cost
from ..prepare.symmetry.classes import round_cost
from ..prepare.symmetry.screen import looks_symmetric
from ..program import Program
from ..program.patterns import Storage
from ..settings import Settings
from ..support import costs, memory

_SMALLEST = 400  # entries and coefficients; so few are solved before they are screened
_SCREEN, _SEARCH = 0.03, 0.5  # of the solve's cost, that each may take. Most screens end long before that
_TYPICAL_ROUNDS = 10  # a search and the judging of whole blocks cost about as much as so many rounds
_RIVAL = 0.1  # of the cost with cliques or a factor; only a search that is cheaper is worth giving those up for


def may_reduce(stated: Program, settings: Settings) -> bool:
    if not settings.symmetry or stated.family is not None or stated.size + stated.A.nnz + stated.G.nnz < _SMALLEST:
        return False
    return settings.method != factorised.NAME and (stated.Q is None or stated.Q.as_matrix() is not None)


def whole_cost(stated: Program, settings: Settings) -> float:
    """The modelled seconds of a solve on whole blocks."""
    sweeps = typical_cost(stated)
    return min(sweeps, costs.TYPICAL_STEPS * least_step_cost(stated)) if settings.newton else sweeps


def with_symmetry(stated: Program, whole: Storage, seconds: float) -> Storage | None:
    """The storage in whole blocks with a budget for the search, if a solve of so many seconds has hope of one."""
    return replace(whole, symmetry=_SEARCH * seconds) if looks_symmetric(stated, _SCREEN * seconds) else None


def can_rival(stated: Program, seconds: float) -> bool:
    """Whether a search could pay, against cliques or a factor that take so many modelled seconds."""
    return _TYPICAL_ROUNDS * round_cost(stated) <= _RIVAL * seconds and memory.solve_fits(stated.layout.orders)
