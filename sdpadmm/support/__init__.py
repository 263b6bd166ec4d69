"""Errors, checks of input, and the limits on memory, threads and time. Internal."""
