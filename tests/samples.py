"""The text of a small file that several folders' tests read."""

SDPA = '"min x1 + 4 x2, café\n2\n2\n2 -2\n1 4\n0 1 1 2 -1\n0 2 1 1 3\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n2 2 2 2 1\n'
