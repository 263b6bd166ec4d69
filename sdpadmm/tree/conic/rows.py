"""A cone program's rows as affine functions, and copies of the program with other rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...conic.cone_program import ConeProgram
from ...linalg import csr
from ...linalg.cancellation import Sums
from ...program import ABSENT
from ...support.arrays import Array, Sparse


def slacks_of(program: ConeProgram) -> Sparse:
    """Return the matrix E with E (x, 1) = b - A x. An inequality with an infinite constant gets an empty row."""
    E = csr.canonical(sp.hstack([-program.A, sp.csr_array(np.minimum(program.b, ABSENT)[:, None])], format="csr"))
    return csr.take_entries(E, program.present[csr.row_of_entry(E)])


def as_inequalities(program: ConeProgram) -> tuple[Array, Array]:
    """Return the rows and the signs for which sign (b - A x) >= 0 states the linear rows. An equality comes twice."""
    rows = np.append(np.arange(program.linear), np.arange(program.zero))
    return rows, np.repeat([1.0, -1.0], [program.linear, program.zero])


def with_rows(program: ConeProgram, A: Sparse, b: Sums) -> ConeProgram:
    """Return the program with the further inequalities b - A x >= 0, placed after its own linear rows."""
    head, tail = np.split(np.arange(len(program.b)), [program.linear])
    rows = csr.stacked(csr.take_rows(program.A, head), A, csr.take_rows(program.A, tail))
    pairs = zip(program.constants(), b, strict=True)
    constants = Sums(*(np.concatenate([own[head], new, own[tail]]) for own, new in pairs))
    return with_constants(replace(program, A=rows, nonneg=program.nonneg + A.shape[0]), constants)


def with_constants(program: ConeProgram, constants: Sums) -> ConeProgram:
    """Return a copy of the cone program with the right-hand side b = `constants.values`.

    `constants.terms` has for each entry the sum of the absolute values that went into it, which measures its rounding.
    The copy holds those as an array, and so can be pickled for a worker.
    """
    return replace(program, b=constants.values, terms=None, constant_terms=constants.terms.copy)
