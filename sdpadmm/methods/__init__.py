"""The loop and its kernels. They know nothing of files, models, CVXPY or printing. Internal."""
