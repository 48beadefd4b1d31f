"""The exact sign tests."""
