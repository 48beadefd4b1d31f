"""The fit behind the exact sign tests."""
