"""A small made-up review, written in each of RevMan's formats.

The stored results of 1.1 are metafor's, from tests/reference/revman.json. The others are worked
out here by the textbook formulas.
"""

import csv
import io
import math
import zipfile
from dataclasses import dataclass, field
from xml.sax.saxutils import escape, quoteattr

import numpy as np

import metaframe as mf
from tests.support import ignoring_warnings, reference

REFERENCE = reference("revman")
Z = 1.959963984540054
RESULT = ("EFFECT_SIZE", "CI_START", "CI_END")


@dataclass
class Spec:
    """An analysis. Rows and totals hold the attributes of an .rm5 file."""

    kind: str
    name: str
    measure: str
    rows: list
    total: dict = field(default_factory=dict)
    subtotals: dict = field(default_factory=dict)
    method: str = "IV"
    random: bool = False
    swapped: bool = False
    logs: bool = False
    totals: str = "YES"


def result(y, v, ratio):
    values = y + Z * math.sqrt(v) * np.array([0, -1, 1])
    return dict(zip(RESULT, (np.exp(values) if ratio else values).tolist(), strict=True))


def fixed(rows, y, v, ratio):
    """Store each row's result and inverse-variance weight, and return their total."""
    w = 1 / np.array(v)
    for row, own, variance in zip(rows, y, v, strict=True):
        row |= result(own, variance, ratio) | {"WEIGHT": float(100 / variance / w.sum())}
    return result(w @ y / w.sum(), 1 / w.sum(), ratio)


def count_row(study, e1, n1, e0, n0, group=""):
    return {
        "study": study,
        "group": group,
        "EVENTS_1": e1,
        "TOTAL_1": n1,
        "EVENTS_2": e0,
        "TOTAL_2": n0,
    }


def log_risk_ratio(e1, n1, e0, n0):
    add = 0.5 * (0 in (e1, e0, n1 - e1, n0 - e0))
    e1, n1, e0, n0 = e1 + add, n1 + 2 * add, e0 + add, n0 + 2 * add
    return math.log(e1 / n1 * n0 / e0), 1 / e1 - 1 / n1 + 1 / e0 - 1 / n0


def deaths():
    known, rows = REFERENCE["results"]["RR"]["MH_random"], []
    weights = iter(known["weights"])
    names = ["Müller 1990", "B 1991", "NA", "D 1993", "007", "O'Neil, 1995", "G-2"]
    for study, table in zip(names, REFERENCE["counts"], strict=True):
        rows.append(count_row(study, *table.values()))
        if table["e1"] + table["e0"]:
            rows[-1] |= result(*log_risk_ratio(*table.values()), True) | {"WEIGHT": next(weights)}
    total = {key: math.exp(known[n]) for key, n in zip(RESULT, known, strict=False)}
    return Spec("DICH", "Deaths", "RR", rows, total, method="MH", random=True)


def recoveries():
    rows = [count_row("A", 30, 50, 20, 50), count_row("B", 61, 80, 50, 82)]
    y, v = zip(log_risk_ratio(20, 50, 30, 50), log_risk_ratio(19, 80, 32, 82), strict=True)
    return Spec("DICH", "No recovery", "RR", rows, fixed(rows, y, v, True), swapped=True)


def pain():
    """Subtotals only, with each study at two times, and one that has an SD of 0."""
    rows, subtotals = [], {}
    for group, gaps in (("< 1 week", (-1.5, -0.5)), ("1 year", (0.25, -0.25))):
        part = [
            {
                "study": study,
                "group": group,
                "MEAN_1": 5 + gap,
                "MEAN_2": 5.0,
                "SD_1": 2.0,
                "SD_2": 2.0,
            }
            | {"TOTAL_1": n, "TOTAL_2": n}
            for study, gap, n in zip("AB", gaps, (20, 50), strict=True)
        ]
        subtotals[group] = fixed(part, gaps, [8 / 20, 8 / 50], False)
        rows += part
    flat = {key: value for key, value in rows[-1].items() if key not in (*RESULT, "WEIGHT")}
    rows.append(flat | {"study": "C", "SD_1": 0.0})
    return Spec("CONT", "Pain", "MD", rows, {}, subtotals, totals="SUB")


def generic(name, measure, y, logs):
    """Study A is in both subgroups, and the review pools them."""
    se, groups = [0.1, 0.2, 0.25], ["Men", "Men", "Women"]
    rows = [
        {"study": study, "group": group, "ESTIMATE": own, "SE": error}
        for study, group, own, error in zip("ABA", groups, y, se, strict=True)
    ]
    v = np.square(se)
    subtotals = {"Men": fixed(rows[:2], y[:2], v[:2], logs), "Women": result(y[2], v[2], logs)}
    return Spec("IV", name, measure, rows, fixed(rows, y, v, logs), subtotals, logs=logs)


def survival():
    rows = [
        {"study": "A", "group": "", "O_E": -6.5, "VAR": 20.0},
        {"study": "B", "group": "", "O_E": -2, "VAR": 12},
    ]
    total = fixed(rows, [-6.5 / 20, -2 / 12], [1 / 20, 1 / 12], True)
    return Spec("IPD", "Survival", "Hazard Ratio", rows, total, method="EXP_O_E_VAR")


def small_review():
    return [
        deaths(),
        recoveries(),
        pain(),
        generic("Relapse", "Hazard Ratio", [-0.4, -0.1, 0.2], logs=True),
        generic("Days off work", "Mean Difference", [1.4, 1.1, 0.9], logs=False),
        survival(),
        Spec("DICH", "Harms", "RR", [count_row("A", 0, 50, 0, 50)], method="MH"),
    ]


def as_rm5(specs, title="A small review"):
    def attributes(values):
        return " ".join(f"{k}={quoteattr(str(v))}" for k, v in values.items() if k.isupper())

    names = list(dict.fromkeys(row["study"] for spec in specs for row in spec.rows))
    lines = [
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<COCHRANE_REVIEW>',
        f"<COVER_SHEET><TITLE>{escape(title)}</TITLE></COVER_SHEET><STUDIES_AND_REFERENCES>",
        *(f'<STUDY ID="S{i}" NAME={quoteattr(name)}/>' for i, name in enumerate(names)),
        '</STUDIES_AND_REFERENCES><ANALYSES_AND_DATA><COMPARISON NO="1"><NAME>Drug</NAME>',
    ]
    for number, spec in enumerate(specs, start=1):
        kind, yes = spec.kind, ("NO", "YES")
        own = {"NO": number, "CI_STUDY": 95, "CI_TOTAL": 95, "TOTALS": spec.totals, **spec.total}
        own |= {"RANDOM": yes[spec.random]} if kind != "IPD" else {}
        own |= {"METHOD": spec.method, "SWAP_EVENTS": yes[spec.swapped]} if kind == "DICH" else {}
        own |= {"LOG_DATA": yes[spec.logs]} if kind == "IV" else {}
        own |= {"EFFECT_MEASURE": spec.measure} if kind in ("DICH", "CONT") else {}
        lines.append(f"<{kind}_OUTCOME {attributes(own)}><NAME>{escape(spec.name)}</NAME>")
        lines.append(f"<GROUP_LABEL_1>{escape(title)}</GROUP_LABEL_1>")
        lines.append(f"<GRAPH_LABEL_1>Favours {escape(title)}</GRAPH_LABEL_1>")
        lines += [f"<EFFECT_MEASURE>{escape(spec.measure)}</EFFECT_MEASURE>"] * (kind[0] == "I")
        for index, (group, total) in enumerate(spec.subtotals.items() or [("", {})], start=1):
            opening = f'<{kind}_SUBGROUP NO="{index}" {attributes(total)}><NAME>{escape(group)}'
            lines += [f"{opening}</NAME>"] * bool(group)
            lines += [
                f'<{kind}_DATA STUDY_ID="S{names.index(row["study"])}" {attributes(row)}/>'
                for row in spec.rows
                if row["group"] == group
            ]
            lines += [f"</{kind}_SUBGROUP>"] * bool(group)
        lines.append(f"</{kind}_OUTCOME>")
    lines.append("</COMPARISON></ANALYSES_AND_DATA></COCHRANE_REVIEW>")
    return "\n".join(lines).encode("latin-1", "xmlcharrefreplace")


def table(rows, header=None):
    text = io.StringIO()
    writer = csv.DictWriter(text, header or dict.fromkeys(key for row in rows for key in row))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode("utf-8-sig")


def renamed(values, names, blank=0):
    return {name: values.get(key, blank) for key, name in names.items()}


def as_csv(specs):
    names = {"EFFECT_SIZE": "Effect Estimate", "CI_START": "CI Start", "CI_END": "CI End"}
    names |= {"SE": "SE", "O_E": "O-E", "VAR": "Var", "WEIGHT": "Weight"}
    for arm in "12":
        names |= {f"{n.upper()}_{arm}": f"{n} {arm}" for n in ("Events", "Mean", "SD", "Total")}

    def line(number, index, name, values, **others):
        place = {"Comparison Number": 1, "Outcome Number": number, "Subgroup Number": index}
        return place | {"Name": name} | others | renamed(values, names)

    rows = [line(0, 0, "Drug", {})]
    for number, spec in enumerate(specs, start=1):
        kind = {"DICH": "DIC", "CONT": "CON", "IV": "INV", "IPD": "IPD"}[spec.kind]
        settings = {"Data Type": kind, "Statistical Method": spec.method}
        settings |= {"Effect Measure": spec.measure}
        settings |= {"Analysis Model": "Random" if spec.random else "Fixed"}
        rows.append(line(number, 0, spec.name, spec.total, **settings))
        for index, (group, total) in enumerate(spec.subtotals.items() or [("", {})], start=1):
            rows += [line(number, index, group, total)] * bool(group)
            own = (row for row in spec.rows if row["group"] == group)
            rows += [line(number, index * bool(group), row["study"], row) for row in own]
    return table(rows)


def package_tables(specs):
    stored = dict(zip(RESULT, ("Mean", "CI start", "CI end"), strict=True))
    names = {"ESTIMATE": "GIV Mean", "SE": "GIV SE", "O_E": "O-E", "VAR": "Variance"}
    for arm, word in (("1", "Experimental"), ("2", "Control")):
        fields = {"MEAN": "mean", "SD": "SD", "EVENTS": "cases", "TOTAL": "N"}
        names |= {f"{key}_{arm}": f"{word} {name}" for key, name in fields.items()}
    kinds = {"DICH": "Dichotomous", "CONT": "Continuous", "IV": "Contrast level"}
    measures = {"RR": "Risk Ratio", "MD": "Mean Difference"}
    rows, settings, subgroups = [], [], []
    for number, spec in enumerate(specs, start=1):
        key = {"Analysis group": 1, "Analysis number": number}
        own = {
            "Analysis name": spec.name,
            "Analysis group name": "Drug",
            "Data type": kinds.get(spec.kind, "O-E and variance"),
            "Log-scale data": str(spec.logs).lower(),
            "Statistical method": spec.method,
            "Effect measure": measures.get(spec.measure, spec.measure),
            "Analysis model": "Random effect" if spec.random else "Fixed effect",
            "Subgroup estimates": str(spec.totals != "NO").lower(),
            "Overall estimates": str(spec.totals == "YES").lower(),
            "Swap event and non-event": str(spec.swapped).lower(),
            "CI/PI level": "95%",
        }
        settings.append(key | own | renamed(spec.total, stored))
        for index, (group, total) in enumerate(spec.subtotals.items(), start=1):
            own = {"Subgroup": escape(group), "Subgroup number": index}
            subgroups.append(key | own | renamed(total, stored))
        for row in spec.rows:
            own = {"Analysis name": spec.name, "Subgroup": escape(row["group"])}
            own |= {"Applicability": row.get("applies", "SUBGROUP_AND_OVERALL")}
            own |= {"Study": row["study"]} | renamed(row, names)
            rows.append(key | own | renamed(row, {"WEIGHT": "Weight"} | stored, ""))
    header = ["Analysis group", "Analysis number", "Subgroup", "Subgroup number", *stored.values()]
    return {
        "CD0-analysis-data/CD0-data-rows.csv": table(rows),
        "CD0-analysis-data/CD0-overall-estimates-and-settings.csv": table(settings),
        "CD0-analysis-data/CD0-subgroup-estimates.csv": table(subgroups, header),
    }


def zipped(files, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


WRITERS = {
    "rm5": as_rm5,
    "csv": as_csv,
    "package": lambda specs: zipped(package_tables(specs)),
    "nested": lambda specs: zipped({"a.pdf": b"%PDF", "f/data.zip": WRITERS["package"](specs)}),
    "rows": lambda specs: next(iter(package_tables(specs).values())),
}


def read(content, **options):
    with ignoring_warnings():
        return mf.read_review(io.BytesIO(content), **options)


def checked(review, inference=None, **options):
    """The reanalysis by a strategy that needs no compiled kernel."""
    with ignoring_warnings():
        return review.reanalyse(inference or mf.Wald("DL"), **options)
