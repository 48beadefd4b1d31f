"""Read RevMan 5's CSV export, in which headings, totals and studies take turns."""

from metaframe.errors import DataError
from metaframe.io.revman import records, vocabulary
from metaframe.io.revman.records import Outcome, Published, ReviewFile, Stated, StudyRow, Subgroup
from metaframe.io.revman.tables import Line, read_lines

COLUMNS = ("Comparison Number", "Outcome Number", "Name")
_LOGS = "Entered data are on log scale (Generic Inverse Variance only)"


def read_export(text: str) -> ReviewFile:
    """The analyses in the export's text."""
    lines = read_lines(text, (*COLUMNS, "Subgroup Number", "Data Type"))
    comparisons: dict[int, str] = {}
    outcomes: dict[str, Outcome] = {}
    for line in lines:
        comparison, index = line.index_in("Comparison Number"), line.index_in("Outcome Number")
        if index == 0:
            comparisons[comparison] = line.text("Name")
            continue
        number, group = f"{comparison}.{index}", line.index_in("Subgroup Number")
        if line.text("Data Type") and not group:
            if number in outcomes:
                raise DataError(f"analysis {number} is there twice. Give one review at a time.")
            outcomes[number] = _outcome(line, number, comparisons.get(comparison, ""))
        elif number not in outcomes:
            raise DataError(
                f"line {line.number} belongs to analysis {number}, but no row above it gives that "
                "analysis's Data Type. Export the table again, and keep its rows in order."
            )
        elif group and group not in outcomes[number].subgroups:
            outcomes[number].subgroups[group] = Subgroup(line.text("Name"), _total(line))
        else:
            outcomes[number].rows.append(_row(line, group))
    return ReviewFile("", list(outcomes.values()))


def _outcome(line: Line, number: str, comparison: str) -> Outcome:
    method = vocabulary.meaning(line.text("Statistical Method"), vocabulary.METHODS)
    kind = vocabulary.meaning(line.text("Data Type"), vocabulary.KINDS)
    logs = vocabulary.meaning(line.text(_LOGS), vocabulary.YES_OR_NO)
    forms = vocabulary.forms(kind, line.text("Effect Measure"), method, logs)
    if "log_ratio" in forms:
        # The export has no column for an entered log: it gives the ratio itself.
        forms = (*dict.fromkeys(form.removeprefix("log_") for form in forms), "log_ratio")
    stated = Stated(
        forms=forms,
        swapped=vocabulary.meaning(line.text("Swap event and non-event"), vocabulary.YES_OR_NO),
        method=method,
        random=vocabulary.meaning(line.text("Analysis Model"), vocabulary.RANDOM),
        tau2="DL",
        hartung_knapp=False,
        totals=vocabulary.meaning(line.text("Totals"), vocabulary.TOTALS),
        level=vocabulary.level(line.text("Total Confidence Interval")),
        study_level=vocabulary.level(line.text("Study Confidence Interval")),
    )
    return Outcome(
        number,
        line.text("Name"),
        comparison,
        stated,
        _total(line),
        line.text("Effect Measure"),
        (line.text("Group Label 1"), line.text("Group Label 2")),
        (line.text("Left Graph Label"), line.text("Right Graph Label")),
    )


def _total(line: Line) -> Published | None:
    return records.stored_total(
        *map(line.result, ("Effect Estimate", "CI Start", "CI End")),
        p_value=line.result("P(Z)"),
        q=line.result("Q"),
        i2=line.result("I²(Q)", "I(Q)"),
        tau2=line.result("Tau²", "Tau"),
        subgroup_q=line.result("Qint"),
        subgroup_p=line.result("P(Qint)"),
    )


def _row(line: Line, subgroup: int) -> StudyRow:
    return StudyRow(
        line.text("Name"),
        subgroup,
        year=line.year("Year of study"),
        e1=line.value("Events 1"),
        n1=line.value("Total 1"),
        e0=line.value("Events 2"),
        n0=line.value("Total 2"),
        m1=line.value("Mean 1"),
        sd1=line.value("SD 1"),
        m0=line.value("Mean 2"),
        sd0=line.value("SD 2"),
        y=line.result("Effect Estimate"),
        se=line.result("SE"),
        o_e=line.value("O-E"),
        variance=line.result("Var", "Variance"),
        estimate=line.result("Effect Estimate"),
        conf_low=line.result("CI Start"),
        conf_high=line.result("CI End"),
        weight=line.result("Weight"),
    )
