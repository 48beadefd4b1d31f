# Residuals and influence measures from metafor. Run in this folder: Rscript influence.R
library(metafor)
bcg <- read.csv("../../metaframe/datasets/data/bcg_latitude.csv")
bcg <- escalc("RR", ai = events_treat, n1i = n_treat, ci = events_control, n2i = n_control, data = bcg)
tight <- list(threshold = 1e-12, maxiter = 1000, tol = 1e-12)
measures <- function(right, method, test) {
  fit <- rma(yi, vi, mods = as.formula(paste("~", right)), data = bcg, method = method, test = test, control = tight)
  found <- influence(fit)
  list(
    right = right, tau2 = method, test = test, fitted = as.vector(fitted(fit)),
    residual = as.vector(resid(fit)), standardised = rstandard(fit)$z, studentised = rstudent(fit)$z,
    leverage = found$inf$hat, cooks_distance = found$inf$cook.d, dffits = found$inf$dffits,
    dfbetas = unname(as.matrix(as.data.frame(found$dfbs))), influential = as.vector(found$is.infl)
  )
}
grid <- expand.grid(right = c("1", "latitude + allocation"), method = c("REML", "DL", "FE"), test = c("z", "knha"), stringsAsFactors = FALSE)
grid <- grid[grid$method != "FE" | grid$test == "z", ]
cases <- unname(Map(measures, grid$right, grid$method, grid$test))
writeLines(jsonlite::toJSON(cases, digits = 11, auto_unbox = TRUE), "influence.json")
