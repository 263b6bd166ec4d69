"""The multifrontal factorisation L S L', with S = Diag(±1): the compiled counterpart of classes in `linalg/fronts.py`.

A front is a dense matrix on some consecutive pivots and the rows under them. Its panel is the part in the pivots'
columns, which becomes a part of L. The rest is its update, which is added to its parent's front.
"""

from libc.math cimport isfinite
from libc.stdlib cimport calloc, free
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

import numpy as np

ctypedef long long index

cdef enum:
    SMALL = 256  # for a panel of at most so many entries, a solve is quicker by plain loops than by BLAS


cdef class Fronts:
    """The fronts' pivots, rows and children, with the indices for assembling them. It is the counterpart of `_Fronts`.

    Its arguments are the arrays of a `Structure`.
    """

    cdef const index[::1] bounds, row_starts, rows, parent
    cdef const double[::1] signs
    cdef index[::1] offsets, places, entry_starts, sources, targets, first_child, sibling
    cdef index count

    def __init__(self, bounds, signs, row_starts, rows, parent):
        """Store the tree of a multifrontal factorisation, and find each front's children and offset in the factor.

        Front k has the pivots from bounds[k] to before bounds[k + 1], all of the sign signs[k]. The rows under them are
        rows[row_starts[k]:row_starts[k + 1]]. A root's `parent` is -1.
        """
        cdef index k
        self.bounds, self.signs, self.row_starts, self.rows, self.parent = bounds, signs, row_starts, rows, parent
        self.count, self.offsets = len(signs), np.zeros(len(bounds), np.int64)
        self.first_child, self.sibling = np.full((2, len(bounds)), -1, np.int64)
        for k in range(self.count):
            self.offsets[k + 1] = self.offsets[k] + <index>self.width(k) * (self.width(k) + self.below(k))
            if self.parent[k] >= 0:
                self.sibling[k], self.first_child[self.parent[k]] = self.first_child[self.parent[k]], k

    cdef inline int width(self, index k) noexcept nogil:
        """Return the number of pivots that frontal matrix k eliminates."""
        return self.bounds[k + 1] - self.bounds[k]

    cdef inline int below(self, index k) noexcept nogil:
        """Return the number of rows of frontal matrix k under its pivots, which is the order of its update matrix."""
        return self.row_starts[k + 1] - self.row_starts[k]

    def find_places(self, const index[::1] column, const index[::1] row):
        """Compute where each stored matrix entry goes in its frontal matrix, and each front's rows in its parent's.

        `column` <= `row` are the entries' positions in the order of elimination. Raises `ValueError` for an entry
        outside the analysed pattern.
        """
        cdef index k, e, at, child, stored = row.shape[0], n = self.bounds[self.count]
        cdef index[::1] local = np.full(n, -1, np.int64)
        cdef index[::1] owner = np.arange(self.count, dtype=np.int64).repeat(np.diff(self.bounds))
        self.sources, self.targets = np.empty((2, stored), np.int64)
        self.places, self.entry_starts = np.empty(self.rows.shape[0], np.int64), np.zeros(self.count + 2, np.int64)
        with nogil:
            for e in range(stored):
                self.entry_starts[owner[column[e]] + 2] += 1
            for k in range(self.count):
                self.entry_starts[k + 2] += self.entry_starts[k + 1]
            for e in range(stored):
                k = owner[column[e]] + 1
                self.sources[self.entry_starts[k]] = e
                self.entry_starts[k] += 1
            for k in range(self.count):
                for e in range(self.width(k)):
                    local[self.bounds[k] + e] = e
                for e in range(self.below(k)):
                    local[self.rows[self.row_starts[k] + e]] = self.width(k) + e
                for at in range(self.entry_starts[k], self.entry_starts[k + 1]):
                    e = self.sources[at]
                    if local[row[e]] < 0:
                        raise ValueError("an entry lies outside the pattern that was counted")
                    self.targets[at] = local[row[e]] + (self.width(k) + self.below(k)) * local[column[e]]
                child = self.first_child[k]
                while child >= 0:
                    for e in range(self.row_starts[child], self.row_starts[child + 1]):
                        self.places[e] = local[self.rows[e]]
                    child = self.sibling[child]
                for e in range(self.row_starts[k], self.row_starts[k + 1]):
                    local[self.rows[e]] = -1


cdef class Factor:
    """The numerical factor L S L' of one matrix, built front by front. It is the counterpart of `_Factor`.

    `values` are the matrix's entries, which add up if repeated. L holds the fronts' panels one after another, each by
    columns.
    """

    cdef Fronts fronts
    cdef const double[::1] values
    cdef double[::1] L
    cdef double** updates
    cdef index count

    def __init__(self, Fronts fronts, values):
        """Allocate the multifrontal factor of the matrix whose stored entries are `values`, and compute nothing yet.

        `fronts` is the symbolic analysis of its pattern.
        """
        self.fronts, self.values, self.count = fronts, values, fronts.count
        if self.values.shape[0] != fronts.sources.shape[0]:
            raise ValueError("the values do not fit the pattern")
        self.L, self.updates = np.zeros(fronts.offsets[self.count]), <double**>calloc(self.count + 1, sizeof(double*))
        if self.updates == NULL:
            raise MemoryError

    def __dealloc__(self):
        """Free the update matrices that no parent front has absorbed, and the array of pointers to them."""
        cdef index k
        for k in range(self.count if self.updates != NULL else 0):
            free(self.updates[k])
        free(self.updates)

    def eliminate(self, const index[::1] fronts):
        """Assemble and factorise these frontal matrices in turn. Their other children must be done already.

        Returns whether all pivots had the signs set for their fronts, and stops at the first front where they do not.
        """
        cdef index at, k, below
        cdef bint sound = True
        with nogil:
            for at in range(fronts.shape[0]):
                k = fronts[at]
                below = self.fronts.below(k)
                self.updates[k] = <double*>calloc(below * below + 1, sizeof(double))
                if self.updates[k] == NULL:
                    raise MemoryError
                self.assemble(k)
                sound = self.factor(k)
                if not sound:
                    break
        return sound

    cdef void assemble(self, index k) noexcept nogil:
        """Build frontal matrix k from the sparse matrix's entries and its children's updates, which it frees."""
        cdef index at, i, j, count, shift, width = self.fronts.width(k), below = self.fronts.below(k)
        cdef index child = self.fronts.first_child[k]
        cdef double* panel = &self.L[self.fronts.offsets[k]]
        cdef double* column
        cdef double* update
        cdef index* places
        for at in range(self.fronts.entry_starts[k], self.fronts.entry_starts[k + 1]):
            self.L[self.fronts.offsets[k] + self.fronts.targets[at]] += self.values[self.fronts.sources[at]]
        while child >= 0:
            count, places = self.fronts.below(child), &self.fronts.places[self.fronts.row_starts[child]]
            for j in range(count):
                shift, update = 0 if places[j] < width else width, self.updates[child] + j * count
                column = self.updates[k] + (places[j] - width) * below if shift else panel + places[j] * (width + below)
                for i in range(j, count):
                    column[places[i] - shift] += update[i]
            free(self.updates[child])
            self.updates[child] = NULL
            child = self.fronts.sibling[child]

    cdef bint factor(self, index k) noexcept nogil:
        """Eliminate the pivots of the assembled frontal matrix k, and return whether all have the sign s set for it.

        For the front F, with the pivots first, that gives L₁L₁' = s F₁₁ and L₂ = s F₂₁ L₁⁻', and subtracts s L₂L₂' from
        F₂₂, the update matrix for its parent.
        """
        cdef int i, j, failed, width = self.fronts.width(k), below = self.fronts.below(k), order = width + below
        cdef double sign = self.fronts.signs[k], minus = -sign, one = 1.0
        cdef double* panel = &self.L[self.fronts.offsets[k]]
        for j in range(width if sign < 0 else 0):
            for i in range(j, width):
                panel[i + <index>j * order] *= -1
        dpotrf(b"L", &width, panel, &order, &failed)
        for j in range(width):
            if failed or not isfinite(panel[j + <index>j * order]):
                return False
        if below:
            dtrsm(b"R", b"L", b"T", b"N", &below, &width, &sign, panel, &order, panel + width, &order)
            dsyrk(b"L", b"N", &below, &width, &minus, panel + width, &order, &one, self.updates[k], &below)
        return True

    def substitute(self, const index[::1] fronts, double[::1] x, bint back):
        """Substitute forwards with these fronts' columns of L S, in place in x, or `back` with their rows of L'.

        x is in the order of elimination. Going back, the fronts are taken in reverse.
        """
        cdef index at, count = fronts.shape[0]
        if x.shape[0] != self.fronts.bounds[self.count]:
            raise ValueError("the right-hand side does not fit the factor")
        cdef double[::1] gathered = np.empty(x.shape[0] + 1)
        with nogil:
            for at in range(count):
                if back:
                    self.backward(fronts[count - 1 - at], &x[0], &gathered[0])
                else:
                    self.forward(fronts[at], &x[0], &gathered[0])

    cdef inline void forward(self, index k, double* x, double* product) noexcept nogil:
        """Do the forward substitution with front k's columns of L S, in place in x, for the factorisation L S L'.

        S is a diagonal matrix of signs. `product` is scratch space.
        """
        cdef int i, j, step = 1, width = self.fronts.width(k), below = self.fronts.below(k), order = width + below
        cdef double one = 1.0, zero = 0.0
        cdef double* panel = &self.L[self.fronts.offsets[k]]
        cdef double* own = x + self.fronts.bounds[k]
        if width * <index>order > SMALL:
            dtrsv(b"L", b"N", b"N", &width, panel, &order, own, &step)
            dgemv(b"N", &below, &width, &one, panel + width, &order, own, &step, &zero, product, &step)
        else:
            for i in range(below):
                product[i] = 0.0
            for j in range(width):
                own[j] /= panel[j + j * order]
                for i in range(j + 1, width):
                    own[i] -= panel[i + j * order] * own[j]
                for i in range(below):
                    product[i] += panel[width + i + j * order] * own[j]
        for i in range(below):
            x[self.fronts.rows[self.fronts.row_starts[k] + i]] -= product[i]
        for j in range(width):
            own[j] *= self.fronts.signs[k]

    cdef inline void backward(self, index k, double* x, double* gathered) noexcept nogil:
        """Do the back substitution with front k's rows of the triangular factor L', in place in x.

        `gathered` is scratch space.
        """
        cdef int i, j, step = 1, width = self.fronts.width(k), below = self.fronts.below(k), order = width + below
        cdef double total, one = 1.0, minus = -1.0
        cdef double* panel = &self.L[self.fronts.offsets[k]]
        cdef double* own = x + self.fronts.bounds[k]
        for i in range(below):
            gathered[i] = x[self.fronts.rows[self.fronts.row_starts[k] + i]]
        if width * <index>order > SMALL:
            dgemv(b"T", &below, &width, &minus, panel + width, &order, gathered, &step, &one, own, &step)
            dtrsv(b"L", b"T", b"N", &width, panel, &order, own, &step)
            return
        for j in range(width - 1, -1, -1):
            total = own[j]
            for i in range(j + 1, width):
                total -= panel[i + j * order] * own[i]
            for i in range(below):
                total -= panel[width + i + j * order] * gathered[i]
            own[j] = total / panel[j + j * order]
