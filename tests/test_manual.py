"""The manual's examples run, and its links lead somewhere."""

import dataclasses
import importlib
import inspect
import os
import re
import runpy
import subprocess
import sys
from enum import Enum
from pathlib import Path

import pytest
from cvxpy.reductions.solvers.solver import Solver

import sdpadmm
from sdpadmm.support.settings import METHODS, Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=lambda page: page.name)
def test_the_python_examples_pass_their_own_assertions(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(examples(page, "python"))
    assert "assert" in code
    exec(compile(code, page.name, "exec"), {})
    assert all((ROOT / "docs/pictures" / name).exists() for name in re.findall(r'savefig\("(.*?)"', code))


def test_the_command_line_examples(tmp_path):
    (script,) = examples(ROOT / "docs/command-line.md", "sh")
    script = f'sdpadmm() {{ "{sys.executable}" -m sdpadmm "$@"; }}\n{script}'
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("optimal after") == 4 and (tmp_path / "run.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#\s]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", ["", ".cones", ".quadratic", ".models", ".polynomial", ".io", ".cvxpy", ".composite"])
def test_each_public_name_documents_its_arguments(name):
    module = importlib.import_module(f"sdpadmm{name}")
    for public in filter(callable, (getattr(module, one) for one in module.__all__)):
        assert public.__doc__ and "docs/" not in public.__doc__, public
        if not (inspect.isclass(public) and issubclass(public, Exception | Enum | dict | Solver)):
            arguments = [one for one in inspect.signature(public).parameters if not one.startswith("_")]
            assert [one for one in arguments if f"{one}: " not in public.__doc__] == [], public
        assert inspect.isclass(public) or "Raises:" in public.__doc__


def test_an_editor_sees_all_the_settings():
    assert list(sdpadmm.Options.__annotations__) == [field.name for field in dataclasses.fields(Settings)]
    assert all(f"{name}: " in sdpadmm.Options.__doc__ for name in sdpadmm.Options.__annotations__)
    assert all(method in str(sdpadmm.Options.__annotations__["method"]) for method in METHODS)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bracing", "proved optimal"),
        ("cardinality", "proved optimal"),
        ("learnt_weights", "True"),
        ("code_bound", "<= 32151"),
        ("attraction", "points inwards"),
        ("bell", "level 3: at most 0.25087"),
    ],
)
def test_a_worked_model_runs(name, words, capsys):
    runpy.run_path(str(ROOT / f"problems/{name}.py"), run_name="__main__")
    assert words in capsys.readouterr().out
