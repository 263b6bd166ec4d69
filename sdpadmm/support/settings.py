"""The settings: each one's default and check."""

import difflib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from .arrays import flag, number, whole
from .errors import InputError
from .records import replace

METHODS = ("auto", "spadmm3c", "sgs-inpadmm", "interior", "factorised")

_MOST_DIGITS = 20_000  # with many more, a sum of products of a long number's 20-bit digits would not be exact


def _setting(default: Any, check: Callable[[Any, str], Any]) -> Any:
    """Return a dataclass field with a default, and with the function `check(value, name)` that validates it."""
    return field(default=default, metadata={"check": check})


def _seconds(value: Any, name: str) -> float | None:
    """Return a time limit as non-negative seconds, or None if it is inf. Raise `InputError` for anything else."""
    return None if isinstance(value, float) and value == np.inf else number(value, name, least=0)


def _step_length(value: Any, name: str) -> float:
    """Return a step length as a float, or raise `InputError` unless it lies strictly between 0 and 2."""
    if not 0 < number(value, name) < 2:
        raise InputError(f"{name} must lie strictly between 0 and 2, where the methods converge, not {value!r}")
    return float(value)


def _digits(value: Any, name: str) -> int:
    """Return a number of digits, or raise `InputError` unless it is whole and from 1 to `_MOST_DIGITS`."""
    if (digits := whole(value, name, least=1)) > _MOST_DIGITS:
        raise InputError(f"{name} must be at most {_MOST_DIGITS:,}, not {value!r}")
    return digits


def _function(value: Any, name: str) -> Any:
    """Return the value if it is callable, and otherwise raise `InputError`."""
    if not callable(value):
        raise InputError(f"{name} must be a function of one argument, not {value!r}")
    return value


def check_executor(executor: Any) -> None:
    """Raise `InputError` unless `executor` is None or has a `submit` method, as those of `concurrent.futures` do."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {type(executor).__name__}")


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """Return the value if it is one of the strings in `choices`, and otherwise raise `InputError`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def refuse_unknown(given: Collection[str], known: Collection[str]) -> None:
    """Raise `InputError` for the first `given` name that is not a `known` setting, and suggest the nearest one."""
    for name in given:
        if name not in known:
            synonyms = {"eps": "tol", "eps_abs": "tol", "eps_rel": "tol", "rho": "sigma"}
            nearest = synonyms.get(name) or difflib.get_close_matches(name.lower(), known, 1, 0.0)[0]
            raise InputError(f"unknown setting {name!r}; did you mean {nearest!r}? The settings are {', '.join(known)}")


@dataclass(frozen=True)
class Settings:
    """The checked settings of a solve, with their defaults. `Options` says what each means."""

    tol: float = _setting(1e-6, partial(number, above=0))
    max_iter: int = _setting(200_000, whole)
    time_limit: float | None = _setting(None, _seconds)
    threads: int | None = _setting(None, partial(whole, least=1))
    verbose: bool = _setting(False, flag)
    callback: Callable[[Any], Any] | None = _setting(None, _function)
    warm_start: Any = _setting(None, lambda value, _: value)
    method: str = _setting("auto", partial(one_of, choices=METHODS))
    accelerate: bool = _setting(True, flag)
    newton: bool = _setting(True, flag)
    decompose: bool = _setting(True, flag)
    symmetry: bool = _setting(True, flag)
    tau: float | None = _setting(None, _step_length)
    sigma: float | None = _setting(None, partial(number, above=0))
    adaptive: bool = _setting(True, flag)
    cutoff: float | None = _setting(None, number)
    seed: int = _setting(0, whole)
    certify: bool = _setting(False, flag)
    digits: int | None = _setting(None, _digits)

    @classmethod
    def of(cls, given: Mapping[str, Any], allowed: Collection[str] | None = None) -> "Settings":
        """Check the settings that a caller passed, and return them with defaults for those that are missing or None.

        A name outside `allowed`, which by default has all settings, raises `InputError`, as does an invalid value.
        """
        refuse_unknown(given, _CHECKS if allowed is None else allowed)
        checked = {name: _CHECKS[name](value, name) for name, value in given.items() if value is not None}
        return replace(_DEFAULTS, **checked)


_CHECKS, _DEFAULTS = {setting.name: setting.metadata["check"] for setting in fields(Settings)}, Settings()


def asks_to_stop(answer: object) -> bool:
    """Return whether a callback's return value stops the run. Only True does, from Python or NumPy.

    A value that is merely truthy does not, as a callback may return one by accident, such as a count of bytes written.
    """
    return isinstance(answer, bool | np.bool_) and bool(answer)
