"""The further analyses that every fit offers. They are built on fits, so they load on use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from metaframe.diagnostics.egger import EggerTest
    from metaframe.diagnostics.influence import Influence
    from metaframe.diagnostics.interval_result import IntervalTest
    from metaframe.diagnostics.refits import Refits
    from metaframe.diagnostics.trim_and_fill import TrimAndFill


class FollowUps:
    """Interval tests, refits and small-study checks, as methods of `Fit`."""

    def test_interval(self: Any, lower: float, upper: float, delta: float = 0) -> IntervalTest:
        """Test whether the effect lies outside a range that does not matter.

        Parameters
        ----------
        lower, upper : float
            The null range, on the natural scale.
        delta : float
            From 0 to 1 the test is coherent: widening the range never lowers the p-value.
            -1 is the usual unbiased test, which is not.

        Returns
        -------
        IntervalTest
            With ``pvalue`` and ``decision``.
        """
        from metaframe.diagnostics.interval_null import interval_test_of_fit

        self._require_overall_effect("test_interval()")
        return interval_test_of_fit(self, lower, upper, delta)

    def leave_one_out(self: Any) -> Refits:
        """Fit again without each study in turn.

        Returns
        -------
        Refits
            With ``tidy()``, ``summary()`` and ``plot()``.
        """
        from metaframe.diagnostics.refits import leave_one_out

        return leave_one_out(self)

    def cumulative(self: Any, order: Any = None) -> Refits:
        """Fit again as the studies are added one at a time.

        Parameters
        ----------
        order : str or sequence, optional
            A column to sort the studies by, or one sort key per study. The default is the order
            of the data.

        Returns
        -------
        Refits
            With ``tidy()``, ``summary()`` and ``plot()``.
        """
        from metaframe.diagnostics.refits import cumulative

        return cumulative(self, order)

    def influence(self: Any) -> Influence:
        """Residuals, leverage, Cook's distance and DFBETAS, as in metafor.

        They are those of the fit's inverse-variance analysis. A fit that has none is checked
        through ``Wald()``, or ``Wald(tau2=0)`` for a common effect.

        Returns
        -------
        Influence
            With ``tidy()``, ``summary()``, ``plot()`` and ``plot("qq")``.
        """
        from metaframe.diagnostics.influence import influence

        return influence(self)

    def egger_test(self: Any, method: str = "classical") -> EggerTest:
        """Test whether small studies find other effects than large ones do.

        Parameters
        ----------
        method : {"classical", "meta-regression"}
            Egger's weighted regression on the standard error (metafor's ``model="lm"``), or a
            meta-regression on it with this fit's τ² estimator (``model="rma"``).

        Returns
        -------
        EggerTest
            With ``slope``, ``statistic``, ``df``, ``pvalue``, ``tidy()`` and ``summary()``.
        """
        from metaframe.diagnostics.egger import egger_test

        return egger_test(self, method)

    def trim_and_fill(self: Any, side: str | None = None, estimator: str = "L0") -> TrimAndFill:
        """Fill in the studies that would make the funnel plot symmetric, and fit again.

        Parameters
        ----------
        side : {"left", "right"}, optional
            Where studies are missing. The default is opposite to where the small ones lean.
        estimator : {"L0", "R0"}
            Duval and Tweedie's estimator of how many are missing.

        Returns
        -------
        TrimAndFill
            With ``n_missing``, ``tidy()``, ``summary()`` and ``plot()``.
        """
        from metaframe.diagnostics.trim_and_fill import trim_and_fill

        return trim_and_fill(self, side, estimator)
