"""Build every kernel ahead, by running each method once on small data."""

import dataclasses
import importlib
import pkgutil
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from metaframe import datasets, kernels
from metaframe._support.parallel import with_progress
from metaframe.core.strategy import Inference, built_in_strategies
from metaframe.errors import silenced
from metaframe.kernels.jit import Kernel
from metaframe.methods.counts.exact_binomial import Blaker
from metaframe.methods.ordered.cd_kernel import CDKernel
from metaframe.methods.refitting.permutation import Permutation
from metaframe.methods.selection.selection import Selection
from metaframe.methods.signs.strategies import SignFlip
from metaframe.methods.weighted.wald import Wald
from metaframe.model import MetaModel
from metaframe.workflows.grouped import fit_by

_COUNTS = "(events_treat, n_treat, events_control, n_control)"
_ARMS = "depth ~ treated + "


def compile_kernels() -> int:
    """Compile what is not yet in the cache, and return the number of kernels that are ready."""
    before, Kernel.always_compile = Kernel.always_compile, True
    try:
        with silenced():
            jobs = list(_jobs())
            for job in with_progress(jobs, len(jobs), "Compiling"):
                job()
    finally:
        Kernel.always_compile = before
    return sum(bool(kernel.compiled.signatures) for kernel in every_kernel())


def every_kernel() -> set[Kernel]:
    """The package's kernels."""
    found = pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}.")
    modules = (importlib.import_module(module.name) for module in found)
    return {
        item for module in modules for item in vars(module).values() if isinstance(item, Kernel)
    }


def _jobs() -> Iterator[Callable[[], object]]:
    trials, people = datasets.bcg_latitude(), datasets.periodontal().iloc[::4]
    ratios = MetaModel(f"odds_ratio{_COUNTS} ~ 1", trials)
    differences = MetaModel(f"risk_difference{_COUNTS} ~ 1", datasets.catheters().head(7))
    shares = MetaModel("proportion(events_treat, n_treat) ~ 1", trials)
    rng = np.random.default_rng(0)
    many = MetaModel("effect(y, se=1) ~ 1", {"y": rng.normal(size=45)})
    many_trials = {
        "y": rng.normal(size=450),
        "study": np.arange(450) // 10,
        "treated": [0, 1] * 225,
    }
    slopes = MetaModel(f"{_ARMS}C(clinic) + (0 + treated | clinic)", people)
    models = [
        *(ratios, differences, shares, slopes),
        MetaModel("y ~ 0 + C(study) + treated + (0 + treated | study)", many_trials),
        MetaModel(f"odds_ratio{_COUNTS} ~ latitude", trials),
        MetaModel(f"odds_ratio{_COUNTS} ~ 1 + (1 | allocation)", trials),
        MetaModel(f"{_ARMS}(1 + treated | clinic)", people, residual="study"),
    ]
    for model in models:
        for strategy in map(_with_few_draws, built_in_strategies()):
            # Selection has no kernel, and refuses trials that leave one of its steps empty.
            if strategy.obstacle(model.data) is None and not isinstance(strategy, Selection):
                yield partial(_use, model, strategy)
    yield lambda: MetaModel("accuracy(tp, fp, fn, tn) ~ 1", datasets.telomerase()).fit().summary()
    yield partial(_use, many, SignFlip())
    yield partial(_use, ratios, SignFlip(tau2="median"))
    yield partial(_use, differences, CDKernel(study_cd="binomial", draws=1_000))
    yield partial(_use, ratios, CDKernel(weights="bootstrap"))
    yield partial(_use, slopes, Permutation(100, order="table"))
    yield lambda: ratios.fit(Wald("DL")).worst_coverage()
    yield lambda: ratios.fit(CDKernel(draws=1_000)).ranks()
    yield lambda: shares.fit(Blaker()).conservatism(n=10)
    yield lambda: shares.fit(Blaker()).homogeneity_test(n=100)
    yield partial(fit_by, ratios.formula, trials, "allocation", Wald())


def _with_few_draws(strategy: type[Inference]) -> Inference:
    few = {"n": 100, "draws": 1_000}
    return strategy(**{f.name: few[f.name] for f in dataclasses.fields(strategy) if f.name in few})


def _use(model: MetaModel, strategy: Inference) -> None:
    fit = model.fit(strategy)
    fit.summary()
    fit.study_weights()
