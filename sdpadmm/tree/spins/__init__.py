"""Nodes for cuts, and for binary and box quadratic programs: the least s'Cs over s in [-1, 1], with s_0 = 1."""
