"""One relaxation of a model, as a problem for the solver.

The solver gets the sum-of-squares form, which has a row for each moment but the first. Its X holds the Gram matrices,
its y the moments, and its dual slack the moment matrices. The user's problem is its dual, as for an LMI.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..certify.conic import Conic
from ..certify.conic_program import ExactProgram
from ..exact.rationals import Rationals
from ..linalg import csr, packing
from ..models.qp.original import LiftedOriginal
from ..problem import Statement
from ..problem.presentation import Presentation, Restated
from ..program import Point, Program, no_rows
from ..support.arrays import Array
from ..support.cached import cached_property
from ..support.errors import InputError
from .bases import Bases, in_operators, in_variables, require_room, sizes_of
from .bound import Bounder
from .cliques import cliques_of
from .expansion import Expansion
from .frame import Frame
from .identity import Identity
from .model import Model
from .points import Points
from .printing import text_of
from .terms import words_listed

Level = int | str  # a whole order, or one such as "1+AB"


@dataclass(frozen=True, eq=False)
class Plan:
    """The choice of a relaxation: its `level`, and the `cliques` of variables or the `extra` words of operators."""

    level: Level
    cliques: list[list[int]]
    extra: Array

    @classmethod
    def of(cls, model: Model, level: Level, extra: Array, *, sparse: bool) -> "Plan":
        """Find the cliques, and raise `TooLargeError` if their moment matrices cannot fit. Nothing large is built."""
        if not model.alphabet.commutes:
            return cls(level, [], extra)
        assert isinstance(level, int)
        cliques = cliques_of(model.polynomials, model.is_equality, level, sparse=sparse)
        require_room(model.alphabet, level, sizes_of(model.alphabet, cliques, [level] * len(cliques)))
        return cls(level, cliques, extra)

    def bases(self, frame: Frame) -> Bases:
        """Return the monomials of this relaxation in a frame."""
        if not frame.alphabet.commutes:
            return in_operators(frame.polynomials, frame.is_equality, self.level, self.extra)
        is_fixed = frame.is_fixed.tolist()
        cliques = [[k for k in clique if not is_fixed[k]] for clique in self.cliques]
        return in_variables(frame.polynomials, frame.is_equality, cliques, int(self.level))


class Relaxation:
    """The relaxation of a frame's problem. `f` has the minimised objective's coefficient for each moment."""

    def __init__(self, frame: Frame, plan: Plan, bases: Bases, points: Points) -> None:
        """Build the identity on these bases. `points` supplies a guess for pinning, if the solver asks for one."""
        self.frame, self.plan, self._points, terms = frame, plan, points, frame.polynomials
        target = frame.alphabet.trimmed(terms.words[: terms.starts[1]])
        identity = Identity(terms, bases, target)
        self.identity = identity if frame.has_ranges else identity.pruned(target, free_constant=True)
        numerators = np.zeros(len(self.identity.words), object)
        signed = terms.values.numerators[: len(target)] * self.identity.target_sign.astype(int)
        np.add.at(numerators, self.identity.target, signed)
        self.exact_f, self.f = Rationals(numerators, terms.values.over), np.zeros(len(numerators))
        used = np.unique(self.identity.target)
        self.f[used] = terms.with_values(self.exact_f[used]).floats
        if not frame.alphabet.commutes:
            self._require_all_moments()

    def _require_all_moments(self) -> None:
        """Raise `InputError` if the problem has a product of operators that is in no entry of the moment matrix."""
        identity, alphabet = self.identity, self.frame.alphabet
        is_missing = np.ones(len(identity.words), bool)
        is_missing[identity.moment[identity.unknown < identity.plain_entries]] = False
        if is_missing.any():
            word = tuple(alphabet.letters[k] for k in words_listed(alphabet, identity.words[is_missing])[0])
            text = text_of(Expansion({word: 1}, 1, self.frame.model.families)).lstrip("-")
            raise InputError(
                f"order {self.plan.level} is too low, as its moment matrix has no entry for {text}. "
                f"Order {self.frame.model.least_order} is enough"
            )

    @cached_property
    def bounder(self) -> Bounder:
        """What makes safe bounds from the unknowns."""
        return Bounder(self.identity, self.frame.sizes)

    def statement(self, f: Array | None = None) -> Statement:
        """Return the problem for the solver. Another objective `f` may be given, for which it has no safe bound."""
        B, own, layout = self.identity.matrix, self.f if f is None else f, self.identity.layout
        cost, rows = B[:1].toarray().ravel(), csr.with_data(rest := B[1:], -rest.data)
        program = Program(layout, cost, rows, -own[1:], *no_rows(layout.size), offset=-own[0], dualised=True)
        if f is not None:
            return Statement(program, not self.frame.model.maximize, opposite=True)
        program = replace(program, original=_Polynomials(program, 0.0, self))
        # With real variables alone, the sweeps take less time than a local search, and pinning rounds their iterate.
        is_offered = self.frame.alphabet.commutes and not self.frame.alphabet.is_real[:-1].all()
        presentation = _Moments(self._guess if is_offered else None)
        given = Conic(self._exact_program)
        return Statement(program, not self.frame.model.maximize, presentation=presentation, opposite=True, given=given)

    def _guess(self) -> Array | None:
        """Return the packed moment matrix of the best point that a local search finds.

        It is None unless there is just one such point, as pinning cannot succeed where several are optimal.
        """
        self._points.explore(self.frame)
        if len(self._points.best) != 1:
            return None
        bases, t = self.identity.bases, self._points.scaled(self.frame, self._points.best[0].x)
        v = np.append(t, [1.0])[bases.words[: bases.sizes[0]]].prod(axis=1)
        return np.pad(M := packing.pack(np.outer(v, v)), (0, self.identity.count - len(M)))

    def _exact_program(self) -> ExactProgram:
        """Return the moment form with its exact data. Its variables are the moments, and its rows the unknowns."""
        bases, model, count = self.identity.bases, self.frame.model, len(self.f)
        blocks: list[Any] = [*(("psd", size) for size in bases.sizes.tolist()), ("zero", len(bases.equalities))]
        objective = [(0, np.arange(count), self.exact_f * model.sign)]
        return ExactProgram.of(
            [("free", count - 1)], objective, [(blocks, [self.identity.exact.terms])], model.maximize
        )


@dataclass(frozen=True, eq=False)
class _Polynomials(LiftedOriginal):
    """The `Original` of a relaxation, which gives the safe bound on the user's polynomial."""

    relaxation: Relaxation

    def bound(self, point: Callable[[], Point]) -> float | None:  # type: ignore[override]
        """Return the safe lower bound on the minimised objective from a point's Gram matrices, or None."""
        bound = self.relaxation.bounder(point().x, self.relaxation.f).bound
        return bound if bound > -np.inf else None


class _Moments(Restated):
    """The presentation of a relaxation. Its `solution` has the moments, and its sense is the user's."""

    in_users_sense = defers_bound = True

    def __init__(self, guess: Callable[[], Array | None] | None) -> None:
        """Keep the function that offers a point for pinning."""
        self.moment_guess = guess

    def variables(self, X: Callable[[], Array], y: Array) -> Array:
        """Return the moments."""
        return y.copy()

    def after_a_change(self) -> Presentation:
        """Return a plain presentation, as a changed problem no longer relaxes the user's."""
        return Presentation()
