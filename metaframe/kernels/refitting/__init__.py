"""Kernels of the permutation tests that refit aggregate data."""
