"""Read the tables of a Cochrane data package, of which only the rows are needed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from metaframe.errors import DataError
from metaframe.io.revman import records, vocabulary
from metaframe.io.revman.records import Outcome, Published, ReviewFile, Stated, StudyRow, Subgroup
from metaframe.io.revman.tables import Line, read_lines
from metaframe.io.source import decoded

ROWS, SETTINGS, SUBGROUPS = "data-rows", "overall-estimates-and-settings", "subgroup-estimates"
_KEYS = ("Analysis group", "Analysis number")
ROW_COLUMNS = (*_KEYS, "Study")


def read_package(tables: Mapping[str, bytes], encoding: str | None) -> ReviewFile:
    """The analyses in a package's tables, which are given by name."""
    outcomes: dict[str, Outcome] = {}
    lines_of = partial(_lines_of, tables, encoding)
    with lines_of(SETTINGS, _KEYS) as lines:
        for line in lines:
            if _number(line) in outcomes:
                raise DataError(f"analysis {_number(line)} is there twice. Export it again.")
            outcomes[_number(line)] = _outcome(line)
    with lines_of(SUBGROUPS, (*_KEYS, "Subgroup", "Subgroup number")) as lines:
        for line in lines:
            outcome = outcomes.setdefault(_number(line), Outcome(_number(line), ""))
            group = Subgroup(line.text("Subgroup"), _total(line))
            outcome.subgroups[line.index_in("Subgroup number")] = group
    with lines_of(ROWS, ROW_COLUMNS) as lines:
        _add_rows(lines, outcomes)
    return ReviewFile("", list(outcomes.values()), decoded(tables[ROWS], encoding).note)


def read_rows(text: str) -> ReviewFile:
    """The analyses in a rows table that is alone."""
    outcomes: dict[str, Outcome] = {}
    _add_rows(read_lines(text, ROW_COLUMNS), outcomes)
    return ReviewFile("", list(outcomes.values()))


@contextmanager
def _lines_of(
    tables: Mapping[str, bytes], encoding: str | None, name: str, columns: tuple[str, ...]
) -> Iterator[list[Line]]:
    """A table's rows, or none if it is absent. An error says which table is at fault."""
    try:
        yield read_lines(decoded(tables[name], encoding).text, columns) if name in tables else []
    except DataError as error:
        raise DataError(f"in its {name} table, {error}") from None


def _add_rows(lines: list[Line], outcomes: dict[str, Outcome]) -> None:
    if len(reviews := {line.text("Review") for line in lines}) > 1:
        raise DataError(
            f"its column 'Review' names {len(reviews):,} reviews, whose analyses have the same "
            "numbers. Give the rows of one review at a time."
        )
    numbers = {
        number: {group.name: index for index, group in outcome.subgroups.items()}
        for number, outcome in outcomes.items()
    }
    for line in lines:
        number = _number(line)
        outcome = outcomes.setdefault(number, Outcome(number, ""))
        outcome.name = outcome.name or line.text("Analysis name")
        outcome.comparison = outcome.comparison or line.text("Analysis group name")
        name, known = line.text("Subgroup"), numbers.setdefault(number, {})
        if line.text("Subgroup number"):
            index = line.index_in("Subgroup number")
            outcome.subgroups.setdefault(index, Subgroup(name))
            outcome.rows.append(_row(line, index))
            continue
        alike = [index for index, group in outcome.subgroups.items() if group.name == name]
        if len(alike) > 1:
            # With no numbers to go by, each new run of a name is the next subgroup of that name.
            used = [row.subgroup for row in outcome.rows]
            unused = [index for index in alike if index not in used] or alike[-1:]
            known[name] = used[-1] if used and used[-1] in alike else unused[0]
        if name and name not in known:
            known[name] = next(reversed(outcome.subgroups), 0) + 1
            while known[name] in outcome.subgroups:
                known[name] += 1
            outcome.subgroups[known[name]] = Subgroup(name)
        outcome.rows.append(_row(line, known.get(name, 0)))


def _number(line: Line) -> str:
    return ".".join(str(line.index_in(name)) for name in _KEYS)


def _outcome(line: Line) -> Outcome:
    def flag(name: str) -> bool | None:
        return vocabulary.meaning(line.text(name), vocabulary.YES_OR_NO)

    method = vocabulary.meaning(line.text("Statistical method"), vocabulary.METHODS)
    kind = vocabulary.meaning(line.text("Data type"), vocabulary.KINDS)
    overall, subgroups = flag("Overall estimates"), flag("Subgroup estimates")
    totals = "overall" if overall else "none" if subgroups is False else "subgroups"
    # Packages from before RevMan had these choices lack their columns.
    tau2, interval = line.text("Heterogeneity estimator") or "DL", line.text("CI method").lower()
    stated = Stated(
        forms=vocabulary.forms(kind, line.text("Effect measure"), method, flag("Log-scale data")),
        swapped=flag("Swap event and non-event"),
        method=method,
        random=vocabulary.meaning(line.text("Analysis model"), vocabulary.RANDOM),
        tau2=vocabulary.meaning(tau2, vocabulary.TAU2),
        hartung_knapp="hk" in interval or "knapp" in interval,
        totals=None if overall is None else totals,
        level=vocabulary.level(line.text("Estimate CI", "CI/PI level")),
        study_level=vocabulary.level(line.text("Study CI", "CI/PI level")),
    )
    return Outcome(
        _number(line),
        line.text("Analysis name"),
        line.text("Analysis group name"),
        stated,
        _total(line),
        line.text("Effect measure"),
        (line.text("Experimental group label"), line.text("Control group label")),
        (line.text("Graph label (left)"), line.text("Graph label (right)")),
    )


def _total(line: Line) -> Published | None:
    return records.stored_total(
        *map(line.result, ("Mean", "CI start", "CI end")),
        p_value=line.result("Effect P"),
        q=line.result("Heterogeneity Chi²"),
        i2=line.result("Heterogeneity I²"),
        tau2=line.result("Heterogeneity Tau²"),
        subgroup_q=line.result("Subgroup Chi²"),
        subgroup_p=line.result("Subgroup P"),
    )


def _row(line: Line, subgroup: int) -> StudyRow:
    applies = line.text("Applicability") or "SUBGROUP_AND_OVERALL"
    in_subgroup, in_overall = (word in applies.lower() for word in ("subgroup", "overall"))
    if not in_subgroup and not in_overall:
        raise DataError(
            f"on line {line.number}, the Applicability '{applies[:40]}' is not known. Use "
            "SUBGROUP_AND_OVERALL, SUBGROUP_ONLY or OVERALL_ONLY."
        )
    return StudyRow(
        line.text("Study"),
        subgroup,
        in_subgroup,
        in_overall,
        year=line.year("Study year"),
        e1=line.value("Experimental cases"),
        n1=line.value("Experimental N"),
        e0=line.value("Control cases"),
        n0=line.value("Control N"),
        m1=line.value("Experimental mean"),
        sd1=line.value("Experimental SD"),
        m0=line.value("Control mean"),
        sd0=line.value("Control SD"),
        y=line.value("GIV Mean"),
        se=line.value("GIV SE"),
        o_e=line.value("O-E"),
        variance=line.value("Variance"),
        estimate=line.result("Mean"),
        conf_low=line.result("CI start"),
        conf_high=line.result("CI end"),
        weight=line.result("Weight"),
    )
