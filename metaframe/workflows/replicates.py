"""Coverage, power and width of strategies, by simulation."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.options import check_level, check_seed, check_whole, is_number
from metaframe._support.parallel import failure_message, map_batches
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.strategy import Inference, run, strategy_list
from metaframe.designs.participants.mixedlm import replicating
from metaframe.errors import ArgumentTypeError, DataError, warn
from metaframe.model import MetaModel

Scenario = Callable[[np.random.Generator], tuple[MetaModel, float | Mapping[str, float]]]
# The true value of each target by its name; None names a model's one effect.
Truths = dict[str | None, float]


class _Outcome(NamedTuple):
    covered: float = math.nan
    rejected: float = math.nan
    width: float = math.nan
    warned: bool = False
    failure: str = ""


def simulate(
    scenario: Scenario,
    inferences: Inference | Iterable[Inference],
    n_sim: int = 1_000,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    level: float = 0.95,
    null: float | None = None,
) -> pd.DataFrame:
    """Try strategies on simulated data whose truth is known.

    Every strategy sees the same data sets. A replicate depends on `seed` and its own number alone,
    so the result is the same for any backend and any number of workers.

    Parameters
    ----------
    scenario : callable
        From a ``numpy.random.Generator`` to ``(model, true_value)``, with the true value on the
        natural scale. For a model with several targets, give a dict of their names and true
        values. `metaframe.scenarios` has the papers' designs.
    inferences : Inference or iterable of Inference
        A strategy with a ``seed`` gets a different one in each replicate.
    n_sim : int
        The number of data sets.
    seed : int
    n_jobs : int, optional
        Workers, as in joblib: -1 is every core. The default is one, or the setting of an
        enclosing ``joblib.parallel_config``.
    level : float
        The confidence level. A test rejects when its p-value is at most ``1 - level``.
    null : float, optional
        The null value of the test, on the natural scale. The default is no effect; a proportion
        has none, and then its rejection rate is NaN.

    Returns
    -------
    pandas.DataFrame
        One row per strategy: ``method``, ``n_sim``, and ``coverage``, ``rejection_rate``,
        ``mean_width``, ``median_width`` and ``failures``, each followed by its Monte Carlo standard
        error, ``*_mcse``. Widths are on the natural scale. Rates and widths are over the fits that
        succeeded. ``warned`` counts fits with a warning, and ``first_failure`` is a message. With
        a dict of true values there is a row for each target too, and ``target`` comes last.
    """
    if not callable(scenario) or isinstance(scenario, type):
        raise ArgumentTypeError(
            "The scenario must be a function from a numpy generator to (model, true_value), "
            f"such as mf.scenarios.Liu(k=8); got {scenario!r}."
        )
    strategies = strategy_list(inferences)
    check_whole("n_sim", n_sim, 1, limits.MAX_REPLICATES)
    check_seed(seed)
    work = partial(_replicates, scenario, strategies, seed, check_level(level), null)
    outcomes = map_batches(work, n_sim, lambda batch: batch, n_jobs, "Simulating")
    targets = list(dict.fromkeys(name for each in outcomes for name in each))
    absent = [_Outcome(failure="The scenario gave no true value for it.")] * len(strategies)
    named = [name for name in targets if name is not None]
    table = pd.DataFrame(
        _summarise(strategy, [each.get(name, each.get(None, absent))[i] for each in outcomes])
        | ({"target": name} if named else {})
        for name in named or targets
        for i, strategy in enumerate(strategies)
    )
    warn(
        f"{row.method} failed on {row.failures:,} of {n_sim:,} data sets, which its rates leave "
        f"out. The first failure: {row.first_failure}"
        for row in table.itertuples()
        if row.failures
    )
    return table


def _replicates(
    scenario: Scenario,
    strategies: Sequence[Inference],
    seed: int,
    level: float,
    null: float | None,
    numbers: range,
) -> list[dict[str | None, list[_Outcome]]]:
    outcomes: list[dict[str | None, list[_Outcome]]] = []
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        try:
            model, truths = _checked(scenario(rng))
        except DataError as error:
            outcomes.append({None: [_Outcome(failure=str(error))] * len(strategies)})
            continue
        for name in truths:
            scale = model.data.scale if name is None else model.data.target(name).scale
            if null is not None:
                scale.analysis_null(null)
        salt = int(rng.integers(2**62))
        with replicating():
            tried = [_try(_reseeded(each, salt), model, truths, level, null) for each in strategies]
        outcomes.append({name: [each[name] for each in tried] for name in truths})
    return outcomes


def _checked(drawn: Any) -> tuple[MetaModel, Truths]:
    match drawn:
        case (MetaModel() as model, truth) if is_number(truth):
            return model, {None: truth}
        case (MetaModel() as model, Mapping() as truths) if truths and all(
            map(is_number, truths.values())
        ):
            return model, dict(truths)
    raise ArgumentTypeError(f"The scenario must return (MetaModel, true value), not {drawn!r}.")


def _reseeded(inference: Any, salt: int) -> Inference:
    # One set of permutations for every data set would put its luck into all of the rates.
    seeded = any(field.name == "seed" for field in dataclasses.fields(inference))
    if not seeded or not isinstance(inference.seed, int | np.integer):
        return inference
    return dataclasses.replace(inference, seed=int(inference.seed) ^ salt)


def _try(
    inference: Inference, model: MetaModel, truths: Truths, level: float, null: float | None
) -> dict[str | None, _Outcome]:
    try:
        fit = run(inference, model.data, level)
        return {
            name: _judge(fit if name is None else fit[name], truth, null)
            for name, truth in truths.items()
        }
    except Exception as error:
        return dict.fromkeys(truths, _Outcome(failure=failure_message(error)))


def _judge(fit: Fit, truth: float, null: float | None) -> _Outcome:
    null = fit.data.scale.null if null is None else null
    low, high = fit.conf_int()
    p = math.nan if null is None else fit.pvalue(null)
    if math.isnan(low) or math.isnan(high) or (null is not None and math.isnan(p)):
        return _Outcome(failure="The strategy returned NaN.")
    rejected = math.nan if null is None else p <= (1 - fit.level) * (1 + 1e-11)
    width = high - low if low < high else 0.0
    return _Outcome(low <= truth <= high, rejected, width, bool(fit.warnings))


def _summarise(inference: Inference, outcomes: Sequence[_Outcome]) -> dict[str, Any]:
    n = len(outcomes)
    failures = [outcome.failure for outcome in outcomes if outcome.failure]
    fitted = np.array([o[:3] for o in outcomes if not o.failure], dtype=float).reshape(-1, 3)
    row: dict[str, Any] = {"method": inference.label, "n_sim": n}
    for name, statistic, values in (
        ("coverage", _mean, fitted[:, 0]),
        ("rejection_rate", _mean, fitted[:, 1]),
        ("mean_width", _mean, fitted[:, 2]),
        ("median_width", _median, fitted[:, 2]),
    ):
        row[name], row[f"{name}_mcse"] = statistic(values) if len(values) else (math.nan,) * 2
    return row | {
        "failures": len(failures),
        "failures_mcse": math.sqrt(len(failures) * (1 - len(failures) / n)),
        "warned": sum(outcome.warned for outcome in outcomes),
        "first_failure": failures[0] if failures else "",
    }


def _mean(values: Floats) -> tuple[float, float]:
    if np.isinf(values).any():
        return math.inf, math.inf
    return float(values.mean()), float(values.std() / math.sqrt(len(values)))


def _median(values: Floats) -> tuple[float, float]:
    """The error is half the distance between the order statistics one binomial SD each side."""
    reach = min(0.5 / math.sqrt(len(values)), 0.5)
    low, high = np.quantile(values, [0.5 - reach, 0.5 + reach], method="nearest")
    return float(np.median(values)), math.inf if math.isinf(high) else float(high - low) / 2
