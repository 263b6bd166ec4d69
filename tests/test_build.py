"""What `setup.py` builds, and when. Stand-ins for Cython and the compiler keep this quick; CI uses the real ones."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sdpadmm.extensions import kernels
from sdpadmm.extensions.fingerprint import carries, fingerprints

from .test_manual import ROOT

CYTHON = """
from pathlib import Path

def cythonize(extensions, build_dir, **_):
    (one,) = extensions
    with open("translated", "a") as log:
        print(name := one.name.split(".")[-1], file=log)
    if name != "views" and "mistake" in Path(one.sources[0]).read_text():
        raise SyntaxError("Cython cannot read this")
    one.sources = [f"{build_dir}/{name}.c"]
    Path(one.sources[0]).write_text("")
    return extensions
"""
# It compiles and links by copying its input to its output.
COMPILER = """#!/bin/sh
for word; do
    case "$previous:$word" in -o:*) output=$word ;; *.c | *.o) input=$word ;; esac
    previous=$word
done
cp "$input" "$output"
"""


class Checkout:
    """A project with our `setup.py`, and two kernels."""

    def __init__(self, root):
        self.root, self.kernels = root, root / "sdpadmm/extensions"
        for folder in (self.kernels, root / "tools/Cython"):
            folder.mkdir(parents=True)
        for name in ("setup.py", "sdpadmm/extensions/fingerprint.py"):
            shutil.copy(ROOT / name, root / name)
        for name in ("one.pyx", "two.pyx", "common.pxd"):
            (self.kernels / name).write_text(f"# {name}\n")
        for name, text in {
            "Cython/__init__.py": "__version__ = '3'",
            "Cython/Build.py": CYTHON,
            "cc": COMPILER,
        }.items():
            (root / "tools" / name).write_text(text)
        (root / "tools/cc").chmod(0o755)

    def build(self, **environment):
        """Return the modules that Cython ran on, and those that would be installed."""
        (log := self.root / "translated").write_text("")
        compiler, tools = environment.pop("CC", self.root / "tools/cc"), self.root / "tools"
        env = {"PATH": os.defpath, "PYTHONPATH": tools, "CC": compiler, "LDSHARED": compiler, **environment}
        command = [sys.executable, "setup.py", "build", "--build-lib", "out"]
        subprocess.run(command, cwd=self.root, env=env, check=True, capture_output=True)
        built = {path.name.split(".")[0]: path for path in (self.root / "out").rglob("*.so")}
        assert all(carries(path, fingerprints(self.kernels)[name]) for name, path in built.items())
        return sorted(log.read_text().split()), sorted(built)


ALL = ["one", "two", "views"]


@pytest.fixture
def built(tmp_path):
    pytest.importorskip("setuptools")
    if os.name == "nt":
        pytest.skip("the stand-in for the compiler is a shell script")
    checkout = Checkout(tmp_path)
    assert checkout.build() == (ALL, ALL)
    return checkout


def test_only_what_has_changed_is_built_again(built):
    assert built.build() == ([], ALL)
    (built.kernels / "two.pyx").write_text("# changed\n")
    assert built.build() == (["two"], ALL)
    (built.kernels / "common.pxd").write_text("# changed\n")
    assert built.build() == (ALL, ALL)
    assert built.build(SDPADMM_CHECK_BOUNDS="1") == (ALL, ALL)


def test_a_failure_installs_no_kernel_and_without_a_compiler_cython_does_not_run(built):
    (built.kernels / "two.pyx").write_text("a mistake\n")
    assert built.build(CC="false") == ([], [])
    assert built.build() == (["two"], [])


@pytest.mark.parametrize("changed", ["path.pyx", "declarations/scipy/linalg/cython_blas.pxd"])
def test_stale_kernels_are_not_loaded(tmp_path, changed):
    if not kernels.ON:
        pytest.skip("the compiled kernels are not in use")
    copy = shutil.copytree(Path(kernels.__file__).parent, tmp_path / "copied")
    with open(copy / changed, "a") as source:
        source.write("# changed\n")
    code = "import sys; from copied.kernels import *; print(ON, 'copied.path' in sys.modules, TROUBLE)"
    said = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert said.stdout.startswith("False False the kernels are out of date")
