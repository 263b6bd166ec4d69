"""Trees for partitions: k-means, frequency assignment and max-k-cut. A branch puts two items together, or apart.

Each of these minimises <C, Y>, where Y_ij is 0 unless the items i and j share a part. For a graph it is then 1, and for
k-means it is 1 / the size of that part.
"""
