# Writes doses.json: curves through the pre-eclampsia cohorts, by rma.mv and clubSandwich.
# Run from this folder: Rscript doses.R
suppressMessages({library(metafor); library(metadat); library(clubSandwich); library(jsonlite)})

arms <- with(dat.obrien2003, data.frame(study, bmi, cases, n = total))
first <- match(arms$study, arms$study)
used <- first != seq_along(first)
logits <- with(arms, log(cases / (n - cases)))
parts <- with(arms, 1 / cases + 1 / (n - cases))
y <- (logits - logits[first])[used]
study <- arms$study[used]
V <- diag(parts[used]) + outer(study, study, "==") * parts[first][used]

knots <- quantile(arms$bmi, c(0.1, 0.5, 0.9))
bases <- list(
  linear = function(x) cbind(x / 10),
  quadratic = function(x) cbind((x - 25) / 10, ((x - 25) / 10)^2),
  # Any basis of the natural splines gives the same curve.
  spline = function(x) splines::ns(x, knots = knots[2], Boundary.knots = knots[-2])[, , drop = FALSE])

results <- lapply(bases, function(basis) {
  X <- (basis(arms$bmi) - basis(arms$bmi)[first, , drop = FALSE])[used, , drop = FALSE]
  d <- data.frame(study, a = X[, 1], b = X[, ncol(X)])
  random <- if (ncol(X) == 1) ~ 0 + a | study else ~ 0 + a + b | study
  new <- basis(c(25, 35)) - basis(c(20, 30))
  lapply(c(REML = "REML", ML = "ML"), function(method) {
    m <- rma.mv(y, V, mods = X, intercept = FALSE, random = random, struct = "GEN", data = d,
                method = method, control = list(rel.tol = 1e-13, sing.tol = 1e-20, iter.max = 2000))
    list(estimate = c(new %*% m$beta), se = sqrt(diag(new %*% m$vb %*% t(new))),
         tau2 = diag(new %*% m$G %*% t(new)), llf = c(logLik(m)), joint = m$QM)
  })
})

# The sandwich of a line, on rows made independent, with its fitted variance taken as known.
x <- (arms$bmi - arms$bmi[first])[used]
slopes <- sapply(split(seq_along(y), study), function(i) {
  w <- solve(V[i, i, drop = FALSE], x[i])
  c(sum(w * y[i]) / sum(w * x[i]), 1 / sum(w * x[i]))
})
line <- rma(slopes[1, ], slopes[2, ], control = list(threshold = 1e-14))
robust <- coef_test(line, vcov = "CR2", cluster = seq_len(ncol(slopes)))
results$robust <- list(se = robust$SE, df = robust$df_Satt, slopes = slopes[1, ])
results$table <- arms
write_json(results, "doses.json", digits = 10, auto_unbox = TRUE, dataframe = "columns")
