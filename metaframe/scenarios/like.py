"""New data with the sizes and precisions of the user's own studies."""

import math
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice, check_finite
from metaframe._support.types import Floats
from metaframe.core.hooks import Simulator, Truth
from metaframe.data.arguments import DEFAULT
from metaframe.data.base import ModelData
from metaframe.data.measures import SCALES
from metaframe.data.redraw import redrawn
from metaframe.data.studies import StudyData
from metaframe.errors import ArgumentTypeError, NotApplicableError, OptionError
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
        Of any design. With several targets, each one's estimate is its true value.
    effect : float, optional
        The centre of the true effects, on the natural scale. The default is the usual estimate.
    tau2 : float, optional
        Their variance, on the analysis scale. The default is the usual estimate.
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
        check_choice("effects", effects, _DEVIATES)
        data = model.data
        centre = None
        if effect is not None:
            if not data.has_one_target:
                raise OptionError(
                    "effect= is for a model with one overall effect. Leave it out, and this "
                    "model's own estimates are taken as true."
                )
            centre = data.scale.analysis_value("effect", check_finite("effect", effect))
        if tau2 is not None:
            check_finite("tau2", tau2, least=0)
        simulator = data.kind.simulator or _of_studies
        self._simulator = simulator(data, Truth(centre, tau2, _DEVIATES[effects]))
        self.effects, self.tau2 = effects, self._simulator.tau2
        self.effect: float | dict[str, float] = self._simulator.values
        if data.has_one_target:
            self.effect = self._simulator.values[data.targets[0].name] if effect is None else effect

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float | dict[str, float]]:
        return MetaModel._of(self._simulator.draw(rng)), self.effect


def _normal(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
    return rng.normal(size=shape)


def _heavy_tailed(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
    return rng.standard_t(3, shape) / math.sqrt(3)


_DEVIATES = {"normal": _normal, "t3": _heavy_tailed}


def _of_studies(given: ModelData, truth: Truth) -> Simulator:
    data = given.as_studies
    if data is None:
        raise NotApplicableError(
            f"Like() cannot simulate {given.kind.name}. Give simulate() a function of your own."
        )
    fit = Wald().fit(data, 0.95)
    coefficients = fit.coefficients if truth.effect is None else np.array([truth.effect])
    values = {
        target.name: float(target.scale.to_natural(target.contrast @ coefficients))
        for target in data.targets
    }
    tau2 = fit.tau2 if truth.tau2 is None else truth.tau2
    every = data.for_counts()
    if every.design.columns != data.design.columns:
        every = data
    means = every.design.matrix @ coefficients
    return Simulator(partial(_draw_studies, every, means, truth._replace(tau2=tau2)), values, tau2)


def _draw_studies(
    data: StudyData, means: Floats, truth: Truth, rng: np.random.Generator
) -> ModelData:
    true_effects = means + math.sqrt(truth.tau2 or 0.0) * truth.deviates(rng, data.k)
    columns = redrawn(data, rng, true_effects)
    table = {header: data.frame[header] for header in data.design.variables.values()}
    # A moderator may have the name of one of the left side's arguments.
    names = {name: f"drawn_{name}" if name in table else name for name in columns}
    table |= {names[name]: values for name, values in columns.items()}
    measure, forms = data.left_side, SCALES.get(data.measure, {})
    arguments = [names[name] for name in measure.positional]
    arguments += [f"{name}={names[name]}" for name in columns if name not in measure.positional]
    arguments += [f'scale="{word}"' for word in list(forms)[1:] if forms[word] is measure]
    formula = f"{data.measure}({', '.join(arguments)}) ~ {data.design.right}"
    options = dict(asdict(data.zero_cells).items() - asdict(DEFAULT).items())
    return MetaModel(formula, pd.DataFrame({"study": data.labels, **table}), **options).data
