"""The fits and distributions behind the methods for raw counts."""
