"""Kernels of the methods for counts."""
