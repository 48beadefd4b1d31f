"""A test at several cut-offs: against the multinomial likelihood, and on bad input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import metaframe as mf
from metaframe.cli import main
from metaframe.designs.thresholds.marker import ordered_counts
from tests.unshipped import unshipped

FORMULA = "accuracy(tp, fp, fn, tn) ~ threshold(cut)"
CUTS = np.array([10.0, 15, 25, 40, 60])


def review(k=8, n=80, tau=0.2, logs=True):
    """Markers drawn person by person. Each study reports three of the cut-offs."""
    rng = np.random.default_rng(1)
    rows = []
    for study in range(k):
        ill, well = (
            rng.logistic(centre + tau * rng.normal(), 0.4 * np.exp(tau * rng.normal()), n)
            for centre in (3.6, 2.8)
        )
        for cut in np.sort(rng.choice(CUTS, 3, replace=False)):
            tp, fp = (int((own >= np.log(cut)).sum()) for own in (ill, well))
            rows.append((study, cut if logs else np.log(cut), tp, fp, n - tp, n - fp))
    return pd.DataFrame(rows, columns=["study", "cut", "tp", "fp", "fn", "tn"])


def numbers(fit, name="sensitivity (at 25)"):
    return fit[name].estimate, *fit[name].conf_int()


def multinomial(table, coefficients, data):
    total = 0.0
    for _, rows in table.groupby("study"):
        logits = data.marker.rows(rows["cut"].to_numpy()) @ coefficients.reshape(2, 2).T
        for negatives, positives, own in (("fn", "tp", -logits[:, 0]), ("tn", "fp", logits[:, 1])):
            n = (rows[negatives] + rows[positives]).iloc[0]
            counts = np.diff(rows[negatives], prepend=0, append=n)
            total += counts @ np.log(np.diff(special.expit(own), prepend=0, append=1))
    return total


def test_the_rows_make_up_the_multinomial_likelihood():
    table = review(n=12)
    data = mf.MetaModel(FORMULA, table).data
    counts = ordered_counts(data.studies, data.moderator_design.matrix, data.right, data.sizes)
    point = np.array([0.7, -1.3, 0.9, 1.6])
    found = counts.log_likelihoods((counts.fixed @ point)[:, None]).sum()
    assert found == pytest.approx(multinomial(table, point, data))


def test_identical_studies_give_the_pooled_maximum_likelihood():
    table = pd.concat([review(1, 300).assign(study=study) for study in range(5)])
    fit = mf.MetaModel(FORMULA, table).fit()
    best = optimize.minimize(
        lambda point: -multinomial(table, point, fit.data), fit.coefficients + 0.05
    )
    assert fit.coefficients == pytest.approx(best.x, abs=1e-3)


def test_large_studies_give_the_t_interval_of_their_own_logits():
    table = review(6, 200_000)
    own = [
        np.polyval(np.polyfit(np.log(rows["cut"]), np.log(rows["tp"] / rows["fn"]), 1), np.log(30))
        for _, rows in table.groupby("study")
    ]
    found = mf.MetaModel(FORMULA, table).fit()["sensitivity (at 30)"].conf_int()
    expected = stats.ttest_1samp(own, 0).confidence_interval()
    assert special.logit(found) == pytest.approx(expected, abs=0.01)


def test_the_area_and_the_best_cut_off_follow_from_the_curve():
    fit = mf.MetaModel(FORMULA, review()).fit()
    scores = np.linspace(-25, 25, 50_001)
    first, second = special.expit(fit.coefficients.reshape(2, 2) @ [np.ones(50_001), scores])
    area = (first[1:] + first[:-1]) @ np.diff(second) / 2
    assert fit["area under the curve"].estimate == pytest.approx(area, abs=1e-6)
    for weight in (0.5, 0.6):
        best = fit.best_threshold(weight)
        peak = scores[np.argmax(weight * first + (1 - weight) * second)]
        assert best.estimate == pytest.approx(fit.data.marker.cuts(peak), rel=1e-3)
        assert best.conf_int()[0] < best.estimate < best.conf_int()[1]
    row = fit.predict({"cut": [best.estimate]}).iloc[0]
    assert best.tidy().loc[1, "conf_low"] == pytest.approx(row["conf_low"])


def test_the_scale_that_fits_is_chosen_and_can_be_named():
    assert mf.MetaModel(FORMULA, review(n=500)).data.marker.is_log
    assert not mf.MetaModel(FORMULA, review(n=2000, logs=False)).data.marker.is_log
    plain = mf.MetaModel(FORMULA.replace("cut", "cut, scale='linear'"), review(logs=False)).fit()
    logged = mf.MetaModel(FORMULA.replace("cut", "log(cut)"), review()).fit()
    assert numbers(logged) == pytest.approx(numbers(plain, f"sensitivity (at {np.log(25)})"))


@settings(max_examples=3)
@given(st.permutations(range(24)), st.sampled_from([1e-4, 1e3]))
def test_units_the_order_of_rows_and_the_direction_do_not_matter(order, unit):
    expected = numbers(mf.MetaModel(FORMULA, review()).fit())
    table = review().iloc[order].assign(cut=lambda rows: unit * 25 / rows["cut"])
    fit = mf.MetaModel(FORMULA.replace("cut", "cut, positive='low'"), table).fit()
    assert numbers(fit, f"sensitivity (at {unit:g})") == pytest.approx(expected, abs=2e-4)


@settings(max_examples=15)
@given(
    st.lists(
        st.lists(st.sampled_from([0, 0, 1, 4, 30]), min_size=6, max_size=6), min_size=2, max_size=4
    )
)
@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
def test_any_counts_give_numbers_or_our_own_error(studies):
    rows = [
        (study, 10 * at, sum(own[at:3]), sum(own[3 + at :]), sum(own[:at]), sum(own[3 : 3 + at]))
        for study, own in enumerate(studies)
        for at in (1, 2)
    ]
    try:
        fit = mf.MetaModel(FORMULA, pd.DataFrame(rows, columns=review(1).columns)).fit()
    except mf.DataError:
        return
    assert " nan" not in str(fit.summary())


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("cut", review().loc[3, "cut"], "cut-off is repeated in study '1'"),
        ("tn", 5, "tables of study '1' are not of the same people"),
        (["tp", "fn"], [80, 0], "Positives rise with the cut-off in study '1'.*Correct"),
    ],
)
def test_bad_input_is_refused_by_study(column, value, message):
    table = review()
    table.loc[4, column] = value
    with pytest.raises(mf.DataError, match=message):
        mf.MetaModel(FORMULA, table)


def test_a_marker_that_falls_with_disease_is_told_what_to_write():
    with pytest.raises(mf.DataError, match="positive='low'"):
        mf.MetaModel(FORMULA, review().assign(cut=lambda rows: 100 - rows["cut"]))


def test_a_result_outside_the_cut_offs_says_so():
    fit = mf.MetaModel(FORMULA, review()).fit()
    with pytest.warns(mf.MetaframeWarning, match="from 10 to 60, so the result at 90"):
        fit.predict({"cut": [90]})


def test_the_real_review_counts_its_studies_and_people_once():
    table = unshipped("thresholds_feno.csv")
    with pytest.warns(mf.MetaframeWarning, match="totals of study '11'"):
        model = mf.MetaModel("accuracy(tpos, fpos, fneg, tneg) ~ threshold(cutpoint)", table)
    text = str(model.fit().summary())
    assert "29 used of 29" in text
    assert "1,780 with the disease" in text


def test_the_command_writes_a_report(tmp_path, capsys):
    table = review().assign(tn=lambda rows: rows["tn"] + 9 * rows["study"])
    table.to_csv(path := tmp_path / "cuts.csv", index=False)
    flags = ["--prevalence", "0.2", "--small-studies", "--report", str(tmp_path / "r.html")]
    assert main([str(path), FORMULA.replace("cut", "cut, at=[15, 40]"), *flags]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("Best cut-off", "True positives (at 40)", "Deeks"))
    assert "summary ROC curve" in (tmp_path / "r.html").read_text("utf-8")


def test_the_findings_count_each_sides_own_people():
    table = review().assign(tn=lambda own: own["tn"] + 20)
    findings = str(mf.summary_of_findings({"asthma": mf.MetaModel(FORMULA, table).fit()}))
    assert findings.index("640 (8 studies)") < findings.index("800 (8 studies)")


def test_the_report_has_the_best_cut_off():
    fit = mf.MetaModel(FORMULA, review()).fit()
    page = str(fit.report())
    body = page[: page.index(">Appendix<")]
    assert f"{fit.best_threshold().estimate:.2f}" in body
    assert "We took the best cut-off" in body
