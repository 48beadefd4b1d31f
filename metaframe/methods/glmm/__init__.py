"""Random-effects models that read raw counts."""
