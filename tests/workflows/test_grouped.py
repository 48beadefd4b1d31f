from functools import partial

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.methods.signs import strategies
from metaframe.workflows import grouped

FORMULA = "effect(y, se=se) ~ 1"


@pytest.fixture
def genes():
    rng = np.random.default_rng(0)
    columns = {"gene": list("cab") * 8, "y": rng.normal(size=24), "se": 0.2, "x": rng.random(24)}
    return pd.DataFrame(columns, index=[7] * 24).assign(study=np.arange(24) // 3)


@pytest.mark.parametrize("transform", [False, True])
@pytest.mark.parametrize("formula", [FORMULA, "ratio(exp(y - y.mean()), log_se=se) ~ center(x)"])
def test_each_group_equals_a_model_of_its_own(genes, formula, transform):
    table = mf.fit_by(formula, genes, by="gene", level=0.9, transform=transform)
    assert table.gene.unique().tolist() == ["c", "a", "b"]
    for gene, rows in table.groupby("gene"):
        alone = mf.MetaModel(formula, genes[genes.gene == gene]).fit(level=0.9).tidy(transform)
        own = rows[alone.columns].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, alone, check_names=False)


def test_a_failing_group_gets_its_message_and_the_rest_go_on(genes):
    genes["se"] = [0.2, -1, None] + [0.2] * 21
    with pytest.warns(mf.MetaframeWarning, match="1 group of 3") as caught:
        table = mf.fit_by(FORMULA, genes, by="gene", inference=mf.SignFlip()).set_index("gene")
    assert len(caught) == 2
    assert "study '0', 'se' is -1" in table.error["a"]
    assert "Dropped 1" in table.warning["b"]
    assert table.n_studies.tolist() == [8, 0, 7]
    assert table.estimate.isna().tolist() == [False, True, False]


def test_several_keys_and_a_missing_key(genes):
    genes["gene"] = genes.gene.replace("a", None)
    genes["half"] = pd.Categorical(genes.study < 4)
    table = mf.fit_by(FORMULA, genes, by=["gene", "half"], inference=mf.Wald())
    assert table.n_studies.tolist() == [4] * 6
    assert table.gene.isna().sum() == 2


@pytest.mark.parametrize(
    ("formula", "by", "message"),
    [
        (FORMULA, "gen", "Did you mean 'gene'"),
        ("y ~ 1", "gene", "no precision"),
        ("effect(y, se=see) ~ 1", "gene", "Did you mean 'se'"),
    ],
)
def test_a_mistake_that_concerns_every_group_is_raised(genes, formula, by, message):
    with pytest.raises(mf.FormulaError, match=message):
        mf.fit_by(formula, genes, by=by)


def untidy_table(seed):
    """Groups of many sizes, most of them plain and some with each kind of trouble."""
    rng = np.random.default_rng(seed)
    gene = rng.permutation(np.repeat(np.arange(40), rng.choice([1, 2, 5, 7, 12, 22], 40)))
    size = len(gene)
    y, se, n = rng.normal(size=size), rng.uniform(0.2, 1, size), rng.integers(20, 200, size)
    table = pd.DataFrame(
        {"gene": gene, "y": y, "se": se, "n": n, "lo": y - 2 * se, "hi": y + 2 * se}
    )
    table["study"] = [f"S{i}" for i in range(size)]
    table["e1"], table["e0"] = rng.binomial(n, 0.01 + gene / 100, (2, size))
    for column, values in {
        "y": [np.nan, 0, np.inf],
        "se": [-1, 0, np.nan],
        "e1": [500],
        "hi": [30],
        "study": ["Total", None, " "],
    }.items():
        table.loc[rng.choice(size, len(values)), column] = values
    table.loc[table.gene == 3, "y"], table.loc[table.gene == 4, "study"] = 0.5, "twice"
    rows = table.index[table.gene == table.gene.value_counts().idxmax()]
    table.loc[rows[-1], ["e1", "e0", "n"]] = table.loc[rows[:-1], ["e1", "e0", "n"]].sum()
    return table


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
@pytest.mark.parametrize(
    ("left", "strategy"),
    [
        ("effect(y, se=se)", mf.Wald()),
        ("effect(y, var=se * se)", mf.Wald("DL")),
        ("effect(y, lower=lo, upper=hi)", mf.HartungKnapp("PM")),
        ("ratio(exp(y), log_se=se)", mf.HartungKnapp(0.3, modified=True)),
        ("proportion(e1, n)", mf.HartungKnapp()),
        ("odds_ratio(e1, n, e0, n)", mf.SignFlip(tail_split=0.4)),
        ("effect(y, se=se)", mf.SignFlip()),
        ("effect(y, se=se)", mf.ExactSign("precision")),
        ("effect(y, se=se)", mf.ExactSign()),
        ("proportion(e1, n)", mf.HodgesLehmann()),
    ],
)
def test_one_kernel_gives_the_rows_errors_and_warnings_of_a_model_per_group(
    left, strategy, monkeypatch
):
    monkeypatch.setattr(strategies, "worth_compiling", lambda *_: True)
    table, settled = untidy_table(len(left)), []
    call = partial(mf.fit_by, f"{left} ~ 1", table, "gene", strategy, level=0.9, transform=True)
    original = grouped.in_one_kernel
    monkeypatch.setattr(
        grouped, "in_one_kernel", lambda *a: settled.append(original(*a)) or settled[0].copy()
    )
    quick = call()
    monkeypatch.setattr(grouped, "screen_groups", lambda *_: None)
    pd.testing.assert_frame_equal(quick, call(), rtol=1e-11)
    assert 5 < len(settled[0]) < 40


def test_a_spreadsheets_error_value_is_no_group(genes):
    with pytest.raises(mf.DataError, match="'gene' has '#REF!'"):
        mf.fit_by(FORMULA, genes.replace({"gene": {"a": "#REF!"}}), "gene")


def test_spellings_of_a_group_are_fitted_together():
    table = {"outcome": ["Death", "Pain", "death ", "Pain", "Death"], "y": [1, 2, 3, 4, 5], "se": 1}
    found = mf.fit_by("effect(y, se=se) ~ 1", table, "outcome", mf.Wald(tau2=0))
    assert found[["outcome", "n_studies"]].to_numpy().tolist() == [["Death", 3], ["Pain", 2]]
