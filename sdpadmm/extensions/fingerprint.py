"""The fingerprint that ties a compiled kernel to its sources.

The build writes it into each extension module as text. So it can be checked without loading the module, which could
crash if it is stale. `setup.py` runs this file on its own, before anything is installed, so it imports only the
standard library.
"""

import hashlib
from pathlib import Path

SHARED = "views"  # the module with Cython's code for memory views, which all kernels share; it has no source of ours


def fingerprints(folder: Path) -> dict[str, str]:
    """Return each extension module's fingerprint, by name. It covers the module's own source and all declarations."""
    declarations = sorted(path.read_text("utf-8") for path in folder.rglob("*.pxd"))
    sources = {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("*.pyx"))}
    return {name: digest(name, source, *declarations) for name, source in ({SHARED: ""} | sources).items()}


def digest(*texts: str) -> str:
    """Return a hash of the texts, in hexadecimal digits."""
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def carries(module: Path, fingerprint: str) -> bool:
    """Return whether a built module exists, and has this fingerprint in it."""
    try:
        return fingerprint.encode() in module.read_bytes()
    except OSError:
        return False
