"""The compiled kernels. They are optional: with no compiler, the install goes on without them.

`SDPADMM_CHECK_BOUNDS=1` builds them with checks on their indices.
"""

import contextlib
import os

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildBesideTheSources(build_ext):
    """Python finds a checkout before the installed package. So the checkout gets the kernels too."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel, self.force = os.cpu_count(), True

    def run(self) -> None:
        super().run()
        with contextlib.suppress(OSError):
            self.copy_extensions_to_source()


checked = os.environ.get("SDPADMM_CHECK_BOUNDS") == "1"
directives = {"boundscheck": checked, "initializedcheck": checked, "wraparound": False, "cdivision": True, "cpow": True}
lets_sums_be_vectorised = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math", "-fno-math-errno"]
options = {
    "define_macros": [("CYTHON_CCOMPLEX", "0")],  # C's own complex product is a call, for the sake of infinities
    "extra_compile_args": [] if os.name == "nt" else ["-O3", "-g0", *lets_sums_be_vectorised],
}
extensions = cythonize(
    [Extension("sdpadmm.compiled.*", ["sdpadmm/compiled/*.pyx"], **options)],
    build_dir="build",
    compiler_directives=directives | {"language_level": 3},
    force=True,
)
for extension in extensions:
    extension.optional = True
setup(ext_modules=extensions, cmdclass={"build_ext": BuildBesideTheSources})
