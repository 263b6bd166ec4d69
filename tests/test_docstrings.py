"""Every public function and class has an example in its docstring, and every example runs."""

import doctest
import importlib
import inspect
import os
from typing import Any

import pytest

PUBLIC = ["", ".cones", ".quadratic", ".models", ".polynomial", ".io", ".composite", ".cvxpy", ".picos", ".cvxpylayers"]


def public_objects(suffix):
    required = suffix != ".cvxpylayers" or os.environ.get("SDPADMM_NEED_TORCH")
    if not required:
        pytest.importorskip("cvxpylayers.torch")
    module = importlib.import_module(f"sdpadmm{suffix}")
    objects = {name: getattr(module, name) for name in module.__all__}
    return {name: one for name, one in objects.items() if inspect.isclass(one) or inspect.isfunction(one)}


@pytest.mark.parametrize("suffix", PUBLIC)
def test_each_public_name_has_an_example(suffix):
    objects = public_objects(suffix)
    assert objects
    assert [name for name, one in objects.items() if ">>> " not in (one.__doc__ or "")] == []


@pytest.mark.parametrize("suffix", PUBLIC)
def test_the_examples_print_what_they_show(suffix, tmp_path, monkeypatch):
    """Each runs with no names but those that it imports, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False), []
    for name, one in public_objects(suffix).items():
        for test in doctest.DocTestFinder().find(one, name, globs={}):
            runner.run(test, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("suffix", PUBLIC)
def test_no_array_or_graph_argument_is_left_untyped(suffix):
    """`Any` is only for keyword settings, the fields of results, and what the solver or a client library passes."""
    loose = []
    for name, one in public_objects(suffix).items():
        members = vars(one).items() if inspect.isclass(one) else [(name, one)]
        for member, function in members:
            function = getattr(function, "__func__", function)
            if (
                inspect.isfunction(function)
                and name not in ("SDPADMM", "Certificate", "Result", "Cone")
                and (member == "__init__" or member[0] != "_")
            ):
                given = [p for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD]
                loose += [f"{name}.{member}({p.name})" for p in given if p.annotation in (Any, "Any")]
    assert loose == []
