"""The judge: residuals, certificates, safe bounds, and the monitor that applies them. Internal."""
