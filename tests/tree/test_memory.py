"""A tree that cannot fit is refused before anything large is allocated."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from sdpadmm import TooLargeError, models, solve_global
from sdpadmm.cvxpy import relax
from sdpadmm.support import memory

ROOM = 10**8  # bytes


def tori(side, count):
    """No vertex of a torus can be decided beforehand, so each is one part of the tree."""
    ring, identity = sp.eye_array(side, k=1) + sp.eye_array(side, k=1 - side), sp.eye_array(side)
    W = sp.kron(sp.eye_array(count), sp.kron(ring, identity) + sp.kron(identity, ring), format="csr")
    return models.maxcut(W + W.T)


def many_equalities():
    n, m = 300, 20_000
    rows = sp.random_array((m, n), density=3 / n, format="csr", random_state=0)
    return models.quadratic_program(sp.eye_array(n), A_eq=rows, b_eq=np.zeros(m), binary=True)


def long_vector():
    x = cp.Variable(20_000, boolean=True)
    return relax(cp.Problem(cp.Maximize(x[1:] @ x[:-1])))


@pytest.mark.parametrize(
    "search",
    [
        lambda: solve_global(tori(100, 1)),
        lambda: solve_global(tori(20, 100)),
        lambda: solve_global(models.theta(1 - np.eye(500, dtype=np.int8))),
        lambda: solve_global(many_equalities()),
        lambda: long_vector().solve_global(),
    ],
    ids=["one large part", "many parts", "many edges", "many equalities", "relax"],
)
def test_a_tree_that_cannot_fit(search, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: ROOM)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=r"(tree|relaxation) .* needs about"):
            search()
        assert tracemalloc.get_traced_memory()[1] < ROOM
    finally:
        tracemalloc.stop()
