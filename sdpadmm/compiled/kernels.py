"""The extension modules, if all were built and `SDPADMM_PURE` does not turn them off. Ask `ON` before using one."""

import importlib
import os
from typing import Any

_NAMES = ("system", "path", "trees", "fronts", "rows", "passes", "spectra", "cuts")


def _load() -> list[Any] | None:
    if os.environ.get("SDPADMM_PURE", "0") not in ("", "0"):
        return None
    try:
        return [importlib.import_module(f"{__package__}.{name}") for name in _NAMES]
    except (ImportError, TypeError):  # the second is for a SciPy whose BLAS has other signatures than at the build
        return None


_modules = _load()
ON = _modules is not None
system, path, trees, fronts, rows, passes, spectra, cuts = _modules or [None] * len(_NAMES)
