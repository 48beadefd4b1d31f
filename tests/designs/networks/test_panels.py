"""What a guideline panel reads: the league, contributions, confidence and transitivity."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from tests.designs.networks.test_sheets import sheet
from tests.support import overlapping_texts

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
PAIRS = "effect(y, se=se) ~ network(a, b)"
SMOKING = "odds_ratio(quit, n) ~ network(treatment)"
COMMON = mf.Wald(tau2=0)
TRIANGLE = (
    "study,a,b,y,se,bias,age; 1,B,A,-1,.1,low,50; 2,C,A,-.1,.1,high,60; 3,C,B,.9,.1,high,; "
    "4,D,A,.3,.4,some concerns,70"
)


def triangle(text=TRIANGLE, strategy=COMMON):
    return mf.MetaModel(PAIRS, sheet(text)).fit(strategy)


def smoking(right=""):
    table = mf.datasets.smoking()
    number = pd.factorize(table["study"])[0]
    table["era"] = np.where(number % 2, "late", "early")
    table["year"] = 1980 + number
    table["bias"] = np.array(["low", "high", "unclear"])[number % 3]
    return mf.MetaModel(SMOKING + right, table)


def test_a_league_in_rank_order_with_direct_estimates(tmp_path):
    league = triangle(TRIANGLE.replace(".9,", ".6,")).league(order="lower", direct=True)
    table = league.table()
    assert list(table) == ["B", "C", "A", "D"]
    assert table.loc["B", "A"].startswith("-1.00 [-1.20, -0.80]")
    assert table.loc["A", "B"].startswith("-0.90 ")
    assert table.loc["B", "D"] == ""
    league.to_excel(tmp_path / "league.xlsx")
    grid = list(openpyxl.load_workbook(tmp_path / "league.xlsx")["League table"].values)
    assert (grid[0][1:], grid[1][3]) == (tuple("BCAD"), table.loc["B", "A"])


def test_a_league_of_two_outcomes():
    other = triangle("study,a,b,y,se; 1,B,A,5,1; 2,C,A,7,1")
    table = triangle().league([*"DCBA"], direct=other).table()
    assert table.loc["C", "B"].startswith("2.0")
    assert table.loc["B", "C"].startswith("0.90")
    assert table.loc["D", "A"] == ""
    with pytest.raises(mf.OptionError, match="The second outcome has 'D'"):
        other.league(direct=triangle())
    with pytest.raises(mf.OptionError, match="each treatment once"):
        other.league([*"AAB"])


def test_a_league_says_where_its_moderators_stand():
    assert "where era is early" in " ".join(str(smoking(" + era").fit().league()).split())
    fit = smoking(" + year").fit(mf.Wald())
    assert "year is at its mean, 1991.5" in " ".join(str(fit.league()).split())
    at_mean = fit.predict({"year": [1991.5]})["estimate"].tolist()
    assert fit.league().tidy()["estimate"][:3].tolist() == approx(at_mean)
    assert fit.params.tolist() == approx(smoking(" + center(year)").fit(mf.Wald()).params.tolist())


def test_a_league_of_many_treatments_is_made_in_parts():
    n = 70
    table = pd.DataFrame({"study": range(n), "a": [f"T{i:02}" for i in range(n)], "b": "placebo"})
    league = mf.MetaModel(PAIRS, table.assign(y=range(n), se=1)).fit(COMMON).league().tidy()
    assert len(league) == n * (n + 1) // 2
    assert league.iloc[-1]["target":"estimate"].tolist() == ["T69 vs T68", "T69", "T68", approx(1)]


def test_contributions_of_a_triangle():
    """Two thirds of the flow is direct, and the other third has a path of two comparisons."""
    shares = triangle().contributions().table()
    assert shares.loc["B vs A"].to_dict() == approx(
        {"B vs A": 2 / 3, "C vs A": 1 / 6, "D vs A": 0, "C vs B": 1 / 6}
    )
    assert shares.loc["D vs B", "D vs A"] == approx(2 / 3 / 2 + 1 / 3 / 3)
    # Two studies whose precisions add up to the first one's share its part by their weights.
    text = TRIANGLE.replace("-1,.1,", f"-1,{75**-0.5},") + "; 5,A,B,1,.2,low,1"
    tidy = triangle(text).contributions("study").tidy().query("target == 'B vs A'")
    assert tidy["share"].tolist() == approx([1 / 2, 1 / 6, 1 / 6, 0, 1 / 6])


def test_confidence_follows_its_rules():
    verdicts = {"A vs D": {"imprecision": "some concerns", "confidence": "low"}}
    found = triangle(strategy=mf.Wald(tau2=0.01)).confidence(
        0.35, "bias", reporting_bias="no concerns", judgements=verdicts
    )
    table = found.tidy().set_index("target").replace(" concerns", "", regex=True)
    # B vs A is a third from studies at high risk, which scores 2.
    assert table["within_study_bias"][:3].tolist() == ["some", "major", "some"]
    assert table.loc["C vs A", ["imprecision", "heterogeneity"]].tolist() == ["no", "some"]
    assert table.loc["D vs C", ["imprecision", "heterogeneity"]].tolist() == ["major", "no"]
    assert table.loc["D vs A", ["imprecision", "confidence"]].tolist() == ["some", "low"]
    assert set(table["indirectness"]) == {"not assessed"}
    assert set(table["incoherence"]) == {"no"}
    assert "some*" in str(found)
    wide = triangle(strategy=mf.Wald(tau2=0.3)).confidence(0.2).tidy().set_index("target")
    assert wide.loc["B vs A", ["imprecision", "heterogeneity"]].tolist() == [
        "no concerns",
        "major concerns",
    ]


def test_incoherence_counts_the_conclusions_that_differ():
    fit = triangle(TRIANGLE.replace(".9,", "-.1,"))
    # For B vs A the direct interval is −1.2 to −0.8, and the indirect one −0.28 to 0.28.
    for threshold, level in ((2, "no"), (1, "some"), (0.5, "major")):
        table = fit.confidence(threshold).tidy().set_index("target")["incoherence"]
        assert (table["B vs A"], table["D vs A"]) == (f"{level} concerns", "major concerns")


def test_a_ratios_threshold_holds_on_both_sides():
    fit = smoking().fit(mf.Wald())
    assert fit.confidence(0.8).unimportant == approx((0.8, 1.25))
    for threshold in (1, 0, -2, "large"):
        with pytest.raises(mf.MetaframeError, match="threshold"):
            fit.confidence(threshold)
    with pytest.raises(mf.DataError, match="no judgement of study '2'"):
        triangle(TRIANGLE.replace("high,60", ",60")).confidence(0.2, "bias")


def test_transitivity():
    found = triangle(TRIANGLE + "; 5,A,B,1,.2,High,56").transitivity(["age", "bias"])
    table = found.tidy().set_index(["target", "column", "level"]).sort_index()
    assert table.loc[("B vs A", "age", ""), ["studies", "median", "max"]].tolist() == [2, 53, 56]
    assert table.loc[("C vs B", "age", ""), "missing"] == 1
    assert table.loc[("B vs A", "bias", "high"), "share"] == 0.5
    assert "53 (50 to 56)" in str(found)


def test_small_study_tests():
    fit = smoking().fit(mf.Wald())
    arms = mf.datasets.smoking().pivot(index="study", columns="treatment")
    columns = [(c, t) for t in ("individual counselling", "no contact") for c in ("quit", "n")]
    pairs = arms[columns].dropna().set_axis([*"abcd"], axis=1)
    alone = mf.MetaModel("odds_ratio(a, b, c, d) ~ 1", pairs).fit(mf.Wald())
    one = fit["individual counselling vs no contact"]
    assert one.small_study_test().statistic == approx(alone.small_study_test().statistic)
    # Small studies that favour the less studied treatment, whichever way round they are written.
    rows = [
        (f"{t}{se}", t, "placebo", mean - 2 * se, se)
        for t, mean in (("A", 0), ("Z", 3))
        for se in (0.1, 0.2, 0.4)
    ]
    table = pd.DataFrame(rows, columns=["study", "a", "b", "y", "se"])
    table["y"] += [0, 1e-4, 0, 0, 0, 0]
    assert mf.MetaModel(PAIRS, table).fit().small_study_test().slope == approx(-2, abs=0.01)


def test_the_panels_figures_have_no_overlapping_labels():
    fit = smoking().fit()
    for figure in (
        fit.plot("network", risk_of_bias="bias"),
        fit.plot("studies", comparisons=["no contact vs self-help"]),
        fit.plot("sucra", better="higher"),
        fit.transitivity(["year", "era"]).plot(),
    ):
        assert overlapping_texts(figure) == []
