import io
import json
import re
from dataclasses import dataclass
from html.parser import HTMLParser

import joblib
import pandas as pd
import pytest

import metaframe as mf
from tests import review_files as files
from tests.review_files import as_rm5, checked, read, small_review
from tests.support import ignoring_warnings


@pytest.fixture(scope="module")
def review():
    return read(as_rm5(small_review()))


@dataclass(frozen=True)
class Shifted(mf.Inference):
    centre: float
    error: float

    def fit(self, data, level):
        if data.for_counts().k == 7:
            raise ZeroDivisionError("boom")
        return mf.NormalFit(self, data, level, self.centre, self.error)


def test_each_conclusion_has_its_three_results(review):
    with pytest.warns(mf.MetaframeWarning, match="more than once in analyses 1.4 and 1.5"):
        table = review.reanalyse(analyses=["1.2", "1.3", "1.4", "1.5", "1.7"]).tidy()
    assert table["analysis"].tolist() == ["1.2", "1.3", "1.3", "1.4", "1.5", "1.7"]
    assert table["subgroup"].tolist()[:3] == ["", "< 1 week", "1 year"]
    first, model = table.iloc[0], review.analyses["1.2"].model
    fit = model.fit(model.recommended())
    assert (first.recommended_conf_low, first.recommended_conf_high) == fit.conf_int()
    assert first.recommended_method == model.recommended().label
    assert first.revman_conf_high == pytest.approx(first.published_conf_high)
    assert (first.published_excludes_null, first.recommended_excludes_null) == (True, False)
    assert table["conclusion"].tolist()[::5] == ["holds", "not estimable"]
    assert "an SD is 0: study 'C'" in table["warning"][2]
    relapse = table.iloc[3]
    assert (relapse.n_studies, relapse.n_rows) == (2, 3)
    assert relapse.guarantee == "approximate"
    with ignoring_warnings():
        informed = review.analyses["1.4"].model.fit(field="health")
    assert (relapse.informed_conf_low, relapse.informed_conf_high) == informed.conf_int()


@pytest.mark.parametrize(
    ("centre", "error", "verdicts"),
    [
        (-1, 0.1, ["holds", "more certain"]),
        (1, 0.1, ["reversed", "more certain"]),
        (-1, 9, ["less certain", "inconclusive"]),
    ],
)
def test_verdicts(centre, error, verdicts, review):
    table = checked(review, Shifted(centre, error), analyses="1.3").tidy()
    assert table["conclusion"].tolist() == verdicts


def test_a_failure_does_not_stop_the_rest(review):
    result = checked(review, Shifted(0, 1))
    table = result.tidy()
    assert table["error"].tolist() == ["ZeroDivisionError: boom"] + [""] * 7
    assert table["conclusion"][0] == "failed" and table["reproduced"][0]
    assert "A fit failed in analysis 1.1." in result.warnings
    assert "ZeroDivisionError: boom" in result.report()


def test_what_the_review_does_not_pool_is_not_pooled():
    spec = files.recoveries()
    spec.totals = "NO"
    result = checked(read(as_rm5([spec])))
    (row,) = result.tidy().itertuples()
    assert row.conclusion == "not pooled" and pd.isna(row.revman_estimate)
    assert "Total, RevMan" not in result.report()
    with pytest.warns(mf.MetaframeWarning, match="the review does not"):
        read(as_rm5([spec])).analyses["1.1"].fit()


@pytest.mark.parametrize("form", ["rm5", "csv", "package", "rows"])
def test_a_changed_or_lost_row_is_not_called_reproduced(form):
    changed, short = files.deaths(), files.deaths()
    changed.rows[1]["EVENTS_2"] += 1
    short.rows.pop()
    short.name = "Another outcome"
    with pytest.warns(mf.MetaframeWarning, match="not reproduced in analyses 1.1 and 1.2"):
        table = read(files.WRITERS[form]([changed, short])).reanalyse(mf.Wald("DL")).tidy()
    assert "stored result of study 'B 1991'" in table["warning"][0]
    assert "rows may be missing" in table["warning"][1]


def test_a_stored_subgroup_test_is_compared(review):
    spec = small_review()[4]
    for gap, same in ((0, True), (0.01, False)):
        spec.total["Q"] = review.analyses["1.5"].subgroup_test.statistic + gap
        assert checked(read(as_rm5([spec]))).tidy()["reproduced"][0] == same


def test_workers_do_not_change_the_result(review):
    with joblib.parallel_config(backend="threading"):
        shared = checked(review, n_jobs=2)
    assert shared.to_csv() == checked(review).to_csv()
    assert len(json.loads(shared.to_json())) == len(pd.read_csv(io.StringIO(shared.to_csv()))) == 8


def test_the_report_opens_with_an_overview_that_links_to_each_forest_plot(review, tmp_path):
    page = checked(review).report(tmp_path / "check.html")
    assert (tmp_path / "check.html").read_text("utf-8") == page
    overview, *articles = page.split("<article ")
    targets = [re.match('id="(.*?)"', article)[1] for article in articles]
    assert list(dict.fromkeys(re.findall('href="#(.*?)"', overview))) == targets
    assert len(targets) == 7 and all('<table class="forest"' in text for text in articles)
    assert "A wider interval means less certainty, not no effect." in overview
    assert "Test for subgroup differences" in articles[3]
    assert not re.search(r"\bnan\b|src=|<script", page)


def test_the_marks_in_the_report_stand_where_the_numbers_say(review):
    page = checked(review, analyses="1.5").report()
    ticks = {float(t): float(x) for x, t in re.findall(r'<text x="(.*?)" y="16">(.*?)<', page)}
    low, centre, high = map(float, re.search(r'"M(\S+) 8L(\S+) 3L(\S+) 8L', page).groups())
    total = review.analyses["1.5"].subgroups["1.5.1"].published
    expected = [total.conf_low, total.estimate, total.conf_high]
    places = [ticks[0] + value * (ticks[1] - ticks[0]) for value in expected]
    assert [low, centre, high] == pytest.approx(places, abs=0.3)
    assert f"--null:{ticks[0]}px" in page


def test_names_stay_text():
    name = '=1+<script>x</script> `a` $\\b$ "{y}" __import__("os") ~ {0}'
    spec = files.generic(name, name, [1.4, 1.1, 0.9], logs=False)
    spec.subtotals = {name: spec.subtotals["Men"]}
    spec.rows = [row | {"study": name, "group": name} for row in spec.rows]
    review = read(as_rm5([spec, spec], title=name))
    with ignoring_warnings():
        assert review.analyses["1.1"].model.formula == "effect(y, se=se) ~ 1"
    result, parser, tags, texts = checked(review), HTMLParser(), set(), []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(result.report())
    assert "script" not in tags and texts.count(name) >= 7
    assert ",=1+" not in result.to_csv() and ',"=1+' not in result.to_csv()
    for figure in (result.plot(), result.plot("1.1")):
        figure.savefig(io.BytesIO(), format="svg")


def test_summaries_and_plots(review):
    result = checked(review)
    text = " ".join(str(result.summary()).split())
    assert "Reproduced: 6 of 6 with stored results; 1 with none stored" in text
    assert "1.3.1 Pain: < 1 week" in text
    assert "Published as stored in the file" in " ".join(
        str(checked(review, analyses="1.1")).split()
    )
    shown = {text.get_text() for text in result.plot("1.3", title="Pain").axes[0].texts}
    assert {"Pain", "1.3.2 1 year", "Subtotal, RevMan", "Subtotal, check", "not estimable"} <= shown
    assert "Total, RevMan" not in shown
    assert "1.7 Harms: not estimable" in {text.get_text() for text in result.plot().axes[0].texts}
    assert result.plot("1.7").axes
    with pytest.raises(mf.OptionError, match=r"no analysis '9\.9'"):
        result.plot("9.9")


def test_repeats_count_once_and_differing_numbers_are_flagged():
    first, again, changed = files.deaths(), files.deaths(), files.deaths()
    again.name += ": by dose"
    changed.rows[1]["EVENTS_2"] += 1
    found = checked(read(as_rm5([first, again, changed])))
    table = found.tidy()
    assert table["repeats"].tolist() == ["", "1.1", ""]
    assert "1.2 repeats 1.1" in str(found)
    assert "different numbers for 'B 1991'" in table["warning"][2]
    model = read(as_rm5([first])).analyses["1.1"].model
    assert table["informed_conf_high"][0] == model.fit(mf.InformedBayes()).conf_int()[1]


def package_of(rows, **settings):
    key = {"Analysis group": 1, "Analysis number": 1}
    names = "Experimental cases", "Experimental N", "Control cases", "Control N"
    stated = {
        "Data type": "Dichotomous",
        "Statistical method": "IV",
        "Effect measure": "Risk Ratio",
    }
    stated |= {"Analysis model": "Random effect", "Overall estimates": "true", **settings}
    groups = [key | {"Subgroup": "Dose", "Subgroup number": number} for number in (1, 2)]
    lines = [
        groups[group - 1] | {"Study": f"S{i}"} | dict(zip(names, cells, strict=True))
        for i, (group, *cells) in enumerate(rows)
    ]
    tables = {
        "data-rows": lines,
        "overall-estimates-and-settings": [key | stated],
        "subgroup-estimates": groups,
    }
    return read(files.zipped({f"CD0-{name}.csv": files.table(t) for name, t in tables.items()}))


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
def test_subgroups_of_one_name_and_their_test_under_hartung_knapp():
    rows = [(1, 3, 31, 3, 29), (1, 3, 18, 1, 10), (1, 2, 60, 2, 60)]
    rows += [(2, 160, 611, 182, 623), (2, 1, 18, 2, 18)]
    settings = {"Heterogeneity estimator": "REML", "CI method": "HKSJ"}
    settings |= {"Mean": 0.9, "CI start": 0.82, "CI end": 0.99, "Effect P": 0.24}
    review = package_of(rows, **settings)
    analysis = review.analyses["1.1"]
    assert [len(group.table) for group in analysis.subgroups.values()] == [3, 2]
    assert analysis.subgroup_test.statistic == pytest.approx(1.376044, abs=1e-6)
    table = review.reanalyse().tidy(subtotals=True)
    assert "contradicts its stored interval" in table["warning"][0]
    assert table["informed_estimate"].notna().tolist() == [True] * 3
