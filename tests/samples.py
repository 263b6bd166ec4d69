"""The text of a small file that several folders' tests read."""

SDPA = '"min x1 + 4 x2, café\n2\n2\n2 -2\n1 4\n0 1 1 2 -1\n0 2 1 1 3\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n2 2 2 2 1\n'

# Maximise 10 - x - trace(X), with X12 = 1 and [x 2; 2 1] PSD: 4.
CBF = """# a comment
VER
3

OBJSENSE
MAX
PSDVAR
1
2
VAR
1 1
F 1
INT
1
0
PSDCON
1
2
CON
1 1
L= 1
OBJFCOORD
2
0 0 0 -1
0 1 1 -1
OBJACOORD
1
0 -1
OBJBCOORD
10
FCOORD
1
0 0 1 0 0.5
BCOORD
1
0 -1
HCOORD
1
0 0 0 0 1
DCOORD
2
0 1 0 2
0 1 1 1
"""
