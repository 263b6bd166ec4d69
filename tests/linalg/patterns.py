"""Symmetric patterns of the kinds that an ordering has to tell apart."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st


@st.composite
def patterns(draw):
    """Scattered entries, with cliques, hubs, rows that repeat, and parts that do not touch, in a random order."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, 130))
    graph = rng.random((n, n)) < draw(st.sampled_from([0.0, 0.5, 1.5, 4.0])) / n
    for _ in range(draw(st.integers(0, 4))):
        clique = rng.random(n) < 0.2
        graph |= clique & clique[:, None]
    graph[: draw(st.integers(0, 2))] = True
    copies = rng.permutation(np.arange(n).repeat(rng.integers(1, draw(st.sampled_from([2, 5])), n)))
    return sp.csr_array(1.0 * (graph | graph.T | np.eye(n, dtype=bool))[np.ix_(copies, copies)])
