"""Block diagonalisation of the real matrices that are constant on given classes, after Murota, Kanno, Kojima and
Kojima.

An orbit is a set of indices whose diagonal entries are in one class. A random such matrix is diagonalised within each
orbit. Further random ones link its eigenspaces into simple parts, and align their bases E_a. Any such matrix is then a
sum of E_a T_ab E_b', where each T_ab is one real, complex or quaternion number, repeated. Those numbers make up the
part's small block.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...cones import PSD, Hermitian
from ...cones.psd import Semidefinite
from ...linalg import csr
from ...linalg.packing import ROOT2, packed_size, position
from ...program.layout import split_by
from ...support import costs
from ...support.arrays import Array, Sparse, norm

# The number of random matrices that link eigenspaces. A single link can be weak by chance, and it takes three numbers
# to tell quaternions from complex numbers.
_DRAWS = 3
_ONE_SPACE = 1e-10  # eigenvalues that differ by less than this fraction of the largest are taken as equal
_LINKED = 1e-6  # two eigenspaces are linked if their coupling exceeds this fraction of the orbit's largest
_ORTHOGONAL = 1e-10  # how nearly U'U has to be I
_ATTEMPTS = 3  # the most attempts; one can fail because two eigenvalues are near by chance
_ZERO = 1e-15  # an entry of U under this is dropped
# The units of the reals, the complex numbers and the quaternions, as complex matrices, by their count.
_UNITS = {
    1: np.array([[[1]]], complex),
    2: np.array([[[1]], [[1j]]]),
    4: np.array([[[1, 0], [0, 1]], [[1j, 0], [0, -1j]], [[0, 1], [-1, 0]], [[0, 1j], [1j, 0]]]),
}


@dataclass(frozen=True)
class Block:
    """One small block of a block diagonalisation.

    `U` maps the coordinates of the classes to its packed entries. `indices` has, for each of its rows, an index of the
    large matrix from that row's orbit.
    """

    cone: Semidefinite
    U: Sparse
    indices: Array


def diagonalising_cost(order: int, orbits: int) -> float:
    """Return the modelled seconds of block-diagonalising a matrix of this order, whose indices fall into so many
    orbits.
    """
    size = order / orbits
    turns = 2 * _DRAWS * costs.product(order, size, order)
    return float(costs.calls(600) + orbits * costs.eigh(size) + turns + costs.gathers(5 * order * order))


def diagonalise(signed: Array) -> list[Block] | None:
    """Block-diagonalise the symmetric matrices whose entries are equal, opposite or zero where those of `signed` are.

    Such a matrix has one coordinate for each absolute value in the integer matrix `signed`, other than 0. Each small
    block comes with its rows of the map U from those coordinates to the blocks' packed entries. A result is accepted if
    U'U = I on a random vector. Returns None if none of several random attempts passes.
    """
    rng, matrix = np.random.default_rng(0), _Matrix(signed)
    for _ in range(_ATTEMPTS):
        try:
            blocks = [matrix.block(part) for part in _simple_parts(matrix, rng)]
        except np.linalg.LinAlgError:
            continue
        U, probe = csr.stacked(*(block.U for block in blocks)), rng.standard_normal(matrix.count)
        if norm(U.T @ (U @ probe) - probe) <= _ORTHOGONAL * norm(probe):
            return blocks
    return None


@dataclass(frozen=True)
class _Part:
    """A simple part: linked eigenspaces with aligned bases E_a, which together give one small block.

    `bases[i, t]` is row i of the t-th of those bases within the orbit of index i, and `slots[i, t]` is that basis's
    number a, or -1 if the orbit has fewer. The T_ab are combinations of the `units`, of which the first is I.
    """

    bases: Array
    slots: Array
    units: Array


class _Matrix:
    """A matrix of signed class numbers, with its indices sorted by orbit, and the largest orbits first."""

    def __init__(self, signed: Array) -> None:
        """Sort the indices of a symmetric integer matrix by orbit, and find one entry of each class.

        `signed` describes the matrices with a given symmetry: their entries are equal, opposite or zero where its own
        are. A class is the set of entries with one absolute value in `signed`, and an orbit is the set of indices with
        one diagonal value.
        """
        diagonal = signed.diagonal()
        sizes = np.bincount(diagonal)[diagonal]
        self._index = np.lexsort((diagonal, -sizes))
        self.signed, self.order = signed[self._index][:, self._index], len(signed)
        self.starts = np.flatnonzero(np.diff(diagonal[self._index], prepend=0, append=0))
        self.sizes = np.diff(self.starts)
        # Each class occurs in the row of some orbit's first index.
        rows = self.signed[self.starts[:-1]]
        self.count = int(np.abs(rows).max())
        place = np.zeros(self.count + 1, np.int64)
        place[np.abs(rows).ravel()] = np.arange(rows.size)
        orbit, self._j = np.divmod(place[1:], self.order)
        self._i = self.starts[orbit]
        entries = np.bincount(np.abs(rows).ravel(), self.sizes.repeat(self.order))[1:]
        self._roots = np.sqrt(entries) * np.sign(self.signed[self._i, self._j])

    def random(self, rng: np.random.Generator) -> Array:
        """Draw a random matrix whose entries are equal, opposite or zero where those of the integers `self.signed` are.

        It is returned as a vector `table` of values, such that the matrix is `table[self.signed]`.
        """
        values = rng.standard_normal(self.count) / self._roots
        return np.concatenate([[0.0], values, -values[::-1]])

    def block(self, part: _Part) -> Block:
        """Return one small block of the block diagonalisation of the matrices with a given symmetry.

        The symmetry divides a matrix's entries into classes that are equal up to sign. A class's coordinate is one of
        its entries times the square root of their number. The result has the block's cone, and the sparse map U from
        those coordinates to the block's packed entries.

        `part` has orthonormal bases E_a of the eigenspaces that belong to this block. On their span, any matrix with
        the symmetry is Σ E_a T_ab E_b', where T_ab stands for the block's real, complex or quaternion entry (a, b).
        """
        classes = np.flatnonzero((part.slots[self._i, 0] >= 0) & (part.slots[self._j, 0] >= 0))
        i, j, count = self._i[classes], self._j[classes], int(part.slots.max()) + 1
        units = _UNITS[len(part.units)]
        width, repeats = units.shape[1], part.bases.shape[2]
        cone = (PSD if len(units) == 1 else Hermitian)(count * width)
        by_unit = np.array([part.bases[i] @ J @ part.bases[j].mT for J in part.units])
        H = np.einsum("pkab,prs->karbs", by_unit, units.real if len(units) == 1 else units)
        H *= self._roots[classes].reshape(-1, 1, 1, 1, 1) / (repeats * width) ** 0.5
        k, a, r, b, s = (np.abs(H) > _ZERO).nonzero()
        row, column = part.slots[i[k], a] * width + r, part.slots[j[k], b] * width + s
        indices = np.empty(count, np.int64)
        indices[part.slots[part.slots >= 0]] = self._index[(part.slots >= 0).nonzero()[0]]
        U = _packed(cone, row, column, H[k, a, r, b, s], classes[k], self.count)
        return Block(cone, U, indices.repeat(width))


def _packed(cone: Semidefinite, i: Array, j: Array, values: Array, columns: Array, width: int) -> Sparse:
    """Return a sparse matrix with `width` columns, each of which is the packed Hermitian part of a matrix.

    The matrix of the column `columns[k]` has `values[k]` at (`i[k]`, `j[k]`).
    """
    places, values = position(cone.order, i, j), values / np.where(i == j, 1.0, ROOT2)
    if cone.is_complex:
        off = i != j
        imaginary = places[off] + packed_size(cone.order) - np.minimum(i, j)[off] - 1
        places, columns = np.append(places, imaginary), np.append(columns, columns[off])
        values = np.append(values.real, (values.imag * np.sign(j - i))[off])
    return csr.from_entries(places, columns, values, (cone.dim, width))


class _Eigenspaces:
    """The eigenspaces of each orbit's diagonal block of a random matrix, which is given by its `table`.

    Their vectors are the columns of a block-diagonal Q. Each eigenspace has its first column in `starts`, its dimension
    in `dims`, and its orbit in `orbits`.
    """

    def __init__(self, matrix: _Matrix, table: Array) -> None:
        """Diagonalise a random matrix with a given symmetry on each orbit of indices, and group equal eigenvalues.

        The matrix is `table[matrix.signed]`: `table` has its distinct values, and `matrix.signed` says which goes
        where. Only its principal submatrices on the orbits are used.
        """
        self._matrix, self._stacks, begins = matrix, {}, np.zeros(matrix.order, bool)
        for size, orbits in split_by(matrix.sizes):
            members = matrix.starts[orbits, None] + np.arange(size)
            values, vectors = np.linalg.eigh(table[matrix.signed[members[:, :, None], members[:, None, :]]])
            begins[members] = np.diff(values, prepend=-np.inf) > _ONE_SPACE * np.abs(values).max(axis=1, keepdims=True)
            self._stacks[size] = int(orbits[0]), vectors
        self.starts = np.flatnonzero(begins)
        self.dims = np.diff(self.starts, append=matrix.order)
        self.orbits = matrix.starts.searchsorted(self.starts, side="right") - 1

    def turned(self, table: Array, orbit: int) -> Array:
        """Return the columns of Q'YQ that belong to the indices in the symmetry's orbit number `orbit`.

        Q is block diagonal, and has a random matrix's eigenvectors on each orbit. Y is another matrix with the same
        symmetry, and is given by the `table` of its distinct values.
        """
        starts, (first, vectors) = self._matrix.starts, self._stacks[self._matrix.sizes[orbit]]
        T = table[self._matrix.signed[starts[orbit] : starts[orbit + 1]]].T @ vectors[orbit - first]
        for size, (first, vectors) in self._stacks.items():
            rows = slice(starts[first], starts[first + len(vectors)])
            T[rows] = (vectors.mT @ T[rows].reshape(len(vectors), size, -1)).reshape(-1, T.shape[1])
        return T

    def part(self, linked: Array, turns: Array, units: Array) -> _Part:
        """Collect the `linked` eigenspaces, which together give one small block of the block diagonalisation.

        Each basis is multiplied by its orthogonal matrix in `turns`, which aligns it with the others. `units` are the
        matrices that stand for 1, and for i, j and k if the block is complex or quaternion.
        """
        matrix, orbits, repeats = self._matrix, self.orbits[linked], turns.shape[1]
        slot = np.arange(len(linked)) - orbits.searchsorted(orbits)
        bases, slots = np.zeros((matrix.order, slot.max() + 1, repeats)), np.full((matrix.order, slot.max() + 1), -1)
        for size, some in split_by(matrix.sizes[orbits]):
            (first, vectors), starts = self._stacks[size], matrix.starts[orbits[some], None]
            columns = self.starts[linked[some], None] - starts + np.arange(repeats)
            where = starts + np.arange(size), slot[some, None]
            bases[where], slots[where] = vectors[orbits[some, None] - first, :, columns].mT @ turns[some], some[:, None]
        return _Part(bases, slots, units)


def _simple_parts(matrix: _Matrix, rng: np.random.Generator) -> Iterator[_Part]:
    """Yield, for each small block of a block diagonalisation, the eigenspaces that make it up, with aligned bases.

    `matrix` describes a symmetry. The eigenspaces are those of a random matrix with that symmetry, on each orbit of
    indices. Two belong together if further such matrices couple them. Raises `LinAlgError` if the random matrices were
    not generic.
    """
    spaces, tables = _Eigenspaces(matrix, matrix.random(rng)), [matrix.random(rng) for _ in range(_DRAWS)]
    placed, orbit, T = np.zeros(len(spaces.starts), bool), -1, np.zeros(0)
    while not placed.all():
        own = int(placed.argmin())
        if spaces.orbits[own] != orbit:
            orbit = spaces.orbits[own]
            T = np.array([spaces.turned(table, orbit) for table in tables])
            least = _LINKED * np.abs(T).max()
        repeats, first = spaces.dims[own], spaces.starts[own] - matrix.starts[orbit]
        links = T[:, :, first : first + repeats]
        strengths = np.sqrt(np.add.reduceat(np.square(links).sum(axis=2), spaces.starts, axis=1) / repeats)
        linked = np.flatnonzero(strengths.max(axis=0) > least)
        if own not in linked or placed[linked].any() or (spaces.dims[linked] != repeats).any():
            raise np.linalg.LinAlgError("two eigenspaces were taken for one")
        placed[linked] = True
        # The block that couples two eigenspaces is a multiple of an orthogonal matrix, and of I for the first space
        # with itself.
        links = links[:, spaces.starts[linked, None] + np.arange(repeats)]
        strongest = strengths[:, linked].argmax(axis=0)
        turns = links[strongest, np.arange(len(linked))] / strengths[strongest, linked][:, None, None]
        units = _units(turns[-1].T @ links[:, -1], least)
        yield spaces.part(linked, turns, units)


def _units(numbers: Array, least: float) -> Array:
    """Return I and up to three orthogonal skew matrices, which span the matrices `numbers` and their products.

    So there are 1, 2 or 4, according as `numbers` represent real, complex or quaternion numbers. A skew part under
    `least` counts as zero.
    """
    repeats = numbers.shape[1]
    _, sizes, skew = np.linalg.svd((numbers - numbers.mT).reshape(len(numbers), -1), full_matrices=False)
    found = list(skew[sizes > least * repeats**0.5].reshape(-1, repeats, repeats) * repeats**0.5)
    return np.array([np.eye(repeats), *(found if len(found) < 2 else [*found[:2], found[0] @ found[1]])])
