"""How many of metadat's tables fit from their own columns, and agree with R to 1e-4.

python -m tests.benchmarks.sim_metadat [NAME ...]

The first coefficient and its standard error are compared, by REML. Networks and phylogenies are
compared with the results that tests/reference holds.
"""

import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from tests.benchmarks.harness import r_numbers
from tests.support import reference

EXPORT = """
d <- dat.{name}
if (!is.data.frame(d)) d <- d[[1]]
write.csv(d, "{path}", row.names = FALSE)
"""
BOTH_SIDES = """
d <- subset(d, !is.na(tp) | !is.na(tn))
add <- 0.5 * (with(d, tp == np | tn == nn) %in% TRUE)
d <- with(d, data.frame(id, side = rep(c("a", "b"), each = nrow(d)), x = c(tp, tn), n = c(np, nn)))
m <- rma.mv(log((x + add) / (n - x + add)), 1 / (x + add) + 1 / (n - x + add), mods = ~ 0 + side,
            random = ~ side | id, struct = "UN", data = d)
"""


def r_code(arguments):
    if arguments == "both sides":
        return BOTH_SIDES
    first, _, rest = re.split(r"(, (?=mods|random))|$", arguments, maxsplit=1)
    function = "rma.mv" if "random" in rest else "rma"
    code = "d$row <- seq_len(nrow(d))\n"
    if first.startswith("measure"):
        code, first = code + f"d <- escalc({first}, data = d)\n", "yi, vi"
    tight = (
        ""
        if "random" in rest
        else ", control = list(threshold = 1e-10, stepadj = 0.5, maxiter = 1e4)"
    )
    return code + f"m <- {function}({', '.join(filter(None, [first, rest]))}, data = d{tight})\n"


def ours_and_theirs(name, formula, arguments, path):
    export = EXPORT.format(name=name, path=path.as_posix())
    if "network" in formula:
        r_numbers(export, "metafor")
        r = reference("networks")[name]
        r, tau2 = (r["rma_mv"], "REML") if "rma_mv" in r else (r["netmeta"], "DL")
        fit = mf.MetaModel(formula, pd.read_csv(path), study=arguments).fit(mf.Wald(tau2))
        return fit[r["target"][0]], (r["estimate"][0], r["se"][0])
    if r := reference("crossed").get(arguments):
        r_numbers(export, "metafor")
        table = pd.read_csv(path)
        table["tip"] = table["species.id" if "species.id" in table else "species"]
        model = mf.MetaModel(f"{formula} + (1 | tip)", table, correlation={"tip": r["tree"][0]})
        return model.fit(mf.Wald()), (r["estimate"][0], r["se"][0])
    theirs = r_numbers(export + r_code(arguments) + "cat(m$beta[1], m$se[1])", "metafor")
    return mf.MetaModel(formula, pd.read_csv(path)).fit(mf.Wald()), theirs


def main(*names):
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    lines = Path(__file__).with_name("metadat_tables.txt").read_text("utf-8").splitlines()
    rows = [line.split("; ") for line in lines if not line.startswith("#")]
    agreed = []
    with tempfile.TemporaryDirectory() as folder:
        for name, formula, arguments in (
            row for row in rows if not names or row[0].rstrip("*") in names
        ):
            try:
                fit, theirs = ours_and_theirs(
                    name.rstrip("*"), formula, arguments, Path(folder, "d.csv")
                )
            except Exception as error:
                print(f"{name}: {str(getattr(error, 'stderr', error))[-300:]}", flush=True)
                continue
            ours = fit.params.iloc[0], fit.bse.iloc[0]
            if np.allclose(ours, theirs, rtol=1e-4, atol=1e-4):
                agreed.append(name)
            else:
                print(f"{name}: {ours} against {theirs}", flush=True)
    print(f"{len(agreed)} of {len(rows)} agree; simplified:", *(n for n in agreed if "*" in n))


if __name__ == "__main__":
    main(*sys.argv[1:])
