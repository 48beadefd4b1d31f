"""The linear mixed model behind participant data."""
