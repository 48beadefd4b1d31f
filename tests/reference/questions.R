# Contrasts, groups' means and likelihood-ratio tests by metafor, from the BCG trials' raw counts.
# Run from the top of the checkout: Rscript tests/reference/questions.R
suppressMessages(library(metafor))
d <- read.csv("metaframe/datasets/data/bcg_latitude.csv")
d <- escalc("RR", ai = events_treat, n1i = n_treat, ci = events_control, n2i = n_control, data = d)
tight <- list(threshold = 1e-12, maxiter = 1000)
fit <- function(mods, ...) rma(yi, vi, mods = mods, data = d, control = tight, ...)
rows <- function(f, X) {
  a <- anova(f, X = X)
  p <- predict(f, newmods = X[, -1, drop = FALSE], intercept = X[1, 1] == 1)
  list(estimate = c(a$Xb), std_error = a$se, p_value = a$pval, conf_low = p$ci.lb, conf_high = p$ci.ub)
}
out <- list()
for (test in c("z", "knha")) {
  f <- fit(~ latitude + allocation, test = test)
  means <- cbind(1, mean(d$latitude), c(0, 1, 0), c(0, 0, 1))
  pairs <- rbind(means[2, ] - means[1, ], means[3, ] - means[1, ], means[3, ] - means[2, ])
  large <- fit(~ latitude + year + allocation, test = test)
  out[[test]] <- list(
    means = rows(f, means), pairs = rows(f, pairs), contrast = rows(f, rbind(c(0, 10, 1, -0.5))),
    holm = p.adjust(rows(f, pairs)$p_value, "holm"),
    joint = unlist(anova(large, btt = 3:5)[c("QM", "QMp")])
  )
}
criteria <- function(f) c(logLik(f), AIC(f), BIC(f))
for (method in c("REML", "ML", "DL", "EE")) out$criteria[[method]] <- criteria(fit(~latitude, method = method))
ratio <- function(a, b) unlist(anova(a, b)[c("LRT", "pval")])
out$ratio <- list(
  terms = ratio(fit(~ latitude + allocation, method = "ML"), fit(~latitude, method = "ML")),
  variance = ratio(fit(~latitude), rma(yi, vi, mods = ~latitude, data = d, tau2 = 0))
)
out$ratio$variance_ml <- ratio(fit(~latitude, method = "ML"), rma(yi, vi, mods = ~latitude, data = d, method = "ML", tau2 = 0))
writeLines(jsonlite::toJSON(out, digits = 12), "tests/reference/questions.json")
