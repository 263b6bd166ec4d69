"""The build of the compiled kernels. They are optional: if anything here fails, the install goes on without them.

Each module carries a fingerprint of its sources and of the way it was built. The checkout keeps a copy of the modules,
because Python finds a checkout before the installed package. A copy whose fingerprint still fits is not built again.

`SDPADMM_CHECK_BOUNDS=1` builds the kernels with checks on their indices.
"""

import contextlib
import gc
import os
import runpy
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build import build
from setuptools.command.build_ext import build_ext

PACKAGE = "sdpadmm.extensions"
FOLDER = Path(*PACKAGE.split("."))
_fingerprint = runpy.run_path(str(FOLDER / "fingerprint.py"))  # an import would need the package's dependencies
carries, digest, SHARED = _fingerprint["carries"], _fingerprint["digest"], f"{PACKAGE}.{_fingerprint['SHARED']}"
OF_SOURCES = {f"{PACKAGE}.{name}": value for name, value in _fingerprint["fingerprints"](FOLDER).items()}

CHECKED = os.environ.get("SDPADMM_CHECK_BOUNDS") == "1"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "binding": False,
    # The kernels have no global state, and already do their work with the GIL released.
    "freethreading_compatible": True,
}
MACROS: list[tuple[str, str | None]] = [("CYTHON_CCOMPLEX", "0")]  # C's own complex product is a call, for infinities
LETS_SUMS_BE_VECTORISED = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math", "-fno-math-errno"]


def extension(name: str) -> Extension:
    """Describe one module. It gets its C source only if it has to be built."""
    flags = ["-O2"] if name == SHARED else ["-O3", *LETS_SUMS_BE_VECTORISED]
    flags = [] if os.name == "nt" else [*flags, "-g0"]
    return Extension(name, [], define_macros=MACROS, extra_compile_args=flags, optional=True)


class BuildAfresh(build):
    """Empties the build folder first. Whatever an earlier build left there would be installed too."""

    def run(self) -> None:
        if (earlier := Path(self.build_lib, "sdpadmm")).is_dir() and not earlier.samefile("sdpadmm"):
            shutil.rmtree(earlier)
        super().run()


class BuildKernels(build_ext):
    """Builds all of the kernels, or none."""

    extensions: list[Extension]

    def finalize_options(self) -> None:
        super().finalize_options()
        self.force = True  # the fingerprints decide what is out of date, not the files' times

    def run(self) -> None:
        outputs = [Path(self.build_lib, self.get_ext_filename(one.name)) for one in self.extensions]
        try:
            super().run()
        except Exception as error:
            self.warn(f"sdpadmm will run in pure Python, as its kernels could not be built: {error!r}")
            self.extensions = []
            for output in outputs:
                output.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.copy_extensions_to_source()

    def build_extensions(self) -> None:
        recipe, outdated = self.recipe(), []
        for one in self.extensions:
            earlier, output = Path(self.get_ext_filename(one.name)), Path(self.get_ext_fullpath(one.name))
            if carries(earlier, OF_SOURCES[one.name] + recipe):
                output.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(earlier, output)
            else:
                outdated.append(one)
        if outdated:
            self.require_a_compiler()
        gc.disable()  # collections take a fifth of Cython's time
        # Cython is not safe in threads. So it translates here, while the compiler works on what is ready.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(self.build_extension, (self.translated(one, recipe) for one in outdated)))

    def recipe(self) -> str:
        """Return a fingerprint of all that decides a module, except its sources."""
        from Cython import __version__

        commands = [getattr(self.compiler, name, None) for name in ("compiler_so", "linker_so")]
        return digest(Path(__file__).read_text("utf-8"), repr([__version__, CHECKED, commands]))

    def require_a_compiler(self) -> None:
        """Raise unless a C file that includes Python's header compiles, so that Cython does not run in vain."""
        probe = Path(self.build_temp, "probe.c")
        probe.parent.mkdir(parents=True, exist_ok=True)
        probe.write_text("#include <Python.h>\n", "utf-8")
        self.compiler.compile([str(probe)], output_dir=self.build_temp)

    def translated(self, one: Extension, recipe: str) -> Extension:
        """Run Cython on a module, write the fingerprint into its C source, and return the module with that source."""
        from Cython.Build import cythonize

        source = Path(*one.name.split(".")).with_suffix(".c" if one.name == SHARED else ".pyx")
        (result,) = cythonize(
            [Extension(one.name, [str(source)])],
            build_dir=self.build_temp,
            include_path=[str(FOLDER / "declarations"), "."],
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED,
            force=True,
        )
        one.sources = result.sources
        with open(one.sources[0], "a", encoding="utf-8") as code:  # a linker keeps a symbol that is exported
            code.write(f'\nPy_EXPORTED_SYMBOL const char fingerprint[] = "{OF_SOURCES[one.name]}{recipe}";\n')
        return one


setup(ext_modules=list(map(extension, OF_SOURCES)), cmdclass={"build": BuildAfresh, "build_ext": BuildKernels})
