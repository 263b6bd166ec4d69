"""The tests that decide a solve's status: residuals, certificates of infeasibility, and safe bounds. Internal."""
