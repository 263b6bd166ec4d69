"""Convergent splitting methods for min Σ p_i(x_i) + f_i(x_i) with Σ A_i x_i = c, and their applications.

Each p_i is proximable, which means that it has a cheap proximal map, and each f_i is smooth.

The settings are `tol`, `max_iter`, `time_limit`, `threads`, `verbose`, `callback`, `accelerate`, `tau`, `sigma` and
`adaptive`, as for `sdpadmm.solve`. But `tol` is 1e-7 by default, and `accelerate` is on by default only for the
applications.
"""

from .block import Block
from .completion import matrix_completion, tensor_completion
from .conic_qp import sgs_admm
from .driver import Result
from .indefinite import ipadmm
from .inexact_alm import equality_qp
from .l1_quadratic import l1_qp
from .methods import inpalm, sgs_inpadmm, spadmm, spadmm3c
from .regression import basis_pursuit, consensus, huber, lad
from .resolvents import douglas_rachford, proximal_point
from .smooth import LeastSquares, Quadratic, Smooth
from .sparse_regression import lasso
from .terms import L1, Box, Huber, InCone, Nuclear, Prox, Separable, Support

__all__ = [
    "L1",
    "Block",
    "Box",
    "Huber",
    "InCone",
    "LeastSquares",
    "Nuclear",
    "Prox",
    "Quadratic",
    "Result",
    "Separable",
    "Smooth",
    "Support",
    "basis_pursuit",
    "consensus",
    "douglas_rachford",
    "equality_qp",
    "huber",
    "inpalm",
    "ipadmm",
    "l1_qp",
    "lad",
    "lasso",
    "matrix_completion",
    "proximal_point",
    "sgs_admm",
    "sgs_inpadmm",
    "spadmm",
    "spadmm3c",
    "tensor_completion",
]
