"""Loops over the nodes of an elimination tree: compiled counterparts of those in `linalg/tree.py` and
`linalg/fill.py`.
"""

import numpy as np

ctypedef long long index


def parents(const index[::1] starts, const index[::1] columns):
    """Return each node's parent in the elimination tree, or n for a root, as `parents` in `linalg/tree.py` does.

    The arguments are the CSR arrays of a pattern's strict lower triangle. Each row becomes the parent of the roots of
    the trees that it has entries in.
    """
    cdef index row, e, node, above, n = starts.shape[0] - 1
    out = np.full(n, n, np.int64)
    cdef index[::1] parent = out, ancestor = out.copy()
    with nogil:
        for row in range(n):
            for e in range(starts[row], starts[row + 1]):
                node = columns[e]
                while node < row:
                    above, ancestor[node] = ancestor[node], row
                    if above == n:
                        parent[node] = row
                    node = above
    return out


def postorder(const index[::1] parent):
    """Return each node's position in a postorder of the forest given by `parent`, and the size of its subtree.

    Children must precede their parents, and a root's parent is the number of nodes. This is the counterpart of
    `postorder` in `linalg/tree.py`.
    """
    cdef index node, n = parent.shape[0]
    places, sizes = np.empty(n, np.int64), np.ones(n + 1, np.int64)
    cdef index[::1] place = places, size = sizes, end = np.full(n + 1, n, np.int64)
    with nogil:
        for node in range(n):
            size[parent[node]] += size[node]
        for node in range(n - 1, -1, -1):
            place[node] = end[node] = end[parent[node]] - 1
            end[parent[node]] -= size[node]
    return places, sizes[:n]


def amalgamated(const index[::1] parent, const index[::1] pivots, const index[::1] under, double share, double free):
    """Merge nodes of the elimination tree into their parents' frontal matrices where that adds few explicit zeros.

    A root's `parent` is the number of nodes. `pivots` counts each node's own rows, and `under` the factor's rows under
    them. A front's zeros may be the fraction `share` of its entries, plus `free` more. A merge that adds at most
    under[child] zeros is always made. Returns, for each node, the last node of its front. This is the counterpart of
    `amalgamated` in `linalg/fill.py`.
    """
    cdef index child, above, joint, added, padding, n = parent.shape[0]
    out = np.arange(n, dtype=np.int64)
    cdef index[::1] front = out, width = np.array(pivots), zeros = np.zeros(n, np.int64)
    with nogil:
        for child in range(n):
            above = parent[child]
            if above < n:
                joint = width[child] + width[above]
                added = width[child] * (width[above] + under[above] - under[child])
                padding = zeros[child] + zeros[above] + added
                if added <= under[child] or padding <= share * joint * (joint / 2.0 + under[above]) + free:
                    front[child], width[above], zeros[above] = above, joint, padding
        for child in range(n - 1, -1, -1):
            front[child] = front[front[child]]
    return out
