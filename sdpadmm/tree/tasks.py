"""From a problem to the model that it relaxes, and to the kind of node for that."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..io.notes import MarkedFile, ModelOfFile
from ..models.assignment import Permutation
from ..models.binary_quadratic import Binary
from ..models.clustering import Clustering
from ..models.cut import Cut
from ..models.labelling import Labelling
from ..models.qp.forms import Forms
from ..models.qp.model import Model
from ..models.qp.proof import Quadratics
from ..models.qp.rounding import Rounding
from ..models.stable_set import StableSet
from ..problem import Statement
from ..problem.presentation import Presentation
from ..support import memory
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.settings import Settings
from .assignment.kind import of_assignment
from .conic.kind import of_conic
from .kind import Found, Task, has_no_whole_solution, near_zero
from .partitions.kind import of_clustering, of_labelling
from .quadratic import of_quadratic
from .spins import tasks as spins

_NO_TREE = (
    "the problem has no tree, as it relaxes no model that branch and bound can solve. Those are maxcut, biq, biq_plus, "
    "qap, theta, theta_plus, quadratic_program, kmeans, fap, max_k_cut, and SDPA and CBF files, with no later change "
    "to the problem's data"
)


def task_of(statement: Statement, model: Presentation | None = None) -> Task:
    """Return the branch-and-bound task for the model that a problem relaxes, or raise `InputError` if it has none.

    `statement` is the problem's data. The model, such as a max-cut or an assignment problem, is the one recorded in
    `statement.presentation`, unless `model` is given.
    """
    match model := model or statement.presentation:
        case ModelOfFile():
            task = _mapped(task_of(statement, model.model), model.named)
            return replace(task, notices=(*task.notices, *model.notices()), unnamed=model.unnamed)
        case MarkedFile():
            return _of_file(model, statement)
        case Cut():
            task = replace(spins.of_cut(model.W), maximize=True, notices=(model.notice,))
        case Binary():
            task = spins.of_binary(model.Q)
        case Permutation():
            task = of_assignment(model)
        case StableSet():
            task = replace(_mapped(of_program(_stable_set(model.adjacent)), np.flatnonzero), notices=(model.notice,))
        case Clustering():
            task = of_clustering(model)
        case Labelling():
            task = of_labelling(model)
        case Rounding():
            task = replace(of_program(model), revised_in=4)
        case _:
            raise InputError(_NO_TREE)
    return replace(task, subject=statement.given)


def of_program(rounding: Rounding) -> Task:
    """Return the branch-and-bound task for the quadratic program that `rounding` holds, with its variables' ranges.

    It uses the fast search in variables that are ±1 or in [-1, 1] if the program suits that, and otherwise general
    spatial branching. A variable with no finite range raises `OpenRange`. The lower bound is inf if a variable's range
    is empty, or if divisibility shows that the linear equalities have no integer solution.
    """
    rounding = rounding.with_ranges(np.ones(rounding.stated.n, bool))
    model = rounding.lifted
    task = (spins.of_program if spins.fits(rounding) else of_quadratic)(rounding)
    equalities = model.equal.taken(model.equal.linear)
    if rounding.is_empty or has_no_whole_solution(equalities.matrix(), model.discrete, equalities.tolerance):
        task.parts[0].values = task.parts[0].values._replace(least=np.inf)
    # The least denominator of the relative gap. The task's own comes from scaled costs, which loose bounds inflate.
    stated_floor = near_zero(rounding.stated.objective.value)
    return replace(
        task, maximize=rounding.sign < 0, near_zero=min(task.near_zero, stated_floor), subject=Quadratics(rounding)
    )


def _stable_set(adjacent: Array) -> Rounding:
    """Return the binary program for a graph's largest stable set: maximise Σ x with x_i + x_j <= 1 on each edge."""
    n, count = len(adjacent), int(np.count_nonzero(adjacent)) // 2
    memory.require_model(n, rows=count, terms=3 * count)
    i, j = np.nonzero(np.triu(adjacent))
    edges, vertices = np.arange(count), np.arange(n)
    conflicts = Forms.of(count, n, (edges, i, n, -1.0), (edges, j, n, -1.0), (edges, n, n, 1.0))
    rows = conflicts.taken(edges < 0), conflicts
    model = Model.of(Forms.of(1, n, (0, vertices, n, -1.0)), *rows, np.zeros(n), np.ones(n), np.ones(n, bool))
    return Rounding.of(model, maximize=True, centre=np.zeros(n))


def _of_file(file: MarkedFile, statement: Statement) -> Task:
    """Return the branch-and-bound task for a problem that was read from an SDPA or CBF file.

    It is the problem `statement` as a cone program in one vector of variables, with the integer variables and rank-one
    constraints that the `file` declares.
    """
    integers = file.notes.marks.integers
    flat = of_conic(file.flat(statement), integers, integers[:0], Settings(), file.ranks(statement))
    task = _mapped(flat, file.from_flat)
    return replace(task, notices=(*task.notices, *file.notes.sentences))


def _mapped(task: Task, change: Callable[[Array], Array]) -> Task:
    """Return a copy of the branch-and-bound task that applies `change` to the point that it reports as its solution.

    The value stays the same.
    """

    def solution(points: list[Array]) -> Found:
        """Return the wrapped branch-and-bound task's value, and its solution mapped by the function `change`.

        `points` has the best point of each independent part of the problem.
        """
        value, point = task.solution(points)
        return Found(value, change(point))

    return replace(task, solution=solution)
