"""The semismooth Newton phase. Internal."""
