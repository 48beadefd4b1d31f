"""Reading a phylogeny, and pruning it to the species in use."""

import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import metaframe as mf
from metaframe.designs.clusters.relatedness import correlations_of
from tests.support import reference

TREES = reference("cluster_questions")["trees"]
SPECIES = pd.DataFrame(
    {
        "sp": list("abcdef"),
        "y": [0.3, 0.5, 0.1, -0.1, 0.9, 0.7],
        "v": [0.02, 0.03, 0.02, 0.04, 0.02, 0.03],
    }
)
SISTERS = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]


def on_tree(tree, table=SPECIES):
    return mf.MetaModel("effect(y, var=v) ~ 1 + (1 | sp)", table, correlation={"sp": tree})


@pytest.mark.parametrize("case", TREES, ids=["outgroup", "tips within", "no lengths"])
def test_unused_tips_are_pruned_as_ape_prunes_them(case):
    assert_allclose(on_tree(case["tree"]).fit(mf.Wald()).conf_int(), case["limits"], atol=1e-5)


@pytest.mark.parametrize("tree", ["((((a:1,b:1):1,(c:1,d:1):1):1,e:3):7,f:10);", TREES[2]["tree"]])
def test_a_refit_prunes_the_tree_again(tree):
    row = on_tree(tree).fit(mf.Wald()).leave_one_out().tidy().iloc[-1]
    alone = on_tree(tree, SPECIES[:-1]).fit(mf.Wald())
    assert_allclose([row.conf_low, row.conf_high], alone.conf_int(), atol=1e-6)


@pytest.mark.parametrize("opening", ["", "#NEXUS\nbegin trees;\ntree ladder = "])
def test_a_ladder_of_many_tips(opening):
    n = 1_100
    limit = sys.getrecursionlimit()
    text = "(" * (n - 1) + "t0:1" + "".join(f",t{i}:{i}):1" for i in range(1, n)) + ";"
    if opening:
        text = f"{opening}{text}\nend;"
    found = correlations_of(text, "sp", ["t0", "t1", "t500", "t1099"]).correlation
    assert_allclose(found[0], 1 - np.array([0, 1, 500, 1099]) / 1099)
    assert sys.getrecursionlimit() == limit


@pytest.mark.parametrize(
    "blocks",
    [
        "begin trees; tree a = ((3:1,1:1):1,2:2);",
        "begin trees; tree a = [&R] (2:2,(1:1,3:1):1);",
        "begin trees; translate 1 3, 2 2, 3 1; tree a = ((1:1,3:1):1,2:2);",
        "begin trees; translate 1 2, 2 3, 3 1; tree a = ((2:1,3:1):1,1:2);",
        "begin taxa; dimensions ntax=3; taxlabels 2 3 1; end;"
        "begin trees; translate 1 2, 2 3, 3 1; tree a = ((2:1,3:1):1,1:2);",
    ],
)
def test_nexus_with_numbers_for_tips(blocks):
    found = correlations_of(f"#NEXUS\n{blocks}\nend;", "sp", ["3", "1", "2"]).correlation
    assert_allclose(found, SISTERS)


def test_a_tip_is_found_in_another_case():
    tree = "((Mus_musculus:1,Rattus_rattus:1):1,Homo_sapiens:2);"
    found = correlations_of(tree, "sp", ["mus musculus", "Rattus rattus", "HOMO SAPIENS"])
    assert_allclose(found.correlation, SISTERS)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_file_in_another_encoding(encoding, tmp_path):
    path = tmp_path / "tree.nwk"
    path.write_text("((Müller:1,Peña:1):1,Abbé:2);\r\n", encoding)
    assert_allclose(correlations_of(path, "sp", ["Müller", "Peña", "Abbé"]).correlation, SISTERS)


@given(st.lists(st.sampled_from([*"(),:;123 []'", "translate ", "end;", "tree a = "]), max_size=16))
def test_any_nexus_gives_correlations_or_our_own_error(pieces):
    try:
        found = correlations_of("#NEXUS\nbegin trees; tree a = (1," + "".join(pieces), "s", "12")
    except mf.DataError:
        return
    assert_allclose(np.diag(found.correlation), 1)
