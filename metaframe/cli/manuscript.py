"""What the command adds for a manuscript: absolute effects, refits, and every outcome at once."""

import argparse
from collections.abc import Callable, Collection
from typing import Any

import pandas as pd

from metaframe._support.wording import listing
from metaframe.cli import flags
from metaframe.cli.arguments import refuse
from metaframe.cli.strategies import parse_strategy
from metaframe.core.fit import Fit
from metaframe.data.columns import find_column
from metaframe.diagnostics.absolute import relative_measure
from metaframe.diagnostics.findings import Findings, summary_of_findings, with_unfitted
from metaframe.errors import DataError, MetaframeError, NotApplicableError, OptionError
from metaframe.model import MetaModel


def extras_of(fit: Fit, args: argparse.Namespace) -> list[Any]:
    """The further results of one model that the flags ask for."""
    found: list[Any] = []
    if flags.given(args, flags.ABSOLUTE):
        options = {
            "per": args.per,
            "events_are": _only(args, "events_are"),
            "unit": _only(args, "time_unit"),
        }
        found += _absolutes(fit, args.baseline or [], args.survival or [], options)
    found += [fit.in_units(_number("in-units", text)) for text in args.in_units or ()]
    found += [fit.imprecision(_threshold(text)) for text in args.threshold or ()]
    for text in args.prevalence or ():
        prevalence = _number("prevalence", text)
        found.append(_own(fit, "predictive_values")(prevalence, args.per or 1000))
    return found + _further(fit, args)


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


def _further(fit: Fit, args: argparse.Namespace) -> list[Any]:
    """What is asked of every outcome alike."""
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
    model_of: Callable[[str, pd.DataFrame], MetaModel],
    analysis: dict[str, Any],
    say: Callable[[str], None],
) -> tuple[Findings, dict[str, list[Any]]]:
    """The summary of findings of a sheet, and each outcome's further results.

    `analysis` has the options of `MetaModel.fit`, and `say` makes a remark.
    """
    keys = [find_column(name, table) for name in args.by]
    groups = table.groupby(keys, sort=False, dropna=False, observed=True)
    rows = {
        ", ".join("(no name)" if pd.isna(x) else str(x) for x in key): part for key, part in groups
    }
    formulas = dict(_pair("formula-for", text) for text in args.formula_for or ())
    _check_outcomes(formulas, rows)
    fits: dict[str, Fit] = {}
    extras: dict[str, list[Any]] = {}
    unfitted: dict[str, str] = {}
    for name, part in rows.items():
        try:
            model = model_of(formulas.get(name, args.formula), part)
            fit = model.fit(**analysis)
        except (DataError, NotApplicableError) as error:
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
            extras[name] += _further(fits[name], args)
        except NotApplicableError as error:
            say(f"warning: {name} lacks a further analysis. {error}")
    if not fits:
        raise DataError(f"No outcome could be fitted. {next(iter(unfitted.values()))}")
    return with_unfitted(_findings(fits, list(rows), args), unfitted), extras


def _findings(fits: dict[str, Fit], names: list[str], args: argparse.Namespace) -> Findings:
    def by_outcome(flag: str, suits: Callable[[Fit], Any] | None = None) -> dict[str, list[str]]:
        """Each outcome's values. Given `suits`, one with no name is for all that it suits."""
        found: dict[str, list[str]] = {}
        for text in getattr(args, flag.replace("-", "_")) or ():
            if suits is not None and "=" not in text:
                chosen, value = [name for name, fit in fits.items() if suits(fit)], text
                if not chosen:
                    raise OptionError(f"--{flag} suits none of these outcomes. Leave it out.")
            else:
                name, value = _pair(flag, text)
                _check_outcomes([name], names)
                chosen = [name] if name in fits else []
            for name in chosen:
                found.setdefault(name, []).append(value)
        return found

    def last(flag: str, suits: Callable[[Fit], Any] | None = None) -> dict[str, str]:
        return {name: values[-1] for name, values in by_outcome(flag, suits).items()}

    risks = by_outcome("baseline") | by_outcome("prevalence", lambda fit: True)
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
        certainty=last("certainty"),
        comments=last("comment"),
        per=args.per,
        arms=args.arms,
        events_are=last("events-are", lambda fit: True),
        thresholds={name: _threshold(text) for name, text in last("threshold").items()},
        grade={name: dict(map(_judgement, each)) for name, each in by_outcome("grade").items()},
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
