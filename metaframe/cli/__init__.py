"""The ``metaframe`` command."""

from metaframe.cli.command import main

__all__ = ["main"]
