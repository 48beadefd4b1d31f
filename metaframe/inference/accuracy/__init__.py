"""Diagnostic test accuracy."""
