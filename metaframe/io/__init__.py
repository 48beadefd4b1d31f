"""Read tables as people save them, and write files whole or not at all."""

from metaframe.io.reading import read_table

__all__ = ["read_table"]
