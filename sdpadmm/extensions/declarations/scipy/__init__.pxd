# This makes the folder a package, so that Cython prefers it to an installed SciPy.
