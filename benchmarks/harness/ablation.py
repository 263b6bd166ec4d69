"""The paper's plain method, then each of our additions in turn. Every step keeps those before it."""

import contextlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

STEPS = ("plain", "+penalty", "+congruence", "+faces", "+relaxed", "+anderson", "+tracking", "+low-rank", "+interior")

# What switches each step off: settings, and replacements for parts that have no setting.
_SETTINGS: dict[str, dict[str, Any]] = {
    "+penalty": {"adaptive": False},
    "+relaxed": {"method": "spadmm3c"},
    "+anderson": {"accelerate": False},
    "+interior": {"newton": False},
}
_PATCHES: dict[str, dict[str, Any]] = {
    "+congruence": {
        "prepare.congruence.from_data": lambda *_: None,
        "prepare.congruence.from_iterate": lambda *_: None,
    },
    "+faces": {
        "prepare.face.FacialReduction._analyse": lambda _: False,
        "prepare.face.FacialReduction.with_hidden": lambda reduction, _: reduction,
    },
    "+tracking": {"cones.psd.tracking._OLDEST": 0, "cones.psd.tracking._SINGLE_ABOVE": np.inf},
    "+low-rank": {"phases.factorised.phase.FactorisedPhase.obstacle": lambda _: "it is switched off"},
}


@contextlib.contextmanager
def up_to(step: str) -> Iterator[dict[str, Any]]:
    """Switch off all that comes after `step`, and yield the settings to solve with."""
    settings: dict[str, Any] = {}
    with contextlib.ExitStack() as stack:
        for later in STEPS[STEPS.index(step) + 1 :]:
            settings |= _SETTINGS.get(later, {})
            for name, replacement in _PATCHES.get(later, {}).items():
                stack.enter_context(mock.patch(f"sdpadmm.{name}", replacement))
        yield settings
