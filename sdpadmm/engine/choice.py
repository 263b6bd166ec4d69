"""Whether decomposing a sparse block pays, by the modelled cost of the best phase either way."""

import numpy as np

from ..admm.forecast import typical_projection
from ..cones.psd.chordal import Chordal
from ..cones.psd.cliques import clique_cost
from ..factorised.phase import diagonal_rows
from ..linalg.csr import row_of_entry
from ..prepare.face import plain_faces
from ..prepare.pipeline import Pipeline
from ..prepare.step import Context
from ..prepare.storage import sparse_blocks
from ..program import Program
from ..settings import Settings
from ..support import costs, memory

_STEPS = 25  # of an interior-point run
_SWEEPS = 2000  # that sparse problems typically take whole
_AFFORDABLE = 20.0  # modelled seconds
_MORE_SWEEPS = 4  # times as many, once ties have to carry the information between cliques


def prepare(stated: Program, context: Context, settings: Settings) -> Pipeline:
    """The pipeline, with those blocks decomposed for which it should pay, or without which there is no memory."""
    if not settings.decompose:
        return Pipeline(stated, {}, context)
    fits_whole = memory.solve_fits(stated.layout.orders)
    if fits_whole and settings.method == "auto" and settings.accelerate and diagonal_rows(stated, 0) is not None:
        return Pipeline(stated, {}, context)  # a factorised phase uses the sparsity as it is
    candidates = sparse_blocks(stated)
    chosen = {k: cone for k, cone in candidates if not fits_whole or _pays(stated, k, cone, settings)}
    if chosen and fits_whole and settings.method != "interior":
        chosen = _without_faces(stated, chosen)
    return Pipeline(stated, chosen, context)


def _without_faces(stated: Program, chosen: dict[int, Chordal]) -> dict[int, Chordal]:
    """Cliques hide a block's face, without which the sweeps crawl. So such a block stays whole, if it can."""
    if stated.b.all() or _SWEEPS * sum(typical_projection(cone.whole) for cone in chosen.values()) > _AFFORDABLE:
        return chosen
    faced = {int(block) for face in plain_faces(stated.expanded()).program.faces for block in face.blocks}
    return {block: cone for block, cone in chosen.items() if block not in faced}


def _pays(program: Program, block: int, cone: Chordal, settings: Settings) -> bool:
    whole = cone.whole
    sweep = typical_projection(whole) + costs.passes(10 * whole.dim)
    rows, rows_by_clique = _touching(program, block, cone)
    if settings.method != "interior" and (not settings.newton or settings.method != "auto"):
        return _MORE_SWEEPS * cone.projection_cost(1) < sweep
    whole_step = whole.barrier_cost(1) + costs.cholesky(rows) + costs.gathers(4.0 * rows**2)
    stacks = costs.calls(150 * len(cone.cliques))
    step = stacks + np.sum(clique_cost(cone.tree.sizes, rows_by_clique, whole.parts))
    return bool(_STEPS * step < min(_STEPS * whole_step, np.inf if settings.method == "interior" else _SWEEPS * sweep))


def _touching(program: Program, block: int, cone: Chordal) -> tuple[int, np.ndarray]:
    """How many rows touch the whole block, and how many would touch each clique, its ties included."""
    layout, tree, count = program.layout, cone.tree, len(cone.tree.sizes)
    owner, by_clique = np.empty(cone.dim, np.int64), np.zeros(count)
    for stack in cone.cliques:
        owner[stack.positions[stack.owned]] = stack.numbers.repeat(stack.owned.sum(axis=1))
        by_clique[stack.numbers] = (~stack.owned).sum(axis=1)
    by_clique += np.bincount(tree.parents + 1, by_clique, count + 1)[1:]
    stored, total = layout.positions(np.full(cone.dim, block), cone.i, cone.j, cone.imaginary), 0
    for A in (program.A, program.G):
        within = (A.indices >= stored[0]) & (A.indices < layout.starts[block + 1])
        pairs = np.unique(row_of_entry(A)[within] * np.int64(count) + owner[stored.searchsorted(A.indices[within])])
        by_clique += np.bincount(pairs % count, minlength=count)
        total += len(np.unique(pairs // count))
    return total, by_clique
