"""What the command adds for a manuscript: absolute effects, refits, and every outcome at once."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from metaframe._support.wording import listing
from metaframe.cli.arguments import refuse
from metaframe.cli.strategies import parse_strategy
from metaframe.core.fit import Fit
from metaframe.data.columns import find_column
from metaframe.diagnostics.findings import Findings, summary_of_findings, with_unfitted
from metaframe.errors import DataError, NotApplicableError, OptionError
from metaframe.model import MetaModel


def extras_of(fit: Fit, args: argparse.Namespace) -> list[Any]:
    """The further results that the flags ask for."""
    found: list[Any] = []
    if (args.absolute or args.baseline) and not args.by:
        risks = [*map(_risk, args.baseline)] if args.baseline else [None]
        options: dict[str, Any] = {"per": args.per or 1000, "events_are": args.events_are or "bad"}
        found += [fit.absolute(risk, **options) for risk in risks]
    if args.in_units is not None:
        found.append(fit.in_units(args.in_units))
    if args.league and not args.report:
        found += [fit.whole.league(), fit.whole.inconsistency()]  # type: ignore[attr-defined]
    if args.small_studies:
        found.append(fit.small_study_test())
    if args.ranks:
        found.append(fit.whole.ranks(better=args.ranks))  # type: ignore[attr-defined]
    if args.prevalence is not None:
        found.append(fit.whole.predictive_values(args.prevalence, args.per or 1000))  # type: ignore[attr-defined]
    changes: dict[str, Any] = {}
    for text in args.sensitivity or ():
        if text.strip() != "derived":
            label, change = _pair("sensitivity", text)
            changes[label] = _strategy_or_condition(change)
        elif fit.data.derived or not args.by:
            changes["Without derived values"] = MetaModel._of(fit.data).without_derived()
    return [*found, fit.sensitivity(changes)] if changes else found


def every_outcome(
    table: pd.DataFrame, args: argparse.Namespace, fit: Callable[[str, pd.DataFrame], Fit]
) -> tuple[Findings, dict[str, list[Any]]]:
    """The summary of findings of a sheet, and each outcome's further results."""
    keys = [find_column(name, table) for name in args.by]
    groups = table.groupby(keys, sort=False, dropna=False, observed=True)
    rows = {
        ", ".join("(no name)" if pd.isna(x) else str(x) for x in key): part for key, part in groups
    }
    formulas = dict(_pair("formula-for", text) for text in args.formula_for or ())
    if unknown := formulas.keys() - rows.keys():
        raise OptionError(
            f"There is no outcome {unknown.pop()!r}. Use {listing(map(repr, rows), 'or')}."
        )
    fits, unfitted = {}, {}
    for name, part in rows.items():
        try:
            fits[name] = fit(formulas.get(name, args.formula), part)
        except (DataError, NotApplicableError) as error:
            unfitted[name] = str(error)
    if not fits:
        raise DataError(f"No outcome could be fitted. {next(iter(unfitted.values()))}")
    baselines: dict[str, list[float]] = {}
    for name, risk in _pairs("baseline", args.baseline, unfitted):
        baselines.setdefault(name, []).append(_risk(risk))
    findings = summary_of_findings(
        fits,
        baselines,
        certainty=dict(_pairs("certainty", args.certainty, unfitted)),
        per=args.per or 1000,
        arms=args.arms,
    )
    extras = {name: extras_of(each, args) for name, each in fits.items()}
    return with_unfitted(findings, unfitted), extras


def _pairs(flag: str, texts: Sequence[str] | None, skipped: Any) -> list[tuple[str, str]]:
    return [pair for text in texts or () if (pair := _pair(flag, text))[0] not in skipped]


def _pair(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()) or value.startswith("=") or name[-1] in "<>!":
        refuse(f"--{flag} takes a name, then =, then its value; got '{text}'")
    return name.strip(), value.strip()


def _risk(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        refuse(f"--baseline takes a risk such as 0.2; got '{text}'")


def _strategy_or_condition(text: str) -> Any:
    try:
        return parse_strategy(text)
    except OptionError as error:
        if str(error).startswith(("There is no strategy", "Cannot read")):
            return text
        raise
