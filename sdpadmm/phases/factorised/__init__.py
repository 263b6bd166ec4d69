"""The low-rank phase, which works on a factor R of X = RR'. Internal."""
