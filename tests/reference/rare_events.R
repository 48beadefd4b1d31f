# Writes rare_events.json: common-effect fits of 2x2 tables, and Fisher's test on 2xk tables.
# Run from this folder: Rscript rare_events.R
suppressMessages({library(metafor); library(jsonlite)})

shipped <- function(name) read.csv(file.path("../../metaframe/datasets/data", paste0(name, ".csv")))
as_tables <- function(d) setNames(d[c("events_treat", "n_treat", "events_control", "n_control")],
                                  c("e1", "n1", "e0", "n0"))
tables <- list(
  catheters = as_tables(shipped("catheters")),
  bcg = as_tables(shipped("bcg")),
  # A zero in every cell in turn, a table with no events and one with only events.
  zeros = data.frame(e1 = c(0, 3, 0, 12, 7, 9, 5), n1 = c(40, 55, 31, 12, 90, 9, 25),
                     e0 = c(4, 0, 0, 9, 15, 8, 6), n0 = c(42, 20, 30, 14, 188, 8, 6)),
  common = data.frame(e1 = c(45, 70, 18), n1 = c(50, 80, 30), e0 = c(30, 66, 9), n0 = c(40, 90, 12)),
  single = data.frame(e1 = 2, n1 = 31, e0 = 9, n0 = 28))

wald <- function(fit) list(estimate = fit$beta[1], std_error = fit$se, p = fit$pval,
                           interval = c(fit$ci.lb, fit$ci.ub), weights = unname(weights(fit)),
                           q = fit$QE, q_p = fit$QEp, i2 = fit$I2)
# By summation over every table's whole support.
conditional_ml <- function(d) {
  moments <- function(theta) rowSums(mapply(function(n1, n0, events) {
    x <- max(0, events - n0):min(events, n1)
    logs <- dhyper(x, n1, n0, events, log = TRUE) + theta * x
    mass <- proportions(exp(logs - max(logs)))
    c(sum(mass * x), sum(mass * (x - sum(mass * x))^2))
  }, d$n1, d$n0, d$e1 + d$e0))
  theta <- uniroot(function(theta) moments(theta)[1] - sum(d$e1), c(-5, 5), tol = 1e-13)$root
  list(estimate = theta, std_error = 1 / sqrt(moments(theta)[2]))
}
conditional_exact <- function(d) {
  cells <- with(d, array(rbind(e1, e0, n1 - e1, n0 - e0), c(2, 2, nrow(d))))
  test <- function(...) if (nrow(d) == 1) fisher.test(cells[, , 1], ...) else
    mantelhaen.test(cells, exact = TRUE, ...)
  list(interval = test()$conf.int[1:2], less = test(alternative = "less")$p.value,
       greater = test(alternative = "greater")$p.value)
}
fit_tables <- function(d) {
  mh <- function(measure) wald(rma.mh(e1, n1i = n1, ci = e0, n2i = n0, data = d, measure = measure))
  list(data = d, odds_ratio = mh("OR"), risk_ratio = mh("RR"), risk_difference = mh("RD"),
       peto = wald(rma.peto(e1, n1i = n1, ci = e0, n2i = n0, data = d)),
       ml = conditional_ml(d), exact = conditional_exact(d))
}

fisher <- function(events, n) list(
  events = events, n = n, p = fisher.test(rbind(events, n - events), workspace = 2e7)$p.value)
vasospasm <- head(shipped("vasospasm"), 8)
catheters <- head(tables$catheters, 12)
homogeneity <- list(
  pair = fisher(c(2, 9), c(31, 28)),
  ties = fisher(c(0, 1, 4, 2, 3), rep(10, 5)),
  mostly_events = fisher(c(19, 7, 30, 12), c(20, 12, 30, 15)),
  rare = fisher(catheters$e1, catheters$n1),
  vasospasm = fisher(vasospasm$events, vasospasm$n))

# Catheter days in the nine trials of Niel-Weise, Stijnen and van den Broek (2008).
rates <- with(dat.nielweise2008, data.frame(e1 = x1i, t1 = t1i, e0 = x2i, t0 = t2i))
given_total <- glm(cbind(e1, e0) ~ 1, binomial, rates, offset = log(t1 / t0), epsilon = 1e-14)
rate_fits <- with(rates, list(
  data = rates, mh = wald(rma.mh(x1i = e1, t1i = t1, x2i = e0, t2i = t0, measure = "IRR")),
  ml = as.list(setNames(coef(summary(given_total))[1:2], c("estimate", "std_error"))),
  rate = poisson.test(sum(e1), sum(t1))$conf.int[1:2],
  first = poisson.test(c(e1[1], e0[1]), c(t1[1], t0[1]))$conf.int[1:2]))

write_json(list(tables = suppressWarnings(lapply(tables, fit_tables)), homogeneity = homogeneity,
                rates = rate_fits),
           "rare_events.json", digits = NA, auto_unbox = TRUE, dataframe = "columns", na = "null")
