# Writes clusters.json: metafor's rma.mv and clubSandwich's robust tests for dependent effects.
# Run from this folder: Rscript clusters.R
# The data are from metadat: Konstantopoulos (2011), Assink and Wibbelink (2016), Berkey et al.
# (1998), Kalaian and Raudenbush (1996), Ishak et al. (2007) and Colditz et al. (1994).
suppressMessages({library(metafor); library(metadat); library(clubSandwich); library(jsonlite)})

plain <- function(d) as.data.frame(lapply(d, as.vector))
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
ishak <- reshape(as.data.frame(dat.ishak2007), direction = "long", idvar = "study",
                 v.names = c("yi", "vi"), varying = list(c(2, 4, 6, 8), c(3, 5, 7, 9)))
ishak <- ishak[!is.na(ishak$yi) & ishak$time < 4, ]
tables <- lapply(list(
  schools = dat.konstantopoulos2011[c("district", "school", "year", "yi", "vi")],
  assink = dat.assink2016[c("study", "year", "deltype", "pubstatus", "yi", "vi")],
  berkey = dat.berkey1998[c("trial", "year", "outcome", "yi", "vi", "v1i", "v2i")],
  coaching = dat.kalaian1996[c("study", "outcome", "hrs", "yi", "vi")],
  stimulation = ishak[order(ishak$study), c("study", "time", "yi", "vi")],
  bcg = bcg[c("trial", "ablat", "alloc", "yi", "vi")]), plain)

# A model is a table, its moderators and random terms for metaframe, metafor's `random`, the
# cluster, and the sampling errors: a correlation, or "given" for Berkey's matrices.
model <- function(table, fixed, terms, random, cluster, rho = 0, method = "REML", profile = FALSE)
  as.list(environment())
models <- list(
  model("schools", "1", "(1 | district/school)", "~ 1 | district/school", "district", profile = TRUE),
  model("schools", "1", "(1 | district)", "~ 1 | district/row", "district", method = "ML", profile = TRUE),
  model("schools", "I(year - 1990)", "(1 | district)", "~ 1 | district/row", "district"),
  model("assink", "1", "(1 | study)", "~ 1 | study/row", "study"),
  model("assink", "1", "(1 | study)", "~ 1 | study/row", "study", 0.6, profile = TRUE),
  model("assink", "deltype", "(1 | study)", "~ 1 | study/row", "study", 0.6),
  model("assink", "year + pubstatus", "(1 | study)", "~ 1 | study/row", "study", 0.8, "ML"),
  model("assink", "year", "(1 | study/deltype)", "~ 1 | study/deltype/row", "study", 0.3),
  model("berkey", "0 + outcome", "(0 + outcome | trial)", "~ outcome | trial", "trial", "given", profile = TRUE),
  model("berkey", "0 + outcome", "(0 + outcome | trial)", "~ outcome | trial", "trial", "given", "ML"),
  model("berkey", "0 + outcome + I(year - 1983)", "(0 + outcome | trial)", "~ outcome | trial", "trial", "given"),
  model("berkey", "outcome", "(1 | trial)", "~ 1 | trial/row", "trial", "given"),
  model("coaching", "0 + outcome", "(0 + outcome | study)", "~ outcome | study", "study", 0.66),
  model("stimulation", "time", "(0 + C(time) | study)", "~ factor(time) | study", "study", 0.5))

robust_results <- function(f, cluster) {
  cr2 <- vcovCR(f, cluster = cluster, type = "CR2")
  each <- coef_test(f, vcov = cr2)
  tested <- which(names(coef(f)) != "intrcpt")
  joint <- if (length(tested)) Wald_test(f, constrain_zero(tested), vcov = cr2, test = "HTZ")
  sum_row <- linear_contrast(f, vcov = cr2, contrasts = matrix(1, 1, length(coef(f))))
  list(se = I(each$SE), df = I(each$df), p = I(each$p_Satt), sum = c(sum_row$SE, sum_row$df),
       joint = c(joint$Fstat, joint$df_denom, joint$p_val))
}
results <- function(m) {
  d <- tables[[m$table]]
  d$row <- seq_len(nrow(d))
  cluster <- d[[m$cluster]]
  V <- if (m$rho == "given") bldiag(lapply(split(d[c("v1i", "v2i")], cluster), as.matrix)) else
    vcalc(vi, cluster = cluster, obs = row, rho = m$rho, data = d)
  fit <- function(control) suppressWarnings(do.call(rma.mv, list(as.formula(paste("yi ~", m$fixed)), V,
    random = as.formula(m$random), struct = "UN", data = d, method = m$method, control = control)))
  # metafor's default optimizer stops short of the agreement that the tests ask for.
  n <- length(unlist(fit(list())[c("sigma2", "tau2", "rho", "gamma2", "phi")]))
  f <- fit(list(optimizer = "optim", optmethod = "BFGS", reltol = 1e-16, maxit = 5000, ndeps = rep(1e-5, n)))
  margin <- qt(0.975, nlevels(factor(cluster)) - f$p) * f$se
  limits <- if (m$profile) {
    found <- Filter(is.list, confint(f, control = list(tol = 1e-9)))
    t(sapply(found, function(part) part$random[1, 2:3]))
  }
  c(m[c("table", "fixed", "terms", "rho", "method")], list(
    estimate = I(unname(coef(f))), se = I(f$se), p = I(f$pval), qm = f$QM, q = f$QE,
    components = I(if (f$withG) c(f$tau2, f$rho) else f$sigma2), limits = limits,
    t_low = I(unname(coef(f)) - margin), robust = robust_results(f, cluster),
    prediction = if (f$int.only) c(predict(f)$pi.lb, predict(f)$pi.ub)))
}
independent <- lapply(c("1", "ablat + alloc"), function(fixed) {
  f <- rma(as.formula(paste("yi ~", fixed)), vi, data = tables$bcg, control = list(threshold = 1e-13))
  list(fixed = fixed, robust = robust_results(f, tables$bcg$trial))
})
egger <- local({
  d <- transform(tables$assink, row = seq_along(yi), se = sqrt(vi))
  V <- vcalc(vi, cluster = study, obs = row, rho = 0.6, data = d)
  list(classical = robust_results(rma(yi ~ se, vi, data = d, method = "EE"), d$study),
       regression = robust_results(rma.mv(yi ~ se, V, random = ~ 1 | study/row, data = d), d$study))
})
subgroups <- local({
  d <- transform(tables$assink, row = seq_along(yi), era = cut(ave(year, study), c(-99, -2, 4, 99)))
  parts <- lapply(split(d, d$era), function(part) rma.mv(yi, vi, random = ~ 1 | study/row, data = part))
  d <- d[order(d$era), ]
  whole <- rma.mv(yi ~ era, bldiag(lapply(parts, function(part) as.matrix(part$M))), data = d)
  robust_results(whole, d$study)$joint
})
write_json(list(tables = tables, models = lapply(models, results), independent = independent,
                egger = egger, subgroups = subgroups),
           "clusters.json", digits = 12, null = "null", auto_unbox = TRUE, dataframe = "columns")
