"""The interior-point phase. Internal."""
