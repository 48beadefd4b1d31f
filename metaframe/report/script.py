"""The script that makes a report again, written from the calls that its results have kept."""

import dataclasses
import math
import os
import pprint
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from metaframe.data import pairing_notes
from metaframe.data.base import ModelData
from metaframe.data.columns import label_headers, matching_columns
from metaframe.data.frame import WARNINGS_KEY, reading_warnings
from metaframe.formula.reading import reading_of
from metaframe.report.calls import Call, call_of
from metaframe.report.plots.risk_of_bias import domain_columns, tool_named

_WIDTH = 96
_MOST_ROWS_SHOWN = 2_000
_NAME = re.compile(r"`([^`]+)`|([^\W\d]\w*(?:\.\w+)*)")
_VARIABLES = {"summary_of_findings": "findings", "__getitem__": "target", "compare": "comparison"}


class _UnknownOriginError(Exception):
    """A value cannot be written as code."""


def script_of(result: object, options: Mapping[str, Any]) -> str | None:
    """The script of ``result.report(**options)``; None if it is not known how a part was made."""
    script = _Script()
    given = {name: value for name, value in options.items() if not _is_empty(value)}
    try:
        script.lines.append(script.expression(Call(result, "report", ("report.docx",), given)))
        return script.text()
    except _UnknownOriginError:
        return None


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, tuple | list | dict) and not value)


class _Script:
    def __init__(self) -> None:
        self.lines: list[str] = []
        # Each object is kept beside its name, so that its id stays its own.
        self._variables: dict[int, tuple[str, object]] = {}
        self._counts: Counter[str] = Counter()
        self._tables: dict[str, ModelData] = {}
        self._texts: set[str] = set()

    def text(self) -> str:
        tables = [self._table(name, data) for name, data in self._tables.items()]
        imports = "import pandas as pd\n\nimport metaframe as mf"
        return "\n\n".join([imports, *tables, "\n".join(self.lines)])

    def expression(self, call: Call) -> str:
        owner = "mf" if call.owner is None else self._code(call.owner)
        parts = [self._code(value) for value in call.arguments]
        if call.name == "__getitem__":
            return f"{owner}[{parts[0]}]"
        parts += [f"{name}={self._code(value)}" for name, value in call.options.items()]
        return _enclosed(f"{owner}.{call.name}(", parts, ")")

    def _code(self, value: Any) -> str:
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, str | os.PathLike):
            self._texts.add(os.fspath(value))
            return repr(str(os.fspath(value)))
        if value is None or isinstance(value, int | float):
            return _literal(value)
        if isinstance(value, Mapping):
            pairs = [f"{self._code(key)}: {self._code(each)}" for key, each in value.items()]
            return _enclosed("{", pairs, "}")
        if isinstance(value, tuple) and len(value) > 1:
            return _enclosed("(", [self._code(each) for each in value], ")")
        if isinstance(value, list | tuple):
            return _enclosed("[", [self._code(each) for each in value], "]")
        if isinstance(value, pd.DataFrame):
            return _frame(value)
        if hasattr(value, "obstacle") and hasattr(value, "label"):
            return self._strategy(value)
        if hasattr(value, "why_recommended"):
            value = value.data
        return self._variable(value.for_counts() if isinstance(value, ModelData) else value)

    def _strategy(self, strategy: Any) -> str:
        kind = type(strategy)
        package = "mf." if kind.__module__.startswith("metaframe.") else ""
        options = [f"{name}={self._code(value)}" for name, value in _changed(strategy).items()]
        return f"{package}{kind.__name__}({', '.join(options)})"

    def _variable(self, value: Any) -> str:
        if id(value) not in self._variables:
            call = call_of(value) or _implied_call(value)
            if call is not None:
                code = self.expression(call)
                stem = _VARIABLES.get(call.name, call.name)
            elif isinstance(value, ModelData):
                code = self._model(value)
            else:
                raise _UnknownOriginError
            name = self._new_name("model" if isinstance(value, ModelData) else stem)
            self._variables[id(value)] = name, value
            self.lines.append(f"{name} = {code}")
        return self._variables[id(value)][0]

    def _new_name(self, stem: str) -> str:
        self._counts[stem] += 1
        return f"{stem}_{self._counts[stem]}"

    def _model(self, data: ModelData) -> str:
        accounted = {*data.rows.tolist(), *(entry.row for entry in data.dropped)}
        if data.reading is None or len(accounted) < len(data.source):
            raise _UnknownOriginError
        table = self._new_name("table")
        self._tables[table] = data
        usual = reading_of()._asdict()
        options = {
            name: value
            for name, value in data.reading._asdict().items()
            if name != "zero_cells" and not _is_usual(value, usual[name])
        }
        options |= _changed(data.reading.zero_cells)
        parts = [self._code(data.formula), table]
        parts += [f"{name}={self._code(value)}" for name, value in options.items()]
        return _enclosed("mf.MetaModel(", parts, ")")

    def _table(self, name: str, data: ModelData) -> str:
        """The columns that the script names, written out; but never the rows of individuals."""
        lines = [f"# Only the rows where {each.condition!r}." for each in data.filters]
        if data.people is not None or len(data.source) > _MOST_ROWS_SHOWN:
            lines.append("# The data are not shown. Give the name of their file.")
            return "\n".join([*lines, f"{name} = mf.read_table('{name}.csv')"])
        source = data.source
        names = {*self._texts, *label_headers(source.columns.tolist(), data.reading.study)}
        for text in self._texts:
            names |= {quoted or bare for quoted, bare in _NAME.findall(text)}
            if tool_named(data, text) and matching_columns("D1", source):
                names |= set(domain_columns(data, text))
        names |= {part for each in names for part in each.split(".")}
        used = {header for each in names for header in matching_columns(each, source)}
        lines.append(f"{name} = {_frame(source[[each for each in source if each in used]])}")
        notes: dict[str, Any] = {
            key: each for key, each in source.attrs.items() if isinstance(each, str)
        }
        if warnings := reading_warnings(source):
            notes[WARNINGS_KEY] = [str(each) for each in warnings]
        if notes := notes | pairing_notes.bearing_on(source, used):
            lines.append("# What is known of the table's file, and of how its rows were made.")
            text = pprint.pformat(notes, width=_WIDTH - 16, compact=True)
            lines.append(f"{name}.attrs = {text}")
        return "\n".join(lines)


def _is_usual(value: object, usual: object) -> bool:
    return value is usual or (isinstance(value, str) and value == usual)


def _changed(record: Any) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults."""
    values = {each: getattr(record, each.name) for each in dataclasses.fields(record)}
    return {each.name: value for each, value in values.items() if repr(value) != repr(each.default)}


def analysis_options(fit: Any) -> dict[str, Any]:
    """The options of `MetaModel.fit` that give this fit."""
    options = _changed(fit.asked) if fit.is_recommended else {"inference": fit.asked}
    return options if fit.level == 0.95 else options | {"level": fit.level}


def _implied_call(result: Any) -> Call | None:
    """A fit and a comparison keep no call, since they hold all that it would."""
    if hasattr(result, "asked") and result.whole is result:
        return Call(result.given, "fit", (), analysis_options(result))
    if hasattr(result, "skipped"):
        strategies = [fit.inference for fit in result.fits]
        return Call(result.data, "compare", (strategies,), {"level": result.level})
    return None


def _literal(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if pd.isna(value):
        return "None"
    if isinstance(value, pd.Timestamp):
        return f"pd.Timestamp('{value}')"
    if isinstance(value, float) and math.isinf(value):
        return f"float('{value}')"
    return repr(value if isinstance(value, int | float) else str(value))


def _list(values: Iterable[Any]) -> str:
    lines = [""]
    for text in map(_literal, values):
        if lines[-1] and len(lines[-1]) + len(text) > _WIDTH - 24:
            lines.append("")
        lines[-1] += f"{text}, "
    return "[" + "\n    ".join(line.rstrip() for line in lines).removesuffix(",") + "]"


def _frame(frame: pd.DataFrame) -> str:
    columns = []
    for header, values in frame.items():
        code = _list(values)
        if isinstance(values.dtype, pd.CategoricalDtype):
            code = f"pd.Categorical({code}, {_list(values.cat.categories)}, {values.cat.ordered})"
        columns.append(f"{_literal(header)}: {code}")
    parts = [_enclosed("{", columns, "}")]
    if isinstance(frame.index, pd.MultiIndex):
        raise _UnknownOriginError
    if frame.index.name is not None:
        parts.append(f"index=pd.Index({_list(frame.index)}, name={_literal(frame.index.name)})")
    elif not frame.index.equals(pd.RangeIndex(len(frame))):
        parts.append(f"index={_list(frame.index)}")
    return f"pd.DataFrame({', '.join(parts)})"


def _enclosed(opening: str, parts: list[str], closing: str) -> str:
    """The parts between brackets: on one line if they fit, and otherwise a line for each."""
    line = opening + ", ".join(parts) + closing
    if len(line) <= _WIDTH - 16 and "\n" not in line:
        return line
    inner = "".join(f"    {part},\n".replace("\n", "\n    ", part.count("\n")) for part in parts)
    return f"{opening}\n{inner}{closing}"
