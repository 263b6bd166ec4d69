"""Residuals, certificates and safe bounds. Internal."""
