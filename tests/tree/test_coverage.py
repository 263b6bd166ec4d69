"""Trees lose no point: a point is followed from the root to a leaf, and at each node some child has to hold it."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpadmm import models
from sdpadmm.io import load
from sdpadmm.problem import statement_of
from sdpadmm.tree.boxes import box_of
from sdpadmm.tree.kind import Node
from sdpadmm.tree.spins.frame import Frame, decisions_in
from sdpadmm.tree.tasks import task_of

from .enumerated import weights

pytestmark = pytest.mark.usefixtures("deep")
seeded = given(seed=st.integers(0, 10**6))
DEEPEST = 8  # a continuous variable could be halved for ever


def kind_of(problem, name):
    (kind,) = task_of(statement_of(problem)).parts
    assert type(kind).__name__ == name
    return kind


def follow(kind, holds, value=math.inf):
    """Go down through the nodes that hold a point. None of them may have a bound above the point's value."""
    node, rng = Node(), np.random.default_rng(0)
    for depth in range(DEEPEST):
        relaxation = kind.relaxation(node, rng)
        node.bound = max(node.bound, *relaxation.bounds(lambda: math.inf))
        assert node.bound <= value + 1e-9 * (1 + abs(value)) and node.bound < math.inf and holds(node)
        if (children := relaxation.children()) is None:
            return depth
        node = next(filter(holds, children), None)
        assert node is not None, f"no child at depth {depth + 1} holds the point"
    return DEEPEST


def in_the_box(x):
    def holds(node):
        lower, upper = box_of(node, np.full(len(x), -np.inf), np.full(len(x), np.inf))
        return ((lower <= x) & (x <= upper)).all()

    return holds


def in_the_frame(s, continuous):
    """The test that some t in [-1, 1] gives these spins."""

    def holds(node):
        frame = Frame.of(continuous)
        for decision in decisions_in(node.decisions):
            frame = frame.after(decision)
        t = np.zeros(frame.order)
        t[frame.owner] = (s - frame.shift) / frame.factor
        return t[0] == 1 and np.abs(t).max() <= 1 and np.allclose(frame.spins(t), s)

    return holds


@seeded
@settings(max_examples=6)
def test_a_cut_stays_in_the_tree(seed):
    rng = np.random.default_rng(seed)
    kind = kind_of(models.maxcut(weights("fractional", 7, rng)), "Spins")
    assert follow(kind, in_the_frame(np.append([1], rng.choice([-1, 1], 6)), np.zeros(7, bool)))


@seeded
@settings(max_examples=6)
def test_a_point_of_a_box_with_some_binaries_stays_in_the_tree(seed):
    rng = np.random.default_rng(seed)
    Q = weights("fractional", 5, rng) + np.diag([1, 1, 1, 0, 0])
    kind = kind_of(models.quadratic_program(Q, -Q.sum(axis=1) / 2, lower=0, upper=1), "Spins")
    n = len(continuous := kind._model.continuous)
    s = np.where(continuous, rng.choice([-1, -0.5, 0, 0.3, 1], n), rng.choice([-1, 1], n))
    assert follow(kind, in_the_frame(np.append([1], s[1:]), continuous))


@seeded
@settings(max_examples=6)
def test_a_permutation_stays_in_the_tree(seed):
    rng = np.random.default_rng(seed)
    A, B, order = np.abs(weights("fractional", 6, rng)), np.abs(weights("fractional", 6, rng)), rng.permutation(6)

    def holds(node):
        facilities, places, _ = node.decisions.astype(int).T
        return (order[facilities] == places).all()

    assert follow(kind_of(models.qap(A, B), "Assignment"), holds, (A * B[np.ix_(order, order)]).sum())


@seeded
@settings(max_examples=4)
def test_a_point_on_a_quadratic_constraint_stays_in_the_tree(seed):
    rng = np.random.default_rng(seed)
    x, Q, P = np.append(rng.integers(-10, 11, 3) / 10, rng.integers(2)), weights("signed", 4, rng), np.eye(4)
    surface = [(2 * P, np.zeros(4), round(x @ x, 2))]
    problem = models.quadratic_program(Q, lower=[-1, -1, -1, 0], upper=1, binary=[3], quadratic_eq=surface)
    assert follow(kind_of(problem, "Quadratic"), in_the_box(x), x @ Q @ x / 2)


def lattice_in_a_ball(centre, radius, costs):
    """A CBF file that minimises over the integer points of a ball."""
    head = "VER\n3\nOBJSENSE\nMIN\nVAR\n3 1\nF 3\nINT\n3\n0\n1\n2\nCON\n4 1\nQ 4\nACOORD\n3\n1 0 1\n2 1 1\n3 2 1\n"
    objective, sides = (
        "".join(f"{k} {value}\n" for k, value in enumerate(values)) for values in (costs, [radius, *-centre])
    )
    return f"{head}OBJACOORD\n3\n{objective}BCOORD\n4\n{sides}"


@seeded
@settings(max_examples=4)
def test_each_integer_point_of_a_cone_stays_in_the_tree(write, seed):
    rng = np.random.default_rng(seed)
    on_the_edge, costs = rng.integers(-300, 300, 3), rng.integers(1, 30, 3) / 10
    centre = np.round(on_the_edge + rng.permutation([0.4, 0.8, -0.8]), 1)
    kind = kind_of(load(write("a.cbf", lattice_in_a_ball(centre, 1.2, costs))), "Conic")
    points = [x for x in on_the_edge + list(itertools.product((-1, 0, 1), repeat=3)) if sum((x - centre) ** 2) < 1.441]
    assert sum(follow(kind, in_the_box(x), costs @ x) for x in points)
