"""Kernels of the ordered effects."""
