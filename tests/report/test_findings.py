"""GRADE's table, absolute effects and imprecision."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.cli import main
from tests.report.four_outcomes import RISKS, models

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def fitted(formula, text, strategy=None):
    return mf.MetaModel(formula, pd.read_csv(io.StringIO(text))).fit(strategy or mf.Wald(tau2=0))


def rows_of(findings, table=0):
    block = findings.summary().blocks[table]
    return [dict(zip(block.header, row, strict=True)) for row in block.rows]


def words(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def fits():
    return {name: model.fit(mf.Wald()) for name, model in models().items()}


@pytest.fixture(scope="module")
def hazard():
    text = "hr,lo,hi,deaths\n0.756,0.6,0.95256,290\n"
    return fitted("hazard_ratio(hr=hr, lower=lo, upper=hi, events=deaths) ~ 1", text)


def test_judgements_become_a_rating_and_lettered_footnotes(fits):
    blinding = ("serious", "five trials were open")
    grade = {
        "death": {"risk_of_bias": blinding, "imprecision": ("very serious", "few events")},
        "nausea": {"Risk of bias": blinding, "design": "observational", "large effect": "large"},
    }
    found = mf.summary_of_findings(
        fits | {"mood": None}, grade=grade, certainty={"pain": "low"}, follow_up={"death": "1 year"}
    )
    assert found.tidy()["certainty"].tolist()[:4] == ["very low", "low", "low", ""]
    death, nausea, *_, mood = rows_of(found)
    assert death["Outcome"] == "Death (follow-up: 1 year)"
    assert death["Certainty (GRADE)"] == "⊕⊖⊖⊖ Very lowᵇ˒ᶜ" and "ᵇ" in nausea["Certainty (GRADE)"]
    assert "b. Rated down one level for risk of bias: five trials were open." in words(found)
    assert mood["Participants (studies)"] == "No studies"
    assert rows_of(found, 1)[0]["Indirectness"] == "not rated"
    with pytest.raises(mf.OptionError, match="very serious"):
        mf.summary_of_findings(fits, grade={"death": {"imprecision": "grave"}})


def test_means_are_shown_beside_the_controls_and_in_familiar_units(fits):
    days, pain = fits["days in hospital"], fits["pain"].in_units(2, "points")
    first, second = rows_of(mf.summary_of_findings({"days": days, "pain": pain}))
    assert first["With control"].startswith(f"Mean {days.data.frame['m0'].median():.2f} (")
    assert first["Difference (95% CI)"].startswith(f"MD {-days.estimate:.2f} lower")
    assert second["Difference (95% CI)"].startswith(f"{-pain.estimate:.2f} points lower")
    assert rows_of(mf.summary_of_findings({"d": days}, {"d": 12}))[0]["With control"] == "Mean 12"


@pytest.mark.parametrize(
    ("flags", "word"),
    [([], None), (["--events-are", "good"], "benefit"), (["--events-are", "cure=bad"], "harm")],
)
def test_benefit_and_harm_are_named_only_when_it_is_said_which_events_are(flags, word, tmp_path):
    sheet, page = tmp_path / "s.csv", tmp_path / "r.html"
    sheet.write_text("o,e1,n1,e0,n0\ncure,60,100,40,100\ncure,55,100,38,100\n")
    line = [str(sheet), RISKS, "--by", "o", "--inference", "wald", "--report", str(page)]
    assert main([*line, *flags]) == 0
    named = set(re.findall(r"\d to (benefit|harm)", page.read_text("utf-8")))
    assert named == ({word} if word else set())


@pytest.mark.parametrize(("share", "more"), [(0.6, 80), (0.9, 23)])
def test_a_hazard_ratio_says_which_share_its_baseline_is(hazard, share, more):
    alive = hazard.absolute(survival=share, events_are="bad")
    dead = hazard.absolute(1 - share)
    assert alive.difference == pytest.approx(-dead.difference) == pytest.approx(more, abs=0.5)
    assert alive.conf_int() == pytest.approx(-np.array(dead.conf_int())[::-1])
    assert alive.difference_in_words.startswith(f"{more} more per 1,000 survive")
    assert dead.difference_in_words.startswith(f"{more} fewer per 1,000 have the event")
    assert "to benefit" in alive.nnt_in_words()
    (row,) = rows_of(mf.summary_of_findings({"death": alive}))
    assert row["Survival with control"].startswith(f"{1000 * share:.0f} per 1,000 survive")


def test_events_are_those_analysed_and_real(hazard):
    text = "e1,n1,e0,n0,flip,icc,m\n90,100,80,100,yes,,\n30,200,50,200,no,0.05,21\n"
    formula = "risk_ratio(e1, n1, e0, n0, reverse=flip, icc=icc, cluster_size=m) ~ 1"
    found = mf.summary_of_findings({"a": fitted(formula, text), "b": hazard})
    assert [row["Events"] for row in rows_of(found, 2)] == ["110", "290"]
    assert found.tidy().loc[0, ["n", "baseline"]].tolist() == pytest.approx([600, 0.225])


def test_rates_and_single_groups_have_their_own_units_and_headings():
    rate = fitted("rate_ratio(e1, t1, e0, t0) ~ 1", "e1,t1,e0,t0\n100,100,144,100\n")
    (row,) = rows_of(mf.summary_of_findings({"attacks": rate.absolute(unit="years")}))
    assert row["Rate with control"].startswith("1.44 events per person-year")
    assert rate.absolute().difference == pytest.approx(-440)
    share = fitted("proportion(e, n) ~ 1", "e,n\n20,100\n")
    test = mf.MetaModel("accuracy(tp, fp, fn, tn) ~ 1", mf.datasets.telomerase()).fit(mf.Wald())
    found = mf.summary_of_findings({"a": share, "b": test["sensitivity"]})
    assert [row["Measure"] for row in rows_of(found)] == ["Proportion", "Sensitivity"]
    assert "Risk" not in str(found)


def test_a_capped_risk_is_footnoted_and_a_median_of_zero_gives_way_to_the_mean():
    high = fitted(RISKS, "e1,n1,e0,n0\n30,100,10,100\n")
    assert "capped" in words(mf.summary_of_findings({"a": high}, {"a": 0.5}))
    assert "capped" not in words(mf.summary_of_findings({"a": high}))
    rare = fitted(RISKS, "e1,n1,e0,n0\n1,900,0,900\n2,800,0,800\n1,1000,3,1000\n")
    assert rare.absolute().baseline == pytest.approx(0.001)
    assert rare.absolute().control_in_words == "10 per 10,000"


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(1e-6, 0.99))
def test_people_are_whole_at_any_baseline(hazard, baseline):
    found = hazard.absolute(baseline)
    assert "." not in found.control_in_words + found.treated_in_words + found.difference_in_words


def test_a_network_counts_each_comparisons_direct_evidence():
    text = (
        "study,t,e,n\n1,placebo,20,100\n1,a,10,110\n2,placebo,30,200\n2,a,20,210\n"
        "3,a,9,50\n3,b,5,60\n4,placebo,9,70\n4,c,8,80\n4,a,7,90\n"
    )
    fit = fitted("odds_ratio(e, n) ~ network(t, reference='placebo')", text)
    found = mf.summary_of_findings({"death": fit}, certainty={"death": {"b vs placebo": "low"}})
    table = found.tidy().set_index("target")
    assert table["k"].tolist() == [3, 0, 1] and table["n"].tolist() == [780, 0, 150]
    assert table["certainty"].tolist() == ["", "low", ""]
    assert table.loc["c vs placebo", "risk"] == fit["c vs placebo"].absolute().risk
    assert rows_of(found)[1]["Direct evidence: participants (studies)"] == "No direct evidence"
    assert mf.summary_of_findings({"d": fit["c vs placebo"]}).tidy().loc[0, "n"] == 150


def test_a_test_is_shown_at_several_prevalences():
    fit = mf.MetaModel("accuracy(tp, fp, fn, tn) ~ 1", mf.datasets.telomerase()).fit(mf.Wald())
    rows = rows_of(mf.summary_of_findings({"test": fit}, {"test": [0.05, 0.3]}))
    counts = [row["Per 1,000 tested at a prevalence of 30% (95% CI)"] for row in rows]
    expected = fit.predictive_values(0.3).tidy().iloc[2:]
    assert [row["Result"].lower() for row in rows] == expected["quantity"].tolist()
    assert counts == ["{:.0f} ({:.0f} to {:.0f})".format(*x) for x in expected.iloc[:, 1:].values]


def test_the_information_size_is_that_of_one_trial(fits, hazard):
    # R: power.prop.test(p1=0.2, p2=0.15, power=0.8)$n is 905.4.
    risks = fitted(RISKS, "e1,n1,e0,n0\n30,200,40,200\n").imprecision(0.75)
    assert (risks.information_size, risks.available) == (2 * 906, 400)
    assert risks.thresholds == pytest.approx((0.75, 4 / 3)) and risks.crossed == (0.75,)
    # Schoenfeld's formula gives 380 events for 0.75; an SMD of 0.2 needs 393 an arm.
    events = hazard.imprecision(0.75)
    assert (events.information_size, events.available, events.unit) == (380, 290, "events")
    assert fits["pain"].imprecision(0.2).information_size == 2 * 393
    days = fits["days in hospital"].imprecision((-0.8, 3))
    assert days.information_size == 2 * 393 and days.thresholds == (-0.8, 3)
    assert "lies wholly below" in words(fits["pain"].imprecision(0.05))
    with pytest.raises(mf.OptionError, match="two sides"):
        hazard.imprecision((0.7, 0.9))


def test_a_slope_is_shown_with_its_step_of_dose():
    formula = "odds_ratio(cases, n) ~ dose(bmi_from, upper=bmi_to, per=5)"
    fit = mf.MetaModel(formula, mf.datasets.preeclampsia()).fit()
    for result in (mf.summary_of_findings({"pre-eclampsia": fit}), fit.absolute(0.05)):
        assert "for each 5 more of" in " ".join(str(result).split())
