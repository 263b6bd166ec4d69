"""Solving to any number of digits. `solving.py` has the order of the steps, and docs/digits.md the method."""
