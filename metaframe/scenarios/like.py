"""New data with the sizes and precisions of the user's own studies."""

import math
from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.options import check_choice, check_finite
from metaframe._support.types import Floats
from metaframe.data.arguments import DEFAULT
from metaframe.data.measures import SCALES, TWO_ARM_COUNTS, TWO_ARM_MEANS
from metaframe.data.studies import StudyData
from metaframe.errors import ArgumentTypeError, NotApplicableError
from metaframe.methods.weighted.wald import Wald
from metaframe.model import MetaModel


class Like:
    """Studies like those of a model, to ask which method to trust for data of this shape.

    Each study gets a true effect, and its raw data are drawn anew at its own size: binomial or
    Poisson counts at the observed control risk or rate, or normal means and SDs, or a sample
    correlation. Reported estimates are drawn as normal with their variance. A risk or correlation
    that would leave its range is held at its end, and a split arm is rounded up to a whole size.
    The new model keeps the scale and the options for zero cells.

    The true value is the centre of the true effects. A method with another estimand, such as a
    common effect, aims at it only when ``tau2=0``.

    Parameters
    ----------
    model : MetaModel
        Aggregate data without moderators.
    effect : float, optional
        The centre of the true effects, on the natural scale. The default is the REML estimate.
    tau2 : float, optional
        Their variance, on the analysis scale. The default is the REML estimate.
    effects : {"normal", "t3"}
        Their distribution. ``"t3"`` has heavy tails and the same variance.
    """

    def __init__(
        self,
        model: MetaModel,
        effect: float | None = None,
        tau2: float | None = None,
        effects: str = "normal",
    ) -> None:
        if not isinstance(model, MetaModel):
            raise ArgumentTypeError(f"Like() takes a MetaModel, not {type(model).__name__}.")
        if model.data.as_studies is None or model.data.has_moderators:
            raise NotApplicableError(
                "Like() needs independent studies without moderators. For dependent effects or "
                "participant data, use model.two_stage(); or give your study sizes to "
                "mf.scenarios.Tran(sizes=...)."
            )
        check_choice("effects", effects, ("normal", "t3"))
        data: StudyData = model.data.as_studies
        self._data, self.effects = data.for_counts(), effects
        self._options = dict(asdict(data.zero_cells).items() - asdict(DEFAULT).items())
        fit = Wald().fit(data, 0.95)
        self.effect = fit.estimate if effect is None else check_finite("effect", effect)
        self.tau2 = check_finite("tau2", fit.tau2 if tau2 is None else tau2, least=0)
        if effect is None:
            self._centre = fit.analysis_estimate()
        else:
            self._centre = model.data.scale.analysis_value("effect", self.effect)

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float]:
        data = self._data
        if self.effects == "normal":
            spread = rng.normal(size=data.k)
        else:
            spread = rng.standard_t(3, data.k) / math.sqrt(3)
        truths = self._centre + math.sqrt(self.tau2) * spread
        columns = self._draw(rng, truths)
        measure, forms = data.left_side, SCALES.get(data.measure, {})
        named = [f"{name}={name}" for name in columns if name not in measure.positional]
        named += [f'scale="{word}"' for word in list(forms)[1:] if forms[word] is measure]
        arguments = ", ".join([*measure.positional, *named])
        studies = pd.DataFrame({"study": data.labels, **columns})
        return MetaModel(f"{data.measure}({arguments}) ~ 1", studies, **self._options), self.effect

    def _draw(self, rng: np.random.Generator, truths: Floats) -> dict[str, Floats]:
        data, raw = self._data, self._data.raw
        if data.left_side.positional == TWO_ARM_COUNTS:
            return self._draw_tables(rng, truths)
        if data.left_side.positional == TWO_ARM_MEANS:
            return {**raw, **self._draw_means(rng, truths)}
        natural = data.scale.to_natural(truths)
        if data.measure == "proportion":
            return {"events": _binomial(rng, raw["n"], natural), "n": np.ceil(raw["n"])}
        if data.measure == "rate":
            return {**raw, "events": _poisson(rng, natural * raw["time"])}
        if data.measure == "rate_ratio":
            control = np.where(raw["e0"] == 0, 0.5, raw["e0"])
            treated = natural * control * raw["t1"] / raw["t0"]
            return {**raw, "e1": _poisson(rng, treated), "e0": _poisson(rng, control)}
        if data.measure == "mean":
            m, sd = _sample(rng, truths, raw["sd"], raw["n"])
            return {**raw, "m": m, "sd": sd}
        if data.measure == "correlation":
            if data.scale.name == "identity":
                truths = np.arctanh(np.clip(truths, -0.999, 0.999))
            # The Bartlett decomposition of a bivariate normal sample's cross-products.
            along = np.sinh(truths) * np.sqrt(rng.chisquare(raw["n"] - 1)) + rng.normal(size=data.k)
            return {**raw, "r": along / np.sqrt(along**2 + rng.chisquare(raw["n"] - 2))}
        se = np.sqrt(data.v)
        y, sizes = rng.normal(truths, se), {} if data.n is None else {"n": data.n}
        if data.measure == "ratio":
            return {"r": np.exp(y), "log_se": se, **sizes}
        return {"y": y, "se": se, **sizes}

    def _draw_tables(self, rng: np.random.Generator, truths: Floats) -> dict[str, Floats]:
        raw = self._data.raw
        # A control arm with no events, or only events, still has a risk strictly between 0 and 1.
        extra = 0.5 * ((raw["e0"] == 0) | (raw["e0"] == raw["n0"]))
        control = (raw["e0"] + extra) / (raw["n0"] + 2 * extra)
        if self._data.measure == "odds_ratio":
            treated = special.expit(special.logit(control) + truths)
        elif self._data.measure == "risk_ratio":
            treated = control * np.exp(truths)
        else:
            treated = control + truths
        n1, n0 = np.ceil(raw["n1"]), np.ceil(raw["n0"])
        e1, e0 = _binomial(rng, n1, treated), _binomial(rng, n0, control)
        return {"e1": e1, "n1": n1, "e0": e0, "n0": n0}

    def _draw_means(self, rng: np.random.Generator, truths: Floats) -> dict[str, Floats]:
        raw, columns = self._data.raw, {}
        means = truths, 0 * truths
        if self._data.measure == "ratio_of_means":
            means = raw["m0"] * np.exp(truths), raw["m0"]
        for arm, mean in zip("10", means, strict=True):
            sd = raw[f"sd{arm}"] if self._data.measure != "smd" else np.ones(len(mean))
            columns[f"m{arm}"], columns[f"sd{arm}"] = _sample(rng, mean, sd, raw[f"n{arm}"])
        return columns


def _sample(rng: np.random.Generator, mean: Floats, sd: Floats, n: Floats) -> tuple[Floats, Floats]:
    """The mean and SD of a normal sample."""
    df = np.maximum(n - 1, 1)
    return rng.normal(mean, sd / np.sqrt(n)), sd * np.sqrt(rng.chisquare(df) / df)


def _poisson(rng: np.random.Generator, means: Floats) -> Floats:
    return np.asarray(rng.poisson(means), dtype=np.float64)


def _binomial(rng: np.random.Generator, n: Floats, risk: Floats) -> Floats:
    return np.asarray(rng.binomial(np.ceil(n).astype(np.int64), np.clip(risk, 0, 1)), dtype=float)
