"""Figures. This layer knows nothing of kernels."""
