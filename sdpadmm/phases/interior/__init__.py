"""The interior-point phase. Internal.

`form.py` puts the program into standard form, `path.py` takes the steps, and `system.py` solves each step's linear
system. `plan.py` chooses how that system is assembled and factorised. Throughout, R is the cones' scaling, M = A RR' A'
is the Schur complement over the cones' columns of A, and A_f holds the columns of the free variables.
"""
