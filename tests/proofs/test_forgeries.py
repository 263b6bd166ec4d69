"""Proofs that are written by hand: true ones, and for each condition of the checker one that only it stops."""

import ast
import copy
import gzip
import json
import traceback
import types
from fractions import Fraction
from pathlib import Path

import pytest

from sdpadmm.proofs import checker

from .truth import is_true, read

SOURCE = Path(checker.__file__).read_text(encoding="utf-8")


def columns(width, terms):
    return [*([term[k] for term in terms] for k in range(width)), [[1, *(term[-1] for term in terms)]]]


def proof(statement, **parts):
    return {"format": "sdpadmm proof", "version": 1, "statement": {"maximize": 0} | statement} | parts


def conic(variables, objective=(), constraints=(), rows=(), **parts):
    data = {"objective": columns(2, objective), "rows": columns(2, rows)}
    return proof({"kind": "conic", "variables": variables, "constraints": list(constraints)} | data, **parts)


def at(*x, kernels=()):
    return {"x": [[1, *x]], "kernels": list(kernels), "bits": 30}


def dual(*zy, weights=(), squares=()):
    return {"zy": [[1, *zy]], "kernels": [], "bits": 30, "weights": [[1, *weights]], "squares": list(squares)}


def quadratic(variables, objective=(), rows=(), equalities=0, **parts):
    data = {"objective": columns(2, objective), "rows": columns(3, rows), "equalities": equalities}
    return proof({"kind": "quadratic", "variables": variables, "count": len({row[0] for row in rows})} | data, **parts)


def tree(n, *steps, merges=()):
    return {"round": 0, "merges": list(merges), "parts": [[list(range(1, n + 1)), list(steps)]]}


def leaf(*diagonal, cuts=((),), rows=(), products=(), over=1):
    multipliers = {"cuts": list(map(list, cuts)), "rows": list(rows), "products": list(products)}
    return ["leaf", {"over": over, "bits": 30, "diagonal": list(diagonal)} | multipliers]


def assignment(node=None, **parts):
    """The identity costs 2, and the exchange costs 1."""
    statement = {"kind": "assignment", "size": 2, "A": [[1, 1, 0, 0, 0]], "B": [[1, 2, 0, 0, 1]]}
    return proof(statement, **({"bound": {"round": 0, "tree": node}} if node else {}), **parts)


def frequencies(**parts):
    """Vertices 0 and 1 must differ. The other two edges cost 1."""
    soft = columns(2, [(0, 2, 1), (1, 2, 1)])
    return proof({"kind": "frequencies", "vertices": 3, "frequencies": 2, "soft": soft, "hard": [[0], [1]]}, **parts)


def clusters(**parts):
    return proof({"kind": "clusters", "count": 2, "clusters": 1, "points": [[1, 0, 2]]}, **parts)


def k_cut(k=2, n=3, **parts):
    """A triangle of weights 1, and any further vertices."""
    edges = columns(2, [(0, 1, 1), (0, 2, 1), (1, 2, 1)])
    return proof({"kind": "k-cut", "maximize": 1, "vertices": n, "parts": k, "edges": edges}, **parts)


def partition(n, *steps):
    return {"round": 0, "parts": [[list(range(n)), list(steps)]]}


def on_groups(*values, cuts=(), over=1):
    return ["leaf", {"values": [[over, *values]], "cuts": list(cuts), "bits": 9}]


TRIED, NO_FORM = ["all", 0], [0] * 6


def listed(terms):
    return [list(map(list, terms)), [[1, *terms.values()]]]


def polynomial(kinds, objective, rows=(), equalities=(), **parts):
    """All letters have one party and one setting. A polynomial is a dictionary from its words to their coefficients."""
    data = {"objective": listed(objective), "rows": list(map(listed, rows)), "equalities": list(equalities)}
    return proof({"kind": "polynomial", "letters": [[kind, 0, 0] for kind in kinds.split()]} | data, **parts)


def identity(n, *parts, lemmas=(), centre=0, radius=1):
    shift = {"centre": [[1, *[centre] * n]], "radius": [[1, *[radius] * n]]}
    return {"lemmas": [[listed(p), own] for p, own in lemmas], "parts": list(parts)} | shift


def part(rows, *values, words=((),)):
    return [rows, list(map(list, words)), [[1, *values]], 30]


def changed(document, **statement):
    return document | {"statement": document["statement"] | statement}


X, ALL, FREE, MATRIX = [(0, 1, 1)], ["all", []], [["free", 1]], [["psd", 2]]
MINUS_X, AT_LEAST_1, AT_MOST_1 = [(0, 1, -1)], [(0, 0, 0, -1), (0, 0, 1, 1)], [(0, 0, 0, 1), (0, 0, 1, -1)]
TRACE_1 = {"constraints": [["zero", 1]], "rows": [(0, 0, -1), (0, 1, 1), (0, 3, 1)]}
UNIT_DIAGONAL = {"constraints": [["zero", 2]], "rows": [(0, 0, -1), (0, 1, 1), (1, 0, -1), (1, 3, 1)]}
TRIANGLE = {"kind": "cut", "maximize": 1, "vertices": 3, "edges": columns(2, [(0, 1, 1), (0, 2, 1), (1, 2, 1)])}
ODD_CUT = leaf(-176, -26, -26, cuts=([25], [1], [2], [3]), over=100)
VALID = quadratic("b", X, point={"x": [[1, 0]]})
T, FROM_0, TO_2 = {(0,): 1}, ({(0,): 1}, [part([0], 1)]), ({(0,): -1, (): 2}, [part([1], 1)])
INTERVAL = [FROM_0[0], TO_2[0]]

# Each has the lower and the upper bound that it proves.
TRUE = {
    "a singular matrix": (
        conic(MATRIX, [(0, 2, 1)], **UNIT_DIAGONAL, point=at(1, -1, 1, kernels=[[0, [[1, 1]]]])),
        None,
        -1,
    ),
    "a dual point": (conic(MATRIX, [(0, 2, 1)], **UNIT_DIAGONAL, bound=dual(0, 0, 0, -1, -1)), -2, None),
    "a tangent": (conic(FREE, [(1, 1, 1), (0, 1, -2)], point=at(1), bound=dual(1)), -1, -1),
    "a square": (
        conic(
            [["free", 2]], [(1, 1, 1), (1, 2, 4), (2, 2, 4)], bound=dual(0, 0, weights=[1], squares=[[[1, 2], [1, 2]]])
        ),
        0,
        None,
    ),
    "two parts": (conic([["soc", 2]], X, point=at() | {"x": [[2, 1, 0], ["0x3", 1, "-0x2"]]}), None, Fraction(5, 6)),
    "a long number": (conic(FREE, X, point=at() | {"x": [[hex(3**3000), 1]]}), None, Fraction(1, checker.PRINTED)),
    "an odd cut": (proof(TRIANGLE, bound=tree(2, ODD_CUT)), None, Fraction(203, 100)),
    "rounding": (proof(TRIANGLE, point={"x": [[1, 0, 0]]}, bound=tree(2, ODD_CUT) | {"round": 1}), 2, 2),
    "a lossy merge": (proof(TRIANGLE, bound=tree(2, ALL, merges=[[1, 2, 1]])), None, 4),
    "a term of no part": (proof(TRIANGLE, bound=tree(1, ALL)), None, 3),
    "a branch": (quadratic("b", X, AT_LEAST_1, bound=tree(1, ["split", [0, 1]], ALL, ["empty", 0])), 1, None),
    "a product": (
        quadratic(
            "r",
            [(1, 1, -1)],
            [*AT_MOST_1, (1, 0, 0, 1), (1, 0, 1, 1)],
            bound=tree(1, leaf(-1, 0, products=[[0, [1], [1]]])),
        ),
        -1,
        None,
    ),
    "children": (assignment({"split": [0, 0], "children": ["all", "all"]}, point={"x": [1, 0]}), 1, 1),
    "labels": (frequencies(point={"x": [0, 1, 1]}, bound=partition(3, on_groups(*NO_FORM))), 0, 1),
    "a clique": (
        k_cut(point={"x": [0, 1, 1]}, bound=partition(3, on_groups(1, *NO_FORM, cuts=[[1, 2, 3]], over=2))),
        2,
        2,
    ),
    "together and apart": (k_cut(bound=partition(3, ["split", [0, 2]], on_groups(0, 0, 0), TRIED)), None, 2),
    "both clusterings": (clusters(bound=partition(2, TRIED)), 2, None),
    "a cluster": (clusters(point={"x": [0, 0]}, bound=partition(2, on_groups(-4, 2, 2, 2, 0, 2))), 0, 2),
    "a sum of squares": (
        polynomial(
            "real",
            {(0, 0): 1, (0,): -2},
            point={"x": [[1, 1]]},
            bound=identity(1, part([], 1, -2, 2, words=[(0,), ()])),
        ),
        -2,
        -1,
    ),
    "limits and a shift": (
        polynomial("real", {(0, 0): -1}, INTERVAL, bound=identity(1, lemmas=[FROM_0, TO_2], centre=1)),
        -4,
        None,
    ),
    "a binary letter": (polynomial("binary", {(0, 0): 4}, bound=identity(1)), 0, None),
    "orthogonal projectors": (polynomial("projector projector", {(0, 1): 5, (0, 0): 1}, bound=identity(2)), -1, None),
    "a product with no real part": (polynomial("X Z", {(0, 1): 1}, bound=identity(2)), 0, None),
}

# Each has the true optimum, or None if no point is feasible. Most would fool a checker that lacked one condition.
FALSE = {
    "indefinite": (conic(MATRIX, [(0, 2, 1)], **UNIT_DIAGONAL, point=at() | {"x": [[100, 100, -101, 100]]}), -1),
    "a huge entry": (conic(MATRIX, [(0, 2, 1)], **UNIT_DIAGONAL, point=at(1, -(2**40), 1)), -1),
    "a false kernel": (conic(MATRIX, [(0, 2, 1)], **UNIT_DIAGONAL, point=at(1, -2, 1, kernels=[[0, [[1, 1]]]])), -1),
    "an equation": (conic(MATRIX, [(0, 1, 1), (0, 3, 1)], **TRACE_1, point=at(0, 0, 0)), 1),
    "a free slack": (conic(FREE, X, [["nonneg", 1]], [(0, 0, 1), (0, 1, 1)], bound=dual(0, 0)), -1),
    "a negative entry": (conic([["nonneg", 1]], X, point=at(-1)), 0),
    "a negative head": (conic([["soc", 2]], X, point=at(-1, 0)), 0),
    "a long tail": (conic([["soc", 2]], [(0, 1, 1), (0, 2, 1)], point=at(1, -2)), 0),
    "an unknown cone": (conic([["positive", 1]], X, point=at(-1)), 0),
    "concave": (conic(FREE, [(1, 1, -1)], [["soc", 2]], [(0, 0, 1), (1, 1, 1)], bound=dual(0, 0, 0)), -1),
    "a negative square": (
        conic(
            FREE,
            [(1, 1, -1)],
            [["soc", 2]],
            [(0, 0, 1), (1, 1, 1)],
            bound=dual(0, 0, 0, weights=[-1], squares=[[[1], [1]]]),
        ),
        -1,
    ),
    "a ray of value 0": (conic([["nonneg", 1]], X, ray=dual(0)), 0),
    "not binary": (quadratic("b", MINUS_X, point={"x": [[1, 2]]}), -1),
    "not whole": (quadratic("i", [(1, 1, 1), (0, 1, -1)], point={"x": [[2, 1]]}), 0),
    "an inequality": (quadratic("b", X, AT_LEAST_1, point={"x": [[1, 0]]}), 1),
    "an equality": (quadratic("b", MINUS_X, [(0, 0, 1, 1)], 1, point={"x": [[1, 1]]}), 0),
    "a merge under rows": (
        quadratic(
            "bb",
            [(0, 1, 1), (0, 2, -1)],
            [(0, 0, 0, -1), (0, 0, 1, 1)],
            bound=tree(2, ["all", [0]], merges=[[1, 2, -1]]),
        ),
        0,
    ),
    "a merge with itself": (quadratic("b", MINUS_X, bound=tree(1, ALL, merges=[[-2, 0, -1]])), -1),
    "a merge with 0": (quadratic("bb", [(1, 2, -4), (0, 1, 2), (0, 2, 2)], bound=tree(2, ALL, merges=[[1, 2, -3]])), 0),
    "a real term of no part": (quadratic("r", X, [(0, 0, 0, 5), (0, 0, 1, 1)], bound=tree(0, ALL)), -5),
    "a real factor of no part": (
        quadratic("rb", [(1, 2, 2), (0, 1, -1)], [(0, 0, 0, 25), (0, 1, 1, -1)], bound=tree(1, leaf(0, 0))),
        -5,
    ),
    "a branch on one spin": (quadratic("bb", [(0, 1, -2), (0, 2, 1)], bound=tree(2, ["split", [1, 1]], ALL, ALL)), -2),
    "a branch by a real": (quadratic("rb", [(1, 1, 1)], bound=tree(2, ["split", [1, 2]], leaf(0, 0), leaf(0, 0))), 0),
    "a branch on a real": (quadratic("r", [(1, 1, 1)], bound=tree(1, ["split", [0, 1]], ALL, ALL)), 0),
    "a lost branch": (quadratic("b", X, bound=tree(1, ["split", [0, 1]], ALL)), 0),
    "not empty": (quadratic("b", X, AT_LEAST_1, bound=tree(1, ["empty", 0])), 1),
    "an inequality is no equality": (quadratic("b", X, [(0, 0, 0, 1)], bound=tree(1, ["empty", 0])), 0),
    "empty if it were binary": (quadratic("r", X, [(0, 0, 0, -5), (0, 0, 1, 1)], bound=tree(1, ["empty", 0])), 5),
    "trying a real": (quadratic("r", [(1, 1, 1)], bound=tree(1, ALL)), 0),
    "the square of a real": (quadratic("r", [(1, 1, 1)], bound=tree(1, leaf(0, 1))), 0),
    "a negative cut": (quadratic("bb", [(1, 2, -8)], bound=tree(2, leaf(0, 0, 0, cuts=([-1], [1], [2], [3])))), -8),
    "an even cut": (quadratic("b", [(0, 1, 4)], bound=tree(1, leaf(1, -1, cuts=([1], [1], [2])))), 0),
    "a negative row": (quadratic("b", MINUS_X, [(0, 0, 1, 1)], bound=tree(1, leaf(0, 0, rows=[[0, -1]]))), -1),
    "a negative product": (quadratic("b", MINUS_X, bound=tree(1, leaf(0, 0, products=[[2, [2], [-1]]]))), -1),
    "a factor of any sign": (
        quadratic("r", X, [(0, 0, 0, 5), (0, 0, 1, 1)], bound=tree(1, leaf(0, 0, products=[[1, [3], [1]]]))),
        -5,
    ),
    "a quadratic factor": (
        quadratic(
            "r", X, [(0, 1, 1, 1), (1, 0, 0, 5), (1, 0, 1, 1)], bound=tree(1, leaf(0, 0, products=[[0, [2], [1]]]))
        ),
        -5,
    ),
    "no permutation": (changed(assignment(point={"x": [1, 1]}), A=[[1, 1, 0, 0, 1]]), 3),
    "a maximised assignment": (changed(assignment("all"), maximize=1), 2),
    "a lost child": (assignment({"split": [0, 0], "children": ["all"]}), 1),
    "a false symmetry": (assignment({"split": [0, 0], "children": ["all", [1, 0]]}), 1),
    "a symmetry that stays": (assignment({"split": [0, 0], "children": ["all", [0, 1]]}), 1),
    "a symmetry that is no permutation": (assignment({"split": [0, 0], "children": ["all", [0, -1]]}), 1),
    "a negative pair": (assignment({"over": 1, "bits": 30, "t": 2, "Z": [0, 0, -9, -9, 0, 0]}), 1),
    "a hard edge": (frequencies(point={"x": [0, 0, 1]}), 1),
    "an unused cluster": (clusters(point={"x": [0, 1]}), 2),
    "a maximised clustering": (changed(clusters(bound=partition(2, TRIED)), maximize=1), 2),
    "a point listed twice": (clusters(bound={"round": 0, "parts": [[[0, 1, 1], [ALL]]]}), 2),
    "no child that is apart": (k_cut(3, bound=partition(3, ["split", [0, 1]], TRIED)), 3),
    "a branch backwards": (k_cut(3, bound=partition(3, ["split", [1, 0]], TRIED, TRIED)), 3),
    "a negative cut of a partition": (
        k_cut(bound=partition(3, on_groups(-1, 0, 0, 0, 0, 0, 0, cuts=[[1, -1, 2, 2, 2, 2, 2]]))),
        2,
    ),
    "no spin": (polynomial("spin", T, point={"x": [[1, -2]]}), -1),
    "a point for an operator": (polynomial("X Z", {(0, 1): 1}, point={"x": [[1, 1, -1]]}), 0),
    "a polynomial row": (polynomial("real", T, [T], point={"x": [[1, -1]]}), 0),
    "a polynomial equality": (polynomial("real", {(0,): -1}, [T], [0], point={"x": [[1, 1]]}), 0),
    "a false lemma": (polynomial("spin", T, bound=identity(1, part([0], 1), lemmas=[(T, [])])), -1),
    "a lemma in operators": (
        polynomial("X Z", {(): -1}, bound=identity(2, part([0], 1), lemmas=[({(0, 1): 1}, None)])),
        -1,
    ),
    "a lossy shift": (polynomial("real", {(0, 0): 1}, bound=identity(1, centre=1, radius=0)), 0),
    "a mirrored range": (
        polynomial("real", T, INTERVAL, bound=identity(1, lemmas=[FROM_0, TO_2], centre=1, radius=-1)),
        0,
    ),
    "a product of expected values": (polynomial("X", {(): -1}, [T, {(0,): -1}], ray=identity(1, part([0, 1], 1))), -1),
    "a square times an expected value": (
        polynomial("X Z", {(): 1}, [T], [0], ray=identity(2, part([0], -1, words=[(0,)]))),
        1,
    ),
    "an indefinite Gram matrix": (polynomial("spin", T, bound=identity(1, part([], 0, 1, 0, words=[(), (0,)]))), -1),
    "one limit": (polynomial("real", {(0,): -1}, INTERVAL, bound=identity(1, lemmas=[FROM_0])), -2),
}

MALFORMED = {
    "a flag for a number": VALID | {"point": {"x": [[1, False]]}},
    "text for a list": assignment(point={"x": ""}),
    "too long a point": VALID | {"point": {"x": [[1, 0, 0]]}},
    "a negative index": quadratic("b", [(0, -1, 1)], point={"x": [[1, 0]]}),
    "three parts": VALID | {"point": {"x": [[1, 0], [1, 0], [1, 0]]}},
    "too many digits": conic([["free", 2**16]], point=at() | {"x": [[hex(2**200_000), 0]]}),
    "too large a value": conic(FREE, X, point=at(2**5000)),
    "an unknown step": quadratic("b", X, bound=tree(1, ["any", []])),
    "too many points": quadratic("b" * 13, X, bound=tree(13, ALL)),
    "an unknown key": changed(VALID, offset=100),
    "too deep a tree": quadratic("b" * 40, X, bound=tree(40, *[["split", [0, 1]]] * 30)),
    "too wide a cut": quadratic("b", X, bound=tree(1, leaf(0, 0, cuts=[[0]] + [[1]] * 17))),
    "too long a leaf": quadratic("b" * 12, bound=tree(12, leaf(*[0] * 13, over=10**4000))),
    "too many partitions": k_cut(8, 8, bound=partition(8, TRIED)),
    "too deep a partition": k_cut(2, 90, bound=partition(90, *[["split", [0, k]] for k in range(1, 40)])),
    "too long a cut": k_cut(bound=partition(3, on_groups(0, *NO_FORM, cuts=[[1] * 17]))),
    "nothing": quadratic("b", X),
    "a variable among operators": polynomial("spin X", T, bound=identity(2)),
    "a lone Z": polynomial("Z", T, bound=identity(1)),
}
FILES = {name: json.dumps(document).encode() for name, document in MALFORMED.items()}
FILES |= {name: json.dumps(document).encode() for name, (document, _) in FALSE.items()}
FILES |= {
    "no object": b"[]",
    "a key twice": json.dumps(VALID)[:-1].encode() + b', "version": 1}',
    "another format": json.dumps(VALID | {"format": "proof"}).encode(),
    "a later version": json.dumps(VALID | {"version": 2}).encode(),
    "too deep": json.dumps(VALID)[:-1].encode() + b', "more": ' + b"[" * 200 + b"]" * 200 + b"}",
    "too many lists": json.dumps(VALID | {"more": [[]] * 2000}).encode(),
    "a bomb": gzip.compress(json.dumps(VALID).encode() + b" " * 10**6),
}


def module_of(syntax):
    """The checker as this syntax tree has it, with limits of size that small files can pass."""
    module = types.ModuleType("checker")
    exec(compile(syntax, "checker", "exec"), vars(module))
    module.MOST_BYTES, module.MOST_LISTS, module.MOST_SIZE = 10**5, 1000, 100
    return module


def outcome(module, data):
    """The verdict, or else the line of the condition that fails, or else the type of the error."""
    try:
        return read(module, data)
    except Exception as error:
        while error.__context__ not in (None, error):
            error = error.__context__
        frames = traceback.extract_tb(error.__traceback__)
        return frames[-2].lineno if frames[-1].name == "need" else type(error)


def conditions(syntax):
    """Yields the line of each call of `need`, and a list and an index that hold one of its conjuncts."""
    for call in ast.walk(syntax):
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "need":
            test = call.args[0]
            holder = test.values if isinstance(test, ast.BoolOp) and isinstance(test.op, ast.And) else call.args
            yield from ((call.lineno, holder, k) for k in range(1 if holder is call.args else len(holder)))


@pytest.mark.parametrize("name", TRUE)
def test_a_true_proof_gives_the_bounds_that_follow_by_hand(name):
    document, lower, upper = TRUE[name]
    assert read(checker, json.dumps(document).encode())[:3] == (lower, upper, False)


def test_infeasibility_by_a_ray_by_empty_leaves_and_by_parity():
    negative = conic([["nonneg", 1]], X, [["zero", 1]], [(0, 0, 1), (0, 1, 1)], ray=dual(0, -1))
    beyond = quadratic("b", X, [(0, 0, 0, -2), (0, 0, 1, 1)], bound=tree(1, ["all", [0]]))
    odd = quadratic("bb", X, [(0, 0, 0, -1), (0, 0, 1, 2), (0, 0, 2, 2)], 1, ray=tree(2, ["empty", 0]))
    assert [checker.verified(document)[:3] for document in (negative, beyond, odd)] == [(None, None, True)] * 3


def test_each_condition_of_the_checker_stops_a_file_that_would_otherwise_get_further():
    syntax = ast.parse(SOURCE)
    module, fooled = module_of(syntax), set()
    stops = {name: outcome(module, data) for name, data in FILES.items()}
    assert {name: stop for name, stop in stops.items() if type(stop) is not int} == {}
    idle = []
    for line, holder, k in list(conditions(syntax)):
        condition = holder[k]
        # The condition is still evaluated, as it may name a value for later lines.
        holder[k] = ast.copy_location(ast.BoolOp(ast.Or(), [condition, ast.Constant(True)]), condition)
        weakened = module_of(ast.fix_missing_locations(syntax))
        holder[k] = condition
        outcomes = {name: outcome(weakened, FILES[name]) for name, stop in stops.items() if stop == line}
        idle += [ast.unparse(condition)] * all(found == line for found in outcomes.values())
        for name, found in outcomes.items():
            if name in FALSE and isinstance(found, tuple):
                document, optimum = FALSE[name]
                fooled |= set() if is_true(found, optimum, document["statement"]["maximize"]) else {name}
    assert idle == []
    assert len(fooled) >= 35, sorted(FALSE.keys() - fooled)


@pytest.mark.parametrize("name", FALSE)
def test_a_forgery_is_refused(name):
    with pytest.raises(checker.Damaged if name == "an unknown cone" else checker.Refused):
        checker.verified(copy.deepcopy(FALSE[name][0]))
