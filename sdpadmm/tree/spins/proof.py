"""The checker's evidence for a tree in spins, from the ledger of its search."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...certify.binary import InSpins
from ...certify.leaves import Leaf
from ...certify.quadratic_program import View
from ...linalg import csr
from ...proofs.checker import MOST_ENUMERATED
from ...support.arrays import Array, Sparse, reciprocal
from ..ledger import Account, Path, Visit
from .frame import Decision, Frame
from .model import SpinModel
from .reduction import Reduction
from .relaxation import Multipliers

_VIOLATED = 1e-13  # a row that is negative by more than this in doubles, relative to its terms, is negative exactly


def of_reduced(reduction: Reduction, subject: InSpins, accounts: list[Account]) -> dict[str, Any]:
    """Return the evidence for a model with no rows, whose `reduction` has one part for each of the `accounts`."""
    view, n = View(subject.program), len(reduction.owner)
    T = csr.from_entries(np.arange(n), reduction.owner, reduction.sign, (n, n))
    F, parts = sp.csr_array(T.T @ view.F @ T), list[Any]()
    for members, model, account in zip(reduction.members, reduction.models, accounts, strict=True):
        own = F[members][:, members].toarray()
        np.fill_diagonal(own, 0.0)
        own[0, 0] = 0.0 if parts else F.trace()
        parts.append([members[1:].tolist(), list(_Steps(own, None, model, account).below([]))])
    return {"round": 1, "merges": reduction.merges, "parts": parts}


def of_constrained(model: SpinModel, fixed: Array, subject: InSpins, accounts: list[Account]) -> dict[str, Any]:
    """Return the evidence for a binary program with rows, which was searched as `model`.

    `fixed` has the value of each variable that the search has left out, and NaN for the others.
    """
    view, known = View(subject.program), np.flatnonzero(~np.isnan(fixed))[::-1]
    fixings = [(0, k + 1, 1 if fixed[k] else -1) for k in known.tolist()]
    steps = _Steps(view.F.toarray(), _Rows(subject, view), model, accounts[0]).below(fixings)
    return {"round": 1, "merges": [], "parts": [[list(range(1, len(fixed) + 1)), list(steps)]]}


class _Rows:
    """The affine rows of a binary program in spins, and what they say about a node."""

    def __init__(self, subject: InSpins, view: View) -> None:
        """List each inequality once, and each equality in both directions."""
        self.view, self._program = view, subject.program
        self.numbers = np.append(np.arange(view.count), view.equalities)
        self.signs = np.where(np.arange(len(self.numbers)) < view.count, 1.0, -1.0)
        self._limits = csr.rescaled(csr.take_rows(view.factors, self.numbers), self.signs)
        self._slack = _VIOLATED * csr.row_sums(self._limits, np.abs(self._limits.data))

    def at(self, frame: Frame) -> tuple[Sparse, Array, Array]:
        """Return the rows in a node's variables, with bounds on each from below and above that allow for rounding."""
        G = csr.product(self._limits, frame.matrix())
        constant, reach = csr.row_sums(G, G.data * (G.indices == 0)), csr.row_sums(G, np.abs(G.data) * (G.indices > 0))
        return G, constant - reach - self._slack, constant + reach + self._slack

    def impossible(self, frame: Frame) -> int | None:
        """Return the number of a row that holds at no point of a node, by its largest value or by divisibility."""
        most = self.at(frame)[2]
        if most.min(initial=0.0) < 0:
            return int(self.numbers[most.argmin()])
        row, _, j, values = self._program.rows.terms
        for r in self.view.equalities.tolist():
            # With x = (1 + t) / 2, twice the row has these whole coefficients in the node's spins.
            own, doubled = slice(*row.searchsorted([r, r + 1])), np.zeros(frame.order, object)
            np.add.at(doubled, frame.owner[j[own]], values.numerators[own] * frame.factor[j[own]].astype(int))
            if (doubled.sum() + values.numerators[own].sum()) % (2 * math.gcd(*doubled[1:].tolist()) or 1):
                return r
        return None

    def forced(self, frame: Frame) -> Decision | None:
        """Return a fixing that some row forces at a node, or None."""
        G, _, most = self.at(frame)
        found = np.flatnonzero((2 * np.abs(G.data) > most[csr.row_of_entry(G)]) & (G.indices > 0))
        return (0, int(G.indices[found[0]]), int(np.sign(G.data[found[0]]))) if found.size else None

    def matching(self, G: Sparse, frame: Frame) -> tuple[Array, Array]:
        """Return for each unit row of G, in a node's variables, the number of the row that it is, and the multiple."""
        from scipy.spatial import KDTree  # slow to import, and needed only here

        own, probes = self.at(frame)[0], np.random.default_rng(0).standard_normal((frame.order, 6))
        units = reciprocal(csr.row_norms(own))
        nearest = KDTree(units[:, None] * (own @ probes)).query(G @ probes)[1]
        return self.numbers[nearest], (self.signs * units)[nearest]


class _Steps:
    """The steps of the proof for one tree, whose objective is t'Ft and which may have `rows`."""

    def __init__(self, F: Array, rows: _Rows | None, model: SpinModel, account: Account) -> None:
        """Hold the tree's data. If it has no feasible point, the proof is for the objective 0."""
        self._F, self._rows, self._model, self._account = F, rows, model, account

    def below(self, fixings: list[Decision]) -> Iterator[list[Any]]:
        """Yield the steps depth first, for the tree whose root has these variables fixed by their rows.

        A task is a node's frame, the fixings that its rows still force, and its path in the search. A path of None
        marks a node that has to be shown empty.
        """
        root = Frame.of(np.zeros(len(self._F), bool))
        if self._rows is not None and self._model.inequalities.shape[0]:
            for decision in fixings:
                root = root.after(decision)
            self._numbers, self._multiples = self._rows.matching(self._model.inequalities, root)
        tasks: list[tuple[Frame, list[Decision], Path | None]] = []
        tasks.append((Frame.of(np.zeros(len(self._F), bool)), [*fixings, *self._account.at(()).reached], ()))
        while tasks:
            frame, forced, path = tasks.pop()
            visit = None if path is None else self._account.at(path)
            if not forced and self._rows is not None and (visit is None or self._is_empty(visit, frame)):
                if (row := self._rows.impossible(frame)) is not None:
                    yield ["empty", row]
                    continue
                forced, path = list(filter(None, [self._rows.forced(frame)])), None
            if forced:
                i, j, e = forced[0]
                children = {e: (forced[1:], path), -e: ([], None)}
            elif visit is not None and visit.children and visit.bound < self._account.level:
                i, j, _ = next(iter(visit.children))
                paths = {e: (*visit.reached, (i, j, e)) for e in (1, -1)}
                children = {e: (list(self._account.at(own).reached[len(own) :]), own) for e, own in paths.items()}
            else:
                yield self._last_step(frame, visit)
                continue
            yield ["split", [i, j]]
            tasks += [(frame.after((i, j, e)), *children[e]) for e in (-1, 1)]

    def _is_empty(self, visit: Visit, frame: Frame) -> bool:
        """Return whether the search has found a node empty by its rows alone, and has not tried its points."""
        by_rows = visit.bound == math.inf if visit.is_settled else self._account.is_empty and visit.bound == -math.inf
        return by_rows and frame.order > MOST_ENUMERATED

    def _last_step(self, frame: Frame, visit: Visit | None) -> list[Any]:
        """Return the step that closes a node: trying all its points if they are few, and otherwise its multipliers."""
        rows, known = self._rows, visit and visit.multipliers
        if frame.order <= MOST_ENUMERATED:
            return ["all", [] if rows is None else np.unique(rows.numbers[rows.at(frame)[1] < 0]).tolist()]
        T, n = frame.matrix(), frame.order
        F = T.T @ (T.T @ self._F).T
        # A diagonal of Σ |F_ij| makes the slack dominant. It serves with no multipliers, and in place of F for a ray.
        dominant = np.abs(F).sum(axis=1) - np.abs(F.diagonal())
        factors = csr.from_entries([], [], [], (0, n)) if rows is None else csr.product(rows.view.factors, T)
        room = self._account.room(visit.bound if visit else -math.inf)
        is_ray, firsts = self._account.is_empty, np.unique(frame.owner, return_index=True)[1]
        leaf = Leaf(F * (not is_ray), factors, known.weights if known else np.ones(n), room)
        if known:
            self._subtract(leaf, known, frame, firsts)
        diagonal = (known.diagonal if known else dominant) + is_ray * dominant
        if rows is None:
            return ["leaf", leaf.of_spins(diagonal, firsts[:0], firsts[:0])]
        return ["leaf", leaf.of_spins(diagonal, rows.view.equalities, rows.view.literal(firsts))]

    def _subtract(self, leaf: Leaf, known: Multipliers, frame: Frame, firsts: Array) -> None:
        """Subtract a node's cuts from its leaf. `firsts` has a variable of the model for each of the node's.

        The search's odd cut is half of (b't)² - 1. Its factor 1 ± t_j is twice the checker's x or 1 - x.
        """
        leaf.subtract_cuts(known.odd.members, known.odd.weights, known.odd.y / 2)
        if self._rows is not None and len((products := known.products).y):
            k = firsts[products.variable]
            literals = self._rows.view.literal(k, products.sign * frame.factor[k] < 0)
            leaf.subtract_products(
                self._numbers[products.row], literals, 2 * products.y * self._multiples[products.row]
            )
