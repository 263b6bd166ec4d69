"""Exact arithmetic: the caller's numbers as they were given, arrays of rationals, and linear equations over them."""
