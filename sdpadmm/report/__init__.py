"""What users ask of a run."""

from .report import Report

__all__ = ["Report"]
