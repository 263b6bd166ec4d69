"""Linear algebra that the methods share. Internal."""
