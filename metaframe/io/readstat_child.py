"""The script by which pyreadstat runs in a process of its own, since a damaged file can crash it.

It takes a pickled request on standard input and writes a pickled answer. To start quickly, it
imports nothing of metaframe.
"""

import io
import pickle
import sys
from typing import Any


def answer(reader: str, content: bytes, options: dict[str, Any], most_cells: int) -> Any:
    """The table, or None if it is too large; its stated shape; and its columns' value labels."""
    import pyreadstat

    read, catalog = getattr(pyreadstat, reader), options.pop("catalog", None)
    facts = read(io.BytesIO(content), metadataonly=True, **options)[1]
    shape = facts.number_rows or 0, facts.number_columns
    if shape[0] * shape[1] > most_cells:
        return None, shape, {}
    frame, facts = read(io.BytesIO(content), dates_as_pandas_datetime=True, **options)
    if catalog is None:
        return frame, shape, facts.variable_value_labels
    formats = pyreadstat.read_sas7bcat(catalog, **options)[1].value_labels
    used = facts.variable_to_label.items()
    return frame, shape, {name: formats[form] for name, form in used if form in formats}


if __name__ == "__main__":
    pickle.dump(answer(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
