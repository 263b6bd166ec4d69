"""Ready-made problems. The combinatorial ones also round the relaxation's answer to a solution."""

from .assignment import qap
from .binary_quadratic import biq, biq_plus, qsdp_biq
from .clustering import kmeans
from .correlation import nearest_correlation
from .cut import maxcut
from .frequency import fap
from .inequality import lmi
from .qp import quadratic_program
from .stable_set import theta, theta_plus

__all__ = [
    "biq",
    "biq_plus",
    "fap",
    "kmeans",
    "lmi",
    "maxcut",
    "nearest_correlation",
    "qap",
    "qsdp_biq",
    "quadratic_program",
    "theta",
    "theta_plus",
]
