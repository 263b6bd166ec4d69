"""The judge, with its residuals, certificates and safe bounds. Internal."""
