"""Describe the installed package's public interface, as plain data.

To freeze a release, check it out and run: python -m tests.release.interface NAME.json
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from pathlib import Path

import metaframe as mf
from metaframe.cli import main

TABLE = "odds_ratio(events_treat, n_treat, events_control, n_control)"
ONE_STAGE = "depth ~ 0 + C(clinic) + depth_baseline + treated + (0 + treated | clinic)"
DOTTED_PATHS = [
    "metaframe.inference.weighted.inverse_variance.InverseVarianceFit",
    "metaframe.inference.counts.exact_binomial_fit.ExactBinomialFit",
    "metaframe.inference.ordered.cd_fit.OrderedFit",
    "metaframe.inference.participants.mixed_fit.MixedFit",
    "metaframe.inference.participants.participant_permutation.ParticipantPermutationFit",
    "metaframe.inference.refitting.aggregate_permutation.AggregatePermutationFit",
    "metaframe.inference.refitting.moderator_permutation.ModeratorPermutationFit",
    "metaframe.diagnostics.subgroups.Subgroups",
    "metaframe.diagnostics.refits.Refits",
    "metaframe.diagnostics.egger.EggerTest",
    "metaframe.diagnostics.trim_and_fill.TrimAndFill",
    "metaframe.inference.weighted.heterogeneity.Heterogeneity",
    "metaframe.inference.weighted.meta_regression.ModeratorTest",
    "metaframe.inference.counts.conservatism.Conservatism",
    "metaframe.inference.counts.homogeneity.HomogeneityTest",
    "metaframe.coverage.Coverage",
    "metaframe.inference.weighted.predictions.PredictingFit",
    "metaframe.inference.few.likelihood_fit.LikelihoodFit",
    "metaframe.inference.few.bayes_fit.BayesFit",
    "metaframe.inference.glmm.mixed_counts.MixedCountFit",
    "metaframe.inference.glmm.glmm_fit.GLMMFit",
    "metaframe.inference.clusters.regression_fit.RegressionFit",
    "metaframe.inference.clusters.clustered_fit.ClusteredFit",
    "metaframe.inference.clusters.two_stage.TwoStageFit",
    "metaframe.inference.ordered.targets.RankedFit",
    "metaframe.reviews.review.Review",
    "metaframe.reviews.analysis.Analysis",
    "metaframe.io.revman.records.Published",
    "metaframe.reviews.reanalysis.Reanalysis",
    "metaframe.diagnostics.influence.Influence",
    "metaframe.inference.heterogeneity.Heterogeneity",
    "metaframe.inference.moderators.ModeratorTest",
]


def models():
    return {
        "tables": mf.MetaModel(f"{TABLE} ~ 1", mf.datasets.bcg_latitude()),
        "moderators": mf.MetaModel(f"{TABLE} ~ latitude", mf.datasets.bcg_latitude()),
        "participants": mf.MetaModel(ONE_STAGE, mf.datasets.periodontal().iloc[::4]),
        "clusters": mf.MetaModel(f"{TABLE} ~ 1 + (1 | allocation)", mf.datasets.bcg_latitude()),
    }


def fits(model):
    strategies = {
        "tables": [
            *(mf.Wald(), mf.Wald("DL"), mf.Wald(0), mf.HartungKnapp()),
            *(mf.ExactSign(), mf.ExactSign("equal"), mf.HodgesLehmann(), mf.SignFlip()),
            *(mf.FollmannProschan(), mf.Permutation(400), mf.CDKernel(draws=400)),
            *(mf.Blaker(), mf.ClopperPearson(), mf.ConditionalExact(), mf.ConditionalML()),
            *(mf.MantelHaenszel(), mf.Peto()),
            *(mf.ExactLikelihood(), mf.UnweightedT(), mf.Bayes(), mf.Robust(), mf.RevMan()),
            *(mf.GLMM(), mf.ExactGLMM(draws=199), mf.ExactOrdered(), mf.Tian()),
        ],
        "moderators": [
            *(mf.Wald(), mf.HartungKnapp(), mf.Permutation(400)),
            *(mf.ExactLikelihood(), mf.GLMM(), mf.Robust()),
        ],
        "clusters": [mf.Wald(), mf.HartungKnapp(), mf.Robust(), mf.TwoStage(mf.UnweightedT())],
        "participants": [
            *(mf.Wald(), mf.Satterthwaite(), mf.KenwardRoger()),
            *(mf.Permutation(400, order=order) for order in ("table", "random")),
        ],
    }
    return {
        f"{kind} {i} {type(strategy).__name__}": model[kind].fit(strategy)
        for kind, chosen in strategies.items()
        for i, strategy in enumerate(chosen)
    }


def results():
    """One of everything that the public functions return."""
    model = models()
    fitted = fits(model)
    wald, blaker = fitted["tables 0 Wald"], fitted["tables 11 Blaker"]
    return {
        **fitted,
        **{f"{kind} model": each for kind, each in model.items()},
        **{f"{kind} data": each.data for kind, each in model.items()},
        "design": model["moderators"].data.design,
        "scale": wald.data.scale,
        "summary": wald.summary(),
        "comparison": model["tables"].compare(),
        "subgroups": model["tables"].subgroups("allocation"),
        "leave one out": wald.leave_one_out(),
        "cumulative": wald.cumulative(),
        "influence": wald.influence(),
        "egger": wald.egger_test(),
        "trim and fill": wald.trim_and_fill(),
        "interval test": wald.test_interval(0.9, 1.1),
        "heterogeneity": wald.heterogeneity,
        "omnibus": fitted["moderators 0 Wald"].omnibus,
        "conservatism": blaker.conservatism(n=10),
    }


def tables():
    model, formula = models()["moderators"].fit(), f"{TABLE} ~ 1"
    return {
        "predict": model.predict(),
        "over_rho": models()["clusters"].fit().over_rho([0.5]),
        "anova": model.anova(),
        "shrunken": model.shrunken_estimates(),
        "studies": model.study_table(),
        "fit_by": mf.fit_by(formula, mf.datasets.bcg_latitude(), "allocation"),
        "simulate": mf.simulate(mf.scenarios.Liu(k=8), mf.Wald(), n_sim=2),
    }


def public_callables():
    found = {name: getattr(mf, name) for name in mf.__all__}
    for module in ("datasets", "scenarios"):
        found |= {f"{module}.{n}": getattr(found[module], n) for n in found[module].__all__}
    return {name: value for name, value in found.items() if callable(value)}


def parameters(function):
    """Each parameter as text: its name, then =default, with * before a keyword-only one."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "..."}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in listed
    ]


def members(result):
    found = {}
    for name in dir(result):
        if not name.startswith("_"):
            method = inspect.isfunction(inspect.getattr_static(result, name))
            found[name] = parameters(getattr(result, name)) if method else None
    return found


def fields(result):
    found = {}
    if hasattr(result, "tidy"):
        found["tidy"] = result.tidy().columns.tolist()
    if hasattr(result, "to_csv"):
        found["csv"] = result.to_csv().splitlines()[0].split(",")
        found["json"] = list(json.loads(result.to_json())[0])
    if hasattr(result, "plot_kinds"):
        found["plots"] = list(result.plot_kinds)
    return found


def values(fit):
    last = fit.tidy().iloc[-1]
    return [float(last[name]) for name in ("estimate", "conf_low", "conf_high", "p_value")]


def flags():
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        main(["--help"])
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text.getvalue())))


def describe():
    found, kinds = results(), {}
    for name, result in found.items():
        kinds.setdefault(type(result), name)
    return {
        "signatures": {name: parameters(value) for name, value in public_callables().items()},
        "members": {name: members(found[name]) for name in kinds.values()},
        "fields": {name: fields(found[name]) for name in kinds.values()},
        "columns": {name: table.columns.tolist() for name, table in tables().items()},
        "values": {name: values(r) for name, r in found.items() if isinstance(r, mf.Fit)},
        "compared": found["comparison"].tidy()["method"].tolist(),
        "flags": flags(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    sections = [
        f' "{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in part.items())
        + "\n }"
        if isinstance(part, dict)
        else f' "{title}": {json.dumps(part)}'
        for title, part in describe().items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")
