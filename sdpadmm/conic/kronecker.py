"""Recognising Q = B'B on one matrix block as some Kronecker product, whose products are far cheaper than B's own.

Each candidate is built from a few products, and accepted only if it agrees with B'B in every entry on a random matrix.
The judge still uses B.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..cones.psd import Semidefinite
from ..cones.psd.matrices import adjoint
from ..linalg import csr, nystrom
from ..linalg.cg import Map
from ..linalg.operator import Operator
from ..linalg.panel import Outer
from ..program.blocks import unpack_rows
from ..program.layout import Layout
from ..quadratic import Kronecker, bind, gram_product
from ..support.arrays import Array, Sparse

_WORTHWHILE = 10  # the search is made only if B has at least this many nonzeros per entry of the block
_ZERO = 1e-11  # a singular value under this fraction of the largest is rounding
_AGREES = 1e-12  # a candidate must match each entry of B'B x to this fraction of that entry's terms


def kronecker_operator(B: Sparse, layout: Layout) -> Operator | None:
    """Return B'B as an operator that multiplies fast through a Kronecker structure, or None if none is found.

    The structures are sums of maps X -> K X L, and tensor products of two smaller maps. B's columns are the packed
    entries of the blocks in `layout`. The result is None too unless B acts on a single matrix block, and is dense
    enough for the search to pay.
    """
    if not B.nnz:
        return None
    block, last = layout.block_of(np.array([B.indices.min(), B.indices.max()])).tolist()
    cone, span = layout.cones[block], layout.span(block)
    if block != last or not isinstance(cone, Semidefinite) or B.shape[0] < 4 or B.nnz < _WORTHWHILE * cone.dim:
        return None
    own, probe = B if layout.count == 1 else B[:, span], np.random.default_rng(0).standard_normal(cone.dim)
    expected, sizes = own.T @ (own @ probe), abs(own)
    allowed = _AGREES * (sizes.T @ (sizes @ np.abs(probe)))
    for guesses in (_sandwiches if cone.is_complex else _real_sandwiches, _tensor_products):
        for Q in guesses(own, cone):
            if (np.abs(Q(probe) - expected) <= allowed).all():
                found = Operator(layout.size, partial(gram_product, B, B.T), quick=partial(_on_span, Q, span))
                found.kronecker = Q.kronecker if isinstance(Q, Operator) and layout.count == 1 else None
                return found
    return None


def _on_span(Q: Map, span: slice, x: Array) -> Array:
    """Apply Q to the slice `span` of x, and return the result in a vector like x that is zero elsewhere."""
    out = np.zeros(len(x))
    out[span] = Q(x[span])
    return out


def _basis(cone: Semidefinite) -> Sparse:
    """Return a sparse matrix whose row k is the flattened matrix that the k-th packed unit vector stands for."""
    return unpack_rows(sp.eye_array(cone.dim, format="csr"), Layout([cone]))


def _has_rank_at_most(M: Array, rank: int) -> bool:
    """Return whether all singular values of M after the first `rank` are at most `_ZERO` times the largest."""
    values = np.linalg.svd(M, compute_uv=False)
    return bool((values[rank:] <= _ZERO * values[0]).all())


def _real_sandwiches(B: Sparse, cone: Semidefinite) -> Iterator[Map]:
    """Yield guesses at a fast form of the map B'B, supposing that B x lists U'X V column by column for some U and V.

    x is the packed real symmetric matrix X in `cone`. The columns of U and V are recovered from the rows of B that give
    the first column and the first row of U'X V. The caller has to verify each guess.
    """
    values, vectors = np.linalg.eigh(cone.unpack(B[[0]].toarray().ravel()))
    if not values[0] < 0 < values[-1]:
        return
    # The first row is (u v' + v u') / 2, which gives u and v but not which is which.
    plus, minus = vectors[:, -1] * values[-1] ** 0.5, vectors[:, 0] * (-values[0]) ** 0.5
    for u, v in ((plus + minus, plus - minus), (plus - minus, plus + minus)):
        first_column: list[Array] = []
        while len(first_column) < B.shape[0] and (partner := _partner(B, len(first_column), v, cone)) is not None:
            first_column.append(partner)
        if not first_column:
            continue
        first_row = [_partner(B, row, u, cone) for row in range(0, B.shape[0], len(first_column))]
        if all(partner is not None for partner in first_row):
            yield bind(Kronecker.from_factors(np.array(first_column).T, np.array(first_row).T), Layout([cone])).Q


def _partner(B: Sparse, row: int, v: Array, cone: Semidefinite) -> Array | None:
    """Return the u for which row `row` of B equals (u v' + v u') / 2, or None if there is none.

    The row is read as a packed symmetric matrix of the order of `cone`.
    """
    M = cone.unpack(B[[row]].toarray().ravel())
    Mv = M @ v / v.dot(v)
    u = 2 * Mv - v * Mv.dot(v) / v.dot(v)
    return u if np.linalg.norm(np.outer(u, v) + np.outer(v, u) - 2 * M) <= _ZERO * np.linalg.norm(M) else None


def _sandwiches(B: Sparse, cone: Semidefinite) -> Iterator[Map]:
    """Yield a guess at B'B in the form X -> Σ ± K X K' with few terms, if one seems to exist. The caller verifies it.

    B acts on the packed Hermitian matrix X in `cone`. A least-squares fit of U'X V has two terms, in any order of its
    rows. The K are the eigenvectors of the map's Choi matrix, which takes u v' to the sum of (B_r u)(B_r v)' over the
    rows B_r of B.
    """
    n, count = cone.order, int(np.ceil(nystrom.PROBES**0.5))
    vectors = np.random.default_rng(1).standard_normal((count, 2 * n)).view(complex)
    of_rank_one = cone.pack(np.outer(vectors[0], vectors[0].conj()))
    if not _has_rank_at_most(cone.unpack(B.T @ (B @ of_rank_one)), nystrom.MOST_RANK):
        return
    basis = _basis(cone)
    images = [(B @ (basis @ sp.kron(sp.eye_array(n), u[:, None], "csr"))).toarray() for u in vectors]
    probes = np.array([np.outer(u, v.conj()).ravel() for u in vectors for v in vectors]).T
    products = np.array([(Bu.T @ Bv.conj()).ravel() for Bu in images for Bv in images]).T
    terms = nystrom.low_rank_terms(probes, products[None])
    yield partial(_sum_of_sandwiches, cone, terms.value[:, None, None], terms.vector.reshape(-1, n, n))


def _sum_of_sandwiches(cone: Semidefinite, weights: Array, K: Array, x: Array) -> Array:
    """Return Σ weights[k] K[k] X K[k]' in packed form, for the packed matrix x."""
    return cone.pack((weights * (K @ cone.unpack(x) @ adjoint(K))).sum(axis=0))


def _tensor_products(B: Sparse, cone: Semidefinite) -> Iterator[Map]:
    """Yield guesses at Q = B'B of the form Q (X₁ ⊗ X₂) = Q₁X₁ ⊗ Q₂X₂, as when two subsystems are measured separately.

    B acts on the packed matrix X in `cone`. Each factorisation of X's order is tried, the most even first. In the basis
    of the products of two packed entries, X is a reshuffled matrix Z, and Q takes it to Q₁ Z Q₂. The caller has to
    verify each guess.
    """
    n, rng = cone.order, np.random.default_rng(1)
    for order in sorted((k for k in range(2, n) if n % k == 0), key=lambda k: k + n // k):
        first, second = type(cone)(order), type(cone)(n // order)
        if max(first.dim, second.dim) ** 2 > B.nnz:
            return
        S = _reshuffling(cone, first, second)
        u, v = rng.standard_normal(first.dim), rng.standard_normal(second.dim)
        image = (S @ (B.T @ (B @ (S.T @ np.kron(u, v))))).reshape(len(u), len(v))
        if (both := u @ image @ v) > 0 and _has_rank_at_most(image, 1):
            # With X₁ or X₂ fixed, Q is the other one's map times a number. `both` is the product of the two numbers.
            held = sp.kron(sp.eye_array(len(u)), v[:, None]), sp.kron(u[:, None], sp.eye_array(len(v)))
            Q1, Q2 = (Outer(csr.transposed(sp.csr_array(B @ (S.T @ T))))() for T in held)
            yield partial(_tensor_product, S, Q1 / both, Q2)


def _reshuffling(cone: Semidefinite, first: Semidefinite, second: Semidefinite) -> Sparse:
    """Return the sparse map from a packed X to the flattened Z with X = Σ Z_ab E_a ⊗ F_b.

    E_a and F_b are the matrices of the packed unit vectors of the cones `first` and `second`.
    """
    shape = (first.order, first.order, second.order, second.order)
    order = np.arange(cone.order**2).reshape(shape).swapaxes(1, 2).ravel()
    products = sp.kron(_basis(first), _basis(second), "csr")[:, order]
    S = sp.csr_array((products @ _basis(cone).conj().T).real, copy=True)
    S.eliminate_zeros()
    return S


def _tensor_product(S: Sparse, Q1: Array, Q2: Array, x: Array) -> Array:
    """Apply the tensor product of the maps Q1 and Q2 to the packed matrix x, as S' vec(Q1 Z Q2) with vec(Z) = S x.

    S changes to a basis of Kronecker products E_a ⊗ F_b of smaller matrices, in which Z_ab are the coordinates.
    """
    return (Q1 @ (S @ x).reshape(len(Q1), -1) @ Q2).ravel() @ S
