# Writes moderators.json: metafor's meta-regressions, permutation tests and diagnostics.
# Run from this folder: Rscript moderators.R
# The data are from metadat: Colditz et al. (1994), Raudenbush (1984), Bangert-Drowns et al. (2004)
# and Hackshaw et al. (1997).
suppressMessages({library(metafor); library(metadat); library(splines); library(jsonlite)})

# metafor's default tolerances are looser than the agreement that the tests ask for.
tight <- list(threshold = 1e-13, tol = 1e-15, maxiter = 10000, stepadj = 0.5)
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
tables <- list(
  bcg = with(bcg, data.frame(yi = c(yi), vi, latitude = ablat, year, allocation = alloc)),
  teachers = dat.raudenbush1985[c("yi", "vi", "year", "weeks", "setting", "tester")],
  writing = dat.bangertdrowns2004[c("yi", "vi", "year", "grade", "length", "feedback")],
  smoke = dat.hackshaw1998[c("yi", "vi", "year", "design")])
tables <- lapply(tables, function(d) as.data.frame(lapply(d, as.vector)))
fit <- function(d, right = "1", method = "REML", test = "z") suppressWarnings(
  rma(as.formula(paste("yi ~", right)), vi, data = d, method = method, test = test, control = tight))

# Each model is a table, then its right side for metaframe and for R.
models <- list(
  c("bcg", "latitude + year", "latitude + year"),
  c("bcg", "latitude + allocation", "latitude + allocation"),
  c("bcg", "0 + allocation", "0 + allocation"),
  c("teachers", "np.log(weeks + 1) * tester", "log(weeks + 1) * tester"),
  c("teachers", "bs(weeks, df=4)", "bs(weeks, df = 4)"),
  c("writing", "C(grade) + length + feedback", "factor(grade) + length + feedback"),
  c("writing", "poly(year, 2)", "poly(year, 2)"))
regression <- function(method, model, test) {
  d <- tables[[model[1]]]
  f <- fit(d, model[3], method, test)
  term <- attr(model.matrix(as.formula(paste("~", model[3])), d), "assign")
  terms <- lapply(setdiff(unique(term), 0), function(t) anova(f, btt = which(term == t)))
  rows <- c(1, 5, 9)
  p <- predict(f, newmods = f$X[rows, term > 0, drop = FALSE])
  b <- blup(f)
  out <- list(estimate = c(f$b), std_error = f$se, p_value = f$pval, conf_low = f$ci.lb, tau2 = f$tau2,
              q = f$QE, i2 = f$I2, omnibus = c(f$QM, f$QMp),
              terms = c(sapply(terms, function(a) c(a$QM, a$QMp))),
              predicted = c(p$pred, p$ci.ub, if (method == "EE") p$ci.lb else p$pi.lb),
              shrunken = c(b$pred[rows], b$pi.lb[rows]))
  if (method != "EE" && 0 %in% term) out$r2 <- f$R2
  out
}
methods <- c("REML", "ML", "DL", "HE", "HS", "SJ", "PM", "EE")
regressions <- lapply(models, function(model) list(
  table = model[1], right = model[2],
  z = sapply(methods, regression, model = model, test = "z", simplify = FALSE),
  knha = sapply(methods, regression, model = model, test = "knha", simplify = FALSE)))

permutation <- function(table, k, right, method) {
  p <- permutest(fit(tables[[table]][1:k, ], right, method), exact = TRUE, progbar = FALSE)
  list(table = table, k = k, right = right, method = method, p_value = I(p$pval), omnibus = p$QMp)
}
permutations <- c(
  lapply(methods, permutation, table = "teachers", k = 7, right = "1"),
  list(permutation("bcg", 8, "1", "DL"), permutation("smoke", 8, "1", "REML"),
       permutation("bcg", 5, "latitude", "REML"), permutation("bcg", 6, "latitude + year", "DL"),
       permutation("bcg", 10, "allocation", "DL"), permutation("teachers", 10, "tester", "REML"),
       permutation("teachers", 10, "0 + tester", "EE")))

rows <- function(r) list(estimate = r$estimate, conf_low = r$ci.lb, conf_high = r$ci.ub, tau2 = r$tau2)
checks <- function(d, column) {
  f <- fit(d)
  groups <- lapply(split(d, d[[column]]), fit)
  between <- rma(sapply(groups, coef), sei = sapply(groups, `[[`, "se"), method = "EE")
  egger <- function(f, model) with(regtest(f, model = model), unname(c(zval, pval)))
  filled <- function(method, estimator, side) {
    f <- fit(d, method = method)
    t <- suppressWarnings(if (side == "") trimfill(f, estimator = estimator, control = tight)
                          else trimfill(f, side, estimator, control = tight))
    g <- fit(data.frame(yi = c(t$yi), vi = t$vi), method = method)
    list(method = method, estimator = estimator, given = side, side = t$side, n_missing = t$k0,
         result = c(g$b, g$ci.lb, g$ci.ub))
  }
  grid <- expand.grid(method = c("EE", "DL", "REML"), estimator = c("L0", "R0"), side = c("", "left"),
                      stringsAsFactors = FALSE)
  list(leave_one_out = rows(leave1out(f)), leave_one_out_knha = rows(leave1out(fit(d, test = "knha"))),
       cumulative = rows(cumul(f, order = d$year)), column = column,
       groups = unname(c(sapply(groups, function(g) c(g$b, g$ci.lb, g$tau2)))),
       differences = c(between$QE, between$QEp),
       egger = list(classical = egger(f, "lm"), wald = egger(f, "rma"),
                    knha = egger(fit(d, test = "knha"), "rma"), year = egger(fit(d, "year"), "lm")),
       trim_and_fill = unname(Map(filled, grid$method, grid$estimator, grid$side)))
}
diagnostics <- Map(checks, tables, c("allocation", "tester", "grade", "design"))

write_json(list(metafor = as.character(packageVersion("metafor")), tables = lapply(tables, as.list),
                regressions = regressions, permutations = permutations, diagnostics = diagnostics),
           "moderators.json", digits = I(12), auto_unbox = TRUE, na = "null")
