"""The PICOS backend: importing it makes `problem.solve(solver="sdpadmm")` work. It needs the `picos` extra."""

import importlib.util

if importlib.util.find_spec("picos") is None:
    raise ImportError('sdpadmm.picos needs PICOS: install the "picos" extra')

import picos.modeling.options
import picos.solvers

from .backend import SDPADMM

__all__ = ["SDPADMM"]

# PICOS has no function for this. It also looks up the last solver here, when a problem is solved with another.
picos.solvers._solvers[SDPADMM.names()[0]] = SDPADMM

# Nor has it one for a solver's own option. Each new problem copies its options from this tuple.
if "digits" not in picos.Options():
    picos.modeling.options.OPTION_OBJS += (
        picos.modeling.options.Option("digits", object, None, "The significant digits to which sdpadmm solves.", None),
    )
