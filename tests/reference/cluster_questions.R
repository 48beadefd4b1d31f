# Writes cluster_questions.json: questions of rma.mv fits, and pruned trees, with metafor and ape.
# Run from this folder: Rscript cluster_questions.R
suppressMessages({library(metafor); library(metadat); library(ape); library(lme4); library(jsonlite)})

# metafor's default optimizer stops short of the agreement that the tests ask for.
mv <- function(...) {
  control <- list(optimizer = "optim", optmethod = "Nelder-Mead", reltol = 1e-15, maxit = 20000)
  suppressWarnings(do.call(rma.mv, list(..., control = control)))
}
criteria <- function(f) c(logLik(f), AIC(f), BIC(f))
ratio <- function(large, small) with(anova(large, small), c(LRT, parms.f - parms.r, pval))
limits <- function(f, rows) with(predict(f, newmods = rows), cbind(pred, se, ci.lb, ci.ub, pi.lb, pi.ub))

assink <- transform(dat.assink2016, row = seq_along(yi))
V <- vcalc(vi, cluster = study, obs = row, rho = 0.6, data = assink)
nested <- function(fixed, errors = V, ...) mv(fixed, errors, random = ~ 1 | study/row, data = assink, ...)
plain <- nested(yi ~ 1)
full <- nested(yi ~ deltype + year)
full_ml <- nested(yi ~ deltype + year, method = "ML")
pairs <- anova(full, X = rbind(c(0, 1, 0, 0), c(0, 0, 1, 0), c(0, -1, 1, 0)))
true_effects <- fitted(full) + ranef(full)$study[as.character(assink$study), "intrcpt"] +
  ranef(full)$`study/row`[paste(assink$study, assink$row, sep = "/"), "intrcpt"]
by_status <- mv(yi ~ 0 + factor(pubstatus), V, struct = c("DIAG", "DIAG"), data = assink,
                random = list(~ factor(pubstatus) | study, ~ factor(pubstatus) | row))

bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
bcg$random <- ifelse(bcg$alloc == "random", "random", "other")
apart <- mv(yi ~ random, bcg$vi, random = ~ random | trial, struct = "DIAG", data = bcg)
alike <- mv(yi ~ random, bcg$vi, random = ~ random | trial, struct = "ID", data = bcg)

berkey <- dat.berkey1998
blocks <- bldiag(lapply(split(berkey[c("v1i", "v2i")], berkey$trial), as.matrix))
outcomes <- function(struct) mv(yi ~ 0 + outcome, blocks, random = ~ outcome | trial, struct = struct, data = berkey)

species <- data.frame(sp = letters[1:6], y = c(.3, .5, .1, -.1, .9, .7), v = c(.02, .03, .02, .04, .02, .03))
on_tree <- function(text, lengths = identity) {
  tree <- lengths(keep.tip(read.tree(text = text), species$sp))
  f <- mv(y ~ 1, species$v, random = list(~ 1 | sp, ~ 1 | row), R = list(sp = vcv(tree, corr = TRUE)),
          data = transform(species, row = 1:6))
  list(tree = text, limits = c(f$ci.lb, f$ci.ub))
}

set.seed(1)
counts <- data.frame(paper = rep(1:25, each = 3), row = 1:75, n = sample(20:120, 75, TRUE), x = rep(0:1, length = 75))
counts$events <- rbinom(75, counts$n, plogis(-3.5 + 0.6 * counts$x + rnorm(25, 0, 0.8)[counts$paper] + rnorm(75, 0, 0.5)))
mixed <- glmer(cbind(events, n - events) ~ x + (1 | paper) + (1 | row), counts, binomial)

write_json(list(
  means = limits(full, cbind(rbind(0, diag(2)), mean(assink$year))),
  pairs = cbind(pairs$Xb, pairs$se, pairs$pval),
  joint = with(anova(full, btt = 2:3), c(QM, QMp)),
  reml = criteria(full), ml = criteria(full_ml),
  moderators = ratio(full_ml, nested(yi ~ 1, method = "ML")),
  component = ratio(nested(yi ~ 1, assink$vi), nested(yi ~ 1, assink$vi, sigma2 = c(0, NA))),
  each_level = rbind(ratio(plain, nested(yi ~ 1, sigma2 = c(0, NA))), ratio(plain, nested(yi ~ 1, sigma2 = c(NA, 0)))),
  r2 = 100 * (1 - sum(full$sigma2) / sum(plain$sigma2)),
  shrunken = unname(c(tapply(true_effects / assink$vi, assink$study, sum) / tapply(1 / assink$vi, assink$study, sum))),
  by_status = list(estimate = c(by_status$beta), se = by_status$se,
                   variances = c(by_status$tau2, by_status$gamma2), criteria = criteria(by_status)),
  by_allocation = list(estimate = c(apart$beta), se = apart$se, variances = apart$tau2,
                       criteria = criteria(apart), ratio = ratio(apart, alike)),
  correlation = ratio(outcomes("UN"), outcomes("DIAG")),
  trees = list(on_tree("((((a:1,b:1):1,(c:1,d:1):1):1,(e:1,f:1):2):7,out:10);"),
               on_tree("(((((a:1,x:3):2,b:1):1,(c:2,d:1):1):1,(e:1,(f:1,y:1):1):2):3,(z:1,w:1):4);"),
               on_tree("(((((a,x),b),(c,d,v)),(e,(f,y))),(z,w));", compute.brlen)),
  counts = list(table = counts, estimate = unname(fixef(mixed)), se = unname(sqrt(diag(as.matrix(vcov(mixed))))),
                variances = unname(unlist(VarCorr(mixed))[c("paper", "row")]))
), "cluster_questions.json", digits = 10, auto_unbox = TRUE, dataframe = "columns")
