"""The Bayesian random-effects model, with your own prior on τ or one from past reviews."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from metaframe._support.options import check_choice, check_finite, is_number
from metaframe.core.strategy import GroupFitter, Inference, with_options
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.data.yardsticks import LOG_ODDS_RATIO, ONE_GROUP, SMD, Yardstick, of_spread
from metaframe.errors import OptionError
from metaframe.methods import pooled_variances, priors
from metaframe.methods.bayes.count_fit import ReferenceCountFit, reference_phrase
from metaframe.methods.bayes.count_tables import has_counts
from metaframe.methods.bayes.fit import BayesFit
from metaframe.methods.bayes.reference import ReferenceFit
from metaframe.methods.bayes.reference_groups import reference_groups
from metaframe.methods.counts.count_fit import informative
from metaframe.methods.priors import Prior, call_of, from_scipy, half_normal

_POSTERIOR = "the posterior median and central credible interval of a Bayesian random-effects model"
_LOG_RATIO_SCALE = 0.5
REFERENCE = "reference"


class _Named:
    """A frozen distribution that prints as the call that made it."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._distribution, name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Named) and self._distribution is other._distribution

    def __hash__(self) -> int:
        return id(self._distribution)

    def __repr__(self) -> str:
        return call_of(self._distribution)


@dataclass(frozen=True)
class Bayes(Inference[BayesFit]):
    """The posterior of the mean effect, with a flat prior on it and a chosen one on τ.

    The estimate is the posterior median, the interval is central, and ``pvalue()`` is a posterior
    tail. Nothing is sampled. The fit adds ``tau``, ``tau_interval()``, ``prediction_interval()``
    and the plot ``"posterior"``.

    Parameters
    ----------
    tau_scale : float, optional
        The scale of a half-normal prior on τ, on the analysis scale. About 95% of the prior lies
        below twice this. For a log ratio the default is 0.5; other data have no default.
    tau_prior : "reference" or frozen scipy.stats distribution, optional
        Another prior on τ, such as ``stats.halfcauchy(scale=0.5)``. Give this or `tau_scale`.
        ``"reference"`` is Berger and Deely's, which needs no scale.
    likelihood : {"normal", "counts"}
        ``"counts"`` reads the raw counts, with no continuity correction, and then puts a wide
        prior on the mean too, as `InformedBayes` does. With the reference prior, this is the
        default analysis of small counts. Its limits then also allow for either arm's risks being
        the ones that vary, and are given as confidence limits.
    max_tau : float, optional
        With the reference prior, assume that τ is at most this. With counts it may be 0, for one
        common effect apart from any moderators.
    variances : {"own", "pooled"}
        For ``smd(...)`` under the reference prior: ``"pooled"`` evaluates each variance at the
        effects of all the studies, which removes a bias towards 0.

    Examples
    --------
    >>> import pandas as pd
    >>> import metaframe as mf
    >>> trials = pd.DataFrame({"y": [-0.62, -0.18], "se": [0.21, 0.34]})
    >>> fit = mf.MetaModel("effect(y, se=se) ~ 1", trials).fit(mf.Bayes(tau_scale=0.5))
    >>> round(fit.estimate, 2)
    -0.46
    """

    tau_scale: float | None = None
    tau_prior: Any = None
    likelihood: str = "normal"
    max_tau: float | None = None
    variances: str = pooled_variances.OWN

    takes_moderators: ClassVar[bool] = True
    max_studies: ClassVar[int] = 100_000
    references: ClassVar[tuple[str, ...]] = (
        "Friede T, Röver C, Wandel S, Neuenschwander B (2017). Meta-analysis of few small studies "
        "in orphan diseases. Research Synthesis Methods 8:79–91.",
    )

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ("normal", "counts"))
        pooled_variances.check_variances(self.variances)
        if self.variances == pooled_variances.POOLED and self.tau_prior != REFERENCE:
            raise OptionError("variances='pooled' needs tau_prior='reference'. Add that.")
        scale = self.tau_scale
        if scale is not None and self.tau_prior is not None:
            raise OptionError("Give tau_scale= or tau_prior=, not both.")
        if scale is not None and not (is_number(scale) and 1e-100 < scale < 1e100):
            raise OptionError(
                f"tau_scale={scale!r} must be a finite number above 0. "
                "For no heterogeneity at all, use Wald(tau2=0)."
            )
        if self.max_tau is not None:
            check_finite("max_tau", self.max_tau, least=0)
            if self.tau_prior != REFERENCE:
                raise OptionError(
                    "max_tau= bounds the reference prior. Give tau_prior='reference'."
                )
            if self.max_tau == 0 and self.likelihood == "normal":
                raise OptionError("For no heterogeneity at all, use Wald(tau2=0).")
        if isinstance(self.tau_prior, str):
            check_choice("tau_prior", self.tau_prior, (REFERENCE,))
        elif self.tau_prior is not None and not isinstance(self.tau_prior, _Named):
            from_scipy(self.tau_prior)
            object.__setattr__(self, "tau_prior", _Named(self.tau_prior))

    def obstacle(self, data: Any) -> str | None:
        general = super().obstacle(data) or pooled_variances.pooling_obstacle(data, self.variances)
        if general is None and self.likelihood == "counts" and not has_counts(data):
            return "likelihood='counts' needs counts of events, on their default scale"
        rows = data.regression_rows
        needs_df = self.tau_prior == REFERENCE and not self._reads_counts(data)
        if general is None and self.max_tau is not None and data.as_studies is None:
            return "max_tau= is for independent studies"
        if general is None and needs_df and rows and rows.residual_df < 1:
            return "the reference prior needs more studies than coefficients"
        if general is not None or self.tau_scale is not None or self.tau_prior is not None:
            return general
        if data.scale.name == "log" and data.scale.null is not None:
            return None
        return (
            "only a ratio has a default prior, so say how much the true effects may vary: give "
            "tau_scale=, about half the largest standard deviation that is plausible for them, in "
            + ("the data's own units" if data.scale.name == "identity" else "transformed units")
        )

    def fit(self, data: StudyData, level: float) -> BayesFit:
        if self.tau_prior == REFERENCE and self.likelihood == "counts":
            return ReferenceCountFit(self, data, level, self._bound)
        if self.tau_prior == REFERENCE:
            weighted = pooled_variances.with_variances(data, self.variances)
            return ReferenceFit(self, data, level, self.prior_for(weighted), weighted)
        return BayesFit(self, data, level, self.prior_for(data), self.likelihood == "counts")

    def group_fitter(self, level: float, n_groups: int) -> GroupFitter | None:
        if self.tau_prior == REFERENCE and self.likelihood == "normal" and self.max_tau is None:
            return partial(reference_groups, self.variances, level)
        return None

    def name_in_words(self, data: ModelData) -> str:
        if self.tau_prior != REFERENCE:
            return "Bayesian random effects"
        return (
            "Reference posterior of counts" if self._reads_counts(data) else "Reference posterior"
        )

    def methods_phrase(self, data: ModelData) -> str:
        if self.tau_prior != REFERENCE:
            return _POSTERIOR
        phrase = f"{_POSTERIOR}, with Berger and Deely's reference prior for τ"
        if self._reads_counts(data):
            phrase = reference_phrase(data.measure)
        bound = "" if self.max_tau is None else f"τ assumed to be at most {self._bound:g}"
        return with_options(phrase, bound, pooled_variances.phrase(self.variances))

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def prior_for(self, data: Any) -> Prior:
        """The prior on τ that these data get."""
        if self.tau_prior == REFERENCE:
            return priors.reference_prior(data.v, self._bound)
        if self.tau_prior is not None:
            return from_scipy(self.tau_prior)
        return half_normal(float(self.tau_scale or _LOG_RATIO_SCALE))

    @property
    def _bound(self) -> float:
        return math.inf if self.max_tau is None else float(self.max_tau)

    def _reads_counts(self, data: ModelData) -> bool:
        return self.likelihood == "counts" and data.as_studies is not None


_SCALES = {
    "log ratio": Yardstick(LOG_ODDS_RATIO),
    "smd": Yardstick(SMD),
    "fisher z": Yardstick(SMD, 0.5, "0.5 for Fisher's z"),
}


@dataclass(frozen=True)
class InformedBayes(Inference[BayesFit]):
    """The mean effect or the coefficients, with a prior on τ learned from published reviews.

    A few studies say little about τ, the SD of the true effects; thousands of reviews say more.
    The interval keeps its level on average over reviews like those, and not at every τ. Raw counts
    are used where the left side has them. Nothing is sampled.

    Parameters
    ----------
    field : {"health", "psychology", "ecology"}
        Whose reviews the prior comes from.
    outcome, comparison : str, optional
        In health, these pick a published prior, as in ``outcome="all-cause mortality"`` and
        ``comparison="pharmacological vs. placebo"``. A wrong word lists the choices.
    scale : {"log ratio", "smd", "fisher z"} or float, optional
        For ``effect(...)`` alone, whose units are unknown: what the estimates are, or for mean
        differences the outcome's SD between people.
    variances : {"own", "pooled"}
        As for `Bayes`, with ``smd(...)``.

    Examples
    --------
    >>> import metaframe as mf
    >>> trials = {"hr": [0.75, 0.75], "a": [0.65, 0.65], "b": [0.86, 0.86]}
    >>> fit = mf.MetaModel("ratio(hr, lower=a, upper=b) ~ 1", trials).fit(mf.InformedBayes())
    >>> [round(limit, 1) for limit in fit.conf_int()]
    [0.5, 1.1]
    """

    field: str = "health"
    outcome: str | None = None
    comparison: str | None = None
    scale: str | float | None = None
    variances: str = pooled_variances.OWN

    takes_moderators: ClassVar[bool] = True
    max_studies: ClassVar[int] = 100_000

    def __post_init__(self) -> None:
        check_choice("field", self.field, priors.FIELDS)
        pooled_variances.check_variances(self.variances)
        if self.field != "health" and (self.outcome, self.comparison) != (None, None):
            raise OptionError("outcome= and comparison= pick a prior in health. Leave them out.")
        priors.check_words(self.outcome, self.comparison)
        if is_number(self.scale):
            if not 1e-100 < float(self.scale or 0) < 1e100:
                raise OptionError(f"scale={self.scale!r} is the outcome's SD, and must be above 0.")
        elif self.scale is not None:
            check_choice("scale", str(self.scale).lower().replace(" odds", ""), _SCALES)

    def obstacle(self, data: Any) -> str | None:
        general = super().obstacle(data) or pooled_variances.pooling_obstacle(data, self.variances)
        if general:
            return general
        if data.yardstick is None and self.scale is None:
            return (
                "the units of effect(...) are unknown, so give a scale: scale='smd', 'log ratio' "
                "or 'fisher z'; or for mean differences the outcome's SD between people, as in "
                "InformedBayes(scale=12)"
            )
        if data.yardstick is not None and self.scale is not None:
            return "scale= is for estimates in unknown units, and these have a scale of their own"
        if self._yardstick(data).family == ONE_GROUP and (self.outcome or self.comparison):
            return "outcome= and comparison= pick priors for two arms, and these data have one"
        try:
            self.prior_for(data)
        except OptionError as error:
            return str(error).rstrip(".")
        return None

    def fit(self, data: StudyData, level: float) -> BayesFit:
        if has_counts(data):
            return BayesFit(self, data, level, self.prior_for(data), True)
        weighted = pooled_variances.with_variances(data, self.variances)
        return BayesFit(self, data, level, self.prior_for(data), False, weighted)

    def prior_for(self, data: Any) -> Prior:
        """The prior on τ that these data get."""
        yardstick = self._yardstick(data)
        return priors.informed_prior(self.field, yardstick, self.outcome, self.comparison)

    def name_in_words(self, data: Any) -> str:
        informed = self._yardstick(data).family != ONE_GROUP
        return f"Random effects, {'informed' if informed else 'weakly informative'} prior"

    def methods_phrase(self, data: Any) -> str:
        prior = self.prior_for(data)
        phrase = f"{_POSTERIOR}, whose prior for τ ({prior.words}) has {prior.expectation}"
        return with_options(phrase, pooled_variances.phrase(self.variances))

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def _yardstick(self, data: Any) -> Yardstick:
        if self.scale is None:
            rows = data.for_counts()
            # The typical risk behind a risk ratio's yardstick leaves out trials with no events.
            if isinstance(rows, StudyData) and "e0" in rows.raw and rows.measure == "risk_ratio":
                rows = informative(rows)
            return rows.yardstick
        if isinstance(self.scale, str):
            return _SCALES[self.scale.lower().replace(" odds", "")]
        return of_spread(self.scale)._replace(words=f"the outcome's SD ({self.scale:g})")
