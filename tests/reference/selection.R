# Writes selection.json: selection models and tests of asymmetry, on tables from metadat.
# Each table is credited to the paper that its name gives. It needs metafor 4.0 or later, and meta.
# Run from this folder: Rscript selection.R
suppressMessages({library(metafor); library(meta); library(metadat); library(jsonlite)})

effects <- list(
  hackshaw1998 = with(dat.hackshaw1998, data.frame(yi, vi, x = year - 1990)),
  baskerville2012 = with(dat.baskerville2012, data.frame(yi = smd, vi = se^2, x = score)),
  bangertdrowns2004 = with(dat.bangertdrowns2004, data.frame(yi, vi, x = grade)),
  raudenbush1985 = with(dat.raudenbush1985, data.frame(yi, vi, x = weeks)),
  molloy2014 = with(dat.molloy2014, data.frame(yi = atanh(ri), vi = 1 / (ni - 3), x = quality)))
select <- function(d, mods = ~1, ...) {
  m <- selmodel(rma(yi, vi, mods = mods, data = d, method = "ML"), type = "stepfun", ...,
                control = list(reltol = 1e-15, maxit = 5000))
  list(estimate = c(m$beta), se = m$se, tau2 = m$tau2, weights = m$delta, ratio = m$LRT)
}
last <- function(m) unname(coef(summary(m))[1, 1:2])
counts <- function(d, ...) setNames(na.omit(d[c(...)]), c("e1", "n1", "e0", "n0"))
tables <- list(
  egger2001 = counts(dat.egger2001, "ai", "n1i", "ci", "n2i"),
  lau1992 = counts(dat.lau1992, "ai", "n1i", "ci", "n2i"),
  li2007 = counts(dat.li2007, "ai", "n1i", "ci", "n2i"),
  lee2004 = counts(dat.lee2004, "ai", "n1i", "ci", "n2i"),
  damico2009 = counts(dat.damico2009, "xt", "nt", "xc", "nc"))
bias <- function(m, method) unname(unlist(metabias(m, method, k.min = 3)[c("statistic", "pval")]))
# meta's own form for a risk ratio takes the arms to be of equal size.
harbord_rr <- function(d) with(lapply(d, as.numeric), {
  n <- n1 + n0
  z <- (e1 * n - (e1 + e0) * n1) / (n - e1 - e0)
  v <- n1 * n0 * (e1 + e0) / (n * (n - e1 - e0))
  unname(coef(summary(lm(z / sqrt(v) ~ sqrt(v))))[1, 3:4])
})
means <- dat.normand1999[c("m1i", "sd1i", "n1i", "m2i", "sd2i", "n2i")]

write_json(list(
  effects = lapply(effects, function(d) list(
    table = d,
    one_step = select(d, steps = 0.025),
    two_steps = select(d, steps = c(0.05, 0.5), mods = ~x),
    two_sided = select(d, steps = 0.1, alternative = "two.sided"),
    assumed = select(d, steps = 0.025, delta = c(1, 0.4)),
    egger = with(regtest(d$yi, d$vi, model = "lm"), c(zval, pval)),
    begg = with(suppressWarnings(ranktest(d$yi, d$vi)), c(tau, pval)),
    pet = last(lm(yi ~ sqrt(vi), d, weights = 1 / vi)),
    peese = last(lm(yi ~ vi, d, weights = 1 / vi)))),
  tables = lapply(tables, function(d) {
    m <- metabin(e1, n1, e0, n0, data = d, sm = "OR")
    list(table = d, peters = bias(m, "Peters"), harbord = bias(m, "Harbord"),
         deeks = bias(update(m, sm = "DOR"), "Deeks"), harbord_rr = harbord_rr(d))
  }),
  means = list(table = means, pustejovsky = with(means, {
    g <- escalc("SMD", m1i = m1i, sd1i = sd1i, n1i = n1i, m2i = m2i, sd2i = sd2i, n2i = n2i)$yi
    v <- 1 / n1i + 1 / n2i
    m <- rma(g, v, mods = ~ sqrt(v), test = "knha", control = list(threshold = 1e-12))
    c(m$zval[2], m$pval[2])
  }))
), "selection.json", digits = NA, dataframe = "columns", na = "null")
