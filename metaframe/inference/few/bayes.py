"""The Bayesian random-effects model, with a weakly informative prior on the heterogeneity."""

from dataclasses import dataclass
from typing import Any, ClassVar

from metaframe._support.options import is_number
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError
from metaframe.inference.base import Inference
from metaframe.inference.few import priors
from metaframe.inference.few.bayes_fit import BayesFit

_LOG_RATIO_SCALE = 0.5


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
        return priors.call_of(self._distribution)


@dataclass(frozen=True)
class Bayes(Inference[BayesFit]):
    """The posterior of the mean effect, with a flat prior on it and a proper one on τ.

    The estimate is the posterior median, the interval is central, and ``pvalue()`` is a posterior
    tail. Nothing is sampled. The fit adds ``tau``, ``tau_interval()``, ``prediction_interval()``
    and the plot ``"posterior"``.

    Parameters
    ----------
    tau_scale : float, optional
        The scale of a half-normal prior on τ, on the analysis scale. About 95% of the prior lies
        below twice this. For a log ratio the default is 0.5; other data have no default.
    tau_prior : frozen scipy.stats distribution, optional
        Another prior on τ, such as ``stats.halfcauchy(scale=0.5)``. Give this or `tau_scale`.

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

    max_studies: ClassVar[int] = 100_000
    references: ClassVar[tuple[str, ...]] = (
        "Friede T, Röver C, Wandel S, Neuenschwander B (2017). Meta-analysis of few small studies "
        "in orphan diseases. Research Synthesis Methods 8:79–91.",
    )

    def __post_init__(self) -> None:
        scale = self.tau_scale
        if scale is not None and self.tau_prior is not None:
            raise OptionError("Give tau_scale= or tau_prior=, not both.")
        if scale is not None and not (is_number(scale) and 1e-100 < scale < 1e100):
            raise OptionError(
                f"tau_scale={scale!r} must be a finite number above 0. "
                "For no heterogeneity at all, use Wald(tau2=0)."
            )
        if self.tau_prior is not None and not isinstance(self.tau_prior, _Named):
            priors.from_scipy(self.tau_prior)
            object.__setattr__(self, "tau_prior", _Named(self.tau_prior))

    def obstacle(self, data: ModelData) -> str | None:
        general = super().obstacle(data)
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
        return BayesFit(self, data, level, self._prior())

    def name_in_words(self, data: ModelData) -> str:
        return "Bayesian random effects"

    def methods_phrase(self, data: ModelData) -> str:
        return (
            "the posterior median and central credible interval of a Bayesian random-effects model"
        )

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def _prior(self) -> priors.Prior:
        if self.tau_prior is not None:
            return priors.from_scipy(self.tau_prior)
        return priors.half_normal(float(self.tau_scale or _LOG_RATIO_SCALE))
