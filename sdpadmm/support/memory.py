"""Estimates of the memory that a solve will need, and checks of them against the memory that is available."""

import contextlib
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import ArrayLike

from .errors import TooLargeError

# Peak bytes for each entry of a block and for each constraint. docs/performance.md has the measurements.
_PER_MATRIX_ENTRY = 230
_PER_VECTOR_ENTRY = 400
_PER_ROW = 250
_PER_MODEL_ROW, _PER_TERM = 1000, 100  # Per constraint and per term of a quadratic model, with their presolved copies.
_PER_DENSE_ENTRY = 32  # per entry of its dense equalities, of which a QR factorisation holds four copies
_PER_VERTEX = 2500  # per row of a matrix block that decomposes into the smallest cliques
_SMALL = 1e8  # a request of at most this many bytes is granted without a check


def control_group_room(root: Path = Path("/")) -> list[int]:
    """Return the bytes left under the memory limit of each Linux control group that contains this process.

    Those are its own group, such as a batch job's, and all above that. `root` is the root of the file system.
    """
    own = {"memory.max": "/", "memory.limit_in_bytes": "/"}  # the limit's file in versions 2 and 1, and the group
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own["memory.limit_in_bytes" if controllers else "memory.max"] = group
    rooms, mounts = [], {"memory.max": ("", "unified"), "memory.limit_in_bytes": ("memory",)}
    for name, group in own.items():
        # In a container the mount is the process's own group already, and the longer paths do not exist.
        for mount, level in itertools.product(mounts[name], [Path(group), *Path(group).parents]):
            folder = root / "sys/fs/cgroup" / mount / str(level).lstrip("/")
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                rooms.append(int((folder / name).read_text()) - _held(folder))
    return rooms


def _held(folder: Path) -> int:
    """Return the bytes that a control group's processes hold, without the cached files that the system would give up.

    If the group's `folder` does not tell, this process's resident size is returned.
    """
    with contextlib.suppress(OSError, ValueError, KeyError):
        stats = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return int(stats["anon"] if "anon" in stats else stats["total_rss"])
    return psutil.Process().memory_info().rss


def available() -> int:
    """Return the bytes that this process can still take, given free memory, its control groups and its
    address limit.
    """
    limits = [psutil.virtual_memory().available, *control_group_room()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(cap - process.memory_info().vms)
    return max(min(limits), 0)


def fits(size: float) -> bool:
    """Return whether `size` bytes are available. Small requests pass without a check."""
    return size <= _SMALL or size <= available()


def require(size: float, what: str) -> None:
    """Raise `TooLargeError` if `size` bytes are not available. `what` names the thing that needs them."""
    if not fits(size):
        free = available()
        raise TooLargeError(f"{what} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is available")


def _for_blocks(orders: ArrayLike) -> float:
    """Return the estimated peak bytes of a solve with dense matrix blocks of these orders."""
    return _PER_MATRIX_ENTRY * float(np.square(np.asarray(orders, float)).sum())


def solve_fits(orders: ArrayLike) -> bool:
    """Return whether there is memory for a solve with dense matrix blocks of these orders."""
    return fits(_for_blocks(orders))


def require_solve(what: str, orders: ArrayLike, scalars: float = 0, rows: float = 0) -> None:
    """Raise `TooLargeError` if there is no memory for a solve, before anything of its size is allocated.

    The problem, which the message calls `what`, has dense matrix blocks of these `orders`, so many other entries
    (`scalars`), and so many constraints (`rows`).
    """
    require(_for_blocks(orders) + _PER_VECTOR_ENTRY * float(scalars) + _PER_ROW * float(rows), what)


def require_tree(orders: Sequence[int]) -> None:
    """Raise `TooLargeError` if there is no memory for branch and bound on a problem of independent parts.

    `orders` has the order of each part's relaxation, which is one more than its number of variables. Each part keeps a
    dense cost matrix, and one is solved at a time.
    """
    kept = 8.0 * sum(order**2 for order in orders)
    require(kept + _for_blocks([max(orders)]), f"a tree on {sum(orders) - len(orders):,} undecided variables")


def require_model(variables: int, equalities: int = 0, rows: int = 0, terms: int = 0) -> None:
    """Raise `TooLargeError` if there is no memory for the semidefinite relaxation of a quadratic model.

    The model has `rows` constraints with so many `terms` in all. Its linear `equalities` are made dense.
    """
    dense = _PER_DENSE_ENTRY * float(equalities) * variables
    size = _for_blocks([variables + 1]) + dense + _PER_MODEL_ROW * float(rows) + _PER_TERM * float(terms)
    counts = f"{variables:,} variables" + (f" and {rows:,} constraints" if rows else "")
    require(size, f"the relaxation of a model with {counts}")


def require_sparse_solve(what: str, orders: ArrayLike, scalars: float = 0, rows: float = 0) -> None:
    """Raise `TooLargeError` if there is no memory for a solve, however sparse its matrix blocks may turn out to be.

    The problem, which the message calls `what`, has matrix blocks of these `orders`, so many other entries (`scalars`),
    and so many constraints (`rows`).
    """
    sizes = np.asarray(orders, float)
    blocks = float(np.minimum(_PER_MATRIX_ENTRY * sizes, _PER_VERTEX).dot(sizes))
    require(blocks + _PER_VECTOR_ENTRY * float(scalars) + _PER_ROW * float(rows), what)
