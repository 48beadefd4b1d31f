"""Kernels of the sign tests."""
