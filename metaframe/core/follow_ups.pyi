"""The follow-ups of every fit, for editors and type checkers. This file is never run.

Each name stands for the function itself, so its signature and help are written only once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

from metaframe._support.types import MaybeNone
from metaframe.core import model_choice, predictions, questions
from metaframe.core.fit import Fit
from metaframe.designs.accuracy.base_fit import AccuracyFit
from metaframe.designs.clusters import over_rho as _over_rho
from metaframe.designs.networks.fit import NetworkFit
from metaframe.designs.thresholds.fit import ThresholdFit
from metaframe.diagnostics import absolute as _absolute
from metaframe.diagnostics import (
    asymmetry,
    hazards,
    interval_null,
    refits,
    small_studies,
    tipping,
)
from metaframe.diagnostics import imprecision as _imprecision
from metaframe.diagnostics import influence as _influence
from metaframe.diagnostics import sensitivity as _sensitivity
from metaframe.methods.bayes.fit import BayesFit
from metaframe.numerics.joint_tests import ModeratorTest

_Function = TypeVar("_Function", bound=Callable[..., Any])

def follow_up(function: _Function) -> _Function: ...
def follow_up_property(function: _Function) -> _Function: ...

_accuracy: AccuracyFit
_network: NetworkFit
_posterior: BayesFit
_thresholds: ThresholdFit

class FollowUps:
    predict = predictions.predict
    predict_encoded = predictions.predict_encoded
    shrunken_estimates = predictions.shrunken_estimates
    contrast = questions.contrast
    means = questions.means
    pairwise = questions.pairwise
    anova = model_choice.anova
    rests_on = model_choice.rests_on
    test_interval = interval_null.test_interval
    leave_one_out = refits.leave_one_out
    cumulative = refits.cumulative
    influence = _influence.influence
    egger_test = small_studies.egger_test
    trim_and_fill = small_studies.trim_and_fill
    absolute = _absolute.absolute
    in_units = _absolute.in_units
    imprecision = _imprecision.imprecision
    sensitivity = _sensitivity.sensitivity
    small_study_test = asymmetry.small_study_test
    tipping_tau = tipping.tipping_tau
    proportional_hazards = hazards.proportional_hazards
    over_rho = _over_rho.over_rho
    # A formula is text, so its design is unknown until the program runs. On a fit of another
    # design, each of these raises an error that says where it applies.
    league = _network.league
    ranks = _network.ranks
    inconsistency = _network.inconsistency
    additivity = _network.additivity
    contributions = _network.contributions
    transitivity = _network.transitivity
    confidence = _network.confidence
    hsroc = _accuracy.hsroc
    predictive_values = _accuracy.predictive_values
    best_threshold = _thresholds.best_threshold
    tau_interval = _posterior.tau_interval
    @property
    def tau(self) -> float: ...
    @property
    def variance_components(self) -> pd.DataFrame: ...
    @property
    def omnibus(self) -> ModeratorTest | MaybeNone: ...
    @property
    def r2(self) -> float | None: ...
    @property
    def llf(self) -> float: ...
    @property
    def aic(self) -> float: ...
    @property
    def bic(self) -> float: ...
    def __getitem__(self, name: str) -> Fit: ...
