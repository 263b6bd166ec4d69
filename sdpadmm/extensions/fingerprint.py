"""The fingerprint that ties a compiled kernel to its sources.

The build writes it into each extension module as text. So it can be checked without loading the module, which could
crash if it is stale. `setup.py` runs this file on its own, before anything is installed, so it imports only the
standard library.
"""

import hashlib
from pathlib import Path

SHARED = "views"  # the module with Cython's code for memory views, which all kernels share; it has no source of ours


def fingerprints(folder: Path) -> dict[str, str]:
    """Return, by name, a hash of the sources of each Cython module in `folder`, by which a stale build is recognised.

    It covers the module's name, its own .pyx file and all the .pxd files.
    """
    declarations = sorted(path.read_text("utf-8") for path in folder.rglob("*.pxd"))
    sources = {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("*.pyx"))}
    return {name: digest(name, source, *declarations) for name, source in ({SHARED: ""} | sources).items()}


def digest(*texts: str) -> str:
    """Return a hash of the texts, in hexadecimal digits."""
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def carries(module: Path, fingerprint: str) -> bool:
    """Return whether the compiled file `module` can be read and contains `fingerprint`, a hash of sources."""
    try:
        return fingerprint.encode() in module.read_bytes()
    except OSError:
        return False
