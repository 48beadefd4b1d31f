"""Events, networks, accuracy, selection and crossed effects: time beside R, growth and memory.

METAFRAME_SLOW_R=1 also times rma.mv on dat.moura2021, which takes many minutes.
"""

import os
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from tests.benchmarks.harness import Result, best_time, cost, r_numbers, speedup
from tests.benchmarks.sim_accuracy import review
from tests.support import BCG, reference

RANDOM = " ~ treated + x + C(trial) + (0 + treated | trial)"
TIMED = """
d <- read.csv("{path}")
{setup}
work <- function() {{ {call} }}
if ({n} > 1) invisible(work())
cat(min(replicate(min({n}, 3), system.time(for (i in 1:{n}) work())[[3]])) / {n})
"""
NETWORK = """
arms <- lapply(split(seq_len(nrow(d)), d$study), function(i) i[d$treat2[i] == d$treat2[i[1]] |
                                                               d$treat1[i] == d$treat2[i[1]]])
d <- d[unlist(arms), ]
X <- sapply(unique(c(d$treat1, d$treat2))[-1], function(t) (d$treat1 == t) - (d$treat2 == t))
d$row <- factor(ave(d$y, d$study, FUN = seq_along))
V <- (outer(d$study, d$study, "==") + diag(nrow(d))) * outer(d$se, d$se) / 2
"""
RMA_MV = "rma.mv(y, V, mods = X, intercept = FALSE, random = ~ row | study, rho = 0.5, data = d)"
PAIRS = "effect(y, se=se) ~ network(treat1, treat2)"


def in_r(table, package, call, setup="", n=1):
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(table).to_csv(path := Path(folder, "d.csv"), index=False)
        found = r_numbers(TIMED.format(path=path.as_posix(), setup=setup, call=call, n=n), package)
    return found[0] if found else float("nan")


def peak(work):
    tracemalloc.start()
    work()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return megabytes


def people(k, n):
    rng, trial = np.random.default_rng(0), np.repeat(np.arange(k), n)
    d = pd.DataFrame({"trial": trial, "treated": np.arange(k * n) % 2, "x": rng.normal(size=k * n)})
    eta = rng.normal(-0.5, 0.3, k)[trial] * d["treated"] + 0.3 * d["x"] - 1
    time = rng.exponential(np.exp(-eta))
    return d.assign(y=eta + rng.normal(size=k * n), time=time.clip(0, 2), event=1 * (time < 2))


def events():
    def binary(d):
        return lambda: mf.MetaModel("event" + RANDOM, d, family="binomial").fit().tidy()

    def cox(d):
        return lambda: mf.MetaModel("Surv(time, event)" + RANDOM, d).fit().tidy()

    d, tenth, million = people(20, 500), people(20, 5_000), people(200, 5_000)
    glmer = "glmer(event ~ treated + x + factor(trial) + (0 + I(treated - 0.5) | trial), "
    glmer += "d, binomial, nAGQ = 15)"
    loop = "lapply(split(d, d$trial), function(x) coxph(Surv(time, event) ~ treated + x, x))"
    yield speedup(
        "Binary, 20 trials of 500", best_time(binary(d)), in_r(d, "lme4", glmer), "glmer", 20
    )
    yield cost(
        "Two-stage Cox, the same", best_time(cox(d)), in_r(d, "survival", loop, n=3), "coxph", 2
    )
    for name, work in (("Binary", binary), ("Cox", cox)):
        times = (best_time(work(each), 1, warm=False) for each in (million, tenth))
        yield cost(f"{name}, a million participants", *times, "a tenth of them", 15)
        yield Result("Its memory", peak(work(million)), "MB", at_most=2_000)

    def permute(k):
        model = mf.MetaModel("y" + RANDOM.replace(" + x", ""), people(k, 10), residual="study")
        return best_time(lambda: model.fit(mf.Permutation(200)), 2)

    yield cost(
        "Permutations, own variances, 400 trials", permute(400), permute(40), "40 trials", 15
    )


def networks():
    table = pd.DataFrame(reference("networks")["linde2016"]["table"])
    model, theirs = mf.MetaModel(PAIRS, table), in_r(table, "metafor", RMA_MV, NETWORK, 3)
    whole = best_time(lambda: mf.MetaModel(PAIRS, table).fit(mf.Wald()).league())
    alone = best_time(lambda: model.fit(mf.Wald()).league())
    yield speedup("REML and league, dat.linde2016", alone, theirs, "rma.mv", 20)
    yield speedup("The same, with reading the table", whole, theirs, "rma.mv")
    drugs = mf.MetaModel(
        "mean_difference(hba1c, sd, n) ~ network(treatment)", mf.datasets.diabetes()
    )
    rows = [(s, a, b, y, v**0.5) for s, a, b, y, v in drugs.data.comparisons()]
    pairs = pd.DataFrame(rows, columns=["study", "treat1", "treat2", "y", "se"])
    seeds = iter(range(9))
    exact = best_time(lambda: drugs.fit(mf.ExactLikelihood(seed=next(seeds))).league(), 2)
    yield cost(
        "Exact league of ten treatments",
        exact,
        in_r(pairs, "metafor", RMA_MV, NETWORK, 3),
        "rma.mv",
        20,
    )
    rng = np.random.default_rng(0)
    arms = {
        "study": np.repeat(np.arange(2_000), 3),
        "y": rng.normal(size=6_000),
        "se": rng.uniform(0.3, 1, 6_000),
    }
    arms["t"] = np.concatenate([rng.choice(100, 3, replace=False) for _ in range(2_000)])

    def large():
        return mf.MetaModel("effect(y, se=se) ~ network(t)", arms).fit(mf.Wald()).league()

    took = f"{best_time(large, 1, warm=False):.1f} s"
    yield Result("2,000 studies of 100 treatments", peak(large), "MB", took, at_most=1_000)


def accuracy():
    def work(table):
        return lambda: mf.MetaModel("accuracy(tp, fp, fn, tn) ~ 1", table).fit().tidy()

    setup = (
        'd <- with(d, data.frame(id = seq_along(tp), side = rep(c("a", "b"), each = nrow(d)), '
        "right = c(tp, tn), wrong = c(fn, fp)))"
    )
    call = "suppressMessages(glmer(cbind(right, wrong) ~ 0 + side + (0 + side | id), d, binomial))"
    tables = [review(np.random.default_rng(seed), 30) for seed in range(5)]
    theirs = np.mean([in_r(table, "lme4", call, setup, 2) for table in tables])
    ours = np.mean([best_time(work(table)) for table in tables])
    yield speedup("Bivariate model, 30 studies", ours, theirs, "glmer", 10)
    times = (best_time(work(pd.concat([tables[0]] * n, ignore_index=True)), 2) for n in (100, 10))
    yield cost("3,000 studies", *times, "300 studies", 15)


def selection():
    table = pd.DataFrame(reference("selection")["effects"]["hackshaw1998"]["table"])
    model = mf.MetaModel("effect(yi, var=vi) ~ 1", table)
    call = 'selmodel(rma(yi, vi, data = d, method = "ML"), type = "stepfun", steps = 0.025)'
    theirs = in_r(table, "metafor", call, n=3)
    for interval, target in (("wald", 10), ("profile", None)):
        ours = best_time(lambda i=interval: model.fit(mf.Selection(interval=i)).tidy())
        yield speedup(f"Selection, {interval} interval", ours, theirs, "selmodel", target)


def phylogeny():
    moura = reference("crossed")["moura2021"]
    formula = "effect(yi, var=vi) ~ 1 + (1 | study) + (1 | species) + (1 | phylogeny)"

    def work(copies):
        table = pd.concat([pd.DataFrame(moura["table"])] * copies, ignore_index=True)
        return lambda: mf.MetaModel(
            formula, table, correlation={"phylogeny": moura["tree"][0]}
        ).fit()

    ours = best_time(work(1), 2)
    if os.environ.get("METAFRAME_SLOW_R"):
        setup = "A <- ape::vcv(ape::compute.brlen(dat.moura2021$tree), corr = TRUE)\n"
        setup += "d$id <- seq_len(nrow(d))"
        call = "rma.mv(yi, vi, R = list(phylogeny = A), data = d, "
        call += "random = list(~ 1 | study, ~ 1 | species, ~ 1 | phylogeny, ~ 1 | id))"
        yield speedup(
            "dat.moura2021", ours, in_r(moura["table"], "metafor", call, setup), "rma.mv", 30
        )
    else:
        yield Result("dat.moura2021", ours, "s")
    yield Result("Ten times its rows", peak(work(10)) / peak(work(1)), "× its memory", at_most=10)


def informed():
    table = mf.datasets.catheters().head(10)
    call = 'rma(measure = "OR", ai = events_treat, n1i = n_treat, ci = events_control, '
    call += "n2i = n_control, data = d)"
    counts = mf.MetaModel(BCG, table)
    ours = best_time(lambda: counts.fit(mf.InformedBayes()).tidy())
    yield cost("InformedBayes, ten tables", ours, in_r(table, "metafor", call, n=20), "rma", 5)
    many = mf.MetaModel(BCG, pd.concat([table] * 10).assign(study=range(100)))
    yield cost(
        "A hundred tables", best_time(lambda: many.fit(mf.InformedBayes()).tidy()), ours, "ten", 15
    )
    effects = {"y": counts.data.y, "v": counts.data.v}
    model = mf.MetaModel("ratio(exp(y), log_se=sqrt(v)) ~ 1", effects)
    ours = best_time(lambda: model.fit(mf.InformedBayes()).tidy())
    yield cost(
        "InformedBayes, ten estimates",
        ours,
        in_r(effects, "metafor", "rma(y, v, data = d)", n=20),
        "rma",
        1,
    )


def arms():
    rng, n = np.random.default_rng(0), 10_000
    table = pd.DataFrame({"m": rng.normal(10, 1, n), "sd": rng.uniform(2, 3, n), "n": 40})
    gaps = table.assign(median=10.0, q1=8.0, q3=12.0, se=0.4)
    gaps.loc[::5, ["m", "sd"]] = gaps.loc[1::5, "sd"] = np.nan
    arm = "arm(n, mean=m, sd=sd, se=se, median=median, q1=q1, q3=q3)"
    mixed = best_time(lambda: mf.MetaModel(f"smd({arm}, {arm}) ~ 1", gaps))
    plain = best_time(lambda: mf.MetaModel("smd(m, sd, n, m, sd, n) ~ 1", table))
    yield cost("A model with arm() on 10,000 rows", mixed, plain, "a plain one", 2)


def run():
    parts = (informed, arms, networks, accuracy, selection, phylogeny, events)
    return (result for part in parts for result in part())
