"""Kernels of the inverse-variance fits."""
