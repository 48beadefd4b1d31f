# Writes few_studies.json: the modified Hartung-Knapp test of metafor.
# Run from this folder: Rscript few_studies.R
suppressMessages({library(metafor); library(jsonlite)})

tight <- list(threshold = 1e-12, maxiter = 1e4)
studies <- list(
  agreeing = data.frame(y = c(0.11, 0.2, 0.05, 0.16, 0.3), v = c(0.04, 0.09, 0.02, 0.05, 0.2), x = c(3, 1, 4, 2, 7)),
  differing = data.frame(y = c(0.9, -0.4, 0.15, 1.6, 0.3), v = c(0.3, 0.2, 0.01, 0.25, 0.02), x = c(3, 1, 4, 2, 7)))
cases <- list()
for (name in names(studies)) for (right in c("1", "x")) for (method in c("REML", "DL", "ML")) {
  d <- studies[[name]]
  fit <- rma(y, v, mods = as.formula(paste("~", right)), data = d, method = method, test = "adhoc", control = tight)
  cases[[length(cases) + 1]] <- list(
    data = as.list(d), right = right, tau2 = method, tau2_value = fit$tau2, estimate = I(c(fit$beta)),
    std_error = I(fit$se), p_value = I(fit$pval), conf_low = I(fit$ci.lb), conf_high = I(fit$ci.ub))
}
write_json(cases, "few_studies.json", digits = NA, auto_unbox = TRUE)
