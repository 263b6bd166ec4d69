"""The compiled kernels, if all were built from the present sources and `SDPADMM_PURE` does not turn them off.

Check `ON` before using one. If there are built modules that cannot be used, `TROUBLE` says why.
"""

import importlib
import importlib.util
import os
from pathlib import Path
from typing import Any

from .fingerprint import carries, fingerprints

_NAMES = ("system", "path", "trees", "fronts", "rows", "passes", "spectra", "cuts")


def _file_of(name: str) -> Path | None:
    """Return the path of this package's module with this name, without importing it, or None if there is none."""
    spec = importlib.util.find_spec(f"{__package__}.{name}")
    return Path(spec.origin) if spec and spec.origin else None


def _load() -> tuple[list[Any], str]:
    """Import all of the compiled Cython modules or none, and return them with a message, which is empty if all is well.

    None are imported if `SDPADMM_PURE` turns them off or none was built. The message says why only if built modules
    cannot be used: some are missing or were built from other sources, or one fails to load.
    """
    if os.environ.get("SDPADMM_PURE", "0") not in ("", "0") or not any(map(_file_of, _NAMES)):
        return [], ""
    for name, fingerprint in fingerprints(Path(__file__).parent).items():
        if not ((file := _file_of(name)) and carries(file, fingerprint)):
            return [], "the kernels are out of date; install again"
    try:
        return [importlib.import_module(f"{__package__}.{name}") for name in _NAMES], ""
    except (ImportError, TypeError) as error:  # TypeError comes from a SciPy whose BLAS has other signatures
        return [], f"the kernels do not load: {error}"


_modules, TROUBLE = _load()
ON = bool(_modules)
system, path, trees, fronts, rows, passes, spectra, cuts = _modules or [None] * len(_NAMES)
