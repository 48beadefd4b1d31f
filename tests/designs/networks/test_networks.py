"""Networks: against rma.mv, netmeta and direct integration, and their invariances."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import metaframe as mf
from metaframe.cli import main
from metaframe.designs.networks.arm_likelihood import ArmLikelihood
from tests.support import BCG, overlapping_texts, reference

R = reference("networks")
SMOKING = "odds_ratio(quit, n) ~ network(treatment)"
PAIRS = "effect(y, se=se) ~ network(treat1, treat2)"
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def published(name, **options):
    table = pd.DataFrame(R[name]["table"])
    left = "odds_ratio(e, n)" if "e" in table else "effect(y, se=se)"
    left = "mean_difference(m, sd, n)" if "m" in table else left
    return mf.MetaModel(
        PAIRS if "treat1" in table else f"{left} ~ network(treat)", table, **options
    )


def with_every_trial(name):
    """These references were given the trials with no events too."""
    return published(name, **({"double_zero": "keep"} if "e" in R[name]["table"] else {}))


def smoking(table=None, formula=SMOKING):
    return mf.MetaModel(formula, mf.datasets.smoking() if table is None else table)


def numbers(fit, targets):
    return np.array([fit[name].tidy()[["estimate", "std_error"]].iloc[0] for name in targets]).T


def as_pairs(model):
    data = model.data
    rows = [(data.labels[i], a, b, y, v**0.5) for i, a, b, y, v in data.comparisons()]
    return pd.DataFrame(rows, columns=["study", "treat1", "treat2", "y", "se"])


@pytest.mark.parametrize("name", [name for name in R if "rma_mv" in R[name]])
def test_reml_equals_rma_mv(name):
    fit, r = with_every_trial(name).fit(mf.Wald()), R[name]["rma_mv"]
    assert numbers(fit, r["target"]) == pytest.approx(np.array([r["estimate"], r["se"]]), abs=1e-5)
    assert [fit.tau2, fit.heterogeneity.q] == pytest.approx(r["tau2"] + r["q"], abs=1e-5)


@pytest.mark.parametrize("name", R)
def test_dl_ranks_and_the_split_of_evidence_equal_netmeta(name):
    fit, r = with_every_trial(name).fit(mf.Wald("DL")), R[name]["netmeta"]
    assert numbers(fit, r["target"]) == pytest.approx(np.array([r["estimate"], r["se"]]), abs=1e-5)
    checks = fit.inconsistency()
    assert [fit.tau2, *checks.q["q"][:3]] == pytest.approx(r["tau2"] + r["q"], abs=1e-5)
    if checks.q["df"].iloc[-1] and r["design_by_treatment"]:
        assert [checks.q["q"].iloc[-1]] == pytest.approx(r["design_by_treatment"], abs=1e-5)
    for row in fit.ranks("lower").tidy().itertuples():
        assert [row.p_score] == pytest.approx(r["p_scores"][row.treatment], abs=1e-5)
    ours = checks.tidy().set_index("target")
    for row in pd.DataFrame(r["split"]).itertuples():
        sign = 1 if row.pair in ours.index else -1
        own = ours.loc[" vs ".join(row.pair.split(" vs ")[::sign])]
        effects = sign * fit.data.scale.to_analysis(own[["direct", "indirect"]].to_numpy(float))
        found = own["direct_share"], *effects, own["p_value"]
        assert found == pytest.approx((row.share, row.direct, row.indirect, row.p), abs=1e-5)


STRATEGIES = [
    None,
    mf.Wald(),
    mf.HartungKnapp(),
    mf.ExactLikelihood(),
    mf.InformedBayes(),
    mf.GLMM(),
]


@settings(max_examples=10)
@given(
    st.sampled_from(STRATEGIES), st.integers(0, 99), st.sampled_from(["self-help", "no contact"])
)
def test_results_ignore_the_reference_and_the_order_of_rows(strategy, seed, base):
    table = mf.datasets.smoking().sample(frac=1, random_state=seed)
    other = smoking(table, SMOKING.replace("treatment", f"treatment, reference={base!r}"))
    name = "group counselling vs self-help"
    first, second = (model.fit(strategy)[name] for model in (smoking(), other))
    assert first.conf_int() == pytest.approx(second.conf_int(), rel=1e-9)
    assert first.pvalue(first.conf_int()[0]) == pytest.approx(0.05, abs=1e-4)
    turned = first.whole["self-help vs group counselling"].conf_int()
    assert turned == pytest.approx(1 / np.array(first.conf_int()[::-1]))


@pytest.mark.parametrize("strategy", STRATEGIES, ids=repr)
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_two_treatments_equal_the_pairwise_fit(strategy, measure):
    table = mf.datasets.catheters().assign(a="treated", b="control")
    formula = BCG.replace("odds_ratio", measure)
    network = mf.MetaModel(formula.replace("~ 1", "~ network(a, b)"), table).fit(strategy)
    pairwise = mf.MetaModel(formula, table).fit(strategy)
    assert network["treated vs control"].conf_int() == pytest.approx(pairwise.conf_int())


def test_an_smd_pools_the_sd_over_all_arms_and_equals_the_pairwise_one():
    table = {"study": [1] * 3, "t": [*"ABC"], "m": [1, 2, 4], "sd": [1, 2, 2], "n": [21] * 3}
    fit = mf.MetaModel("smd(m, sd, n) ~ network(t)", table).fit(mf.Wald())
    assert fit["B vs A"].estimate == pytest.approx((1 - 3 / 239) / math.sqrt(3), rel=1e-4)
    two = mf.MetaModel("smd(m, sd, n) ~ network(t)", pd.DataFrame(table)[:2]).fit(mf.Wald())
    plain = mf.MetaModel("smd(m, 2, 21, 1, 1, 21) ~ 1", {"m": [2]}).fit(mf.Wald())
    assert two["B vs A"].conf_int() == pytest.approx(plain.conf_int())


@given(st.integers(0, 99))
@settings(max_examples=5)
def test_rows_of_comparisons_in_any_direction_equal_rows_of_arms(seed):
    pairs = as_pairs(smoking())
    flip = np.random.default_rng(seed).random(len(pairs)) < 0.5
    pairs.loc[flip, ["treat1", "treat2"]] = pairs.loc[flip, ["treat2", "treat1"]].to_numpy()
    pairs.loc[flip, "y"] *= -1
    found = mf.MetaModel(PAIRS, pairs).fit().tidy()["conf_low"]
    expected = smoking().fit(mf.Bayes(tau_prior="reference")).tidy()["conf_low"]
    assert found.tolist() == pytest.approx(expected.tolist())


def test_one_row_a_study():
    long = pd.DataFrame(R["franchini2012"]["table"])
    wide = long.assign(i=long.groupby("study").cumcount()).pivot(index="study", columns="i")
    wide.columns = [f"{name}{i}" for name, i in wide.columns]
    lists = (f"[{name}0, {name}1, {name}2]" for name in ("m", "sd", "n", "treat"))
    fit = mf.MetaModel("mean_difference({}, {}, {}) ~ network({})".format(*lists), wide).fit()
    assert not fit.data.dropped
    assert fit.params.tolist() == pytest.approx(published("franchini2012").fit().params.tolist())


@pytest.mark.parametrize("sign", "+*")
def test_moderators_equal_generalised_least_squares(sign):
    pairs = as_pairs(smoking()).drop_duplicates("study", keep=False)
    pairs["x"] = np.linspace(-1, 1, len(pairs))
    fit = mf.MetaModel(f"{PAIRS} {sign} x", pairs).fit(mf.Wald(tau2=0.3))
    names = [name for name in fit.data.treatments if name != "no contact"]
    basic = np.array([1.0 * (pairs["treat1"] == t) - (pairs["treat2"] == t) for t in names]).T
    slopes = pairs[["x"]].to_numpy() * (basic if sign == "*" else basic.sum(axis=1, keepdims=True))
    roots = (pairs[["se"]].to_numpy() ** 2 + 0.3) ** -0.5
    expected = np.linalg.lstsq(np.c_[basic, slopes] * roots, pairs["y"] * roots[:, 0])[0]
    assert fit.params.tolist() == pytest.approx(expected)


def test_the_likelihood_of_counts_equals_direct_integration():
    table = {"study": [1] * 3, "t": [*"ABC"], "e": [0, 3, 7], "n": [40, 50, 45]}
    model = ArmLikelihood(mf.MetaModel("odds_ratio(e, n) ~ network(t)", table).data)
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 61)] * 3), axis=-1).reshape(-1, 3)
    effects = np.array([0, 0.5, 1.2]) + 0.8 * grid / math.sqrt(2)
    eta = -2.5 + effects - effects.mean(axis=1, keepdims=True)
    logs = table["e"] * eta + table["n"] * special.log_expit(-eta) + stats.norm.logpdf(grid)
    expected = special.logsumexp(logs.sum(axis=1)) + 3 * math.log(0.2)
    found = model._groups[0].local(np.array([-2.5]), np.array([0.5, 1.2, 0.8]))[0]
    assert found == pytest.approx(expected, abs=1e-5)


def test_sparse_counts_get_no_correction():
    model = published("gurusamy2011")
    for strategy in (model.recommended(), model.recommended(field="health")):
        fit = model.fit(strategy)
        assert fit.uses_counts
        assert not fit.league().tidy().isna().any(axis=None)


def test_the_league_the_ranks_and_absolute_effects():
    fit = smoking().fit()
    for row in fit.league().tidy().itertuples():
        one = fit[row.target]
        found = row.conf_low, row.pred_high, row.p_value
        assert found == pytest.approx(
            (one.conf_int()[0], one.prediction_interval()[1], one.pvalue())
        )
    chances = fit.ranks("higher").probabilities
    assert [*chances.sum(), *chances.sum(axis=1)] == pytest.approx([1] * 8)
    assert chances.index[-1] == "no contact"
    arms = mf.datasets.smoking().query("treatment == 'self-help'")
    baseline = fit["group counselling vs self-help"].absolute().baseline
    assert baseline == pytest.approx((arms["quit"] / arms["n"]).median())


def test_a_study_is_left_out_whole():
    table = mf.datasets.smoking()
    refits = smoking().fit().leave_one_out().tidy()
    without = smoking(table[table["study"] != table["study"][0]]).fit().tidy(transform=True)
    assert refits["estimate"][:3].tolist() == pytest.approx(without["estimate"].tolist())


def test_bad_networks():
    table = pd.DataFrame({"study": [1, 1, 2, 2], "treatment": [*"ABCD"], "quit": 5, "n": 20})
    with pytest.raises(mf.DataError, match=r"\('A' and 'B'\); \('C' and 'D'\)"):
        smoking(table)
    said = " ".join(smoking(table.assign(study=[1, 1, 1, 2])).data.warnings)
    assert "study '2', with only one treatment" in said
    pairs = as_pairs(smoking())[1:].reset_index(drop=True)
    for broken, problem in (
        (pairs[1:], "lacks the comparison"),
        (pairs.assign(y=pairs["y"] + 1.0 * (pairs.index == 0)), "do not add up"),
        (pairs.assign(se=pairs["se"] * (1 + 3 * (pairs.index == 0))), "standard errors"),
    ):
        with pytest.raises(mf.DataError, match=problem) as caught:
            mf.MetaModel(PAIRS, broken)
        assert pairs["study"][0] in str(caught.value)
    assert mf.MetaModel(PAIRS, pairs.round(2)).data.k == 23


def test_two_arms_of_one_treatment():
    table = pd.DataFrame({"study": 1, "treatment": [*"ABB"], "quit": [3, 5, 8], "n": 20})
    fit = smoking(table).fit(mf.Wald())
    assert fit["B vs A"].estimate == pytest.approx(13 / 27 * 17 / 3)
    assert "their counts were added" in " ".join(str(fit.summary()).split())
    arms = list(zip("ABB", (0, 1, 2), (1, 2, 2), strict=True))
    rows = [(1, a[0], b[0], a[1] - b[1], (a[2] + b[2]) ** 0.5) for a, b in combinations(arms, 2)]
    pairs = pd.DataFrame(rows, columns=["study", "treat1", "treat2", "y", "se"])
    found = numbers(mf.MetaModel(PAIRS, pairs).fit(), ["B vs A"])
    assert found.ravel() == pytest.approx([1.5, math.sqrt(2)])


@given(st.text("network()[],=*+:'`tref1 ", max_size=16))
def test_any_right_side_gives_a_model_or_our_own_error(text):
    table = {"study": [1, 1], "t": ["A", "B"], "e": [1, 2], "n": [9, 9]}
    for right in (f"network({text})", f"network(t){text}"):
        try:
            assert mf.MetaModel(f"odds_ratio(e, n) ~ {right}", table).data.k == 1
        except mf.MetaframeError:
            continue


@pytest.mark.parametrize("name", ["hasselblad1998", "linde2016"])
def test_no_label_of_a_plot_overlaps(name):
    fit = published(name).fit()
    for figure in (fit.plot("network"), fit.plot(), fit.plot("ranks", better="lower")):
        assert overlapping_texts(figure) == []


def test_the_command(tmp_path, capsys):
    mf.datasets.smoking().to_csv(path := tmp_path / "arms.csv", index=False)
    flags = ["--league", "--ranks", "higher", "--absolute", "--target", "self-help vs no contact"]
    assert main([str(path), SMOKING, *flags]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("League table", "P-score", "Number needed"))
    assert main([str(path), SMOKING, "--report", str(tmp_path / "r.docx")]) == 0
