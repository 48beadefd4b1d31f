"""Published networks against netmeta, which was given their raw arms; and components."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from tests.designs.networks import published
from tests.designs.networks.test_sheets import sheet
from tests.support import reference

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
R = reference("networks_published")
DL = mf.Wald("DL")
PARTS = "effect(y, se=se) ~ network(a, b, components='+')"


def check_components(fit, r):
    names = [name for name in r["component"] if name != r["inactive"]]
    expected = pd.DataFrame({"estimate": r["estimate"], "std_error": r["se"]}, r["component"])
    found = fit.tidy().set_index("term").loc[names, list(expected)]
    assert found.to_numpy() == approx(expected.loc[names].to_numpy(), abs=1e-5)
    for row, q, df in zip(fit.additivity().itertuples(), r["q"], r["df"], strict=False):
        if q is not None:
            assert (row.q, row.df) == approx((q, df), abs=1e-5)


def check_contributions(fit, r):
    def unordered(names):
        return [" ".join(sorted(name.replace(" vs ", ":").split(":"))) for name in names]

    ours = fit.contributions().table()
    ours = ours.set_axis(unordered(ours.index)).set_axis(unordered(ours.columns), axis=1)
    ours = ours.loc[unordered(r["targets"]), unordered(r["sources"])]
    assert ours.to_numpy() == approx(np.array(r["shares"]), abs=1e-4)


def check_network(arms, r):
    fit = published.model_of(arms).fit(DL)
    first, *others = r["treatments"]
    assert fit.data.k == r["k"]
    tests = [fit.test_of(fit.data.contrast(name, first)) for name in others]
    assert [test.estimate for test in tests] == approx(r["estimate"], abs=1e-5)
    assert [test.std_error for test in tests] == approx(r["se"], abs=1e-5)
    if "contributions" in r:
        check_contributions(fit, r["contributions"])
    names = arms["treatment"].astype(str).replace(others[-1], f"{others[0]} + {others[1]}")
    options = f", components='+', reference={first!r}"
    fit = published.model_of(arms.assign(treatment=names), options=options).fit(DL)
    check_components(fit, r["components"])


def widths(fit):
    limits = fit.league().tidy()[["conf_low", "conf_high"]].to_numpy()
    return np.diff(fit.data.scale.to_analysis(limits))


@pytest.mark.skipif(not published.PATH.exists(), reason="needs METAFRAME_DATA")
@pytest.mark.parametrize("name", R["nmadb"])
def test_a_published_network(name):
    arms, r = published.tables()[name], R["nmadb"][name]
    if (arms["n"] == 0).any():
        with pytest.raises(mf.DataError, match="group size must be above 0"):
            published.model_of(arms)
        arms = arms[arms["n"] > 0]
    check_network(arms, r)
    model = published.model_of(arms)
    assert model.data.n_given == arms["study"].nunique()
    assert np.isfinite(widths(model.fit())).all()
    on_estimates = widths(model.fit(mf.Bayes(tau_prior="reference")))
    assert (on_estimates > widths(model.fit(mf.Wald(tau2=0)))).all()


def test_the_components_of_a_published_network_equal_netmetas():
    table = pd.DataFrame(reference("networks")["linde2016"]["table"])
    formula = "effect(y, se=se) ~ network(treat1, treat2, components='+', reference='Placebo')"
    check_components(mf.MetaModel(formula, table).fit(DL), R["metadat"]["linde2016"])


@pytest.mark.parametrize("name", ["baker2009", "dogliotti2014"])
def test_the_components_of_published_arms_equal_netmetas(name):
    r = R["metadat"][name]
    network = f"network(treatment, components='+', reference={r['inactive']!r})"
    model = mf.MetaModel(f"odds_ratio(events, n) ~ {network}", pd.DataFrame(r["table"]))
    check_components(model.fit(DL), r)


def apart():
    names = {"studlab": "study", "treat1": "a", "treat2": "b", "TE": "y", "seTE": "se"}
    return pd.DataFrame(R["metadat"]["apart"]["table"]).rename(columns=names)


def test_components_join_a_network_in_parts():
    with pytest.raises(mf.DataError, match="disconnected"):
        mf.MetaModel(PARTS.replace(", components='+'", ""), apart())
    fit = mf.MetaModel(PARTS.replace("'+'", "'+', reference='P'"), apart()).fit(DL)
    check_components(fit, R["metadat"]["apart"])
    assert fit["D + A + B vs P"].estimate == approx(sum(fit[name].estimate for name in "ABD"))
    assert fit.league().tidy().set_index("target").loc["A + C vs P", "estimate"] == approx(
        fit["A"].estimate + fit["C"].estimate
    )


@pytest.mark.parametrize(
    "strategy",
    [None, mf.HartungKnapp(), mf.ExactLikelihood(), mf.InformedBayes(), mf.GLMM("profile")],
    ids=repr,
)
def test_every_strategy_takes_components(strategy):
    names = ["usual care", "diet", "usual care", "Exercise", "diet", "exercise+diet"]
    names += ["usual care", "diet + exercise", "exercise", "usual care"]
    odds = [
        0.6 ** name.lower().count("diet") * 0.8 ** name.lower().count("exercise") for name in names
    ]
    table = pd.DataFrame({"study": np.arange(10) // 2, "t": names, "n": 2000})
    table["e"] = np.round([2000 * each / (1 + each) for each in odds])
    model = mf.MetaModel("odds_ratio(e, n) ~ network(t, components='+')", table)
    fit = model.fit(strategy)
    assert (len(model.data.treatments), fit.targets[0]) == (4, "diet")
    assert [fit[name].estimate for name in fit.targets] == approx([0.6, 0.8], abs=0.005)
    assert fit.additivity().loc["additivity", "p_value"] > 0.9
    assert fit.ranks("lower").tidy()["treatment"][0] == "diet + exercise"


def test_a_component_that_cannot_be_estimated_is_refused():
    table = sheet("study,a,b,y,se; 1,A+B,placebo,1,.2; 2,C,placebo,1,.2; 3,A+B+C,C,1,.2")
    with pytest.raises(mf.DataError, match="components 'A' and 'B'"):
        mf.MetaModel(PARTS, table)
    assert mf.MetaModel(PARTS, table.replace(r"A\+B", "AB", regex=True)).fit().targets == (
        "AB",
        "C",
    )
