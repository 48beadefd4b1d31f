"""The mixed model for participant data, and its strategies."""
