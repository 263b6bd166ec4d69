"""The state of a stopped method as plain arrays, which a result can hold and save."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from .digits import Digits
from .form import Form


def _fingerprint(form: Form) -> Array:
    """Return a hash of a standard form's data. A saved point belongs only to the form that it was made for."""
    parts = [form.doubles.indptr, form.doubles.indices, form.doubles.data, form.F0.stack, form.c.stack, form.e.stack]
    parts += [form.space.identity, *(digit.data for digit in form.F.stack + form.E.stack)]
    return np.frombuffer(hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest(), np.uint8)


class State(NamedTuple):
    """The state of the method that has this `phase`: some arrays with many digits, and some doubles."""

    phase: str
    parts: Sequence[Digits]
    numbers: Sequence[float]

    def arrays(self, form: Form) -> dict[str, Array]:
        """Return the state, which belongs to this standard form, as arrays by name."""
        head = {"phase": self.phase, "tops": [part.top for part in self.parts], "numbers": self.numbers}
        stacks = {f"digits.{k}": part.stack.astype(np.int32) for k, part in enumerate(self.parts)}
        return {name: np.array(value) for name, value in head.items()} | stacks | {"fingerprint": _fingerprint(form)}

    @classmethod
    def of(cls, arrays: Mapping[str, Array] | None, form: Form) -> "State | None":
        """Return the state that some arrays hold, or None unless they belong to this standard form."""
        if not arrays or not np.array_equal(arrays["fingerprint"], _fingerprint(form)):
            return None
        parts = [Digits(arrays[f"digits.{k}"].astype(float), top) for k, top in enumerate(arrays["tops"].tolist())]
        return cls(str(arrays["phase"]), parts, arrays["numbers"].tolist())
