"""Writing a `Problem` as a CBF file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...cones import PSD, Exponential, Free, Hermitian, NonNegative, Power, SecondOrder
from ...conic.hermitian import isometry
from ...linalg import csr, packing
from ...problem import Problem, statement_of
from ...program import Layout, Program
from ...support.arrays import Array, Sparse
from ...support.atomic import replacing
from ...support.errors import InputError, PathLike


@dataclass(frozen=True)
class _Model:
    """A problem in the form that CBF states.

    It minimises c'x + offset, with x in the cones of `variables`, and M x + d in the duals of the cones of `rows`.
    """

    variables: Layout
    rows: Layout
    M: Sparse
    d: Array
    c: Array
    offset: float


def write_cbf(problem: Problem, path: PathLike) -> None:
    """Write a problem with a linear objective in the Conic Benchmark Format (CBF), for another solver.

    The file has the same optimal value, with the same sign. A linear matrix inequality, such as that of an SDPA file,
    is written as one. Hermitian blocks are written in their real form.

    Args:
        problem: The problem. It may have any cones, but no quadratic term Q.
        path: The file to write. It is compressed if its name ends in ".gz", ".bz2" or ".xz".

    Raises:
        InputError: If the format cannot hold the problem, or the file cannot be written.

    Example:
        >>> import numpy as np
        >>> from sdpadmm import Problem, io, solve
        >>> io.write_cbf(Problem([[2, 1], [1, 2]], A_eq=[np.eye(2)], b_eq=[1]), "tiny.cbf")
        >>> round(solve(io.read_cbf("tiny.cbf")).objective, 4)
        1.0
    """
    statement = statement_of(problem)
    program = statement.program.written_out().expanded()
    if program.Q is not None:
        raise InputError("the CBF format cannot hold a quadratic objective; restate it with a second-order cone")
    as_lmi = program.dualised and len(program.b) > 0 and not len(program.h) and not program.bounded
    model, sign = (_lmi(program), -statement.sign) if as_lmi else (_primal(program), statement.sign)
    variables, rows = _Numbering(model.variables, dual=False), _Numbering(model.rows, dual=True)
    sections = [("VER", "3\n"), *variables.weights(), *rows.weights(), ("OBJSENSE", "MIN\n" if sign > 0 else "MAX\n")]
    sections += [*variables.structure("VAR"), *rows.structure("CON")]
    sections += _coordinates(
        sp.coo_array(sign * model.c[None]), None, variables, {"-m": "OBJFCOORD", "-s": "OBJACOORD"}
    )
    sections += [("OBJBCOORD", f"{float(sign * model.offset)!r}\n")] * bool(model.offset)
    sections += _coordinates(model.M.tocoo(), rows, variables, {"sm": "FCOORD", "ss": "ACOORD", "ms": "HCOORD"})
    sections += _coordinates(sp.coo_array(model.d[:, None]), rows, None, {"s-": "BCOORD", "m-": "DCOORD"})
    with replacing(path, compress=True) as file:
        for name, body in sections:
            file.write(f"{name}\n{body}\n".encode())


def _real(layout: Layout) -> tuple[Layout, Sparse]:
    """Return the list of cones `layout` with the real block [R -M; M R] in place of each Hermitian block R + iM.

    Also returns the sparse matrix that maps a vector of the old blocks' entries to that of the new, and keeps its norm.
    """
    cones = [PSD(2 * cone.order) if isinstance(cone, Hermitian) else cone for cone in layout.distinct]
    real = Layout(cones, layout.kind_of)
    return real, csr.transposed(isometry(real, layout, layout.marks(Hermitian)))


def _primal(program: Program) -> _Model:
    """Return a conic program in CBF's form, min c'x + offset with x and M x + d in cones, for the same variable x.

    M has a row for each equality, inequality and bound. A Hermitian block R + iJ becomes free entries, with further
    rows which say that its real form [R -J; J R] is PSD.
    """
    layout, (B, limits) = program.layout, program.bound_rows()
    free = Layout([Free(cone.dim) if isinstance(cone, Hermitian) else cone for cone in layout.distinct], layout.kind_of)
    hermitian = layout.marks(Hermitian)
    real, embedding = _real(layout)
    blocks = Layout(real.distinct, real.kind_of[hermitian])
    rows = blocks.between([Free(len(program.b)), NonNegative(len(program.h) + len(limits))], [])
    M = csr.stacked(program.A, program.G, B, embedding[hermitian.repeat(real.dims)])
    d = np.concatenate([-program.b, -program.h, -limits, np.zeros(blocks.size)])
    return _Model(free, rows, M, d, program.c, program.offset)


def _lmi(program: Program) -> _Model:
    """Return the dual of min c'x + offset with Ax = b and x in a cone, in the form that a CBF file states.

    That is to minimise -b'y - offset over free y, with c - A'y in the dual cone. Hermitian blocks are put in real form.
    """
    real, embedding = _real(program.layout)
    M = sp.csr_array(-embedding @ program.A.T)
    return _Model(Layout([Free(len(program.b))]), real, M, embedding @ program.c, -program.b, -program.offset)


class _Numbering:
    """The numbers and cone names by which a CBF file refers to the packed entries of a layout.

    Scalars and matrices are numbered separately. With `dual`, the dual of each cone is named, as the rows need.
    """

    def __init__(self, layout: Layout, *, dual: bool) -> None:
        """Number the entries of the cones in `layout` as a CBF file does, and prepare the lines that declare the cones.

        Scalars and matrices are counted separately. With `dual`, the lines name the dual of each cone.
        """
        self._layout, self._star = layout, "*" * dual
        self.in_matrix = (layout.orders > 0).repeat(layout.dims)
        self._scalar, self._matrix = np.cumsum(~self.in_matrix) - 1, np.cumsum(layout.orders > 0) - 1
        for kind in layout.kinds:
            if isinstance(kind.cone, Exponential):  # CBF lists an exponential cone's three entries in reverse
                self._scalar[kind.where] = self._scalar[kind.where].reshape(-1, 3)[:, ::-1].ravel()
        self._exponents: list[float] = []
        self._cones = [line for cone in layout.cones if cone.dim for line in self._lines(cone)]

    def _lines(self, cone: Any) -> list[str]:
        """Return the CBF lines "cone size" that declare a cone, and record the exponents if it is a power cone.

        A product of exponential or of power cones has a line for each factor. A PSD cone has none, as another section
        declares it.
        """
        if isinstance(cone, Power):
            first = len(self._exponents)
            self._exponents += cone.alpha
            return [f"@{k}:POW{self._star} 3" for k in range(first, len(self._exponents))]
        if isinstance(cone, Exponential):
            return [f"EXP{self._star} 3"] * (cone.dim // 3)
        names = {Free: "L=" if self._star else "F", NonNegative: "L+", SecondOrder: "Q"}
        return [f"{names[type(cone)]} {cone.dim}"] if type(cone) in names else []

    def weights(self) -> list[tuple[str, str]]:
        """Return the CBF section that lists the exponents (α, 1 - α) of each power cone, as [(keyword, text)].

        The keyword is POWCONES, or POW*CONES for dual cones. The list is empty if there is no power cone.
        """
        count, lines = len(self._exponents), "".join(f"2\n{a!r}\n{1 - a!r}\n" for a in self._exponents)
        return [(f"POW{self._star}CONES", f"{count} {2 * count}\n{lines}")] * bool(count)

    def structure(self, name: str) -> list[tuple[str, str]]:
        """Return the CBF sections that declare the matrices' orders and the scalars' cones, as pairs (keyword, text).

        `name` is VAR for the variables, or CON for the constraints. An empty section is left out.
        """
        orders = self._layout.orders[self._layout.orders > 0].tolist()
        matrices = "".join(f"{value}\n" for value in [len(orders), *orders])
        scalars = "".join(f"{line}\n" for line in [f"{np.sum(~self.in_matrix)} {len(self._cones)}", *self._cones])
        return [(f"PSD{name}", matrices)] * bool(orders) + [(name, scalars)] * bool(self._cones)

    def names(self, positions: Array, kind: str) -> tuple[Array, list[Array]]:
        """Return the indices by which a CBF file refers to these `positions` in the vector of all the cones' entries.

        If `kind` is "s", all are scalars, and the result is their numbers and []. If it is "m", all are in matrices,
        and the result is the numbers of those matrices and [rows, columns] in the lower triangle.
        """
        if kind == "s":
            return self._scalar[positions], []
        block, i, j, _ = self._layout.entries(positions)
        return self._matrix[block], [j, i]


def _coordinates(
    M: Any, rows: _Numbering | None, columns: _Numbering | None, names: dict[str, str]
) -> list[tuple[str, str]]:
    """Return the CBF sections that list the nonzero entries of the COO matrix M, as pairs (keyword, text).

    `rows` and `columns` translate M's indices into the file's. Either is None if M has just one row or column, which
    needs no index. `names` maps two letters to a keyword. The letters say which rows and which columns belong in that
    section: scalars (s), entries of matrices (m), or that single one (-).

    Values off the diagonal of a matrix lose the factor √2 that they have in M. Empty sections are left out.
    """
    sections = []
    for kinds, name in names.items():
        sides = [(side, at, kind) for side, at, kind in zip((rows, columns), M.coords, kinds, strict=True) if side]
        own = np.logical_and.reduce([M.data != 0, *(side.in_matrix[at] == (kind == "m") for side, at, kind in sides)])
        named = [side.names(at[own], kind) for side, at, kind in sides]
        within = [index for _, place in named for index in place]
        values = M.data[own] / (np.where(within[0] == within[1], 1.0, packing.ROOT2) if within else 1.0)
        fields = [part.tolist() for part in (*(number for number, _ in named), *within, values)]
        lines = [" ".join(map(repr, line)) + "\n" for line in zip(*fields, strict=True)]
        sections += [(name, f"{len(lines)}\n{''.join(lines)}")] * bool(lines)
    return sections
