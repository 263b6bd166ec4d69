"""The phase on X = RR'. Internal."""
