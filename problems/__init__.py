"""Each family written in CVXPY, as a user would write it. Run any of them: `python problems/theta_plus.py`."""
