"""Positive semidefinite matrices, real and Hermitian."""

from .cone import PSD, Hermitian, Semidefinite

__all__ = ["PSD", "Hermitian", "Semidefinite"]
