"""The phase on X = VV'. Internal."""
