"""Pinning: for a moment problem whose solution has rank one, guess that solution, and search only for its certificate.

Such a problem has a moment matrix M in M₀ + L, and a certificate Y in Y₀ + L^⊥, for a subspace L. Both are PSD, and at
a solution Y M = 0. Near ties between points make the sweeps crawl towards M = vv'. But once v is known, what is left is
to find a PSD Y with Y v = 0, and that problem has an interior.

`moments.py` reads L from either form of the problem, `rounding.py` finds v, and `search.py` runs the sweeps for Y.
`turns.py` keeps all that within a budget. The judge gives the verdict, as for any other point.
"""
