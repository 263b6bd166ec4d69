"""Recovering a `Problem` with matrix blocks from a flat cone program, and mapping its solution back. Internal."""
