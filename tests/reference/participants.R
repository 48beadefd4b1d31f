# Makes participants.json. Run from this folder: Rscript participants.R
suppressMessages({
  library(lmerTest)
  library(pbkrtest)
  library(nlme)
  library(jsonlite)
})

read <- function(name) {
  if (name != "periodontal") return(read.csv(paste0(name, ".csv")))
  d <- read.csv("../../metaframe/datasets/data/periodontal.csv")
  na.omit(with(d, data.frame(study = clinic, treated, baseline = depth_baseline, y = depth)))
}
tables <- c("ipd_typical", "ipd_unequal", "ipd_boundary", "periodontal")
formulas <- c(
  "y ~ baseline + treated + (1 + treated | study)",
  "y ~ baseline + treated + (1 | study)",
  "y ~ C(study) + baseline + treated + (0 + treated | study)",
  "y ~ C(study) + baseline * treated + (0 + treated | study)",
  "y ~ treated + (treated | study)"
)
tight <- lmerControl(
  optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12), check.conv.singular = "ignore"
)

by_lme4 <- function(table, formula) {
  d <- read(table)
  fit <- lmer(as.formula(gsub("C(", "factor(", formula, fixed = TRUE)), d, control = tight)
  rows <- coef(summary(fit))
  adjusted <- vcovAdj(fit)
  unit <- diag(nrow(rows))
  list(
    table = table, formula = formula,
    terms = gsub("factor\\(study\\)(.*)", "C(study)[T.\\1]", sub("(Intercept)", "Intercept", rownames(rows), fixed = TRUE)),
    estimate = unname(rows[, "Estimate"]), std_error = unname(rows[, "Std. Error"]),
    df = unname(rows[, "df"]), p = unname(rows[, "Pr(>|t|)"]),
    kr_std_error = unname(sqrt(diag(as.matrix(adjusted)))),
    kr_df = apply(unit, 1, function(row) Lb_ddf(row, vcov(fit), adjusted)),
    covariance = I(as.vector(VarCorr(fit)$study)), sigma2 = sigma(fit)^2
  )
}

by_nlme <- function(table) {
  fit <- lme(
    y ~ factor(study) + baseline + treated, read(table), random = ~ 0 + treated | study,
    weights = varIdent(form = ~ 1 | study), control = lmeControl(msTol = 1e-14, opt = "optim")
  )
  ratios <- coef(fit$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE)
  list(
    table = table, formula = formulas[3], estimate = fixef(fit)[["treated"]],
    std_error = sqrt(vcov(fit)["treated", "treated"]), tau2 = getVarCov(fit)[1, 1],
    sigma2 = as.list((fit$sigma * ratios)^2)
  )
}

own_effects <- function(table) {
  lapply(split(read(table), ~study), function(d) {
    unname(coef(summary(lm(y ~ baseline + treated, d)))["treated", 1:2])
  })
}

cases <- expand.grid(table = tables, formula = formulas, stringsAsFactors = FALSE)
packages <- c("lme4", "lmerTest", "pbkrtest", "nlme")
write_json(
  list(
    versions = sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE),
    lme4 = unname(Map(by_lme4, cases$table, cases$formula)),
    nlme = lapply(tables[-3], by_nlme),
    own_effects = own_effects("periodontal")
  ),
  "participants.json", auto_unbox = TRUE, digits = I(11), pretty = TRUE
)
