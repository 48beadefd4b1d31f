"""Kernels of the methods for few studies."""
