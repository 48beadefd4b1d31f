"""The fits behind the permutation tests of aggregate data."""
