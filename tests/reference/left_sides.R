# Writes left_sides.json: escalc's estimates and variances, and pooled back-transforms.
# Run from this folder: Rscript left_sides.R
suppressMessages({library(metafor); library(jsonlite)})

d <- data.frame(
  e1 = c(0, 3, 0, 12, 7, 9, 5.5), n1 = c(40, 55, 31, 12, 90, 9, 25.5),
  e0 = c(4, 0, 0, 9, 15, 8, 6), n0 = c(42, 20, 30, 14, 188, 8, 26),
  t1 = c(120.5, 300, 18, 44, 910, 7.25, 60), t0 = c(118, 95.5, 21, 52, 1800, 6, 64),
  m1 = c(12.1, 0.4, 88, -3.2, 7, 15, 2.2), sd1 = c(3, 0.21, 30, 1.1, 2.5, 9, 0.4),
  m0 = c(10.3, 0.5, 61, -4.4, 7, 19, 1.9), sd0 = c(2.6, 0.3, 22, 1.6, 2.1, 8, 0.7),
  r = c(0.1, -0.45, 0.93, 0, 0.3, 0.62, -0.08))

sizes <- function(measure, ...) with(d, switch(measure,
  OR = , RR = , RD = escalc(measure, ai = e1, n1i = n1, ci = e0, n2i = n0, ...),
  IRR = escalc(measure, x1i = e1, t1i = t1, x2i = e0, t2i = t0, ...),
  IRLN = escalc(measure, xi = e1, ti = t1, ...),
  ROM = escalc(measure, m1i = m1, sd1i = sd1, n1i = n1, m2i = m0, sd2i = sd0, n2i = n0),
  MN = escalc(measure, mi = m1, sdi = sd1, ni = n1),
  COR = , ZCOR = escalc(measure, ri = r, ni = n1),
  escalc(measure, xi = e1, ni = n1, ...)))
back <- list(OR = exp, RR = exp, IRR = exp, IRLN = exp, ROM = exp, PLN = exp, PLO = plogis,
             ZCOR = tanh, PAS = transf.iarcsin,
             PFT = function(x) transf.ipft.hm(x, list(ni = d$n1)))
case <- function(measure, ...) {
  found <- sizes(measure, ...)
  found <- found[!is.na(found$yi) & found$vi > 0, ]
  fit <- rma(yi, vi, data = found, method = "DL")
  natural <- if (is.null(back[[measure]])) identity else back[[measure]]
  list(y = c(found$yi), v = found$vi, pooled = natural(c(fit$beta, fit$ci.lb, fit$ci.ub)))
}
each <- function(measures, ...) sapply(measures, case, ..., simplify = FALSE)
two_arms <- c("OR", "RR", "RD", "IRR")
counts <- c(two_arms, "IRLN", "PLO", "PR", "PLN")
angles <- sizes("PFT")
write_json(suppressWarnings(list(
  data = d,
  default = each(c(counts, "PAS", "PFT", "ROM", "MN", "COR", "ZCOR")),
  small = each(counts, add = 0.1), all = each(counts, add = 0.25, to = "all"),
  none = each(counts, add = 0), drop = each(two_arms, drop00 = TRUE),
  freeman_tukey_upper = transf.ipft(angles$yi + qnorm(0.975) * sqrt(angles$vi), d$n1))),
  "left_sides.json", digits = NA, auto_unbox = TRUE, dataframe = "columns")
