"""Compiled shortcuts for code that stays in Python, as the reference. They decide nothing, and release the GIL."""
