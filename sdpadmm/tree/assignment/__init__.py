"""Nodes for the quadratic assignment problem. The decision (i, j, 0) puts facility i at place j."""
