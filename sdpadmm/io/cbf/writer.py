"""Writing CBF."""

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
    """Minimise c'x + offset, with x in the cones of `variables`, and M x + d in the duals of those of `rows`."""

    variables: Layout
    rows: Layout
    M: Sparse
    d: Array
    c: Array
    offset: float


def write_cbf(problem: Problem, path: PathLike) -> None:
    """Write a problem with a linear objective for another solver. It keeps its value, and an LMI stays an LMI.

    Args:
        problem: Any with no Q.
        path: The file.

    Raises:
        InputError: If the format cannot hold the problem, or the file cannot be written.
    """
    statement = statement_of(problem)
    program = statement.program.written_out().expanded()
    if program.Q is not None:
        raise InputError("the CBF format holds no quadratic objective; state it with a second-order cone")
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
    """The layout with [R -M; M R] for each Hermitian block R + iM, and the map into it."""
    cones = [PSD(2 * cone.order) if isinstance(cone, Hermitian) else cone for cone in layout.distinct]
    real = Layout(cones, layout.kind_of)
    return real, csr.transposed(isometry(real, layout, layout.marks(Hermitian)))


def _primal(program: Program) -> _Model:
    """A Hermitian block becomes free entries, with a constraint on its real form."""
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
    """Minimise -b'y with c - A*y in the dual cone."""
    real, embedding = _real(program.layout)
    M = sp.csr_array(-embedding @ program.A.T)
    return _Model(Layout([Free(len(program.b))]), real, M, embedding @ program.c, -program.b, -program.offset)


class _Numbering:
    """What the format calls each packed entry of a layout."""

    def __init__(self, layout: Layout, *, dual: bool) -> None:
        self._layout, self._star = layout, "*" * dual
        self.in_matrix = (layout.orders > 0).repeat(layout.dims)
        self._scalar, self._matrix = np.cumsum(~self.in_matrix) - 1, np.cumsum(layout.orders > 0) - 1
        for kind in layout.kinds:
            if isinstance(kind.cone, Exponential):  # the format lists its entries in reverse
                self._scalar[kind.where] = self._scalar[kind.where].reshape(-1, 3)[:, ::-1].ravel()
        self._exponents: list[float] = []
        self._cones = [line for cone in layout.cones if cone.dim for line in self._lines(cone)]

    def _lines(self, cone: Any) -> list[str]:
        if isinstance(cone, Power):
            first = len(self._exponents)
            self._exponents += cone.alpha
            return [f"@{k}:POW{self._star} 3" for k in range(first, len(self._exponents))]
        if isinstance(cone, Exponential):
            return [f"EXP{self._star} 3"] * (cone.dim // 3)
        names = {Free: "L=" if self._star else "F", NonNegative: "L+", SecondOrder: "Q"}
        return [f"{names[type(cone)]} {cone.dim}"] if type(cone) in names else []

    def weights(self) -> list[tuple[str, str]]:
        count, lines = len(self._exponents), "".join(f"2\n{a!r}\n{1 - a!r}\n" for a in self._exponents)
        return [(f"POW{self._star}CONES", f"{count} {2 * count}\n{lines}")] * bool(count)

    def structure(self, name: str) -> list[tuple[str, str]]:
        orders = self._layout.orders[self._layout.orders > 0].tolist()
        matrices = "".join(f"{value}\n" for value in [len(orders), *orders])
        scalars = "".join(f"{line}\n" for line in [f"{np.sum(~self.in_matrix)} {len(self._cones)}", *self._cones])
        return [(f"PSD{name}", matrices)] * bool(orders) + [(name, scalars)] * bool(self._cones)

    def names(self, positions: Array, kind: str) -> tuple[Array, list[Array]]:
        """The number of the scalar or the matrix, and the place in the lower triangle of a matrix."""
        if kind == "s":
            return self._scalar[positions], []
        block, i, j, _ = self._layout.entries(positions)
        return self._matrix[block], [j, i]


def _coordinates(
    M: Any, rows: _Numbering | None, columns: _Numbering | None, names: dict[str, str]
) -> list[tuple[str, str]]:
    """A section for each kind of row and column: scalars (s), entries of matrices (m), or a single one (-)."""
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
