"""Nodes for cuts, and for binary and box quadratic programs: minimise s'Cs over s in [-1, 1]ⁿ, with s_0 = 1.

A spin is a variable that must be -1 or 1. The other variables are continuous.
"""
