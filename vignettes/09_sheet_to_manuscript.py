# %% [markdown]
# # From an extraction sheet to a Word file
#
# An invented review has three outcomes, each on its own sheet of a workbook. The trials reported
# them in many ways, and the reviewer typed what each paper said. This first cell only makes that
# workbook; yours already exists.

# %%
import tempfile
from pathlib import Path

from openpyxl import Workbook

import metaframe as mf

SHEETS = {
    "Pain": """
Study|N drug|Drug|Drug median|N placebo|Placebo|Placebo median|Higher is better|Blinding|Attrition
Trial A|60|4.1 (2.0)||58|5.2 (2.1)|||low|low
Trial B|45|38 ± 19||47|47 ± 22|||low|some concerns
Trial C|32||4 [3–6]|30||5 [4–7]||high|low
Trial D|120|61.5 (18.0)||118|55.0 (20.5)||yes|low|low
Trial E|80|3.9 (1.9)||82|4.4 (2.2)|||some concerns|high
""",
    "Readmission": """
Study|Drug|Placebo|ICC|Cluster size|Blinding|Attrition
Trial A|9/60|15/58|||low|low
Trial B|0/45|4/47|||low|some concerns
Trial D|14/120|22/118|||low|low
Trial F|63/295|84/330|0.02|29.8|high|low
""",
    "Death": """
Study|HR|Lower|Upper|O-E|V|Deaths|N drug|N placebo|Blinding|Attrition
Trial A|0.81|0.52|1.26||||60|58|low|low
Trial D||||-6.1|24.3||120|118|low|low
Trial F|0.88|||||140|295|330|high|low
""",
}
folder, book = Path(tempfile.mkdtemp()), Workbook()
book.remove(book.active)
for name, text in SHEETS.items():
    sheet = book.create_sheet(name)
    sheet.append([f"Extraction sheet: {name.lower()} at one year"])
    for line in text.splitlines():
        sheet.append(line.split("|"))
book.save(folder / "extraction.xlsx")

# %% [markdown]
# ## Pain: means, medians and a reversed scale
#
# `arm(...)` says what each column holds. Each row uses the best that it has.

# %%
pain = mf.MetaModel(
    "smd(arm(`N drug`, mean_sd=Drug, median_iqr=`Drug median`),"
    "    arm(`N placebo`, mean_sd=Placebo, median_iqr=`Placebo median`),"
    "    reverse=`Higher is better`) ~ 1",
    mf.read_table(folder / "extraction.xlsx", sheet="Pain"),
)
print(pain.derivations[["study", "quantity", "value", "method"]].round(2).to_string(index=False))

# %% [markdown]
# ## Readmission, with a cluster trial; and death, from mixed reports

# %%
readmission = mf.MetaModel(
    "risk_ratio(arm(events_n=Drug), arm(events_n=Placebo), icc=ICC, cluster_size=`Cluster size`)"
    " ~ 1",
    mf.read_table(folder / "extraction.xlsx", sheet="Readmission"),
)
death = mf.MetaModel(
    "hazard_ratio(hr=HR, lower=Lower, upper=Upper, o_minus_e=`O-E`, v=V, events=Deaths,"
    "             n1=`N drug`, n0=`N placebo`) ~ 1",
    mf.read_table(folder / "extraction.xlsx", sheet="Death"),
)
models = {"Pain": pain, "Readmission": readmission, "Death": death}
fits = {name: model.fit(field="health") for name, model in models.items()}
fits["Pain"].plot(risk_of_bias=["Blinding", "Attrition"])

# %% [markdown]
# ## What it means for patients, and whether it holds up

# %%
print(fits["Readmission"].absolute(events_are="bad"))
print(fits["Readmission"].imprecision(0.8))
checks = fits["Pain"].sensitivity(
    {"Well blinded": "Blinding == 'low'", "As reported": pain.without_derived()}
)
checks.plot()

# %% [markdown]
# ## The manuscript
#
# Pain is shown in the points of a familiar scale, and death as the share who survive. No trial
# reported quality of life, which keeps its row. The judgements are the reviewer's own: each becomes
# a footnote, and together they give the certainty. The Word file has this table, the included
# studies, each outcome's results, the methods, and an appendix.

# %%
findings = mf.summary_of_findings(
    {
        "Pain": fits["Pain"].in_units(sd=2, unit="points"),
        "Readmission": fits["Readmission"],
        "Death": fits["Death"].absolute(survival=0.8),
        "Quality of life": None,
    },
    follow_up={"Pain": "6 weeks", "Readmission": "1 year", "Death": "1 year"},
    events_are={"Readmission": "bad"},
    thresholds={"Readmission": 0.8},
    grade={
        "Pain": {"risk of bias": ("serious", "two trials had a high risk in one domain")},
        "Readmission": {
            "risk of bias": ("serious", "the largest trial was not blinded"),
            "imprecision": ("serious", "there are fewer people than the information size"),
        },
        "Death": {"imprecision": ("very serious", "the interval includes benefit and harm")},
    },
    arms=("drug", "placebo"),
)
print(findings)
findings.report(
    folder / "results.docx", risk_of_bias=["Blinding", "Attrition"], include={"Pain": [checks]}
)
findings.to_excel(folder / "results.xlsx")
