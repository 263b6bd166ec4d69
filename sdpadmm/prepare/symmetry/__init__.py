"""Reduction by symmetry, after Permenter and Parrilo, and Brosch and de Klerk. docs/symmetry.md has the way in words.

`screen` tells cheaply whether to look. `classes` finds the entries that are equal, opposite or zero at some solution.
`components` and `diagonal` find the cone of those classes, and `step` states the program on them.
"""
