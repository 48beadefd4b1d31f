"""New studies with the doses and sizes of a review's own."""

from dataclasses import replace
from functools import partial

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.hooks import Simulator, Truth
from metaframe.core.strategy import run
from metaframe.data.arguments import DEFAULT
from metaframe.designs.doses import contrasts
from metaframe.designs.doses.data import DoseData
from metaframe.designs.doses.fit import DoseFit
from metaframe.designs.random_coefficients.components import drawn_deviations
from metaframe.errors import OptionError


def simulator(data: DoseData, truth: Truth) -> Simulator:
    """The usual fit is taken as true. A stated effect and τ² are those of a line's slope."""
    fit = run(data.kind.default(data), data, 0.95)
    assert isinstance(fit, DoseFit)
    coefficients = fit.solution.coefficients
    between = fit.solution.between
    size = data.slope.contrast[0]
    if truth.effect is not None:
        coefficients = np.array([truth.effect / size])
    if truth.tau2 is not None:
        if truth.tau2 and not data.has_one_target:
            raise OptionError("A curve has several variances. Leave tau2= out, or give 0.")
        between = truth.tau2 / size**2 * np.eye(len(between))
    values = {
        target.name: float(data.scale.to_natural(target.contrast @ coefficients))
        for target in data.targets
    }
    tau2 = np.mean([target.contrast @ between @ target.contrast for target in data.targets])
    return Simulator(partial(draw, data, coefficients, between, truth), values, float(tau2))


def draw(
    data: DoseData, coefficients: Floats, between: Floats, truth: Truth, rng: np.random.Generator
) -> DoseData:
    """Arms' counts are drawn as counts, about each study's total; anything else as normal."""
    own = coefficients + drawn_deviations(between, data.k, truth, rng)
    effects = (data.terms * own[data.studies]).sum(axis=1)
    data = replace(data, reading=None, warnings=(), dropped=())
    if data.measure in contrasts.COUNTED:
        return _with_new_counts(data, effects, rng)
    given = data.contrasts
    common = rng.normal(size=(data.k, given.shared.shape[1]))[data.studies]
    errors = np.sqrt(given.own) * rng.normal(size=len(effects)) + (given.shared * common).sum(
        axis=1
    )
    return replace(
        data, contrasts=given._replace(y=np.where(data.is_reference, 0, effects + errors))
    )


def _with_new_counts(data: DoseData, effects: Floats, rng: np.random.Generator) -> DoseData:
    name = "time" if data.measure == "rate_ratio" else "n"
    n = data.raw[f"used_{name}"]
    seen = data.raw["used_events"]
    risks = contrasts.fitted_risks(data.measure, seen, n, effects, data.references)
    if name == "time":
        events = rng.poisson(n * risks).astype(float)
    else:
        n = np.ceil(n)
        events = rng.binomial(n.astype(np.int64), risks).astype(float)
    found, corrected = contrasts.of_counts(data.measure, events, n, data.references, DEFAULT)
    raw = {"events": events, "used_events": events, name: n, f"used_{name}": n}
    drawn = replace(data, contrasts=found, has_correction=corrected, raw=raw)
    totals = data.total_by_study(events)
    gone = DEFAULT.leaves_out(data.measure, totals == 0, totals == data.total_by_study(n))
    return drawn if gone.all() else drawn.take(np.flatnonzero(~gone))
