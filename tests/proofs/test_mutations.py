"""Real proofs, changed at random. The checker may refuse them, or prove less, but must never say anything false."""

import copy
import gzip
import json
import random
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import Problem, cones, models, quadratic, solve, solve_global
from sdpadmm.polynomial import minimize, observables, paulis, projectors, variables
from sdpadmm.proofs import checker

from ..tree.enumerated import weights
from .truth import contents, is_true, optimum_of, read

GRID = np.abs(np.arange(4)[:, None] - np.arange(4))
FLOWS = np.array([[0, 5, 2, 4], [5, 0, 3, 0], [2, 3, 0, 7], [4, 0, 7, 0]])


def with_rows(rng):
    Q, A = 100 * weights("signed", 7, rng) + weights("plain", 7, rng), rng.integers(1, 6, (1, 7))
    return models.quadratic_program(Q, A_eq=np.ones((1, 7)), b_eq=[3], A_ineq=-A, b_ineq=[-7], binary=True)


def apart(rng):
    W = np.zeros((9, 9))
    W[:4, :4], W[4:8, 4:8], W[8, 1], W[1, 8] = 1 - np.eye(4), weights("signed", 4, rng), 3, 3
    return models.maxcut(W)


TREES = {
    "cut": lambda rng: models.maxcut(100 * weights("ties", 7, rng) + weights("signed", 7, rng)),
    "parts": apart,
    "rows": with_rows,
    "stable set": lambda rng: models.theta(np.roll(np.eye(7), 1, 1) + np.roll(np.eye(7), -1, 1)),
    "assignment": lambda rng: models.qap(100 * FLOWS + np.diag([1, 0, 0, 0]), GRID + np.eye(4)),
    "k-cut": lambda rng: models.max_k_cut(100 * weights("ties", 5, rng) + weights("signed", 5, rng), 3),
    "k-means": lambda rng: models.kmeans([[0, 0], [9, 0], [12, 8], [4, 14], [-3, 8]], 2),
}
ROOTS = {
    "frequencies": lambda rng: models.fap(weights("plain", 5, rng), np.eye(5, k=4) + np.eye(5, k=-4), 2),
    "clusters": lambda rng: models.kmeans(rng.integers(9, size=(5, 2)), 2),
    "triangles": lambda rng: models.maxcut(weights("ties", 5, rng), triangles=True),
}
# Each has its optimum, by hand.
CONIC = {
    "matrix": (Problem([[2, 1], [1, 2]], [np.eye(2)], [1]), 1),
    "face": (Problem(np.diag([1, 2, 3]), [np.ones((3, 3)), *map(np.diag, np.eye(3))], [0, 1, 1, 1]), 6),
    "cone": (Problem([1, 0, 0], np.eye(3)[1:], [3, 4], cones=cones.SecondOrder(3)), 5),
    "square": (Problem([-1, -2], Q=quadratic.Matrix([[1, 2], [2, 4]]), cones=cones.NonNegative(2)), Fraction(-1, 2)),
}
(x, y), (A, B), (P, Q), (X, Y, Z) = variables(2), observables(2, 2), projectors([3, 2], [2]), paulis(1)
b, s = variables(2, "binary"), variables(2, "spin")
# Each is minimised, and has its optimum by hand.
POLYNOMIAL = {
    "box": (x * y - x, [x >= -1, x <= 3, y * y + x <= 4, y >= 0], -3),
    "no range": (x**4 + y**4 - 4 * x * y, [], -2),
    "discrete": (b @ s * 3 - b[0] * b[1] * s[0] + 2 * s[1], [b.sum() + s[0] == 1, s.sum() <= b[0]], -7),
    "observables": (A[0] * B[0] + A[1] * B[1], [A[0] * B[0] >= 0], -1),
    "projectors": (P[0][0] * Q[0][0] - P[0][1] - P[0][0], [P[1][0] == 1], -1),
    "qubit": (X[0] + 2 * Y[0] + 2 * Z[0], [], -3),
}


def places(value, path=()):
    """Yields the path of each part of a JSON value."""
    yield path
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield from places(value[key], (*path, key))


def by_kind(document, rng, count):
    """Some paths of each kind, where two paths are of one kind if they differ only in indices past the first few."""
    kinds = defaultdict(list)
    for path in list(places(document))[1:]:
        kinds[tuple(key if isinstance(key, str) else min(key, 1) for key in path)].append(path)
    return [path for own in kinds.values() for path in rng.sample(own, min(count, len(own)))]


def holder_of(document, path):
    for key in path[:-1]:
        document = document[key]
    return document


def mutants(document, rng):
    """Yields the document with a number changed, or with a part dropped or doubled. It is restored after each."""
    for path in by_kind(document, rng, 1):
        holder, key = holder_of(document, path), path[-1]
        before, old = copy.copy(holder), holder[key]
        for new in {old + 1, old - 1, -old, 2 * old, 0} - {old} if type(old) is int else ():
            holder[key] = new
            yield path
        del holder[key]
        yield path
        if isinstance(holder, list):
            holder[key:key] = [old, old]
            yield path
            holder[:] = before
        else:
            holder[key] = old


def verdict_or_none(document):
    try:
        return checker.verified(document)
    except (checker.Refused, checker.Damaged):
        return None


@pytest.mark.parametrize("name", TREES | ROOTS)
def test_no_change_to_a_discrete_proof_gives_a_false_verdict(name, real_leaves, unaided):
    problem = (TREES | ROOTS)[name](np.random.default_rng(1))
    document = contents((solve_global if name in TREES else solve)(problem, certify=True).proof)
    optimum, accepted, refused = optimum_of(statement := document["statement"]), 0, 0
    for path in mutants(document, random.Random(0)):
        if (verdict := verdict_or_none(document)) is None:
            refused += 1
            continue
        accepted += 1
        truth = optimum_of(statement) if path[0] == "statement" else optimum
        assert is_true(verdict, truth, statement["maximize"]), path
    assert accepted > 10 and refused > 30


@pytest.mark.parametrize("name", CONIC | POLYNOMIAL)
def test_no_change_to_the_evidence_gives_a_false_verdict(name):
    *problem, optimum = (CONIC | POLYNOMIAL)[name]
    proof = (solve if name in CONIC else minimize)(*problem, certify=True).proof
    assert optimum - 1e-3 < proof.lower <= optimum
    document = contents(proof)
    evidence = {key: document[key] for key in ("point", "bound") if key in document}
    verdicts = [
        verdict_or_none({"statement": document["statement"]} | evidence) for _ in mutants(evidence, random.Random(0))
    ]
    assert all(verdict is None or is_true(verdict, optimum, False) for verdict in verdicts)
    assert 10 < verdicts.count(None) < len(verdicts)


@pytest.mark.parametrize("name", ["cut", "rows", "assignment"])
def test_a_tree_without_any_one_of_its_steps_is_refused(name, real_leaves, unaided):
    document = contents(solve_global(TREES[name](np.random.default_rng(1)), certify=True).proof)
    is_step = (
        (lambda path: path[-2] == "children") if name == "assignment" else lambda path: len(path) == 5 and path[3] == 1
    )
    paths = [path for path in places(document) if len(path) > 2 and path[0] == "bound" and is_step(path)]
    assert len(paths) > 2
    for path in paths:
        step = holder_of(document, path).pop(path[-1])
        assert verdict_or_none(document) is None, path
        holder_of(document, path).insert(path[-1], step)
    assert checker.verified(document).lower == optimum_of(document["statement"])


@pytest.fixture(scope="module")
def documents():
    rng = np.random.default_rng(0)
    problems = [make(rng) for make in (TREES | ROOTS).values()] + [problem for problem, _ in CONIC.values()]
    results = [solve(problem, certify=True, tol=1e-3) for problem in problems]
    results += [minimize(f, rules, certify=True) for f, rules, _ in POLYNOMIAL.values()]
    return [contents(result.proof) for result in results]


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.sampled_from([2**70, "", "all", "psd", "0x1f", "inherit", "bb", "é"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "Z", "split"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(seed=st.integers(0, 10**6), junk=JUNK)
def test_junk_in_any_place_gets_a_verdict_or_a_refusal(documents, seed, junk):
    rng = random.Random(seed)
    document = json.loads(json.dumps(rng.choice(documents)))
    path = rng.choice(by_kind(document, rng, 1))
    holder_of(document, path)[path[-1]] = junk
    try:
        assert "Proved" in read(checker, json.dumps(document).encode()).words
    except (checker.Refused, checker.Damaged) as error:
        assert str(error).isprintable()


def test_damaged_bytes_get_a_verdict_or_a_refusal(documents):
    rng, refused = random.Random(0), 0
    for _ in range(1500):
        data = json.dumps(rng.choice(documents)).encode()
        data = bytearray(gzip.compress(data) if rng.random() < 0.3 else data)
        start = rng.randrange(len(data))
        data[start : start + rng.choice([0, 1, 1, 5, 10**6])] = rng.choice(
            [b"", b"[", b"-", b"e9", b".5", b"NaN", b"9" * 5000, rng.randbytes(2)]
        )
        try:
            read(checker, bytes(data))
        except (checker.Refused, checker.Damaged):
            refused += 1
    assert 1000 < refused < 1500
