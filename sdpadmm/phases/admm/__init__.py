"""The ADMM phase. `kernels/` holds one iteration (a sweep) of each method, and the files here drive them. Internal."""
