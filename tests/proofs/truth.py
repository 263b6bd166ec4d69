"""The optimum of a proof file's discrete statement, by trying every point, with no code of the checker's."""

import gzip
import io
import itertools
import json
import math
from fractions import Fraction

from sdpadmm.proofs.proof import packed


def contents(proof):
    return json.loads(gzip.decompress(packed(proof)))


def read(checker, data):
    return checker.verified(checker.parsed(io.BufferedReader(io.BytesIO(data))))


def vector(parts):
    return [sum(Fraction(part[k], part[0]) for part in parts) for k in range(1, len(parts[0]))]


def terms(columns):
    return list(zip(*columns[:-1], vector(columns[-1]), strict=True))


def cut_values(statement):
    edges = terms(statement["edges"])
    for sides in itertools.product((0, 1), repeat=statement["vertices"]):
        yield sum(weight for i, j, weight in edges if sides[i] != sides[j])


def stable_values(statement):
    weights, edges = vector(statement["weights"]), list(zip(*statement["edges"], strict=True))
    for x in itertools.product((0, 1), repeat=len(weights)):
        if not any(x[i] and x[j] for i, j in edges):
            yield sum(itertools.compress(weights, x))


def binary_values(statement):
    assert set(statement["variables"]) <= {"b"}
    objective, rows = terms(statement["objective"]), terms(statement["rows"])
    for w in itertools.product((1,), *[(0, 1)] * len(statement["variables"])):
        values = dict.fromkeys((row for row, *_ in rows), 0)
        for row, i, j, value in rows:
            values[row] += value if w[i] and w[j] else 0
        if all(value == 0 or (value > 0 and row >= statement["equalities"]) for row, value in values.items()):
            yield sum(value for i, j, value in objective if w[i] and w[j])


def assignment_values(statement):
    n, A, B = statement["size"], vector(statement["A"]), vector(statement["B"])
    for p in itertools.permutations(range(n)):
        yield sum(A[i * n + k] * B[p[i] * n + p[k]] for i in range(n) for k in range(n))


def frequency_values(statement):
    soft, hard, n = terms(statement["soft"]), list(zip(*statement["hard"], strict=True)), statement["vertices"]
    for x in itertools.product(range(min(statement["frequencies"], n)), repeat=n):
        if all(x[i] != x[j] for i, j in hard):
            yield sum(weight for i, j, weight in soft if x[i] == x[j])


def k_cut_values(statement):
    edges, n = terms(statement["edges"]), statement["vertices"]
    for x in itertools.product(range(min(statement["parts"], n)), repeat=n):
        yield sum(weight for i, j, weight in edges if x[i] != x[j])


def cluster_values(statement):
    n, k, values = statement["count"], statement["clusters"], vector(statement["points"])
    columns = [values[d :: len(values) // n] for d in range(len(values) // n)]
    for x in itertools.product(range(k), repeat=n):
        if len(set(x)) == k:
            groups = [
                [v for v, label in zip(column, x, strict=True) if label == own]
                for own in range(k)
                for column in columns
            ]
            yield sum((v - sum(group) / len(group)) ** 2 for group in groups for v in group)


def polynomial_values(statement):
    domains = [{"binary": (0, 1), "spin": (-1, 1)}[kind] for kind, _, _ in statement["letters"]]
    listed = [statement["objective"], *statement["rows"]]
    polynomials = [list(zip(words, vector(values), strict=True)) for words, values in listed]
    for x in itertools.product(*domains):
        f, *rows = (sum(value * math.prod(x[k] for k in word) for word, value in p) for p in polynomials)
        if all(value == 0 if row in statement["equalities"] else value >= 0 for row, value in enumerate(rows)):
            yield f


VALUES = {"polynomial": polynomial_values, "cut": cut_values, "stable set": stable_values, "quadratic": binary_values}
VALUES |= {"assignment": assignment_values, "frequencies": frequency_values, "clusters": cluster_values}
VALUES |= {"k-cut": k_cut_values}


def optimum_of(statement):
    """It is None if no point is feasible."""
    return (max if statement["maximize"] else min)(VALUES[statement["kind"]](statement), default=None)


def is_true(verdict, optimum, maximize):
    """An infeasible problem has the optimum inf if it minimises, so then only a feasible point would be false."""
    if optimum is None:
        return (verdict.lower if maximize else verdict.upper) is None
    below, above = verdict.lower is None or verdict.lower <= optimum, verdict.upper is None or optimum <= verdict.upper
    return below and above and not verdict.infeasible
