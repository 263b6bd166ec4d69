"""Reduction by symmetry, after Permenter and Parrilo, and Brosch and de Klerk. docs/symmetry.md describes the method.

`screen` tells cheaply whether to search. `classes` finds the entries that are equal, opposite or zero at some solution.
`components` and `diagonal` find the cone of those classes, and `step` states the program on them.
"""
