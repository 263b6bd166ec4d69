"""What a proof can be about, and how its sides are put together."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ..exact.equations import Unsolved
from ..exact.given import as_given
from ..exact.rationals import Rationals, TooLong
from ..proofs import checker
from ..proofs.proof import Proof, checked
from ..result import Result
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import InputError
from ..support.settings import Settings
from ..support.status import Status

Sides = Mapping[str, Callable[[], Any]]  # for "point", "bound" or "ray", a function that makes that part of a proof

NO_SOLUTION = "no feasible solution is known"

_SAME_VALUE = 1e-6  # two objective values this near, relatively, may differ only by the solver's tolerance
_LONG_DECIMALS = "The proof takes a number of over 15 digits, or a sum of the file's numbers, as the nearest double."


class Unproved(Exception):
    """The error for a proof, or a side of one, that cannot be made. Its message is a clause that says why."""


class NearlyFeasible(Unproved):
    """The error for a solution that the solver accepts, but that violates the exact constraints."""


@dataclass(frozen=True, eq=False)
class Subject(ABC):
    """A user's problem with its exact data. With `decimals`, its floats stand for the decimals of a file."""

    decimals: bool = field(default=False, kw_only=True)

    def exact(self, values: Any) -> Rationals:
        """Return the exact values of some of this problem's numbers."""
        if self.decimals and not isinstance(values, Rationals):
            self._long_decimals.update(v for v in set(as_given(values).ravel().tolist()) if float(f"{v:.15g}") != v)
        return Rationals.of(values, self.decimals)

    @cached_property
    def _long_decimals(self) -> set[float]:
        """The floats that have been read so far, and that may not be what the file has."""
        return set()

    def caveat(self) -> str:
        """Return a sentence that says how the statement may differ from the user's problem, or "" if it does not."""
        return _LONG_DECIMALS if self._long_decimals else ""

    @abstractmethod
    def statement(self) -> dict[str, Any]:
        """Return the problem as a proof file states it, or raise `Unproved`. Equal data give equal statements."""

    @abstractmethod
    def sides(self, result: Result, solution: Callable[[], Array], settings: Settings) -> Sides:
        """Return the functions that make a proof's parts, after the solve that gave `result` with these `settings`.

        `solution()` gives the result's rounded solution, in the model's own numbering, or raises `Unproved`.
        """


class Discrete(Subject):
    """A combinatorial model. Its solution proves one side, and the multipliers of its relaxation the other."""

    @abstractmethod
    def point(self, solution: Array) -> dict[str, Any]:
        """Return the checker's evidence for a solution, or raise `Unproved` if it is not exactly feasible."""

    @abstractmethod
    def bound(self, result: Result) -> dict[str, Any]:
        """Return the checker's evidence for the bound from a result's multipliers, or from any Farkas ray of it."""

    def sides(self, result: Result, solution: Callable[[], Array], settings: Settings) -> Sides:
        """Return the functions that make the point and the bound, or else the ray."""
        if result.status == Status.infeasible:
            return {"ray": partial(self.bound, result)}
        return {"point": lambda: self.point(solution()), "bound": partial(self.bound, result)}


def within_order(order: int) -> None:
    """Raise `Unproved` if the checker does not take a matrix of this order."""
    if order > checker.MOST_ORDER:
        raise Unproved(f"it needs a matrix of order {order:,}, and the checker's limit is {checker.MOST_ORDER:,}")


def assembled(
    subject: Subject, sides: Callable[[], Sides], *, check: bool = True, value: float | None = None
) -> tuple[Proof | None, str]:
    """Return a proof with as many of its sides as can be made, or None, and sentences that say why any are missing.

    With `check`, the checker runs now, and a side that it refuses is left out too. `value` is that of a model's
    solution. No failure, and no Ctrl-C, gets past this function, as the answer must not be lost.
    """
    try:
        statement, parts, missing = subject.statement(), dict[str, Any](), dict[str, Exception]()
        for name, make in sides().items():
            try:
                parts[name] = make()
            except Exception as error:
                missing[name] = error
        proof = _accepted(statement, parts, missing, check)
        is_nearly_feasible = value is not None and isinstance(missing.get("point"), NearlyFeasible)
        if proof is not None and is_nearly_feasible and _excludes(proof, value or 0.0):
            raise Unproved(f"{missing['point']}. Taken exactly, the constraints rule out its value")
    except Exception as error:
        return None, no_proof(_reason(error))
    except KeyboardInterrupt:
        return None, no_proof("it was interrupted")
    ends = ("lower", "upper") if statement["maximize"] else ("upper", "lower")
    names = {"point": f"No {ends[0]} bound", "bound": f"No {ends[1]} bound", "ray": "No infeasibility"}
    sentences = [f"{names[name]} was proved: {_reason(error)}." for name, error in missing.items()]
    return proof, " ".join(filter(None, [*sentences, subject.caveat() if proof else ""]))


def _excludes(proof: Proof, value: float) -> bool:
    """Return whether a proof shows that the optimum is clearly not this value of a solution, but worse."""
    slack = _SAME_VALUE * (1 + abs(value))
    is_under, is_over = (
        proof.lower is not None and value + slack < proof.lower,
        proof.upper is not None and proof.upper < value - slack,
    )
    return proof.infeasible or is_under or is_over


def no_proof(reason: str) -> str:
    """Return the sentence which says that there is no proof, for this reason."""
    return f"No proof was made: {reason}."


def _reason(error: BaseException) -> str:
    """Return the clause that says why a proof has failed."""
    if isinstance(error, Unproved | InputError | Unsolved | TooLong):
        return str(error)
    return "it does not fit in memory" if isinstance(error, MemoryError) else f"it failed with {error!r}"


def _accepted(statement: Any, parts: dict[str, Any], missing: dict[str, Exception], check: bool) -> Proof | None:
    """Return the proof with these parts, or None. Any part that the checker would not take moves to `missing`."""

    def proof_of(*names: str) -> Proof:
        """Return the proof that has only some of the parts."""
        head = {"format": checker.FORMAT, "version": checker.VERSION, "statement": statement}
        contents = json.dumps(head | {name: parts[name] for name in names}, separators=(",", ":")).encode()
        marks = 2 * (contents.count(b"[") + contents.count(b"{")) + contents.count(b'"')
        if len(contents) > checker.MOST_BYTES or marks > 2 * checker.MOST_LISTS:
            raise InputError("the proof would be larger than the checker's limit")
        return checked(Proof(contents)) if check else Proof(contents)

    try:
        return proof_of(*parts) if parts else None
    except InputError:
        for name in list(parts):
            try:
                proof_of(name)
            except InputError as error:
                missing[name] = error
        kept = [name for name in parts if name not in missing]
        return proof_of(*kept) if kept else None
