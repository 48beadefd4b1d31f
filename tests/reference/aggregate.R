# Writes aggregate.json: metafor's effect sizes and fits, for each measure and estimator.
# Run from this folder: Rscript aggregate.R
suppressMessages({library(metafor); library(jsonlite)})

shipped <- function(name) read.csv(file.path("../../metaframe/datasets/data", paste0(name, ".csv")))
set.seed(1)
sparse <- data.frame(e1 = c(0, 3, 0, 12, 7, 20, 1), n1 = c(40, 55, 31, 12, 90, 64, 25),
                     e0 = c(4, 0, 0, 9, 15, 18, 6), n0 = c(42, 50, 30, 14, 88, 70, 23))
means <- data.frame(m1 = round(rnorm(9, 11, 2), 2), sd1 = round(runif(9, 2, 5), 2), n1 = sample(3:90, 9),
                    m0 = round(rnorm(9, 10, 1), 2), sd0 = round(runif(9, 2, 5), 2), n0 = sample(3:90, 9))
correlations <- data.frame(r = round(runif(10, -0.2, 0.7), 2), n = sample(10:200, 10))
homogeneous <- data.frame(y = c(0.11, 0.2, 0.05, 0.16, 0.3), v = c(0.04, 0.09, 0.02, 0.05, 0.2))
bcg <- setNames(shipped("bcg")[-1], c("e1", "n1", "e0", "n0"))
statins <- shipped("statins")[c("md", "lower", "upper")]
nephropathy <- shipped("nephropathy")[-1]

table_case <- function(name, measure, d) list(
  paste0(name, "(e1, n1, e0, n0)"), d, escalc(measure, ai = e1, n1i = n1, ci = e0, n2i = n0, data = d))
means_case <- function(name, measure) list(
  paste0(name, "(m1, sd1, n1, m0, sd0, n0)"), means,
  escalc(measure, m1i = m1, sd1i = sd1, n1i = n1, m2i = m0, sd2i = sd0, n2i = n0, data = means))
z <- qnorm(0.975)
cases <- list(
  bcg_or = table_case("odds_ratio", "OR", bcg), bcg_rr = table_case("risk_ratio", "RR", bcg),
  bcg_rd = table_case("risk_difference", "RD", bcg), sparse_or = table_case("odds_ratio", "OR", sparse),
  sparse_rr = table_case("risk_ratio", "RR", sparse), sparse_rd = table_case("risk_difference", "RD", sparse),
  md = means_case("mean_difference", "MD"), smd = means_case("smd", "SMD"),
  proportion = list("proportion(e1, n1)", sparse, escalc("PLO", xi = e1, ni = n1, data = sparse)),
  correlation = list("correlation(r, n)", correlations, escalc("ZCOR", ri = r, ni = n, data = correlations)),
  homogeneous = list("effect(y, var=v)", homogeneous, list(yi = homogeneous$y, vi = homogeneous$v)),
  interval = list("effect(md, lower=lower, upper=upper)", statins,
                  with(statins, list(yi = md, vi = ((upper - lower) / (2 * z))^2))),
  ratio = list("ratio(odds_ratio, lower=lower, upper=upper)", nephropathy,
               with(nephropathy, list(yi = log(odds_ratio), vi = (log(upper / lower) / (2 * z))^2))))

# metafor's default tolerances are looser than the agreement that the tests ask for.
tight <- list(threshold = 1e-14, tol = 1e-15, maxiter = 10000, stepadj = 0.5)
one_fit <- function(es, method, test) {
  fit <- suppressWarnings(rma(es$yi, es$vi, method = method, test = test, control = tight))
  prediction <- predict(fit)
  list(estimate = fit$b[1], se = fit$se, interval = c(fit$ci.lb, fit$ci.ub), p = fit$pval, tau2 = fit$tau2,
       q = fit$QE, q_p = fit$QEp, i2 = fit$I2,
       prediction = if (method == "EE") c(fit$ci.lb, fit$ci.ub) else c(prediction$pi.lb, prediction$pi.ub))
}
methods <- c("REML", "ML", "DL", "HE", "HS", "SJ", "PM", "EB", "EE")
results <- lapply(cases, function(case) {
  es <- case[[3]]
  profile <- confint(rma(es$yi, es$vi, method = "DL"), control = list(tol = 1e-15, tau2.max = 1000))
  list(left = case[[1]], data = as.list(case[[2]]), y = as.numeric(es$yi), v = es$vi,
       tau2_interval = unname(profile$random[1, 2:3]),
       z = sapply(methods, one_fit, es = es, test = "z", simplify = FALSE),
       knha = sapply(methods, one_fit, es = es, test = "knha", simplify = FALSE))
})
write_json(list(metafor = as.character(packageVersion("metafor")), cases = results), "aggregate.json",
           digits = I(12), auto_unbox = TRUE)
