"""The ADMM phase. `kernels/` holds the papers' sweeps, and the files here speed them up. Internal."""
