"""The layers of the source, and what may be imported from one package into another."""

import ast
import importlib.util
import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sdpadmm.cli
import sdpadmm.composite
import sdpadmm.cvxpy

ROOT = Path(__file__).parents[1]
LINT = "from importlinter.cli import lint_imports_command; lint_imports_command()"


@pytest.fixture
def lint_with(tmp_path):
    """Lints a copy of the package, after adding a line to one of its files."""
    pytest.importorskip("importlinter")
    shutil.copytree(ROOT / "sdpadmm", tmp_path / "sdpadmm", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)

    def lint(file, line):
        with (tmp_path / "sdpadmm" / file).open("a", encoding="utf-8") as source:
            source.write(f"{line}\n")
        command = [sys.executable, "-c", LINT, "--no-cache"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        return done.returncode, " ".join(done.stdout.split())

    return lint


def test_the_contracts_allow_an_import_from_a_lower_layer(lint_with):
    status, report = lint_with("cones/linear.py", "from ..support import memory")
    assert status == 0, report


@pytest.mark.parametrize(
    ("file", "line", "complaint"),
    [
        ("cones/linear.py", "from ..engine import driver", "sdpadmm.cones is not allowed to import sdpadmm.engine"),
        ("phases/interior/path.py", "from ..admm import penalty", "is not allowed to import sdpadmm.phases.admm"),
        ("attic.py", "", "sdpadmm.attic"),
        ("linalg/csr.py", "from . import gram", "No circles BROKEN"),
    ],
    ids=["a higher layer", "another phase", "a module without a layer", "a circle"],
)
def test_the_contracts_refuse(lint_with, file, line, complaint):
    status, report = lint_with(file, line)
    assert status == 1 and complaint in report, report


def package_of(module):
    """`sdpadmm.cones` for `sdpadmm.cones.psd.cone`. Each phase is a package, and so are all of the benchmarks."""
    return module.split(".")[: 1 + module.startswith("sdpadmm") + module.startswith("sdpadmm.phases")]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_imports(source, module, package):
    """The underscored names that a module takes from another package, by importing them or through an imported name."""
    tree, imported = ast.parse(source), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            imported |= {alias.asname or alias.name: f"{origin}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            imported |= {alias.asname or alias.name: alias.name for alias in node.names}
    names = set(imported.values())
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and (owner := ast.unparse(node.value)) in imported:
            names.add(f"{imported[owner]}.{node.attr}")
    foreign = [name for name in names if name.startswith("sdpadmm.") and package_of(name) != package_of(module)]
    return sorted(name for name in foreign if any(map(is_private, name.split("."))))


def test_the_search_for_underscored_names_finds_those_of_other_packages_only():
    source = "from ...cones.base import _A, B\nfrom .penalty import _C\nfrom ...linalg import gram\ngram._dense(gram.D)"
    found = private_imports(source, "sdpadmm.phases.admm.phase", "sdpadmm.phases.admm")
    assert found == ["sdpadmm.cones.base._A", "sdpadmm.linalg.gram._dense"]


@pytest.mark.parametrize("folder", ["sdpadmm", "benchmarks", "problems"])
def test_no_package_imports_an_underscored_name_from_another(folder):
    found = {}
    for path in (ROOT / folder).rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        module, package = ".".join(parts), ".".join(parts[:-1])
        found[module] = private_imports(path.read_text(encoding="utf-8"), module, package)
    assert found
    assert {module: names for module, names in found.items() if names} == {}


def test_no_module_is_hidden_by_a_name_in_its_package():
    """Otherwise `import sdpadmm.package.module as module` would give that other object."""
    modules = [path.relative_to(ROOT).with_suffix("").parts for path in (ROOT / "sdpadmm").rglob("*.py")]
    hidden = []
    for *package, name in (parts[:-1] if parts[-1] == "__init__" else parts for parts in modules):
        attribute = getattr(sys.modules.get(".".join(package)), name, None) if name != "__main__" else None
        hidden += [name] if attribute is not None and not inspect.ismodule(attribute) else []
    assert sdpadmm.__name__ in sys.modules and hidden == []


def test_no_arithmetic_method_is_kept_as_a_function():
    """NumPy takes a large array that only its bound `__mul__` holds for a temporary, and overwrites it."""
    banned = {f"__{side}{name}__" for side in ("", "r") for name in ("add", "sub", "mul", "truediv")}
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "sdpadmm").rglob("*.py")}
    uses = [(path, node) for path, tree in trees.items() for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    assert uses
    assert [f"{path.name}:{node.lineno}" for path, node in uses if node.attr in banned] == []
