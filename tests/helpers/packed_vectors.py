"""Packed vectors of mixed blocks, and their projection."""

import numpy as np

from sdpadmm.cones import PSD, NonNegative, Power, SecondOrder
from sdpadmm.program.layout import Face, Layout
from sdpadmm.program.projection import Projection

from .planted_problems import ALL_CONES

MIXED = Layout([PSD(3), NonNegative(2), *ALL_CONES, PSD(3), PSD(0), PSD(1), SecondOrder(4), Power(0.5), PSD(33)])


def project(layout, v, null=None):
    """`null` has the columns that the first block's face annihilates."""
    groups = layout.groups if null is None else layout.groups_on([Face(np.array([0]), null[None])])
    out = np.empty_like(v)
    Projection(groups)(v, out)
    return out
