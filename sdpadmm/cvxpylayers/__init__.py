"""A solver for cvxpylayers: `CvxpyLayer(prob, parameters, variables, solver=SDPADMM())`."""

try:
    from .backend import SDPADMM
except ModuleNotFoundError as error:
    raise ImportError(f'sdpadmm.cvxpylayers needs {error.name}: install the "cvxpylayers" extra') from None

__all__ = ["SDPADMM"]
