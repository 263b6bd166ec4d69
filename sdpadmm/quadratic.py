"""Operators Q for the objective term ½<X, Q X>. None of them is ever formed as a dense n² by n² matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .cones import PSD, Cone
from .cones.psd import Semidefinite
from .exact.given import GivenMatrix
from .linalg.lanczos import largest_eigenvalue
from .linalg.operator import Operator
from .program import Layout, Program, blocks
from .program.labelled import is_one_vector, matched_blocks, matched_rows
from .support import arrays
from .support.arrays import Array, norm
from .support.errors import InputError
from .support.given import BlocksLike, MatrixLike, RowsLike, VectorLike
from .support.labels import Matcher, first_names, is_labelled, matching, square_labels

__all__ = ["Identity", "Kronecker", "LeastSquares", "Matrix", "Weights"]

_ROUNDED_EIGENVALUE = 1e-14  # an eigenvalue under this fraction of the largest is taken for a rounding error


@dataclass(frozen=True, eq=False)
class GivenTerm:
    """A part of Q with its numbers as they were given, on the blocks from the number `first` on.

    It is a `matrix` on their flattened entries, or has entrywise `weights` for each of them.
    """

    weights: list[Any]
    matrix: GivenMatrix | None = None
    first: int = 0


@dataclass(frozen=True)
class Term:
    """The objective term ½<x, Q x> + <linear, x> + constant, on packed vectors.

    If it came from a sum of squares, `square` evaluates it in that form, which loses fewer digits than the expanded
    one. `given` has the exact data of an entrywise or sparse Q, for a proof.
    """

    Q: Operator
    linear: Array | float = 0.0
    constant: float = 0.0
    square: Callable[[Array], float] | None = None
    given: tuple[GivenTerm, ...] | None = None

    def with_linear(self, c: Array, offset: float) -> "SquareAndLinear | None":
        """Return the objective x -> q(x) + <c, x> + offset, where q evaluates this term as a sum of squares.

        That loses fewer digits than the expanded form. The result is None if the term has kept no such form.
        """
        return None if self.square is None else SquareAndLinear(self.square, c, offset)

    def added_to(self, program: Program) -> Program:
        """Return the conic program with this term, ½<x, Q x> + <linear, x> + constant, added to its objective.

        Any Q of the program's own is replaced. A Q of zero is left out.
        """
        Q = self.Q if self.Q.norm > 0 else None
        return replace(program, c=program.c + self.linear, Q=Q, offset=program.offset + self.constant)


@dataclass(frozen=True, eq=False)
class SquareAndLinear:
    """The objective square(x) + <c, x> + offset, evaluated without expanding the square."""

    square: Callable[[Array], float]
    c: Array
    offset: float

    def __call__(self, x: Array) -> float:
        """Return the objective at x: a sum of squares, evaluated without expanding it, plus <c, x> and a constant."""
        return float(self.square(x) + self.c.dot(x) + self.offset)


class Quadratic(ABC):
    """The base class of this module's operators."""

    @abstractmethod
    def _bind(self, layout: Layout) -> Term:
        """Check this operator Q against the variable's cones in `layout`, and return the objective term ½<x, Q x>.

        The term acts on the packed x: all blocks in one vector, with a symmetric matrix as its triangle, times √2 off
        the diagonal. The term may have linear and constant parts too.
        """

    def _matched(self, layout: Layout, match: Matcher) -> "Quadratic":
        """Return the operator with its data reordered so that their pandas labels agree with the problem's other data.

        `match` holds the labels seen so far, and `layout` the variable's blocks. By default the operator is unchanged.
        """
        return self


_OfOneBlock: TypeAlias = Quadratic | Callable[[Any], Any] | MatrixLike
Given: TypeAlias = _OfOneBlock | Sequence[_OfOneBlock | None]  # what `Problem` accepts as Q


class Identity(Quadratic):
    """The operator Q X = scale X, which gives the term (scale / 2) ‖X‖².

    Args:
        scale: A number that is not negative. The default is 1.

    Raises:
        InputError: If the scale is negative or is no number.

    Example:
        With C = -G, the minimum is the positive semidefinite matrix nearest to G.

        >>> import numpy as np
        >>> from sdpadmm import Problem, quadratic, solve
        >>> G = np.array([[1, 2], [2, 1]])
        >>> solve(Problem(-G, Q=quadratic.Identity())).X.round(3).tolist()
        [[1.5, 1.5], [1.5, 1.5]]
    """

    def __init__(self, scale: float = 1.0) -> None:
        """Check and store the non-negative `scale` of the operator Q X = scale X."""
        self._scale = arrays.number(scale, "the scale of Identity (Q must be positive semidefinite)", least=0)
        self._given = np.array(scale)

    def _bind(self, layout: Layout) -> Term:
        """Return the objective term (scale / 2) ‖x‖², as a diagonal operator on all the variables in `layout`."""
        given = GivenTerm([self._given] * layout.count)
        return Term(Operator.from_diagonal(np.full(layout.size, self._scale)), given=(given,))


class Weights(Quadratic):
    """The operator Q X = W ∘ X, the entrywise product with non-negative weights.

    Args:
        W: The symmetric weights, shaped like the cost. `Problem` checks them.

    Example:
        Each diagonal entry minimises W x² / 2 - x, and so is 1 / W.

        >>> import numpy as np
        >>> from sdpadmm import Problem, quadratic, solve
        >>> solve(Problem(-np.eye(2), Q=quadratic.Weights([[1, 1], [1, 4]]))).X.diagonal().round(3).tolist()
        [1.0, 0.25]
    """

    def __init__(self, W: BlocksLike) -> None:
        """Store the weights of the entrywise product Q X = W ∘ X. They are checked later, against X's shape."""
        self._W = W

    def _matched(self, layout: Layout, match: Matcher) -> "Weights":
        """Return the operator X -> W ∘ X with W reordered so that its pandas labels agree with those of X.

        `match` holds the labels seen so far for each of the variable's blocks, which `layout` lists.
        """
        return Weights(matched_blocks(self._W, "Q's weights", layout, match))

    def _bind(self, layout: Layout) -> Term:
        """Return the objective term ½<X, W ∘ X>, as a diagonal operator on the vector that packs X's blocks.

        Raises `InputError` unless the weights W fit the blocks, which `layout` lists, and are finite and not negative.
        """
        diagonal = np.zeros(layout.size)
        for group, W in blocks.stacks_of(self._W, layout, "Q's weights", entrywise=True):
            if not np.isfinite(W).all() or (W < 0).any():
                raise InputError("Q's weights must be finite and not negative, or Q is not positive semidefinite")
            packed = W[:, *group.cone.scale_groups()] if isinstance(group.cone, Semidefinite) else W
            diagonal[group.where] = packed.ravel()
        given = GivenTerm(blocks.given_blocks(self._W, layout, "Q's weights"))
        return Term(Operator.from_diagonal(diagonal), given=(given,))


class Kronecker(Quadratic):
    """The symmetrised Kronecker product Q X = (A X B + B X A) / 2, for a problem with one real matrix block.

    Args:
        A: A positive semidefinite matrix of shape (n, n), where n is the order of X.
        B: Another of that shape.

    Raises:
        InputError: If one is not positive semidefinite.

    Example:
        >>> import numpy as np
        >>> from sdpadmm import Problem, quadratic
        >>> problem = Problem(np.eye(2), Q=quadratic.Kronecker(np.diag([1, 3]), np.eye(2)))
        >>> problem.Q(np.ones((2, 2))).round(9).tolist()
        [[1.0, 2.0], [2.0, 3.0]]
    """

    _labels: list[Any] | None = None  # of the rows of U and V

    @matching(A="x x", B="x x")
    def __init__(self, A: MatrixLike, B: MatrixLike) -> None:
        """Set up the operator X -> (A X B + B X A) / 2, by factorising the PSD matrices as A = U U' and B = V V'.

        Any pandas labels are kept, to be matched with the problem's later.
        """
        self._labels = first_names(*(square_labels(M) for M in (A, B) if is_labelled(M) and np.ndim(M) == 2))
        self._U, self._V = psd_factor(A, "A of Kronecker"), psd_factor(B, "B of Kronecker")

    @classmethod
    @matching(U="x u", V="x v")
    def from_factors(cls, U: MatrixLike, V: MatrixLike) -> "Kronecker":
        """Return the operator X -> (A X B + B X A) / 2 for A = U U' and B = V V'.

        It is cheaper to apply if U and V have few columns.

        Args:
            U: A matrix of shape (n, r).
            V: A matrix of shape (n, s).

        Returns:
            The operator.

        Raises:
            InputError: If an argument cannot be used. The message names it.
        """
        self = cls.__new__(cls)
        self._U, self._V = arrays.matrix(U, "U of Kronecker"), arrays.matrix(V, "V of Kronecker")
        self._labels = first_names(*(list(cast(Any, M).index) for M in (U, V) if is_labelled(M)))
        return self

    def _matched(self, layout: Layout, match: Matcher) -> "Kronecker":
        """Return the operator X -> (A X B + B X A) / 2 with A and B reordered like X's pandas labels in `match`.

        It is unchanged if it has no labels, or if A and B differ in order. `layout` is not used.
        """
        if self._labels is None or len(self._U) != len(self._V):
            return self
        order = match.order(self._labels, "Q", 0)
        return Kronecker.from_factors(self._U[order], self._V[order])

    def _bind(self, layout: Layout) -> Term:
        """Return the objective term ½<X, Q X> for Q X = (A X B + B X A) / 2, acting on X's packed triangle.

        Raises `InputError` unless the variable, which `layout` describes, is one real PSD matrix of A's and B's order.
        """
        U, V = sorted((self._U, self._V), key=lambda factor: factor.shape[1])
        if layout.cones != (PSD(len(U)),) or len(V) != len(U):
            raise InputError(f"Q is a Kronecker product of orders {len(U)} and {len(V)}, but X is {list(layout.cones)}")
        return Term(Operator.from_kronecker(U, V))


def psd_factor(value: MatrixLike, name: str) -> Array:
    """Return U with U U' equal to a caller's PSD matrix, and with as many columns as its numerical rank.

    The rank is decided at a unit diagonal, so that rows in small units are not taken for rounding errors. If they are
    rounding errors, and make that matrix indefinite, it is decided on the matrix as given. One that is not PSD even so
    raises `InputError`, whose message calls it `name`.
    """
    M = arrays.symmetric(value, name)
    units = np.sqrt(np.where(M.diagonal() > 0, M.diagonal(), 1.0))
    with np.errstate(over="ignore"):  # any entry beyond ±1 shows that the matrix is indefinite, so ±2 serves for all
        values, vectors = np.linalg.eigh((M / units[:, None] / units).clip(-2, 2))
    if values[0] < -_ROUNDED_EIGENVALUE * values[-1] or M[M.diagonal() <= 0].any():
        units, (values, vectors) = np.ones(len(M)), np.linalg.eigh(M)
    if values[0] < -1e-9 * abs(values[-1]):
        raise InputError(f"{name} is not positive semidefinite: it has the eigenvalue {values[0]:.3g}")
    kept = values > _ROUNDED_EIGENVALUE * values[-1]
    return units[:, None] * vectors[:, kept] * np.sqrt(values[kept])


class Matrix(Quadratic):
    """The operator Q as an explicit sparse matrix, which acts on the blocks flattened row by row.

    Args:
        M: A matrix of shape (N, N), where N is the number of entries in all blocks. `Problem` checks its shape, and
            that it is symmetric and positive semidefinite.

    Raises:
        InputError: If it is no matrix of finite numbers.

    Example:
        A quadratic program in a non-negative vector. Its minimum solves M x = (3, 3).

        >>> import numpy as np
        >>> from sdpadmm import Problem, cones, quadratic, solve
        >>> problem = Problem(np.array([-3, -3]), Q=quadratic.Matrix([[2, 1], [1, 2]]), cones=cones.NonNegative(2))
        >>> solve(problem).X.round(3).tolist()
        [1.0, 1.0]
    """

    _labels: list[Any] | None = None

    @matching(M="x x")
    def __init__(self, M: MatrixLike) -> None:
        """Check and store the objective's Hessian M as a sparse matrix, with any pandas labels that it has."""
        self._M = arrays.sparse(M, "Q")
        self._given = GivenMatrix.of(M, self._M)
        self._labels = square_labels(M) if is_labelled(M) and np.ndim(M) == 2 else None

    def _matched(self, layout: Layout, match: Matcher) -> "Matrix":
        """Return this explicit Hessian with its rows and columns reordered like the variable's labels in `match`.

        It is unchanged unless it has pandas labels, and the variable that `layout` describes is one vector of its
        order.
        """
        if self._labels is None or not is_one_vector(layout) or self._M.shape != (layout.size,) * 2:
            return self
        order = match.order(self._labels, "Q", 0)
        return Matrix(self._given.whole(len(order))[np.ix_(order, order)])

    def _bind(self, layout: Layout) -> Term:
        """Return the objective term ½ x'Mx, with M converted to act on the packed blocks of `layout`.

        M is given on all the blocks' entries, but a packed symmetric block is only its scaled triangle. Raises
        `InputError` if M has the wrong shape, or if random probes show that it is not symmetric and PSD.
        """
        half = blocks.pack_flat(self._M, layout, "Q", None)
        Q = probed(Operator.from_matrix(blocks.pack_flat(half.T.tocsr(), layout, "Q's transpose", None).T))
        return Term(Q, given=(GivenTerm([], self._given),))


class LeastSquares(Quadratic):
    """The term ½‖B(X) - d‖², with its linear and constant parts.

    Args:
        B: The linear map, with k rows. It is a list of k matrices like `A_eq`, or a matrix or `LinearOperator` of shape
            (k, N) on the N entries of the blocks, flattened row by row.
        d: The targets, of shape (k,). `Problem` checks both arguments.

    Example:
        A positive semidefinite matrix can meet the target X[0, 0] = 2, but not X[1, 1] = -1.

        >>> import numpy as np
        >>> from sdpadmm import Problem, quadratic, solve
        >>> Q = quadratic.LeastSquares([np.diag([1, 0]), np.diag([0, 1])], [2, -1])
        >>> round(solve(Problem(np.zeros((2, 2)), Q=Q)).objective, 4)
        0.5
    """

    def __init__(self, B: RowsLike | LinearOperator, d: VectorLike) -> None:
        """Store the map B and the targets d of ½‖B(X) - d‖². They are checked later, against the problem's blocks."""
        self._B, self._d = B, d

    def _matched(self, layout: Layout, match: Matcher) -> "LeastSquares":
        """Return the term ½‖B(X) - d‖² with B reordered like X's pandas labels, and d like those of B's rows.

        `match` holds the labels seen so far for each of the variable's blocks, which `layout` lists.
        """
        return LeastSquares(*matched_rows(self._B, self._d, ("B of LeastSquares", "d of LeastSquares"), layout, match))

    def _bind(self, layout: Layout) -> Term:
        """Check B and d, and return the objective term ½‖B x - d‖² on the vector x that packs the blocks of `layout`.

        It is expanded into the Hessian B'B, the linear part -B'd and the constant ½ d'd. It also keeps a function for
        the unexpanded form, which loses fewer digits.
        """
        B, name = self._B, "B of LeastSquares"
        if isinstance(B, LinearOperator):
            E = blocks.unpack_rows(sp.eye_array(layout.size, format="csr"), layout).T
            if B.shape[1] != E.shape[0] or E.dtype.kind == "c":
                raise InputError(f"{name} has {B.shape[1]} columns, but it must act on {E.shape[0]} real entries")
            B = B @ sp.linalg.aslinearoperator(E)
        elif getattr(B, "ndim", 0) == 2:
            B = blocks.pack_flat(arrays.sparse(B, name, complex_ok=True), layout, name, None)
        else:
            B = blocks.pack_rows(B, layout, name)
        d = arrays.vector(self._d, "d of LeastSquares", B.shape[0])
        Q = probed(gram_operator(B)) if isinstance(B, LinearOperator) else gram_operator(B)
        return Term(Q, -(B.T @ d), d.dot(d) / 2, partial(_half_square, B, d))


def _half_square(B: Any, d: Array, x: Array) -> float:
    """Return ½‖B x - d‖²."""
    return norm(B @ x - d) ** 2 / 2


def _sum_by_block(parts: list[tuple[slice, Term]], x: Array) -> float:
    """Return the value at x of a separable quadratic, given as pairs of a slice of x and the quadratic term on it.

    A least-squares term is evaluated as ½‖B x - d‖² without expanding it, and any other as ½<x, Q x>.
    """
    return sum(term.square(x[span]) if term.square else x[span].dot(term.Q(x[span])) / 2 for span, term in parts)


def gram_product(B: Any, Bt: Any, x: Array) -> Array:
    """Return B'B x, where Bt is B'."""
    return Bt @ (B @ x)


def gram_operator(B: Any) -> Operator:
    """Return the operator B'B. The product is formed only if it should be about as sparse as B."""
    if sp.issparse(B):
        if (np.diff(B.indptr).astype(float) ** 2).sum() <= 10 * B.nnz:
            return Operator.from_matrix(B.T @ B)
        if B.nnz > 0.2 * B.shape[0] * B.shape[1]:
            B = B.toarray()
    return Operator(B.shape[1], partial(gram_product, B, B.T))


def _call_on_blocks(function: Callable[[Any], Any], layout: Layout, x: Array, *, strict: bool = False) -> Array:
    """Apply the user's operator `function`, which maps the variable's matrix or vector blocks, to a flat vector.

    x and the result hold all the blocks, packed as `layout` says. An image that is not shaped like the blocks raises
    `InputError`, and so does one that is not symmetric if `strict`. Otherwise it is symmetrised: near the null space of
    Q, an image consists of rounding errors.
    """
    image = function(blocks.unpack_blocks(x, layout))
    if image is None:
        raise InputError("Q(X) must return a matrix, not None")
    try:
        if not strict:
            image = list(map(_symmetric_part, blocks.per_block(image, layout, "Q(X)"), layout.cones))
        return blocks.pack_blocks(image, layout, "Q(X)")
    except InputError as error:
        raise InputError(f"Q is not a self-adjoint map of symmetric blocks: {error}") from None


def _symmetric_part(block: Any, cone: Cone) -> Any:
    """Return (M + M*) / 2 if `block` is a matrix M of the shape of a semidefinite `cone`, and otherwise `block`."""
    if isinstance(cone, Semidefinite) and getattr(block, "shape", None) == cone.shape:
        return block / 2 + block.conj().T / 2
    return block


def _apply_by_block(parts: list[tuple[slice, Operator]], x: Array) -> Array:
    """Return the product of x with a block-diagonal operator, which is given as pairs of a slice and its operator."""
    out = np.zeros_like(x)
    for span, Q in parts:
        out[span] = Q(x[span])
    return out


def probed(Q: Operator) -> Operator:
    """Return Q, or raise `InputError` if seeded random probes show that it is not linear, self-adjoint and PSD."""
    rng = np.random.default_rng(0)
    for _ in range(2):
        u, v = rng.standard_normal((2, Q.size))
        Qu, Qv = Q(u), Q(v)
        scale = norm(Qu) + norm(Qv)
        if not np.isfinite(scale):
            raise InputError("Q returns NaN or an infinite value")
        if norm(Q(u - 2 * v) - Qu + 2 * Qv) > 1e-6 * scale:
            raise InputError("Q is not linear: Q(U - 2V) differs from Q(U) - 2 Q(V) for random U and V")
        if abs(u.dot(Qv) - v.dot(Qu)) > 1e-6 * scale:
            raise InputError("Q is not self-adjoint: <U, Q V> differs from <V, Q U> for random U and V")
    least = -largest_eigenvalue(lambda x: -Q(x), Q.size, 20) if Q.diagonal is None else Q.diagonal.min(initial=0.0)
    if least < -1e-8 * Q.norm:
        raise InputError(f"Q is not positive semidefinite: <X, Q X> is {least:.3g} for some X of unit norm")
    return Q


def bind(Q: Given, layout: Layout, match: Matcher | None = None) -> Term:
    """Check the user's Q, and return the objective term ½<x, Q x> on the vector x that packs the blocks of `layout`.

    Q is an operator of this module, a sparse matrix, a function of the blocks, or a list with one of these, an array or
    None for each block. A least-squares term brings linear and constant parts too. `match` has the pandas labels of the
    problem's other data, to which those of Q are aligned.
    """
    match = match or Matcher()
    if isinstance(Q, Quadratic):
        return Q._matched(layout, match)._bind(layout)
    if sp.issparse(Q):
        return Matrix(Q)._bind(layout)
    if callable(Q):
        _call_on_blocks(Q, layout, np.random.default_rng(0).standard_normal(layout.size), strict=True)
        return Term(probed(Operator(layout.size, partial(_call_on_blocks, Q, layout))))
    if not isinstance(Q, list | tuple) or len(Q) != layout.count:
        raise InputError("Q must be a callable, an operator from sdpadmm.quadratic, or a list of these, one per block")
    pairs = enumerate(zip(_wrapped(Q), layout.cones, strict=True))
    terms = [bind(part or Identity(0), Layout([cone]), match.only(k, 0)) for k, (part, cone) in pairs]
    linear = np.concatenate([np.broadcast_to(term.linear, term.Q.size) for term in terms])
    diagonals = [term.Q.diagonal for term in terms if term.Q.diagonal is not None]
    if len(diagonals) == len(terms):
        joined = Operator.from_diagonal(np.concatenate(diagonals))
    else:
        joined = Operator(layout.size, partial(_apply_by_block, [(layout.span(k), t.Q) for k, t in enumerate(terms)]))
    square = partial(_sum_by_block, [(layout.span(k), term) for k, term in enumerate(terms)])
    given = tuple(replace(part, first=k) for k, term in enumerate(terms) for part in term.given or ())
    constant, is_kept = sum(term.constant for term in terms), all(term.given for term in terms)
    return Term(joined, linear, constant, square if linear.any() else None, given if is_kept else None)


def _wrapped(parts: Any) -> list[Any]:
    """Return the list of each block's quadratic operator, with any array or sparse matrix wrapped as a `Matrix`."""
    return [Matrix(part) if sp.issparse(part) or isinstance(part, np.ndarray) else part for part in parts]
