"""The checker's evidence for trees of partitions, from the ledgers of their search."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...certify.partitions import Partitioning
from ...support.arrays import Array
from ..ledger import Account, Path
from .cuts import Cuts
from .groups import APART, TOGETHER, Groups
from .model import PartitionModel
from .relaxation import Multipliers


def evidence_of(
    models: Sequence[PartitionModel], components: list[Array], subject: Partitioning, accounts: list[Account]
) -> dict[str, Any]:
    """Return the evidence for the trees of some `models`, whose items are the `components` of the user's.

    If one of them has no feasible labels, that alone is the evidence.
    """
    trees = list(zip(models, components, accounts, strict=True))
    trees = [tree for tree in trees if tree[2].is_empty][:1] or trees
    return {"round": 1, "parts": [[tree[1].tolist(), list(_steps(subject, *tree))] for tree in trees]}


def _steps(subject: Partitioning, model: PartitionModel, items: Array, account: Account) -> Iterator[list[Any]]:
    """Yield the steps of one tree depth first, with the child that is together before the one that is apart.

    If the search has proved no more than the least value that the costs allow, one leaf with no multipliers does that.
    """
    n, waiting = len(items), list[Path]([()])
    is_plain = model.values.least >= account.level
    while waiting:
        visit = account.at(path := waiting.pop())
        groups = Groups.of(model.apart, np.array(path, int).reshape(-1, 3))
        if visit.is_settled:
            yield ["all", 0]
        elif visit.children and visit.bound < account.level and not is_plain:
            i, j, _ = next(iter(visit.children))
            yield ["split", items[np.unique(groups.owner, return_index=True)[1][[i, j]]].tolist()]
            waiting += [(*path, (i, j, APART)), (*path, (i, j, TOGETHER))]
        else:
            known = Multipliers(Cuts.none(n), np.zeros((n, n))) if is_plain else visit.multipliers
            yield ["leaf", subject.leaf(known.M, groups.sizes, account.room(visit.bound), (known.cuts.B, known.cuts.y))]
