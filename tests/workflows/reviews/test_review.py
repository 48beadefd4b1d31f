import io
import math
import pickle

import pytest

import metaframe as mf
from tests import review_files as files
from tests.review_files import WRITERS, checked, read, small_review
from tests.support import ignoring_warnings


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_every_kind_of_outcome_its_stored_total(form):
    specs = small_review()
    review = read(WRITERS[form](specs))
    assert list(review.analyses) == [f"1.{n}" for n in range(1, 8)]
    for spec, analysis in zip(specs, review.analyses.values(), strict=True):
        assert analysis.name == spec.name
        assert analysis.table["study"].tolist() == [row["study"] for row in spec.rows]
        assert [group.name for group in analysis.subgroups.values()] == list(spec.subtotals)
        totals = [spec.total, *spec.subtotals.values()]
        for part, total in zip([analysis, *analysis.subgroups.values()], totals, strict=True):
            assert (part.published is None) == (form == "rows" or not total)
            if total:
                with ignoring_warnings():
                    fit = part.model.fit(part.inference)
                assert [fit.estimate, *fit.conf_int()] == pytest.approx([*total.values()], 1e-9)
    assert review.analyses["1.1"].inference == mf.RevMan(random=True)
    assert review.analyses["1.2"].measure == "risk ratio (non-event)"
    assert review.analyses["1.3"].totals == "subgroups"
    assert review.analyses["1.4"].measure == ("ratio" if form == "rows" else "hazard ratio")
    assert checked(review).tidy()["reproduced"].dropna().tolist() == [True] * 7


def test_without_settings_it_says_what_was_assumed_and_why():
    with pytest.warns(mf.MetaframeWarning, match="does not state every setting of analyses 1.1"):
        review = mf.read_review(io.BytesIO(WRITERS["rows"](small_review())))
    assert review.analyses["1.1"].assumed == (
        "risk ratio, as the studies' stored results show",
        "an overall total, as the stored weights show",
        "RevMan(random=True), as the stored weights show",
        "a 95% Wald interval, by default",
    )
    bare = b"Analysis group,Analysis number,Study,Experimental cases,Experimental N,"
    bare += b"Control cases,Control N\n2,3,A,4,50,9,50\n2,3,B,5,70,7,60\n"
    analysis = read(bare).analyses["2.3"]
    assert analysis.inference == mf.RevMan(random=True)
    assert all(text.endswith("by default") for text in analysis.assumed)
    assert "risk ratio, by default" in checked(read(bare)).tidy()["assumed"][0]


@pytest.mark.parametrize("form", ["rm5", "package"])
def test_a_file_with_its_settings_assumes_nothing(form):
    review = mf.read_review(io.BytesIO(WRITERS[form](small_review())))
    assert not any(analysis.assumed for analysis in review.analyses.values())


def test_a_study_in_two_subgroups_is_not_counted_twice_in_silence():
    analysis = read(files.as_rm5(small_review())).analyses["1.4"]
    with pytest.warns(mf.MetaframeWarning, match=r"more than once: 'A' \(2 rows\)"):
        fit = analysis.fit()
    assert "more than once" in str(fit.summary())
    men, women = (group.fit().tidy().iloc[0] for group in analysis.subgroups.values())
    expected = (men.estimate - women.estimate) ** 2 / (men.std_error**2 + women.std_error**2)
    assert analysis.subgroup_test.statistic == pytest.approx(expected)


def test_a_row_counts_only_where_its_applicability_says():
    spec = files.generic("Days", "Mean Difference", [1.4, 1.1, 0.9], logs=False)
    spec.rows[1]["applies"], spec.rows[2]["applies"] = "OVERALL_ONLY", "SUBGROUP_ONLY"
    analysis = read(WRITERS["package"]([spec])).analyses["1.1"]
    with pytest.warns(mf.MetaframeWarning, match="counts in its subgroup only: study 'A'"):
        assert analysis.model.data.y.tolist() == [1.4, 1.1]
    assert [group.model.data.y.tolist() for group in analysis.subgroups.values()] == [[1.4], [0.9]]


def test_rows_that_revman_cannot_use_are_named():
    tables = [("A", 1, 10, 2, 10), ("B", 0, 0, 0, 0), ("C", 12, 10, 1, 9), ("D", "", 10, 1, 9)]
    spec = files.Spec("DICH", "Deaths", "OR", [files.count_row(*row) for row in tables])
    with ignoring_warnings():
        data = read(files.as_rm5([spec])).analyses["1.1"].model.data
    assert (data.labels, data.n_given, data.frame["e0"].tolist()) == (("A",), 4, [2])
    assert [entry.reason for entry in data.dropped] == [
        "an arm has no participants",
        "the events are not between 0 and the group's size",
        "a value is missing",
    ]
    spec.rows = spec.rows[1:]
    with pytest.raises(mf.DataError, match=r"1\.1 has no data to pool.*study 'B'"):
        read(files.as_rm5([spec])).analyses["1.1"].fit()


@pytest.mark.parametrize("form", ["rm5", "csv", "rows"])
def test_the_level_is_read_or_found(form, monkeypatch):
    monkeypatch.setattr(files, "Z", 2.5758293035489004)
    review = read(WRITERS[form]([files.recoveries()]).replace(b'="95"', b'="99"'))
    assert review.analyses["1.1"].level == 0.99
    assert checked(review).tidy()["reproduced"].all()


def test_a_recent_package_has_reml_and_hartung_knapp():
    tables = files.package_tables([files.deaths()])
    name = "CD0-analysis-data/CD0-overall-estimates-and-settings.csv"
    header, row = tables[name].splitlines()
    tables[name] = header + b",Heterogeneity estimator,CI method\n" + row + b",REML,HKSJ\n"
    inference = read(files.zipped(tables)).analyses["1.1"].inference
    assert inference == mf.RevMan(random=True, tau2="REML", hartung_knapp=True)


@pytest.mark.parametrize("change", ["no entered values", "flag off", "ratios entered"])
def test_a_generic_ratio_is_recognised_however_it_is_stored(change):
    spec = files.generic("Relapse", "Hazard Ratio", [-0.4, -0.1, 0.2], logs=True)
    spec.logs = change == "no entered values"
    for row in spec.rows:
        if change == "no entered values":
            del row["ESTIMATE"]
        elif change == "ratios entered":
            row["ESTIMATE"] = math.exp(row["ESTIMATE"])
    with ignoring_warnings():
        fit = read(files.as_rm5([spec])).analyses["1.1"].fit()
    assert fit.estimate == pytest.approx(spec.total["EFFECT_SIZE"])


def test_a_wrong_number_or_argument_is_explained():
    review = pickle.loads(pickle.dumps(read(files.as_rm5(small_review()))))
    for kind in (KeyError, mf.OptionError):
        with pytest.raises(kind, match=r"^There is no analysis 1\.1\. The review has '1\.1'"):
            review.analyses[1.1]
    with pytest.raises(mf.ArgumentTypeError, match="path"):
        mf.read_review(3)
    with pytest.raises(mf.DataError, match=r"Cannot read 'absent\.rm5'"):
        mf.read_review("absent.rm5")
