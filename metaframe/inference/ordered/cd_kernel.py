"""Inference on the ordered true effects of the studies at hand."""

from dataclasses import dataclass
from typing import Any, ClassVar

from metaframe._support import limits
from metaframe._support.options import (
    check_choice,
    check_seed,
    check_whole,
    is_number,
)
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError
from metaframe.inference.ordered.cd_fit import OrderedFit
from metaframe.inference.ordered.cd_options import CDOptions
from metaframe.inference.phrases import random_draws, with_options

_NAMES = {
    "kernel": "Kernel-weighted confidence distributions",
    "naive": "The one study at that rank",
    "bootstrap": "Bootstrap",
}
_PHRASES = {
    "kernel": "kernel-weighted confidence distributions",
    "naive": "the interval of the one study at that rank",
    "bootstrap": "the bootstrap",
}


@dataclass(frozen=True)
class CDKernel(CDOptions[OrderedFit]):
    """The m-th smallest true effect among these studies, with no model for how the effects vary.

    It draws from each study's confidence distribution, and averages the draws that lie near the
    m-th smallest. It is approximate: the studies must be large, but they may be few. The fit adds
    ``ranks()``, ``bandwidths``, and the plots ``"ranks"`` and ``"density"``.

    Parameters
    ----------
    quantile : float, optional
        Asks for rank ⌊quantile · K⌋ + 1 among K studies. The default is the median, which for an
        even K lies midway between the two middle ranks.
    rank : int, optional
        From 1, the smallest effect, to K. Give this or `quantile`.
    weights : {"kernel", "naive", "bootstrap"}
        The last two are for comparison, and fail when true effects are equal or close. ``"naive"``
        is the interval of the study with the m-th smallest estimate; ``"bootstrap"`` takes the
        m-th smallest draw.
    inverse_variance : bool
        Weight the draws within the window by their studies' precision.
    bandwidth : float or pair of float, optional
        How far the window reaches below and above the m-th smallest draw, on the analysis scale.
        By default both are tuned.
    study_cd : {"normal", "binomial"}
        ``"binomial"`` is for ``risk_difference`` with few events: it draws each arm's risk.
    draws : int
        The size of the sample that stands for the confidence distribution.
    seed : int

    Examples
    --------
    >>> import metaframe as mf
    >>> formula = "ratio(odds_ratio, lower=lower, upper=upper, n=n) ~ 1"
    >>> fit = mf.MetaModel(formula, mf.datasets.nephropathy()).fit(mf.CDKernel())
    >>> fit.conf_int()[0] < 1 < fit.conf_int()[1]
    True
    """

    references: ClassVar[tuple[str, ...]] = (
        "Claggett B, Xie M, Tian L (2014). Meta-analysis with fixed, unknown, study-specific "
        "parameters. Journal of the American Statistical Association 109.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("weights", self.weights, ("kernel", "naive", "bootstrap"))
        check_choice("study_cd", self.study_cd, ("normal", "binomial"))
        check_whole("draws", self.draws, 100, limits.MAX_DRAWS)
        check_seed(self.seed)
        if not isinstance(self.inverse_variance, bool):
            raise OptionError(f"inverse_variance={self.inverse_variance!r} must be True or False.")
        if self.weights != "kernel" and (self.inverse_variance or self.bandwidth is not None):
            raise OptionError(
                f"weights={self.weights!r} has no window, so it takes neither bandwidth= nor "
                "inverse_variance=. Leave them out, or use weights='kernel'."
            )
        if self.bandwidth is not None:
            self._check_bandwidth()

    def _check_bandwidth(self) -> None:
        given: Any = self.bandwidth
        pair = tuple(given) if isinstance(given, tuple | list) else (given, given)
        if len(pair) != 2 or not all(is_number(side) and side >= 0 for side in pair):
            raise OptionError(
                f"bandwidth={given!r} must be a number of at least 0, or a pair of them "
                "(below, above), on the analysis scale."
            )
        if isinstance(given, list):
            object.__setattr__(self, "bandwidth", pair)

    def obstacle(self, data: ModelData) -> str | None:
        general = super().obstacle(data)
        if general is not None:
            return general
        if self.study_cd == "binomial" and data.measure != "risk_difference":
            return "study_cd='binomial' needs risk_difference(...)"
        if self.study_cd == "binomial" and isinstance(data, StudyData):
            return data.whole_counts_obstacle()
        return None

    def fit(self, data: StudyData, level: float) -> OrderedFit:
        return OrderedFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return _NAMES[self.weights]

    def methods_phrase(self, data: ModelData) -> str:
        window = "" if self.bandwidth is None else f"bandwidth {self.bandwidth}"
        return with_options(
            _PHRASES[self.weights],
            window,
            "inverse-variance weights in the window" * self.inverse_variance,
            "each arm's risk drawn from its counts" * (self.study_cd == "binomial"),
            random_draws(self.draws, self.seed, "random draws"),
        )
