import io
import json
from pathlib import Path

import pandas as pd
import pytest

import metaframe as mf
from tests.support import BCG, bcg_model, ignoring_warnings

EFFECT = "effect(y, se=se) ~ 1"


def test_a_review_needs_no_formula(run):
    expected = mf.read_review("review.rm5").reanalyse()
    assert run("review.rm5 --report check.html") == (f"{expected.summary()}\n", [])
    assert Path("check.html").read_text("utf-8") == expected.report()
    assert run("--inference recommended review.rm5 --format csv")[0] == expected.to_csv()


def test_one_analysis_of_a_review_by_a_chosen_strategy(run):
    line = "review.rm5 --analysis 1.2 --inference wald --format json --plot f.svg --title Lives"
    (row,) = json.loads(run(line)[0])
    assert (row["name"], row["recommended_method"], row["reproduced"]) == (
        "Survival",
        "Wald()",
        True,
    )
    assert "Lives" in Path("f.svg").read_text("utf-8")


def test_the_recommended_strategy_is_named_with_its_reason(run):
    model = mf.MetaModel(EFFECT, mf.read_table("trials.csv"))
    out, (remark,) = run(f"trials.csv '{EFFECT}' --inference recommended")
    assert out == f"{model.fit().summary()}\n"
    assert remark.endswith(f"{model.recommended().label}. {model.why_recommended()}")


def test_where_picks_rows(run):
    rows = mf.read_table("trials.csv").query("dose > 1 and design == 'open'")
    line = f"""trials.csv '{EFFECT}' --where 'dose > 1' --where "design == 'open'" --format csv"""
    found, own = run(f"{line} --inference wald")[0], mf.MetaModel(EFFECT, rows).fit(mf.Wald())
    for line, start in zip(found.splitlines(), own.to_csv().splitlines(), strict=True):
        assert line.startswith(start)


@pytest.mark.parametrize("strategy", ["", "--inference wald", "--inference recommended"])
def test_by_gives_each_group_its_own_fit_on_the_natural_scale(strategy, run):
    frame = mf.datasets.bcg().assign(method=["a", "b", "a", "b", "a", "b", "a", "c"])
    frame.to_csv("many.csv", index=False)
    out, _ = run(f"many.csv '{BCG}' --by method {strategy} --format csv")
    table = pd.read_csv(io.StringIO(out))
    assert table["method"].tolist() == ["a", "b", "c"]
    for row in table.itertuples():
        model = mf.MetaModel(BCG, frame[frame["method"] == row.method])
        chosen = mf.Wald() if "wald" in strategy else model.recommended()
        assert row.strategy == chosen.label
        with ignoring_warnings():
            assert [row.conf_low, row.conf_high] == pytest.approx(model.fit(chosen).conf_int())


def test_by_names_each_target_of_a_test(run):
    frame = mf.datasets.telomerase().assign(lab=["a", "b"] * 5)
    frame.to_csv("tests.csv", index=False)
    formula = "accuracy(tp, fp, fn, tn) ~ 1"
    line = f"tests.csv '{formula}' --by lab --inference wald"
    table = pd.read_csv(io.StringIO(run(f"{line} --format csv")[0])).set_index(["lab", "term"])
    with ignoring_warnings():
        own = mf.MetaModel(formula, frame[frame["lab"] == "b"]).fit(mf.Wald())["specificity"]
    assert table.loc[("b", "specificity"), "estimate"] == pytest.approx(own.estimate)
    assert "specificity" in run(line)[0]


def test_the_options_for_zero_cells(run):
    options = {"correction": 0.1, "correct": "all", "double_zero": "drop"}
    with ignoring_warnings():
        expected = mf.MetaModel(BCG, mf.datasets.catheters(), **options).fit(mf.Wald()).to_csv()
    flags = "--correction 0.1 --correct all --double-zero drop"
    assert run(f"--example catheters {flags} --inference wald --format csv")[0] == expected


def test_dependent_effects_with_labels_from_two_columns(run):
    frame = mf.read_table("trials.csv").assign(paper=list("ppqqrrst"))
    frame.to_csv("papers.csv", index=False)
    formula = f"{EFFECT} + (1 | paper)"
    with ignoring_warnings():
        model = mf.MetaModel(formula, frame, rho=0.3, study=["study", "dose"])
        expected = model.two_stage().fit(mf.Wald()).to_csv()
    line = f"papers.csv '{formula}' --rho 0.3 --study study --study dose --two-stage"
    assert run(f"{line} --inference wald --format csv")[0] == expected


def test_the_control_arm(run):
    line = "--example periodontal --inference satterthwaite --format json"
    usual, turned = (json.loads(run(f"{line} --control {arm}")[0])[0] for arm in "01")
    assert usual["estimate"] == pytest.approx(-turned["estimate"], rel=1e-4)


def test_the_options_of_the_plot_and_the_report(run):
    named = "--arms Vaccine None --favours Vaccine Control"
    look = (
        "--title BCG --xlabel Odds --xlim 0.1 3 --ticks 0.2 1 --digits 3 --width 7 --sort=-n_treat"
    )
    run(f"--example bcg --inference wald --plot f.svg {named} {look} --hide weight,statistics")
    drawing = Path("f.svg").read_text("utf-8")
    assert all(f">{text}<" in drawing for text in ("BCG", "Odds", "Vaccine", "0.2"))
    assert "Weight" not in drawing and "Heterogeneity" not in drawing
    run(f"--example bcg --inference wald --report r.html {named} --outcome tuberculosis")
    options = {"arms": ("Vaccine", "None"), "favours": ("Vaccine", "Control")}
    expected = bcg_model().fit(mf.Wald()).report(outcome="tuberculosis", **options)
    assert Path("r.html").read_text("utf-8") == expected


def test_compile_needs_no_file(run, monkeypatch):
    monkeypatch.setattr("metaframe.cli.command.compile_kernels", lambda: 7)
    assert run("--compile") == ("", ["metaframe: 7 kernels are compiled."])


def test_a_header_of_two_rows_and_the_words_for_no_value(run):
    Path("two.csv").write_text(",effect,\ndrug,y,se\nNR,1,1\nNMN,3,1\nNR,2,1\n")
    line = "two.csv 'effect(`effect y`, se=`effect se`) ~ 1' --header-row 1,2 --missing-words ''"
    rows = json.loads(run(f"{line} --by drug --inference wald --format json")[0])
    assert [(row["drug"], row["estimate"]) for row in rows] == [("NR", 1.5), ("NMN", 3)]


def test_by_works_with_subgroups_and_with_grade(run):
    table = mf.read_table("trials.csv")
    pd.concat([table.assign(o="pain"), table.assign(o="mood", y=-table["y"])]).to_csv("two.csv")
    line = f"two.csv '{EFFECT}' --by o --inference wald"
    found = pd.read_csv(io.StringIO(run(f"{line} --subgroups design --format csv")[0]))
    own = mf.MetaModel(EFFECT, table).subgroups("design", mf.Wald()).tidy()["estimate"]
    assert found["outcome"].tolist() == ["pain", "pain", "mood", "mood"]
    assert found["estimate"].tolist() == pytest.approx([*own, *-own])
    rated = "--grade 'mood=imprecision:serious:wide: very' --follow-up 1y --threshold pain=0.2"
    out = run(f"{line} --subgroups design {rated}")[0]
    assert "mood: Subgroups by design" in out and "Pain (follow-up: 1y)" in out
    assert "Rated down one level for imprecision: wide: very." in out and "important effect" in out


def test_one_outcome_gets_a_findings_table_with_a_grade_for_each_row(run):
    grades = "--grade 'risk of bias:serious:n=40' --grade specificity=inconsistency:serious"
    line = f"--example telomerase --outcome cancer --prevalence 0.2 {grades} --format json"
    rows = json.loads(run(line)[0])
    assert [(row["outcome"], row["target"], row["certainty"]) for row in rows] == [
        ("cancer", "sensitivity", "moderate"),
        ("cancer", "specificity", "low"),
    ]


def test_a_threshold_suits_a_network_and_names_a_flag_for_a_test(run):
    assert "Confidence in" in run("--example smoking --inference wald --threshold 1.25")[0]
    assert "--target" in run("--example smoking --inference wald --absolute", 1)[1][0]
    assert "--target" in run("--example telomerase --threshold 0.7", 1)[1][0]
    assert "for sensitivity" in run("--example telomerase --threshold 0.7 --target sensitivity")[0]


@pytest.fixture
def outcomes(run):
    Path("o.csv").write_text(
        "study,outcome,y,se\nLee 2012,Pain,.1,.1\nLee 2013,Pain,.3,.1\nRoy,pain ,.2,.2\n"
        "Lee 2013,Sleep,.4,.1\nRoy,Sleep,.5,.2\n"
    )
    return lambda flags, status=0: run(
        f"o.csv '{EFFECT}' --by outcome --inference wald {flags}", status
    )


@pytest.mark.parametrize("flags", ["", "--findings"])
def test_outcomes_are_grouped_and_picked_as_in_the_whole_sheet(outcomes, flags):
    def sizes(more):
        out, remarks = outcomes(f"{flags} --format json {more}")
        assert not remarks
        return {row["outcome"]: row.get("k", row.get("n_studies")) for row in json.loads(out)}

    assert sizes("") == {"Pain": 3, "Sleep": 2}
    assert sizes("""--where "study != 'Lee 2012'" """) == {"Pain": 2, "Sleep": 2}
    assert sizes("""--where "outcome != 'Pain'" """) == {"Sleep": 2}


def test_a_sensitivity_analysis_may_name_a_study_that_one_outcome_lacks(outcomes):
    out = outcomes("""--sensitivity "Without Lee=study != 'Lee 2012'" """)[0]
    assert out.count("Sensitivity analyses") == 2 and "not fitted" not in out
    assert "Did you mean" in outcomes("""--sensitivity "A=study != 'Lee 2021'" """, 1)[1][0]


def test_a_prevalence_is_not_taken_for_a_baseline(outcomes):
    assert "suits none" in outcomes("--prevalence 0.3", 1)[1][0]
