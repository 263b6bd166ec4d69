"""The cones that a block of the variable can lie in."""

from .base import Cone
from .exponential import Exponential
from .linear import Free, NonNegative
from .power import Power
from .psd import PSD, Hermitian
from .second_order import SecondOrder

__all__ = ["PSD", "Cone", "Exponential", "Free", "Hermitian", "NonNegative", "Power", "SecondOrder"]
