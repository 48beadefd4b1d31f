# RevMan's rules put together from metafor, for tests/inference/revman. Run from this folder.
suppressMessages(library(metafor))
counts <- data.frame(
  e1 = c(12, 0, 30, 0, 7, 25, 3), n1 = c(80, 25, 140, 18, 61, 25, 44),
  e0 = c(20, 4, 28, 0, 22, 19, 0), n0 = c(78, 27, 131, 20, 58, 26, 40)
)
means <- data.frame(
  m1 = c(4.1, 6.3, 5.0, 2.2), sd1 = c(2.0, 3.1, 1.2, 2.5), n1 = c(20, 45, 12, 60),
  m0 = c(5.9, 6.1, 7.4, 2.9), sd0 = c(2.4, 2.8, 1.9, 2.2), n0 = c(22, 41, 11, 63)
)
total <- function(fit) {
  list(estimate = fit$b[1], low = fit$ci.lb, high = fit$ci.ub, p = fit$pval, q = fit$QE,
       tau2 = if (is.null(fit$tau2)) 0 else fit$tau2, weights = as.numeric(na.omit(weights(fit))))
}
by_variance <- function(es) {
  tight <- list(threshold = 1e-12)
  list(IV = total(rma(yi, vi, data = es, method = "FE")),
       IV_random = total(rma(yi, vi, data = es, method = "DL")),
       REML_knapp = total(rma(yi, vi, data = es, test = "knha", control = tight)))
}
results <- list()
informative <- counts[counts$e1 + counts$e0 > 0, ]
for (measure in c("OR", "RR")) {
  es <- escalc(measure, ai = e1, n1i = n1, ci = e0, n2i = n0, data = informative)
  fixed <- rma.mh(ai = e1, n1i = n1, ci = e0, n2i = n0, data = informative, measure = measure,
                  add = c(0.5, 0.5), to = c("only0", "only0"))
  w <- 1 / es$vi
  tau2 <- max(0, (fixed$QE - fixed$k + 1) / (sum(w) - sum(w^2) / sum(w)))
  random <- modifyList(total(rma(yi, vi, data = es, tau2 = tau2)), list(q = fixed$QE))
  results[[measure]] <- c(by_variance(es), list(MH = total(fixed), MH_random = random))
}
results$OR$Peto <- total(rma.peto(ai = e1, n1i = n1, ci = e0, n2i = n0, data = informative, add = 0))
rd <- escalc("RD", ai = e1, n1i = n1, ci = e0, n2i = n0, data = counts)
rd$yi <- with(counts, e1 / n1 - e0 / n0)
results$RD <- by_variance(rd)
# In the variance, the weight of a table with a zero cell comes from its corrected sizes.
added <- with(counts, e1 == 0 | e0 == 0 | e1 == n1 | e0 == n0)
rd$w <- with(counts, n1 * n0 / (n1 + n0))
rd$scaled <- rd$vi * (with(counts, (n1 + added) * (n0 + added) / (n1 + n0 + 2 * added)) / rd$w)^2
results$RD$MH <- total(rma(yi, scaled, data = rd, weights = w, method = "FE"))
results$RD$MH$q <- sum((rd$yi - results$RD$MH$estimate)^2 / rd$vi)
results$MD <- by_variance(
  escalc("MD", m1i = m1, sd1i = sd1, n1i = n1, m2i = m0, sd2i = sd0, n2i = n0, data = means))
results$SMD <- by_variance(with(means, {
  n <- n1 + n0
  yi <- (1 - 3 / (4 * n - 9)) * (m1 - m0) / sqrt(((n1 - 1) * sd1^2 + (n0 - 1) * sd0^2) / (n - 2))
  data.frame(yi = yi, vi = n / (n1 * n0) + yi^2 / (2 * (n - 3.94)))
}))
jsonlite::write_json(list(counts = counts, means = means, results = results), "revman.json",
                     digits = 12, auto_unbox = TRUE)
