"""Verifies a proof of bounds on the optimum of an optimisation problem. Run it as `python -I -S checker.py PROOF`.

This file is all that has to be trusted. It uses only the standard library, and only integers and fractions.

A proof is a JSON object, plain or packed by gzip. Its `statement` is a problem with an objective f, which one of the
classes here reads. The method `value` verifies that the proof's `point` is feasible, and returns f there. The method
`bound` returns a lower bound on sign · f from the multipliers in the proof's `bound`, where the sign is -1 if f is
maximised. For those in its `ray` the sign is 0, so that a positive bound shows that no point is feasible. Each bound is
computed here, by the lemma in its method's docstring, and each call of `need` verifies a hypothesis of that lemma.
"""

import decimal
import gzip
import json
import sys
from collections import Counter, defaultdict, namedtuple
from collections.abc import Iterable
from fractions import Fraction
from hashlib import sha256
from itertools import accumulate, chain, combinations, islice, pairwise, permutations, product, repeat, starmap
from math import gcd, isqrt, lcm, prod
from operator import add, mul
from typing import Any

FORMAT, VERSION, GZIP = "sdpadmm proof", 1, b"\x1f\x8b"
MOST_BYTES, MOST_LISTS, MOST_DEPTH = 2**29, 2**23, 200  # of the JSON text, once it is unpacked
MOST_SIZE, MOST_ORDER, MOST_BITS = 2**20, 4096, 2**18  # of a discrete model, of a matrix, and of a number
MOST_ENUMERATED, MOST_PERMUTED = 13, 7  # the spins, and the facilities, of a node whose points are all tried
MOST_TRIED = 2**17  # the partitions of a node of n groups are tried only if they are at most this divided by n², or one
LARGEST, PRINTED = 1 << MOST_BITS, 1 << 4096  # a bound with a larger denominator than the second is rounded outwards

Matrix = list[list[int]]
Form = dict[tuple[int, int], int]  # the quadratic form Σ value t_i t_j, as {(i, j): value}
Frame = dict[int, tuple[int, int]]  # the substitution t_k = sign s_position, as {k: (position, sign)}
Word = tuple[int, ...]  # a product of letters
Terms = list[tuple[Word, Any]]  # a polynomial, as its words with their coefficients


class Refused(ValueError):
    """The error for a proof in which some step does not hold."""


class Damaged(ValueError):
    """The error for a file that is no proof of this format, or that is past one of the limits above."""


def need(holds: bool, fault: str, error: type[ValueError] = Refused) -> None:
    if not holds:
        raise error(fault)


def wholes(values: Any, count: int | None = None, within: range | None = None) -> list[int]:
    """Return a list of integers, after checking its type, any given length, and any given range of its entries."""
    need(type(values) is list and set(map(type, values)) <= {int}, "a list of whole numbers is expected", Damaged)
    need(count is None or len(values) == count, "a list has the wrong length", Damaged)
    need(within is None or all(map(within.__contains__, values)), "a number is out of range", Damaged)
    return values


def whole(value: Any, least: int, most: int) -> int:
    return wholes([value], 1, range(least, most + 1))[0]


def ratios(parts: Any, count: int | None = None) -> tuple[list[int], int]:
    """Return the numerators and the denominator of the sum of one or two vectors [denominator, numerator, ...]."""
    lists = [[int(v, 0) if type(v) is str and 4 * len(v) < MOST_BITS else v for v in list.copy(p)] for p in parts]
    over, count = lcm(*(whole(p[0], 1, LARGEST) for p in lists[:2])), len(lists[0]) - 1 if count is None else count
    need(len(lists) in (1, 2) and count * over.bit_length() <= 16 * MOST_BYTES, "a vector is too large", Damaged)
    scaled = [map(mul, wholes(part[1:], count), repeat(over // part[0])) for part in lists]
    return list(map(sum, zip(*scaled, strict=True))), over


def table(columns: Any, *sizes: int) -> tuple[list[Any], int]:
    """Return the terms (index, ..., numerator) of a sparse array of these `sizes`, and their common denominator."""
    indices = [wholes(column, None, range(size)) for column, size in zip(columns[:-1], sizes, strict=True)]
    values, over = ratios(columns[-1])
    return list(zip(*indices, values, strict=True)), over


def pieces(values: list[int], lengths: Any) -> Matrix:
    """Return consecutive pieces of a list with these lengths, which must use all of it."""
    wholes(values, sum(lengths))
    return [values[a:b] for a, b in pairwise(accumulate(lengths, initial=0))]


def nonnegative(M: Any, bits: int) -> None:
    """Verify that Σ M_ij z_i z_j >= 0 for all real z. The rows of M may stop at the diagonal.

    Let T be D (M + M') D without its zero rows, where the powers of two in D bring T's diagonal just under 4^bits.
    Cholesky's method runs on ⌊T⌋ in integers, with n 2^bits taken off each pivot. The floor loses less than 1, and a
    division at most its divisor less 1, which is under 2^bits. So T - LL' has entries of at most 2^bits off its
    diagonal, and of at least n 2^bits on it. It is diagonally dominant, and thus T is positive semidefinite (PSD).

    For speed, a column of L is one long integer, in which each entry plus 2^bits has a slot of `width` bytes. As the
    entries are checked to be under 2^bits, a slot holds a sum of n products, and one pass over the columns gives all.
    """
    M = [[*row, *[0] * (len(M) - len(row))] for row in M]
    T = [list(map(add, row, column)) for row, column in zip(M, zip(*M, strict=True), strict=True)]
    kept, top = [i for i, row in enumerate(T) if any(row)], 1 << whole(bits, 1, min(4096, 2**32 // len(M) ** 2))
    halves, n = [(T[i][i].bit_length() + 1) // 2 for i in kept], len(kept)
    width, L, columns = (2 * bits + n.bit_length()) // 8 + 1, [list[int]() for _ in kept], list[int]()
    for j, (own, row, half) in enumerate(zip(L, map(T.__getitem__, kept), halves, strict=True)):
        pivot, *below = [row[i] << 2 * bits >> half + other for i, other in zip(kept[j:], halves[j:], strict=True)]
        need((pivot := pivot - n * top - sum(map(mul, own, own))) > 0, "a matrix is not positive definite")
        root, middle, columns = isqrt(pivot), 1 << 8 * width - 1, [column >> 8 * width for column in columns]
        ones = int.from_bytes((1).to_bytes(width, "little") * len(below), "little")
        sums = (sum(map(mul, own, columns)) + ones * (middle - top * sum(own))).to_bytes(width * len(below), "little")
        slots = zip(below, range(0, len(sums), width), strict=True)
        column = [(t + middle - int.from_bytes(sums[k : k + width], "little")) // root for t, k in slots]
        need(max(map(abs, column), default=0) < top, "a matrix has an entry that is too large for its diagonal")
        columns.append(int.from_bytes(b"".join([(v + top).to_bytes(width, "little") for v in column]), "little"))
        for later, v in zip(L[j + 1 :], column, strict=True):
            later.append(v)


class Conic:
    """f is quadratic in w = (1, x). Both x and an affine g(w) lie in cones. A matrix is its upper triangle, by rows."""

    def __init__(self, statement: Any) -> None:
        self.blocks = [(name, size) for name, size in statement["variables"] + statement["constraints"]]
        need({c for c, _ in self.blocks} <= {"free", "zero", "nonneg", "soc", "psd"}, "a cone is unknown", Damaged)
        wholes([n for c, n in self.blocks if c == "psd"], None, range(MOST_ORDER + 1))
        self.sizes = [whole(n * (n + 1) // 2 if c == "psd" else n, 1, MOST_BYTES) for c, n in self.blocks]
        self.n, self.m = (n := sum(self.sizes[: len(statement["variables"])])), sum(self.sizes) - n
        self.f, self.f_over = table(statement["objective"], n + 1, n + 1)
        self.g, self.g_over = table(statement["rows"], self.m, n + 1)
        cones = ", ".join(f"{k} {name}({size})" for (name, size), k in Counter(self.blocks).most_common(9))
        self.words = f"a function of {n} variables, with {self.m} rows of constraints, over cones that include {cones}"

    def within(self, values: list[int], evidence: Any, dual: bool) -> None:
        """Verify that a vector lies in the product of all the cones, or else in its dual under the dot product.

        The dual of "free" is "zero", and the reverse. A triangle lists each pair once, so it is in the dual of "psd" if
        it is PSD with its diagonal doubled. If M v = 0 and M + c vv' is PSD, then so is M: make z orthogonal to v.
        """
        kernels = dict(evidence["kernels"])
        for block, ((name, size), v) in enumerate(zip(self.blocks, pieces(values, self.sizes), strict=True)):
            need(name != ("free" if dual else "zero") or not any(v), "an equation does not hold")
            need(name not in ("nonneg", "soc") or min(v[:1] if name == "soc" else v) >= 0, "an entry is negative")
            need(name != "soc" or v[0] ** 2 >= sum(a * a for a in v[1:]), "a vector is not in its second-order cone")
            if name == "psd":
                T = [[row[0] * (1 + dual), *row[1:]] for row in pieces(v, range(size, 0, -1))]
                M = [[T[j][i - j] for j in range(i)] + row for i, row in enumerate(T)]
                null, c = [wholes(z, size) for z in kernels.get(block, [])], max(row[0] for row in T)
                need(not any(sum(map(mul, row, z)) for row in M for z in null), "a vector is not in a matrix's kernel")
                for z in null:
                    M = [[m + c * a * b for m, b in zip(row, z, strict=True)] for row, a in zip(M, z, strict=True)]
                nonnegative(M, evidence["bits"])

    def value(self, evidence: Any) -> Fraction:
        x, over = ratios(evidence["x"], self.n)
        w, g = [over, *x], [0] * whole(self.m, 0, 32 * MOST_SIZE)
        for row, j, v in self.g:
            g[row] += v * w[j]
        self.within(x + g, evidence, dual=False)
        return Fraction(sum(v * w[i] * w[j] for i, j, v in self.f), self.f_over * over**2)

    def bound(self, evidence: Any, sign: int) -> Fraction:
        """Weak duality. A convex function lies above its tangent at any z, and y'g >= 0 for y in the dual cones.

        So sign · f is at least that tangent less y'g, which is a constant plus s'x. With s in the dual cones, s'x >= 0.
        The function is convex if its quadratic part, less positive multiples of squares, has a dominant diagonal >= 0.
        """
        (zy, over), (weights, unit) = ratios(evidence["zy"], self.n + self.m), ratios(evidence["weights"])
        z, y, s, rest, surplus = [over, *zy[: self.n]], zy[self.n :], [0] * (self.n + 1), Counter[Any](), Counter[int]()
        for i, j, v in self.f:
            s[i] += sign * v * z[j] * self.g_over
            s[j] += sign * v * z[i] * self.g_over
            rest[min(i, j), max(i, j)] += sign * v * unit * bool(i and j)
        for row, j, v in self.g:
            s[j] -= v * y[row] * self.f_over
        self.within(s[1:] + y, evidence, dual=True)
        need(min(weights, default=0) >= 0, "a square has a negative weight")
        for weight, (places, values) in zip(weights, evidence["squares"], strict=True):
            square = dict(zip(wholes(places, None, range(1, self.n + 1)), wholes(values), strict=True))
            for (i, a), (j, b) in product(square.items(), repeat=2):
                rest[min(i, j), max(i, j)] -= weight * a * b * self.f_over
        for k, v in ((k, v if i == j else -abs(v)) for (i, j), v in rest.items() for k in (i, j)):
            surplus[k] += v
        need(min(surplus.values(), default=0) >= 0, "the objective is not shown to be convex")
        at_z = Fraction(sum(sign * v * z[i] * z[j] for i, j, v in self.f), self.f_over * over**2)
        return Fraction(s[0], self.f_over * self.g_over * over) - at_z


def substituted(form: Form, frame: Frame) -> Form:
    """Return a quadratic form in the variables of a node, with i >= j in each of its terms."""
    new: Form = defaultdict(int)
    for (i, j), v in form.items():
        (a, e), (b, f) = frame[i], frame[j]
        new[(a, b) if a > b else (b, a)] += e * f * v
    return new


def raised(bound: Fraction, form: Form) -> Fraction:
    """Return a bound rounded up to the grid that holds the values of a `substituted` form on spins, with t_0 = 1.

    With t = 1 - 2z for binary z, the form is the sum of its coefficients, plus whole multiples of its terms in z.
    """
    slopes, anchor = Counter[int](), sum(form.values())
    for k, v in ((k, v) for (i, j), v in form.items() if i != j for k in (i, j) if k):
        slopes[k] += 2 * v
    spacing = gcd(*slopes.values(), *(4 * v for (i, j), v in form.items() if i > j > 0)) or 1
    return Fraction(anchor - (anchor - bound) // spacing * spacing)


def enumerated(form: Form, order: int) -> list[int]:
    """Return the values of a form at all t of ±1 with t_0 = 1, in an order that is the same for all forms."""
    values = [sum(form.get((i, i), 0) for i in range(order))]
    for i in range(1, order):
        field = [form.get((i, 0), 0)]
        for v in (form.get((i, j), 0) for j in range(1, i)):
            field = [f + e for e in (v, -v) for f in field]
        values = [v + e * f for e in (1, -1) for v, f in zip(values, field, strict=True)]
    return values


class Quadratic:
    """f and the rows are quadratic in w = (1, x). The first so many rows are equalities, and the others are >= 0.

    A variable is binary (b), integer (i) or real (r). Two further rows for each w_k are w_k and 1 - w_k, which hold if
    it is binary. Bounds are proved in t, where t_k is the spin 2 w_k - 1 if w_k is binary, and otherwise w_k itself.
    A cut has a binary side w_k for each vertex, so vertex 0 is on side 1. A stable set has x_i + x_j <= 1 on each edge.
    """

    def __init__(self, statement: Any) -> None:
        self.m = self.equalities = 0
        if statement["kind"] == "quadratic":
            self.kinds, self.m = "b" + statement["variables"], whole(statement["count"], 0, MOST_BYTES)
            n, self.equalities = whole(len(self.kinds), 1, MOST_SIZE), whole(statement["equalities"], 0, self.m)
            self.f, self.f_over = table(statement["objective"], n, n)
            terms, self.g_over = table(statement["rows"], self.m, n, n)
            counts = Counter({"b": "binary", "i": "integer", "r": "real"}[kind] for kind in self.kinds[1:]).items()
            variables = " and ".join(f"{count} {kind}" for kind, count in counts)
            self.words = f"a quadratic function of {variables} variables, with {self.m} constraints"
        elif statement["kind"] == "cut":
            self.kinds, self.g_over, terms = "b" * (n := whole(statement["vertices"], 1, MOST_SIZE)), 1, []
            edges, self.f_over = table(statement["edges"], n, n)
            self.f = [term for i, j, v in edges for term in ((0, i, v), (0, j, v), (i, j, -2 * v))]
            self.words = f"the weight of a cut of a graph with {n} vertices and {len(edges)} edges"
        else:
            (weights, self.f_over), self.g_over, n = (given := ratios(statement["weights"])), 1, len(given[0])
            self.kinds, self.f = "b" * whole(n + 1, 1, MOST_SIZE), [(0, k, v) for k, v in enumerate(weights, 1)]
            self.m = len(edges := list(zip(*(wholes(v, None, range(n)) for v in statement["edges"]), strict=True)))
            terms = [(r, 0, k + 1, -1 if k >= 0 else 1) for r, (i, j) in enumerate(edges) for k in (-1, i, j)]
            self.words = f"the weight of a stable set of a graph with {n} vertices and {self.m} edges"
        self.rows, self.spin = defaultdict[int, list[Any]](list), [kind == "b" for kind in self.kinds]
        for row, *term in terms:
            self.rows[row].append(term)
        for k, one in enumerate([self.g_over] * len(self.kinds)):
            self.rows[self.m + 2 * k], self.rows[self.m + 2 * k + 1] = [(0, k, one)], [(0, 0, one), (0, k, -one)]

    def value(self, evidence: Any) -> Fraction:
        x, over = ratios(evidence["x"], len(self.kinds) - 1)
        for v, kind in zip(w := [over, *x], self.kinds, strict=True):
            need(kind == "r" or (v in (0, over) if kind == "b" else v % over == 0), "a variable is not binary or whole")
        g = {row: sum(v * w[i] * w[j] for i, j, v in terms) for row, terms in self.rows.items() if row < self.m}
        need(all(v == 0 if row < self.equalities else v >= 0 for row, v in g.items()), "a constraint is violated")
        return Fraction(sum(v * w[i] * w[j] for i, j, v in self.f), self.f_over * over**2)

    def in_spins(self, terms: list[Any]) -> Form:
        """Return 4 times a quadratic function of w, as a form in t. Each w_k is (t_k + t_0) / 2 or (t_k + t_k) / 2."""
        form: Form = defaultdict(int)
        for i, j, v in terms:
            for pair in product((i, 0 if self.spin[i] else i), (j, 0 if self.spin[j] else j)):
                form[pair] += v
        return form

    def bound(self, evidence: Any, sign: int) -> Fraction | None:
        """Merge some spins, divide the variables into parts, and add up the parts' bounds. None means infeasible.

        With no rows and only spins, t_j can be replaced by e t_i at a known loss. Let t_k t_j have the factor c_k.
        If t_j = -e t_i, a flip of t_j adds at most 2 (e c_i + Σ |c_k|), where k is neither i nor j. (The form is even,
        so t_0 may flip too.) Each term then goes to one part that has its variables, or counts at its least value.
        """
        links, spin, constant = [Counter[int]() for _ in self.kinds], self.spin, 0
        is_free = all(spin) and not self.m
        for (i, j), v in self.in_spins(self.f).items():
            constant += sign * v * (i == j and spin[i])
            links[i][j] = links[j][i] = links[i][j] + sign * v * (i != j or not spin[i])
        for i, j, e in map(wholes, evidence["merges"]):
            need(is_free and 0 <= min(i, j) < max(i, j) and e in (1, -1), "a merge is not allowed")
            own, links[j] = {k: v for k, v in links[j].items() if v}, Counter()
            constant += (tie := e * own.get(i, 0)) - 2 * max(0, tie + sum(abs(v) for k, v in own.items() if k != i))
            for k, v in own.items():
                del links[k][j]
                links[i][k] = links[k][i] = links[i][k] + e * v * (k != i)
        parts = [(Form(), [0, *wholes(own, None, range(1, len(spin)))], steps) for own, steps in evidence["parts"]]
        owner = {k: form for form, variables, _ in parts for k in variables[1:]}
        for i, j, v in ((i, j, v) for i, row in enumerate(links) for j, v in row.items() if v and i >= j):
            if i in owner and (j == 0 or owner.get(j) is owner[i]):
                owner[i][i, j] = v
            else:
                need(spin[i] and spin[j], "a term of no part has a variable that is not binary")
                constant -= abs(v)
        parts[0][0][0, 0] = constant
        leaves = [self.tree(*part, whole(evidence["round"], 0, 1)) for part in parts]
        return Fraction(sum(map(min, leaves)), 4 * self.f_over) if all(leaves) else None

    def tree(self, form: Form, variables: list[int], steps: Any, rounded: int) -> list[Fraction]:
        """Return the bounds of a tree's leaves, except the empty ones. The steps visit its nodes depth first.

        "split" covers a node by t_j = t_i and t_j = -t_i, for two spins. "leaf" has multipliers. "all" tries each point
        at which some rows hold. "empty" names a row that is negative even if each term is at its best. Or it names an
        equality that is positive even if each is at its worst, or whose grid of values lacks 0.
        """
        root = {k: (position, 1) for position, k in enumerate(variables)}
        waiting, bounds = [(root, [self.spin[k] for k in variables])], list[Fraction]()
        for rule, data in steps:
            frame, spin = waiting.pop()
            if rule == "split":
                i, j = wholes(data, 2, range(len(spin)))
                need(i < j and spin[i] and spin[j], "a branch is not on two spins")
                need(len(waiting) * len(frame) <= 4 * MOST_SIZE, "a tree is too deep", Damaged)
                for e in (-1, 1):
                    child = {k: (i, e * s) if p == j else (p - (p > j), s) for k, (p, s) in frame.items()}
                    waiting.append((child, spin[:j] + spin[j + 1 :]))
            elif rule == "leaf":
                least = self.leaf(own := substituted(form, frame), frame, spin, data)
                bounds.append(raised(least, own) if rounded and all(spin) else least)
            elif rule == "empty":
                g = substituted(self.in_spins(self.rows[whole(data, 0, self.m - 1)]), frame)
                low, high = (sum(v if i == j else e * abs(v) for (i, j), v in g.items()) for e in (-1, 1))
                never_zero = data < self.equalities and (low > 0 or raised(Fraction(0), g) != 0)
                need(all(spin) and (high < 0 or never_zero), "a node is not shown to be empty")
            else:
                need(rule == "all" and all(spin) and len(spin) <= MOST_ENUMERATED, "a node's points cannot be tried")
                values = dict(enumerate(enumerated(substituted(form, frame), len(spin))))
                for r in wholes(data, None, range(self.m)):
                    row = enumerated(substituted(self.in_spins(self.rows[r]), frame), len(spin))
                    values = {k: v for k, v in values.items() if row[k] == 0 or (row[k] > 0 and r >= self.equalities)}
                bounds += [Fraction(min(values.values()))] if values else []
        need(not waiting, "a branch is missing")
        return bounds

    def leaf(self, form: Form, frame: Frame, spin: list[bool], data: Any) -> Fraction:
        """Return a lower bound on a form at a node, from multiples of functions that are >= 0 at its feasible points.

        At a feasible point t_i² = 1 for a spin, and (b't)² >= 1 for a sum b't of an odd number of signed spins. A row
        is >= 0, and so is the product of two affine rows that hold, or of an affine equality and any affine row. If the
        form less these multiples is PSD, it is at least the sum of the multipliers of the t_i² and the (b't)². M is
        that remainder times `unit` and `over`, given that `form` is 4 `f_over` times the objective.
        """
        n, over, square = whole(len(spin), 1, MOST_ORDER), whole(data["over"], 1, LARGEST), self.g_over**2
        need(n * n * (over * square).bit_length() <= 16 * MOST_BYTES, "a leaf's numbers are too long", Damaged)
        need(len(data["cuts"]) <= 16, "a cut has too many spins", Damaged)
        M, unit = [[form.get((i, j), 0) * over * square for j in range(n)] for i in range(n)], 4 * self.f_over * square
        for i, u in enumerate(wholes(data["diagonal"], n)):
            need(spin[i] or not u, "the square of a variable that is no spin is not constant")
            M[i][i] -= u * unit
        signed = {e * (i + 1): (i, e) for i in range(n) if spin[i] for e in (1, -1)}
        for y, *b in zip(*map(wholes, data["cuts"]), strict=True):
            need(y >= 0 and len(terms := [signed[k] for k in b if k]) % 2 == 1, "a cut is negative, or not odd")
            for (i, e), (j, f) in product(terms, repeat=2):
                M[i][j] -= e * f * y * unit
        for r, y in map(wholes, data["rows"]):
            need(whole(r, 0, self.m - 1) < self.equalities or y >= 0, "an inequality has a negative multiplier")
            for (i, j), v in substituted(self.in_spins(self.rows[r]), frame).items():
                M[i][j] -= v * y * self.f_over * self.g_over
        for a, others, ys in data["products"]:
            wholes([a, *others], len(wholes(ys)) + 1, range(self.m + 2 * len(self.spin)))
            hold = all(r < self.m or self.spin[(r - self.m) // 2] for r in [a, *others]) and min(ys) >= 0
            need(hold or a < self.equalities, "a product is not known to be non-negative")
            for (i, u), (j, v) in product(self.affine([a], [self.f_over], frame), self.affine(others, ys, frame)):
                M[i][j] -= u * v
        nonnegative(M, data["bits"])
        return Fraction((sum(data["diagonal"]) + sum(data["cuts"][0])) * 4 * self.f_over, over)

    def affine(self, rows: list[int], multiples: list[int], frame: Frame) -> Any:
        """Return twice a combination of affine rows, as its terms (position, value) in the variables of a node."""
        total = defaultdict[int, int](int)
        for i, j, v in ((i, j, v * y) for r, y in zip(rows, multiples, strict=True) for i, j, v in self.rows[r]):
            need(i == 0, "a factor is not affine")
            for position, sign in (frame[j], frame[0 if self.spin[j] else j]):
                total[position] += sign * v
        return total.items()


def cost(A: Matrix, B: Matrix, D: Matrix, p: Any) -> int:
    return sum(d[q] + sum(map(mul, a, map(B[q].__getitem__, p))) for a, d, q in zip(A, D, p, strict=True))


def without(M: Matrix, i: int, j: int) -> Matrix:
    return [row[:j] + row[j + 1 :] for row in M[:i] + M[i + 1 :]]


class Assignment:
    """f is the `cost` Σ A[i][k] B[p_i][p_k] + Σ D[i][p_i] of a permutation p. D is zero, except below the root."""

    def __init__(self, statement: Any) -> None:
        self.n = n = whole(statement["size"], 1, isqrt(MOST_ORDER))
        (A, a), (B, b) = (ratios(statement[name], n * n) for name in "AB")
        self.A, self.B, self.D, self.over = pieces(A, [n] * n), pieces(B, [n] * n), [[0] * n] * n, a * b
        self.words = f"the cost of a quadratic assignment of {n} facilities to {n} places"

    def value(self, evidence: Any) -> Fraction:
        need(sorted(wholes(evidence["x"])) == list(range(self.n)), "the solution is no permutation")
        return Fraction(cost(self.A, self.B, self.D, evidence["x"]), self.over)

    def bound(self, evidence: Any, sign: int) -> Fraction:
        """A cost is a sum of terms for single facilities and for pairs, so it is a multiple of their common divisor."""
        need(sign == 1, "only the least cost of an assignment can be bounded")
        least, cells = self.tree(self.A, self.B, self.D, evidence["tree"]), list(product(range(self.n), repeat=2))
        flows, distances = ({(M[i][k], M[k][i] * (i != k), i == k) for i, k in cells} for M in (self.A, self.B))
        spacing = gcd(*{a * b + c * d for a, c, own in flows for b, d, same in distances if own == same}) or 1
        return Fraction(-(-least // spacing) * spacing if whole(evidence["round"], 0, 1) else least, self.over)

    def tree(self, A: Matrix, B: Matrix, D: Matrix, node: Any) -> Fraction:
        """Return a lower bound at a node: by trying all permutations, by its multipliers Z, or by its children.

        The children put one facility at each place, or each facility at one place, which turns its terms into linear
        costs D. A child is as good as an earlier one if a permutation that leaves A or B, and D, as they are maps it
        there. A child that puts i at j can "inherit" n t + x'Zx from its parent, and count only the terms with x_ij. It
        takes one from each row and column: at least the rows' minima, plus the columns' minima of what is then left.
        """
        if (n := len(A)) <= MOST_PERMUTED and node == "all":
            return Fraction(min(cost(A, B, D, p) for p in permutations(range(n))))
        if "split" not in node or "inherit" in node["children"]:
            Z, over = pieces(node["Z"], range(n * n)), whole(node["over"], 1, LARGEST)
            own = self.leaf(A, B, D, Z, over, node)
            if "split" not in node:
                return own
        by_place, fixed, bounds = whole(node["split"][0], 0, 1), whole(node["split"][1], 0, n - 1), []
        need(len(node["children"]) == n, "a child is missing")
        for other, child in enumerate(node["children"]):
            i, j = (other, fixed) if by_place else (fixed, other)
            if type(child) is list:
                M, linear = (A, [list(v) for v in zip(*D, strict=True)]) if by_place else (B, D)
                need(sorted(wholes(child)) == list(range(n)) and child[other] < other, "a symmetry is no step back")
                image = [[row[b] for b in child] for row in [M[a] for a in child] + linear]
                need(image == M + linear, "a symmetry does not keep the data")
            elif child == "inherit":
                rows = without(pieces([*Z[i * n + j], 0, *(z[i * n + j] for z in Z[i * n + j + 1 :])], [n] * n), i, j)
                left = zip(*([z - min(row) for z in row] for row in rows), strict=True)
                bounds.append(own + Fraction((sum(map(min, rows)) + sum(map(min, left))) * self.over, over))
            else:
                added = [[d + A[a][i] * B[p][j] + A[i][a] * B[j][p] for p, d in enumerate(D[a])] for a in range(n)]
                rest = self.tree(without(A, i, i), without(B, j, j), without(added, i, j), child)
                bounds.append(D[i][j] + A[i][i] * B[j][j] + rest)
        return min(bounds)

    def leaf(self, A: Matrix, B: Matrix, D: Matrix, Z: Matrix, over: int, node: Any) -> Fraction:
        """Return n t, after showing that the cost is at least n t + x'Zx. The triangle Z lists each pair once.

        Here x[i n + j] is 1 if facility i is at place j. So x'x = n, and x'Zx >= 0 if Z is negative only at pairs that
        share a facility or a place. The cost less x'Zx + t x'x has to be PSD on the x whose rows and columns all have
        one sum. Those are spanned by the matrix of ones, and by the (e_i - e_n)(e_j - e_n)' with their four corners.
        """
        n, (t,), M = len(A), wholes([node["t"]]), list[Any]()
        for (i, j), row in zip(cells := list(product(range(n), repeat=2)), Z, strict=True):
            signs = (z >= 0 or i == k or j == q for z, (k, q) in zip(row, cells, strict=False))
            need(all(signs), "a product of two assignments has a negative multiplier")
            terms = zip([over * a * b for a in A[i] for b in B[j]], chain(row, [t], repeat(0)), strict=False)
            M.append([v - z * self.over for v, z in terms])
            M[-1][i * n + j] += over * D[i][j]
        corners = [(i * n + j, i * n + n - 1, j - n) for i, j in cells if max(i, j) < n - 1]
        for _ in ("columns", "rows"):
            M = list(zip(*([v[a] - v[b] - v[c] + v[-1] for a, b, c in corners] + [sum(v)] for v in M), strict=True))
        nonnegative(M, node["bits"])
        return Fraction(n * t * self.over, over)


class Partition:
    """Items are divided into `fewest` to k parts. f is a constant plus Σ C_ij Y_ij / `over`, for a form C.

    Y_ij is 0 unless i and j share a part. Then it is 1 / size^power, where the size of that part is at most n - k + 1
    if the power is 1. At a node the items are merged into groups, with a list of `sizes`, and some pairs are `apart`.
    """

    n = k = over = fewest = power = 0

    def tree(self, C: Form, hard: Form, items: list[int], steps: Any) -> list[Fraction]:
        """Return lower bounds on Σ C_ij Y_ij that cover all partitions of the items that keep the `hard` pairs apart.

        The steps visit the nodes depth first. "split" covers a node by putting two items together, and then apart.
        """
        waiting, bounds = [({k: (position, 1) for position, k in enumerate(items)}, hard)], list[Fraction]()
        for rule, data in steps:
            frame, hard = waiting.pop()
            if rule == "split":
                i, j = (frame[k][0] for k in wholes(data))
                need(i < j and len(waiting) * (len(frame) + len(hard)) <= 16 * MOST_SIZE, "a branch is not allowed")
                together = {k: (i if p == j else p - (p > j), 1) for k, (p, _) in frame.items()}
                waiting += [(frame, hard | {(data[0], data[1]): 1}), (together, hard)]
            else:
                sizes = [size for _, size in sorted(Counter(frame.values()).items())]
                node = substituted(C, frame), substituted(hard, frame), sizes
                bounds += self.tried(*node) if (rule, data) == ("all", 0) else [self.leaf(*node, data)]
        need(not waiting, "a branch is missing")
        return bounds

    def tried(self, C: Form, apart: Form, sizes: list[int]) -> list[Fraction]:
        """Return the values of all partitions at a node. Each group in turn joins a part, or else begins a new one."""
        ways: list[list[list[int]]] = [[]]
        for v in range(n := whole(len(sizes), 1, MOST_ORDER)):
            ways = [[*x[:c], [v, *own], *x[c + 1 :]] for x in ways for c, own in enumerate([*x, []][: self.k])]
            ways = [x for x in ways if not any((v, u) in apart for own in x if own[0] == v for u in own)]
            ways = [x for x in ways if len(x) + n - 1 - v >= self.fewest]
            need(len(ways) <= max(1, MOST_TRIED // n**2), "a node has too many partitions to try")
        costs = {p: sum(C.get(pair, 0) for pair in product(p, p)) for p in set(map(tuple, chain(*ways)))}
        values = {p: Fraction(v, sum(sizes[i] for i in p) ** self.power) for p, v in costs.items()}
        return [sum((values[tuple(own)] for own in x), Fraction(0)) for x in ways]

    def leaf(self, C: Form, apart: Form, sizes: list[int], data: Any) -> Fraction:
        """Return a lower bound at a node, from a PSD form S and multiples of cuts. `least` bounds what is left, R.

        A cut is a sum b of signed groups. Its total t in a part is whole, so t (t - 1) >= 0. And b'Yb - Σ b_i Y_ii adds
        up t (t - 1) / size^power over the parts. Σ t (t - 1) is least if the k totals are as equal as they can be.
        """
        (values, over), n = ratios(data["values"]), whole(len(sizes), 1, MOST_ORDER)
        own, ys, *S = pieces(values, [(n + 1) * self.power, len(data["cuts"]), *range(1, n + 1)])
        nonnegative(S, data["bits"])
        R = [[C.get((i, j), 0) * over - s * self.over for j, s in enumerate(row)] for i, row in enumerate(S)]
        signed, gained = {e * (i + 1): (i, e) for i in range(n) for e in (1, -1)}, 0
        for y, b in zip(ys, ([signed[k] for k in wholes(b)] for b in data["cuts"]), strict=True):
            need(y >= 0 and len(b) <= 16, "a cut is negative, or too long")
            for (i, e), (j, f) in product(b, b):
                R[max(i, j)][min(i, j)] -= e * f * y * self.over
            for i, e in b:
                R[i][i] += e * y * self.over
            t, larger = divmod(sum(e for _, e in b), self.k)
            gained += y * (self.k * t * (t - 1) + 2 * t * larger)
        of_cuts = Fraction(gained * self.over, (self.n - self.k + 1) ** self.power)
        return Fraction(of_cuts + self.least(R, S, own, apart, sizes), over)

    def least(self, R: Matrix, S: Matrix, own: list[int], apart: Form, sizes: list[int]) -> Fraction:
        """With the power 0, Y - 11' / k is PSD, by Cauchy and Schwarz. Each Y_ij of R is taken at its best."""
        free = (v for i, row in enumerate(R) for j, v in enumerate(row) if i == j or (v < 0 and (i, j) not in apart))
        return Fraction(sum(map(sum, S)) * self.over, self.k) + sum(free)


class Labels(Partition):
    """Each vertex gets one of k labels, which differ on hard edges. f weighs the edges with equal labels, or a cut."""

    def __init__(self, statement: Any) -> None:
        n, is_cut = whole(statement["vertices"], 1, MOST_SIZE), statement["kind"] == "k-cut"
        self.n, self.k = n, whole(statement["parts" if is_cut else "frequencies"], 1, PRINTED)
        edges, self.over = table(statement["edges" if is_cut else "soft"], n, n)
        self.soft, self.total = [(i, j, -v if is_cut else v) for i, j, v in edges], sum(v for *_, v in edges) * is_cut
        self.hard = set(() if is_cut else zip(*(wholes(v, None, range(n)) for v in statement["hard"]), strict=True))
        self.words = f"the interference of {self.k} frequencies on {n} vertices, with {len(self.hard)} hard edges"
        if is_cut:
            self.words = f"the weight of a cut into at most {self.k} parts of a graph with {n} vertices"

    def value(self, evidence: Any) -> Fraction:
        x = wholes(evidence["x"], self.n, range(self.k))
        need(all(x[i] != x[j] for i, j in self.hard), "the ends of a hard edge have the same frequency")
        return Fraction(self.total + sum(v for i, j, v in self.soft if x[i] == x[j]), self.over)

    def bound(self, evidence: Any, sign: int) -> Fraction | None:
        """Add up the bounds of some subgraphs, each on the grid of its weights. Any other edge counts at its best."""
        given = ((sorted(set(wholes(own, None, range(self.n)))), steps) for own, steps in evidence["parts"])
        parts: list[Any] = [(Counter(), Counter(), own, steps) for own, steps in given]
        owner, total = {k: part for part in parts for k in part[2]}, Fraction(sign * self.total)
        for side, i, j, v in [*((0, i, j, sign * v) for i, j, v in self.soft), *((1, i, j, 1) for i, j in self.hard)]:
            if i in owner and owner.get(j) is owner[i]:
                owner[i][side][i, j] += v
            else:
                total += min(v, 0)
        for part in parts:
            if not (bounds := self.tree(*part)):
                return None
            grid = gcd(*part[0].values()) or 1
            total += -(-min(bounds) // grid) * grid if whole(evidence["round"], 0, 1) else min(bounds)
        return Fraction(total, self.over)


class Clusters(Partition):
    """Points are divided into k clusters, none of them empty. f adds up the squared distances to their means."""

    def __init__(self, statement: Any) -> None:
        (values, over), self.n = ratios(statement["points"]), whole(statement["count"], 1, MOST_SIZE)
        self.points, self.k = pieces(values, [len(values) // self.n] * self.n), whole(statement["clusters"], 1, self.n)
        self.squares, self.over = [sum(map(mul, p, p)) for p in self.points], over**2
        self.fewest, self.power = self.k, 1
        self.words = f"the k-means cost of {self.k} clusters of {self.n} points in {len(self.points[0])} dimensions"

    def value(self, evidence: Any) -> Fraction:
        need(set(x := wholes(evidence["x"], self.n)) == set(range(self.k)), "the labels are not those of k clusters")
        clusters = [[p for p, label in zip(self.points, x, strict=True) if label == k] for k in range(self.k)]
        means = (Fraction(sum(sum(v) ** 2 for v in zip(*own, strict=True)), len(own)) for own in clusters)
        return Fraction(sum(self.squares) - sum(means), self.over)

    def bound(self, evidence: Any, sign: int) -> Fraction:
        """f is Σ |p_i - p_j|² Y_ij over i > j. There is one tree, on all the points."""
        ((items, steps),), pairs = evidence["parts"], combinations(enumerate(self.points), 2)
        need(sign == 1 and items == list(range(whole(self.n, 1, MOST_ORDER))), "the bound is not on all the points")
        C = {(i, j): self.squares[i] + self.squares[j] - 2 * sum(map(mul, p, q)) for (j, q), (i, p) in pairs}
        return Fraction(min(self.tree(C, {}, items, steps)), self.over)

    def least(self, R: Matrix, S: Matrix, own: list[int], apart: Form, sizes: list[int]) -> Fraction:
        """With the power 1, Y is PSD, Σ w_i Y_ii = k, and Σ_j w_j Y_ij = 1 for each i, where w has the sizes.

        Multiples t and y_i of these equalities are taken from R. Row i of the rest is at least its least R_ij / w_j.
        """
        (t, *y), w = (v * self.over for v in own), sizes
        least = [row[i] // w[i] - t - y[i] for i, row in enumerate(R)]
        for i, j in ((i, j) for j, i in combinations(range(len(w)), 2) if (i, j) not in apart):
            twice = R[i][j] - y[i] * w[j] - y[j] * w[i]
            least[i], least[j] = min(least[i], twice // (2 * w[j])), min(least[j], twice // (2 * w[i]))
        return Fraction(sum(y) + self.k * t + sum(least))


class Polynomial:
    """f and the rows are polynomials in letters. A row is 0 if it is one of the equalities, and otherwise it is >= 0.

    The letters are all variables, or all operators. A polynomial in operators stands for the real part of its expected
    value in a state. An operator has norm at most 1, and is self-adjoint, except for the number i.
    """

    def __init__(self, statement: Any) -> None:
        self.kinds, self.n = (kinds := [kind for kind, _, _ in statement["letters"]]), len(kinds)
        self.commutes, parties = set(kinds) <= {"real", "binary", "spin"}, ("observable", "projector")
        need(self.commutes or set(kinds) <= {*parties, "X", "Z", "i"}, "a letter is unknown, or out of place", Damaged)
        need(all(a == "X" for a, b in pairwise(["", *kinds]) if b == "Z"), "a Z does not follow its X", Damaged)
        letters = enumerate(statement["letters"])  # each has a kind, and the numbers of its party and of its setting
        self.sites = [(1, *wholes(own)) if kind in parties else (0, k) for k, (kind, *own) in letters]
        self.f, *self.given = map(self.terms, [statement["objective"], *statement["rows"]])
        self.equalities = set(wholes(statement["equalities"], None, range(len(self.given))))
        counts = " and ".join(f"{count} {kind}" for kind, count in Counter(kinds).items()) or "no"
        head, noun = ("a", "variables") if self.commutes else ("the expected value of a", "operators")
        self.words = f"{head} polynomial in {counts} {noun}, with {len(self.given)} constraints"

    def terms(self, listed: Any) -> Terms:
        """Return the terms of a polynomial that is listed as its words and a vector of their coefficients."""
        words, (values, over) = [tuple(wholes(word, None, range(self.n))) for word in listed[0]], ratios(listed[1])
        return [(word, Fraction(v, over)) for word, v in zip(words, values, strict=True)]

    def value(self, evidence: Any) -> Fraction:
        x, over = ratios(evidence["x"], self.n)
        for v, kind in zip(x, self.kinds, strict=True):
            allowed = {"real": [v], "binary": [0, over], "spin": [-over, over]}
            need(v in allowed.get(kind, []), "a letter cannot have its value")
        f, *g = (sum(v * Fraction(prod(x[k] for k in w), over ** len(w)) for w, v in p) for p in [self.f, *self.given])
        need(all(v == 0 if r in self.equalities else v >= 0 for r, v in enumerate(g)), "a row fails at the point")
        return Fraction(f)

    def added(self, terms: Iterable[tuple[Word, Any]]) -> Terms:
        """Return the sum of some terms, after these rules have simplified their words. Here a binary letter is a spin.

        Letters commute unless they have one party, but a Z anticommutes with the X before it. Two projectors of one
        setting are orthogonal, and P² = P. Also i² = -1, and any other letter but a real variable has the square 1.
        """
        total, kinds, sites = defaultdict[Word, Any](int), self.kinds, self.sites
        for word, v in terms:
            swaps, kept = sum(kinds[a] == "Z" and a == b + 1 for a, b in combinations(word, 2)), list[int]()
            for k in sorted(word, key=lambda k: sites[k][:2]):
                if kept and kinds[k] == kinds[kept[-1]] == "projector" and sites[k] == sites[kept[-1]]:
                    v *= k == kept[-1]
                elif kept and k == kept[-1] and kinds[k] != "real":
                    swaps += kinds[kept.pop()] == "i"
                else:
                    kept.append(k)
            total[tuple(kept)] += -v if swaps % 2 else v
        return [(word, v) for word, v in total.items() if v]

    def times(self, p: Terms, *others: Terms) -> Terms:
        for q in others:
            p = self.added((u + w, a * b) for u, a in p for w, b in q)
        return p

    def replaced(self, p: Terms, images: dict[int, Terms]) -> Terms:
        """Return p with a polynomial in place of each letter that has one of the `images`."""
        return self.added(chain(*(self.times([((), v)], *(images.get(k, [((k,), 1)]) for k in w)) for w, v in p)))

    def adjoint(self, word: Word, v: Any) -> tuple[Word, Any]:
        return word[::-1], v * (-1) ** sum(self.kinds[k] == "i" for k in word)

    def bound(self, evidence: Any, sign: int) -> Fraction:
        """Put (1 + s) / 2 for each binary variable, prove some lemmas, shift the real variables, and bound f.

        A lemma adds a row: the square of a polynomial, or one that is shown to be >= 0. One of the form c + e x, with
        e = ±1, gives x the limit c on side e. A shift puts c + r t for x, which loses no point if r > 0, or if the
        limits leave only x = c.
        """
        binary, real = ([k for k, kind in enumerate(self.kinds) if kind == name] for name in ("binary", "real"))
        halves: dict[int, Terms] = {k: [((), Fraction(1, 2)), ((k,), Fraction(1, 2))] for k in binary}
        f, *rows = (self.replaced(p, halves) for p in [[(w, sign * v) for w, v in self.f], *self.given])
        limits = {(k, e): Fraction(1) for k, kind in enumerate(self.kinds) if kind != "real" for e in (1, -1)}
        for p, parts in ((self.added(self.terms(listed)), parts) for listed, parts in evidence["lemmas"]):
            need(self.commutes and (parts is None or self.least(p, parts, rows, limits) >= 0), "a lemma does not hold")
            rows.append(self.times(p, p) if parts is None else p)
            if parts is not None and [(len(w), abs(v)) for w, v in p if w] == [(1, 1)]:
                limits |= {(w[0], v): dict(p).get((), 0) for w, v in p if w}
        (centre, a), (radius, b) = ratios(evidence["centre"], self.n), ratios(evidence["radius"], self.n)
        shifts: dict[int, Terms] = {k: [((), Fraction(centre[k], a)), ((k,), Fraction(radius[k], b))] for k in real}
        for (k, ((_, c), (_, r))), e in product(shifts.items(), (1, -1)):
            need(r > 0 or limits.get((k, e)) == -e * c, "a shift of a variable loses points")
            if (k, e) in limits:
                limits[k, e] = Fraction(limits[k, e] + e * c, r or 1)
        f, *rows = (self.replaced(p, shifts) for p in [f, *rows])
        return self.least(f, evidence["parts"], rows, limits)

    def least(self, p: Terms, parts: Any, rows: list[Terms], limits: Any) -> Fraction:
        """Return a lower bound on p, which is at least p less any parts that are >= 0 at the feasible points.

        A part is a product of rows times Σ Q_ij u_i* u_j, for words u and a PSD form Q. If one of its rows is an
        equality, any polynomial will do instead. A row in operators only holds in expectation, so only a number may
        multiply it. Of what is left, each term but the constant counts at its worst within the limits. Before that it
        is averaged with its adjoint, which has the same real part.
        """
        rest = list(p)
        for factors, listed, vector, bits in parts:
            words, (values, over) = [tuple(wholes(word, None, range(self.n))) for word in listed], ratios(vector)
            need(self.commutes or not factors or (len(factors), words) == (1, [()]), "a row in operators has a factor")
            if self.equalities.intersection(wholes(factors, None, range(len(rows)))):
                multiplier = self.added(zip(words, values, strict=True))
            else:
                nonnegative(Q := pieces(values, range(1, whole(len(words), 1, MOST_ORDER) + 1)), bits)
                left = zip((self.adjoint(word, 1) for word in words), Q, strict=True)
                multiplier = self.added((u + words[j], e * v) for (u, e), row in left for j, v in enumerate(row))
            rest += self.times([((), Fraction(-1, over))], *(rows[r] for r in factors), multiplier)
        twice = dict(self.added(chain(rest := self.added(rest), starmap(self.adjoint, rest))))
        need(all((k, e) in limits for k in set(chain(*twice)) for e in (1, -1)), "a term that is left has no bound")
        worst = (-abs(v) * prod(max(limits[k, 1], limits[k, -1]) for k in w) if w else v for w, v in twice.items())
        return Fraction(sum(worst), 2)


# Each kind of statement has its class, and its number of keys. All are needed, so none can be passed over.
KINDS: dict[str, Any] = {"conic": (Conic, 6), "quadratic": (Quadratic, 7), "cut": (Quadratic, 4)}
KINDS |= {"stable set": (Quadratic, 4), "assignment": (Assignment, 5), "frequencies": (Labels, 6)}
KINDS |= {"k-cut": (Labels, 5), "clusters": (Clusters, 5), "polynomial": (Polynomial, 6)}
# What has been proved: `lower` and `upper` are Fractions or None, and `words` has the problem and the result as text.
Verdict = namedtuple("Verdict", "lower upper infeasible words")


def distinct(pairs: list[Any]) -> dict[str, Any]:
    need(len(dict(pairs)) == len(pairs), "a key is given twice")
    return dict(pairs)


def parsed(file: Any) -> Any:
    """Return the contents of a binary file that can peek, after checking its limits, its format and its version."""
    try:
        file = gzip.open(file) if file.peek(2)[:2] == GZIP else file  # noqa: SIM115
        data = b"".join(islice(iter(lambda: file.read(2**20), b""), MOST_BYTES // 2**20 + 1))
        need(len(data) <= MOST_BYTES, f"it has more than {MOST_BYTES} bytes")
        marks = data.translate(None, bytes(set(range(256)) - set(b'[]{}"')))
        need(len(marks) <= 2 * MOST_LISTS, f"it has more than {MOST_LISTS} lists and strings")
        depths = accumulate((mark in b"[{") - (mark in b"]}") for mark in marks)
        need(max(depths, default=0) <= MOST_DEPTH, f"its lists are nested more than {MOST_DEPTH} deep")
        proof = json.loads(data.decode("ascii"), parse_float=int, parse_constant=int, object_pairs_hook=distinct)
        need(type(proof) is dict and proof.get("format") == FORMAT, "it does not say that it is a proof")
        need(proof.get("version") == VERSION, f"its format version is not {VERSION}, so it may need a later checker")
    except Exception as error:  # gzip and json fail on a damaged file in many ways
        raise Damaged(str(error)[:200] or type(error).__name__) from None
    return proof


def verified(proof: Any) -> Verdict:
    """Return what the contents of a proof file prove, or raise `Refused` or `Damaged`."""
    try:
        need(bool(proof.keys() & {"point", "bound", "ray"}), "it proves nothing")
        kind, keys = KINDS[(statement := proof["statement"])["kind"]]
        need(len(statement) == keys, "the statement lacks a key, or has one that is not known", Damaged)
        problem, sign = kind(statement), -1 if whole(statement["maximize"], 0, 1) else 1
        value = problem.value(proof["point"]) if "point" in proof else None
        least = problem.bound(proof["bound"], sign) if "bound" in proof else None
        need("ray" not in proof or (zero := problem.bound(proof["ray"], 0)) is None or zero > 0, "the ray has no value")
        ends, words = [least and sign * least, value][::sign], []
        for k, (end, e, side) in enumerate(zip(ends, (1, -1), ("least", "most"), strict=True)):
            if end is not None:
                need(abs(end) < PRINTED, "a bound is too large to print", Damaged)
                end = ends[k] = end if end.denominator <= PRINTED else Fraction(e * end * PRINTED // 1, e * PRINTED)
                digits = decimal.Context(25, decimal.ROUND_FLOOR if e > 0 else decimal.ROUND_CEILING)
                words.append(f"at {side} {digits.divide(end.numerator, end.denominator)}")
    except Exception as error:
        fault = f"a part is missing, malformed or too large ({type(error).__name__}: {str(error)[:200]!a})"
        raise (error if isinstance(error, Refused | Damaged) else Damaged(fault)) from None
    infeasible = "ray" in proof or ("bound" in proof and least is None)
    claim = "the optimum is " + (f"exactly {ends[0]}" if ends[0] == ends[1] else " and ".join(words))
    digest = sha256(json.dumps(statement, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
    text = f"Problem: {'maximise' if sign < 0 else 'minimise'} {problem.words}.\nIts SHA-256: {digest}\nProved: "
    return Verdict(ends[0], ends[1], infeasible, text + ("no point is feasible." if infeasible else claim + "."))


if __name__ == "__main__":  # The exit status is 0 if the proof holds, 1 if it is refused, and 2 for bad input.
    try:
        with open(sys.argv[1] if len(sys.argv) == 2 else "", "rb") as given:
            print(verified(parsed(given)).words)
    except (OSError, Damaged, Refused) as fault:
        print("Refused:" if isinstance(fault, Refused) else "Cannot read the proof:", fault, file=sys.stderr)
        sys.exit(1 if isinstance(fault, Refused) else 2)
