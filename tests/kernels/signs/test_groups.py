import numpy as np
import pytest
from hypothesis import given

import metaframe as mf
from metaframe.methods.signs import sign_fit
from tests.support import effects_model, ignoring_warnings, studies

STRATEGIES = [
    mf.SignFlip(),
    mf.SignFlip("bounded", tail_split=0.3),
    mf.SignFlip(tau2=1.5),
    mf.ExactSign(),
    mf.ExactSign("precision"),
    mf.HodgesLehmann(),
]


@pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda s: s.label)
@given(data=studies(1, 12))
def test_the_whole_fit_in_one_kernel_gives_the_same_bits(strategy, data):
    results = []
    for compiled in (False, True):
        with pytest.MonkeyPatch.context() as patch, ignoring_warnings():
            patch.setattr(sign_fit, "worth_compiling", lambda *_, answer=compiled: answer)
            fit = effects_model(*data).fit(strategy)
            results.append((fit.estimate, *fit.conf_int()))
    assert results[0] == results[1]


@given(studies(1, 12))
def test_counting_uncompiled_gives_the_same_bits(data):
    from metaframe.kernels.signs.subset_sums import lower_tail

    for chance in (0.5, 0.3):
        arguments = np.abs(data[0]), len(data[0]) // 2, chance
        assert lower_tail.plain(*arguments) == lower_tail.compiled(*arguments)
