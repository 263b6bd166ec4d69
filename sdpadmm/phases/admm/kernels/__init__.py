"""The sweep kernels: one iteration of each ADMM variant, in the notation of its paper.

All of them work on the dual program, whose constraint is S + Z + A*y + G*y_I - QW = C. S lies in the dual cone, Z
belongs to the bounds, y to the equalities, y_I to the inequalities, and W to the quadratic term. The primal variable X
is the multiplier of that constraint, σ is the penalty parameter, and τ is the step length.
"""
