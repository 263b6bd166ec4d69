"""Ready-made problems. The combinatorial ones also round the relaxation's answer to a solution."""

from .assignment import qap
from .binary_quadratic import biq, biq_plus, qsdp_biq
from .clustering import kmeans
from .correlation import nearest_correlation
from .cut import maxcut
from .frequency import fap
from .inequality import lmi
from .k_cut import max_k_cut
from .qp import quadratic_program
from .stable_set import theta, theta_plus

__all__ = [
    "biq",
    "biq_plus",
    "fap",
    "kmeans",
    "lmi",
    "max_k_cut",
    "maxcut",
    "nearest_correlation",
    "qap",
    "qsdp_biq",
    "quadratic_program",
    "theta",
    "theta_plus",
]
