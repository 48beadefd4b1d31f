"""Crossed and correlated levels: against rma.mv and dense matrices; and reading trees."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metaframe as mf
from metaframe.designs.clusters.relatedness import correlations_of
from tests.cluster_support import CROSSED as R
from tests.cluster_support import published
from tests.support import overlapping_texts

TREE = "((a:1,'b c':1):2,(d_e:2,f:2):1);"
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


@pytest.mark.parametrize("name", R)
def test_published_tables_equal_rma_mv(name):
    fit, r = published(name).fit(mf.Wald()), R[name]
    assert fit.params.tolist() == pytest.approx(r["estimate"], abs=1e-4)
    assert fit.bse.tolist() == pytest.approx(r["se"], abs=1e-4)
    table = fit._components.table(None).set_index("component")["estimate"]
    assert table[[*r["terms"], "effect"]].tolist() == pytest.approx(r["variances"], abs=1e-4)


def test_profile_limits_and_influence_equal_metafors():
    fit, r = published("knapp2017").fit(mf.Wald()), R["knapp2017"]
    limits = fit.variance_components.loc[1, ["conf_low", "conf_high"]].tolist()
    assert limits == pytest.approx(r["limits"], abs=1e-3)
    found = fit.influence().tidy()
    assert found["cooks_distance"].tolist() == pytest.approx(r["cooks"], abs=1e-3)
    assert found["leverage"].sum() == pytest.approx(1)


def test_given_covariances_and_row_order():
    table = pd.DataFrame(R["knapp2017"]["table"]).sample(frac=1, random_state=0)
    same = np.equal.outer(*[table["study"].to_numpy()] * 2)
    errors = np.sqrt(table["vi"].to_numpy())
    covariance = (0.4 * same + 0.6 * np.eye(len(table))) * np.outer(errors, errors)
    model = published("knapp2017")
    given = mf.MetaModel(model.formula, table, covariance=covariance)
    assert given.fit().conf_int() == pytest.approx(model.fit().conf_int(), abs=1e-6)


def test_a_tree_gives_the_shared_paths_and_matches_by_label():
    matrix = correlations_of(TREE, "species", ["f", "b_c", "d e", "a"])[0]
    assert 3 * matrix == pytest.approx(
        np.array([[3, 0, 1, 0], [0, 3, 0, 2], [1, 0, 3, 0], [0, 2, 0, 3]])
    )


def test_a_labelled_matrix_equals_its_tree(tmp_path):
    model, tree = published("lim2014_adjusted"), R["lim2014_adjusted"]["tree"][0]
    names = sorted(set(model.data.frame["phylogeny"]), reverse=True)
    matrix = pd.DataFrame(5 * correlations_of(tree, "phylogeny", names)[0], names, names)
    (path := tmp_path / "tree.nwk").write_text(tree + "\r\n", "utf-8-sig")
    for given_as in (matrix.iloc[::-1], path):
        other = mf.MetaModel(model.formula, model.data.frame, correlation={"phylogeny": given_as})
        assert other.fit().conf_int() == pytest.approx(model.fit().conf_int(), abs=1e-6)


def test_bad_correlations():
    with pytest.raises(mf.DataError, match="'x' and 'y' in 'species' are missing"):
        correlations_of(TREE, "species", ["a", "x", "y"])
    impossible = pd.DataFrame([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], [*"abc"], [*"abc"])
    with pytest.raises(mf.DataError, match="positive semi-definite"):
        correlations_of(impossible, "species", [*"abc"])
    with pytest.raises(TypeError, match="Label an array"):
        correlations_of(np.eye(3), "species", [*"abc"])


@given(st.text("(),:;ab1.-[]' ", max_size=20))
def test_any_tree_gives_correlations_or_our_own_error(text):
    try:
        matrix = correlations_of(f"(a:1,{text}", "species", ["a", "b"])[0]
    except mf.DataError:
        return
    assert np.diag(matrix) == pytest.approx(1)


def test_robust_errors_are_refused_and_the_orchard_is_legible():
    model = published("lim2014_unadjusted")
    for strategy in mf.Robust(), mf.TwoStage():
        with pytest.raises(mf.NotApplicableError, match="independent clusters"):
            model.fit(strategy)
    figure = model.fit().plot("orchard")
    assert sum(len(each.get_offsets()) for each in figure.axes[0].collections) == len(
        model.data.rows
    )
    assert overlapping_texts(figure) == []
