"""Worked models, as a user would write them. Run any of them: `python problems/theta_plus.py`."""
