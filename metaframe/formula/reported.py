"""Left sides whose cells may be empty: ``arm(...)``, ``hazard_ratio(...)`` and trial designs."""

import ast
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing, suggestion
from metaframe.data import reported
from metaframe.data.arguments import Arguments
from metaframe.data.columns import as_numbers, folded
from metaframe.data.effect_sizes import Effects
from metaframe.data.frame import missing_values, plain_column
from metaframe.data.measures import Measure
from metaframe.data.missing import Lack
from metaframe.data.trial_designs import DESIGN_FIELDS, with_design
from metaframe.errors import DataError, FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.typed_cells import CELL_FORMS, read_column

_TRUTH = {
    **dict.fromkeys(("yes", "y", "true", "t", "x", "reverse", "reversed", "1", "1.0"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "0", "0.0"), 0.0),
    "": math.nan,
}
_ARM_USAGE = "arm(n, mean=..., sd=...), with any of se, lower, upper, median, q1, q3, min and max"


@dataclass(frozen=True)
class MayBeEmpty(Expression):
    """An argument that is NaN where its cells are empty. `is_flag` reads yes and no too."""

    is_flag: bool = False

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        return {}

    def evaluate(self, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
        headers = self.columns(frame)
        if isinstance(self.node, ast.Name) and self.node.id in ("TRUE", "FALSE") and not headers:
            return np.full(len(frame), float(self.node.id == "TRUE"))
        if not (isinstance(self.node, ast.Name) and self.text in headers):
            values = self._compute(headers, frame, labels)
        else:
            cells = plain_column(frame[header := headers[self.text]])
            values = (
                _flags(cells, header, labels) if self.is_flag else _numbers(cells, header, labels)
            )
        if (endless := np.flatnonzero(np.isinf(values))).size:
            raise DataError(
                f"'{self.text}' is {values[endless[0]]} in study '{labels[endless[0]]}'. Correct "
                "it, or empty the cell."
            )
        return values

    def columns(self, frame: pd.DataFrame, *tools: object) -> dict[str, str]:  # type: ignore[override]
        if getattr(self.node, "id", "") in ("TRUE", "FALSE", "NA") and self.text not in frame:
            return {}
        return super().columns(frame)


@dataclass(frozen=True)
class CellField(MayBeEmpty):
    """One number of a cell such as ``12.1 (3.4)``, unless `other` gives it for that row."""

    form: str = ""
    place: int = 0
    other: Expression | None = None

    def evaluate(self, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
        (header,) = self.columns(frame).values()
        values = read_column(frame[header], self.form, labels)[:, self.place]
        if self.other is None:
            return values
        others = self.other.evaluate(frame, labels)
        if (clash := np.flatnonzero(abs(values - others) > 1e-9 * abs(others))).size:
            raise DataError(
                f"In study '{labels[clash[0]]}', '{header}' gives {values[clash[0]]:g} where "
                f"'{self.other.text}' gives {others[clash[0]]:g}. Correct one of them."
            )
        return np.where(np.isnan(values), others, values)


def _numbers(cells: np.ndarray, header: str, labels: Sequence[str]) -> Floats:
    if cells.dtype == object:
        cells = np.array([None if str(cell).strip() == "" else cell for cell in cells], object)
    return as_numbers(cells, header, labels)


def _flags(cells: np.ndarray, header: str, labels: Sequence[str]) -> Floats:
    cells = np.asarray(cells)
    if cells.dtype != object:
        return as_numbers(cells, header, labels)
    words = ["" if pd.isna(cell) else folded(str(cell)) for cell in cells]
    if odd := [i for i, word in enumerate(words) if word not in _TRUTH]:
        raise DataError(
            f"In study '{labels[odd[0]]}', '{header}' is {str(cells[odd[0]])[:40]!r}. Type yes or "
            f"no, or write a condition such as reverse=({header} == 'higher')."
        )
    return np.array([_TRUTH[word] for word in words])


def lacking(
    measure: Measure, expressions: dict[str, Expression], frame: pd.DataFrame, labels: Sequence[str]
) -> dict[str, Flags]:
    """For each thing that a row must have in some form, the rows that lack it."""
    optional = {name: item for name, item in expressions.items() if isinstance(item, MayBeEmpty)}
    values = {
        n: item.evaluate(frame, labels) for n, item in optional.items() if n not in DESIGN_FIELDS
    }
    if not values:
        return {}
    if measure.name == "hazard_ratio":
        what = "too little to give a hazard ratio and its precision"
        return {Lack(what): ~reported.has_any(values, reported.HAZARD_WAYS)}
    found: dict[str, Flags] = {}
    for name in measure.positional:
        suffix = name[-1] if name[-1] in "10" else ""
        arm = {"1": " in the treated arm", "0": " in the control arm", "": ""}[suffix]
        if name[0] == "m":
            rows = ~reported.has_any(values, reported.MEAN_WAYS, suffix)
            found[Lack(f"no mean{arm}, nor a median with quartiles or a range")] = rows
        elif name.startswith("sd"):
            rows = ~reported.has_any(values, reported.SD_WAYS, suffix)
            found[Lack(f"no SD{arm}, nor anything to derive one from")] = rows
        elif name in values:
            found[optional[name].text] = np.isnan(values[name]) | found.get(
                optional[name].text, False
            )
    return found


def filled_values(item: Expression, frame: pd.DataFrame) -> Flags:
    """The rows in which the formula itself supplies a value for an empty cell."""
    headers = item.columns(frame).values() if "fillna" in item.text or "is.na" in item.text else ()
    gaps = [missing_values(frame[header]) for header in headers]
    return gaps[0] if gaps else np.zeros(len(frame), dtype=bool)


def is_arm(node: ast.expr) -> bool:
    """Whether an argument is ``arm(...)``."""
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "arm"


def read_arms(
    measure: Measure, call: ast.Call, backticked: dict[str, str]
) -> tuple[Measure, dict[str, Expression]]:
    """A left side whose arguments are arms."""
    suffixes = ("1", "0") if "n1" in measure.positional else ("",)
    of_means = measure.positional[0][0] == "m"
    arms = ", ".join(["arm(...)"] * len(suffixes))
    if (
        not (of_means or measure.positional[1:2] in (("n1",), ("n",)))
        or measure.name == "correlation"
    ):
        raise FormulaError(f"{measure.name}(...) takes no arm(...). Write {measure.usage}.")
    if len(call.args) != len(suffixes) or not all(map(is_arm, call.args)):
        raise FormulaError(f"With arm(...), write {measure.name}({arms}), the treated arm first.")
    expressions: dict[str, Expression] = {}
    for suffix, node in zip(suffixes, call.args, strict=True):
        fields = _arm_fields(node, of_means, backticked)  # type: ignore[arg-type]
        if not of_means and suffix:
            fields["e"] = fields.pop("events")
        expressions |= {name + suffix: item for name, item in fields.items()}
    if not of_means:
        return measure, expressions
    return replace(measure, compute=partial(_from_arms, measure.compute, suffixes)), expressions


def _arm_fields(
    call: ast.Call, of_means: bool, backticked: dict[str, str]
) -> dict[str, Expression]:
    forms = [form for form in CELL_FORMS if (form != "events_n") == of_means]
    allowed = ["n", *(reported.ARM_FIELDS if of_means else ["events"]), *forms]
    usage = _ARM_USAGE if of_means else "arm(n, events=...), or arm(events_n=...) for 14/120"
    nodes = dict(zip(["n"], call.args, strict=False))
    if len(call.args) > 1:
        raise FormulaError(f"arm(...) takes all but n by name. Write {usage}.")
    for keyword in call.keywords:
        name = str(keyword.arg)
        if name not in allowed or name in nodes:
            problem = (
                f"was given '{name}' twice." if name in nodes else f"has no argument '{name}'."
            )
            raise FormulaError(
                f"arm(...) {problem}{suggestion(name, allowed) * (name not in nodes)} Write "
                f"{usage}."
            )
        nodes[name] = keyword.value
    fields: dict[str, Expression] = {
        name: MayBeEmpty(node, backticked) for name, node in nodes.items() if name not in forms
    }
    for form in (form for form in forms if form in nodes):
        if not isinstance(nodes[form], ast.Name):
            raise FormulaError(
                f"{form}= takes the name of a column of text, in backticks if need be."
            )
        for place, name in enumerate(CELL_FORMS[form]):
            fields[name] = CellField(nodes[form], backticked, False, form, place, fields.get(name))
    ways = (reported.MEAN_WAYS, reported.SD_WAYS) if of_means else ([("events",)],)
    if "n" not in fields or not all(any(set(way) <= set(fields) for way in each) for each in ways):
        raise FormulaError(
            f"arm({listing(nodes, most=None)}) has too little to go on. Write {usage}."
        )
    return fields


def _from_arms(
    compute: Callable[[Arguments], Effects], suffixes: tuple[str, ...], args: Arguments
) -> Effects:
    for suffix in suffixes:
        reported.derive_arm(args, suffix)
    return compute(args)


def read_hazard_ratio(call: ast.Call, backticked: dict[str, str]) -> dict[str, Expression]:
    """The arguments of ``hazard_ratio(...)``, of which a row may have any."""
    nodes = dict(zip(["hr"], call.args, strict=False))
    names = reported.HAZARD_FIELDS
    usage = (
        f"hazard_ratio(hr=..., lower=..., upper=...), with any of {listing(names[3:], most=None)}"
    )
    for keyword in call.keywords:
        if (name := str(keyword.arg)) not in names or name in nodes:
            near = suggestion(name, set(names) - {name})
            raise FormulaError(f"hazard_ratio(...) cannot take '{name}' here.{near} Write {usage}.")
        nodes[name] = keyword.value
    if len(call.args) > 1 or not any(set(way) <= set(nodes) for way in reported.HAZARD_WAYS):
        raise FormulaError(
            f"hazard_ratio(...) needs an estimate and its precision, by name. Write {usage}."
        )
    return {name: MayBeEmpty(node, backticked) for name, node in nodes.items()}


def split_design(measure: Measure, call: ast.Call) -> tuple[ast.Call, dict[str, ast.expr]]:
    """The call without the arguments that describe trials' designs, and those."""
    found = {str(k.arg): k.value for k in call.keywords if k.arg in DESIGN_FIELDS}
    two_arms = "e1" in measure.positional or "m1" in measure.positional
    if odd := [
        name
        for name in found
        if not two_arms and (measure.name != "hazard_ratio" or name == "paired_r")
    ]:
        raise FormulaError(
            f"{odd[0]}= is for a left side with both arms' numbers, such as smd(...) or "
            f"odds_ratio(...), and not for {measure.name}(...). Leave it out."
        )
    keywords = [keyword for keyword in call.keywords if keyword.arg not in found]
    return ast.Call(call.func, call.args, keywords), found


def with_designs(
    measure: Measure, nodes: dict[str, ast.expr], backticked: dict[str, str]
) -> tuple[Measure, dict[str, Expression]]:
    """The measure that allows for the trials' designs, and the arguments that give them."""
    if not nodes:
        return measure, {}
    if ("icc" in nodes) != ("cluster_size" in nodes):
        raise FormulaError("icc= and cluster_size= go together. Give both.")
    items: dict[str, Expression] = {
        name: MayBeEmpty(node, backticked, name == "reverse") for name, node in nodes.items()
    }
    return replace(measure, compute=partial(with_design, measure.name, measure.compute)), items
