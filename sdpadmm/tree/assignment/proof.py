"""The checker's evidence for a tree of assignments, from the ledger of its search."""

import math
from typing import Any

import numpy as np

from ...certify.assignment import Assignments, leaf
from ...linalg import packing
from ...models.assignment import Permutation
from ...proofs.checker import MOST_PERMUTED
from ...support.arrays import Array
from ..ledger import Account, Path
from .orbits import orbit_leaders, orbit_maps
from .relaxation import Rest


def evidence_of(model: Permutation, subject: Assignments, accounts: list[Account]) -> dict[str, Any]:
    """Return the evidence for the tree of an assignment problem."""
    exact = [subject.exact(M).numerators.reshape(M.shape) for M in (subject.A, subject.B)]
    return {"round": 1, "tree": _node(model, exact, accounts[0], ())}


def _node(model: Permutation, exact: list[Array], account: Account, path: Path) -> Any:
    """Return the evidence for the node with the decisions `path`. `exact` has whole multiples of A and of B."""
    visit, decisions = account.at(path), np.array(path, int).reshape(-1, 3)
    rest = Rest.of(model.A, model.B, decisions)

    def bounded(z: Array | None, bound: float) -> dict[str, Any]:
        """Return the node's leaf for the packed multipliers z, which give this bound or give it to a child."""
        Z = np.zeros((n * n, n * n)) if z is None else packing.unpack(z, n * n)
        return leaf(rest.A, rest.B, rest.linear, Z, account.room(bound))

    if (n := len(rest.A)) <= MOST_PERMUTED:
        return "all"
    if visit.children is None or visit.bound >= account.level:
        return bounded(visit.multipliers, visit.bound)
    pairs = [(int(rest.facilities.searchsorted(i)), int(rest.places.searchsorted(j))) for i, j, _ in visit.children]
    places = orbit_leaders(rest.B, rest.linear).tolist()
    by_place = sorted(pairs) != [(pairs[0][0], j) for j in places]  # or else one facility goes to each of those places
    maps = {} if len(pairs) == n else _symmetries(rest, Rest.of(exact[0], exact[1], decisions), by_place)
    children, least = [maps.get(other, "inherit") for other in range(n)], math.inf
    for pair, (decision, gain) in zip(pairs, visit.children.items(), strict=True):
        if gain >= account.level:
            least = min(least, gain)
        else:
            children[pair[not by_place]] = _node(model, exact, account, (*path, decision))
    own = (
        bounded(visit.multipliers if visit.last is None else visit.last, least if least < math.inf else -math.inf)
        if "inherit" in children
        else {}
    )
    return own | {"split": [int(by_place), pairs[0][by_place]], "children": children}


def _symmetries(rest: Rest, exact: Rest, by_place: bool) -> dict[int, list[int]]:
    """Return for each child that the search has left out a symmetry of the `exact` data that maps it to an earlier one.

    The children are the facilities at one place if `by_place`, and otherwise the places of one facility.
    """
    found = orbit_maps(rest.A, rest.linear.T) if by_place else orbit_maps(rest.B, rest.linear)
    M, linear = (exact.A, exact.linear.T) if by_place else (exact.B, exact.linear)
    return {
        k: p.argsort().tolist()
        for k, p in found.items()
        if (M[np.ix_(p, p)] == M).all() and (linear[:, p] == linear).all()
    }
