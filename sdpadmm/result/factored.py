"""The arrays in which a result with a low-rank factor X = R R' is saved. None is as large as a whole matrix."""

from collections.abc import Mapping

import numpy as np

from ..cones import PSD, Cone, Free, Hermitian, NonNegative, SecondOrder
from ..cones.psd import Semidefinite
from ..cones.psd.pattern import Pattern
from ..program import Layout
from ..support.arrays import Array
from .record import Packed

_CONES = (PSD, Hermitian, NonNegative, Free, SecondOrder)  # a file names a cone by its index in this list


def to_arrays(blocks: Mapping[str, Packed]) -> dict[str, Array | None]:
    """Return the arrays to save, by name, for a result whose X is held as R R', without forming any whole matrix.

    `blocks` has X, the dual slack S and the bounds' multiplier Z as the solver stores them. The arrays are R, each
    block's cone, the sparsity patterns of blocks that are stored only in part, and the stored entries of all three.
    """
    layout = blocks["X"].layout
    used, kind_of = np.unique(layout.kind_of, return_inverse=True)
    cones = [layout.distinct[kind] for kind in used]
    wholes = [cone.whole if isinstance(cone, Pattern) else cone for cone in cones]
    return {
        "factor": blocks["X"].R,
        "cones": np.array([(_CONES.index(type(cone)), cone.shape[0]) for cone in wholes]),
        "blocks": kind_of,
        **{f"pattern.{k}": cone.keys for k, cone in enumerate(cones) if isinstance(cone, Pattern)},
        **{f"packed.{name}": part.vector for name, part in blocks.items()},
    }


def from_arrays(stored: Mapping[str, Array]) -> dict[str, Packed]:
    """Return X, the dual slack S and the bounds' multiplier Z, by name, from a saved result that holds X as R R'.

    `stored` has the file's arrays: R, the cones, their sparsity patterns and the stored entries. No whole matrix is
    formed. Raises `ValueError` if the arrays do not fit each other.
    """
    cones: list[Cone] = []
    for k, (kind, size) in enumerate(stored["cones"].tolist()):
        cone: Cone = _CONES[kind](size)
        if (keys := stored.get(f"pattern.{k}")) is not None:
            if not isinstance(cone, Semidefinite) or keys.min() < 0 or keys.max() >= cone.parts * size * size:
                raise ValueError("a pattern does not fit its block")
            cone = Pattern(cone, keys)
        cones.append(cone)
    layout, R = Layout(cones, stored["blocks"]), stored["factor"]
    vectors = {name: stored[f"packed.{name}"] for name in "XSZ"}
    if R.ndim != 2 or len(R) != layout.matrix_rows.sum() or any(v.shape != (layout.size,) for v in vectors.values()):
        raise ValueError("the factor or the entries do not fit the blocks")
    return {name: Packed(v, layout, name == "X", R=R if name == "X" else None) for name, v in vectors.items()}
