"""Absolute effects, sensitivity analyses, the summary of findings, Word and Excel."""

import math

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import metaframe as mf
from metaframe.cli import main
from tests.support import BCG, bcg_model, overlapping_texts

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
AWKWARD = "=1+1 <b>&\x01"


def one_ratio(value, low, high):
    table = pd.DataFrame({"r": [value], "a": [low], "b": [high]})
    return mf.MetaModel("ratio(r, lower=a, upper=b) ~ 1", table).fit(mf.Wald(tau2=0))


def judged():
    table = mf.datasets.bcg().assign(blinding=["low", "high", "Some concerns", "low"] * 2)
    table.loc[0, "study"] = AWKWARD
    return table


@pytest.mark.parametrize(
    ("measure", "ratio", "fewer", "nnt"),
    [("risk ratio", 0.92, 24, 42), ("odds ratio", 0.73, 62, 17)],
)
def test_the_handbooks_absolute_effects(measure, ratio, fewer, nnt):
    found = one_ratio(ratio, ratio / 1.05, ratio * 1.05).absolute(0.3, measure=measure)
    assert (round(-found.difference), math.ceil(found.nnt)) == (fewer, nnt)


def test_a_hazard_ratio_acts_on_survival_and_an_nnt_may_pass_through_infinity():
    found = one_ratio(0.5, 0.125, 2).absolute(0.36, per=100, measure="hazard ratio")
    assert found.risk == pytest.approx(20)
    assert found.conf_int()[1] == pytest.approx(100 * (1 - 0.64**2) - 36, abs=0.01)
    assert found.nnt_in_words().startswith("7 for one fewer event (4 for one fewer event, through")
    assert found.nnt_in_words("bad") == "7 to benefit (4 to benefit, through ∞, to 5 to harm)"


def test_the_default_baseline_is_the_median_control_risk():
    table = mf.datasets.bcg()
    median = (table["events_control"] / table["n_control"]).median()
    assert bcg_model().fit().absolute().baseline == pytest.approx(median)
    with pytest.raises(mf.OptionError, match=r"write 0\.2"):
        bcg_model().fit().absolute(20)


def test_an_smd_in_familiar_units():
    fit = mf.MetaModel("smd(m, 2, 30, 0, 2, 30) ~ 1", pd.DataFrame({"m": [1, 2, 1.5]})).fit()
    assert fit.in_units(10).conf_int() == pytest.approx(10 * np.array(fit.conf_int()))
    with pytest.raises(mf.NotApplicableError, match="absolute"):
        bcg_model().fit().in_units(10)


def test_a_subset_equals_the_fit_of_its_rows_and_remembers_the_rest():
    table = judged()
    fit = mf.MetaModel(BCG, table).where("blinding != 'high'").fit()
    direct = mf.MetaModel(BCG, table[table["blinding"] != "high"]).fit()
    assert fit.conf_int() == pytest.approx(direct.conf_int())
    assert table["study"][1] in " ".join(str(fit.summary()).split())
    assert "blinding" in fit.report()


def test_sensitivity_refits_by_condition_and_by_strategy():
    model = mf.MetaModel(BCG, judged())
    result = model.fit().sensitivity(
        {"Low": "blinding == 'low'", "Common": mf.MantelHaenszel(), "None": "n_treat < 0"}
    )
    table = result.tidy().set_index("analysis")
    assert table["k"].tolist() == [8, 4, 8, 0]
    assert table.loc["Common", "estimate"] == model.fit(mf.MantelHaenszel()).estimate
    assert "Not fitted" in table.loc["None", "note"]
    assert overlapping_texts(result.plot()) == []


def test_lights_and_prevalences_are_legible():
    fit = mf.MetaModel(BCG, judged().iloc[1:]).fit()
    assert overlapping_texts(fit.plot(risk_of_bias=["blinding"])) == []
    share = mf.MetaModel("proportion(events, n) ~ 1", mf.datasets.vasospasm()).fit()
    texts = [text.get_text() for text in share.plot(per=100).axes[0].texts]
    assert any(text.startswith(f"{100 * share.estimate:.1f}") for text in texts)


def test_word_has_real_tables_headings_and_figures(tmp_path):
    fit = mf.MetaModel(BCG, judged()).fit()
    fit.report(tmp_path / "r.docx", risk_of_bias=["blinding"], include=[fit.absolute()])
    document = docx.Document(tmp_path / "r.docx")
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    assert any(cell.startswith(AWKWARD[:-1]) for cell in cells)
    assert any(each.style.name == "Heading 1" for each in document.paragraphs)
    assert len(document.inline_shapes) >= 2


def test_excel_has_numbers_as_numbers_and_text_as_text(tmp_path):
    fit = mf.MetaModel(BCG, judged()).fit()
    fit.to_excel(tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    row = dict(zip(*book["Results"].iter_rows(values_only=True), strict=True))
    assert (row["estimate"], row["tau2"]) == pytest.approx((fit.estimate, fit.tau2))
    assert (row["pred_low"], row["k"]) == pytest.approx((fit.prediction_interval()[0], 8))
    assert not any(c.data_type == "f" for sheet in book for line in sheet for c in line)
    assert book["Studies"]["A2"].value.startswith("=1+1")


def test_summary_of_findings_takes_certainty_as_given():
    fit = bcg_model().fit()
    found = mf.summary_of_findings({"TB": fit}, {"TB": [0.01, 0.1]}, certainty={"TB": "Low"})
    assert found.tidy()["risk"].tolist() == [fit.absolute(risk).risk for risk in (0.01, 0.1)]
    assert "⊕⊕⊖⊖ Low" in found.summary().blocks[0].rows[0]
    assert "not rated" in mf.summary_of_findings({"TB": fit}).summary().to_markdown()
    with pytest.raises(mf.OptionError, match="no outcome"):
        mf.summary_of_findings({"TB": fit}, {"Tb ": 0.1})


def test_the_command_puts_every_outcome_in_one_document(tmp_path):
    table = pd.concat([judged().assign(outcome=name) for name in ("Cases", "Deaths")])
    table.to_csv(sheet := tmp_path / "sheet.csv", index=False)
    flags = ["--by", "outcome", "--sensitivity", "Low=blinding == 'low'", "--risk-of-bias"]
    main([str(sheet), BCG, *flags, "blinding", "--report", str(tmp_path / "r.docx")])
    texts = [each.text for each in docx.Document(tmp_path / "r.docx").paragraphs]
    assert {"Summary of findings", "Cases", "Deaths", "Sensitivity analyses"} <= set(texts)
