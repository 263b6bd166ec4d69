"""The PICOS backend: `problem.solve(ad_hoc_solver=SDPADMM)`. It needs the `picos` extra."""

import importlib.util

if importlib.util.find_spec("picos") is None:
    raise ImportError('sdpadmm.picos needs PICOS: install the "picos" extra')

from .backend import SDPADMM

__all__ = ["SDPADMM"]
