"""What the command adds for a manuscript: absolute effects, refits, and every outcome at once."""

import argparse
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.wording import listing
from metaframe.cli import flags
from metaframe.cli.arguments import refuse
from metaframe.cli.strategies import parse_strategy
from metaframe.core.fit import Fit
from metaframe.data.columns import find_column
from metaframe.designs.building import pick
from metaframe.diagnostics.absolute import relative_measure
from metaframe.diagnostics.findings import (
    Findings,
    is_a_test,
    shown_terms,
    summary_of_findings,
    with_unfitted,
)
from metaframe.errors import DataError, MetaframeError, NotApplicableError, OptionError, silenced
from metaframe.formula.conditions import rows_meeting
from metaframe.model import MetaModel

_BY_TARGET = ("certainty", "comment", "grade", "threshold")


def extras_of(fit: Fit, args: argparse.Namespace) -> list[Any]:
    """The further results of one model that the flags ask for."""
    found: list[Any] = []
    for name in flags.given(args, (*flags.ABSOLUTE, "in_units")):
        _require_one_result(fit, name.replace("_", "-"))
    if flags.given(args, flags.ABSOLUTE):
        options = {
            "per": args.per,
            "events_are": _only(args, "events_are"),
            "unit": _only(args, "time_unit"),
        }
        found += _absolutes(fit, args.baseline or [], args.survival or [], options)
    found += [fit.in_units(_number("in-units", text)) for text in args.in_units or ()]
    found += [_against(fit, _threshold(text)) for text in args.threshold or ()]
    for text in args.prevalence or ():
        prevalence = _number("prevalence", text)
        found.append(_own(fit, "predictive_values")(prevalence, args.per or 1000))
    return found + _further(fit, args)


def _against(fit: Fit, threshold: Any) -> Any:
    """One result's imprecision, or the confidence in each comparison of a network."""
    if isinstance(threshold, float) and not fit.data.has_one_target and hasattr(fit, "confidence"):
        return _own(fit, "confidence")(threshold)
    _require_one_result(fit, "threshold")
    return fit.imprecision(threshold)


def _require_one_result(fit: Fit, flag: str) -> None:
    if not fit.data.has_one_target and not fit.data.lists_coefficients:
        names = listing(map(repr, fit.targets), "or")
        raise OptionError(
            f"--{flag} is for one result. Give --findings for them all, or --target with {names}."
        )


def _only(args: argparse.Namespace, name: str) -> str | None:
    values = getattr(args, name) or [None]
    if len(values) > 1:
        refuse(f"give --{name.replace('_', '-')} once")
    return values[0]


def _own(fit: Fit, method: str) -> Any:
    """A method that only some designs' fits have. On another, the error says which."""
    return getattr(fit.whole, method)


def _absolutes(
    fit: Fit, risks: list[str], survivals: list[str], options: dict[str, Any]
) -> list[Any]:
    options = {name: value for name, value in options.items() if value is not None}
    found = [fit.absolute(_number("baseline", text), **options) for text in risks]
    found += [fit.absolute(survival=_number("survival", text), **options) for text in survivals]
    return found or [fit.absolute(**options)]


def _further(
    fit: Fit, args: argparse.Namespace, restricted: Callable[[str], Any] | None = None
) -> list[Any]:
    """What is asked of every outcome alike. `restricted` may put a model for a condition."""
    found: list[Any] = []
    if args.league and not args.report:
        found += [_own(fit, "league")(), _own(fit, "inconsistency")()]
    elif args.league:
        found.append(_own(fit, "league")())
    if args.ranks:
        found.append(_own(fit, "ranks")(better=args.ranks))
    changes: dict[str, Any] = {}
    for text in args.sensitivity or ():
        if text.strip() != "derived":
            label, change = _pair("sensitivity", text)
            changes[label] = _strategy_or_condition(change)
            if restricted and isinstance(changes[label], str):
                changes[label] = restricted(change)
        elif fit.data.derived or not args.by:
            changes["Without derived values"] = MetaModel._of(fit.whole.given).without_derived()
    if changes:
        found.append(fit.sensitivity(changes))
    if args.small_studies:
        found.append(fit.small_study_test())
    return found


def every_outcome(
    table: pd.DataFrame,
    args: argparse.Namespace,
    model_of: Callable[..., MetaModel],
    analysis: dict[str, Any],
    say: Callable[[str], None],
) -> tuple[Findings, dict[str, list[Any]]]:
    """The summary of findings of a sheet, and each outcome's further results.

    `model_of` takes a formula, some rows and any further condition. `analysis` has the options of
    `MetaModel.fit`, and `say` makes a remark.
    """
    rows = _rows_by_outcome(table, args)
    formulas = dict(_pair("formula-for", text) for text in args.formula_for or ())
    _check_outcomes(formulas, rows)
    fits: dict[str, Fit] = {}
    extras: dict[str, list[Any]] = {}
    unfitted: dict[str, str] = {}
    for name, part in rows.items():
        build = partial(model_of, formulas.get(name, args.formula), part)
        try:
            model = build()
            fit = model.fit(**analysis)
        except (DataError, NotApplicableError) as error:
            if not args.by:
                raise
            unfitted[name] = str(error)
            continue
        fits[name] = fit[args.target] if args.target else fit
        extras[name] = []
        if args.subgroups:
            column = find_column(args.subgroups, table)
            try:
                extras[name].append(model.subgroups(column, **analysis))
            except MetaframeError as error:
                say(f"warning: {name} has no subgroups. {error}")
        try:
            extras[name] += _further(fits[name], args, partial(_restricted, build, part, table))
        except NotApplicableError as error:
            say(f"warning: {name} lacks a further analysis. {error}")
    if not fits:
        raise DataError(f"No outcome could be fitted. {next(iter(unfitted.values()))}")
    return with_unfitted(_findings(fits, list(rows), args), unfitted), extras


def _rows_by_outcome(table: pd.DataFrame, args: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """Without --by there is one outcome. One that --where leaves out altogether is not listed."""
    if not args.by:
        return {args.outcome or "the outcome": table}
    keys = [find_column(name, table) for name in args.by]
    with silenced():
        is_kept = np.isin(np.arange(len(table)), pick(table, args.where or (), args.study)[0])
    numbers = table.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    found = {}
    for number in pd.unique(numbers[is_kept]):
        part = table[numbers == number]
        names = ("(no name)" if pd.isna(each) else str(each) for each in part[keys].iloc[0])
        found[", ".join(names)] = part
    return found


def _restricted(
    build: Callable[[str], MetaModel], part: pd.DataFrame, table: pd.DataFrame, condition: str
) -> MetaModel | str:
    """The condition; or its model, if it names a value that only other outcomes have."""
    with silenced():
        rows_meeting(part, condition, whole=table)
        try:
            rows_meeting(part, condition)
        except MetaframeError:
            return build(condition)
    return condition


def _findings(fits: dict[str, Fit], names: list[str], args: argparse.Namespace) -> Findings:
    # For an outcome with several results, "OUTCOME: TARGET" names one, as the tables do.
    targets = {
        f"{name}: {term}" if args.by else term: (name, term)
        for name, fit in fits.items()
        if not fit.data.has_one_target
        for term in fit.targets
    }

    def by_outcome(flag: str, suits: Callable[[Fit], Any] | None = None) -> dict[str, list[str]]:
        """Each outcome's values. Given `suits`, one with no name is for all that it suits."""
        found: dict[str, list[str]] = {}
        for text in getattr(args, flag.replace("-", "_")) or ():
            key = text.partition("=")[0].strip()
            if key in targets and flag in _BY_TARGET:
                continue
            is_named = "=" in text and (args.by or key in names)
            if not is_named and (suits is not None or not args.by):
                chosen = [name for name, fit in fits.items() if suits is None or suits(fit)]
                value = text
                if not chosen:
                    raise OptionError(f"--{flag} suits none of these outcomes. Leave it out.")
            else:
                name, value = _pair(flag, text)
                _check_outcomes([name], [*names, *(targets if flag in _BY_TARGET else ())])
                chosen = [name] if name in fits else []
            for name in chosen:
                found.setdefault(name, []).append(value)
        return found

    def with_targets(flag: str, read: Callable[[list[str]], Any]) -> dict[str, Any]:
        """Each outcome's value, or a dict by target if some target has one of its own."""
        shared = by_outcome(flag)
        own: dict[str, dict[str, list[str]]] = {}
        for text in getattr(args, flag) or ():
            key, _, value = text.partition("=")
            if key.strip() in targets:
                name, term = targets[key.strip()]
                own.setdefault(name, {}).setdefault(term, []).append(value.strip())
        found = {name: read(values) for name, values in shared.items()}
        for name, by_term in own.items():
            terms = shown_terms(fits[name]) if name in shared else []
            found[name] = {
                term: read([*shared.get(name, ()), *by_term.get(term, ())])
                for term in dict.fromkeys([*terms, *by_term])
            }
        return found

    def last(flag: str, suits: Callable[[Fit], Any] | None = None) -> dict[str, str]:
        return {name: values[-1] for name, values in by_outcome(flag, suits).items()}

    risks = by_outcome("baseline") | by_outcome("prevalence", is_a_test)
    survivals = by_outcome("survival")
    units = last("time-unit", lambda fit: relative_measure(fit) == "rate ratio")
    shown: dict[str, Any] = {name: fits.get(name) for name in names}
    for name in survivals.keys() | units.keys():
        options = {"per": args.per, "unit": units.get(name)}
        shown[name] = _absolutes(fits[name], risks.pop(name, []), survivals.get(name, []), options)
    for name, sd in last("in-units", lambda fit: fit.data.measure == "smd").items():
        shown[name] = fits[name].in_units(_number("in-units", sd))
    baselines = {name: [_number("baseline", text) for text in each] for name, each in risks.items()}
    return summary_of_findings(
        shown,
        {name: each[0] if len(each) == 1 else each for name, each in baselines.items()},
        certainty=with_targets("certainty", lambda texts: texts[-1]),
        comments=with_targets("comment", lambda texts: texts[-1]),
        per=args.per,
        arms=args.arms,
        events_are=last("events-are", lambda fit: True),
        thresholds=with_targets("threshold", lambda texts: _threshold(texts[-1])),
        grade=with_targets("grade", lambda texts: dict(map(_judgement, texts))),
        follow_up=last("follow-up", lambda fit: True),
    )


def _check_outcomes(given: Collection[str], names: Collection[str]) -> None:
    for name in given:
        if name not in names:
            raise OptionError(
                f"There is no outcome {name!r}. Use {listing(map(repr, names), 'or')}."
            )


def _pair(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()) or value.startswith("=") or name[-1] in "<>!":
        refuse(f"--{flag} takes a name, then =, then its value; got '{text}'")
    return name.strip(), value.strip()


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        refuse(f"--{flag} takes a number such as 0.2; got '{text}'")


def _threshold(text: str) -> Any:
    numbers = tuple(_number("threshold", part) for part in text.split(":"))
    return numbers[0] if len(numbers) == 1 else numbers


def _judgement(text: str) -> tuple[str, tuple[str, str]]:
    domain, word, reason = [*text.split(":", 2), "", ""][:3]
    if not word:
        refuse(f"--grade takes OUTCOME=DOMAIN:JUDGEMENT, then any :REASON; got '{text}'")
    return domain, (word, reason)


def _strategy_or_condition(text: str) -> Any:
    try:
        return parse_strategy(text)
    except OptionError as error:
        if str(error).startswith(("There is no strategy", "Cannot read")):
            return text
        raise
