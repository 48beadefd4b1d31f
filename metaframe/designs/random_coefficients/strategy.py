"""The strategy that allows for few studies in a model with random coefficients."""

from dataclasses import dataclass
from typing import Any, ClassVar

from metaframe.core.fit import Fit
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData

ALLOWANCE = (
    "standard errors that are the larger of the model's and the cluster-robust ones (CR2), and t "
    "tests on Bell and McCaffrey's degrees of freedom"
)
NEAR_ITS_LEVEL = "The intervals allow for few studies; their level is approximate."


@dataclass(frozen=True)
class RandomCoefficients(Inference[Fit]):
    """The default for a test's accuracy, for tests at several thresholds, and for dose–response.

    Each study has its own coefficients, such as two logits or a slope, and their covariance is
    estimated by REML. Counts are read as they are. A standard error is the larger of the model's
    and that from the studies' own scatter, and the t test has the degrees of freedom that the
    studies' weights leave. Prediction intervals allow for the uncertainty in the variances.

    Examples
    --------
    >>> import metaframe as mf
    >>> model = mf.MetaModel("accuracy(tp, fp, fn, tn) ~ 1", mf.datasets.telomerase())
    >>> round(model.fit(mf.RandomCoefficients())["sensitivity"].estimate, 2)
    0.77
    """

    references: ClassVar[tuple[str, ...]] = (
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression "
        "with multi-stage samples. Survey Methodology 28:169–181.",
    )

    # Each design that it takes has a `Route`, which stands in for these two methods.
    def obstacle(self, data: ModelData) -> str | None:
        return "it needs accuracy(...) on the left side, or dose(...) on the right"

    def fit(self, data: Any, level: float) -> Fit:
        raise NotImplementedError(f"{data.kind.name} have no route for {self.label}.")

    def is_monotone(self, data: ModelData) -> bool:
        return True
