"""Kernels of the mixed models for counts."""
