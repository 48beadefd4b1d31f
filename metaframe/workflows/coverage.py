"""The exact coverage of Blaker's and Clopper–Pearson's intervals for a design of one's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metaframe._support import limits
from metaframe._support.options import check_level
from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.core.strategy import Inference, check_strategy
from metaframe.data import scales
from metaframe.data.arguments import Arguments
from metaframe.errors import DataError, NotApplicableError, OptionError
from metaframe.methods.counts.conservatism import approximate_level, coverage, inflation
from metaframe.methods.counts.exact_binomial import Blaker, ClopperPearson
from metaframe.methods.counts.pooled_trials import Margins, PooledTrials, Samples


@dataclass(frozen=True)
class Coverage:
    """The result of `exact_coverage`.

    Attributes
    ----------
    coverage : float
        The probability that the interval holds `overall`.
    overall : float
        The true overall proportion or odds ratio.
    delta, xi, approximate_level : float
        As in ``fit.conservatism()``, from the true effects.
    """

    coverage: float
    overall: float
    delta: float
    xi: float
    approximate_level: float


def exact_coverage(
    *,
    proportions: ArrayLike | None = None,
    n: ArrayLike | None = None,
    odds_ratios: ArrayLike | None = None,
    n1: ArrayLike | None = None,
    n0: ArrayLike | None = None,
    events: ArrayLike | None = None,
    inference: Inference | None = None,
    level: float = 0.95,
) -> Coverage:
    """How often the interval holds the overall effect, summed over every possible outcome.

    Give `proportions` and `n`, or `odds_ratios`, `n1`, `n0` and `events`. Each has one value per
    study, or one for all.

    Parameters
    ----------
    proportions, n : array_like
        The true proportions and the study sizes.
    odds_ratios, n1, n0, events : array_like
        The true odds ratios, the sizes of the treated and control arms, and the events in both
        arms together. Coverage is conditional on these margins.
    inference : Blaker or ClopperPearson, optional
        The default is ``Blaker()``.
    level : float
        The nominal level, between 0 and 1.

    Returns
    -------
    Coverage

    Examples
    --------
    >>> import metaframe as mf
    >>> found = mf.exact_coverage(proportions=[0.1, 0.35], n=[10, 40])
    >>> round(found.overall, 2), round(found.coverage, 3)
    (0.3, 0.962)
    """
    level = check_level(level)
    inference = Blaker() if inference is None else inference
    check_strategy(inference)
    if not isinstance(inference, Blaker | ClopperPearson):
        raise NotApplicableError(
            f"exact_coverage() takes Blaker() or ClopperPearson(), not {inference.label}. "
            "For other strategies, use simulate()."
        )
    named = {"proportions": proportions, "n": n, "odds_ratios": odds_ratios}
    named |= {"n1": n1, "n0": n0, "events": events}
    given = {name: values for name, values in named.items() if values is not None}
    if set(given) == {"proportions", "n"}:
        scale, (trials, natural) = scales.LOGIT, _samples(_per_study(given))
    elif set(given) == {"odds_ratios", "n1", "n0", "events"}:
        scale, (trials, natural) = scales.LOG, _margins(_per_study(given))
    else:
        raise OptionError("Give proportions= and n=, or else odds_ratios=, n1=, n0= and events=.")
    effects = scale.to_analysis(natural)
    if (effects == effects[0]).all():
        effects = float(effects[0])
    logit, delta = trials.logit(effects), trials.spread(effects)
    xi = inflation(logit, delta)
    return Coverage(
        coverage(inference.test, trials, effects, level),
        float(scale.to_natural(trials.effect(logit))),
        delta,
        xi,
        approximate_level(level, xi),
    )


def _per_study(given: dict[str, Any]) -> Arguments:
    try:
        columns = np.broadcast_arrays(*(np.array(v, dtype=float, ndmin=1) for v in given.values()))
    except (TypeError, ValueError):
        columns = ()
    if not columns or columns[0].ndim != 1 or not 0 < len(columns[0]) <= limits.MAX_STUDIES:
        raise DataError(f"{listing(given)} must be numbers: one for each study, or one for all.")
    labels = [str(i + 1) for i in range(len(columns[0]))]
    args = Arguments(dict(zip(given, columns, strict=True)), {name: name for name in given}, labels)
    for name in given:
        unusable = np.isnan(args[name]) if name == "odds_ratios" else ~np.isfinite(args[name])
        args.refuse(unusable, [name], "it must be a number. Give one or remove the study.")
    return args


def _samples(args: Arguments) -> tuple[PooledTrials, Floats]:
    risks = args["proportions"]
    args.refuse((risks < 0) | (risks > 1), ["proportions"], "a proportion must be from 0 to 1.")
    return Samples(_sizes(args, "n")), risks


def _margins(args: Arguments) -> tuple[PooledTrials, Floats]:
    args.refuse(args["odds_ratios"] < 0, ["odds_ratios"], "give the odds ratio, not its log.")
    n1, n0 = _sizes(args, "n1"), _sizes(args, "n0")
    args.values["both"], args.texts["both"] = n1 + n0, "n1 + n0"
    args.whole("events")
    margins = Margins(n1, n0, args.counts("events", "both")[0])
    if margins.size == 0:
        raise DataError(
            "There is no odds ratio to cover: in each study either nobody or everybody has the "
            "event. Give events= between 0 and n1 + n0."
        )
    return margins, args["odds_ratios"]


def _sizes(args: Arguments, name: str) -> Floats:
    args.whole(name)
    return args.positive(name, "a group size")
