import numpy as np
import pandas as pd
import pytest

import metaframe as mf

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
        pd.testing.assert_frame_equal(rows[alone.columns].reset_index(drop=True), alone)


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
