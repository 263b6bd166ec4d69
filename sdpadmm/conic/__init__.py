"""Recovering a `Problem` from a flat cone program, and the way back. Internal."""
