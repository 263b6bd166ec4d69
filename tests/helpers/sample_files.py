"""The text of small files that several folders' tests read."""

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

# The same problem as SDPA, with every matrix in full.
DENSE_SDPA = """2 = mDIM
2 = nBLOCK
(2, -2) = bLOCKsTRUCT
{1, 4}
{ { {0, -1}, {-1, 0} }
  {3, 0} }
{ { {1, 0}, {0, 0} }
  {1, 0} }
{ { {0, 0}, {0, 1} }
  {0, 1} }
"""

# The least x with x I - [0 3+4i; 3-4i 0] PSD and x >= 0.5: 5.
COMPLEX_SDPA = "1\n2\n2 -1\n1\n0 1 1 2 3+4j\n0 2 1 1 0.5\n1 1 1 1 1+0j\n1 1 2 2 1-0j\n1 2 1 1 1\n"

# -1.5 x0 - 2 x1 - x2 + 4 x0 x1 + 4 x1 x2 is least at (1, 0, 1): -2.5.
TERMS = "0 0 -1.5\n1 1 -2\n2 2 -1\n0 1 4\n1 2 4\n"
QBSOLV = "c three bits\np qubo 0 3 3 2\n" + TERMS
