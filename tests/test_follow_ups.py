"""Every public member of every fit gives a result, or one of our errors that names a remedy."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.core.strategy import run
from tests.every_strategy import KINDS, MORE_KINDS, cases, fit_case, quick
from tests.support import ignoring_warnings

# Each is tried on every fit, also where its class does not define it.
ASKED = (
    *("anova", "predict", "prediction_interval", "tipping_tau", "shrunken_estimates", "omnibus"),
    *("tau_interval", "worst_coverage", "variance_components", "homogeneity_test", "over_rho"),
)
# These refit or draw many times, and have tests of their own.
SLOW = {"report", "plot", "cumulative", "conservatism", "over_rho", "ranks"}
REMEDY = re.compile(
    r"\b([Uu]se|Fit|Give|give|Pick|Write|Put|Leave|Try|needs|Check|Add|Report|takes)\b"
)
ARGUMENTS = {"test_interval": (0.5, 0.9), "in_units": (10,), "sensitivity": ({"Usual": mf.Wald()},)}
ARGUMENTS |= {"to_excel": ("fit.xlsx",), "predictive_values": (0.1,)}


def outcome(fit, name):
    member = getattr(fit, name)
    if not inspect.ismethod(member):
        return member
    needed = [p for p in inspect.signature(member).parameters.values() if p.default is p.empty]
    if name not in ARGUMENTS and any(p.kind is p.POSITIONAL_OR_KEYWORD for p in needed):
        return None
    return member(*ARGUMENTS.get(name, ()))


def follow_remedy(fit, name, message):
    """Of the strategies that a refusal tells us to use on these data, one must have the member."""
    remedy = message[REMEDY.search(message).start() :]
    if re.search(r"\(\) on (independent studies|proportions)", remedy):
        return None
    named = [quick(getattr(mf, each)) for each in re.findall(r"\b([A-Z]\w+)\(\)", remedy)]
    usable = [each for each in named if each.obstacle(fit.data) is None]
    refusals = []
    for strategy in usable:
        try:
            return outcome(run(strategy, fit.data, 0.95), name)
        except mf.MetaframeError as error:
            refusals.append(str(error))
    assert not refusals, f"{name}: {message}"


@pytest.mark.parametrize(
    "case", cases(KINDS | MORE_KINDS), ids=lambda case: f"{case[0]}-{type(case[1]).__name__}"
)
def test_no_member_fails_in_another_librarys_way(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ignoring_warnings():
        fit = fit_case(case)
        names = {name for name in dir(fit) if name[0] != "_"} - SLOW
        if fit.monte_carlo_draws or isinstance(case[1], mf.CDKernel | mf.ExactOrdered):
            names -= {"leave_one_out"}
        for name in sorted(names | {name for name in ASKED if not hasattr(fit, name)}):
            try:
                result = outcome(fit, name)
            except mf.MetaframeError as error:
                assert REMEDY.search(str(error)), f"{name}: {error}"
                follow_remedy(fit, name, str(error))
                continue
            if isinstance(result, tuple) and result and isinstance(result[0], float):
                assert not np.isnan(result).any(), name
            elif isinstance(result, pd.DataFrame) and "estimate" in result:
                assert result["estimate"].notna().any(), name
            elif hasattr(result, "summary"):
                assert " nan" not in str(result.summary()), name
