"""A study of one test does not count towards another's accuracy."""

import numpy as np
import pytest

import metaframe as mf

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def test_refits_count_the_studies_of_their_own_test():
    table = mf.datasets.telomerase().assign(test=[*"AAAAAABBBB"], half=np.arange(10) % 2)
    model = mf.MetaModel("accuracy(tp, fp, fn, tn) ~ test", table)
    name = "sensitivity (B)"
    fit = model.fit(mf.Wald())
    assert fit[name].leave_one_out().tidy()["k"].tolist() == [4] * 6 + [3] * 4
    assert fit[name].sensitivity({"Odd": "half == 1"}).tidy()["k"].tolist() == [4, 2]
    groups = model.subgroups("half", mf.Wald()).tidy()
    assert groups.query("target == @name")["k"].tolist()[:2] == [2, 2]
