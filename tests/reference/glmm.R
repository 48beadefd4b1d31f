# Makes glmm.json: Rscript tests/reference/glmm.R (a few minutes, nearly all of it in CM.EL).
# The tables are metadat's; its help pages name the original studies.
suppressMessages({library(metafor); library(metadat); library(lme4); library(jsonlite)})

two <- function(e1, n1, e0, n0, ...) na.omit(data.frame(e1, n1, e0, n0, ...))
tables <- list(
  collins1985a = with(dat.collins1985a, two(o.xti, nti, o.xci, nci)),
  nielweise2007 = with(dat.nielweise2007, two(ai, n1i, ci, n2i)),
  hine1989 = with(dat.hine1989, two(ai, n1i, ci, n2i)),
  lee2004 = with(dat.lee2004, two(ai, n1i, ci, n2i, x = year - 1997)),
  graves2010 = with(dat.graves2010, two(ai, n1i, ci, n2i)),
  bcg = with(dat.bcg, two(tpos, tpos + tneg, cpos, cpos + cneg, x = (ablat - 33) / 10)),
  pritz1997 = with(dat.pritz1997, data.frame(events = xi, n = ni)),
  debruin2009 = with(dat.debruin2009, data.frame(events = xi, n = ni, x = (scq - 10) / 10)),
  nielweise2008 = with(dat.nielweise2008, data.frame(e1 = x1i, t1 = t1i, e0 = x2i, t0 = t2i)),
  hart1999 = with(dat.hart1999, data.frame(e1 = x1i, t1 = t1i, e0 = x2i, t0 = t2i))
)

from_metafor <- function(measure, d, right) {
  counts <- switch(measure,
    odds_ratio = list(measure = "OR", ai = d$e1, n1i = d$n1, ci = d$e0, n2i = d$n0, model = "CM.EL"),
    risk_ratio = list(measure = "IRR", x1i = d$e1, t1i = d$n1, x2i = d$e0, t2i = d$n0, model = "CM.EL"),
    rate_ratio = list(measure = "IRR", x1i = d$e1, t1i = d$t1, x2i = d$e0, t2i = d$t0, model = "CM.EL"),
    proportion = list(measure = "PLO", xi = d$events, ni = d$n),
    rate = list(measure = "IRLN", xi = d$e0, ti = d$t0))
  if (right != "1") counts$mods <- d$x
  fit <- try(suppressWarnings(do.call(rma.glmm, c(counts, nAGQ = 25))))
  if (inherits(fit, "try-error")) return(NULL)
  list(beta = I(c(fit$beta)), se = I(fit$se), tau2 = fit$tau2)
}

from_glmer <- function(measure, d, right) {
  if (measure == "odds_ratio") return(NULL)
  left <- switch(measure,
    risk_ratio = "cbind(e1, e0) ~ offset(log(n1 / n0))",
    rate_ratio = "cbind(e1, e0) ~ offset(log(t1 / t0))",
    proportion = "cbind(events, n - events) ~ 1",
    rate = "e0 ~ offset(log(t0))")
  d$study <- seq_len(nrow(d))
  if (measure %in% c("risk_ratio", "rate_ratio")) d <- d[d$e1 + d$e0 > 0, ]
  fit <- suppressMessages(glmer(as.formula(paste(left, "+", right, "+ (1 | study)")), d,
    family = if (measure == "rate") poisson else binomial, nAGQ = 50))
  list(beta = I(unname(fixef(fit))), se = I(unname(sqrt(diag(as.matrix(vcov(fit)))))),
    tau2 = c(VarCorr(fit)$study))
}

cases <- read.table(header = TRUE, colClasses = "character", text = "
  measure    table         right
  risk_ratio bcg           1
  risk_ratio bcg           x
  risk_ratio nielweise2007 1
  proportion pritz1997     1
  proportion debruin2009   1
  proportion debruin2009   x
  rate       nielweise2008 1
  rate       hart1999      1
  rate_ratio nielweise2008 1
  rate_ratio hart1999      1
  odds_ratio nielweise2007 1
  odds_ratio collins1985a  1
  odds_ratio hine1989      1
  odds_ratio graves2010    1
  odds_ratio lee2004       1
  odds_ratio lee2004       x")

fits <- lapply(split(cases, seq_len(nrow(cases))), function(case) {
  arguments <- list(case$measure, tables[[case$table]], case$right)
  seconds <- system.time(found <- do.call(from_metafor, arguments))[["user.self"]]
  message(paste(case, collapse = " "), ": ", round(seconds, 1), " s")
  c(case, list(metafor = found, glmer = do.call(from_glmer, arguments)))
})
write_json(list(tables = tables, fits = unname(fits)), "tests/reference/glmm.json",
  dataframe = "columns", auto_unbox = TRUE, digits = 10, null = "null")
