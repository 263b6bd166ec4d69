"""Tabu search over the spins of a frame, from several starts at once. The real variables stay as they are."""

import numpy as np

from ..linalg import csr
from ..support import deadline
from ..support.arrays import Array, ranked
from .frame import Frame
from .functions import Functions

_STEPS = 10  # for each spin
_MOST_WORK = 1e8  # the steps, times the starts, times the letters in all terms
_ROUNDING = 4 * float(np.finfo(float).eps)  # a constraint may miss by this fraction of the sum of its terms


def flipped(frame: Frame, starts: Array, rng: np.random.Generator) -> Array:
    """Return the best point that the search meets from each row of `starts`. Feasible points are better than others.

    Each step flips the spin that lowers the objective plus a penalty most, among those not flipped lately. Each start
    has a penalty of its own, which rises while its point is infeasible and falls otherwise.
    """
    terms, pad, at = frame.polynomials, frame.alphabet.pad, np.arange(len(starts))
    term, column = ((terms.words != pad) & ~frame.alphabet.is_real[terms.words]).nonzero()
    if not len(term):
        return starts
    # A pair is a polynomial and one of its spins. A flip changes the polynomial by -2 times the pair's terms.
    spins, spin_of_letter = ranked(terms.words[term, column])
    keys, pair = ranked(terms.rows[term] * len(spins) + spin_of_letter)
    row, spin = np.divmod(keys, len(spins))
    changes = csr.from_entries(pair, term, -2.0, (len(keys), len(terms.rows)))
    holders = csr.from_entries(spin_of_letter, term, 1.0, (len(spins), len(terms.rows)))
    sums = csr.from_entries(terms.rows, np.arange(len(terms.rows)), 1.0, (terms.count, len(terms.rows)))
    by_spin = csr.from_entries(spin, np.arange(len(keys)), 1.0, (len(spins), len(keys)))
    is_equality, is_objective, functions = frame.is_equality[:, None], (row == 0)[:, None], Functions(terms)

    def violations(values: Array, rows: Array | slice) -> Array:
        """Return by how much these values of some polynomials miss their constraints."""
        return np.where(is_equality[rows], np.abs(values), np.maximum(-values, 0.0))

    points, best = starts.copy(), starts.copy()
    values = np.column_stack([functions.values_of_terms(point) for point in points])
    allowed = _ROUNDING * (sums @ np.abs(values))[1:]
    penalty = np.full(len(at), np.abs(changes @ values * is_objective).max() or 1.0)
    records, free_from = np.full((2, len(at)), np.inf), np.zeros((len(spins), len(at)))
    for step in deadline.steps(0, int(min(_STEPS * len(spins), _MOST_WORK / len(at) / len(term))) + 1):
        totals = sums @ values
        missed = violations(totals[1:], slice(1, None))
        missed = (missed * (missed > allowed)).sum(axis=0)
        is_better = (missed < records[0]) | ((missed == records[0]) & (totals[0] < records[1]))
        best[is_better], records[:, is_better] = points[is_better], np.array([missed, totals[0]])[:, is_better]
        deltas, before = changes @ values, totals[row]
        costs = np.where(is_objective, deltas, penalty * (violations(before + deltas, row) - violations(before, row)))
        chosen = np.where(free_from > step, np.inf, by_spin @ costs).argmin(axis=0)
        points[at, spins[chosen]] *= -1
        lengths = csr.row_lengths(holders)[chosen]
        values[holders.indices[csr.ranges(holders.indptr[chosen], lengths)], at.repeat(lengths)] *= -1
        free_from[chosen, at] = step + 1 + rng.integers(1, min(len(spins) // 3, 20) + 2, len(at))
        penalty *= np.where(missed > 0, 1.2, 0.9) if terms.count > 2 else 1.0
    return best
