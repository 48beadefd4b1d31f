"""The fits of participant data."""
