"""Rows come and go after scaling, and the others keep their ids and their multipliers."""

from dataclasses import replace

import numpy as np
import pytest

import sdpadmm
from sdpadmm import models
from sdpadmm.engine.workspace import Workspace
from sdpadmm.problem import statement_of
from sdpadmm.support.settings import Settings

from ..helpers.planted_problems import random_graph, unit

ORDER = 17  # the least with over 2,000 triangle inequalities


def pipeline_of(by_rule, added=0):
    problem = models.maxcut(random_graph(ORDER), triangles=True)
    if not by_rule:
        problem = sdpadmm.Problem(problem.C, problem.A_eq, problem.b_eq, problem.A_ineq, problem.b_ineq)
    if added:
        problem = problem.with_inequalities([5 * unit(ORDER, 0, k + 1) for k in range(added)], np.zeros(added))
    return Workspace().load(replace(statement_of(problem).program, added=added), Settings())


def point_with(pipeline, X, y_ineq):
    x = pipeline.source.layout.pack([X])
    return replace(pipeline.apply(replace(pipeline.source.origin(), x=x)), y_ineq=np.array(y_ineq, float))


each_kind = pytest.mark.parametrize("by_rule", [True, False], ids=["family", "stored"])


@each_kind
def test_other_rows_share_the_steps_and_the_scales_and_keep_the_multipliers(by_rule):
    few = pipeline_of(by_rule, added=2).with_rows(np.array([3, 10, 50]))
    other = few.with_rows(np.array([1, 10, 50, 70]))
    assert other.scaling is few.scaling and other.steps is few.steps and len(other.program.h) == 6
    point = point_with(few, np.eye(ORDER), [1, 2, 3, 4, 5])
    moved = other.adopt(point, few)
    before, after = (
        dict(zip(few.pool.ids, point.y_ineq, strict=True)),
        dict(zip(other.pool.ids, moved.y_ineq, strict=True)),
    )
    assert len(before.keys() & after.keys()) == 4 and all(after[key] == before.get(key, 0) for key in after)
    assert moved.x is point.x


@each_kind
def test_multipliers_mean_the_same_on_the_users_rows(by_rule):
    pipeline = pipeline_of(by_rule, added=2).with_rows(np.array([3, 10, 50]))
    point = point_with(pipeline, np.eye(ORDER), [1, 2, 3, 4, 5])
    whole = pipeline.undo(point, ray=True)
    assert pipeline.source.adjoint(whole) == pytest.approx(pipeline.scaling.cost * pipeline.program.adjoint(point))
    assert pipeline.apply(whole).y_ineq == pytest.approx(point.y_ineq)


@each_kind
def test_a_revision_takes_in_what_is_violated_and_lets_idle_rows_go(by_rule):
    pipeline, X = pipeline_of(by_rule).with_rows(np.array([2000, 2400])), np.eye(ORDER)
    assert (
        pipeline.pool.revised(point_with(pipeline, X, [1, 0]), lambda: pipeline.source.layout.pack([X]), 1e-9, 0)
        is None
    )
    X[:3, :3] = 1.5 * np.eye(3) - 0.5
    point, x = point_with(pipeline, X, [1, 0]), pipeline.source.layout.pack([X])
    early, late = (pipeline.pool.revised(point, lambda: x, 1e-9, revisions) for revisions in (0, 1000))
    assert {0, 2000} <= set(early.chosen) and len(early.chosen) < 100
    assert {0, 2000, 2400} <= set(late.chosen)
