"""New data with the sizes and precisions of the user's own studies."""

import math

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.options import check_choice, check_finite
from metaframe._support.types import Floats
from metaframe.data.measures import MEASURES, TWO_ARM_COUNTS, TWO_ARM_MEANS
from metaframe.data.studies import StudyData
from metaframe.errors import ArgumentTypeError, NotApplicableError
from metaframe.inference.weighted.wald import Wald
from metaframe.model import MetaModel


class Like:
    """Studies like those of a model, to ask which method to trust for data of this shape.

    Each study gets a true effect, and its raw data are drawn anew at its own size: binomial counts
    at the observed control risk, or normal means and SDs, or a sample correlation. Reported
    estimates are drawn as normal with their variance. A risk that would leave the range from 0 to 1
    is held at its end.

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
        if not isinstance(model.data, StudyData) or model.data.has_moderators:
            raise NotApplicableError(
                "Like() needs aggregate data without moderators. For participant data, use "
                "model.two_stage(), or give your study sizes to mf.scenarios.Tran(sizes=...)."
            )
        check_choice("effects", effects, ("normal", "t3"))
        self._data, self.effects = model.data, effects
        fit = Wald().fit(model.data, 0.95)
        self.effect = fit.estimate if effect is None else check_finite("effect", effect)
        self.tau2 = check_finite("tau2", fit.tau2 if tau2 is None else tau2, least=0)
        self._centre = model.data.scale.analysis_value("effect", self.effect)

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float]:
        data = self._data
        if self.effects == "normal":
            spread = rng.normal(size=data.k)
        else:
            spread = rng.standard_t(3, data.k) / math.sqrt(3)
        truths = self._centre + math.sqrt(self.tau2) * spread
        columns = self._draw(rng, truths)
        named = [
            f"{name}={name}" for name in columns if name not in MEASURES[data.measure].positional
        ]
        arguments = ", ".join([*MEASURES[data.measure].positional, *named])
        studies = pd.DataFrame({"study": data.labels, **columns})
        return MetaModel(f"{data.measure}({arguments}) ~ 1", studies), self.effect

    def _draw(self, rng: np.random.Generator, truths: Floats) -> dict[str, Floats]:
        data, raw = self._data, self._data.raw
        if data.left_side.positional == TWO_ARM_COUNTS:
            return {**raw, **self._draw_tables(rng, truths)}
        if data.left_side.positional == TWO_ARM_MEANS:
            return {**raw, **self._draw_means(rng, truths)}
        if data.measure == "proportion":
            return {**raw, "events": _binomial(rng, raw["n"], special.expit(truths))}
        if data.measure == "correlation":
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
        return {"e1": _binomial(rng, raw["n1"], treated), "e0": _binomial(rng, raw["n0"], control)}

    def _draw_means(self, rng: np.random.Generator, truths: Floats) -> dict[str, Floats]:
        raw, columns = self._data.raw, {}
        for arm, mean in (("1", truths), ("0", 0 * truths)):
            n = raw[f"n{arm}"]
            sd, df = raw[f"sd{arm}"] if self._data.measure != "smd" else 1, np.maximum(n - 1, 1)
            columns[f"m{arm}"] = rng.normal(mean, sd / np.sqrt(n))
            columns[f"sd{arm}"] = sd * np.sqrt(rng.chisquare(df) / df)
        return columns


def _binomial(rng: np.random.Generator, n: Floats, risk: Floats) -> Floats:
    return np.asarray(rng.binomial(n.astype(np.int64), np.clip(risk, 0, 1)), dtype=np.float64)
