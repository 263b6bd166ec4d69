"""The natural size of each row and column of the user's program, as the scaling found it."""

from dataclasses import dataclass

import numpy as np

from ..linalg.csr import row_sums
from ..prepare.pipeline import Pipeline
from ..program import Program
from ..support.arrays import Array, Sparse


@dataclass(frozen=True)
class Units:
    """The changes in the user's program that each correspond to a change of about 1 in the scaled program.

    `x` and `s` have one for each packed entry, and `eq` and `ineq` one for each row's value. `value` is the
    objective's.
    """

    x: Array
    s: Array
    eq: Array
    ineq: Array
    value: float

    @classmethod
    def ones(cls, program: Program) -> "Units":
        """Return natural sizes of 1 for every variable, row and the objective, for a program that is already scaled."""
        return cls(np.ones(program.size), np.ones(program.size), np.ones(len(program.b)), np.ones(len(program.h)), 1.0)

    @classmethod
    def of(cls, pipeline: Pipeline) -> "Units":
        """Return the natural sizes of the variables, rows and objective of the user's program `pipeline.source`.

        Each is the change that corresponds to about 1 in the scaled program, under the pipeline's present scaling.
        """
        source, x = pipeline.source, pipeline.units()

        def of_rows(A: Sparse, b: Array) -> Array:
            """Return the natural size of each row of A: its norm in A Diag(x), for the variables' natural sizes x.

            A zero row gets the magnitude of its right-hand side in b, or 1 if that is 0.
            """
            if not len(b):
                return b
            norms = np.sqrt(row_sums(A, (A.data * x[A.indices]) ** 2))
            return np.where(norms > 0, norms, np.abs(b) + (b == 0))

        value = pipeline.scaling.size * pipeline.scaling.cost
        return cls(x, value / x, of_rows(source.A, source.b), of_rows(source.G, source.h), value)
